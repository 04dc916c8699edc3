"""The one reader of measurement tables: CSV, TSV, Excel workbooks and PyBNF's `.exp` files."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.inputs.readers import dates, numbers
from chainwright.inputs.readers.cells import SPACES, Cell, FileRow, Grid, read_grid
from chainwright.inputs.readers.headings import key, read_heading
from chainwright.inputs.readers.units import unit_after

TABLE_OPTIONS = ("sheet", "decimal", "date_order", "encoding")
"""The config's keys that `read_table` takes."""

MAX_TITLE_ROWS = 100
_SHOWN_CHARACTERS = 40
_ENCODING_HINT = (
    " (The file is not UTF-8, and was read as Windows-1252. If its letters look wrong here, save it as"
    " UTF-8 or set `encoding`, such as cp1251, cp932 or gbk.)"
)


def text_of(cell: Cell) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return unicodedata.normalize("NFC", str(cell))


def shown(cell: Cell) -> str:
    text = text_of(cell)
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…")


@dataclass
class DataTable:
    """Named columns. A cell is given a meaning, and is checked, only when its column is asked for."""

    path: Path
    header: FileRow
    rows: list[FileRow]
    separator: str | None
    decimal: str | None = None
    date_order: str | None = None
    encoding_guessed: bool = False
    notes: list[str] = field(default_factory=list)
    """What was left out, for the user to see."""
    comments: list[int] = field(default_factory=list)
    """The lines that look like data, and are commented out."""

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> list[str]:
        return [text_of(cell) for cell in self.header.cells if cell != ""]

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.names)

    def place(self, row: int) -> str:
        return self.place_of(self.rows[row])

    def place_of(self, row: FileRow) -> str:
        return _place(self.separator, row)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def error(self, row: int, cause: str) -> InputError:
        return self._error(cause, self.place(row))

    def header_error(self, cause: str) -> InputError:
        return self._error(cause, _place(self.separator, self.header))

    def _error(self, cause: str, place: str) -> InputError:
        may_be_garbled = self.encoding_guessed and not cause.isascii()
        return InputError(cause + _ENCODING_HINT if may_be_garbled else cause, self.path, place)

    def cells(self, name: str) -> list[Cell]:
        index = self.index(name)
        return [row.at(index) for row in self.rows]

    def texts(self, name: str) -> list[str]:
        return [text_of(cell) for cell in self.cells(name)]

    def numbers(self, name: str, required: bool = False, whole: bool = False) -> Array:
        """A column's numbers, with NaN for a gap. `required` refuses gaps, and `whole` fractions."""
        return self.as_numbers(name, self.cells(name), required, whole)

    def as_numbers(self, name: str, cells: list[Cell], required: bool = False, whole: bool = False) -> Array:
        """Read a cell from each row as a number. Messages call their column `name`."""
        readings = [numbers.readings(cell) for cell in cells]
        mark = self.decimal or self._decimal_mark(name, cells, readings, whole)
        for row, (cell, values) in enumerate(zip(cells, readings, strict=True)):
            if mark not in values:
                reason = f" with '{mark}' as the decimal mark" if values else ""
                raise self.error(row, f"{shown(cell)} in column '{name}' is not a number{reason}")
            if required and numbers.is_missing(cell):
                raise self.error(row, f"column '{name}' needs a value in every row")
            if whole and not (numbers.is_missing(cell) or values[mark].is_integer()):
                raise self.error(row, f"{shown(cell)} in column '{name}' is not a whole number")
        return np.array([values[mark] for values in readings])

    def dates(self, name: str, cells: list[Cell] | None = None) -> list[date]:
        cells = self.cells(name) if cells is None else cells
        readings = [dates.readings(cell) for cell in cells]
        orders = [self.date_order] if self.date_order else list(dates.ORDERS)
        for row, (cell, found) in enumerate(zip(cells, readings, strict=True)):
            if not any(order in found for order in orders):
                reason = f" in the order {' or '.join(orders)}" if found else "; write it as 2020-07-09"
                raise self.error(row, f"{shown(cell)} in column '{name}' is not a date{reason}")
            orders = [order for order in orders if order in found]
        orders = _plausible_orders(orders, readings)
        for row, found in enumerate(readings):
            if len(days := sorted({found[order] for order in orders})) > 1:
                cause = f"the date {shown(cells[row])} is ambiguous: {' or '.join(map(str, days))}"
                raise self.error(row, f"{cause}; set `date_order` to {' or '.join(orders)}")
        return [found[orders[0]] for found in readings]

    def index(self, name: str) -> int:
        header = [text_of(cell) for cell in self.header.cells]
        found = [i for i, text in enumerate(header) if text == name]
        found = found or [i for i, text in enumerate(header) if key(text) == key(name)]
        if len(found) == 1:
            return found[0]
        raise self.column_error(name, len(found))

    def column_error(self, name: str, count: int) -> InputError:
        listed = ", ".join(self.names[:20])
        cause = f"there is no column '{name}' among {listed}.{suggest(name, self.names)}"
        return self.header_error(f"{count} columns are named '{name}'" if count else cause)

    def _decimal_mark(
        self, name: str, cells: list[Cell], readings: list[dict[str, float]], whole: bool
    ) -> str:
        """The mark that the column proves, or else that its kind, its file or its neighbours prove."""
        proven = numbers.proven_marks(readings)
        unclear = [row for row, values in enumerate(readings) if numbers.is_ambiguous(values)]
        if proven or not unclear:
            return next((next(iter(values)) for values in readings if len(values) == 1), ".")
        if whole and (mark := numbers.mark_of_counts(readings, self.separator)):
            return mark
        elsewhere = numbers.proven_marks(numbers.readings(cell) for row in self.rows for cell in row.cells)
        if len(elsewhere) == 1:
            return elsewhere.pop()
        cell = cells[unclear[0]]
        # Files split at commas or spaces come from programs, which write 1.234 for a fraction.
        if not elsewhere and self.separator in (",", SPACES) and "." in str(cell):
            return "."
        low, high = sorted(readings[unclear[0]].values())
        cause = f"{shown(cell)} in column '{name}' could be {low:g} or {high:g}"
        raise self.error(unclear[0], f"{cause}; set `decimal` to '.' or ','")


def _plausible_orders(orders: list[str], readings: list[dict[str, date]]) -> list[str]:
    """A two-digit year seldom comes first. That is ruled out unless it brings the dates closer together."""
    spans = {
        order: max(found[order] for found in readings) - min(found[order] for found in readings)
        for order in orders
    }
    others = [order for order in orders if order != "ymd"]
    return others if others and min(spans, key=lambda o: (spans[o], o == "ymd")) != "ymd" else orders


def _place(separator: str | None, row: FileRow) -> str:
    return f"{'row' if separator is None else 'line'} {row.line}"


def read_table(
    path: str | Path,
    columns: Iterable[str] = (),
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> DataTable:
    """Read a table that has at least `columns`. Titles, comments and empty rows are passed over."""
    path, columns = Path(path), list(columns)
    grid = read_grid(path, sheet, encoding)
    start = find_header(path, grid, columns)
    table = DataTable(path, grid.rows[start], [], grid.separator, decimal, date_order, grid.encoding_guessed)
    take_rows(table, grid.rows[start + 1 :])
    for name in columns:
        table.cells(name)
    return table


def is_value(cell: Cell) -> bool:
    return not numbers.is_missing(cell) and bool(numbers.readings(cell) or dates.readings(cell))


def _filled(row: FileRow) -> int:
    return sum(cell != "" for cell in row.cells)


def _names_time(row: FileRow) -> bool:
    return any(key(text_of(cell)) in ("date", "day", "time") for cell in row.cells)


def find_header(path: Path, grid: Grid, columns: Iterable[str]) -> int:
    """The header is the row that names all of `columns`, or most; failing that, it is told by its shape."""
    rows, wanted = grid.rows[:MAX_TITLE_ROWS], set(map(key, columns))
    if not rows:
        raise InputError("is empty", path)
    whole = [i for i, row in enumerate(rows) if wanted and wanted <= {key(text_of(c)) for c in row.cells}]
    if whole:
        return next((i for i in whole if not rows[i].commented), whole[0])
    named = [_named_in(row, wanted) if wanted else set() for row in rows]
    best = max(range(len(rows)), key=lambda i: (len(named[i]), not rows[i].commented, -i))
    if not named[best]:
        return _header_by_shape(path, rows, grid.separator)
    # Merged headings may stand above the row that names the time.
    above = best > 0 and rows[best - 1].cells[0] == "" and named[best - 1] - named[best]
    return best - 1 if above else best


def _named_in(row: FileRow, wanted: set[str]) -> set[str]:
    """A row such as `Date, 2020-07-09` is a title, and names no column."""
    headings = [read_heading(text_of(cell)) for cell in row.cells]
    found = wanted & {key(spelling) for one in headings for spelling in (one.text, one.name)}
    found |= wanted & {"time" for one in headings if unit_after(one.name, "time")}
    return set() if len(found) == 1 and any(map(is_value, row.cells)) and row.cells[0] != "" else found


def _header_by_shape(path: Path, rows: list[FileRow], separator: str | None) -> int:
    """The last full row of words above the values."""
    wordy = [not any(map(is_value, row.cells)) for row in rows]
    plain = [i for i, row in enumerate(rows) if not row.commented]
    values = [i for i in plain if not wordy[i]]
    # A line such as "Updated, 2020-07-09" has a value too, but the header is still to come.
    width = max((_filled(rows[i]) for i in values), default=1)
    headers = [i for i, row in enumerate(rows) if wordy[i] and len(row.cells) >= width]
    headers = [i for i in headers if not values or i < values[-1]]
    uncommented = [i for i in headers if not rows[i].commented]
    if uncommented:
        # A title with a separator in it can be as wide as the header, which is then the nearer to the values.
        data = next((i for i in values if i > uncommented[0] and len(rows[i].cells) >= width), 0)
        near = [i for i in uncommented if i < data and not any(map(numbers.is_missing, rows[i].cells))]
        return max(
            uncommented, key=lambda i: (_filled(rows[i]), _names_time(rows[i]), i if i in near else -i)
        )
    above = [i for i in range(values[0] if values else len(rows)) if wordy[i]]
    if not above:
        cause = "the table needs a header that names its columns, above its first values"
        raise InputError(cause, path, _place(separator, rows[0]))
    return min(above, key=lambda i: (abs(len(rows[i].cells) - width), rows[i].commented, -i))


def take_rows(table: DataTable, rows: list[FileRow], width: int = 0) -> None:
    """A row may be as long as the header, or as `width`."""
    header = table.header
    if header.commented and table.separator == "\t":
        table.header = header = header._replace(cells=[cell for cell in header.cells if cell != ""])
    rows = [row for row in rows if not row.commented and row.cells != header.cells]
    while rows and len(header.cells) > 1 and (_is_footnote(rows[-1]) or _is_total(rows)):
        last = rows.pop()
        table.notes.append(f"{_place(table.separator, last)} is not data: {shown(last.cells[0])}")
    if not rows:
        raise table.header_error("there are no rows under the header")
    table.rows = rows
    for index, row in enumerate(rows):
        # Between spaces a gap cannot be seen, so a short row could put values under the wrong names.
        short = table.separator == SPACES and len(row.cells) < len(header.cells) and len(header.cells) > 2
        if short or len(row.cells) > max(len(header.cells), width):
            hint = "; a number with a comma needs quotes" if table.separator == "," else ""
            raise table.error(index, f"has {len(row.cells)} cells, and the header {len(header.cells)}{hint}")


def _is_footnote(row: FileRow) -> bool:
    text = text_of(row.cells[-1])
    return _filled(row) == 1 and not is_value(text) and not re.match(r"[-+.]?\d|\w+$", text)


def _is_total(rows: list[FileRow]) -> bool:
    """Whether the last row both says that it is a total and holds the sum of a column."""
    *above, last = rows
    if not any(key(text_of(cell)).rstrip(":") in ("total", "totals", "sum") for cell in last.cells):
        return False
    for index, cell in enumerate(last.cells):
        column = [numbers.readings(row.cells[index]) for row in above if index < len(row.cells)]
        for mark, total in numbers.readings(cell).items():
            if len(above) > 1 and math.isclose(np.nansum([each.get(mark, 0) for each in column]), total):
                return True
    return False
