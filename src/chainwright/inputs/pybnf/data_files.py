"""A data set's .exp files, as columns."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inputs.pybnf.conf import Conf
from chainwright.inputs.readers.measurements import DataTable, read_table


@dataclass(frozen=True)
class Data:
    """Replicate files are stacked, with NaN where one lacks a column."""

    abscissa: str
    positions: Array
    columns: dict[str, Array]
    origins: list[tuple[DataTable, int]]

    def error(self, cause: str, row: int | None = None) -> InputError:
        table, index = self.origins[row or 0]
        return InputError(cause, table.path) if row is None else table.error(index, cause)

    @property
    def notes(self) -> list[str]:
        return [
            f"{table.path.name}: {note}" for table, row in self.origins if row == 0 for note in table.notes
        ]


def read_data(files: list[Path], aliases: dict[str, str]) -> Data:
    tables = [read_table(path) for path in files]
    parts = [_columns(table, aliases) for table in tables]
    abscissa = next(iter(parts[0]))
    for table, part in zip(tables, parts, strict=True):
        if next(iter(part)) != abscissa:
            raise InputError(f"its first column must be '{abscissa}', as in {files[0].name}", table.path)
    columns = {
        name: np.concatenate(
            [p.get(name, np.full(len(t), np.nan)) for t, p in zip(tables, parts, strict=True)]
        )
        for name in dict.fromkeys(name for part in parts for name in part)
    }
    return Data(abscissa, columns.pop(abscissa), columns, [(t, row) for t in tables for row in range(len(t))])


def _columns(table: DataTable, aliases: dict[str, str]) -> dict[str, Array]:
    columns: dict[str, Array] = {}
    for header in table.names:
        name = header.strip("()[]")
        name = "time" if not columns and name.lower() == "time" else aliases.get(name, name)
        if name in columns:
            raise InputError(f"two columns are named '{name}'", table.path)
        columns[name] = table.numbers(header, required=not columns)
    if len(columns) < 2:
        raise InputError(
            "needs a column of times, or of a scanned parameter, and one of measurements", table.path
        )
    return columns


def read_observables(conf: Conf) -> tuple[dict[str, str], dict[str, tuple[str, int]]]:
    """Read from the `observable:` lines the name that a column stands for, and a name's formula and line."""
    aliases: dict[str, str] = {}
    formulas = {}
    for entry in conf.all("observable:"):
        fields = entry.fields(("column", "formula"), named=True)
        if len(fields) != 2:
            raise entry.error("an observable needs either a column or a formula")
        if "column" in fields:
            aliases |= {fields["column"] + end: fields[""] + end for end in ("", "_SD")}
        else:
            formulas[fields[""]] = fields["formula"], entry.line
    return aliases, formulas
