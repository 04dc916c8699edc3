"""Points at which accuracy matters: near the posterior, found with a small, fixed amount of work.

The samplers' search cannot find them. It needs the tolerances that are chosen here, and an engine's
derivatives, which take longer to compile than this climb by differences takes to run.
"""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.noise import information_roots
from chainwright.core.problem import Prediction, ProblemSpec
from chainwright.engines.accuracy.trials import affordable_evaluations, log_posterior
from chainwright.engines.base import Engine

_MOST_DRAWS, _FEWEST_DRAWS = 256, 4
_CLIMBS, _MOST_STEPS = 2, 20
_MOST_ALGEBRA = 2e8
"""Steps times parameters cubed. More would bring a large problem's points nearer to its mode, in seconds."""
_DIFFERENCE = 1e-3
"""This length, like all others here, is in units of the prior's quartile range."""
_SHRINKING = 1e-5
_DAMPINGS = 10.0 ** np.arange(0, 16, 2)
_SMALL_GAIN = 0.3
_NEARBY = 5
_STIFFENINGS = 10.0 ** np.arange(5)


class RelevantPoints(NamedTuple):
    theta: Array
    at_peak: bool
    """Whether the likeliest of them is a mode, so that a poor fit is the model's fault."""


class _Summit(NamedTuple):
    u: Array
    height: float
    precision: Array | None = None
    """The precision is known only if the climb ended at a mode."""


def reach(dimension: int) -> float:
    """How far below its mode a posterior may go; it mostly lies half a unit below for each parameter."""
    return 2.0 * dimension + 20


def nominal_points(problem: ProblemSpec) -> Array:
    """The nominal point as an array of one row, or of none."""
    names = problem.parameter_names
    if problem.nominal.keys() >= set(names):
        return np.array([[problem.nominal[name] for name in names]])
    return np.empty((0, len(names)))


def relevant_points(problem: ProblemSpec, engine: Engine) -> RelevantPoints:
    """The nominal point, the ends of climbs from it or the likeliest prior draws, and draws nearby."""
    prior, rng = problem.prior, np.random.default_rng(0)
    draws = prior.draw(rng, _MOST_DRAWS)
    nominal = nominal_points(problem)
    budget = affordable_evaluations(problem, engine, nominal if len(nominal) else prior.to_natural(draws[:2]))
    climber = _Climber(problem, engine)
    with np.errstate(all="ignore"):
        starts = np.vstack([prior.to_sampling(nominal), draws[: max(budget // 4, _FEWEST_DRAWS)]])
    heights = climber.heights(starts)
    order = np.argsort(-heights, kind="stable")[:_CLIMBS]
    summits = [climber.climb(_Summit(starts[i], heights[i]), budget // _CLIMBS) for i in order]
    best = max(summits, key=lambda summit: summit.height)
    found = [summit.u for summit in summits]
    if best.precision is not None:
        found += list(climber.nearby(best, best.precision, rng))
    if not len(nominal) and budget > 4 * _MOST_DRAWS:  # the tolerances may be why these failed
        found += list(starts[np.isinf(heights)][:_CLIMBS])
    return RelevantPoints(np.vstack([nominal, prior.to_natural(np.array(found))]), best.precision is not None)


class _Climber:
    """Fisher scoring with Levenberg-Marquardt damping, in sampling coordinates."""

    def __init__(self, problem: ProblemSpec, engine: Engine) -> None:
        self._problem, self._engine, prior = problem, engine, problem.prior
        low, high = (prior.quantile(np.full(len(prior.names), share)) for share in (0.25, 0.75))
        self._unit = np.where(np.isfinite(high - low) & (high > low), high - low, 1)

    def moved(self, u: Array, offsets: Array) -> Array:
        prior, margin = self._problem.prior, 2 * _DIFFERENCE * self._unit
        return np.clip(u + offsets * self._unit, prior.lower + margin, prior.upper - margin)

    def heights(self, u: Array) -> Array:
        return log_posterior(self._problem, self._engine, u)

    def climb(self, summit: _Summit, budget: int) -> _Summit:
        size = len(summit.u)
        steps = min(_MOST_STEPS, budget // (size + 1 + len(_DAMPINGS)), int(_MOST_ALGEBRA / size**3))
        for _ in range(steps if np.isfinite(summit.height) else 0):
            gradient, fisher = self._derivatives(summit.u)
            diagonals = _DAMPINGS[:, None] + 1e-12 * fisher.diagonal()
            offsets = np.array([np.linalg.solve(fisher + np.diag(row), gradient) for row in diagonals])
            offsets /= np.maximum(1, np.abs(offsets).max(axis=1, keepdims=True))
            trials = self.moved(summit.u, offsets)
            heights = self.heights(trials)
            gain = heights.max() - summit.height
            if gain > 0:
                summit = _Summit(trials[heights.argmax()], heights.max())
            if gain < _SMALL_GAIN:
                return summit._replace(precision=fisher + np.eye(len(fisher)))
        return summit

    def nearby(self, summit: _Summit, precision: Array, rng: np.random.Generator) -> Array:
        """Draws from the Gaussian at a mode, drawn in as far as needed where the posterior curves away."""
        sizes, axes = np.linalg.eigh(precision)
        normal = rng.normal(size=(_NEARBY, 1, len(sizes)))
        offsets = normal / np.sqrt(np.maximum(sizes, _STIFFENINGS[:, None])) @ axes.T
        trials = self.moved(summit.u, offsets)
        heights = self.heights(trials.reshape(-1, len(sizes))).reshape(_NEARBY, -1)
        return trials[np.arange(_NEARBY), (heights >= summit.height - reach(len(sizes))).argmax(axis=1)]

    def _derivatives(self, u: Array) -> tuple[Array, Array]:
        problem = self._problem
        around = u + np.vstack([np.zeros(len(u)), np.diag(_DIFFERENCE * self._unit)])
        theta = np.ascontiguousarray(problem.prior.to_natural(around))
        expected, scale = self._engine.predict(theta)
        changes = []
        with np.errstate(all="ignore"):
            # Precise data bend the log-likelihood within one difference, but not the predictions.
            nearer = Prediction(*(part[0] + _SHRINKING * (part - part[0]) for part in (expected, scale)))
            terms = problem.pointwise_log_likelihood(nearer, theta[0] + _SHRINKING * (theta - theta[0]))
            heights = (terms - terms[0]).sum(axis=1) / _SHRINKING + problem.prior.log_density(around)
            for series, rows in zip(problem.observations, problem.row_slices, strict=True):
                roots = information_roots(series.family, expected[0, rows], scale[0, rows], series.df)
                for part, root in zip((expected, scale), roots, strict=True):
                    changes.append(((part[1:, rows] - part[0, rows]) * root)[:, ~np.isnan(series.values)])
            gradient, derivatives = (
                _usable(x / _DIFFERENCE) for x in (heights[1:] - heights[0], np.hstack(changes))
            )
        return gradient, derivatives @ derivatives.T


def _usable(values: Array) -> Array:
    return np.where(np.abs(values) < 1e100, values, 0)
