"""Experimental conditions, apart from the gels on which they were measured.

A parameter with `per: gel` splits the condition `control` into experiments such as `control, gel=2`. They
share a simulation and differ only in their scales, so several gels' curves and data can be put on one scale.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, evaluate, substitute, symbol, symbols_in
from chainwright.core.problem import Observation, Period, ProblemSpec
from chainwright.engines.scenarios import Scenario, on_one_clock, whole_experiments, whole_name

_PROBES = 8


class FittedConditions:
    """A "gel" stands here for any group whose parameters only the observations use."""

    def __init__(self, problem: ProblemSpec) -> None:
        self.problem = problem
        changes = [period.changes for periods in problem.experiments.values() for period in periods]
        model = problem.model
        formulas = (model.rates, model.assignments, model.initial, *changes)
        simulated = {*model.rates, *symbols_in(*(formula for one in formulas for formula in one.values()))}
        self.scales = set(problem.parameter_names) - simulated
        """The parameters that no equation or experiment uses."""
        self._changed = {name for one in changes for name in one}
        labels = {name.partition("[")[2][:-1] for name in self.scales} - {""} if model.rates else set()
        self._gels: dict[str, dict[str, str]] = {}
        groups: dict[str, list[str]] = {}
        for name in whole_experiments(problem):
            parts = {part: part.partition("=")[::2] for part in name.split(", ")}
            self._gels[name] = dict(pair for pair in parts.values() if pair[1] in labels)
            plain = ", ".join(part for part, (_, label) in parts.items() if label not in labels)
            groups.setdefault(plain, []).append(name)
        self.experiments: dict[str, list[str]] = {}
        """The experiments of each condition, by its plain name."""
        for plain, members in groups.items():
            is_one = plain and all(self._run(name) == self._run(members[0]) for name in members)
            self.experiments |= {plain: members} if is_one else {name: [name] for name in members}
        self._names = {name: plain for plain, members in self.experiments.items() for name in members}

    def name_of(self, experiment: str) -> str:
        """The condition that an experiment belongs to."""
        return self._names.get(whole_name(self.problem, experiment), experiment)

    def series(self, name: str) -> list[Observation]:
        """The measurements of a condition or of one experiment, each in the units of its own gel."""
        members = self.experiments.get(name, [name])
        return [
            one
            for one in self.problem.observations
            if one.experiment in members or whole_name(self.problem, one.experiment) in members
        ]

    def has_gels(self, name: str) -> bool:
        return self.experiments.get(name, [name]) != [name]

    def scenario(self, condition: str) -> Scenario:
        """The condition with each observation on that observation's first gel, whichever gels it was on."""
        periods = max(map(self.problem.experiments.__getitem__, self.experiments[condition]), key=_end)
        return Scenario(self.problem, periods, tuple(map(self.on_first_gel, self.series(condition))))

    def first_gel(self, observation: str) -> dict[str, str]:
        """The labels, by column, of the first of an observation's gels in alphabetical order."""
        measured = (self._gel_of(one) for one in self.problem.observations if one.name == observation)
        return min(filter(None, measured), key=lambda gel: list(gel.values()), default={})

    def heading(self, experiment: str, observation: str) -> str:
        """An experiment's name, without the label that only repeats the observation's."""
        for columns, label in self._gels.get(experiment, {}).items():
            if "+" in columns and label.endswith(f" {observation}"):
                short = f"{columns.rpartition('+')[0]}={label.removesuffix(f' {observation}')}"
                experiment = experiment.replace(f"{columns}={label}", short)
        return experiment

    def rescaling(self, source: Expr, target: Expr, point: Mapping[str, float]) -> tuple[float, float] | None:
        """The factor and the offset that turn one formula into the other at a point, if there are any."""
        if source is target:
            return 1.0, 0.0
        rng, fixed = np.random.default_rng(0), point.keys() - self._changed
        values = {
            name: np.full(_PROBES, point[name]) if name in fixed else rng.uniform(0.1, 1, _PROBES)
            for name in symbols_in(source, target)
        }
        with np.errstate(all="ignore"):
            x, y = (evaluate(formula, values) + np.zeros(_PROBES) for formula in (source, target))
        if not (np.isfinite([x, y]).all() and np.ptp(x) > 0):
            return None
        factor = float(np.ptp(y) / np.ptp(x))
        offsets = y - factor * x
        return (factor, float(offsets.mean())) if np.ptp(offsets) < 1e-6 * np.ptp(y) else None

    def _run(self, experiment: str) -> tuple[Period, ...]:
        *earlier, last = self.problem.experiments[experiment]
        return *earlier, replace(last, end=0)

    def _gel_of(self, series: Observation) -> dict[str, str]:
        return self._gels.get(whole_name(self.problem, series.experiment), {})

    def on_first_gel(self, series: Observation) -> Observation:
        """The series as it would be predicted on its observation's first gel. Its values stay as they are."""
        own, first = self._gel_of(series), self.first_gel(series.name)
        renamed = {
            name: symbol(other)
            for name in self.scales.intersection(symbols_in(series.formula, series.scale))
            for column in own.keys() & first.keys()
            if (other := name.replace(f"[{own[column]}]", f"[{first[column]}]")) != name
            and other in self.scales
        }
        return replace(
            series, formula=substitute(series.formula, renamed), scale=substitute(series.scale, renamed)
        )


def times_on(problem: ProblemSpec, periods: tuple[Period, ...], series: Observation) -> Array:
    """A series' times on the clock of `periods`. A steady state before them stands at their start."""
    first = on_one_clock(periods)[0]
    if len(problem.experiments[series.experiment]) > first:
        return series.times
    return np.where(np.isinf(series.times), periods[first].start, np.nan)


def _end(periods: tuple[Period, ...]) -> float:
    return periods[-1].end
