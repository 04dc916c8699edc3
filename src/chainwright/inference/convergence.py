"""Effective sample sizes, R-hat, and the bar that a converged parameter clears.

The estimators are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), and give ArviZ's values.
They need only NumPy, since a stopping rule calls them from a sampling job.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array

MAX_RHAT = 1.01
MIN_ESS = 400

_MIN_DRAWS = 8  # a lone chain is cut in four, and each part needs a variance
_TAILS = (0.05, 0.95)
_VALUES_AT_ONCE = 250_000
"""Parameters are measured together up to this many draws: fewer calls, against memory and the cache."""


class Measures(NamedTuple):
    """One value for each parameter. NaN is a measure that these draws cannot give."""

    rhat: Array
    ess_bulk: Array
    ess_tail: Array


class Diagnosis(NamedTuple):
    """NaN is a measure that these draws cannot give."""

    ess_tfp: float
    ess_bulk: float
    ess_tail: float
    rhat: float
    stuck_chains: int

    @property
    def converged(self) -> bool:
        enough = self.ess_bulk >= MIN_ESS and self.ess_tail >= MIN_ESS
        return enough and self.rhat <= MAX_RHAT and not self.stuck_chains


def measure(draws: Array) -> Measures:
    """Rank-normalised split R-hat and bulk and tail ESS of draws of shape (chains, draws, parameters)."""
    chains, length, parameters = draws.shape
    found = np.full((3, parameters), np.nan)
    if length >= _MIN_DRAWS:
        moved = (draws != draws[:, :1]).any(axis=(0, 1))
        usable = np.flatnonzero(moved & np.isfinite(draws).all(axis=(0, 1)))
        step = max(1, _VALUES_AT_ONCE // (chains * length))
        for first in range(0, len(usable), step):
            group = usable[first : first + step]
            with np.errstate(divide="ignore", invalid="ignore"):
                found[:, group] = _measure(np.moveaxis(draws, 2, 0)[group])
    return Measures(*found)


def diagnose(chains: Array, measured: Sequence[float] | None = None) -> Diagnosis:
    """The measures of one parameter's draws, of shape (chains, draws), less those already `measured`.

    `ess_tfp` adds up each chain's own, so unlike the others it cannot see that chains disagree.
    """
    stuck = np.ptp(chains, axis=1) == 0
    if chains.shape[1] < _MIN_DRAWS:
        return Diagnosis(math.nan, math.nan, math.nan, math.nan, int(stuck.sum()))
    # A chain that never moved holds one draw.
    ess_tfp = float(stuck.sum() + sum(_paper_ess(chain) for chain in chains[~stuck]))
    rhat, bulk, tail = measured or (float(values[0]) for values in measure(chains[:, :, None]))
    return Diagnosis(ess_tfp, bulk, tail, rhat, int(stuck.sum()))


def mean_ess(draws: Array) -> Array:
    """The ESS behind the standard error of each mean, of draws of shape (chains, draws, parameters)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return _ess(_split(np.moveaxis(draws, 2, 0)))


# From here on, draws have the shape (parameters, chains, draws).


def _measure(draws: Array) -> tuple[Array, Array, Array]:
    halves = _split(draws)
    scores = _normal_scores(halves)
    bulk = _ess(scores)
    quantiles = np.quantile(draws, _TAILS, axis=(1, 2), keepdims=True)
    tail = np.minimum(*(_ess((halves <= quantile).astype(float)) for quantile in quantiles))
    if draws.shape[1] == 1:  # its halves stand in for two chains
        halves = _split(draws[:, 0, draws.shape[2] % 2 :].reshape(len(draws), 2, -1))
        scores = _normal_scores(halves)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.fmax(_rhat(scores), _rhat(_normal_scores(folded))), bulk, tail


def _split(draws: Array) -> Array:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


@lru_cache(maxsize=2)
def _score_table(count: int) -> Array:
    """Blom's normal scores of the ranks 1, 1.5, 2, ... `count`."""
    levels = (np.arange(count) / 2 + 0.625) / (count + 0.25)
    lower = np.fromiter(map(NormalDist().inv_cdf, levels.tolist()), float, count)
    return np.concatenate([lower, -lower[-2::-1]])


def _normal_scores(draws: Array) -> Array:
    """Equal draws share their mean rank."""
    scores = np.empty((len(draws), draws[0].size))
    for values, row in zip(draws.reshape(scores.shape), scores, strict=True):
        order = np.argsort(values)
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        row[order] = np.repeat(_score_table(len(row))[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def _rhat(draws: Array) -> Array:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    return np.asarray(np.sqrt(1 - 1 / draws.shape[2] + between / within))


def _autocovariance(draws: Array) -> Array:
    """The autocovariance by parameter and lag, averaged over the chains."""
    length = draws.shape[2]
    unit = 1 << max(0, length.bit_length() - 3)
    padded = -(-2 * length // unit) * unit  # a length with small factors only
    spectrum = np.fft.rfft(draws - draws.mean(axis=2, keepdims=True), padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    return np.fft.irfft(power, padded)[:, :length] / length


def _ess(draws: Array) -> Array:
    """Sums the autocorrelations in pairs, by Geyer's (1992) initial monotone sequence."""
    parameters, chains, length = draws.shape
    total, covariance = chains * length, _autocovariance(draws)
    variance = covariance[:, :1] + draws.mean(axis=2).var(axis=1, ddof=1, keepdims=True)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    pairs = correlation[:, : (length - 1) // 2 * 2].reshape(parameters, -1, 2).sum(axis=2)
    ended = pairs <= 0
    ended[:, -1] = True
    end, rows = ended.argmax(axis=1), np.arange(parameters)
    kept = np.arange(pairs.shape[1]) < end[:, None]
    # One more even lag steadies the estimate for antithetic chains.
    last = correlation[rows, 2 * end]
    last = np.where((last > 0) | (pairs[rows, end] >= 0), last, 0)
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=kept) - 1 + last
    return np.where(variance[:, 0] == 0, total, total / np.maximum(time, 1 / math.log10(total)))


def _paper_ess(chain: Array) -> float:
    """TensorFlow Probability's default, which the paper used: it sums up to the first negative lag."""
    covariance = _autocovariance(chain[None, None])[0]
    before_negative = np.logical_and.accumulate(covariance >= 0)
    return float(len(chain) / (2 * covariance[before_negative].sum() / covariance[0] - 1))
