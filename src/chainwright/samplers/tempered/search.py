"""The search for peaks: climbs from prior draws, and from jumps off the peaks found so far."""

from dataclasses import dataclass

import numpy as np

from chainwright.arrays import Array
from chainwright.samplers.base import SamplingError
from chainwright.samplers.tempered.climb import Climbers, climb
from chainwright.samplers.tempered.record import Table
from chainwright.samplers.tempered.space import Posterior

_CLIMBERS = 24
_DRAWS_PER_START = 16
_JUMPS_PER_START = 3
_PEAKS_BEFORE_JUMPING = 8
_PRIOR_SHARE = 0.5
_UNSCREENED_SHARE = 0.4
_SHORTEST_SEARCH = 16_000
_SAME_HEIGHT = 1.5
"""Peaks whose log densities differ by less than this count as equally good."""


@dataclass(eq=False)
class Peaks(Table):
    """Where climbs ended, highest first."""

    point: Array
    value: Array
    covariance: Array
    from_prior: Array

    @classmethod
    def of(cls, climbers: Climbers) -> "Peaks":
        return cls(climbers.point, climbers.value, climbers.covariance, climbers.from_prior)

    def ranked(self) -> "Peaks":
        return self[np.argsort(-self.value, kind="stable")]


@dataclass(eq=False)
class Search:
    climbers: Climbers
    peaks: Peaks
    spent: int = 0
    """Points tried, those that a constraint ruled out included."""
    record: float = -np.inf
    """The height of the last peak that was clearly better than all before."""
    record_at: int = 0

    @classmethod
    def begin(cls, posterior: Posterior, starts: Array) -> "Search":
        """`starts`, of shape (n, d), are climbed from besides the search's own. There may be none."""
        values = posterior(starts).log_density if len(starts) else np.empty(0)
        climbers = Climbers.at(starts, values, np.zeros(len(starts), bool))[np.isfinite(values)]
        return cls(climbers, Peaks.of(climbers[:0]), len(starts))

    def step(self, posterior: Posterior, rng: np.random.Generator) -> None:
        def objective(z: Array) -> Array:
            self.spent += len(z)
            return posterior(z).log_density

        # With few parameters it takes more climbers to fill a batch.
        if (vacant := max(_CLIMBERS, 240 // posterior.space.dimension) - len(self.climbers)) > 0:
            candidates, from_prior = self._candidates(posterior, rng, vacant)
            values = np.split(objective(np.concatenate(candidates)), np.cumsum([len(c) for c in candidates]))
            points = np.array([c[v.argmax()] for c, v in zip(candidates, values, strict=False)])
            heights = np.array([v.max() for v in values[:-1]])
            self.climbers += Climbers.at(points, heights, from_prior)[np.isfinite(heights)]
        if len(self.climbers):
            self.climbers = climb(objective, self.climbers)
            self._retire()

    def is_finished(self, budget: float) -> bool:
        """Whether the budget is spent, or so long has passed without a better peak that none is likely."""
        if self.spent >= budget or self.spent >= max(0.4 * budget, self.record_at + 0.3 * budget):
            return len(self.peaks) + len(self.climbers) > 0 or self.spent >= budget
        # A posterior is taken to be simple if nearly every climb from the prior ends at the same height.
        heights = self.peaks.value[self.peaks.from_prior]
        agreeing = int(np.count_nonzero(heights > self.record - 2 * _SAME_HEIGHT))
        return self.spent >= _SHORTEST_SEARCH and agreeing >= max(16, 0.85 * len(heights))

    def result(self) -> Peaks:
        """Every peak, and where the unfinished climbers stand."""
        peaks = (self.peaks + Peaks.of(self.climbers)).ranked()
        if not len(peaks):
            raise SamplingError(
                f"none of {self.spent:,} points drawn from the prior has a finite likelihood; "
                "check that the model can be simulated and can produce the data, or narrow the priors"
            )
        return peaks

    def store(self) -> dict[str, Array]:
        progress = np.array([self.spent, self.record, self.record_at], dtype=float)
        return {**self.climbers.store("climber"), **self.peaks.store("peak"), "search_progress": progress}

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Search":
        spent, record, record_at = arrays["search_progress"]
        climbers, peaks = Climbers.load(arrays, "climber"), Peaks.load(arrays, "peak")
        return cls(climbers, peaks, int(spent), float(record), int(record_at))

    def _retire(self) -> None:
        """End the climbs that have arrived, and those too slow to catch up with the best."""
        climbers, dimension = self.climbers, self.climbers.point.shape[1]
        if (highest := float(climbers.value.max())) > self.record + _SAME_HEIGHT:
            self.record, self.record_at = highest, self.spent
        slow = climbers.gain < np.maximum(0.02, (self.record - climbers.value) / 200)
        stuck = ~climbers.step.any(axis=1)
        done = stuck | (slow & (climbers.age > dimension)) | (climbers.age > 50 + 10 * dimension)
        if done.any():
            self.peaks = (self.peaks + Peaks.of(climbers[done])).ranked()
            self.climbers = climbers[~done]

    def _candidates(
        self, posterior: Posterior, rng: np.random.Generator, count: int
    ) -> tuple[list[Array], Array]:
        """For each new climber, the points whose best is its start."""
        from_prior = (rng.random(count) < _PRIOR_SHARE) | (len(self.peaks) < _PEAKS_BEFORE_JUMPING)
        draws = posterior.space.draw(rng, count * _DRAWS_PER_START).reshape(count, _DRAWS_PER_START, -1)
        parents = draws[0] if from_prior.all() else varied_points(self.peaks)
        # The best of several draws starts higher, but nearly always on the slopes of a wide mode.
        sizes = np.where(rng.random(count) < _UNSCREENED_SHARE, 1, _DRAWS_PER_START)
        candidates = [
            z[:size] if fresh else _jump(parents, z[:_JUMPS_PER_START], rng)
            for z, size, fresh in zip(draws, sizes, from_prior, strict=True)
        ]
        return candidates, from_prior


def varied_points(peaks: Peaks) -> Array:
    """The highest peak in each eighth of each parameter's prior, best first, without repeats."""
    slices = np.searchsorted(np.log(np.arange(1, 8) / np.arange(7, 0, -1)), peaks.point)
    inside = slices[:, :, None] == np.arange(8)
    leaders = peaks[np.unique(inside.argmax(axis=0))]
    return leaders.point[np.diff(leaders.value, prepend=np.inf) < -0.3]


def _jump(parents: Array, prior_draws: Array, rng: np.random.Generator) -> Array:
    """Points near a good peak: some parameters drawn afresh, all of them shaken, or two peaks crossed."""
    parent = parents[min(len(parents), rng.geometric(1 / 3)) - 1]
    shape, dimension = prior_draws.shape, len(parent)
    kind = rng.integers(3)
    if kind == 0:
        redrawn = rng.permutation(dimension) <= rng.integers(max(1, dimension // 2))
        return np.where(redrawn, prior_draws, parent)
    if kind == 1:
        return parent + 0.4 * rng.standard_normal((1, dimension))
    other = parents[rng.integers(len(parents))]
    return np.where(rng.random(shape) < 0.5, parent, other) + 0.1 * rng.standard_normal(shape)
