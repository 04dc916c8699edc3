"""By how much a statement holds, as a formula of rows of output. The rows are chosen as PyBNF chooses them.

Which row an `at X=5` means may depend on the parameters. So a choice of row is a list of rows, each with a
formula that is 1 where it is the chosen one. For a time, these formulas are plain numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, apply, number
from chainwright.inputs.pybnf.normalization import normalized
from chainwright.inputs.pybnf.qualitative.statements import Crossing, Statement
from chainwright.inputs.pybnf.simulations import CLOSE, Simulation
from chainwright.inputs.pybnf.survey import MAX_KEPT, Survey

_BEYOND_ANY_MARGIN = 1e300

Choice = list[tuple[int, Expr]]


@dataclass(frozen=True)
class Column:
    simulation: Simulation
    formula: Expr | None
    """The formula is None for the time, or the scanned value."""
    normalization: str | None = None


class Term(NamedTuple):
    applies: Expr
    """This is 0 where the moment never comes."""
    margin: Expr


class Margins:
    def __init__(self, survey: Survey, column: Callable[[str | None], Column]) -> None:
        self._survey, self._column = survey, column

    def terms(self, statement: Statement) -> list[Term]:
        """Make a term for each time that the statement is tested."""
        smaller, larger = (
            self._column(side) if isinstance(side, str) else side
            for side in (statement.smaller, statement.larger)
        )
        columns = [side for side in (smaller, larger) if isinstance(side, Column)]
        columns += [self._column(moment.column) for moment in statement.moments]
        if len(lengths := {len(column.simulation.rows) for column in columns}) > 1:
            counts = " and ".join(map(str, sorted(lengths)))
            raise InputError(f"this compares simulations row by row, but they have {counts} rows of output")
        if statement.when in ("always", "once"):
            return [self._throughout(statement, smaller, larger, lengths.pop())]
        choices = [self._rows_at(moment, statement.when == "everytime") for moment in statement.moments]
        if statement.when == "everytime":
            return [Term(flag, self._at(larger, row) - self._at(smaller, row)) for row, flag in choices[0]]
        applies = reduce(Expr.__mul__, (sum((flag for _, flag in choice), number(0)) for choice in choices))
        return [Term(applies, self._chosen(larger, choices[-1]) - self._chosen(smaller, choices[0]))]

    def oddity(self, statement: Statement, terms: list[Term]) -> str:
        """Where PyBNF's choice of rows is not what the words say."""
        if not terms:
            return "this is never tested: its moment must come after the first row of output and by the last"
        if statement.when in ("always", "once") and statement.moments:
            start, end = statement.moments
            if self._column(start.column).formula is self._column(end.column).formula is None:
                ends = self._crossings(end)
                if ends and max(ends) <= self._rows_at(start)[0][0]:
                    return "this interval runs to the last row of output, as it spans fewer than two steps"
        return ""

    def _at(self, column: Column | float, row: int) -> Expr:
        if not isinstance(column, Column):
            return number(column)
        if column.formula is None:
            return number(column.simulation.rows[row].position)
        value = self._survey.fold(column.simulation, [row], column.formula)
        if column.normalization is None:
            return value
        return normalized(value, column.formula, column.normalization, column.simulation, self._survey)

    def _chosen(self, column: Column | float, choice: Choice) -> Expr:
        return reduce(
            lambda rest, one: apply("if", one[1], self._at(column, one[0]), rest), choice, number(0)
        )

    def _crossings(self, moment: Crossing) -> dict[int, tuple[Expr, Expr]]:
        """Say of each row if the value is passed before the next, and if that one is right at it."""
        column = self._column(moment.column)
        if column.formula is None:
            rows = np.flatnonzero(
                np.diff([row.position < moment.value for row in column.simulation.rows])
            ).tolist()
        elif len(rows := list(range(len(column.simulation.rows) - 1))) >= MAX_KEPT:
            cause = f"finding where {moment.column} is {moment.value:g} takes every row of output"
            raise InputError(f"{cause}; give the simulation fewer than {MAX_KEPT} steps")
        found = {}
        for row in rows:
            pair = self._at(column, row), self._at(column, row + 1)
            below = (apply("lt", x, moment.value) for x in pair)
            here, then = (
                apply("le", apply("abs", x - moment.value), CLOSE * abs(moment.value)) for x in pair
            )
            found[row] = 1 - apply("eq", *below), then * (1 - here)
        return found

    def _rows_at(self, moment: Crossing, every_time: bool = False) -> Choice:
        """The last row before the value is passed, unless the next is right at it."""
        choice: Choice = []
        none_yet = number(1)
        for row, (passed, is_next) in self._crossings(moment).items():
            choice += [(row, none_yet * passed * (1 - is_next)), (row + 1, none_yet * passed * is_next)]
            none_yet = none_yet if every_time else none_yet * (1 - passed)
        return [(max(row - moment.before, 0), flag) for row, flag in choice if not flag.equals(0)]

    def _interval(self, start: Crossing, end: Crossing, length: int) -> Choice:
        """PyBNF looks for the end from the row after the start, and runs to the last row if it finds none."""
        starts: dict[int, Expr] = {}
        for row, flag in self._rows_at(start):
            starts[row] = starts.get(row, number(0)) + flag
        crossings, inside = self._crossings(end), []
        started, ended, ends_here = number(0), number(0), number(0)
        for row in range(min(starts, default=length), length):
            passed, is_next = crossings.get(row, (number(0), number(0)))
            ending = started * (1 - ended) * passed
            started += starts.get(row, 0)
            inside.append((row, started * (1 - ended) + ends_here))
            ended, ends_here = ended + ending, ending * is_next
        return [(row, flag) for row, flag in inside if not flag.equals(0)]

    def _throughout(
        self, statement: Statement, smaller: Column | float, larger: Column | float, length: int
    ) -> Term:
        """`always` goes by the worst row, and `once` by the best."""
        op, neutral = (
            ("min", _BEYOND_ANY_MARGIN) if statement.when == "always" else ("max", -_BEYOND_ANY_MARGIN)
        )
        inside = [(row, number(1)) for row in range(length)]
        if statement.moments:
            inside = self._interval(statement.moments[0], statement.moments[1], length)
        if not inside:
            return Term(number(0), number(0))
        columns = [side for side in (smaller, larger) if isinstance(side, Column)]
        low, high = (side.formula if isinstance(side, Column) else number(side) for side in (smaller, larger))
        plain = all(one.simulation is columns[0].simulation and not one.normalization for one in columns)
        if plain and low is not None and high is not None and all(flag.is_number for _, flag in inside):
            # One running extreme, in place of a kept value for each row.
            return Term(number(1), self._survey.fold(columns[0].simulation, dict(inside), high - low, op))
        margins = (
            apply("if", flag, self._at(larger, row) - self._at(smaller, row), neutral) for row, flag in inside
        )
        applies = reduce(partial(apply, "max"), (flag for _, flag in inside))
        return Term(applies, apply("if", applies, reduce(partial(apply, op), margins), 0))
