"""Where the search's climbs begin: at prior draws, and at jumps off the peaks so far (basin hopping)."""

from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.climbers import Climbers, height
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Posterior

_DRAWS_PER_START = 16
_JUMPS_PER_START = 3
_PEAKS_BEFORE_JUMPING = 4
"""Until so many differ, all starts are plain prior draws, which is the way to find a small basin."""
_PRIOR_SHARE = 0.35
"""Fresh starts find basins far from the known ones; jumps find the better neighbours of those."""
_UNSCREENED_SHARE = 0.4
_PUSH_SHARE, _PATIENT_SHARE = 0.5, 0.2
_WIDEST_DRAW = 2.5


def new_climbers(posterior: Posterior, peaks: Peaks, rng: np.random.Generator, count: int) -> Climbers:
    """At most `count` climbers, each at the best of a few candidates. `peaks` are ranked."""
    space = posterior.space
    parents = peaks.varied().point if len(peaks) else np.empty((0, space.dimension))
    is_rugged = len(parents) >= _PEAKS_BEFORE_JUMPING
    from_prior = (rng.random(count) < _PRIOR_SHARE) | (not is_rugged)
    # The best of several draws starts higher, but nearly always on the slopes of a wide mode.
    sizes = np.where(is_rugged & (rng.random(count) > _UNSCREENED_SHARE), _DRAWS_PER_START, 1)
    sizes = np.where(from_prior, sizes, _JUMPS_PER_START)
    # A uniform prior seldom gives a value decades closer to its bound, such as a slow rate.
    widths = np.repeat(np.maximum(1, rng.uniform(-0.5, _WIDEST_DRAW, (count, 1))), sizes, axis=0)
    draws = np.split(
        space.draw(rng, sizes.sum()) * np.where(space.is_logit, widths, 1), np.cumsum(sizes)[:-1]
    )
    candidates = [
        z if fresh else np.clip(_jump(parents, z, rng), space.lower, space.upper)
        for z, fresh in zip(draws, from_prior, strict=True)
    ]
    # A push moves one coordinate and holds it while the others follow. Left free, it would only fall back.
    held = np.zeros((count, space.dimension), bool)
    for row in np.flatnonzero(~from_prior & (rng.random(count) < _PUSH_SHARE)):
        held[row, rng.integers(space.dimension)] = True
        candidates[row] = np.where(held[row], draws[row][:1], _parent(parents, rng))
    # A long, gently rising valley loses the race to a steep one, so the varied peaks are taken up again.
    is_patient = ~from_prior & ~held.any(axis=1) & (rng.random(count) < _PATIENT_SHARE)
    for row in np.flatnonzero(is_patient):
        candidates[row] = parents[rng.integers(len(parents), size=1)]
    ends = np.cumsum([len(group) for group in candidates])[:-1]
    values = np.split(height(posterior, np.concatenate(candidates)), ends)
    points = np.array([c[v.argmax()] for c, v in zip(candidates, values, strict=True)])
    heights = np.array([v.max() for v in values])
    return replace(Climbers.at(points, heights), held=held, from_prior=from_prior, is_patient=is_patient)[
        np.isfinite(heights)
    ]


def _parent(parents: Array, rng: np.random.Generator) -> Array:
    """The best most often."""
    return parents[min(len(parents), rng.geometric(1 / 3)) - 1]


def _jump(parents: Array, prior_draws: Array, rng: np.random.Generator) -> Array:
    """Points near a good peak: some parameters drawn afresh, all of them shaken, or two peaks crossed."""
    parent = _parent(parents, rng)
    shape, dimension = prior_draws.shape, len(parent)
    kind = rng.integers(3)
    if kind == 0:
        redrawn = rng.permutation(dimension) <= rng.integers(max(1, dimension // 2))
        return np.where(redrawn, prior_draws, parent)
    if kind == 1:
        return parent + 0.4 * rng.standard_normal((1, dimension))
    other = parents[rng.integers(len(parents))]
    return np.where(rng.random(shape) < 0.5, parent, other) + 0.1 * rng.standard_normal(shape)
