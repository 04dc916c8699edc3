"""A table that is kept as a folder of files, such as a hub's `time-series/as_of=2025-01-08/part-0.parquet`.

A folder that is named `column=value` gives that column to all the rows under it, as Hive and Arrow do.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inputs.readers.cells import Cell, FileRow
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.long_table import MAX_BYTES, MAX_PARQUET_ROWS, LongTable, read_long_table
from chainwright.inputs.readers.measurements import DataTable

MAX_FILES = 10_000

_SUFFIXES = (".parquet", ".csv", ".tsv")
# A row's line also tells its file: it is this much times the file's number, and the line in that.
_LINES = 10**9


def table_files(path: Path) -> list[Path]:
    """The file itself, or the tables in a folder. Arrow's own begin with _, and hidden ones with a dot."""
    if not path.is_dir():
        return [path]
    return sorted(
        file
        for file in path.rglob("*")
        if file.suffix.lower() in _SUFFIXES
        and file.is_file()
        and not any(part.startswith(("_", ".")) for part in file.relative_to(path).parts)
    )


def read_file_or_folder(path: str | Path, columns: Iterable[str] = (), **options: Any) -> LongTable:
    if not Path(path).is_dir():
        return read_long_table(path, columns, **options)
    table = _Partitioned(Path(path), options)
    for name in columns:
        table.head.index(name)
    return table


@dataclass
class _PartsTable(DataTable):
    files: list[str] = field(default_factory=list)

    def place_of(self, row: FileRow) -> str:
        number, line = divmod(row.line, _LINES)
        return f"{self.files[number]}, {super().place_of(row._replace(line=line))}"


class _Partitioned(LongTable):
    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        if not (files := table_files(folder)):
            raise InputError("this folder holds no Parquet, CSV or TSV file", folder)
        if len(files) > MAX_FILES or sum(file.stat().st_size for file in files) > MAX_BYTES:
            raise InputError(f"is past the limit of {MAX_FILES:,} files or {MAX_BYTES // 10**6} MB", folder)
        self._parts: list[LongTable] = []
        self._constants = [_constants(file.relative_to(folder)) for file in files]
        self._names: list[str] = []
        for file, constants in zip(files, self._constants, strict=True):
            self._parts.append(part := read_long_table(file, **options))
            names = [*part.head.names, *(name for name in constants if not part.head.has(name))]
            self._names = self._names or names
            if set(map(key, names)) != set(map(key, self._names)):
                cause = (
                    f"has the columns {', '.join(names)}, and the files before it {', '.join(self._names)}"
                )
                raise InputError(cause, file)
            if sum(map(len, self._parts)) > MAX_PARQUET_ROWS:
                raise InputError(f"is past the limit of {MAX_PARQUET_ROWS:,} rows", folder)
        self._starts = np.cumsum([0, *map(len, self._parts)])
        first, self._files = self._parts[0].head, [file.relative_to(folder).as_posix() for file in files]
        self._reading = folder, first.separator, first.decimal, first.date_order
        self.head = self.take(np.arange(1))

    def __len__(self) -> int:
        return int(self._starts[-1])

    def take(self, rows: Array) -> DataTable:
        numbers, taken = np.searchsorted(self._starts, rows, side="right") - 1, {}
        for number in np.unique(numbers).tolist():
            positions = np.flatnonzero(numbers == number)
            table = self._parts[number].take(rows[positions] - self._starts[number])
            columns = zip(*(self._cells(number, table, name) for name in self._names), strict=True)
            for position, row, cells in zip(positions.tolist(), table.rows, columns, strict=True):
                taken[position] = FileRow(number * _LINES + row.line, list(cells))
        folder, *reading = self._reading
        header, ordered = FileRow(1, list(self._names)), [taken[position] for position in range(len(rows))]
        return _PartsTable(folder, header, ordered, reading[0], reading[1], reading[2], files=self._files)

    def _cells(self, number: int, table: DataTable, name: str) -> list[Cell]:
        if table.has(name):
            return table.cells(name)
        constants = {key(column): value for column, value in self._constants[number].items()}
        return [constants[key(name)]] * len(table)

    def _numbered(self, column: int) -> Array:
        name, numbered = self._names[column], []
        seen: dict[Cell, int] = {}
        for number, part in enumerate(self._parts):
            table, which = part.take(np.arange(1)), np.zeros(len(part), dtype=int)
            if part.head.has(name):
                table, which = part.distinct(name, np.arange(len(part)))
            cells = self._cells(number, table, name)
            numbered.append(np.array([seen.setdefault(cell, len(seen)) for cell in cells])[which])
        return np.concatenate(numbered)


def _constants(file: Path) -> dict[str, str]:
    pairs = (part.partition("=") for part in file.parent.parts)
    return {unquote(name): unquote(value) for name, sign, value in pairs if sign}
