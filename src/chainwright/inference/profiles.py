"""Profile likelihoods (Raue et al. 2009, Bioinformatics 25:1923).

Each parameter is walked away from the best fit in both directions, and the others are fitted again at every
step. All the walks advance together, so that their climbs fill the engine's batches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.progress import Position, report
from chainwright.inference.base import Target
from chainwright.inference.search import climb

_DEEPEST = 3.5
"""A walk ends this far below the best log-likelihood, which is past the 99% limit."""
_AIMED_RISE, _LARGEST_RISE = 0.3, 0.8
"""For a step, in the root of twice the drop, where a Gaussian's profile is a straight line."""
_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 1e-2, 1 / 16, 1e-8
"""Shares of the parameter's range."""
_MOST_STEPS = 120
_UNBOUNDED_REACH = 5  # times the prior's central 90%


class Profile(NamedTuple):
    theta: Array
    """The refitted points in natural units, in order of the profiled parameter."""
    log_likelihood: Array
    is_cut_short: bool
    """Whether a walk ended before its range did and before it had fallen far enough."""


@dataclass
class _Walk:
    index: int
    end: float
    span: float
    points: list[Array]
    """The points are in sampling coordinates."""
    heights: list[float]
    step: float = _FIRST_STEP
    finished: bool = False

    def starts(self) -> Array:
        """The last point moved along the parameter alone, and along the path so far."""
        last, i = self.points[-1], self.index
        move = np.clip(self.end - last[i], -self.step * self.span, self.step * self.span)
        trend = last - self.points[-2] if self.points[1:] else np.eye(len(last))[i]
        return last + move * np.array([np.eye(len(last))[i], trend / trend[i]])

    def take(self, point: Array, height: float) -> None:
        top = max(self.heights)
        before, after = (math.sqrt(2 * max(top - value, 0)) for value in (self.heights[-1], height))
        if not after - before <= _LARGEST_RISE and self.step > _SHORTEST_STEP:
            self.step /= 4
            return
        if math.isfinite(height):
            self.points.append(point)
            self.heights.append(height)
        self.step = min(_LONGEST_STEP, self.step * min(2, _AIMED_RISE / max(abs(after - before), 1e-9)))
        self.finished = not top - height < _DEEPEST or self.is_at_end

    @property
    def is_cut_short(self) -> bool:
        return not self.is_at_end and max(self.heights) - self.heights[-1] < _DEEPEST

    @property
    def is_at_end(self) -> bool:
        return bool(abs(self.end - self.points[-1][self.index]) <= _SHORTEST_STEP * self.span)


def profiles(target: Target, best: Array, indices: Sequence[int]) -> list[Profile]:
    """A profile for each of the parameters at `indices`. `best` is in natural units."""
    prior = target.prior
    u, height = prior.to_sampling(best), float(target.log_likelihood(best[None])[0])
    reach = _UNBOUNDED_REACH * np.ptp(
        [prior.quantile(np.full(len(u), share)) for share in (0.05, 0.95)], axis=0
    )
    low = np.where(np.isfinite(prior.lower), prior.lower, u - reach)
    high = np.where(np.isfinite(prior.upper), prior.upper, u + reach)
    span = high - low
    low, high = low + 1e-7 * span, high - 1e-7 * span  # a density may be 0 or infinite on the bound itself
    walks = [
        _Walk(i, end, span[i], [u], [height])
        for i in indices
        for end in (min(low[i], u[i]), max(high[i], u[i]))
    ]
    for _ in range(_MOST_STEPS):
        if not (active := [walk for walk in walks if not (walk.finished or walk.is_at_end)]):
            break
        starts = np.clip(np.array([walk.starts() for walk in active]), low, high)
        better = target.evaluate(starts.reshape(-1, len(u)))[0].reshape(-1, 2).argmax(axis=1)
        starts = starts[np.arange(len(active)), better]
        held = np.eye(len(u), dtype=bool)[[walk.index for walk in active]]
        ends = climb(target, prior.to_natural(starts), held)
        points = np.where(held, starts, prior.to_sampling(ends.theta))
        for walk, point, found in zip(active, points, ends.log_likelihood, strict=True):
            walk.take(point, float(found))
        report(Position("profiles", share=1 - len(active) / len(walks)))
    return [
        Profile(
            prior.to_natural(np.array(down.points[:0:-1] + up.points)),
            np.array(down.heights[:0:-1] + up.heights),
            down.is_cut_short or up.is_cut_short,
        )
        for down, up in zip(walks[::2], walks[1::2], strict=True)
    ]
