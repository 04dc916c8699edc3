"""Predictions at posterior draws, with and without measurement noise."""

from collections.abc import Mapping, Sequence

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.correlation import ResidualChain
from chainwright.core.errors import ChainwrightError
from chainwright.core.problem import Prediction
from chainwright.engines.problem import Problem

PREDICTIVE_DRAWS = 2_000

MAX_CELLS = 4_000_000
"""The most draws × rows that are held at once. A problem of very many rows gets fewer draws, down to 200."""


def affordable_draws(rows: Problem | int, wanted: int = PREDICTIVE_DRAWS) -> int:
    """How many draws fit in memory for that many rows, or for a problem's rows."""
    return min(wanted, max(200, MAX_CELLS // (rows if isinstance(rows, int) else rows.row_slices[-1].stop)))


def spread_points(draws: Mapping[str, Array], names: Sequence[str], count: int = PREDICTIVE_DRAWS) -> Array:
    """At most `count` points of shape (n, d), evenly spread over columns of shape (chains, draws)."""
    total = draws[names[0]].size
    count = min(count, total)
    chosen = (2 * np.arange(count) + 1) * total // (2 * count)
    return np.stack([draws[name].ravel()[chosen] for name in names], axis=1)


def predict(problem: Problem, theta: Array) -> Prediction:
    expected, scale = problem.predict(theta)
    expected = np.where(np.isfinite(expected), expected, np.nan)
    if np.isnan(expected).all():
        raise ChainwrightError(f"{problem.name}: the simulation failed at every posterior draw")
    return Prediction(expected, scale)


def add_noise(
    problem: Problem, expected: Array, scale: Array, rng: np.random.Generator, theta: Array | None = None
) -> Array:
    """`theta` is as for `pointwise_log_likelihood`."""
    noisy = np.full(expected.shape, np.nan)
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        mean, spread = expected[:, rows], scale[:, rows]
        usable = np.isfinite(mean)
        if series.family != "poisson":
            usable &= np.isfinite(spread) & (spread > 0)
        if series.correlation_time is None:
            df = np.broadcast_to(problem.df_at(series, theta), mean.shape)
            usable &= df > 0
            noisy[:, rows][usable] = noise.draw(series.family, mean[usable], spread[usable], rng, df[usable])
            continue
        tau = np.broadcast_to(problem.noise_at(series.correlation_time, theta), (len(mean), 1))
        with np.errstate(all="ignore"):
            error = spread * ResidualChain.of(series.times).correlated(
                rng.normal(size=mean.shape), tau, series.times
            )
            drawn = mean * np.exp(error) if series.family in noise.LOG_FAMILIES else mean + error
        noisy[:, rows][usable] = drawn[usable]
    return noisy
