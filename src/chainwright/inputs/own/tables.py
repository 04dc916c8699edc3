"""A problem's tables: each is read once, and afterwards tells what of it went unused."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import suggest
from chainwright.inputs.config.base import KeyedError
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.vocabulary import AMOUNT_COLUMNS, VALUE_COLUMNS
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.headings import Heading
from chainwright.inputs.readers.lab_table import LabTable, read_lab_table
from chainwright.inputs.readers.measurements import TABLE_OPTIONS, text_of
from chainwright.inputs.readers.times import DATE_COLUMNS, DAY_COLUMNS, Clock
from chainwright.inputs.readers.units import seconds_in, split_rate

ONLY_EXPERIMENT = "main"
MAX_LABEL_LENGTH = 100

_LISTED = 8


def listed(items: Sequence[object]) -> str:
    more = f" and {len(items) - _LISTED:,} more" if len(items) > _LISTED else ""
    return ", ".join(map(str, items[:_LISTED])) + more


@lru_cache(maxsize=4096)
def label_of(text: str) -> str:
    """Programs write the label 7 as 7.0 in a column that has gaps."""
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return whole[1] if (whole := re.fullmatch(r"(-?\d+)[.,]0", text)) else text


def labels_in(table: LabTable, column: str) -> list[str]:
    """Each row's label, which is empty where its cell is."""
    labels = [label_of(text) for text in table.texts(column)]
    for row, label in enumerate(labels):
        if len(label) > MAX_LABEL_LENGTH:
            raise table.error(
                row, f"a label in '{column}' is past the limit of {MAX_LABEL_LENGTH} characters"
            )
    return labels


class Tables:
    def __init__(self, spec: OwnProblem) -> None:
        self._spec = spec
        self.clock = Clock(spec.origin, spec.time_unit)
        self._opened: dict[str, LabTable] = {}
        self._taken: dict[int, set[int]] = {}
        self._ignored: set[str] = set()
        self.measurements = {
            name: self._open(one.data, f"observations.{name}.data", [*(one.columns or [name]), one.time])
            for name, one in spec.observations.items()
            if one.simulate is None
        }
        self.inputs = {
            name: self._open(one.data, f"inputs.{name}.data", [one.column or name, one.time])
            for name, one in spec.inputs.items()
        }
        self.doses: LabTable | None = None
        if doses := spec.doses:
            self.doses = self._open(doses.data, "doses.data", [doses.amount, doses.time, *AMOUNT_COLUMNS])
        self._check_named_columns()
        self.clock.first_day = self._first_day()

    def __iter__(self) -> Iterator[LabTable]:
        return iter(self._opened.values())

    @cached_property
    def measured(self) -> list[LabTable]:
        return list({id(table): table for table in self.measurements.values()}.values())

    def holds_measurements(self, table: LabTable) -> bool:
        return any(table.header is other.header for other in self.measured)

    def _check_named_columns(self) -> None:
        spec, names = self._spec, [name for table in self for name in table.names]
        for setting, columns in (("ignore", spec.ignore), ("units", spec.units), ("subject", spec.subject)):
            for column in columns:
                found = column in self._ignored if setting == "ignore" else any(t.has(column) for t in self)
                if not found:
                    raise KeyedError(f"no table has a column '{column}'.{suggest(column, names)}", setting)

    def _first_day(self) -> float:
        """Studies number their days from 1, unless they have a day 0. A single day is the origin's."""
        columns = [t.column(t.find(name)[0]) for t in self if (name := t.first_of(DAY_COLUMNS))]
        days = {numbers.readings(cell).get(".", 1) for column in columns for cell in column}
        return days.pop() if len(days) == 1 else 0 if 0 in days else 1

    def _open(
        self, source: str | list[list[object]] | None, label: str, wanted: list[str | None]
    ) -> LabTable:
        spec = self._spec
        if source is None:
            source, label = spec.data, "data"
        assert source is not None
        name = source if isinstance(source, str) else label
        if name not in self._opened:
            table = read_lab_table(
                source,
                [*filter(None, wanted), *spec.measured_columns, "time", *DATE_COLUMNS, *VALUE_COLUMNS],
                label=f"the table `{label}`",
                words=[*spec.experiments, *spec.observations],
                **spec.model_dump(include=set(TABLE_OPTIONS)),
            )
            table.missing = spec.missing
            self._apply_settings(table)
            self._opened[name] = _without_excluded_records(table)
        return self._opened[name]

    def _apply_settings(self, table: LabTable) -> None:
        """An ignored column loses its name, so nothing can find a use for it."""
        for column in self._spec.ignore:
            for index in table.find(column):
                self._ignored.add(column)
                table.note(f"column '{table.title(index)}' is ignored")
                table.rename(index, Heading("", ""))
                table.used.add(index)
        for column, unit in self._spec.units.items():
            for index in table.find(column):
                own = table.headings[index].unit
                if not (seconds_in(own) or split_rate(own)[1]):
                    table.rename(index, table.headings[index]._replace(unit=unit))

    def have(self, column: str) -> bool:
        return any(table.has(column) for table in self.measured)

    def take(self, table: LabTable) -> LabTable:
        """Count a selection's rows as used."""
        self._taken.setdefault(id(table.header), set()).update(row.line for row in table.rows)
        return table

    def times(self, table: LabTable, column: str | None) -> Array:
        return self.clock.times(table, time_column(table, column))

    def experiments(self, table: LabTable) -> list[str] | None:
        """Each row's, if the table tells."""
        known = list(self._spec.experiments)
        if not table.has("experiment"):
            return None
        given = table.texts("experiment")
        grouped = any(
            one.per and one.per.casefold() == "experiment" for one in self._spec.parameters.values()
        )
        if not known and (grouped or len(set(given)) == 1):
            return [ONLY_EXPERIMENT] * len(table)
        by_spelling = {name.casefold(): name for name in known} | {name: name for name in known}
        named = []
        for row, text in enumerate(given):
            if (match := by_spelling.get(text) or by_spelling.get(text.casefold())) is None:
                raise table.error(
                    row, f"'{text}' is not one of the config's `experiments`.{suggest(text, known)}"
                )
            named.append(match)
        return named

    def notes(self) -> Iterator[str]:
        for table in self._opened.values():
            yield from (f"{table.path.name}: {note}" for note in (*table.notes, *self._left_out(table)))

    def _left_out(self, table: LabTable) -> Iterator[str]:
        unit = table.place(0).split()[0]
        if table.comments:
            yield f"{unit}s commented out: {listed(table.comments)}"
        taken = self._taken.get(id(table.header), ())
        if rows := [row.line for row in table.rows if row.line not in taken]:
            yield f"{unit}s not used: {listed(rows)}"
        if columns := [table.title(index) for index in table.unused]:
            yield f"columns not used: {', '.join(columns)}"


def time_column(table: LabTable, given: str | None) -> str:
    return given or table.with_unit(["time"]) or table.first_of(DATE_COLUMNS) or "time"


def _without_excluded_records(table: LabTable) -> LabTable:
    """NONMEM's tables begin with a column C, in which a C comments a record out. Monolix's flag it."""
    if table.has("ignored line"):
        flagged = optional_numbers(table, "ignored line") != 0
        table.comments += [
            row.line for row, is_flagged in zip(table.rows, flagged, strict=True) if is_flagged
        ]
        table = table.select(np.flatnonzero(~flagged))
    if table.title(0) != "C" or distinct_texts(table, 0) != ["C"] or len(set(table.column(0))) == 1:
        return table
    marks = table.cells("C")
    table.comments += [row.line for row, mark in zip(table.rows, marks, strict=True) if mark == "C"]
    return table.select(row for row, mark in enumerate(marks) if mark != "C")


def optional_numbers(table: LabTable, *names: str) -> Array:
    """The first of these columns that the table has, with 0 for a gap or if it has none."""
    name = table.first_of(names)
    if name is None:
        return np.zeros(len(table))
    values = table.numbers(name)
    refuse(table, np.isinf(values), f"column '{name}' must be finite")
    return np.nan_to_num(values)


def refuse(table: LabTable, faulty: Array, cause: str) -> None:
    if faulty.any():
        raise table.error(int(np.argmax(faulty)), cause)


def distinct_texts(table: LabTable, index: int) -> list[str]:
    cells = (cell for cell in table.column(index) if not numbers.is_missing(cell))
    return list(dict.fromkeys(map(text_of, cells)))
