"""Following the ridges that leave the peaks, by profiling one coordinate at a time.

A thin arm can hold several percent of a posterior and no peak of its own. Climbs then leave it, and draws
around the peaks never reach it.
"""

from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.climbers import Climbers, ascend, height
from chainwright.inference.search.peaks import Gaussians, Peaks
from chainwright.inference.space import Posterior

_DEPTH = 10.0
"""How far below the best, in height or in mass, a point still counts as on a ridge."""
_PEAK_DEPTH, _MOST_PEAKS = 30.0, 300
_ROOT_DEPTH = 4.0
_ROOT_DISTANCE = 2.0
"""A Gaussian posterior has no point this far from its peak, within `_ROOT_DEPTH`."""
_ROOTS_AT_ONCE = 2
_MOST_ROOTS = 80
_MOST_STEPS = 30
_STEP = 0.8
"""A step is so many standard deviations long, and at most this much in any coordinate."""
_DAMPING = 2.0


def trace_ridges(posterior: Posterior, peaks: Peaks, allowance: float) -> Gaussians:
    """The ranked peaks that matter and points along their ridges, in about `allowance` evaluations.

    Profiles start from the best peak, and then from the high points least like any start so far.
    """
    limit = posterior.evaluations + allowance
    high = peaks[peaks.value > peaks.value[0] - _PEAK_DEPTH]
    count = int(min(len(high), _MOST_PEAKS, 1 + allowance / (posterior.space.dimension + 1) / 3))
    points = Gaussians.at(posterior, high[np.linspace(0, len(high) - 1, count).astype(int)])
    points = points[shortfall(points, points) < _DEPTH]
    roots = fresh = points[[shortfall(points, points).argmin()]]
    while len(fresh) and posterior.evaluations < limit and len(roots) < _MOST_ROOTS:
        points += _profile(posterior, fresh, points, limit)
        candidates, fresh = points[shortfall(points, points) < _ROOT_DEPTH], points[:0]
        while (
            len(fresh) < _ROOTS_AT_ONCE and (distance := _distance(candidates, roots)).max() > _ROOT_DISTANCE
        ):
            fresh, roots = fresh + candidates[[distance.argmax()]], roots + candidates[[distance.argmax()]]
    return points


def shortfall(points: Gaussians, rivals: Gaussians) -> Array:
    """How far each point is below the best rival in logs: in height or in its Gaussian's mass, if less."""
    return np.minimum(rivals.value.max() - points.value, rivals.log_mass.max() - points.log_mass)


def _distance(points: Gaussians, others: Gaussians) -> Array:
    """The Bhattacharyya distance from each point's Gaussian to the nearest of the others'."""

    def log_volume(covariance: Array) -> Array:
        return np.linalg.slogdet(covariance).logabsdet / 2

    nearest, own = np.full(len(points), np.inf), log_volume(points.covariance)
    for centre, covariance in zip(others.point, others.covariance, strict=True):
        between, gap = (points.covariance + covariance) / 2, points.point - centre
        squares = np.vecdot(gap, np.linalg.solve(between, gap[..., None])[..., 0])
        nearest = np.minimum(nearest, squares / 8 + log_volume(between) - (own + log_volume(covariance)) / 2)
    return nearest


def _profile(posterior: Posterior, roots: Gaussians, known: Gaussians, limit: float) -> Gaussians:
    """From each root, push each coordinate both ways while the others keep to the top of the ridge."""
    space, unit = posterior.space, np.eye(posterior.space.dimension)
    heading = np.tile(np.vstack([unit, -unit]), (len(roots), 1))
    tips, trail = roots[np.repeat(np.arange(len(roots)), 2 * len(unit))], roots[:0]
    rivals = known[[known.value.argmax(), known.log_mass.argmax()]]
    for _ in range(_MOST_STEPS):
        step = np.matvec(tips.covariance, heading)
        step /= np.maximum(np.sqrt(np.abs(np.vecdot(step, heading))), np.abs(step).max(axis=1))[:, None]
        aimed = tips.point + _STEP * step
        z = np.clip(aimed, space.lower, space.upper)
        values = height(posterior, z)
        possible = np.isfinite(values) & (np.vecdot(z - aimed, heading) == 0)
        if not possible.any():
            break
        heading, climbers = heading[possible], Climbers.at(z, values)[possible]
        climbers = replace(climbers, damping=np.full(len(heading), _DAMPING), held=heading != 0)
        climbers, precisions = ascend(posterior, climbers)
        tips = Gaussians(climbers.point, climbers.value, np.linalg.inv(precisions))
        high = shortfall(tips, rivals) < _DEPTH
        tips, heading = tips[high], heading[high]
        trail += tips
        if not len(tips) or posterior.evaluations >= limit:
            break
    return trail
