"""A hierarchy's peaks with every member at its prior's centre, as in a naive pooled fit.

Only the shared parameters move, so the search costs the same number of simulations however many members there
are. A mode in which a whole population swaps two rates is a peak of this fit too.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.climbers import Climbers, finish_climbs, height
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Posterior, Space, Values

_DIFFERENCE = 1e-4
_LEAST_GAIN, _MOST_STEPS = 0.05, 40
_PUSH, _HELD_STEPS = 4.0, 8
"""In z, which is 2.5 standard deviations of a normal prior. Modes beyond that seldom have weight."""
_NARROWING = 3.0
"""This shift in z takes a half-normal spread from its prior's mode to about a tenth of that."""


def can_pool(space: Space) -> bool:
    """Whether most parameters are members of a hierarchy."""
    return 2 * len(_searched(space)) <= space.dimension


def with_narrow_spreads(posterior: Posterior, z: Array) -> Array:
    """Pooled peaks with the members held close to the centre, as a start for chains.

    A pooled fit leaves each spread at its prior's mode. Under a wide one, members wander into modes of their
    own, and are stranded there when it narrows.
    """
    space, z = posterior.space, z.copy()
    for point in z:
        trials = np.tile(point, (len(space.groups.shared), 1))
        trials[np.arange(len(trials)), space.groups.shared] -= _NARROWING
        located, before = space.locate(np.clip(trials, space.lower, space.upper)), space.locate(point[None])
        narrows = (located.width < 0.9 * before.width).any(axis=1) & np.isfinite(located.log_prior)
        is_spread = narrows & np.isclose(located.location, before.location).all(axis=1)
        point[space.groups.shared[is_spread]] -= _NARROWING
    return np.clip(z, space.lower, space.upper)


def _searched(space: Space) -> Array:
    """The shared parameters that have no parents."""
    roots = [plate.members for plate in space.prior.plates if not plate.parents.size]
    return np.intersect1d(np.concatenate(roots), space.groups.shared)


class _Box(NamedTuple):
    dimension: int
    lower: Array
    upper: Array
    is_flat: Array
    is_logit: Array


class _Pooled:
    """The posterior along the shared coordinates."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior, whole = posterior, posterior.space
        self.shared = shared = _searched(whole)
        self.space = _Box(len(shared), *(getattr(whole, name)[shared] for name in _Box._fields[1:]))

    def whole(self, z: Array) -> Array:
        points = np.zeros((len(z), self._posterior.space.dimension))
        points[:, self.shared] = z
        return points

    def __call__(self, z: Array) -> Values:
        return self._posterior(self.whole(z))

    def information(self, z: Array) -> tuple[Array, Array, Array]:
        """The curvature is from differences of gradients, with its eigenvalues made positive."""
        gradients, of_prior = self._gradients(z)
        steps, hessian = (
            np.where(z + _DIFFERENCE < self.space.upper, _DIFFERENCE, -_DIFFERENCE),
            np.zeros((*z.shape, z.shape[1])),
        )
        for j in np.flatnonzero(gradients.any(axis=0)):  # a spread changes nothing here
            shifted = z.copy()
            shifted[:, j] += steps[:, j]
            hessian[:, j] = (self._gradients(shifted)[0] - gradients) / steps[:, [j]]
        sizes, axes = np.linalg.eigh((hessian + hessian.mT) / 2)
        return gradients, of_prior, (axes * np.abs(sizes)[:, None]) @ axes.mT

    def climb(self, starts: Array, held: Array | None = None) -> Peaks:
        climbers = Climbers.at(starts, height(self, starts))
        climbers = (climbers if held is None else replace(climbers, held=held))[np.isfinite(climbers.value)]
        if len(self.shared):
            climbers = finish_climbs(
                self, climbers, 1.0, _LEAST_GAIN, _MOST_STEPS if held is None else _HELD_STEPS
            )
        return Peaks(self.whole(climbers.point), climbers.value, np.ones(len(climbers), bool))

    def _gradients(self, z: Array) -> tuple[Array, Array]:
        space, points = self._posterior.space, self.whole(z)
        of_prior = space.gradient(space.locate(points))[:, self.shared]
        of_likelihood = self._posterior.gradient(points)[1][:, self.shared] - of_prior
        return np.where(np.abs(of_likelihood) > 1e-9, of_likelihood, 0), of_prior


def pooled_peaks(posterior: Posterior, count: int, given: Array, rng: np.random.Generator) -> Peaks:
    """The ends of climbs from `count` draws of the prior, and from the `given` points."""
    pooled = _Pooled(posterior)
    return pooled.climb(np.concatenate([posterior.space.draw(rng, count), given])[:, pooled.shared])


def pushed_peaks(posterior: Posterior, peak: Array) -> Peaks:
    """The ends of climbs that begin with one parameter held far from a peak, each way, while the rest follow.

    Few draws of the prior lead to a mode in which two rates are swapped, but a push of either rate does.
    """
    pooled = _Pooled(posterior)
    held = np.tile(np.eye(len(pooled.shared), dtype=bool), (2, 1))
    starts = peak[pooled.shared] + _PUSH * held * np.repeat([[-1], [1]], len(pooled.shared), axis=0)
    starts = np.clip(starts, pooled.space.lower, pooled.space.upper)
    matters = pooled(starts).log_likelihood != pooled(peak[None, pooled.shared]).log_likelihood
    followed = pooled.climb(starts[matters], held[matters])
    return pooled.climb(followed.point[:, pooled.shared])
