"""Cells that are no plain date or count: ISO weeks, rates and suppressed counts."""

import re
from datetime import date

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.cells import Cell
from chainwright.inputs.readers.measurements import DataTable, shown

_ISO_WEEK = re.compile(r"(\d{4})[-_ ]?W(\d\d?)", re.IGNORECASE | re.ASCII)
_BELOW = re.compile(r"(<=|≤|<)\s*(.+)")
# This share of the distinct values must be fractions. Fewer are taken for slips of the hand, and refused.
_FRACTIONS_OF_RATES = 0.25


def is_iso_week(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_ISO_WEEK.fullmatch(cell))


def week_ends(table: DataTable, column: str) -> list[date]:
    """The dates of a column, in which a week such as 2025-W03 stands for its Sunday."""
    cells = table.cells(column)
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and (week := _ISO_WEEK.fullmatch(cell)):
            try:
                cells[row] = str(date.fromisocalendar(int(week[1]), int(week[2]), 7))
            except ValueError:
                raise table.error(row, f"{shown(cell)} in column '{column}' is not an ISO week") from None
    return table.dates(column, cells)


def holds_rates(distinct: list[Cell]) -> bool:
    """Whether these values are rates or percentages. 1.234 may be a count, and so is no evidence."""
    if any(isinstance(cell, str) and cell.endswith("%") for cell in distinct):
        return True
    readings = [
        found for cell in distinct if not numbers.is_missing(cell) and (found := numbers.readings(cell))
    ]
    fractions = sum(not any(value.is_integer() for value in found.values()) for found in readings)
    clear = [found for found in readings if not numbers.is_ambiguous(found)]
    return fractions > 1 and fractions >= _FRACTIONS_OF_RATES * len(clear)


def read_values(table: DataTable, column: str, are_rates: bool) -> tuple[Array, Array]:
    """The values, and which are suppressed. One such as `<5` stands for the middle of what it may be."""
    cells, signs = table.cells(column), np.full(len(table), "", dtype=object)
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            if (below := _BELOW.fullmatch(cell)) and not numbers.is_missing(below[2]):
                signs[row], cell = below[1], below[2]
            cells[row] = cell.removesuffix("%").rstrip() if are_rates else cell
    values, suppressed = table.as_numbers(column, cells, whole=not are_rates), signs != ""
    for row in np.flatnonzero(np.isinf(values) | (suppressed & (values <= 0))).tolist():
        raise table.error(row, f"{shown(table.cells(column)[row])} in column '{column}' is not a count")
    middle = values / 2 if are_rates else np.ceil((values - (signs == "<")) / 2)
    return np.where(suppressed, middle, values), suppressed
