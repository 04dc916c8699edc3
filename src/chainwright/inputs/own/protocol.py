"""An experiment's periods on one clock, and which of them each measurement falls in."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, parse, substitute
from chainwright.core.problem import STEADY_STATE, Period, Timetable, read_at
from chainwright.engines.problem import Problem
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem, PeriodSpec
from chainwright.inputs.readers.times import on_the_clock


class Interlude(NamedTuple):
    """Changes in the middle of a period, which may follow a run to steady state that takes no time."""

    time: float
    steady: Period | None
    changes: dict[str, Expr]
    adds: bool = False
    """Whether the steady state is added to what was there before."""


@dataclass(frozen=True)
class Protocol:
    periods: tuple[Period, ...]
    open_ended: bool
    """Whether the last period runs for as long as there are measurements."""

    def place(self, rows: DataRows, interval: float, name: str) -> tuple[Array, Array]:
        """Each row's period, and its time there. Before a steady state is disturbed, all times are alike."""
        times, start = rows.times, self.periods[0].start
        found = self._period_of(rows.read_times + interval)
        if rows.after is not None:  # at the very end there is no later period to be read in
            found = np.where(found < 0, self._period_of(times + interval), found)
        settled = next((i for i, period in enumerate(self.periods[:-1]) if period.end != STEADY_STATE), None)
        settled = len(self.periods) - 1 if settled is None else settled
        if settled and not interval:
            found, times = np.where(times < start, settled - 1, found), np.where(times < start, np.inf, times)
        outside = f"this row's time is outside experiment '{name}', which runs from time {start:g}"
        rows.refuse(
            times < start,
            f"{outside}. If the model has its initial values at an earlier time, set `start`. If time 0 is "
            "that of a dose, give it under `doses`, or in a period that follows `duration: steady_state`",
        )
        rows.refuse(found < 0, f"{outside} to {self.periods[-1].end:g}")
        starts = np.array([period.start for period in self.periods])
        rows.refuse(
            read_at(times, rows.after) < starts[found],
            f"this row's interval begins before its period of experiment '{name}'",
        )
        driven = np.array([period.timetable is not None for period in self.periods])
        rows.refuse(
            np.isinf(times) & driven[found], "under doses or inputs, a measurement needs a finite time"
        )
        return found, times

    def _period_of(self, times: Array) -> Array:
        """Each time's period, or -1. A measurement at the moment of a change is taken before it."""
        found = np.full(len(times), -1)
        for index, period in reversed(list(enumerate(self.periods))):
            if index == len(self.periods) - 1 or period.end != STEADY_STATE:
                found[(period.start <= times) & (times <= period.end)] = index
        if self.open_ended:
            found[np.isinf(times) & (times > 0)] = len(self.periods) - 1
        return found

    def interrupted(self, interlude: Interlude) -> Self:
        """Cut in two the last period that is running at the interlude's time."""
        timed = [i for i, one in enumerate(self.periods) if one.timetable and one.cycle is None]
        running = [i for i in timed if self.periods[i].start <= interlude.time <= self.periods[i].end]
        if not running:
            return self
        period, steady = self.periods[index := running[-1]], interlude.steady
        parts = [replace(period, end=interlude.time), *filter(None, [steady])]
        if steady and period.start == interlude.time and not interlude.adds:
            parts = [replace(steady, changes=period.changes | steady.changes)]
        parts.append(replace(period, start=interlude.time, changes=interlude.changes))
        return replace(self, periods=(*self.periods[:index], *parts, *self.periods[index + 1 :]))

    def through(self, index: int, last_reading: float) -> tuple[Period, ...]:
        periods = self.periods[: index + 1]
        if self.open_ended and len(periods) == len(self.periods):
            return (*periods[:-1], replace(periods[-1], end=max(last_reading, periods[-1].start)))
        return periods


def protocol_of(
    specs: list[PeriodSpec],
    initial: dict[str, Expr],
    clock: float,
    own: dict[str, Expr],
    timetable: Timetable | None,
    late: dict[str, Expr],
) -> Protocol:
    """The clock runs on through the periods. A run to steady state takes no time on it, and has no doses.

    `own` are a subject's values, which replace the model's and those in `initial`. The `late` changes are
    made as the first steady state is left.
    """
    periods: list[Period] = []
    for spec in specs:
        changes = {name: parse(text) for name, text in spec.set.items()}
        if not periods:
            based = {
                name: substitute(changes[name], {name: own[name]}) for name in changes.keys() & own.keys()
            }
            changes = initial | own | changes | based
        elif spec.duration != "steady_state" and all(
            one.duration == "steady_state" for one in specs[: len(periods)]
        ):
            changes = late | {name: substitute(new, late) for name, new in changes.items()}
        start, end = clock, math.inf
        if isinstance(spec.duration, float):
            clock = end = on_the_clock(clock + spec.duration)
        timed = spec.duration != "steady_state"
        periods.append(Period(end, dict(sorted(changes.items())), start, timetable if timed else None))
    return Protocol(tuple(periods), open_ended=specs[-1].duration is None)


def with_stopped_clocks(problem: Problem, spec: OwnProblem) -> Problem:
    """A period whose duration is `steady_state` takes no time on the clock, so inputs stand still.

    Measurements at finite times within such a period show that its clock is meant to run.
    """
    endless = {name for name, periods in spec.experiments.items() if periods[-1].duration == "steady_state"}
    midway = any(_settles(period) for periods in problem.experiments.values() for period in periods[:-1])
    if not spec.model or not (endless or midway):
        return problem
    from chainwright.core.sbml import clock

    if not clock.reads_clock(problem.model):
        return problem
    timed = {
        series.experiment
        for series in problem.observations
        if np.any(
            np.isfinite(series.read_times)
            & (series.read_times > problem.experiments[series.experiment][-1].start)
        )
    }

    def stopped(label: str, periods: tuple[Period, ...]) -> tuple[Period, ...]:
        name = max(
            (name for name in spec.experiments if f"{label}, ".startswith(f"{name}, ")), key=len, default=""
        )
        steady = list(map(_settles, periods))
        steady[-1] &= label not in timed and (name in endless or bool(periods[-1].part_of))
        return tuple(
            replace(
                period, changes=period.changes | (clock.stopped_at(period.start) if still else clock.RUNNING)
            )
            for period, still in zip(periods, steady, strict=True)
        )

    experiments = {label: stopped(label, periods) for label, periods in problem.experiments.items()}
    return replace(problem, model=clock.with_stoppable_clock(problem.model), experiments=experiments)


def _settles(period: Period) -> bool:
    return period.end == STEADY_STATE and period.cycle is None
