"""The search for peaks: many climbs at once, each replaced by a new one when it ends."""

from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import SamplingError
from chainwright.inference.search.climbers import Climbers, ascend, height
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.search.starts import new_climbers
from chainwright.inference.space import Posterior

_CLIMBERS = 32
_REFILL_SHARE = 0.25
"""Vacancies wait until they are this share of the climbers, since new starts cost less in a batch."""
_HELD_STEPS = 8
_PROBES = 8
"""The peaks at which the solver's looseness is chosen again whenever the work has doubled."""
_SAME_HEIGHT = 1.5
"""Peaks whose log densities differ by less than this count as equally good."""
_CONFIRMATIONS, _PLAIN_CONFIRMATIONS = 20, 48
_PLAIN_SHARE = 0.9
"""If so many climbs from the prior end at the record, the landscape is plain and needs no long search."""
_LEAST_GAIN, _LEAST_PATIENT_GAIN = 0.02, 0.002
_STEPS_TO_CATCH_UP = 200
"""A climb ends if it would take longer to reach the record. More finishes more climbs, and starts fewer."""


def _shortest_search(dimension: int) -> float:
    """Up to four parameters, a search makes about 3,000 climbs: enough for a basin that is 0.2% of the prior.

    Beyond that, so many climbs would be most of a run, and such basins would be far smaller still.
    """
    return 120_000 * min(1, 4 / dimension) ** 3


def search_budget(dimension: int, effort: float = 1.0) -> int:
    """The search's evaluations. A step's cost, a climb's steps and the basins grow with the dimension."""
    return int(effort * max(_shortest_search(dimension), min(130 * dimension**3, 60_000 * dimension)))


def no_finite_likelihood(points: int) -> SamplingError:
    return SamplingError(
        f"none of {points:,} points drawn from the prior has a finite likelihood; "
        "check that the model can be simulated and can produce the data, or narrow the priors"
    )


@dataclass(eq=False)
class Search:
    climbers: Climbers
    peaks: Peaks
    spent: int = 0
    """Evaluations, and starts that needed none to be ruled out."""
    record: float = -np.inf
    """The height of the last peak that was clearly better than all before."""
    record_at: int = 0

    @classmethod
    def begin(cls, posterior: Posterior, starts: Array) -> "Search":
        """`starts`, of shape (n, d), are climbed from besides the search's own. There may be none."""
        values = height(posterior, starts)
        climbers = Climbers.at(starts, values)[np.isfinite(values)]
        return cls(climbers, Peaks.of(climbers[:0]), len(starts))

    def step(self, posterior: Posterior, rng: np.random.Generator) -> None:
        before = posterior.evaluations
        # With few parameters it takes more climbers to fill a batch.
        places = max(_CLIMBERS, 320 // posterior.space.dimension)
        if (vacant := places - len(self.climbers)) >= _REFILL_SHARE * places:
            self.climbers += new_climbers(posterior, self.peaks, rng, vacant)
        if len(self.climbers):
            self.climbers = ascend(posterior, self.climbers)[0]
            self._retire()
        spent = self.spent + max(posterior.evaluations - before, places)
        if spent.bit_length() > self.spent.bit_length() and len(self.peaks) >= _PROBES:
            posterior.loosen(self.peaks.point[:_PROBES])
        self.spent += max(posterior.evaluations - before, places)

    def is_finished(self, budget: float) -> bool:
        """Whether the budget is spent, or so long has passed without a better peak that none is likely."""
        shortest = _shortest_search(self.peaks.point.shape[1])
        if self.spent >= budget or self.spent < max(shortest, 2 * self.record_at):
            return self.spent >= budget
        # The more climbs from the prior end at the record, the smaller a better basin would have to be.
        confirms = self.peaks.value[self.peaks.from_prior] > self.record - _SAME_HEIGHT
        if self.spent < 0.1 * budget:
            return bool(confirms.sum() >= max(_PLAIN_CONFIRMATIONS, _PLAIN_SHARE * len(confirms)))
        is_quiet = self.spent >= self.record_at + 0.4 * budget and len(self.peaks) > 0
        return bool(confirms.sum() >= _CONFIRMATIONS) or is_quiet

    def result(self) -> Peaks:
        """Every peak, and where the unfinished climbers stand."""
        peaks = (self.peaks + Peaks.of(self.climbers)).ranked()
        if not len(peaks):
            raise no_finite_likelihood(self.spent)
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
        """End the climbs that have arrived, and those too slow to catch up. A held one is set free."""
        climbers, dimension = self.climbers, self.climbers.point.shape[1]
        if (highest := float(climbers.value.max())) > self.record + _SAME_HEIGHT:
            self.record, self.record_at = highest, self.spent
        slow = climbers.gain < np.maximum(_LEAST_GAIN, (self.record - climbers.value) / _STEPS_TO_CATCH_UP)
        slow = np.where(climbers.is_patient, climbers.gain < _LEAST_PATIENT_GAIN, slow)
        done = climbers.stuck | slow | (climbers.age > 50 + 10 * dimension)
        released = climbers.held.any(axis=1) & (done | (climbers.age >= _HELD_STEPS))
        freed, climbers, done = climbers[released], climbers[~released], done[~released]
        if done.any():
            self.peaks = (self.peaks + Peaks.of(climbers[done])).ranked()
        fresh = replace(Climbers.at(freed.point, freed.value), from_prior=freed.from_prior)
        self.climbers = climbers[~done] + fresh
