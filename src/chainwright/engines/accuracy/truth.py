"""Finding the true log-likelihoods at some points: both engines are tightened until they agree."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import ProblemSpec, SolverOptions
from chainwright.engines.accuracy.points import RelevantPoints, reach
from chainwright.engines.accuracy.trials import LEVELS, Trial, tightened, try_out
from chainwright.engines.base import Engine

TOLERANCE = 0.01
"""The error that the log-likelihood may have where the posterior is."""

_SHARE_OF_MISFIT = 1e-6
"""A mode that fits badly is allowed this share more: no solver keeps every digit of a huge number."""
# A point fits if it is within this much, for each measurement, of predicting every one exactly.
_MISFIT_OF_NOISE = 2.0
_LEVELS = len(LEVELS)
_COMPARED = 2


@dataclass(frozen=True)
class Truth:
    engine: Engine
    options: SolverOptions
    """The settings at which the engine gives the true values."""
    theta: Array
    trial: Trial
    allowed: float
    reference_solver: SolverOptions | None = None
    """The settings at which libRoadRunner agrees."""
    remark: str = ""
    objection: str = ""


class _Ladder:
    """One engine at ever tighter settings."""

    def __init__(self, problem: ProblemSpec, engine: Engine, scales: dict[str, float], theta: Array) -> None:
        self.options = [tightened(problem, engine.options, level, scales) for level in range(_LEVELS)]
        self.trial = cache(lambda level: try_out(problem, engine, self.options[level], theta))

    def steady_level(self, allowed: float) -> int | None:
        """The tightest level that works, if an earlier one gives the same."""
        working = [level for level in range(_LEVELS) if np.isfinite(self.trial(level).values).all()]
        for looser in working[:-1]:
            if self.trial(looser).errors(self.trial(working[-1])).max() <= allowed:
                return working[-1]
        return None


class Arbiter:
    def __init__(
        self, problem: ProblemSpec, own: Engine, points: RelevantPoints, scales: dict[str, float]
    ) -> None:
        self._problem, self._own, self._scales, self._points = problem, own, scales, points

    def truth(self, other: Engine | None) -> Truth | None:
        """Find the truth, or None if nothing is finite. Without `other`, the engine checks itself."""
        problem, own, theta = self._problem, self._own, self._points.theta
        first = _Ladder(problem, own, self._scales, theta).trial(0)
        seen = first
        others = [(own, own.options), (own, tightened(problem, own.options, 2, self._scales))]
        for engine, options in (*others, *([(other, other.options)] if other else [])):
            if np.isinf(seen.values).all():
                seen = try_out(problem, engine, options, theta)
        if np.isinf(seen.values).all():
            return None
        order = np.argsort(-seen.values, kind="stable")
        order = order[seen.values[order] >= seen.values.max() - reach(theta.shape[1])]
        self._theta, self._first = theta[order], first.at(order)
        misfit = _misfit(problem, seen.at(order[:1]), self._theta[:1])
        # An error in the predictions shows in proportion to the residuals, which are smaller at the mode.
        self._allowed = TOLERANCE * math.sqrt(1 + misfit)
        if self._points.at_peak:
            self._allowed = min(self._allowed, TOLERANCE + _SHARE_OF_MISFIT * misfit)
        self._ours = _Ladder(problem, own, self._scales, self._theta)
        return self._alone() if other is None else self._between(other)

    def _trial(self, level: int) -> Trial:
        return self._ours.trial(level) if level else self._first

    def _found(
        self, level: int, reference_solver: SolverOptions | None = None, remark: str = "", objection: str = ""
    ) -> Truth:
        options, trial = self._ours.options[level], self._trial(level)
        return Truth(
            self._own, options, self._theta, trial, self._allowed, reference_solver, remark, objection
        )

    def _agree(self, one: Trial, other: Trial) -> bool:
        one = one.at(slice(len(other.values)))
        return bool(np.isfinite(one.values[0]) and one.errors(other).max() <= self._allowed / 3)

    def _alone(self) -> Truth:
        usual = try_out(self._problem, self._own, self._own.options, self._theta)
        for level in range(_LEVELS):
            earlier = map(self._trial, range(level)) if level else [usual]
            if any(self._agree(self._trial(level), trial) for trial in earlier):
                return self._found(level, remark="checked against itself")
        return self._found(0, objection=self._unsteady())

    def _between(self, other: Engine) -> Truth:
        compared = self._theta[:_COMPARED]
        if self._agree(self._first, try_out(self._problem, other, other.options, compared)):
            return self._found(0, other.options, "libRoadRunner agrees")
        theirs = _Ladder(self._problem, other, self._scales, compared)
        for level in range(_LEVELS):
            if self._agree(self._trial(level), theirs.trial(level)):
                return self._found(
                    level, reference_solver=theirs.options[level], remark="libRoadRunner agrees"
                )
        ours_at, theirs_at = (ladder.steady_level(self._allowed / 3) for ladder in (self._ours, theirs))
        if ours_at is not None and theirs_at is None:
            return self._found(ours_at, remark="checked against itself, as libRoadRunner does not converge")
        if ours_at is None and theirs_at is not None:
            remark = "checked against itself, as the compiled engine does not converge"
            options, trial = theirs.options[theirs_at], theirs.trial(theirs_at)
            return Truth(other, options, compared, trial, self._allowed, remark=remark)
        if ours_at is None or theirs_at is None:
            return self._found(0, objection=self._unsteady())
        ours, found = self._trial(ours_at).at(slice(_COMPARED)), theirs.trial(theirs_at)
        if self._agree(ours, found):
            return self._found(
                ours_at, reference_solver=theirs.options[theirs_at], remark="libRoadRunner agrees"
            )
        objection = (
            f"the engines disagree, however tight their tolerances. {self._gap(ours, found)}, compiled "
            "and on libRoadRunner. If you know which is right, name it as the `engine` under `solver`"
        )
        return self._found(ours_at, objection=objection)

    def _unsteady(self) -> str:
        last = max((i for i in range(1, _LEVELS) if np.isfinite(self._trial(i).values[0])), default=1)
        looser, tighter = (options.rtol for options in self._ours.options[last - 1 : last + 1])
        gap = self._gap(self._trial(last - 1), self._trial(last))
        return (
            f"the simulation does not converge as the tolerances are tightened. {gap}, at rtol {looser:g} "
            f"and {tighter:g}. The model may be chaotic, or switch back and forth without end; if it only "
            "needs more steps, raise `max_steps` under the problem's `solver`"
        )

    def _gap(self, one: Trial, other: Trial) -> str:
        problem, point = self._problem, int(one.errors(other).argmax())
        values = f"{one.values[point]:.4f} and {other.values[point]:.4f}"
        text = f"At {spelt(problem, self._theta[point])} the log-likelihood is {values}"
        with np.errstate(invalid="ignore"):
            gaps = np.abs(one.rows[point] - other.rows[point])
        if not np.isfinite(gaps).all():
            return text
        row = int(gaps.argmax())
        series, rows = next(
            x for x in zip(problem.observations, problem.row_slices, strict=True) if row < x[1].stop
        )
        first, second = (trial.prediction.expected[point, row] for trial in (one, other))
        place = f"'{series.name}' at time {series.times[row - rows.start]:g} of '{series.experiment}'"
        if problem.model.events:
            place += " (if an event is due at that very time, rounding decides which is first; part them)"
        return f"{text}, and {place} is {first:.8g} and {second:.8g}"


def spelt(problem: ProblemSpec, point: Array) -> str:
    return ", ".join(f"{name}={x:.6g}" for name, x in zip(problem.parameter_names, point, strict=True))


def _misfit(problem: ProblemSpec, trial: Trial, theta: Array) -> float:
    """How far the one point is from fitting, in log-likelihood."""
    measured = np.concatenate([series.values for series in problem.observations])
    with np.errstate(all="ignore"):
        perfect = problem.pointwise_log_likelihood(
            trial.prediction._replace(expected=measured[None]), theta
        ).sum()
    noise = _MISFIT_OF_NOISE * np.count_nonzero(~np.isnan(measured))
    return float(np.fmax(perfect - noise - trial.values[0], 0))
