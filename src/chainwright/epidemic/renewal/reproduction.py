"""R(t), by the renewal equation: I(t) = R(t) ∫ I(t - s) g(s) ds, where g is the generation time's density."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincinv

from chainwright.analysis.predictive.bands import LEVELS, quantiles_of
from chainwright.core.arrays import Array
from chainwright.epidemic.regions.data import RegionData
from chainwright.epidemic.renewal.forecast import RenewalFit

COLUMNS = [f"q{level:g}" for level in LEVELS]

_STEPS_A_DAY = 2
_NEGLECTED = 1e-4


def reproduction_numbers(fit: RenewalFit, mean: float, sd: float) -> Array:
    """R by draw and fitted day. Before the first day, growth is taken to have been that day's."""
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    lags = int(_STEPS_A_DAY * scale * gammaincinv(shape, 1 - _NEGLECTED)) + 2
    edges = np.maximum(np.arange(lags + 1) - 0.5, 0) / _STEPS_A_DAY
    weights = np.diff(gammainc(shape, edges / scale))
    start = round(fit.first_time) * _STEPS_A_DAY
    fitted = fit.incidence(np.arange(start, 1) / _STEPS_A_DAY)
    earlier = fitted[:, :1] * (fitted[:, 1:2] / fitted[:, :1]) ** np.arange(1 - lags, 0)
    windows = np.lib.stride_tricks.sliding_window_view(np.hstack([earlier, fitted]), lags, axis=1)
    return fitted[:, ::_STEPS_A_DAY] / (windows[:, ::_STEPS_A_DAY] @ (weights[::-1] / weights.sum()))


def reproduction_table(fit: RenewalFit, definition: Mapping[str, Any], data: RegionData) -> pd.DataFrame:
    """The quantiles of R, with a row for each fitted day."""
    values = reproduction_numbers(fit, **definition["renewal"]["generation_time"])
    days = data.counts.last_day + np.arange(1 - values.shape[1], 1)
    return pd.DataFrame(
        {
            "date": [data.counts.date_of(day).isoformat() for day in days],
            "share_above_1": (values > 1).mean(axis=0),
            **dict(zip(COLUMNS, quantiles_of(values), strict=True)),
        }
    )
