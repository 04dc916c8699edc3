"""How much work each warm-up stage may do. An easy posterior ends a stage early."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.search.multistart import Search, search_budget
from chainwright.inference.tempered.route import Arrays, Turn, draw_at

WARM_UP_ITERATIONS = 100
"""The length of each warm-up stage. Those left when its work is done repeat the last draw, at no cost."""

LONG_ROUND = 32
"""From so many scans on, scouts cost little beside a round."""

IMPORTANCE_ROUNDS = 8

LARGEST_MIXTURE = 100
"""With more parameters the ladder is never taken up: fitting its reference grows with their cube."""

_LONG_ROUNDS, _EFFECTIVE_IN_LONG_ROUNDS = 3, 120
"""Long rounds cost what sampling does, so they end with about the effective draws that a chain will need."""
_FEWEST_SCANS, _MOST_SCANS = 4, 2048
_EFFECTIVE_PER_ROUND = 40
"""Rounds double until they give this many effective draws of the slowest coordinate."""
_EFFECTIVE_IN_ALL = 200
_STEADY_ROUNDS, _FEWEST_ROUNDS, _USUAL_ROUNDS = 4, 8, 12
"""Efficiency cannot see a corner that no draw has reached, so a good one does not end the stage at once."""
GOOD_EFFICIENCY = 0.15
_LEAST_EVALUATIONS, _COST_OF_A_LADDER = 3_000, 150_000


def default_cap(dimension: int, effort: float) -> int:
    """The evaluations of one chain in all its stages, unless the user sets a cap.

    More lets a harder problem converge, and makes a hopeless one wait longer for its verdict.
    """
    return int(effort * 2_000_000 * max(4, dimension))


def effective_settings(settings: dict[str, Any], dimension: int) -> dict[str, Any]:
    """Only a tight cap shortens the warm-up, so that a higher one leaves the draws alone."""
    schedules = (
        Schedule.plan(dimension, settings["effort"], most, False)
        for most in (settings["warm_up_evaluations"], None)
    )
    return settings | {"warm_up_evaluations": None} if len(set(schedules)) == 1 else settings


@dataclass(eq=False)
class Rounds(Table):
    scans: Array
    effective: Array
    """The independent draws of the slowest coordinate that it was worth."""
    efficiency: Array
    """Of the reference, as an importance sampler of the posterior."""
    lowest_power: Array

    @classmethod
    def one(
        cls, scans: int, effective: float = 0, efficiency: float = 0, lowest_power: float = 0
    ) -> "Rounds":
        return cls(*np.array([[scans], [effective], [efficiency], [lowest_power]], dtype=float))

    @classmethod
    def none(cls) -> "Rounds":
        return cls(*np.empty((4, 0)))

    @property
    def long(self) -> "Rounds":
        return self[self.scans >= LONG_ROUND]

    @property
    def scans_per_effective(self) -> float:
        """In the last long rounds, or 0 if none was needed."""
        last = self.long[-_LONG_ROUNDS:]
        return float(np.median(last.scans / np.maximum(1, last.effective))) if len(last) else 0.0

    @property
    def needed_no_moves(self) -> bool:
        """Whether importance sampling alone has fitted the reference."""
        return len(self) > 0 and not self.scans.any()


@dataclass(frozen=True)
class Schedule:
    """One chain's allowances, in evaluations."""

    search: int
    ridges: int
    exploration: int
    adaptation: int
    round_size: int
    """The fewest proposals in a round."""
    effort: float

    @classmethod
    def plan(cls, dimension: int, effort: float, most_evaluations: int | None, warm: bool) -> "Schedule":
        """Shrunk if need be to spend about `most_evaluations` at most: the adaptation first, and then all."""
        most = math.inf if most_evaluations is None else max(most_evaluations, _LEAST_EVALUATIONS)
        search = search_budget(dimension, effort) / (2 if warm else 1)
        ridges = effort * min(max(5_000, 200 * dimension**2), 1_500 * (dimension + 5))
        exploration = effort * min(1.2 * dimension**4, 10_000 * dimension)
        size = effort * max(1_000, min(400 * (dimension - 2), 8_000))
        others = search + ridges + exploration + (6 + IMPORTANCE_ROUNDS / 2) * size
        adaptation = min(max(most - others, others / 2), default_cap(dimension, effort) / 4)
        share = min(1, most / (others + adaptation))
        search, ridges, exploration, adaptation, size = (
            int(share * one) for one in (search, ridges, exploration, adaptation, size)
        )
        return cls(search, ridges, exploration, adaptation, max(100, size), effort)

    @property
    def affords_ladder(self) -> bool:
        """If not, a block of a ladder's draws would overrun the cap, and there is only the top rung."""
        return self.adaptation >= _COST_OF_A_LADDER

    @property
    def anchors(self) -> int:
        return 2 * self.round_size

    def search_on(self, turn: Turn, starts: Array) -> Arrays:
        """An iteration spends its share of the search's budget, and its draw is the best fit so far."""
        posterior, state, rng = *turn[:2], turn.generator(turn.state.iteration)
        search = Search.load(state.arrays) if state.iteration else Search.begin(posterior, starts)
        due = self.search * (state.iteration + 1) / WARM_UP_ITERATIONS
        while search.spent < due and not search.is_finished(self.search):
            search.step(posterior, rng)
        done = {"is_done": np.array(True)} if search.is_finished(self.search) else {}
        return search.store() | draw_at(posterior.best_point, posterior.best_log_likelihood) | done

    def next_scans(self, rounds: Rounds, spent: int, scan_cost: int) -> int | None:
        """The length of the adaptation's next round, or None when it is done."""
        if not len(rounds):
            return _FEWEST_SCANS
        if rounds.needed_no_moves:
            return None
        is_even = np.mean(1 / rounds.efficiency[-_STEADY_ROUNDS:]) < 1 / GOOD_EFFICIENCY
        is_known = rounds.effective[-_STEADY_ROUNDS * 2 :].sum() >= _EFFECTIVE_IN_ALL
        if len(rounds) >= (_FEWEST_ROUNDS if is_even else _USUAL_ROUNDS) and is_known:
            return None
        if len(rounds.long) >= _LONG_ROUNDS and rounds.long.effective.sum() >= _EFFECTIVE_IN_LONG_ROUNDS:
            return None
        growth = np.clip(_EFFECTIVE_PER_ROUND / max(rounds.effective[-1], 1), 0.5, 2)
        scans = int(np.clip(growth * rounds.scans[-1], _FEWEST_SCANS, _MOST_SCANS))
        scans = max(_FEWEST_SCANS, min(scans, self.adaptation // (8 * scan_cost)))
        fits = spent + 2 * max(scans * scan_cost, self.round_size) <= self.adaptation
        return scans if fits and len(rounds) < WARM_UP_ITERATIONS - 1 else None
