"""Which rows and columns of its table an observation has, in a wide table, a long one or NONMEM's."""

from collections.abc import Collection

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inputs.own.doses import DOSING, SAMPLE, event_codes
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.tables import (
    Tables,
    distinct_texts,
    label_of,
    labels_in,
    listed,
    optional_numbers,
    refuse,
)
from chainwright.inputs.own.vocabulary import DOSE_COLUMNS, SKIP_COLUMNS, VALUE_COLUMNS
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import LabTable

# A column of one of these names tells what each row measures, and one of the second kind may.
NAMES_THE_OBSERVABLE = (
    *("observable", "observableId", "observation", "observation ID", "variable", "analyte", "DVID", "YTYPE"),
)
_MAY_NAME_IT = (
    *("species", "name", "measure", "readout", "marker", "target", "quantity", "output", "type", "antibody"),
)


class Selection:
    """Observations that read the same columns share one pass over their table."""

    def __init__(self, tables: Tables, spec: OwnProblem) -> None:
        self.tables, self.spec = tables, spec
        self.columns = {
            name: _value_columns(table, spec, name) for name, table in tables.measurements.items()
        }
        self._sharing: dict[int, dict[tuple[str, ...], list[str]]] = {}
        for name, table in tables.measurements.items():
            self._sharing.setdefault(id(table), {}).setdefault(tuple(self.columns[name]), []).append(name)
        self._samples: dict[str, _Samples] = {}

    def is_alone(self, name: str) -> bool:
        """Whether no other column of its table is measured."""
        return len(self._sharing[id(self.tables.measurements[name])]) == 1

    def rows(self, name: str) -> LabTable:
        whole, columns = self.tables.measurements[name], self.columns[name]
        sharing = self._sharing[id(whole)][tuple(columns)]
        if sharing[0] not in self._samples:
            self._samples[sharing[0]] = _Samples(
                self._without_other_records(whole, columns), columns, sharing
            )
        samples, where = self._samples[sharing[0]], self.spec.observations[name].where
        return samples.select(name, samples.implied(name) if where is None else where)

    def _without_other_records(self, table: LabTable, columns: list[str]) -> LabTable:
        doses = self.spec.doses if table is self.tables.doses else None
        coded = table.first_of([*DOSE_COLUMNS["event"], *([doses.columns.get("event", "")] if doses else [])])
        kept = optional_numbers(table, *SKIP_COLUMNS) == 0
        if doses or coded or (table.has("AMT") and table.first_of(("MDV", "DV"))):
            codes = event_codes(table, doses)
            if self.spec.doses is None and np.isin(codes, DOSING).any():
                advice = "say where they go with `doses: {into: NAME}`"
                raise table.header_error(f"the table has doses under AMT; {advice}")
            cause = "a reset must stand in the table of doses; without one, give each run its own `subject`"
            refuse(table, (codes > 2) & (doses is None), cause)
            if coded or doses:
                kept &= (codes == SAMPLE) | (False if coded else _has_value(table, columns))
        if not kept.any():
            raise table.header_error("no row is a measurement")
        return table.select(np.flatnonzero(kept))

    def note_shared_cells(self, selected: dict[str, LabTable]) -> None:
        """Two observations of the same cells count them twice, and are most likely a long table's."""
        for names in (names for groups in self._sharing.values() for names in groups.values()):
            owners: dict[int, str] = {}
            for name in sorted(names):
                table = selected[name]
                for first in sorted({owners.setdefault(row.line, name) for row in table.rows} - {name}):
                    cause = f"'{first}' and '{name}' are fitted to the same cells of column"
                    _note_or_refuse(selected[first], f"{cause} '{self.columns[name][0]}'")


def _note_or_refuse(table: LabTable, cause: str) -> None:
    for index in table.unused:
        if 1 < len(distinct_texts(table, index)) <= len(table) / 2:
            advice = f"give each its own rows, as with `where: {{{table.title(index)}: ...}}`"
            raise table.header_error(f"{cause}; {advice}")
    table.note(cause)


def _value_columns(table: LabTable, spec: OwnProblem, name: str) -> list[str]:
    """In a long table, observations share a column such as `value`."""
    if given := spec.observations[name].columns:
        return given
    if table.has(name) or any(one.name == name for one in table.headings):
        return [name]
    # The last two are Monolix's, and mean other things in tables without doses.
    return [table.first_of(VALUE_COLUMNS if spec.doses else VALUE_COLUMNS[:-2]) or name]


def _has_value(table: LabTable, columns: list[str]) -> Array:
    """Beside a dose, an empty cell or a 0 only fills the row."""
    cells = [table.column(index) for column in columns for index in table.find(column)]
    values = [[numbers.readings(cell).get(".", 1) for cell in column] for column in cells]
    return np.asarray(np.nan_to_num(values).any(axis=0))


class _Labels:
    """The rows that have each label of a column."""

    def __init__(self, labels: list[str], column: str) -> None:
        self.rows: dict[str, list[int]] = {}
        for row, label in enumerate(labels):  # a sample with a negative CMT also empties its compartment
            self.rows.setdefault(label.removeprefix("-") if key(column) == "cmt" else label, []).append(row)
        self._spellings: dict[str, list[str]] = {}
        for label in self.rows:
            self._spellings.setdefault(key(label), []).append(label)

    def matching(self, wanted: Collection[str]) -> set[int]:
        """Labels that differ only in case are one, unless the table has the very one that is wanted."""
        found = ([x] if x in self.rows else self._spellings.get(key(x), []) for x in map(label_of, wanted))
        return {row for labels in found for label in labels for row in self.rows[label]}


class _Samples:
    """A table's measurements in some columns, which the observations in `sharing` divide among them."""

    def __init__(self, table: LabTable, columns: list[str], sharing: list[str]) -> None:
        self._table, self._columns, self._sharing = table, columns, sharing
        self._values = {index for column in columns for index in table.find(column)}
        self._labels: dict[str, _Labels] = {}
        self._candidates: dict[str, tuple[_Labels, set[str]]] | None = None

    def select(self, name: str, where: dict[str, list[str]]) -> LabTable:
        table, chosen = self._table, None
        for column, wanted in where.items():
            if column not in self._labels:
                self._labels[column] = _Labels(labels_in(table, column), column)
            labels = self._labels[column]
            if not (rows := labels.matching(wanted) if chosen is None else labels.matching(wanted) & chosen):
                cause = f"no row has {' or '.join(wanted)} in column '{column}', which holds"
                advice = f"say which rows measure '{name}' with `where: {{{column}: ...}}`"
                raise table.header_error(f"{cause} {listed(list(labels.rows))}; {advice}")
            for row in labels.rows.get("", ()):
                cells = (table.select([row]).column(index)[0] for index in self._values)
                if (chosen is None or row in chosen) and not all(map(numbers.is_missing, cells)):
                    raise table.error(row, f"the row needs a label in '{column}'")
            chosen = rows
        return table if chosen is None else table.select(sorted(chosen))

    def implied(self, name: str) -> dict[str, list[str]]:
        """The `where` that a long table implies."""
        if self._columns == self._sharing == [name]:
            return {}
        if self._candidates is None:
            self._candidates = self._find_candidates()
        certain = [c for c in self._candidates if key(c) in map(key, (*NAMES_THE_OBSERVABLE, "CMT"))]
        for column, (_, present) in self._candidates.items():
            if name in present and (column in certain or key(column) in _MAY_NAME_IT or len(present) > 1):
                return {column: [name]}
        # Its rows cannot be told from the others', which `select` reports.
        unclear = (c for c in certain if len(self._candidates[c][0].rows) > 1 or len(self._sharing) > 1)
        return next(({column: [name]} for column in unclear), {})

    def _find_candidates(self) -> dict[str, tuple[_Labels, set[str]]]:
        """Each column's distinct labels, and the observations that they name."""
        found = {}
        for index, heading in enumerate(self._table.headings):
            if heading.text and index not in self._values and key(heading.name) != "experiment":
                labels = _Labels(distinct_texts(self._table, index), heading.name)
                if labels.rows:
                    found[heading.text] = labels, {name for name in self._sharing if labels.matching([name])}
        return found
