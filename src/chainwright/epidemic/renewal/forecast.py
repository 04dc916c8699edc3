"""What a fit of the renewal model predicts, be it of a region alone or of its file's locations jointly."""

from typing import Protocol

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import TIME, evaluate
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Scenario
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.data import RegionData
from chainwright.epidemic.renewal import reporting
from chainwright.epidemic.renewal.joint import JointModel
from chainwright.epidemic.renewal.problem import EXPERIMENT, INCIDENCE

# Noise is cheaper than a fit's draws, and more of it steadies the outer quantiles.
_NOISE_DRAWS_PER_POINT = 5
_PATHS_PER_POINT = 2


class RenewalFit(Protocol):
    """A fit's predictions. Time 0 is the last fitted day."""

    first_time: float
    """The time of the first fitted day."""

    def incidence(self, times: Array) -> Array:
        """The incidence by draw and fitted time, in any unit."""

    def reports(self, first: Array, last: Array) -> Array:
        """Draws of the reports from each `first` day to its `last`. None is before the fitted days."""


class LoneFit:
    def __init__(self, problem: Problem, theta: Array, data: RegionData, rng: np.random.Generator) -> None:
        self._problem, self._theta, self._data, self._rng = problem, theta, data, rng
        self.first_time = problem.experiments[EXPERIMENT][0].start

    def incidence(self, times: Array) -> Array:
        """After the last report, growth drifts on at random."""
        scenario = Scenario.fitted(self._problem, EXPERIMENT)
        course = CurveRequest(scenario, scenario.output(INCIDENCE), times)
        return CourseReader(self._problem, [course]).read(self._theta)[0]

    def reports(self, first: Array, last: Array) -> Array:
        times, days = reporting.times_and_days(self._data.counts, first, last)
        values = dict(zip(self._problem.parameter_names, self._theta.T[:, :, None], strict=True))
        values |= {TIME.name: times, reporting.DAYS.name: days}
        covered = evaluate(reporting.effective_days(self._data.counts, reporting.DAYS), values)
        parts = self.incidence(times) * covered, values["noise"]
        expected, noise = (np.tile(part, (_NOISE_DRAWS_PER_POINT, 1)) for part in parts)
        return reporting.draw_reports(
            reporting.with_errors(expected, noise, self._rng), self._data, self._rng
        )


class JointFit:
    def __init__(self, model: JointModel, theta: Array, data: RegionData, rng: np.random.Generator) -> None:
        self._model, self._theta, self._data, self._rng = model, theta, data, rng
        self.first_time = model.first_time

    def incidence(self, times: Array) -> Array:
        """Growth is constant from the middle of one week to that of the next, and before and after those."""
        logs = self._model.draw(self._theta, 1, self._rng)[0]
        weeks = (times - self.first_time - WEEK // 2) / WEEK
        before = np.clip(weeks.astype(int), 0, max(logs.shape[1] - 3, 0))
        return np.exp(logs[:, before] + (weeks - before) * np.diff(logs)[:, before])

    def reports(self, first: Array, last: Array) -> Array:
        counts, theta = self._data.counts, np.tile(self._theta, (_PATHS_PER_POINT, 1))
        logs = self._model.draw(theta, int(last.max() - counts.last_day) // WEEK, self._rng)[1]
        weeks = (first - counts.last_day - round(self.first_time)) // WEEK
        with np.errstate(over="ignore"):
            expected = np.expm1(np.maximum(logs[:, weeks], 0))
        return reporting.draw_reports(counts.unit * expected, self._data, self._rng, reporting.LN_DISPERSION)
