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

IMPORTANCE_ROUNDS = 8

LARGEST_MIXTURE = 100
"""With more parameters the ladder is never taken up: fitting its reference grows with their cube."""

_ROUNDS = 9
"""More rounds of adaptation can spare one of the stationary stage, where the chains learn together."""
_FEWEST_SCANS, _GROWTH = 4, 1.5
_EFFECTIVE_PER_ROUND = 40
"""Rounds grow until they give this many effective draws of the slowest coordinate."""
_POINTS_PER_COORDINATE = 200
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

    @classmethod
    def one(cls, scans: int, effective: float = 0) -> "Rounds":
        return cls(*np.array([[scans], [effective]], dtype=float))

    @classmethod
    def none(cls) -> "Rounds":
        return cls(*np.empty((2, 0)))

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

    def pool_size(self, dimension: int) -> int:
        """The most points that a reference is fitted to. More give a better fit, and a slower one."""
        return _POINTS_PER_COORDINATE * dimension + self.anchors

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
        if rounds.needed_no_moves or len(rounds) >= _ROUNDS:
            return None
        growth = np.clip(
            self.effort * _EFFECTIVE_PER_ROUND / max(rounds.effective[-1], 1), 1 / _GROWTH, _GROWTH
        )
        scans = max(_FEWEST_SCANS, min(round(growth * rounds.scans[-1]), self.adaptation // (8 * scan_cost)))
        return scans if spent + 2 * max(scans * scan_cost, self.round_size) <= self.adaptation else None
