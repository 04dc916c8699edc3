"""Experiments as a tree of periods, so that a beginning which several share is integrated once."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr
from chainwright.core.problem import Observation, Period, ProblemSpec


@dataclass
class Step:
    period: Period
    following: list["Step"] = field(default_factory=list)
    observations: list[tuple[Observation, slice]] = field(default_factory=list)
    """Those read in this period, each with its rows of a prediction."""
    times: Array = field(default_factory=lambda: np.empty(0))
    """When they read, in order."""

    @property
    def horizon(self) -> float:
        """How far the period has to be run."""
        return self.period.last_time if self.following else self.times.max(initial=self.period.start)

    def formulas(self) -> list[Expr]:
        """All that this period and the following ones set or read."""
        table = self.period.timetable
        own = [*self.period.changes.values(), *(table.changes.values() if table else ())]
        own += [part for series, _ in self.observations for part in (series.formula, series.scale)]
        return own + [formula for step in self.following for formula in step.formulas()]

    def refined(self, count: int) -> "Step":
        """This and the following periods, each read at `count` more times."""
        start, finite = self.period.start, self.times[np.isfinite(self.times)]
        end = self.horizon if np.isfinite(self.horizon) else finite.max(initial=start + 1)
        times = np.union1d(self.times, np.linspace(start, end, count))
        return replace(self, times=times, following=[step.refined(count) for step in self.following])

    def stretches(self) -> Iterator[tuple["Step", dict[str, float] | None]]:
        """The period cut at the times of its timetable, each part with the row that ends it, if one does."""
        table, start, done = self.period.timetable, self.period.start, 0
        assert table is not None
        for row in table.within(start, self.horizon):
            end = table.times[row]
            count = int(np.searchsorted(self.times, end, side="right"))
            numbers = {name: column[row] for name, column in table.columns.items()}
            yield Step(Period(end, start=start), [self], times=self.times[done:count]), numbers
            start, done = end, count
        yield Step(Period(self.period.last_time, start=start), self.following, times=self.times[done:]), None


def first_steps(problem: ProblemSpec) -> list[Step]:
    roots: list[Step] = []
    known: dict[object, Step] = {}
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        siblings = roots
        for period in problem.experiments[series.experiment]:
            changes = frozenset(period.changes.items())
            key = id(siblings), period.start, period.end, changes, period.timetable, period.cycle
            if key not in known:
                known[key] = Step(period)
                siblings.append(known[key])
            step = known[key]
            siblings = step.following
        times = series.read_times if series.windows is None else series.windows.ravel()
        step.observations.append((series, rows))
        step.times = np.union1d(step.times, times[~np.isnan(times)])
    return roots
