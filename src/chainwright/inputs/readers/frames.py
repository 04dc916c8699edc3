"""A pandas DataFrame, or a dict of columns, as the rows of plain cells that a config can hold."""

import math
from collections.abc import Mapping
from datetime import date, time, timedelta
from numbers import Integral, Real
from typing import Any

from chainwright.inputs.readers.cells import MAX_CELLS, MAX_ROWS


def is_frame(given: Any) -> bool:
    """Planning a workflow must not pay for importing pandas."""
    return hasattr(given, "columns") and hasattr(given, "itertuples")


def rows_of_columns(columns: Mapping[Any, Any]) -> list[list[str | float]]:
    """The rows of a dict that has a list, an array or a Series under each heading."""
    for name, column in columns.items():
        if isinstance(column, str | Mapping) or not hasattr(column, "__len__"):
            raise ValueError(f"the column '{name}' must be a list of cells")
    if len(lengths := {len(column) for column in columns.values()}) != 1:
        found = ", ".join(f"'{name}' has {len(column):,}" for name, column in columns.items())
        raise ValueError(f"a table needs columns of one length, and {found or 'this has none'}")
    if (length := lengths.pop()) > MAX_ROWS or length * len(columns) > MAX_CELLS:
        raise ValueError(f"the table is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    return [[plain_cell(value) for value in row] for row in (columns, *zip(*columns.values(), strict=True))]


def rows_of(frame: Any) -> list[list[str | float]]:
    """A row for each level of the headings, then the data. An index counts as a column if it has a name."""
    if len(frame) > MAX_ROWS or frame.size > MAX_CELLS:
        raise ValueError(f"the DataFrame is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named)
    headings = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    filled = frame.astype(object).where(frame.notna(), None)
    return [[plain_cell(value) for value in row] for row in (*headings, *filled.itertuples(False, None))]


def plain_cell(value: Any) -> str | float:
    if value is None:
        return ""
    if isinstance(value, Real) and not isinstance(value, bool):
        # A long whole number is a label, whose last digits a float would lose.
        exact = abs(int(value)) < 2**53 if isinstance(value, Integral) else math.isfinite(value)
        return float(value) if exact else str(value)
    if isinstance(value, timedelta) and value >= timedelta(0):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return value.isoformat() if isinstance(value, date | time) else str(value)
