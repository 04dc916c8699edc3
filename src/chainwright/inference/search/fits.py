"""Best fits, in natural units."""

from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.progress import Position, report
from chainwright.inference.base import Target
from chainwright.inference.record import Table
from chainwright.inference.search.climbers import Climbers, finish_climbs, height
from chainwright.inference.search.multistart import Search, search_budget
from chainwright.inference.space import Posterior, Space

_FINISHED_CLIMBS = 32
_LEAST_GAIN, _MOST_STEPS = 1e-5, 400
_TOKEN_PRIOR_WEIGHT = 1e-4
"""Enough of the prior to keep a parameter that the data ignore from drifting off."""
_INSIDE = 1e-4
"""A start is put this share of the prior within the bounds, since an unfolded coordinate cannot leave one."""


@dataclass(eq=False)
class Fits(Table):
    theta: Array
    log_likelihood: Array
    log_prior: Array


def search(
    target: Target,
    rng: np.random.Generator,
    effort: float = 1.0,
    starts: Array | None = None,
) -> Fits:
    """The end of every climb of a multi-start search, best first.

    The search is for the posterior's peaks. The best of them are then taken to the top of the likelihood.
    """
    posterior = Posterior(target, Space(target.prior))
    given = (
        np.empty((0, posterior.space.dimension)) if starts is None else posterior.space.from_natural(starts)
    )
    state, budget = Search.begin(posterior, given), search_budget(posterior.space.dimension, effort)
    while not state.is_finished(budget):
        state.step(posterior, rng)
        report(Position("search", share=min(1, state.spent / budget)))
    peaks, posterior.looseness = state.result(), 1.0
    z = peaks.point[np.argsort(-height(posterior, peaks.point, _prior_weight(target)), kind="stable")]
    # Many climbs end on the highest peak, so the other half of the places goes to peaks that differ.
    varied = np.flatnonzero(
        (z[:, None] == peaks.varied().point[: _FINISHED_CLIMBS // 2]).all(axis=2).any(axis=1)
    )
    rows = np.union1d(np.arange(min(len(z), _FINISHED_CLIMBS // 2)), varied)
    z[rows] = _finished(posterior, z[rows], np.zeros(z[rows].shape, bool))
    return _fits(posterior, z[np.argsort(-height(posterior, z, _prior_weight(target)), kind="stable")])


def climb(target: Target, starts: Array, held: Array | None = None) -> Fits:
    """The top of the likelihood above each start. `held`, of shape (d,) or (n, d), marks what stays.

    What stays of a parameter whose prior has parents is its standardised value.
    """
    posterior = Posterior(target, Space(target.prior))
    fixed = np.broadcast_to(False if held is None else held, starts.shape)
    z = np.where(fixed, posterior.space.from_natural(starts), _inside(posterior.space, starts))
    return _fits(posterior, _finished(posterior, z, fixed))


def _prior_weight(target: Target) -> float:
    """Parameters of a hierarchy are tied to the data only through the prior, which then counts in full."""
    return (
        1.0 if any(marginal.parents for marginal in target.prior.marginals.values()) else _TOKEN_PRIOR_WEIGHT
    )


def _inside(space: Space, theta: Array) -> Array:
    limit = np.where(space.is_logit, -np.log(_INSIDE), np.inf)
    return np.clip(space.from_natural(theta), -limit, limit)


def _finished(posterior: Posterior, z: Array, held: Array) -> Array:
    weight, z = _prior_weight(posterior.target), z.copy()
    climbers = replace(Climbers.at(z, height(posterior, z, weight)), held=held)
    possible = np.isfinite(climbers.value)
    z[possible] = finish_climbs(posterior, climbers[possible], weight, _LEAST_GAIN, _MOST_STEPS).point
    return z


def _fits(posterior: Posterior, z: Array) -> Fits:
    prior, u = posterior.space.prior, posterior.space.to_sampling(z)
    return Fits(prior.to_natural(u), posterior(z).log_likelihood, prior.log_density(u))
