"""Scores of quantile forecasts, and the baseline that they are compared with."""

import numpy as np

from chainwright.core.arrays import Array
from chainwright.epidemic.forecast.quantiles import LEVELS

_WEEK = 7


def weighted_interval_score(quantiles: Array, observed: Array) -> Array:
    """For quantiles of shape (days, levels), each day's score, in cases. Lower is better.

    With the usual weights, the score of 11 intervals and the median is twice the mean pinball loss.
    """
    excess = observed[:, None] - quantiles
    return 2 * np.mean(excess * (LEVELS - (excess < 0)), axis=1)


def covered(quantiles: Array, observed: Array, interval: float) -> Array:
    """Whether each count lies in the central interval, ends included."""
    low, high = (quantiles[:, np.isclose(LEVELS, 0.5 + side * interval / 2)].ravel() for side in (-1, 1))
    return (low <= observed) & (observed <= high)


def baseline_quantiles(counts: Array, horizon: int, window: int = _WEEK) -> Array:
    """The mean of the last `window` counts, with the errors that this rule has made since the first case.

    Errors at each horizon count with both signs, so that the median stays at the mean.
    """
    reported = np.flatnonzero(~np.isnan(counts))
    if not len(reported):  # every count so far was suppressed
        return np.zeros((horizon, len(LEVELS)))
    first_case = max(int(np.argmax(counts > 0)), int(reported[0]))
    totals = np.append(0, np.cumsum(counts[reported]))
    so_far = np.searchsorted(reported, np.arange(first_case, len(counts)), side="right")
    means = (totals[so_far] - totals[np.maximum(so_far - window, 0)]) / np.minimum(so_far, window)
    spread = np.zeros(len(LEVELS))
    quantiles = []
    for days_ahead in range(1, horizon + 1):
        errors = counts[first_case + days_ahead :] - means[:-days_ahead]
        errors = errors[~np.isnan(errors)]
        if len(errors):  # a horizon longer than the past keeps the last spread
            spread = np.quantile(np.concatenate([errors, -errors]), LEVELS)
        quantiles.append(np.maximum(means[-1] + spread, 0))
    return np.array(quantiles)
