"""Each subject's records in order, divided into runs. A run is simulated from the model's initial values."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import an_instant
from chainwright.inputs.own.doses import RESETTING, SAMPLE, Dose, DoseTable
from chainwright.inputs.own.occasions import Occasions, Record
from chainwright.inputs.own.population import Population
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.subjects import BySubject, Key, Subjects, keys_of, spelling, varies_within
from chainwright.inputs.own.tables import Tables, labels_in, listed, time_column
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.lab_table import LabTable


@dataclass(eq=False)
class SubjectRun:
    name: str = ""
    """What tells it from the subject's other runs."""
    start: float | None = None
    """The time of the reset that it begins with, if there is one."""
    until: float = math.inf
    """The time of the reset that ends the run, and cancels the doses still to come."""
    doses: list[tuple[Dose, float, dict[str, Any]]] = field(default_factory=list)
    """The doses in order, each with the moment at which it is given and the covariates of its record."""
    courses: dict[str, list[tuple[float, Any]]] = field(default_factory=dict)
    """Each value of the covariates and occasions, with the time from which it holds. The first is at -inf."""
    lines: Collection[int] = ()
    """The lines of the table of doses that are on its clock."""


class _Instants:
    """Keeps the order of the records of one time. A change after a sample that follows one comes later."""

    def __init__(self) -> None:
        self._time, self._count, self._sampled = math.nan, 0, False

    def change(self, time: float) -> float:
        self._count = 1 if time != self._time else self._count + 2 * self._sampled
        self._time, self._sampled = time, False
        return time + float(an_instant(time)) * (self._count - 1) if self._count > 1 else time

    def sample(self, time: float) -> int:
        self._sampled = time == self._time
        return self._count * self._sampled


class Histories:
    def __init__(self, tables: Tables, spec: OwnProblem, subjects: Subjects, table: DoseTable) -> None:
        self._tables, self._spec, self._subjects, self.table = tables, spec, subjects, table
        self.matching = subjects.matching(table.whole, table.table)
        self.columns = self.matching.columns
        whole = table.whole
        labelled = np.array(["" not in labels for labels in keys_of(whole, self.columns)])
        acts = np.isin(table.codes, RESETTING)
        acts[[*table.doses, *table.emptied, *table.reopened]] = True
        tables.take(whole.select(np.flatnonzero(acts)))
        self._acts = acts
        rows = np.flatnonzero(acts | (labelled & _has_time(whole, table.time))).tolist()
        self._groups = BySubject(tables, whole.select(rows), self.columns, rows)
        self._occasions = Occasions(spec, table, self.matching)
        self._undosed: dict[Key, str] = {}
        self.runs: dict[tuple[str, Key], list[SubjectRun]] = {}
        self.changing: list[str] = []
        """The columns of `per` whose label changes during a run."""

    @property
    def doses_by_subject(self) -> list[list[Dose]]:
        doses = self.table.doses
        return [[doses[row] for row in rows if row in doses] for rows in self._groups.items.values()]

    def carries(self, name: str, observed: Mapping[str, DataRows]) -> bool:
        """Whether the column changes with a subject's time, as against telling apart its experiments."""
        table, whole = self.table, self.table.whole
        if whole.has(name) and _varies(whole if table.shared else table.table, self.columns, name):
            own = self.matching.by_subject or not table.shared or _varies(table.table, self.columns, name)
            return own or not _varies(whole, [*self.columns, table.time], name)
        if not self.matching.by_subject or name in (self._spec.conditions or ()):
            return False
        moments: list[object] = []
        values: list[float] = []
        owners: list[tuple[Key, float]] = []
        for rows in observed.values():
            if rows.table and rows.table.has(name) and rows.table.header is not whole.header:
                labels = keys_of(rows.table, filter(rows.table.has, self.matching.occasions))
                moments += zip(
                    keys_of(rows.table, self.columns), labels, rows.experiments, rows.times, strict=True
                )
                values += rows.table.quantities(name).tolist()
        filled = [(moment, value) for moment, value in zip(moments, values, strict=True) if value == value]
        if filled and varies_within(*zip(*filled, strict=True)):
            return False
        for source in self._tables:
            if all(map(source.has, [name, *self.columns])):
                owners += zip(keys_of(source, self.columns), source.quantities(name).tolist(), strict=True)
        known = [pair for pair in owners if pair[1] == pair[1]]
        return bool(known) and varies_within(*zip(*known, strict=True))

    def place(
        self, observed: dict[str, DataRows], population: Population, per: list[str], carried: list[str]
    ) -> dict[str, DataRows]:
        """The rows with their runs. `per` are the columns by which the simulation's parameters differ."""
        self._occasions.covariates = carried
        per = [column for column in per if column not in self.columns]
        labelled = list(dict.fromkeys([*self.matching.occasions, *per]))
        samples: dict[tuple[str, Key], list[Record]] = {}
        for name, rows in observed.items():
            for index, record in enumerate(self._sample_records(name, rows, labelled, carried)):
                labels = {column: rows.labels[column][index] for column in self.columns}
                group = self._groups.key(rows.experiments[index], labels)
                if group not in self._groups.items:
                    group = self._groups.key(rows.experiments[index], population.like(labels))
                samples.setdefault((rows.experiments[index], group), []).append(record)
        self._own = self._records(self.table.whole, self.table.time, labelled, carried, observed)
        others = self._other_records(observed, carried)
        clocks = {
            (experiment, group): self._clocks(group, found, others.get(group[1:], []))
            for (experiment, group), found in samples.items()
        }
        runs = [run for found in clocks.values() for _, clock in found for run in _cut_at_resets(clock)]
        self.changing = [column for column in per if self._is_occasion(column, runs)]
        self._check_labels(observed)
        self._placed = {name: np.empty((2, len(rows.times)), dtype=object) for name, rows in observed.items()}
        for subject, found in clocks.items():
            self.runs[subject] = self._runs(found, [*carried, *self.changing])
        return {name: self._with_runs(rows, name, carried) for name, rows in observed.items()}

    def unmeasured(self, experiment: str) -> SubjectRun:
        """The run of an experiment without rows, where there are no subjects."""
        group = self._groups.key(experiment, {}) if not self.columns else ()
        if group not in self._groups.items:
            return SubjectRun()
        return self._runs(self._clocks(group, [], []), [])[0]

    def _cells(self, table: LabTable, labelled: list[str], carried: list[str]) -> list[dict[str, Any]]:
        """The occasions and the covariates that each row has."""
        cells: list[dict[str, Any]] = [{} for _ in table.rows]
        for column in filter(table.has, labelled):
            for own, label in zip(cells, labels_in(table, column), strict=True):
                own |= {} if numbers.is_missing(label) else {column: label}
        for name in filter(table.has, carried):
            for own, value in zip(cells, table.quantities(name).tolist(), strict=True):
                own |= {name: value} if math.isfinite(value) else {}
        return cells

    def _sample_records(
        self, name: str, rows: DataRows, labelled: list[str], carried: list[str]
    ) -> list[Record]:
        assert rows.table is not None
        cells, own = self._cells(rows.table, labelled, carried), rows.table.header is self.table.whole.header
        return [
            Record(time, row.line, own, cells[index], sample=(name, index))
            for index, (time, row) in enumerate(zip(rows.times.tolist(), rows.table.rows, strict=True))
        ]

    def _records(
        self,
        whole: LabTable,
        time: str,
        labelled: list[str],
        carried: list[str],
        observed: dict[str, DataRows],
    ) -> dict[int, Record]:
        """Make a record of each row of the table of doses, unless it is only a sample, which has one."""
        table, cells = self.table, self._cells(whole, labelled, carried)
        sampled = _sampled_lines(whole, observed)
        rows = [
            row
            for group in self._groups.items.values()
            for row in group
            if self._acts[row] or (cells[row] and whole.rows[row].line not in sampled)
        ]
        times = dict(zip(rows, self._tables.times(whole.select(rows), time).tolist(), strict=True))
        records = {}
        for row, when in times.items():
            emptied = table.emptied.get(row) or table.reopened.get(row)
            dose = Dose(when, emptied, row=row, empties=True) if emptied else table.doses.get(row)
            resets = table.codes[row] in RESETTING or (dose is not None and dose.steady == 1)
            records[row] = Record(when, whole.rows[row].line, True, cells[row], dose, resets)
        return records

    def _other_records(self, observed: dict[str, DataRows], carried: list[str]) -> dict[Key, list[Record]]:
        """Rows of other tables that are no samples, and have a covariate."""
        found: dict[Key, list[Record]] = {}
        times = {id(t): (t, self._spec.observations[n].time) for n, t in self._tables.measurements.items()}
        for whole, time in times.values():
            if whole is self.table.whole or not any(map(whole.has, carried)):
                continue
            sampled, timed = _sampled_lines(whole, observed), _has_time(whole, time_column(whole, time))
            rest = whole.select(i for i, row in enumerate(whole.rows) if timed[i] and row.line not in sampled)
            cells = self._cells(rest, self.matching.occasions, carried)
            parts = keys_of(rest, self.columns), self._tables.times(rest, time).tolist(), rest.rows, cells
            for labels, when, row, own in zip(*parts, strict=True):
                found.setdefault(labels, []).append(Record(when, row.line, False, own))
        return found

    def _clocks(
        self, group: Key, samples: list[Record], others: list[Record]
    ) -> list[tuple[str, list[Record]]]:
        self._groups.unclaimed.pop(group, None)
        found = (self._own[row] for row in self._groups.items.get(group, ()) if row in self._own)
        own = [replace(record, cells=dict(record.cells)) for record in found]  # experiments may share them
        if not any(record.dose for record in own):
            labels = (f"{column}={label}" for column, label in zip(self.columns, group[1:], strict=True))
            self._undosed[group] = ", ".join(labels) or group[0]
        variants = [x for label in group[1:] for x in self._subjects.variants.get(label, ())]
        return self._occasions.clocks([*own, *samples, *others], variants)

    def _is_occasion(self, column: str, runs: list[list[Record]]) -> bool:
        """Labels that follow each other are occasions. Those that are measured side by side are not."""
        if not (self.table.whole.has(column) or self.matching.by_subject):
            return False
        changes = False
        for run in runs:
            count = len({record.cells[column] for record in run if column in record.cells})
            changes |= count > 1
            by_time: dict[float, set[str]] = {}
            for record in run:
                if record.sample and column in record.cells:
                    by_time.setdefault(record.time, set()).add(record.cells[column])
            # Two occasions meet at one time at most.
            shared = sum(len(labels) > 1 for labels in by_time.values())
            if shared and shared >= min(count, len(by_time)):
                return False
        return changes

    def _check_labels(self, observed: dict[str, DataRows]) -> None:
        whole = self.table.whole
        for column in filter(whole.has, self.changing):
            known = {label for rows in observed.values() for label in rows.labels[column]}
            for row, record in self._own.items():
                if record.dose and record.cells.get(column, next(iter(known))) not in known:
                    cause = (
                        f"no measurement has the {column} '{record.cells[column]}', so it has no parameters"
                    )
                    raise whole.error(row, f"{cause}; add a row for it whose measurement is empty")

    def _runs(self, clocks: list[tuple[str, list[Record]]], names: list[str]) -> list[SubjectRun]:
        """The runs that have samples."""
        runs: list[SubjectRun] = []
        used: list[SubjectRun] = []
        self._fill_gaps([clock for _, clock in clocks], names)
        for name, clock in clocks:
            parts = _cut_at_resets(clock)
            lines = {record.line for record in clock if record.own}
            for records, following in zip(parts, [*parts[1:], None], strict=True):
                reset = next((record.time for record in records if record.resets), None)
                run = SubjectRun(name, reset, following[0].time if following else math.inf, lines=lines)
                self._follow(run, records, names)
                runs.append(run)
                used += [run] * any(record.sample for record in records)
        used = used or runs
        if len({run.name for run in used}) < len(used):
            for index, run in enumerate(used, start=1):
                run.name = f"run {index}"
        return used

    def _fill_gaps(self, clocks: list[list[Record]], names: list[str]) -> None:
        """A gap takes the value that is carried to it; failing that, the nearest on the other side."""
        everything = [record for clock in clocks for record in clock]
        for name in names:
            # A dose whose table names no occasions belongs to that of the samples after it.
            is_unlabelled = name in self.changing and not self.table.whole.has(name)
            step = 1 if self._spec.carry == "forward" and not is_unlabelled else -1
            for records in (*clocks, everything):
                for ordered in (records[::step], records[::-step]):
                    value = None
                    for record in ordered:
                        if (value := record.cells.get(name, value)) is not None:
                            record.cells[name] = value

    def _follow(self, run: SubjectRun, records: Sequence[Record], names: list[str]) -> None:
        instants, names = _Instants(), [name for name in names if name in records[0].cells]
        run.courses = {name: [(-math.inf, records[0].cells[name])] for name in names}
        for before, record in pairwise([records[0], *records]):
            for name in names:
                if record.cells[name] != before.cells[name]:
                    time = record.time if self._spec.carry == "forward" else before.time
                    run.courses[name].append((instants.change(time), record.cells[name]))
            if record.sample:
                name, index = record.sample
                self._placed[name][:, index] = run, instants.sample(record.time)
            elif record.dose:
                run.doses.append((record.dose, instants.change(record.time), record.cells))

    def _with_runs(self, rows: DataRows, name: str, carried: list[str]) -> DataRows:
        runs, after = self._placed[name]
        conditions = dict(rows.conditions)
        for column in carried:
            first = [run.courses[column][0][1] if column in run.courses else math.nan for run in runs]
            conditions[column] = np.array(first)
            rows.refuse(np.isnan(first), f"the subject needs a number in column '{column}', in any row")
        return replace(rows, runs=runs, after=after.astype(float), conditions=conditions)

    def notes(self) -> Iterator[str]:
        """Say what was read, once every row is placed."""
        self._refuse_mismatch()
        doses, name = self.table.doses.values(), self.table.whole.path.name
        for group in [group for group in self._groups.unclaimed if not self._is_dosed(group)]:
            del self._groups.unclaimed[group]
        if len(self._groups.unclaimed) == sum(map(self._is_dosed, self._groups.items)):
            self._groups.unclaimed = dict.fromkeys(self._groups.items)
        yield from self._groups.notes()
        count = sum(1 + dose.additional for dose in doses)
        words = [f"{count:,} dose{'s' * (count > 1)} into {', '.join(self.table.targets)}"]
        kinds = {
            "infused": sum(1 + dose.additional for dose in doses if dose.infused),
            "at steady state": sum(bool(dose.steady) for dose in doses),
        }
        words += [f"{number:,} {kind}" for kind, number in kinds.items() if number]
        others = {
            "reset": int(np.isin(self.table.codes, RESETTING).sum()),
            "emptying": len(self.table.emptied),
        }
        words += [f"{number:,} {kind}{'s' * (number > 1)}" for kind, number in others.items() if number]
        yield f"{name}: {'; '.join(words)}"
        if self.columns:
            yield f"{name}: a subject is named by {' and '.join(self.columns)}"
        if self._undosed:
            yield f"No dose is given to {listed(list(self._undosed.values()))}."

    def _is_dosed(self, group: Key) -> bool:
        return any(row in self.table.doses for row in self._groups.items[group])

    def _refuse_mismatch(self) -> None:
        """A dropout has doses and no samples, and a control the reverse. The two together suggest a slip."""
        assert self._spec.doses is not None
        untreated = set(map(spelling, self._spec.doses.untreated))
        undosed = [group for group in self._undosed if untreated.isdisjoint(map(spelling, group[1:]))]
        matched = self._groups.items.keys() - self._groups.unclaimed
        if not (undosed and self.columns and any(map(self._is_dosed, matched))):
            return
        whole = self.table.whole
        samples = whole.select(np.flatnonzero(self.table.codes == SAMPLE))
        tables = [samples if table is whole else table for table in self._tables.measured]
        known = {labels for table in tables for labels in keys_of(table, self.columns)}
        for group in self._groups.unclaimed:
            if self._is_dosed(group) and group[1:] not in known:
                cause = f"{' '.join(group[1:])} has doses and no measurements, and {' '.join(undosed[0][1:])}"
                labels = ", ".join(group[-1] for group in undosed[:8])
                advice = (
                    f"correct the label in '{self.columns[-1]}', or set `doses: {{untreated: [{labels}]}}`"
                )
                raise whole.error(self._groups.items[group][0], f"{cause} the reverse; {advice}")


def _varies(table: LabTable, columns: list[str], name: str) -> bool:
    values = table.quantities(name)
    keys = keys_of(table, columns)
    filled = np.flatnonzero(~np.isnan(values)).tolist()
    return varies_within((keys[row] for row in filled), values[filled].tolist())


def _has_time(table: LabTable, column: str) -> Array:
    return np.array([not numbers.is_missing(cell) for cell in table.cells(column)])


def _sampled_lines(whole: LabTable, observed: dict[str, DataRows]) -> set[int]:
    tables = (rows.table for rows in observed.values() if rows.table and rows.table.header is whole.header)
    return {row.line for table in tables for row in table.rows}


def _cut_at_resets(clock: list[Record]) -> list[list[Record]]:
    runs: list[list[Record]] = [[]]
    for record in clock:
        if record.resets and runs[-1]:
            # In another table, a sample at the time of a dose at steady state is that regimen's trough.
            earlier = runs[-1]
            troughs: list[Record] = []
            while record.dose and record.dose.steady and earlier and not earlier[-1].own:
                if earlier[-1].time < record.time:
                    break
                troughs.insert(0, earlier.pop())
            runs.append(troughs)
        runs[-1].append(record)
    return [run for run in runs if run]
