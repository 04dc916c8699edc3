"""Dividing the rows among arms. An arm is an experiment on one subject, under one set of conditions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, number, substitute, symbols_in
from chainwright.core.problem import Observation, Period, read_at
from chainwright.inputs.config.base import KeyedError, alphabetical
from chainwright.inputs.own.histories import Histories, SubjectRun
from chainwright.inputs.own.inputs import Inputs
from chainwright.inputs.own.population import Population
from chainwright.inputs.own.protocol import Interlude, Protocol, protocol_of
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem, PeriodSpec
from chainwright.inputs.own.tables import ONLY_EXPERIMENT
from chainwright.inputs.own.timetables import Timetables

MAX_ARMS = 10_000


class Arm(NamedTuple):
    experiment: str
    labels: tuple[tuple[str, str], ...]
    conditions: tuple[tuple[str, float], ...]
    run: SubjectRun | None = None


@dataclass
class Arms:
    spec: OwnProblem
    population: Population
    timetables: Timetables
    inputs: Inputs
    histories: Histories | None
    late: dict[str, list[str]]
    """Each experiment's conditions that take effect only after its steady state."""
    initial: dict[str, Expr]
    """What is set in every experiment."""
    in_model: list[str]
    """The parameters on which a simulation depends."""

    def __post_init__(self) -> None:
        self.experiments: dict[str, tuple[Period, ...]] = {}
        self._specs = self.spec.experiments or {ONLY_EXPERIMENT: [PeriodSpec()]}
        self._protocols: dict[Arm, Protocol] = {}
        self._names: dict[Arm, str] = {}
        self._changing = self.histories.changing if self.histories else []
        per = [column for column in self.population.columns_of(self.in_model) if column not in self._changing]
        dosed = self.histories.columns if self.histories else []
        self.columns = list(dict.fromkeys([*per, *self.inputs.columns, *dosed]))
        """The columns whose labels need simulations of their own."""

    def place(self, observed: list[tuple[Observation, DataRows, float | None]]) -> Iterator[Observation]:
        """Each template, filled with its rows arm by arm. The number is the interval of a row."""
        groups = [self._group(template, rows) for template, rows, _ in observed]
        earliest: dict[Arm, float] = {}
        for (_, rows, _), arms in zip(observed, groups, strict=True):
            for arm, chosen in arms.items():
                shared = self._simulation_of(arm)
                earliest[shared] = min(earliest.get(shared, np.inf), rows.times[chosen].min())
        if len(earliest) > MAX_ARMS:
            raise InputError(
                f"the data have {len(earliest):,} subjects and conditions; the limit is {MAX_ARMS:,}"
            )
        self._protocols = {arm: self._protocol(arm, first) for arm, first in earliest.items()}
        self._name([arm for arms in groups for arm in arms])
        for (template, rows, interval), arms in zip(observed, groups, strict=True):
            template = replace(template, abscissa=_scanned(rows) or template.abscissa)
            named = {self._names[arm]: arm for arm in arms}
            for name in alphabetical(named):
                own = rows.select(np.array(arms[named[name]]))
                yield from self._fill(template, own, named[name], name, interval)

    def unmeasured(self) -> list[str]:
        """Experiments with no rows. Unless they need a subject's values, they are kept for predictions."""
        measured = {arm.experiment for arm in self._protocols}
        idle = [name for name in alphabetical(self._specs) if name not in measured]
        if not any(arm.labels or arm.conditions for arm in self._protocols):
            for name in idle:
                run = self.histories.unmeasured(name) if self.histories else None
                protocol = self._protocol(Arm(name, (), (), run), 0.0)
                self.experiments[name] = protocol.through(len(protocol.periods) - 1, -np.inf)
        return idle

    def _group(self, template: Observation, rows: DataRows) -> dict[Arm, list[int]]:
        names = [name for name in symbols_in(*template.formulas) if name not in self.in_model]
        own = self.population.columns_of(names)
        columns = list(dict.fromkeys([*self.columns, *own]))
        arms: dict[Arm, list[int]] = {}
        for row, experiment in enumerate(rows.experiments):
            labels = tuple((column, rows.labels[column][row]) for column in columns)
            conditions = tuple((name, float(values[row])) for name, values in rows.conditions.items())
            run = None if rows.runs is None else rows.runs[row]
            arms.setdefault(Arm(experiment, labels, conditions, run), []).append(row)
        return arms

    def _simulation_of(self, arm: Arm) -> Arm:
        """Labels that only the measurement depends on, such as a plate's, share a simulation."""
        return arm._replace(labels=arm.labels[: len(self.columns)])

    def _name(self, arms: list[Arm]) -> None:
        """A condition is named only where the labels do not settle it, as they do a body weight."""
        values: dict[tuple[Arm, str], set[float | None]] = {}
        names = {name for arm in arms for name, _ in arm.conditions}
        for arm in arms:
            for name in names:
                values.setdefault((arm._replace(conditions=()), name), set()).add(
                    dict(arm.conditions).get(name)
                )
        telling = {name for (_, name), found in values.items() if len(found) > 1}
        runs: dict[Arm, set[SubjectRun | None]] = {}
        for arm in arms:
            runs.setdefault(arm._replace(conditions=(), run=None), set()).add(arm.run)
        owners: dict[str, Arm] = {}
        for arm in arms:
            parts = [arm.experiment] if self.spec.experiments else []
            parts += [f"{column}={label}" for column, label in arm.labels]
            if arm.run and len(runs[arm._replace(conditions=(), run=None)]) > 1:
                parts.append(arm.run.name)
            parts += [f"{name}={repr(v).removesuffix('.0')}" for name, v in arm.conditions if name in telling]
            name = self._names[arm] = ", ".join(parts) or ONLY_EXPERIMENT
            if owners.setdefault(name, arm) != arm:
                raise InputError(f"two different groups of rows would both be named '{name}'; change a label")

    def _protocol(self, arm: Arm, first_reading: float) -> Protocol:
        labels, specs, run = dict(arm.labels), self._specs[arm.experiment], arm.run or SubjectRun()
        start, model = self._start(run, specs, first_reading), self.timetables.model
        courses = self.inputs.courses(arm.experiment, labels, self.population.like(labels), arm.run)
        timetable, inputs, steady_states = self.timetables.treatment(
            run, courses, dict(arm.conditions), start
        )
        own = {name: number(value) for name, value in arm.conditions if name in model.initial} | inputs
        late = {name: own.pop(name) for name in self.late.get(arm.experiment, ()) if name in own}
        occasions = {column: run.courses[column] for column in self._changing}
        labels |= {column: course[0][1] for column, course in occasions.items()}
        own |= self.population.copies(self.in_model, labels)
        followers = self.timetables.followers
        protocol = protocol_of(
            specs, self.initial, start, own, timetable, late and followers.changes(late, True)
        )
        interludes = [
            Interlude(time, None, followers.changes(self._copies_in(column, label)))
            for column, course in occasions.items()
            for time, label in course[1:]
        ]
        for interlude in sorted(
            [*interludes, *steady_states], key=lambda one: (one.time, one.steady is not None)
        ):
            protocol = protocol.interrupted(interlude)
        return protocol

    def _copies_in(self, column: str, label: str) -> dict[str, Expr]:
        names = [name for name in self.in_model if self.population.columns_of([name]) == [column]]
        return self.population.copies(names, {column: label})

    def _start(self, run: SubjectRun, specs: list[PeriodSpec], first_reading: float) -> float:
        start, model = self.spec.start or 0.0, self.timetables.model
        is_open = len(specs) == 1 and specs[0].duration is None
        if run.start is not None:
            if run.start != start and any(isinstance(spec.duration, float) for spec in specs):
                cause = f"a reset, or SS 1, at time {run.start:g} would begin the timed periods again"
                raise KeyedError(f"{cause}; give their changes under `inputs` instead", "experiments")
            return run.start
        # With doses from a table, or with nothing that moves, time 0 is no beginning.
        unanchored = self.spec.doses or not (model.rates or model.beyond_equations)
        times = [dose.time for dose, _, _ in run.doses]
        if unanchored and self.spec.start is None and is_open:
            start = min([start, *filter(np.isfinite, [first_reading, *times])])
        if self.histories and min(times, default=start) < start:
            cause = f"the dose comes before time {start:g}, when the experiment begins; set `start`"
            raise self.histories.table.whole.error(run.doses[0][0].row, cause)
        return float(start)

    def _fill(
        self, template: Observation, rows: DataRows, arm: Arm, name: str, interval: float | None
    ) -> Iterator[Observation]:
        """Rows of an earlier period get a copy of the experiment that ends there."""
        protocol = self._protocols[self._simulation_of(arm)]
        periods, times = protocol.place(rows, interval or 0.0, arm.experiment)
        moments = read_at(times, rows.after)
        readings, last = moments + (interval or 0.0), len(protocol.periods) - 1
        names = [n for n in symbols_in(template.formula, template.scale) if n not in self.in_model]
        copies = self.population.copies(names, dict(arm.labels))
        further: dict[str, Any] = {
            key: substitute(formula, self.population.copies(symbols_in(formula), dict(arm.labels)))
            for key, formula in template.noise_formulas.items()
        }
        scanned = {n: values for n, values in rows.conditions.items() if n == template.abscissa}
        self._extend(name, protocol, last, -np.inf)
        for index in np.unique(periods):
            chosen = np.flatnonzero(periods == index)
            chosen = chosen[np.argsort(readings[chosen], kind="stable")]
            label = name if index == last else f"{name}, period {index + 1}"
            self._extend(label, protocol, index, float(readings[chosen].max()), "" if index == last else name)
            values = rows.values[chosen]
            after, far = (None if part is None else part[chosen] for part in (rows.after, rows.far_limits))
            yield replace(
                template,
                **further,
                experiment=label,
                formula=substitute(template.formula, copies),
                scale=substitute(template.scale, copies),
                times=times[chosen],
                values=values,
                sides=rows.sides[chosen] if template.sides is not None else None,
                columns={column: cells[chosen] for column, cells in (rows.columns | scanned).items()},
                windows=None if interval is None else np.column_stack([moments, readings])[chosen],
                after=after if after is not None and after.any() else None,
                far_limits=far
                if far is not None and (rows.sides[chosen] * (far - values) > 0).any()
                else None,
            )

    def _extend(self, name: str, protocol: Protocol, index: int, reading: float, part_of: str = "") -> None:
        if name in self.experiments:
            reading = max(reading, self.experiments[name][-1].end)
        *before, last = protocol.through(index, reading)
        self.experiments[name] = (*before, replace(last, part_of=part_of))


def _scanned(rows: DataRows) -> str | None:
    """The condition of a dose-response curve: the only one that varies, in rows of one time."""
    varying: list[tuple[str, Array]] = [item for item in rows.conditions.items() if np.ptp(item[1]) > 0]
    return varying[0][0] if len(varying) == 1 and len(np.unique(rows.times)) == 1 else None
