"""Non-reversible parallel tempering (Syed et al. 2022) from the reference to the posterior.

The lowest rung takes independent proposals from the reference, so a ladder of one rung is an
independence sampler.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import key_of
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.rungs import Rungs

_ADAPTATION_GAIN = 0.25
_SCANS_PER_DRAW = 4
"""Replicas take turns on the top rung, which leaves a faint, long autocorrelation. With a draw from every
scan, the ESS misses it and is up to 1.6 times too high. Fewer draws would waste a fast ladder's work."""


@dataclass
class Tuning:
    inverse_temperatures: Array = field(metadata={"stored_as": "powers"})
    """The inverse temperatures rise to 1."""
    steps: Array
    leapfrogs: int
    persistence: float
    proposals: int = 0
    """The lowest rung is offered so many draws of the reference in each scan."""
    scans_per_trajectory: int = field(default=1, metadata={"stored_as": "scans_per_flight"})
    ceiling: float = math.inf

    @property
    def rungs(self) -> Rungs:
        return Rungs(self.inverse_temperatures, self.ceiling)

    @property
    def scans_per_draw(self) -> int:
        return _SCANS_PER_DRAW if len(self.inverse_temperatures) > 1 else 1

    def scan_cost(self, gradient_cost: int) -> int:
        """The most evaluations that a scan can take."""
        trajectory = (
            len(self.inverse_temperatures) * ((self.leapfrogs + 2) * gradient_cost + 1) + 2 * gradient_cost
        )
        return self.proposals + -(-trajectory // self.scans_per_trajectory)

    def store(self) -> dict[str, Array]:
        return {key_of(one, "tuning"): np.array(getattr(self, one.name)) for one in fields(self)}

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Tuning":
        values = (arrays[key_of(one, "tuning")] for one in fields(cls))
        plain: list[Any] = [value.copy() if value.ndim else value.item() for value in values]
        return cls(*plain)


class Trace(NamedTuple):
    """What some scans saw. The tables have a row for each scan, and in it a column for each rung."""

    states: Points
    gradient: Array
    rejection: Array
    """The mean probability that a swap of each rung with the next is refused."""
    round_trips: int
    """How many states of the reference reached the posterior."""
    divergences: int
    """Trajectories on the top rung that diverged in spite of a short step."""


def scan(
    replicas: Replicas,
    hamiltonian: Hamiltonian,
    tuning: Tuning,
    proposals: Points,
    count: int,
    rng: np.random.Generator,
    acceptance: float | None = None,
) -> tuple[Replicas, Trace]:
    """`count` scans. With a goal for the `acceptance` of trajectories, `tuning.steps` adapts in place."""
    replicas, rungs, gaps = (
        replicas[np.arange(len(replicas))],
        tuning.rungs,
        np.diff(tuning.inverse_temperatures),
    )
    names = [one.name for one in fields(Points)]
    seen = {name: np.empty((count, *getattr(replicas, name).shape)) for name in (*names, "gradient")}
    log_weights = rungs.log_weights(proposals.log_ratio, 0)
    # A proposal is accepted if the current log weight is below its threshold.
    thresholds = (log_weights + rng.standard_exponential(len(proposals))).tolist()
    weights, rejection, round_trips, divergences = log_weights.tolist(), np.zeros(len(gaps)), 0, 0
    for number in range(count):
        if number % tuning.scans_per_trajectory == 0:
            outcome = hamiltonian.move(replicas, tuning.steps, tuning.leapfrogs, tuning.persistence, rng)
            divergences += int(outcome.stuck[-1])
            if acceptance:
                gain = _ADAPTATION_GAIN / np.sqrt(1 + number / 16)
                excess = np.nan_to_num(outcome.acceptance - acceptance)
                # Rungs share a step, or one replica that is stuck for a while would decide its rung's.
                tuning.steps *= np.exp(gain * (excess.mean() if gaps.any() else excess))
                np.minimum(tuning.steps, 2, out=tuning.steps)
            current = float(rungs.log_weights(replicas.log_ratio[0], 0))
        taken = -1
        for index in range(number * tuning.proposals, (number + 1) * tuning.proposals):
            if current < thresholds[index]:
                taken, current = index, weights[index]
        if taken >= 0:
            for name in names:
                getattr(replicas, name)[0] = getattr(proposals, name)[taken]
            replicas.gradient[0], replicas.is_fresh[0] = np.nan, True
        if gaps.any():
            chances = np.exp(np.minimum(0, -gaps * np.diff(rungs.capped(replicas.log_ratio))))
            rejection += 1 - chances
            # Even and odd pairs take turns, so a state that is swapped goes on in the same direction.
            lower = np.arange(number % 2, len(gaps), 2)
            lower, order = lower[rng.random(len(lower)) < chances[lower]], np.arange(len(replicas))
            order[lower], order[lower + 1] = lower + 1, lower
            replicas = replicas[order]
        round_trips += int(replicas.is_fresh[-1])
        replicas.is_fresh[-1] = False
        for name, rows in seen.items():
            rows[number] = getattr(replicas, name)
    gradient = seen.pop("gradient")
    return replicas, Trace(Points(**seen), gradient, rejection / count, round_trips, divergences)
