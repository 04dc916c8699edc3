"""Parameters of the model that follow a table."""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inputs.config.base import alphabetical
from chainwright.inputs.own.histories import SubjectRun
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.subjects import BySubject, Subjects, keys_of
from chainwright.inputs.own.tables import Tables, refuse


class InputCourse(NamedTuple):
    times: Array
    values: Array
    linear: bool
    """If the course is not linear, a value holds from its time on."""

    def at(self, time: float) -> float:
        return float(self._values_at(np.array([time]))[0])

    def columns(self, name: str, times: Array) -> dict[str, Array]:
        """The columns that a timetable needs at these times."""
        columns = {f"value[{name}]": self._values_at(times)}
        if self.linear:
            slopes = np.array([0, *(np.diff(self.values) / np.diff(self.times)), 0.0])
            columns[f"slope[{name}]"] = slopes[np.searchsorted(self.times, times, side="right")]
        return columns

    def _values_at(self, times: Array) -> Array:
        if self.linear:
            return np.asarray(np.interp(times, self.times, self.values))
        return np.asarray(self.values[np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)])


class _Reading(NamedTuple):
    time: float
    value: float
    row: int


class Inputs:
    def __init__(self, tables: Tables, spec: OwnProblem, subjects: Subjects) -> None:
        self._tables, self._spec, self._subjects = tables, spec, subjects
        read = {name: self._read(name) for name in alphabetical(spec.inputs)}
        self._groups = {name: self._grouped(name, *parts) for name, parts in read.items()}
        self.columns = list(dict.fromkeys(c for groups in self._groups.values() for c in groups.columns))
        """The columns by which the measurements are matched with their inputs."""

    def _read(self, name: str) -> tuple[Array, list[_Reading]]:
        column, whole = self._spec.inputs[name].column or name, self._tables.inputs[name]
        values = whole.quantities(column)
        rows = np.flatnonzero(~np.isnan(values))
        if not len(rows):
            raise whole.header_error(f"column '{column}' is empty")
        table = self._tables.take(whole.select(rows))
        times = self._tables.times(table, self._spec.inputs[name].time)
        refuse(table, ~np.isfinite(times + values[rows]), "an input needs a finite time and value")
        return rows, list(map(_Reading, times.tolist(), values[rows].tolist(), range(len(rows))))

    def _grouped(self, name: str, rows: Array, readings: list[_Reading]) -> BySubject[_Reading]:
        whole = self._tables.inputs[name]
        table = whole.select(rows)
        columns, occasions, _ = self._subjects.matching(whole, table)
        if whole is not self._tables.doses:  # there, the doses' records have told the clocks apart
            by_subject: dict[object, list[float]] = {}
            for subject, reading in zip(keys_of(table, columns), readings, strict=True):
                by_subject.setdefault(subject, []).append(reading.time)
            if any(later <= time for times in by_subject.values() for time, later in pairwise(times)):
                columns = [*columns, *occasions]
            else:
                table.used.update(index for column in occasions for index in table.find(column))
        return BySubject(self._tables, table, columns, readings)

    def courses(
        self, experiment: str, labels: Mapping[str, str], like: Mapping[str, str], run: SubjectRun | None
    ) -> dict[str, InputCourse]:
        """A subject that the tables do not name is treated `like` another."""
        courses = {}
        for name, groups in self._groups.items():
            readings = groups.claim(experiment, labels) or groups.claim(experiment, like)
            if run and run.lines and self._tables.inputs[name] is self._tables.doses:
                readings = [
                    one for one in readings if groups.table.rows[one.row].line in run.lines
                ] or readings
            if not readings:
                who = ", ".join(f"{column}={labels[column]}" for column in self.columns) or experiment
                raise groups.table.header_error(f"there is no value of '{name}' for {who}")
            courses[name] = self._course(groups, readings, name)
        return courses

    def _course(self, groups: BySubject[_Reading], readings: list[_Reading], name: str) -> InputCourse:
        linear = self._spec.inputs[name].interpolation == "linear"
        values: dict[float, float] = {}
        # Among event records, the order of the rows of one time counts.
        ordered = not linear and groups.table.header is getattr(self._tables.doses, "header", None)
        for time, value, row in readings[:: -1 if ordered and self._spec.carry == "forward" else 1]:
            if values.setdefault(time, value) != value and not ordered:
                raise groups.table.error(row, f"'{name}' is already {values[time]:g} at time {time:g}")
        times = sorted(values)
        found = np.array([values[time] for time in times])
        if not linear and self._spec.carry == "backward":
            times = [-np.inf, *times[:-1]]
        return InputCourse(np.array(times), found, linear)

    def notes(self) -> Iterator[str]:
        for groups in self._groups.values():
            yield from groups.notes()
