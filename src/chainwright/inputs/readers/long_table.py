"""A table with too many rows to give each cell a meaning, such as every vintage of every location's counts.

A caller chooses rows by the distinct cells of a few columns, and reads only those, as a `DataTable`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inputs.readers.cells import Cell, FileRow
from chainwright.inputs.readers.frames import plain_cell
from chainwright.inputs.readers.measurements import DataTable, read_table
from chainwright.inputs.readers.text import decode, read_bytes

MAX_BYTES = 300_000_000
MAX_PARQUET_ROWS = 10_000_000

_PARQUET_MARK = b"PAR1"
# The reader of measurements takes any way of saving, and about a second for this much.
_LONG_BYTES = 3_000_000


class LongTable(ABC):
    head: DataTable
    """The header, and at least the first row."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def take(self, rows: Array) -> DataTable: ...

    @abstractmethod
    def _numbered(self, column: int) -> Array:
        """Give each row a number, which is the same where the column's cells are."""

    def distinct(self, name: str, rows: Array) -> tuple[DataTable, Array]:
        """The first of `rows` with each of a column's cells; and for each row, which of those it has."""
        numbers = self._numbered(self.head.index(name))[rows]
        _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
        return self.take(rows[first]), which


class _Rows(LongTable):
    def __init__(self, table: DataTable) -> None:
        self.head = table

    def __len__(self) -> int:
        return len(self.head)

    def take(self, rows: Array) -> DataTable:
        return replace(self.head, rows=[self.head.rows[row] for row in rows])

    def _numbered(self, column: int) -> Array:
        seen: dict[Cell, int] = {}
        cells = (row.at(column) for row in self.head.rows)
        return np.array([seen.setdefault(cell, len(seen)) for cell in cells])


class _Columns(LongTable):
    """A long table that Arrow holds."""

    def __init__(self, path: Path, columns: Any, separator: str | None, options: dict[str, Any]) -> None:
        self._columns, self._first_line = columns, 1 if separator is None else 2
        header = FileRow(1, [name.strip() for name in columns.column_names])
        self.head = DataTable(path, header, [], separator, options.get("decimal"), options.get("date_order"))
        if not len(self):
            raise self.head.header_error("there are no rows under the header")
        self.head = self.take(np.arange(1))

    def __len__(self) -> int:
        return int(self._columns.num_rows)

    def take(self, rows: Array) -> DataTable:
        columns = [map(_cell, column.to_pylist()) for column in self._columns.take(rows).columns]
        lines = (rows + self._first_line).tolist()
        taken = zip(lines, zip(*columns, strict=True), strict=True)
        return replace(self.head, rows=[FileRow(line, list(cells)) for line, cells in taken])

    def _numbered(self, column: int) -> Array:
        encoded = self._columns.column(column).combine_chunks().dictionary_encode()
        return np.asarray(encoded.indices.fill_null(-1))


def _cell(value: Any) -> Cell:
    return value.strip() if isinstance(value, str) else plain_cell(value)


def read_long_table(path: str | Path, columns: Iterable[str] = (), **options: Any) -> LongTable:
    """What `read_table` reads, with its options; and Parquet, and plain CSV past its limits."""
    path, columns = Path(path), list(columns)
    content = read_bytes(path, MAX_BYTES)
    if content.startswith(_PARQUET_MARK):
        table = _Columns(path, _parquet(path, content), None, options)
    elif len(content) > _LONG_BYTES and (plain := _plain_csv(path, content, options.get("encoding"))):
        table = _Columns(path, plain, ",", options)
    else:
        return _Rows(read_table(path, columns, **options))
    for name in columns:
        table.head.index(name)
    return table


def _parquet(path: Path, content: bytes) -> Any:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(content))
        if file.metadata.num_rows > MAX_PARQUET_ROWS:
            raise InputError(f"is past the limit of {MAX_PARQUET_ROWS:,} rows", path)
        return file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"cannot be read as Parquet ({error})", path) from None


def _plain_csv(path: Path, content: bytes, encoding: str | None) -> Any:
    """Every cell as text; None unless the first line is a header and all rows are as wide."""
    import pyarrow as pa
    from pyarrow import csv

    try:
        text = decode(content, path, encoding).text
        names = [name.strip('"') for name in text[: text.find("\n")].split(",")]
        if len(names) < 2 or not all(names) or text.startswith("#"):
            return None
        return csv.read_csv(
            pa.BufferReader(text.encode()),
            read_options=csv.ReadOptions(use_threads=False),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (InputError, pa.ArrowInvalid):
        return None
