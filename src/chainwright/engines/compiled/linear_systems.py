"""Code for a stiff step's linear systems: `factorise`, `solve` and `solve_transposed`.

For a small model it is written out in full. For a large one it loops over the stored pattern, and does the
same arithmetic in the same order.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from chainwright.core.expressions import Expr, apply, number, symbol, walk
from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.pieces import Store, define_in_pieces
from chainwright.engines.compiled.sparse_lu import Pattern, Place, find_pattern
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.values import POINTER, Pointer, Value

MOST_OPERATIONS_WRITTEN_OUT = 2_500
"""Loops take about twice as long to run, and no time to compile."""

_SHIFT = symbol("solver:shift")


def finite(derivative: Expr) -> Expr:
    """An infinite derivative would stall the solver, so it counts as 0. The error estimate guards that."""
    if not any(map(_is_singular, walk([derivative]))):
        return derivative
    return apply("if", apply("lt", apply("abs", derivative), math.inf), derivative, 0)


def _is_singular(node: Expr) -> bool:
    if node.op == "pow":
        return not (node.args[1].is_number and node.args[1].value.is_integer() and node.args[1].value > 0)
    return node.op in ("sqrt", "ln")


def define_linear_systems(kernel: ModelKernel) -> None:
    """`factorise(states, coefficients, time, shift)` also leaves the rates' `time_derivatives`."""
    pattern = find_pattern(kernel.equations.jacobian, kernel.size)
    kernel.layout.add("factors", length=len(pattern.places), width=kernel.width)
    solves = ["solve", "solve_transposed"] if kernel.purpose == "gradients" else ["solve"]
    if pattern.operations + len(pattern.places) <= MOST_OPERATIONS_WRITTEN_OUT:
        _write_out_factorise(kernel, pattern)
        for name in solves:
            _write_out_solve(kernel, pattern, name)
    else:
        _loop_factorise(kernel, pattern)
        for name in solves:
            (_loop_solve if name == "solve" else _loop_solve_transposed)(kernel, pattern)


def _write_out_factorise(kernel: ModelKernel, pattern: Pattern) -> None:
    # Symbols stand in for the Jacobian, so that folding the factors cannot take a coefficient apart.
    derivatives = {
        symbol(f"jacobian:{i}:{j}"): derivative for (i, j), derivative in kernel.equations.jacobian.items()
    }
    matrix = {place: -name for place, name in zip(kernel.equations.jacobian, derivatives, strict=True)}
    for i in range(kernel.size):
        matrix[i, i] = _SHIFT + matrix.get((i, i), number(0))
    code = Routine(kernel, "factorise", [POINTER, POINTER, kernel.vector, kernel.vector])
    states, coefficients, time, shift = code.arguments
    of_states = code.rate_emitter(code.vectors(states), time, code.vectors(coefficients))
    for i, derivative in enumerate(kernel.equations.time_derivatives):
        code.at["time_derivatives"][i] = of_states(finite(derivative))
    emit = Emitter(code, lambda node: of_states(finite(derivatives[node])) if node in derivatives else None)
    emit.values[_SHIFT] = shift
    for i, entry in enumerate(pattern.factorise(matrix).values()):
        code.at["factors"][i] = emit(entry)
    code.finish()


def _write_out_solve(kernel: ModelKernel, pattern: Pattern, name: str) -> None:
    code = Routine(kernel, name, [POINTER])
    vector = code.vectors(code.arguments[0])
    stored = {place: symbol(f"factor:{i}") for place, i in pattern.places.items()}
    right_side = [symbol(f"side:{i}") for i in range(kernel.size)]
    emit = code.emitter([(list(stored.values()), code.at["factors"]), (right_side, vector)])
    solution = (pattern.solve if name == "solve" else pattern.solve_transposed)(stored, right_side)
    for i in reversed(pattern.order):
        vector[i] = emit(solution[i])
    code.finish()


class _FactorRow(NamedTuple):
    """A row's number, and the positions of its first entry, of its pivot, and of the next row."""

    number: Value
    first: Value
    pivot: Value
    end: Value


class _Tables:
    def __init__(self, code: Routine, pattern: Pattern) -> None:
        self.code, self.size = code, len(pattern.order)
        spans = []
        for i in pattern.order:
            pivot = pattern.places[i, i]
            spans += [i, pivot - len(pattern.lower[i]), pivot, pivot + 1 + len(pattern.upper[i])]
        ranks = {i: rank for rank, i in enumerate(pattern.order)}
        self._spans = code.table("lu.rows", spans)
        self._ranks = code.table("lu.ranks", [ranks[i] for i in range(self.size)])
        self._columns = code.table("lu.columns", [j for _, j in pattern.places])

    def row(self, rank: Value) -> _FactorRow:
        return _FactorRow(
            *(self._spans[rank * len(_FactorRow._fields) + i] for i in range(len(_FactorRow._fields)))
        )

    def row_of(self, number: Value) -> _FactorRow:
        return self.row(self._ranks[number])

    @contextmanager
    def rows(self, backward: bool = False) -> Iterator[_FactorRow]:
        with self.code.each(self.size) as i:
            yield self.row(self.size - 1 - i if backward else i)

    @contextmanager
    def entries(self, first: Value, end: Value, backward: bool = False) -> Iterator[tuple[Pointer, Value]]:
        """Loop over some entries of the factors, with the address and the column of each."""
        with self.code.each(end - first) as i:
            position = end - 1 - i if backward else first + i
            yield self.code.at["factors"] + position, self._columns[position]


def _define_derivatives(kernel: ModelKernel, pattern: Pattern) -> None:
    def prepare(code: Routine) -> Store[Place | int]:
        states, coefficients, time = code.arguments
        emit = code.rate_emitter(code.vectors(states), time, code.vectors(coefficients))

        def store(place: Place | int, derivative: Expr) -> None:
            if isinstance(place, int):
                code.at["time_derivatives"][place] = emit(finite(derivative))
            else:
                code.at["factors"][pattern.places[place]] = -emit(finite(derivative))

        return store

    equations = kernel.equations
    derivatives: dict[Place | int, Expr] = dict(
        [*equations.jacobian.items(), *enumerate(equations.time_derivatives)]
    )
    define_in_pieces(
        kernel, "derivatives", [POINTER, POINTER, kernel.vector], derivatives, prepare, equations.coefficients
    )


def _loop_factorise(kernel: ModelKernel, pattern: Pattern) -> None:
    """Each row is spread out in full, and the earlier rows are taken from it there."""
    _define_derivatives(kernel, pattern)
    kernel.layout.add("full_row", length=kernel.size, width=kernel.width)
    code = Routine(kernel, "factorise", [POINTER, POINTER, kernel.vector, kernel.vector])
    *point, shift = code.arguments
    tables, factors, full = _Tables(code, pattern), code.at["factors"], code.at["full_row"]
    with code.each(len(pattern.places)) as i:
        factors[i] = 0.0
    code.run("derivatives", *point)
    with tables.rows() as row:
        with tables.entries(row.first, row.end) as (entry, column):
            full[column] = entry.value
        full[row.number] += shift
        with tables.entries(row.first, row.pivot) as (entry, column):
            earlier = tables.row_of(column)
            entry.value = multiple = full[column] * factors[earlier.pivot]
            with tables.entries(earlier.pivot + 1, earlier.end) as (upper, j):
                full[j] = (-multiple).multiply_add(upper.value, full[j])
        factors[row.pivot] = 1 / full[row.number]
        with tables.entries(row.pivot + 1, row.end) as (entry, column):
            entry.value = full[column]
    code.finish()


def _loop_solve(kernel: ModelKernel, pattern: Pattern) -> None:
    code = Routine(kernel, "solve", [POINTER])
    tables, x = _Tables(code, pattern), code.vectors(code.arguments[0])
    for backward in (False, True):
        with tables.rows(backward) as row:
            total = code.variable(x[row.number])
            span = (row.pivot + 1, row.end) if backward else (row.first, row.pivot)
            with tables.entries(*span, backward) as (entry, column):
                total.value = (-entry.value).multiply_add(x[column], total.value)
            x[row.number] = total.value * code.at["factors"][row.pivot] if backward else total.value
    code.finish()


def _loop_solve_transposed(kernel: ModelKernel, pattern: Pattern) -> None:
    code = Routine(kernel, "solve_transposed", [POINTER])
    tables, x = _Tables(code, pattern), code.vectors(code.arguments[0])
    for backward in (False, True):
        with tables.rows(backward) as row:
            known = x[row.number] if backward else x[row.number] * code.at["factors"][row.pivot]
            x[row.number] = known
            span = (row.first, row.pivot) if backward else (row.pivot + 1, row.end)
            with tables.entries(*span) as (entry, column):
                x[column] = (-entry.value).multiply_add(known, x[column])
    code.finish()
