"""Telling from its numbers whether a column without a heading summarises the replicates before it."""

import math
import statistics
from collections.abc import Callable, Sequence
from decimal import Decimal

from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.cells import Cell

Statistic = Callable[[list[float]], float]

AVERAGES: tuple[Statistic, ...] = (statistics.fmean, statistics.median)
SPREADS: tuple[Statistic, ...] = (
    statistics.stdev,
    statistics.pstdev,
    lambda values: statistics.stdev(values) / math.sqrt(len(values)),
)


def chance_of_agreeing(
    column: list[Cell], replicates: Sequence[list[Cell]], kinds: Sequence[Statistic], mark: str
) -> float:
    """Estimate the chance that one more replicate would agree with a statistic as well as this column does.

    It is 1 if the column is none of these `kinds`, or if its digits are too few to tell. `mark` is the
    decimal mark to try first.
    """
    rows = []
    for cell, *others in zip(column, *replicates, strict=True):
        values = [value for other in others if (value := _number(other, mark)) is not None]
        if (own := _number(cell, mark)) is not None and len(set(values)) > 1:
            rows.append((own, values))
    return min(_chance(rows, kind, rounded) for kind in kinds for rounded in (False, True))


def _chance(rows: list[tuple[float, list[float]]], kind: Statistic, rounded: bool) -> float:
    """If `rounded`, the statistic was taken before the replicates were rounded.

    A quarter of the rows may disagree, as where an outlier was struck out afterwards.
    """
    chance, misses = 1.0, 0
    for own, values in rows:
        width = _last_digit(own) + rounded * min(map(_last_digit, values)) + 1e-9 * abs(own)
        if abs(kind(values) - own) <= width / 2:
            chance *= min(1.0, width / (max(values) - min(values)))
        elif (misses := misses + 1) > len(rows) // 4:
            return 1.0
    return min(1.0, chance * math.comb(len(rows), misses))


def _number(cell: Cell, mark: str) -> float | None:
    found = numbers.readings(cell)
    value = found.get(mark, next(iter(found.values()), math.nan))
    return value if math.isfinite(value) else None


def _last_digit(value: float) -> float:
    """The size of a unit in the last decimal place; 1 for a whole number."""
    return 1.0 if value.is_integer() else 10.0 ** int(Decimal(repr(value)).as_tuple().exponent)
