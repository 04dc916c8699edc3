"""What to simulate when there are no measurements to go by: a run of the model, and what to read from it."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self, TypeVar

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import TIME, Expr, number, parse, substitute, symbol, symbols_in
from chainwright.core.problem import Observation, Period, ProblemSpec

_Problem = TypeVar("_Problem", bound=ProblemSpec)


class Output(NamedTuple):
    formula: Expr
    window: tuple[float, float] | None = None
    """With (a, b), the value at time t is the formula's increase from t + a to t + b."""
    scale: Expr = number(1)
    """The scale of its noise, for a reader who wants it."""
    columns: Mapping[str, float] = {}
    """The values of the data's columns that the formulas name."""


@dataclass(frozen=True, eq=False)
class Scenario:
    """A fitted experiment, a changed one or a new one. Its last period runs for as long as it is read."""

    problem: ProblemSpec
    periods: tuple[Period, ...]
    series: tuple[Observation, ...] = ()
    """The measurements of the experiment that it comes from."""
    columns: dict[str, Expr] = field(default_factory=dict)
    """Values for names that the observations' formulas take from the data."""

    @classmethod
    def fitted(cls, problem: ProblemSpec, experiment: str, others: Iterable[str] = ()) -> Self:
        """`others` are more names to suggest for one that is unknown."""
        if experiment not in problem.experiments and (copies := _copies_named(problem, experiment)):
            scenarios = [cls.fitted(problem, name) for name in copies]
            longest = max(scenarios, key=lambda one: one.periods[-1].end)
            return replace(longest, series=tuple(series for one in scenarios for series in one.series))
        if experiment not in problem.experiments:
            known = [*others, *whole_experiments(problem)]
            hint = suggest(experiment, known) or f" Choose from: {', '.join(known[:20])}."
            raise InputError(f"'{experiment}' is not an experiment.{hint}")
        own = (
            series
            for series in problem.observations
            if experiment in (series.experiment, whole_name(problem, series.experiment))
        )
        return cls(problem, problem.experiments[experiment], tuple(own))

    @property
    def on_clock(self) -> list[int]:
        return on_one_clock(self.periods)

    @property
    def start(self) -> float:
        return self.periods[self.on_clock[0]].start

    @property
    def change_times(self) -> list[float]:
        """When each later period begins."""
        return [self.periods[index].start for index in self.on_clock[1:]]

    def breaks(self, start: float, end: float) -> list[float]:
        """The times between these at which a value may jump: a period begins, or a dose is given."""
        doses = (time for period in self.periods if period.timetable for time in period.timetable.times)
        return sorted({time for time in (*self.change_times, *doses) if start <= time < end})

    @property
    def end(self) -> float:
        """The end of its last period, or else the time of the last measurement."""
        last = self.periods[-1]
        if last.start < last.end < math.inf:
            return last.end
        for series in (self.series, self.problem.observations):
            times = _finite(one.read_times for one in series)
            if times.max(initial=last.start) > last.start:
                return float(times.max())
        return last.start

    def measured_times(self) -> Array:
        times = np.unique(
            np.concatenate([series.times for series in self.series or self.problem.observations])
        )
        return times[times >= self.start]

    def with_values(self, values: Mapping[str, Expr], index: int | None = None) -> Self:
        """Each value is set in the period of that index, or by default in its `period_setting`."""
        periods, columns = list(self.periods), dict(self.columns)
        data = {name for series in self.problem.observations for name in series.columns}
        for name, formula in values.items():
            if name in data and name not in self._names:
                self._require_known(symbols_in(formula))
                columns[name] = formula
                continue
            self.check_change(name, formula)
            period = periods[where := self.period_setting(name) if index is None else index]
            new = substitute(formula, {name: period.changes.get(name, symbol(name))})
            periods[where] = replace(period, changes=period.changes | {name: new})
        return replace(self, periods=tuple(periods), columns=columns)

    def period_setting(self, name: str) -> int:
        """The period on the clock that sets a name, or else the very first."""
        setting = [index for index in self.on_clock if name in self.periods[index].changes] or [0]
        if len(setting) > 1:
            raise InputError(f"the experiment sets '{name}' more than once; say in which `period`")
        return setting[0]

    def check_change(self, name: str, formula: Expr) -> None:
        if name in self.problem.model.assignments:
            raise InputError(f"the model computes '{name}', so it cannot be set")
        self._require_known([name, *symbols_in(formula)])

    def output(self, text: str) -> Output:
        """A name in the model, an observation, or a formula of those and the parameters."""
        if text not in self._names and text in self.observation_names:
            return self.observed(text)  # its name need not be one that a formula can hold
        return self.output_of(parse(text))

    def output_of(self, formula: Expr) -> Output:
        others = [
            name for name in symbols_in(formula) if name not in self._names and name not in self.columns
        ]
        self._require_known(others, self.observation_names)
        observed = {name: self.observed(name) for name in others}
        if formula.name in observed:
            return observed[formula.name]
        if counted := [name for name, output in observed.items() if output.window]:
            raise InputError(f"'{counted[0]}' is an increase over an interval, so it must stand alone")
        parts = {name: output.formula for name, output in observed.items()}
        return Output(substitute(formula, self.columns | parts))

    def observed(self, name: str) -> Output:
        """What an observation measures, without its noise."""
        series = self.series_of(name)
        columns = dict(self.columns)
        for column in symbols_in(series.formula):
            is_set = any(column in period.changes for period in self.periods)
            if column in series.columns and column not in columns and not is_set:
                if np.ptp(series.columns[column]) != 0:
                    raise InputError(f"'{name}' depends on '{column}', a column of the data; `set` its value")
                columns[column] = number(series.columns[column][0])
        window = None
        if series.windows is not None:
            before, after = series.windows[-1] - series.times[-1]
            window = None if np.isnan(before) else (float(before), float(after))
        return Output(substitute(series.formula, columns), window)

    def series_of(self, name: str) -> Observation:
        return next(one for one in (*self.series, *self.problem.observations) if one.name == name)

    def measured(self, name: str) -> Output:
        """An observation with its noise. A column that only the noise names takes its median."""
        series = self.series_of(name)
        named = (column for column in symbols_in(series.scale) if column in series.columns)
        usual = {column: number(float(np.nanmedian(series.columns[column]))) for column in named}
        return self.observed(name)._replace(scale=substitute(series.scale, usual | self.columns))

    def constant(self, formula: Expr) -> Expr:
        """`formula` with the model's constants written out, so that only free parameters are left."""
        model, free = self.problem.model, self.problem.parameter_names
        self._require_known(symbols_in(formula))
        changing = {TIME.name, *(name for name, rate in model.rates.items() if not rate.equals(0))}
        changing.update(name for period in self.periods[1:] for name in period.changes)
        changing.update(
            name for period in self.periods if period.timetable for name in period.timetable.changes
        )
        changing.update(name for event in model.events for name in event.assignments)
        assignments = model.resolved_assignments
        fixed = [name for name in symbols_in(formula) if name not in free]
        for name in fixed:
            if not changing.isdisjoint(symbols_in(assignments.get(name, symbol(name)))):
                raise InputError(f"'{name}' changes with time; take its peak, area or value_at a time")
        # A free parameter takes another name, since an experiment may set its own to a multiple of it.
        renamed = {name: symbol(f"free:{name}") for name in free}
        values = starting_values(model, self.periods[0], renamed)
        own = {name: substitute(assignments.get(name, symbol(name)), values) for name in fixed}
        return substitute(substitute(formula, own), {new.name: symbol(name) for name, new in renamed.items()})

    @property
    def observation_names(self) -> list[str]:
        return list(dict.fromkeys(series.name for series in (*self.series, *self.problem.observations)))

    @property
    def _names(self) -> set[str]:
        return {TIME.name, *self.problem.model.names, *self.problem.parameter_names}

    def _require_known(self, names: Iterable[str], also: Iterable[str] = ()) -> None:
        known = self._names | set(also)
        for name in names:
            if name not in known:
                raise InputError(
                    f"'{name}' is not a parameter or in the model.{suggest(name, sorted(known))}"
                )


def with_reactions(problem: _Problem, texts: Iterable[str]) -> _Problem:
    """The problem in whose model the reactions that these formulas name stand for their rates."""
    model = problem.model
    words = {word for text in texts for word in re.findall(r"\w+", text)}.difference(model.names)
    if not (named := [word for word in sorted(words) if f'id="{word}"' in model.sbml]):
        return problem
    from chainwright.core.sbml.equations import with_reaction_rates

    return replace(problem, model=with_reaction_rates(model, named))


def on_one_clock(periods: tuple[Period, ...]) -> list[int]:
    """The periods that share the last one's clock. A run to steady state has no times.

    The clock begins after such a run, unless that is a cycle which is added to what was there.
    """
    indices = [len(periods) - 1]
    while (first := indices[0]) and not periods[first].restarts:
        before = first - 1
        while before and periods[before].cycle is not None:
            before -= 1
        if not math.isfinite(periods[before].end):
            break
        indices.insert(0, before)
    return indices


def whole_name(problem: ProblemSpec, experiment: str) -> str:
    """The name of the experiment whose earlier period this one holds the rows of, or else its own."""
    return problem.experiments[experiment][-1].part_of or experiment


def whole_experiments(problem: ProblemSpec) -> list[str]:
    """Leaves out the copies of an experiment that end at one of its earlier periods."""
    return [name for name, own in problem.experiments.items() if own[-1].part_of not in problem.experiments]


def _copies_named(problem: ProblemSpec, plain: str) -> list[str]:
    """Find `control, gel=2` and its like for `control`, if they differ only in how they were measured."""
    wanted = set(plain.split(", ")) - {"main"}
    found = [name for name in whole_experiments(problem) if wanted <= set(name.split(", "))]
    runs = [(*own[:-1], replace(own[-1], end=0)) for own in map(problem.experiments.__getitem__, found)]
    return found if all(run == runs[0] for run in runs) else []


def _finite(parts: Iterable[Array]) -> Array:
    times = np.concatenate([np.empty(0), *parts])
    return times[np.isfinite(times)]
