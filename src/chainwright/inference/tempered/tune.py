"""Choosing the ladder and the length of trajectories from what earlier scans saw."""

import math
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.tempered.ladder import Tuning
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.weights import effective_size, normalised

ACCEPTANCE = 0.88
"""The goal for trajectories. A rejection reverses the momentum, so it costs more than in plain HMC."""
PROPOSALS_PER_SCAN = 24
"""More let the ladder start higher, and cost exact simulations where the local moves cost rough ones."""
LEAST_EFFICIENCY = 0.04
"""The lowest rung's proposals are this efficient, which gives about two effective draws between its swaps."""
_BELOW_CEILING = 0.3
"""The share of the posterior that the reference guides. With less, more rungs work on the rest."""
_RUNGS_AT_ONCE = 8
"""They fill the widest vector. The same on every CPU, so that the work does not depend on it."""
_MOST_RUNGS = 48
_RUNGS_PER_BARRIER = 2.6
_LEAPFROGS = (3, 12)
_TRAJECTORIES_PER_CROSSING = 4
_MOST_PERSISTENT_TRAJECTORIES = 6
"""More would cross a long ridge sooner, and leave the energy to change too slowly."""


def efficiency(log_ratios: Array, inverse_temperature: float = 1.0) -> float:
    """The effective share of the reference's draws, as an importance sample of that rung."""
    return effective_size(normalised(inverse_temperature * log_ratios)) / len(log_ratios)


def lowest_inverse_temperature(log_ratios: Array, least_efficiency: float = LEAST_EFFICIENCY) -> float:
    """The highest inverse temperature that independent proposals from the reference can serve."""
    goal = min(least_efficiency, np.isfinite(log_ratios).mean() / 2)
    if efficiency(log_ratios) >= goal:
        return 1.0
    low, high = -30.0, 0.0
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if efficiency(log_ratios, math.exp(middle)) >= goal else (low, middle)
    return math.exp(low)


def ceiling(log_ratios: Array) -> float:
    """The ceiling of `Rungs`, from draws of the posterior to which the reference was not fitted."""
    return float(np.quantile(log_ratios, _BELOW_CEILING))


def placed(before: Tuning, rejection: Array, lowest: float) -> tuple[Tuning, Array]:
    """A ladder from `lowest` with equal rejection between rungs, and the old rung nearest to each new one."""
    old = np.log(before.inverse_temperatures)
    if lowest == 1:
        new = np.zeros(1)
    else:
        barrier = np.append(0, np.cumsum(rejection + 0.02))
        count = _RUNGS_AT_ONCE * max(1, round((_RUNGS_PER_BARRIER * rejection.sum() + 3) / _RUNGS_AT_ONCE))
        shape = old / old[0] if old[0] else np.linspace(1, 0, len(old))
        new = math.log(lowest) * np.interp(
            np.linspace(0, barrier[-1], min(count, _MOST_RUNGS)), barrier, shape
        )
    nearest = np.abs(new[:, None] - old).argmin(axis=1) if old[0] else np.arange(len(new)) % len(old)
    return replace(
        before, inverse_temperatures=np.exp(new), steps=np.full(len(new), np.median(before.steps))
    ), nearest


def paced(tuning: Tuning, hamiltonian: Hamiltonian, log_weights: Array, z: Array) -> Tuning:
    """Momentum should last while the slowest coordinate crosses the points `z` of the posterior."""
    variances = np.vecdot(hamiltonian.inverse_roots[-1], hamiltonian.inverse_roots[-1])
    speeds = (
        np.median(tuning.steps[tuning.inverse_temperatures == 1])
        * normalised(log_weights)
        @ np.sqrt(variances)
    )
    crossing = max(1.0, float(2 * (z.std(axis=0) / speeds).max()))
    leapfrogs = int(np.clip(round(crossing / _TRAJECTORIES_PER_CROSSING), *_LEAPFROGS))
    trajectories = min(crossing / leapfrogs, _MOST_PERSISTENT_TRAJECTORIES)
    return replace(tuning, leapfrogs=leapfrogs, persistence=math.exp(-1 / trajectories))
