"""A file as rows of cells, before any cell is given a meaning."""

import csv
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from chainwright.core.errors import InputError, suggest
from chainwright.inputs.readers.text import decode, read_bytes

MAX_BYTES = 20_000_000
MAX_UNPACKED_BYTES = 100_000_000
MAX_ROWS = 200_000
MAX_CELLS = 5_000_000

Cell = str | float | datetime
"""Only a workbook has cells that are not text."""

SPACES = " "
_SEPARATORS = ("\t", ";", "|", ",")
_SAMPLE_LINES = 200
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060"))
_WORKBOOK_MARK, _OLD_WORKBOOK_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class FileRow(NamedTuple):
    line: int
    cells: list[Cell]
    """The cells, without the empty ones at the row's end."""
    mark: str = ""
    """The # that it began with, as a comment and the header of an .exp file do, and any space after that."""
    width: int = 0
    """The number of cells, with the empty ones at the row's end."""

    @property
    def commented(self) -> bool:
        return bool(self.mark)

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    rows: list[FileRow]
    """The rows that hold something."""
    separator: str | None
    """The separator is None for a workbook."""
    encoding_guessed: bool = False


def read_grid(path: Path, sheet: str | None = None, encoding: str | None = None) -> Grid:
    content = read_bytes(path, MAX_BYTES)
    if content.startswith((_WORKBOOK_MARK, _OLD_WORKBOOK_MARK)):
        return Grid(_workbook_rows(path, content, sheet), None)
    if sheet is not None:
        raise InputError(f"is not a workbook, so it has no sheet '{sheet}'", path)
    text, guessed = decode(content, path, encoding)
    lines = text.translate(_INVISIBLE).split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        separator, lines[0] = declared[1], ""
    else:
        separator = _find_separator(lines)
    return Grid(_filled(path, _text_rows(path, lines, separator)), separator, guessed)


def grid_of(path: Path, rows: Iterable[Iterable[Any]]) -> Grid:
    """Cells that are not in a file, such as a DataFrame's."""
    return Grid(_filled(path, (_workbook_row(line, row) for line, row in enumerate(rows, start=1))), None)


def _find_separator(lines: list[str]) -> str:
    """The first separator that most lines have. A comma comes last, since numbers and dates hold commas."""
    sample = [line for line in lines if line.strip()][:_SAMPLE_LINES]
    plain = [line for line in sample if not line.lstrip().startswith("#")]
    if _has_exp_header(sample):
        return "\t" if _tabs_mark_gaps(plain) else SPACES
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip() for line in plain]
    shares = Counter({mark: sum(mark in line for line in unquoted) for mark in _SEPARATORS})
    for mark in _SEPARATORS[:-1]:
        common = 2 * shares[mark] > len(unquoted) or shares[mark] == shares[","] > 0
        if common and not _comma_header_precedes(unquoted, mark):
            return mark
    if not shares.total() or _spaces_fit_better(unquoted):
        return SPACES
    return "," if 2 * shares[","] > len(unquoted) else shares.most_common(1)[0][0]


def _has_exp_header(sample: list[str]) -> bool:
    """Whether a line that starts with # names, between spaces, the fields of the numbers under it."""
    for above, line in pairwise(sample):
        if not line.lstrip().startswith("#"):
            names = above.strip().removeprefix("#")
            fits = len(names.split()) == len(line.split()) and re.match(r"\s*[-+.]?\d", line)
            return above.lstrip().startswith("#") and bool(fits) and not re.search("[,;|]", names)
    return False


def _tabs_mark_gaps(lines: list[str]) -> bool:
    """Whether a short row has an empty cell between tabs, which splitting at any space would close."""
    width = max(len(line.split()) for line in lines)
    return any(len(line.split()) < width == len(line.split("\t")) for line in lines)


def _comma_header_precedes(lines: list[str], mark: str) -> bool:
    """Whether `mark` is only part of the text in a table that is split by commas."""
    first = next(index for index, line in enumerate(lines) if mark in line)
    return first > 0 and lines[first - 1].count(",") == lines[first].count(",") > 0


def _spaces_fit_better(lines: list[str]) -> bool:
    """Numbers with decimal commas, set apart by spaces, leave the header without a comma."""
    widths = {len(line.split()) for line in lines}
    return len(widths) == 1 and widths != {1} and "," not in lines[0]


def _text_rows(path: Path, lines: list[str], separator: str) -> Iterator[FileRow]:
    marks = [found[1] if (found := re.match(r"\s*(?!#N/A)(#+ ?)", line)) else "" for line in lines]
    # A comment's quotes need not pair up.
    lines = [
        line.lstrip().lstrip("#").replace('"', "") if mark else line
        for line, mark in zip(lines, marks, strict=True)
    ]
    if separator == SPACES:
        for index, line in enumerate(lines):
            fields = re.findall(r'"[^"]*"|[^ \t]+', line)
            yield FileRow(index + 1, [field.strip('"') for field in fields], marks[index])
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
    start = 0
    try:
        for fields in reader:
            never_closed = reader.line_num == len(lines) and "".join(fields[-1:]).endswith("\n")
            if never_closed or any("\n" in field and field.count(separator) > 1 for field in fields):
                raise InputError("a quote opens here and swallows the next rows", path, f"line {start + 1}")
            yield FileRow(start + 1, list(fields), marks[start])
            start = reader.line_num
    except csv.Error as error:
        raise InputError(f"cannot be split into cells ({error})", path, f"line {start + 1}") from None


def _filled(path: Path, rows: Iterable[FileRow]) -> list[FileRow]:
    kept: list[FileRow] = []
    total = 0
    for row in rows:
        total += len(row.cells) + 1
        if len(kept) > MAX_ROWS or total > MAX_CELLS:
            raise InputError(f"is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells", path)
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in row.cells]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            kept.append(row._replace(cells=cells, width=len(row.cells)))
    return kept


def _workbook_rows(path: Path, content: bytes, wanted: str | None) -> list[FileRow]:
    read = _xlsx_sheets if content.startswith(_WORKBOOK_MARK) else _xls_sheets
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            sheets = {name: _filled(path, rows) for name, rows in read(path, content, wanted)}
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in whichever parser meets the damage
        raise InputError(f"cannot be read as an Excel workbook ({error})", path) from error
    if wanted is not None and wanted not in sheets:
        raise InputError(f"has no sheet '{wanted}'.{suggest(wanted, sheets)}", path)
    tables = {name: rows for name, rows in sheets.items() if sum(len(row.cells) > 1 for row in rows) > 1}
    if len(tables) > 1:
        raise InputError(f"has tables in the sheets {', '.join(tables)}; name one with `sheet`", path)
    return next(iter(tables.values()), None) or max(sheets.values(), key=len, default=[])


def _xlsx_sheets(path: Path, content: bytes, wanted: str | None) -> Iterator[tuple[str, Iterable[FileRow]]]:
    import openpyxl

    if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB", path)
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
    )
    for sheet, typed in zip(values.worksheets, formulas.worksheets, strict=True):
        used = sheet.sheet_state == "visible" if wanted is None else sheet.title == wanted
        yield sheet.title, _xlsx_rows(sheet, typed) if used else ()


def _xlsx_rows(sheet: Any, typed: Any) -> Iterator[FileRow]:
    for view in (sheet, typed):
        view.reset_dimensions()  # some programs write a size that is too small
    for line, (cells, sources) in enumerate(zip(sheet.rows, typed.values, strict=True), start=1):
        # A formula with no stored result stays as its text, so that it is refused and not taken for a gap.
        values = (
            source if cell.value is None and cell.data_type != "str" else cell.value
            for cell, source in zip(cells, sources, strict=True)
        )
        yield _workbook_row(line, values)


def _xls_sheets(path: Path, content: bytes, wanted: str | None) -> Iterator[tuple[str, Iterable[FileRow]]]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    for sheet in book.sheets():
        used = not sheet.visibility if wanted is None else sheet.name == wanted
        rows = enumerate(sheet.get_rows() if used else (), start=1)
        yield sheet.name, (_workbook_row(line, map(value, cells)) for line, cells in rows)


def _workbook_row(line: int, values: Iterable[Any]) -> FileRow:
    def cell(value: Any) -> Cell:
        if type(value) in (int, float):
            return float(value)
        if isinstance(value, datetime):
            return value
        return "" if value is None else str(value).translate(_INVISIBLE)

    return FileRow(line, [cell(value) for value in values])
