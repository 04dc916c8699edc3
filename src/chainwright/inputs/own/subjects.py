"""Whom the rows of a table are about."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Generic, NamedTuple, TypeVar

from chainwright.inputs.own import vocabulary
from chainwright.inputs.own.schema import JOINER, OwnProblem
from chainwright.inputs.own.tables import Tables, distinct_texts, label_of, labels_in, listed
from chainwright.inputs.own.vocabulary import OCCASION, REMARK, SUBJECT, SUBJECT_COLUMNS, VISIT
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import LabTable
from chainwright.inputs.readers.measurements import text_of

Item = TypeVar("Item")
Key = tuple[str, ...]

_NEVER_IDENTIFY = ("experiment", "unit", "units", "date", "mdv", "dv")


class Matching(NamedTuple):
    """The columns by which a table of doses or inputs is matched with the measurements."""

    columns: list[str]
    occasions: list[str]
    """Others that change within a subject, and may divide its records."""
    by_subject: bool
    """Whether `columns` are known to name individuals, and not only groups."""


def keys_of(table: LabTable, columns: Iterable[str]) -> list[Key]:
    labels = [labels_in(table, column) for column in columns]
    return list(zip(*labels, strict=True)) if labels else [()] * len(table)


def varies_within(keys: Iterable[object], values: Iterable[object]) -> bool:
    seen: dict[object, object] = {}
    return any(seen.setdefault(group, value) != value for group, value in zip(keys, values, strict=True))


def spelling(label: str) -> str:
    """What M1, m01 and `M 1` have in common."""
    text = re.sub(r"(?<!\d) | (?!\d)", "", key(label))
    return re.sub(r"(?<![\d.])0+(?=\d)", "", text)


def _join_columns(table: LabTable, name: str, columns: list[str]) -> None:
    if columns and all(map(table.has, columns)):
        table.add_column(
            name, ["" if "" in labels else " ".join(labels) for labels in keys_of(table, columns)]
        )


class Subjects:
    """Finds the columns that name subjects, and gives every subject one label in all tables."""

    def __init__(self, tables: Tables, spec: OwnProblem) -> None:
        self._tables, self._spec = tables, spec
        self._per = {key(one.per): one.per for one in spec.parameters.values() if one.per}
        self._measured = set(map(key, spec.measured_columns))
        self._named = {id(table.header): self._recognised(table) for table in tables}
        for table in tables:
            if not tables.holds_measurements(table):
                self._adopt_name(table)
        self.variants: dict[str, list[str]] = {}
        """The spellings that were joined in each label."""
        for column in {key(c): c for columns in self._named.values() for c in columns}.values():
            self._respell(column)
        self._note_shared_labels()
        if "subject" in self._per and not tables.have("subject"):
            for table in tables.measured:
                _join_columns(table, "subject", self.of(table))
        for name in (name for name in self._per.values() if JOINER in name and not tables.have(name)):
            for table in tables.measured:
                _join_columns(table, name, name.split(JOINER))

    def _note_shared_labels(self) -> None:
        for table in self._tables.measured if self._spec.subject else ():
            columns = [c for c in self.of(table) if c not in OCCASION and c not in VISIT]
            for column in (c for c in columns if key(c) in self._per and c in SUBJECT):
                if varies_within(labels_in(table, column), keys_of(table, columns)):
                    cause = f"several subjects have one '{column}', and share its parameters"
                    table.note(f"{cause}; `per: subject` gives each its own")

    def of(self, table: LabTable) -> list[str]:
        return self._named[id(table.header)]

    def _recognised(self, table: LabTable) -> list[str]:
        if declared := [column for column in self._spec.subject if table.has(column)]:
            table.used.update(index for column in declared for index in table.find(column))
            return [self._per.get(key(column), column) for column in declared]
        found = [column for column in SUBJECT_COLUMNS if table.has(column)]
        if not found:
            others = [name for name in table.names if name in SUBJECT and key(name) not in self._measured]
            full = [name for name in others if not any(map(numbers.is_missing, self._cells(table, name)))]
            found = sorted(full, key=lambda name: -len(set(self._cells(table, name))))[:1]
        return [self._per.get(key(column), column) for column in found]

    def _cells(self, table: LabTable, column: str) -> list[str]:
        """Looking at them is no use of the column."""
        return [label_of(text_of(cell)) for cell in table.column(table.find(column)[0])]

    def _adopt_name(self, table: LabTable) -> None:
        """`Subject ID` in the doses is `ID` in the measurements."""
        own, theirs = (
            self.of(table),
            next(((t, self.of(t)) for t in self._tables.measured if self.of(t)), None),
        )
        if len(own) != 1 or self._tables.have(own[0]):
            return
        cells = self._cells(table, own[0])
        is_one_of_theirs = theirs is not None and cells[0] in self._cells(theirs[0], theirs[1][0])
        if len(set(cells)) == 1 and not is_one_of_theirs and key(own[0]) not in map(key, SUBJECT_COLUMNS):
            self._named[id(table.header)] = []
        elif theirs is not None and len(theirs[1]) == 1 and not table.has(theirs[1][0]):
            table.add_column(theirs[1][0], table.cells(own[0]))
            table.note(f"'{own[0]}' is taken for the measurements' '{theirs[1][0]}'")
            self._named[id(table.header)] = theirs[1]

    def _respell(self, column: str) -> None:
        first: dict[str, str] = {}
        having = [(table, table.find(column)[0]) for table in self._tables if table.has(column)]
        distinct = [label_of(text) for table, index in having for text in distinct_texts(table, index)]
        new = {label: first.setdefault(spelling(label), label) for label in distinct}
        if not (new := {label: joined for label, joined in new.items() if label != joined}):
            return
        if self._spec.subject and all(self._has_both(table, column, new) for table, _ in having):
            return
        for label, joined in new.items():
            self.variants.setdefault(joined, [joined]).append(label)
        for table, index in having:
            cells = self._cells(table, column)
            for row, label in zip(table.rows, cells, strict=True):
                if label in new:
                    row.cells[index] = new[label]
            if found := [f"{label} as {new[label]}" for label in dict.fromkeys(cells) if label in new]:
                table.note(f"in '{column}', labels are read alike: {listed(found)}")

    def _has_both(self, table: LabTable, column: str, new: dict[str, str]) -> bool:
        """Under a declared `subject`, spellings stay apart if every table has both and both start alike."""
        cells = self._cells(table, column)
        time = table.with_unit(["time"])
        starts = dict(
            zip(reversed(cells), reversed(self._cells(table, time) if time else cells), strict=True)
        )
        return all(starts.get(label, 0) == starts.get(joined, 1) for label, joined in new.items())

    def matching(self, table: LabTable, rows: LabTable) -> Matching:
        """`rows` are those of the whole `table` that hold doses or inputs, once their columns are read."""
        named = self.of(table)
        grouped = [column for column in self._per.values() if table.has(column)]
        if self._tables.holds_measurements(table):
            named = named if self._spec.subject else named[:1]
            columns = named or [c for c in grouped if c not in OCCASION and c not in VISIT]
            others = [*grouped, *(name for name in table.names if name in OCCASION)]
            return Matching(columns, _without(others, columns), bool(named))
        unused = [rows.headings[index].name for index in rows.unused]
        shared = [c for c in unused if c and self._tables.have(c) and key(c) not in _NEVER_IDENTIFY]
        shared = [c for c in shared if c not in REMARK]
        candidates = _without([*shared, *named, *grouped], [])
        if named:
            others = _without(candidates, named)
            occasions = [c for c in others if c not in vocabulary.STUDY and self._changes(c, named)]
            spare = others if self._spec.subject else [c for c in others if self._has_gaps(c)]
        else:
            occasions = [c for c in candidates if c in OCCASION or c in VISIT or vocabulary.is_time(c)]
            spare = []
        occasions = [column for column in occasions if not self._always_restarts(rows, column, named)]
        spare = [c for c in spare if not self._always_restarts(rows, c, named)]
        return Matching(_without(candidates, [*occasions, *spare]), occasions, bool(named))

    def _changes(self, column: str, named: list[str]) -> bool:
        having = [table for table in self._tables if all(map(table.has, [column, *named]))]
        pairs = (pair for t in having for pair in zip(keys_of(t, named), self._cells(t, column), strict=True))
        filled = [(subject, cell) for subject, cell in pairs if not numbers.is_missing(cell)]
        return varies_within((subject for subject, _ in filled), (cell for _, cell in filled))

    def _always_restarts(self, rows: LabTable, column: str, named: list[str]) -> bool:
        """Whether all of a subject's labels begin at one time, so that each names a course of its own."""
        time = rows.with_unit(["time"])
        if time is None or vocabulary.is_time(column) or self._has_gaps(column):
            return False
        groups = zip(keys_of(rows, named), self._cells(rows, column), strict=True)
        starts = dict(reversed(list(zip(groups, self._cells(rows, time), strict=True))))
        subjects = [subject for subject, _ in starts]
        return len(set(subjects)) < len(subjects) and not varies_within(subjects, starts.values())

    def _has_gaps(self, column: str) -> bool:
        having = (table for table in self._tables if table.has(column))
        return any(any(map(numbers.is_missing, self._cells(table, column))) for table in having)


def _without(columns: Iterable[str], others: Iterable[str]) -> list[str]:
    """Each of the rest once, in its first place and its last spelling."""
    dropped = set(map(key, others))
    return [column for name, column in {key(c): c for c in columns}.items() if name not in dropped]


class BySubject(Generic[Item]):
    """Items by experiment and subject. A table that names neither is for all."""

    def __init__(self, tables: Tables, table: LabTable, columns: list[str], items: Iterable[Item]) -> None:
        """`items` has one for each row."""
        self.table, self.columns = table, columns
        experiments = tables.experiments(table)
        self._by_experiment = experiments is not None
        self.items: dict[Key, list[Item]] = {}
        for row, (labels, item) in enumerate(zip(keys_of(table, columns), items, strict=True)):
            if "" in labels:
                raise table.error(row, f"the row needs a label in '{columns[labels.index('')]}'")
            self.items.setdefault((experiments[row] if experiments else "", *labels), []).append(item)
        self.unclaimed = dict.fromkeys(self.items)

    def key(self, experiment: str, labels: Mapping[str, str]) -> Key:
        return (experiment if self._by_experiment else "", *(labels[column] for column in self.columns))

    def claim(self, experiment: str, labels: Mapping[str, str]) -> list[Item]:
        group = self.key(experiment, labels)
        self.unclaimed.pop(group, None)
        return self.items.get(group, [])

    def notes(self) -> Iterator[str]:
        """Name the groups that are left over, once every subject has claimed its own."""
        names = [" ".join(filter(None, group)) for group in self.unclaimed]
        if len(names) == len(self.items):
            columns = " and ".join(self.columns) or "experiment"
            raise self.table.header_error(f"no {columns} here is one of the measurements': {listed(names)}")
        if names:
            yield f"{self.table.path.name}: no measurements belong to {listed(names)}"
