"""One point's log-likelihood from its recorded states, with the rows across the vector."""

import math
from dataclasses import replace

from chainwright.core.expressions import Expr, number, walk
from chainwright.core.expressions.calculus import independent_parts
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.linearise import pull_back
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.program import FAILED, IDLE, SERIES_COLUMNS
from chainwright.engines.compiled.rows import CHUNK, SLOT_COLUMNS
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.compiled.templates import Template
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.values import FLOAT, INT, Pointer, Value, gather

_MOST_SERIES_INLINED = 8


def define_collect(kernel: ModelKernel) -> None:
    """`collect` gives NaN for a failed simulation, and leaves the predictions in memory."""
    kinds = kernel.program.series
    for kind, (template, columns) in enumerate(kinds):
        _define_series(kernel, f"series.{kind}", template, columns, len(kinds) <= _MOST_SERIES_INLINED)
    code = Routine(kernel, "collect", [INT], FLOAT, exported=True)
    (index,) = code.arguments
    status = code.lane(index)["status"]
    failed = status.value.equals(FAILED)
    status.value = IDLE
    with code.when(failed):
        with code.each(code.at["prediction_count"].value) as i:
            code.at["predictions"].follow()[i] = math.nan
        code.finish(code.number(math.nan))
    total, cell, chunk = map(code.variable, (code.number(0), code.integer(0), code.integer(0)))
    with code.each(code.at["series_count"].value) as series:
        row = code.at["series_table"].follow().view(INT) + series * len(SERIES_COLUMNS)
        chosen, constants, count = (row[i] for i in range(len(SERIES_COLUMNS)))
        for kind, (_, columns) in enumerate(kinds):
            with code.when(chosen.equals(kind)):
                total.value += code.run(
                    f"series.{kind}", index, series, constants, cell.value, chunk.value, count
                )
                cell.value += count * _chunk_cells(columns)
        chunk.value += count
    code.finish((total.value < math.inf).choose(total.value, -math.inf))


def _chunk_cells(columns: int) -> int:
    return (len(SLOT_COLUMNS) + columns) * CHUNK


def _sum(code: Routine, rows: Value) -> Value:
    return sum((rows.spread(CHUNK).lane(row) for row in range(CHUNK)), code.number(0))


def _result(code: Routine, lane: Value, position: Value) -> Pointer:
    """A point's results are laid out like its predictions, and then come the series' log densities."""
    count = code.at["prediction_count"].value + code.at["series_count"].value
    point = code.at["point"].lane(lane).value
    return code.at["results"].follow() + (point * count + position) * code.at["directions"].value


def _define_series(kernel: ModelKernel, name: str, template: Template, columns: int, inline: bool) -> None:
    per_point = {*template.picks, *template.numbers}
    per_row = dict.fromkeys(node for node in walk(template.formulas) if node.name and node not in per_point)
    # Every row pays for both sides of a condition. One that holds for the whole point, as that a negative
    # binomial's size is large, gets code of its own for when it is false.
    tests = [part for part in independent_parts(template.formulas, per_row) if part.op == "lt"]
    if len(tests) == 1:
        plain = replace_nodes(template.formulas, {tests[0]: number(0)})
        _define_series(kernel, f"{name}.plain", replace(template, formulas=tuple(plain)), columns, inline)
    code = Routine(kernel, name, [INT] * 6, FLOAT)
    index, series, constants_at, first_cell, first_chunk, count = code.arguments
    density, *predicted = template.formulas
    scope = Scope(code).bind_template(template, code.lane(index)["free"], constants_at)
    if len(tests) == 1:
        with code.when(scope.emit(tests[0]).equals(0)):
            code.finish(code.run(f"{name}.plain", *code.arguments))
    states = [node for node in per_row if not node.name.startswith("column:")]
    wanted = {"values": [], "gradients": [density], "sensitivities": template.formulas}[kernel.purpose]
    derivatives = {
        formula: pull_back([(formula, number(1))], [*states, *template.picks]) for formula in wanted
    }
    formulas = [
        *template.formulas,
        *(derivative for by_symbol in derivatives.values() for derivative in by_symbol.values()),
    ]
    constants = {part: scope.emit(part) for part in independent_parts(formulas, per_row)}
    records, stride = code.record(index, 0), len(kernel.program.recorded)
    table = code.at["table"].follow() + first_cell
    predictions = code.at["predictions"].follow().view(width=CHUNK) + first_chunk * 2
    zero = code.number(0).spread(CHUNK)
    total = code.variable(zero)
    sums = {pick: code.variable(zero) for pick in template.picks if pick in derivatives.get(density, ())}
    result = _result(code, index, code.at["prediction_count"].value + series) if kernel.taped else records
    with code.each(count) as chunk:
        rows: Pointer = table + chunk * _chunk_cells(columns)

        def address(node: Expr, row: int) -> Pointer:
            if node in per_point:
                return scope.address(node)
            edge, position = node.name.split(":")
            return records + (rows.view(INT)[SLOT_COLUMNS[edge] * CHUNK + row] * stride + int(position))

        def known(node: Expr) -> Value | None:
            if node in states:
                return gather([address(node, row).value for row in range(CHUNK)])
            if node in per_row:
                return rows.view(width=CHUNK)[len(SLOT_COLUMNS) + int(node.name.removeprefix("column:"))]
            return constants.get(node)

        def terms(formula: Expr, row: int, among: list[Expr]) -> tape.Terms:
            by_symbol = derivatives[formula]
            return [
                (address(node, row), emit(by_symbol[node]).lane(row)) for node in among if node in by_symbol
            ]

        emit = Emitter(code, known, inline)
        total.value += emit(density)
        for i, formula in enumerate(predicted):
            predictions[chunk * 2 + i] = emit(formula)
        if kernel.taped:
            for pick, cell in sums.items():
                cell.value += emit(derivatives[density][pick])
            if through_states := [term for row in range(CHUNK) for term in terms(density, row, states)]:
                tape.write(code, result, through_states, tape.RESULT)
        if kernel.purpose == "sensitivities":
            for i, formula in enumerate(predicted):
                for row in range(CHUNK if derivatives[formula] else 0):
                    target = _result(code, index, ((first_chunk + chunk) * 2 + i) * CHUNK + row)
                    tape.write(code, target, terms(formula, row, list(derivatives[formula])), tape.RESULT)
    if sums:
        direct = [(scope.address(pick), _sum(code, cell.value)) for pick, cell in sums.items()]
        tape.write(code, result, direct, tape.RESULT)
    code.finish(_sum(code, total.value))
