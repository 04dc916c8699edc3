"""Whether failed simulations, or solver error, bound a posterior.

Draws show nothing of a region that the sampler was turned back from. So a move is proposed from each of some
draws, as in differential evolution (ter Braak, 2006), and the chance that Metropolis would accept it is
computed twice: as the sampler saw it, and at tight settings. A move that fails at both is judged by the last
point on its way that does not.
"""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.engines.accuracy.draws import as_settings, reference_options
from chainwright.engines.accuracy.trials import (
    affordable_evaluations,
    is_simulated,
    log_posterior,
    log_prior,
    retuned,
)
from chainwright.engines.problem import Problem

MAX_CUT = 0.02
"""A Gaussian that has lost a hundredth of its mass to an edge comes to about this."""
_MOST_PROBES, _FEWEST_PROBES = 1000, 100
_MOST_REPEATS = 24
"""So many moves get a dear try, at tight settings or near a failure. They stand for the rest."""
_BISECTIONS = 8
_NAMED = 3


class Edges(NamedTuple):
    probes: int = 0
    failed: int = 0
    """The number of probes that cannot be simulated at tight settings either."""
    cut_by_failures: float = 0.0
    """The share of the acceptable moves that is lost to those failures."""
    cut_by_error: float = 0.0
    """The share of the acceptable moves that only tight settings accept."""
    failure_at: dict[str, float] = {}  # noqa: RUF012
    """A point where the failures begin, by the parameters that move most towards it."""
    error_at: dict[str, float] = {}  # noqa: RUF012
    settings: dict[str, float] = {}  # noqa: RUF012
    """The tight settings, as keys of `solver`."""

    @property
    def bounded_by_failures(self) -> bool:
        return self.cut_by_failures > MAX_CUT

    @property
    def bounded_by_error(self) -> bool:
        return self.cut_by_error > MAX_CUT


def probe_edges(problem: Problem, theta: Array) -> Edges:
    """Probe around draws of shape (..., d) in natural units. The work is capped and repeatable."""
    engine, prior, rng = problem.engine(), problem.prior, np.random.default_rng(0)
    theta = theta.reshape(-1, theta.shape[-1])
    count = _MOST_PROBES
    if is_simulated(problem):
        affordable = affordable_evaluations(problem, engine, np.ascontiguousarray(theta[-1:]))
        count = min(max(affordable, _FEWEST_PROBES), count)
    starts, first, second = prior.to_sampling(theta[rng.integers(len(theta), size=(3, count))])
    # The step of a well-tuned random walk; a longer one would be rejected for the posterior's own sake.
    ends = starts + (first - second) * min(1.0, 2.38 / np.sqrt(2 * theta.shape[1]))
    before, after = log_posterior(problem, engine, starts), log_posterior(problem, engine, ends)
    usable = np.isfinite(before) & np.isfinite(log_prior(problem, ends)) & (ends != starts).any(axis=1)
    starts, ends, before, after = (part[usable] for part in (starts, ends, before, after))
    if not len(starts):
        return Edges()
    seen, failed = _acceptance(after - before), np.isinf(after)
    gained, settings = np.zeros(len(starts)), {}
    if is_simulated(problem):
        tight = reference_options(problem, engine.options)
        # The moves that fell furthest are the suspects, and the rest are too many to miss by chance.
        order, settings = np.argsort(after - before, kind="stable"), as_settings(tight)
        for chosen, weight in _strata(order, int(failed.sum())):
            with retuned(engine, tight):
                heights = log_posterior(problem, engine, np.vstack([starts[chosen], ends[chosen]])).reshape(
                    2, -1
                )
            right = np.isfinite(heights).all(axis=0)
            chosen, (start, end) = chosen[right], heights[:, right]
            gained[chosen] = weight * np.maximum(_acceptance(end - start) - seen[chosen], 0)
            failed[chosen] = False
    lost, edges = np.zeros(len(starts)), ends.copy()
    if failed.any():
        chosen, weight = _spread_over(np.flatnonzero(failed))
        edges[chosen], heights = _last_that_works(problem, starts[chosen], ends[chosen], before[chosen])
        lost[chosen] = weight * _acceptance(heights - before[chosen])
    total, spread = max(float((seen + gained + lost).sum()), 1.0), starts.std(axis=0)

    def place(cut: Array, points: Array) -> dict[str, float]:
        if not cut.any():
            return {}
        towards = np.abs(cut @ (ends - starts)) / np.where(spread > 0, spread, np.inf)
        named = [i for i in np.argsort(-towards)[:_NAMED] if towards[i] >= 0.5 * towards.max()]
        return {prior.names[i]: float(prior.to_natural(points[cut.argmax()])[i]) for i in named}

    cuts = float(lost.sum()) / total, float(gained.sum()) / total
    return Edges(len(starts), int(failed.sum()), *cuts, place(lost, edges), place(gained, ends), settings)


def _strata(order: Array, failures: int) -> list[tuple[Array, float]]:
    """Samples of the failed moves, of the tenth that fell furthest, and of the other rejected half."""
    steepest = failures + len(order) // 10
    parts = np.split(order[: max(steepest, len(order) // 2)], [failures, steepest])
    return [_spread_over(part) for part in parts if len(part)]


def _spread_over(moves: Array) -> tuple[Array, float]:
    """Choose some of the moves, and say how many each stands for."""
    count = min(len(moves), _MOST_REPEATS)
    return moves[((np.arange(count) + 0.5) * len(moves) / count).astype(int)], len(moves) / count


def _last_that_works(problem: Problem, inside: Array, outside: Array, heights: Array) -> tuple[Array, Array]:
    """Bisect each move. Where the density falls to 0 of itself, the height is low, and nothing is cut."""
    for _ in range(_BISECTIONS):
        middle = 0.5 * (inside + outside)
        found = log_posterior(problem, problem.engine(), middle)
        works = np.isfinite(found)
        inside, outside = np.where(works[:, None], middle, inside), np.where(works[:, None], outside, middle)
        heights = np.where(works, found, heights)
    return inside, heights


def _acceptance(rise: Array) -> Array:
    return np.exp(np.minimum(rise, 0))
