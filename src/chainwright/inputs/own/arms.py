"""Dividing the rows among arms. An arm is an experiment on one subject, under one set of conditions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, number, substitute, symbols_in
from chainwright.core.problem import Observation, Period
from chainwright.inputs.config.base import alphabetical
from chainwright.inputs.own.population import Population
from chainwright.inputs.own.protocol import Protocol, protocol_of
from chainwright.inputs.own.rows import Rows
from chainwright.inputs.own.schema import OwnProblem, PeriodSpec
from chainwright.inputs.own.tables import ONLY_EXPERIMENT
from chainwright.inputs.own.timetables import Timetables

MAX_ARMS = 10_000


class Arm(NamedTuple):
    experiment: str
    labels: tuple[tuple[str, str], ...]
    conditions: tuple[tuple[str, float], ...]


@dataclass
class Arms:
    spec: OwnProblem
    population: Population
    timetables: Timetables
    initial: dict[str, Expr]
    """What is set in every experiment."""
    in_model: list[str]
    """The parameters on which a simulation depends."""

    def __post_init__(self) -> None:
        self.experiments: dict[str, tuple[Period, ...]] = {}
        self._specs = self.spec.experiments or {ONLY_EXPERIMENT: [PeriodSpec()]}
        self._protocols: dict[Arm, Protocol] = {}
        self._names: dict[Arm, str] = {}
        self.columns = list(
            dict.fromkeys([*self.population.columns_of(self.in_model), *self.timetables.columns])
        )
        """Those whose labels need simulations of their own."""

    def place(self, observed: list[tuple[Observation, Rows, float | None]]) -> Iterator[Observation]:
        """Each template, filled with its rows arm by arm. The number is the interval of a row."""
        groups = [self._group(template, rows) for template, rows, _ in observed]
        earliest: dict[Arm, float] = {}
        for (_, rows, _), arms in zip(observed, groups, strict=True):
            for arm, chosen in arms.items():
                run = self._run_of(arm)
                earliest[run] = min(earliest.get(run, np.inf), rows.times[chosen].min())
        if len(earliest) > MAX_ARMS:
            raise InputError(
                f"the data have {len(earliest):,} subjects and conditions; the limit is {MAX_ARMS:,}"
            )
        self._protocols = {run: self._protocol(run, first) for run, first in earliest.items()}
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
        if all(arm == Arm(arm.experiment, (), ()) for arm in self._protocols):
            for name in idle:
                protocol = self._protocol(Arm(name, (), ()), 0.0)
                self.experiments[name] = protocol.through(len(protocol.periods) - 1, -np.inf)
        return idle

    def _group(self, template: Observation, rows: Rows) -> dict[Arm, list[int]]:
        own = self.population.columns_of(symbols_in(template.formula, template.scale))
        columns = list(dict.fromkeys([*self.columns, *own]))
        arms: dict[Arm, list[int]] = {}
        for row, experiment in enumerate(rows.experiments):
            labels = tuple((column, rows.labels[column][row]) for column in columns)
            conditions = tuple((name, float(values[row])) for name, values in rows.conditions.items())
            arms.setdefault(Arm(experiment, labels, conditions), []).append(row)
        return arms

    def _run_of(self, arm: Arm) -> Arm:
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
        owners: dict[str, Arm] = {}
        for arm in arms:
            parts = [arm.experiment] if self.spec.experiments else []
            parts += [f"{column}={label}" for column, label in arm.labels]
            parts += [f"{name}={repr(v).removesuffix('.0')}" for name, v in arm.conditions if name in telling]
            name = self._names[arm] = ", ".join(parts) or ONLY_EXPERIMENT
            if owners.setdefault(name, arm) != arm:
                raise InputError(f"two different groups of rows would both be named '{name}'; change a label")

    def _protocol(self, run: Arm, first_reading: float) -> Protocol:
        labels, specs = dict(run.labels), self._specs[run.experiment]
        treatment = self.timetables.treatment(run.experiment, labels, self.population.like(labels))
        start = self.spec.start or 0.0
        # With doses from a table, or with nothing that moves, time 0 is no beginning.
        unanchored = self.spec.doses or not (
            self.timetables.model.rates or self.timetables.model.beyond_equations
        )
        if unanchored and self.spec.start is None and len(specs) == 1 and specs[0].duration is None:
            times = [first_reading, *(dose.time for dose in treatment.doses)]
            start = min([start, *filter(np.isfinite, times)])
        if any(dose.time < start for dose in treatment.doses):
            raise InputError(f"a dose comes before time {start:g}, when the experiment begins; set `start`")
        timetable, inputs = self.timetables.timetable(treatment, start)
        own = {name: number(value) for name, value in run.conditions} | inputs
        own |= self.population.copies(self.in_model, labels)
        return protocol_of(specs, self.initial, float(start), own, timetable)

    def _fill(
        self, template: Observation, rows: Rows, arm: Arm, name: str, interval: float | None
    ) -> Iterator[Observation]:
        """Rows of an earlier period get a copy of the experiment that ends there."""
        protocol = self._protocols[self._run_of(arm)]
        periods, times = protocol.place(rows, interval or 0.0, arm.experiment)
        readings, last = times + (interval or 0.0), len(protocol.periods) - 1
        names = [n for n in symbols_in(template.formula, template.scale) if n not in self.in_model]
        copies = self.population.copies(names, dict(arm.labels))
        scanned = {n: values for n, values in rows.conditions.items() if n == template.abscissa}
        self._extend(name, protocol, last, -np.inf)
        for index in np.unique(periods):
            chosen = np.flatnonzero(periods == index)
            chosen = chosen[np.argsort(readings[chosen], kind="stable")]
            label = name if index == last else f"{name}, period {index + 1}"
            self._extend(label, protocol, index, float(readings[chosen].max()), "" if index == last else name)
            yield replace(
                template,
                experiment=label,
                formula=substitute(template.formula, copies),
                scale=substitute(template.scale, copies),
                times=times[chosen],
                values=rows.values[chosen],
                sides=rows.sides[chosen] if template.sides is not None else None,
                columns={column: values[chosen] for column, values in (rows.columns | scanned).items()},
                windows=None if interval is None else np.column_stack([times, readings])[chosen],
            )

    def _extend(self, name: str, protocol: Protocol, index: int, reading: float, part_of: str = "") -> None:
        if name in self.experiments:
            reading = max(reading, self.experiments[name][-1].end)
        *before, last = protocol.through(index, reading)
        self.experiments[name] = (*before, replace(last, part_of=part_of))


def _scanned(rows: Rows) -> str | None:
    """The condition of a dose-response curve: the only one that varies, in rows of one time."""
    varying: list[tuple[str, Array]] = [item for item in rows.conditions.items() if np.ptp(item[1]) > 0]
    return varying[0][0] if len(varying) == 1 and len(np.unique(rows.times)) == 1 else None
