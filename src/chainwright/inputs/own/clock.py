"""A period whose duration is `steady_state` takes no time on the clock, so the model's inputs stand still."""

from dataclasses import replace

import numpy as np

from chainwright.core.problem import STEADY_STATE, Period
from chainwright.engines.problem import Problem
from chainwright.inputs.own.schema import OwnProblem


def with_stopped_clocks(problem: Problem, spec: OwnProblem) -> Problem:
    """Measurements at finite times within such a period show that its clock is meant to run."""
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
