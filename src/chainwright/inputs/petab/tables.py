"""PEtab's tables, as cells that know their line."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr
from chainwright.inputs.imported_formulas import parse_petab_formula
from chainwright.inputs.petab.index import OPTIONAL_TABLES
from chainwright.inputs.readers.text import read_text

# By version, and kind of table.
REQUIRED = {
    1: {
        "parameter": ("parameterId", "parameterScale", "lowerBound", "upperBound", "estimate"),
        "condition": ("conditionId",),
        "observable": ("observableId", "observableFormula", "noiseFormula"),
        "measurement": ("observableId", "simulationConditionId", "time", "measurement"),
    },
    2: {
        "parameter": ("parameterId", "lowerBound", "upperBound", "estimate"),
        "condition": ("conditionId", "targetId", "targetValue"),
        "experiment": ("experimentId", "time", "conditionId"),
        "mapping": ("petabEntityId",),
        "observable": ("observableId", "observableFormula", "noiseFormula"),
        "measurement": ("observableId", "experimentId", "time", "measurement"),
    },
}
_IN_BOTH = ("nominalValue", "noiseDistribution", "observableParameters", "noiseParameters")
_ONLY_IN = {
    1: (
        "objectivePriorType",
        "objectivePriorParameters",
        "observableTransformation",
        "preequilibrationConditionId",
    ),
    2: (
        "priorDistribution",
        "priorParameters",
        "observablePlaceholders",
        "noisePlaceholders",
        "modelId",
        "modelEntityId",
    ),
}
_MISSING = ("", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "null", "NULL", "#N/A")


@dataclass(frozen=True)
class PetabRow:
    """One row. An empty cell is left out."""

    cells: dict[str, str]
    path: Path
    line: int

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {self.line}")

    def text(self, column: str, default: str | None = None) -> str:
        if (text := self.cells.get(column, default)) is None:
            raise self.error(f"'{column}' needs a value")
        return text

    def number(self, column: str, text: str | None = None) -> float:
        text = self.text(column) if text is None else text
        if (value := as_number(text)) is None:
            raise self.error(f"{text[:40]!r} in '{column}' is not a number")
        return value

    def finite(self, column: str) -> float:
        if math.isinf(value := self.number(column)):
            raise self.error(f"'{column}' must be finite")
        return value

    def identifier(self, column: str, text: str | None = None) -> str:
        text = self.text(column) if text is None else text
        if not re.fullmatch(r"[A-Za-z_]\w*", text, re.ASCII):
            raise self.error(f"'{text}' is not a valid id; use letters, digits and underscores")
        return text

    def formula(self, column: str) -> Expr:
        with in_file(self.path, self.line):
            return parse_petab_formula(self.text(column))

    def choice(self, column: str, choices: Any, default: str | None = None) -> str:
        if (text := self.text(column, default)) not in choices:
            raise self.error(
                f"'{column}' must be one of {', '.join(choices)}, not '{text}'.{suggest(text, choices)}"
            )
        return text

    def parts(self, column: str) -> list[str]:
        return [part.strip() for part in self.cells[column].split(";")] if column in self.cells else []


def as_number(text: str) -> float | None:
    try:
        return None if "_" in text or math.isnan(float(text)) else float(text)
    except ValueError:
        return None


def read_records(kind: str, paths: list[Path], version: int = 1) -> list[PetabRow]:
    records = [record for path in paths for record in parse_records(read_text(path), path, kind, version)]
    if not records and (version == 1 or kind not in OPTIONAL_TABLES):
        raise InputError(f"the {kind} table has no rows", paths[0])
    return records


def parse_records(text: str, path: Path, kind: str, version: int = 1) -> list[PetabRow]:
    reader = csv.reader(io.StringIO(text), delimiter="\t")
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"not a valid table: {error}", path, f"line {reader.line_num}") from None
    line, header = rows[0] if rows else (1, [])
    if rows or version == 1:
        _check_header(header, kind, version, PetabRow({}, path, line))
    records = []
    for line, row in rows[1:]:
        cells = {name: cell for name, cell in zip(header, row, strict=False) if cell not in _MISSING}
        records.append(PetabRow(cells, path, line))
        if any(row[len(header) :]) or "" in cells:
            raise records[-1].error("a cell has no column name above it")
        for name in _ONLY_IN[1] if version == 2 else ():
            if cells.get(name, "lin") != "lin":  # it would pass unread, as any other column may
                raise records[-1].error(f"'{name}' is a column of PEtab v1, and has no meaning in v2")
    return records


def _check_header(header: list[str], kind: str, version: int, place: PetabRow) -> None:
    for name in REQUIRED[version][kind]:
        if name not in header:
            hint = suggest(name, header) if len(header) > 1 else " Cells must be separated by tabs."
            raise place.error(
                f"the {kind} table needs the column '{name}'.{hint.replace('Did you mean', 'Is it')}"
            )
    known = {name.lower(): name for name in (*_IN_BOTH, *_ONLY_IN[version])} if kind != "condition" else {}
    for name in filter(None, header):
        if header.count(name) > 1:
            raise place.error(f"two columns are named '{name}'")
        if known.get(name.lower(), name) != name:  # PEtab allows any other column, so it would pass unread
            raise place.error(f"the column '{name}' must be spelt '{known[name.lower()]}'")


def by_id(records: list[PetabRow], column: str) -> dict[str, PetabRow]:
    found: dict[str, PetabRow] = {}
    for record in records:
        name = record.identifier(column)
        if found.setdefault(name, record) is not record:
            raise record.error(
                f"'{name}' is declared on line {found[name].line} of {found[name].path.name} too"
            )
    return found
