"""Which points of a posterior are joined by high ground, and which are parted by a valley."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from chainwright.core.arrays import Array
from chainwright.inference.space import Posterior

_STOPS = np.array([0.5, 0.25, 0.75, 0.1, 0.9])
_NEIGHBOURS = 6
_TRIES = 12


@dataclass(frozen=True, eq=False)
class Landmarks:
    posterior: Posterior
    point: Array
    log_density: Array
    log_likelihood: Array

    @classmethod
    def at(cls, posterior: Posterior, point: Array) -> "Landmarks":
        values = posterior(point)
        return cls(posterior, point, values.log_density, values.log_likelihood)

    @property
    def valley_depth(self) -> float:
        """Ordinary draws lie about d / 2 below their peak, so a valley has to be deeper than that."""
        return 3 + self.point.shape[1] / 2

    def distances(self, z: Array) -> Array:
        """The distance from each point to each landmark, in units of the landmarks' own spread."""
        spread = self.point.std(axis=0) + 1e-12
        return cdist(z / spread, self.point / spread)

    def lowest_between(self, first: Array, second: Array) -> Array:
        """The lowest log density met between each pair of points, the ends left out."""
        path = first + _STOPS[:, None, None] * (second - first)
        density = self.posterior(path.reshape(-1, first.shape[1])).log_density
        return density.reshape(len(_STOPS), -1).min(axis=0)

    def reach(self, z: Array) -> tuple[Array, Array]:
        """For each point, the nearest landmark with no valley between, and whether there is one close above.

        Where there is none, the landmark is the one behind the shallowest valley.
        """
        own = self.posterior(z).log_density
        chosen, dips, left = np.zeros(len(z), int), np.full(len(z), np.inf), np.flatnonzero(np.isfinite(own))
        for candidates in np.argsort(self.distances(z), axis=1).T[:_TRIES]:
            if not len(left):
                break
            ends = np.minimum(own[left], self.log_density[candidates[left]])
            dip = ends - self.lowest_between(z[left], self.point[candidates[left]])
            better = dip <= dips[left]
            chosen[left[better]], dips[left[better]] = candidates[left[better]], dip[better]
            left = left[dip > 1]
        far_below = own < self.log_density[chosen] - 3 * self.valley_depth
        return chosen, (dips < self.valley_depth) & ~far_below


def heads_of(landmarks: Landmarks, peaks: int) -> Array:
    """For each landmark, the highest peak of its mode. The first `peaks` landmarks are peaks, highest first.

    As the level of density falls, islands merge, unless each has a peak a valley's depth above it.
    """
    first, second = _routes(landmarks, peaks)
    height, point = landmarks.log_density, landmarks.point
    ends = np.minimum(height[first], height[second])
    levels = np.minimum(ends, landmarks.lowest_between(point[first], point[second]))
    heads = np.arange(len(point))
    for route in np.argsort(-levels, kind="stable"):
        higher, lower = sorted((heads[first[route]], heads[second[route]]))
        if lower >= peaks or height[lower] - levels[route] < landmarks.valley_depth:
            heads[heads == lower] = higher
    return heads


def _routes(landmarks: Landmarks, peaks: int) -> tuple[Array, Array]:
    """Routes join each landmark to its neighbours and nearest peaks, and each peak to higher ground."""
    distances = landmarks.distances(landmarks.point)
    np.fill_diagonal(distances, np.inf)
    higher = np.where(landmarks.log_density > landmarks.log_density[:peaks, None], distances[:peaks], np.inf)
    pairs = []
    for table, count in ((distances, _NEIGHBOURS), (distances[:, :peaks], 2), (higher, _NEIGHBOURS)):
        nearest = np.argsort(table, axis=1)[:, :count]
        pairs.append(np.column_stack([np.repeat(np.arange(len(table)), nearest.shape[1]), nearest.ravel()]))
    first, second = np.unique(np.sort(np.concatenate(pairs), axis=1), axis=0).T
    return first, second
