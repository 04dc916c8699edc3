"""The tree of periods, with the rows that are read in each."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.experiments import period_tree
from chainwright.core.expressions import Expr
from chainwright.core.problem import Observation, Period, ProblemSpec


@dataclass(eq=False)
class ReadPeriod:
    period: Period
    following: list["ReadPeriod"] = field(default_factory=list)
    observations: list[tuple[Observation, slice]] = field(default_factory=list)
    """The observations that are read in this period, each with its rows of a prediction."""
    times: Array = field(default_factory=lambda: np.empty(0))
    """When they read, in order."""

    @property
    def horizon(self) -> float:
        """How far the period has to be run."""
        return self.period.last_time if self.following else self.times.max(initial=self.period.start)

    def branch(self) -> list["ReadPeriod"]:
        """This period and all that follow, with parents first. There may be too many to recurse through."""
        found = [self]
        for step in found:
            found += step.following
        return found

    def formulas(self) -> Iterator[Expr]:
        """Every formula that this period and the following ones set or read."""
        for step in self.branch():
            table = step.period.timetable
            yield from (*step.period.changes.values(), *(table.changes.values() if table else ()))
            yield from (part for series, _ in step.observations for part in (series.formula, series.scale))

    def refined(self, count: int) -> "ReadPeriod":
        """This and the following periods, each read at `count` more times."""
        copies: dict[ReadPeriod, ReadPeriod] = {}
        for step in reversed(self.branch()):
            start, finite = step.period.start, step.times[np.isfinite(step.times)]
            end = step.horizon if np.isfinite(step.horizon) else finite.max(initial=start + 1)
            times = np.union1d(step.times, np.linspace(start, end, count))
            copies[step] = replace(step, times=times, following=[copies[one] for one in step.following])
        return copies[self]

    def stretches(self) -> Iterator[tuple["ReadPeriod", dict[str, float] | None]]:
        """The period cut at the times of its timetable, each part with the row that ends it, if one does."""
        table, start, done = self.period.timetable, self.period.start, 0
        assert table is not None
        for row in table.within(start, self.horizon):
            end = table.times[row]
            count = int(np.searchsorted(self.times, end, side="right"))
            numbers = {name: column[row] for name, column in table.columns.items()}
            yield ReadPeriod(Period(end, start=start), [self], times=self.times[done:count]), numbers
            start, done = end, count
        yield (
            ReadPeriod(Period(self.period.last_time, start=start), self.following, times=self.times[done:]),
            None,
        )


def first_periods(problem: ProblemSpec) -> list[ReadPeriod]:
    tree, last = period_tree(problem)
    steps = {node: ReadPeriod(node.period) for node in tree}
    for node, step in steps.items():
        if node.parent is not None:
            steps[node.parent].following.append(step)
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        step = steps[last[series.experiment]]
        times = series.read_times if series.windows is None else series.windows.ravel()
        step.observations.append((series, rows))
        step.times = np.union1d(step.times, times[~np.isnan(times)])
    return [step for node, step in steps.items() if node.parent is None]
