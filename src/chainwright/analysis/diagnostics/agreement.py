"""How far apart two marginals are, and how far Monte Carlo error alone could put them.

The distance is Kolmogorov's, the largest gap between the two distribution functions, read at 49 quantiles.
The error of a chain's distribution function is close to Gaussian, with a covariance that long batches of
the chain reveal. Errors are simulated from those batches, and the allowance is a high quantile of their
largest gap. So it assumes no shape for the marginal or for the autocorrelation, but it does need batches
much longer than the chain's memory, which the convergence bar secures.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array

FALSE_ALARM_RATE = 0.01
"""The chance that a problem gets any `disagree` when both methods sample the same posterior."""

_LEVELS = np.arange(1, 50) / 50
_MIN_BATCHES = 32
_SIMULATIONS = 20_000


class Agreement(NamedTuple):
    """The distance and the allowance are both differences in cumulative probability."""

    distance: float
    allowance: float

    def verdict(self, converged: bool) -> str:
        if not converged or math.isnan(self.allowance):
            return "not converged"
        return "agree" if self.distance <= self.allowance else "disagree"


def compare_marginals(first: Array, second: Array, false_alarm_rate: float = FALSE_ALARM_RATE) -> Agreement:
    """Compare two independent runs' draws of one parameter, each of shape (chains, draws).

    To hold `false_alarm_rate` over d parameters, pass a d-th of it for each.
    """
    pooled = np.concatenate([np.quantile(run, np.linspace(0, 1, 501)) for run in (first, second)])
    grid = np.quantile(pooled, _LEVELS)
    batches = [_batch_distributions(run, grid) for run in (first, second)]
    distance = np.abs(batches[0].mean(axis=0) - batches[1].mean(axis=0)).max()
    return Agreement(float(distance), _allowance(batches, false_alarm_rate))


def compare_with_law(
    chains: Array, quantile: Callable[[Array], Array], false_alarm_rate: float = FALSE_ALARM_RATE
) -> Agreement:
    """Compare draws of shape (chains, draws) with the distribution that has this quantile function."""
    batches = _batch_distributions(chains, quantile(_LEVELS))
    distance = np.abs(batches.mean(axis=0) - _LEVELS).max()
    return Agreement(float(distance), _allowance([batches], false_alarm_rate))


def _batch_distributions(chains: Array, grid: Array) -> Array:
    """The share of each batch at or below each grid value. No batch spans two chains."""
    per_chain = min(math.ceil(_MIN_BATCHES / len(chains)), chains.shape[1])
    batches = [batch for chain in chains for batch in np.array_split(chain, per_chain)]
    return np.array([np.searchsorted(np.sort(batch), grid, side="right") / len(batch) for batch in batches])


def _allowance(runs: list[Array], false_alarm_rate: float) -> float:
    if min(map(len, runs)) < 2:
        return math.nan
    errors = [_weights(len(run), index) @ (run - run.mean(axis=0)) for index, run in enumerate(runs)]
    return float(np.quantile(np.abs(np.sum(errors, axis=0)).max(axis=1), 1 - false_alarm_rate))


@lru_cache(maxsize=2)
def _weights(batches: int, run: int) -> Array:
    """Random weights on the batches: Student's t, since their covariance is itself an estimate."""
    rng = np.random.default_rng(run)  # quadrature, not sampling: the same draws get the same allowance
    spread = np.sqrt(batches * rng.chisquare(batches - 1, (_SIMULATIONS, 1)))
    return rng.standard_normal((_SIMULATIONS, batches)) / spread
