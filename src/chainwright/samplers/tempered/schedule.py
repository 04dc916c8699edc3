"""How much work each warm-up stage does. An easy posterior ends a stage early."""

from dataclasses import dataclass

import numpy as np

from chainwright.arrays import Array

WARM_UP_ITERATIONS = 100
"""The length of each warm-up stage. Those left when its work is done repeat the last draw, at no cost."""

_POWERS = (0.5, 0.7, 0.85)
_ROUNDS_PER_POWER = 4
_ADAPTATION_ROUNDS = 24
_STEADY_ROUNDS = 6
_GOOD_EFFICIENCY = 0.15
_HOPELESS_EFFICIENCY = 0.025
_BUDGET_FOR_GRADIENTS = 100_000


@dataclass(frozen=True)
class Schedule:
    search_budget: int
    round_size: int
    powers: tuple[float, ...]
    """Those of the likelihood in the mixing stage."""
    adaptation_rounds: int
    affords_gradients: bool

    @classmethod
    def plan(cls, dimension: int, effort: float, most_evaluations: float, warm: bool) -> "Schedule":
        """The schedule of one chain, shrunk if need be to spend about `most_evaluations` at most."""
        search = effort * max(40_000, 1_000 * dimension**2) / (2 if warm else 1)
        size = effort * max(1_000, 200 * dimension)
        powers = _POWERS[-1:] if warm else _POWERS
        rounds = _ADAPTATION_ROUNDS // (2 if warm else 1)
        shrink = min(1, most_evaluations / (search + size * (len(powers) * _ROUNDS_PER_POWER + rounds)))
        affords_gradients = most_evaluations >= _BUDGET_FOR_GRADIENTS
        return cls(int(search * shrink), max(100, int(size * shrink)), powers, rounds, affords_gradients)

    def mixing_power(self, efficiencies: Array) -> float | None:
        """The next round's, from the efficiencies of the rounds so far; None when the stage is done."""
        level = rounds = 0
        for efficiency in efficiencies:
            rounds += 1
            if rounds == _ROUNDS_PER_POWER or efficiency > 1.5 * _GOOD_EFFICIENCY:
                level, rounds = level + 1, 0
        return self.powers[level] if level < len(self.powers) else None

    def needs_gradients(self, efficiencies: Array) -> bool:
        """Whether the adaptation stage's first rounds show that independent proposals will not do."""
        hopeless = len(efficiencies) == _STEADY_ROUNDS and efficiencies.max() < _HOPELESS_EFFICIENCY
        return self.affords_gradients and bool(hopeless)

    def adaptation_power(self, efficiencies: Array, search_evaluations: int) -> float | None:
        """Likewise. Efficiency cannot see a corner that no draw reached, so a long search sets a minimum."""
        if len(efficiencies) >= self.adaptation_rounds:
            return None
        if len(efficiencies) < max(_STEADY_ROUNDS, (search_evaluations - 10_000) / (1.5 * self.round_size)):
            return 1.0
        return None if np.mean(1 / efficiencies[-_STEADY_ROUNDS:]) < 1 / _GOOD_EFFICIENCY else 1.0
