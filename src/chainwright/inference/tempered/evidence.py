"""Normalising constants along the ladder, by Bennett's (1976) acceptance ratio between neighbours."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.priors import JointPrior
from chainwright.inference.tempered.rungs import Rungs

_ITERATIONS = 30
_FEWEST_BATCHES, _BATCHES = 6, 12
"""More make the standard error steadier, and too small if the chain's memory outlasts a batch."""
_PRIOR_DRAWS = 100_000


class Estimate(NamedTuple):
    value: float
    error: float


def bridge_sums(rungs: Rungs, guesses: Array, of_proposals: Array, of_rungs: Array) -> Array:
    """Shape (2, rungs): for the step up to each rung, two means whose ratio corrects its guess.

    The arrays hold the log ratios of posterior to reference, the second by scan and rung. Every term lies
    between 0 and 1, so the means have honest standard errors however poor the overlap.
    """
    first = _logistic(rungs.log_weights(of_proposals, 0) - guesses[0]).mean()
    rises = np.diff(rungs.inverse_temperatures) * rungs.capped(of_rungs[:, :-1])
    upward = np.append(first, _logistic(rises - guesses[1:]).mean(axis=0))
    return np.array([upward, _logistic(guesses - _over_lower(rungs, of_rungs)).mean(axis=0)])


def corrected(guesses: Array, sums: Array) -> Array:
    """The log ratio of each rung's normalising constant to that of the one below."""
    return guesses + np.log(sums[0]) - np.log(sums[1])


def log_ratios(rungs: Rungs, of_proposals: Array, of_rungs: Array) -> Array:
    """The log ratios between the rungs' normalising constants, found without a guess."""
    guesses = np.median(_over_lower(rungs, of_rungs), axis=0)
    for _ in range(_ITERATIONS):
        change = corrected(0 * guesses, bridge_sums(rungs, guesses, of_proposals, of_rungs))
        guesses += change / 2  # a whole step can swing for ever between neighbours that do not overlap
        if np.abs(change).max() < 0.01:
            break
    return guesses


def estimate(guesses: Array, sums: Array, log_prior_mass: Estimate) -> Estimate:
    """One chain's log evidence from its blocks' `bridge_sums`, with the standard error of batch means."""
    means = sums.mean(axis=0)
    influence = (sums[:, 0] / means[0] - sums[:, 1] / means[1]).sum(axis=1)
    batches = [batch.mean() for batch in np.array_split(influence, min(_BATCHES, len(sums)))]
    variance = np.var(batches, ddof=1) / len(batches) if len(batches) >= _FEWEST_BATCHES else math.inf
    value = corrected(guesses, means).sum() - log_prior_mass.value
    return Estimate(float(value), math.sqrt(variance + log_prior_mass.error**2))


def pooled(chains: Sequence[Estimate]) -> Estimate:
    """The error is the larger of what the chains' own errors and their scatter imply."""
    values, errors = np.array(chains).T
    scatter = values.var(ddof=1) if len(values) > 1 else 0
    return Estimate(float(values.mean()), math.sqrt(max(np.mean(errors**2), scatter) / len(values)))


def log_prior_mass(prior: JointPrior, rng: np.random.Generator) -> Estimate:
    """The log of the prior's mass within the constraints, to which the evidence's prior is normalised."""
    if not prior.constraints:
        return Estimate(0.0, 0.0)
    u = prior.quantile(rng.random((_PRIOR_DRAWS, len(prior.names))))
    kept = max(1, int(np.isfinite(prior.log_density(u)).sum()))
    return Estimate(math.log(kept / _PRIOR_DRAWS), math.sqrt(1 / kept - 1 / _PRIOR_DRAWS))


def _over_lower(rungs: Rungs, of_rungs: Array) -> Array:
    """The log ratio of each rung's density to the one below, or to the reference, at the rung's states."""
    above = np.diff(rungs.inverse_temperatures) * rungs.capped(of_rungs[:, 1:])
    return np.column_stack([rungs.log_weights(of_rungs[:, 0], 0), above])


def _logistic(x: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(x, -600, 600)))
