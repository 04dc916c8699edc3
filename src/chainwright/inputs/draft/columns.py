"""What each column of a table is to a model, as far as names can tell."""

import math
from contextlib import suppress
from typing import NamedTuple

from chainwright.core.errors import InputError
from chainwright.inputs.draft.quantities import Quantities
from chainwright.inputs.own.selection import NAMES_THE_OBSERVABLE
from chainwright.inputs.own.tables import distinct_texts
from chainwright.inputs.own.vocabulary import OCCASION, SUBJECT, VALUE_COLUMNS
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.cells import Cell
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import LabTable
from chainwright.inputs.readers.measurements import text_of
from chainwright.inputs.readers.times import DATE_COLUMNS, read_moment
from chainwright.inputs.readers.units import seconds_in

_NOT_MEASUREMENTS = frozenset(
    {
        *map(key, (*NAMES_THE_OBSERVABLE, "experiment", "replicate", "rep", "unit", "n")),
        *("amt", "amount", "dose", "rate", "dur", "duration", "addl", "ii", "ss", "evid", "mdv", "cmt"),
    }
)
_GELS = ("gel", "gel ID", "blot", "blot ID", "membrane")
_QUALIFIERS = frozenset(
    {"sd", "stdev", "std", "se", "sem", "cv", "lloq", "uloq", "loq", "lod", "cens", "blq"}
)


class Measured(NamedTuple):
    column: str
    output: str | None
    """The model's quantity, if a name tells."""
    largest: float
    """The size of the largest measurement."""
    sd: str | None = None
    """The column of known standard deviations."""
    where: tuple[str, str] | None = None
    """In a long table, this is the column of labels and this one's label."""

    @property
    def title(self) -> str:
        return self.where[1] if self.where else self.column


class Columns:
    def __init__(self, table: LabTable, quantities: Quantities) -> None:
        self.table, self._quantities = table, quantities
        self._free = {index for index, heading in enumerate(table.headings) if heading.name}
        self.time = self._claim(table.first_of(["time", *DATE_COLUMNS]) or self._named_like_time())
        self.gel = self._claim(table.first_of(_GELS))
        constants = quantities.model.initial.keys() - set(quantities.outputs)
        self.conditions = [name for name in sorted(constants) if self._sets(name) and self._claim(name)]
        self.measured = self._long() or self._wide()
        self.time_is_guessed = self.time is None and len(self.measured) > 1 and not self.measured[0].output
        if self.time_is_guessed:
            self.time = self.measured.pop(0).column

    @property
    def first_moment(self) -> str | None:
        """The earliest date or the first clock time, if the times are such."""
        cells = self.table.column(self.table.find(self.time)[0]) if self.time else []
        first = next((cell for cell in cells if not numbers.is_missing(cell)), None)
        if self.time is None or first is None or read_moment(first) is None:
            return None
        with suppress(InputError):
            return min(self.table.dates(self.time)).isoformat()
        return text_of(first)

    def _claim(self, name: str | None) -> str | None:
        self._free.difference_update(self.table.find(name) if name else ())
        return name

    def _named_like_time(self) -> str | None:
        for heading in self.table.headings:
            name = key(heading.name)
            is_time = name == "t" or name.startswith("time") or seconds_in(name) or seconds_in(heading.unit)
            if is_time and heading.name not in self._quantities.outputs:
                return heading.name
        return None

    def _sets(self, name: str) -> bool:
        """Whether the column will set the model's value, as `inputs.own.conditions` decides."""
        names = self._quantities.model.names
        headings = (self.table.headings[i].name for i in self._free.intersection(self.table.find(name)))
        return any(one == name or (len(name) > 2 and one not in names) for one in headings)

    def _long(self) -> list[Measured]:
        table, output_called = self.table, self._quantities.output_called
        column = table.first_of([*VALUE_COLUMNS[:-2], *(("signal", "intensity") if self.gel else ())])
        if column is None or output_called(column):
            return []
        (values, *_), labels = table.find(column), {i: distinct_texts(table, i) for i in sorted(self._free)}
        known = {i: sum(bool(output_called(one)) for one in own) for i, own in labels.items()}
        named = table.first_of(NAMES_THE_OBSERVABLE)
        index = max(known, key=known.__getitem__) if any(known.values()) else named and table.find(named)[0]
        if not isinstance(index, int):
            return []
        rows = list(zip(map(text_of, table.column(index)), table.column(values), strict=True))
        sizes = {label: _largest([cell for own, cell in rows if own == label]) for label in labels[index]}
        return [
            Measured(column, output_called(label), size, self._sd(column, True), (table.title(index), label))
            for label, size in sizes.items()
            if size is not None
        ]

    def _wide(self) -> list[Measured]:
        """The reader's own matches come first, exact ones foremost, since they bring their replicates."""
        table, quantities = self.table, self._quantities
        exact = {heading.name for heading in table.headings}
        found: dict[int, tuple[str, str | None, list[int]]] = {}
        for name in sorted(quantities.outputs, key=lambda name: name not in exact):
            with suppress(InputError):
                if self._free.issuperset(indices := table.replicates(name, quantities.model.names)):
                    self._free.difference_update(indices)
                    found[indices[0]] = name, name, indices
        for name in dict.fromkeys(table.headings[index].name for index in sorted(self._free)):
            is_label = key(name) in _NOT_MEASUREMENTS or name in SUBJECT or name in OCCASION
            if not is_label and _QUALIFIERS.isdisjoint(key(name).split()[-1:]):
                indices = [index for index in sorted(self._free) if table.headings[index].name == name]
                found[indices[0]] = name, quantities.output_called(name), indices
        return [
            Measured(column, output, size, self._sd(column, len(found) == 1))
            for _, (column, output, indices) in sorted(found.items())
            if (size := _largest([cell for index in indices for cell in table.column(index)])) is not None
        ]

    def _sd(self, column: str, alone: bool) -> str | None:
        names = [f"{column}_SD"] * (column.isascii() and column.isidentifier()) + ["sd"] * alone
        return self.table.first_of(name for name in names if name not in self._quantities.model.names)


def _largest(cells: list[Cell]) -> float | None:
    """The size of the largest number, or None. It is rough, so a doubtful decimal mark is no error here."""
    values = (min(map(abs, found.values())) for cell in cells if (found := numbers.readings(cell)))
    return max(filter(math.isfinite, values), default=None)
