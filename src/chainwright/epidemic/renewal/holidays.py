"""Holidays: weekly counts rise around one and fall back, and grow less in the weeks after it.

Days are numbered as `date.toordinal` does, and a week stands at its last day.
"""

import math
from collections.abc import Sequence
from datetime import date

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, number
from chainwright.core.priors import Prior
from chainwright.epidemic.regions.counts import WEEK

HOLIDAY = "holiday"
"""The parameter: how far ln of the count is raised at the top of the rise."""

# The centre and the SD of each, in days from the holiday to a week's end.
_RISE, _FALL = (1.0, 7.0), (10.0, 6.0)
_REACH = 42
# The SDs of the height between kinds of count, and between winters. More lets one odd winter move it further.
_BETWEEN_SOURCES, _BETWEEN_WINTERS = 0.2, 0.12
# What one winter's weeks tell of its height is blurred by the turns of the epidemic itself.
_MEASURED_WITHIN = 0.12
# The smoothness of those turns: the SDs of a weekly change in growth, and of a week's own error.
_TURN, _ERROR = 0.07, 0.06


def holiday_days(holidays: Sequence[str], first: float, last: float) -> Array:
    """The holidays that bear on the days from `first` to `last`. One written as 01-01 comes every year."""
    years = range(date.fromordinal(int(first)).year - 1, date.fromordinal(int(last)).year + 2)
    dated = {text if text.count("-") == 2 else f"{year:04}-{text}" for text in holidays for year in years}
    days = np.array(sorted(date.fromisoformat(text).toordinal() for text in dated), dtype=float)
    return days[(days > first - _REACH) & (days < last + _REACH)]


def _bells(ends: Array, days: Array, centre: float, sd: float) -> Array:
    return np.exp(-0.5 * ((ends[:, None] - days - centre) / sd) ** 2).max(axis=1, initial=0)


def rise(ends: Array, days: Array) -> Array:
    """The share of the height in each week that ends on `ends`. Holidays close together make one rise."""
    return _bells(ends, days, *_RISE)


def rise_formula(end: Expr, days: Array) -> Expr:
    total = number(0)
    for day in days:
        apart = (end - float(day + _RISE[0])) / _RISE[1]
        total = apply("max", total, apply("exp", -0.5 * apart * apart))
    return total


def fall(ends: Array, days: Array) -> Array:
    """The share of the greatest loss of growth."""
    return _bells(ends, days, *_FALL)


def height_prior(usual: float, ends: Array, log_counts: Array, variances: Array, days: Array) -> Prior:
    """The disease's `usual` height, moved by that of each earlier holiday in these weeks.

    Visits to doctors fall at New Year while admissions rise, so no one height suits every kind of count.
    """
    precision, total = _BETWEEN_SOURCES**-2, usual * _BETWEEN_SOURCES**-2
    for day in days[np.diff(days, prepend=-np.inf) > _REACH]:
        near = (abs(ends - day) < _REACH) & np.isfinite(log_counts)
        if (ends[near] < day - 2 * WEEK).any() and (ends[near] > day + 2 * WEEK).any():
            height, variance = _height(ends[near], log_counts[near], variances[near], days)
            weight = 1 / (max(variance, _MEASURED_WITHIN**2) + _BETWEEN_WINTERS**2)
            precision, total = precision + weight, total + weight * height
    return Prior("normal", location=total / precision, spread=math.sqrt(1 / precision + _BETWEEN_WINTERS**2))


def _height(ends: Array, log_counts: Array, variances: Array, days: Array) -> tuple[float, float]:
    """The height and its variance, by generalised least squares beside a trend whose growth wanders."""
    weeks = (ends - ends[0]) / WEEK
    turns = _TURN * np.maximum(weeks[:, None] - np.arange(1, weeks[-1]), 0)
    design = np.column_stack([rise(ends, days), np.ones(len(weeks)), weeks])
    weighted = np.linalg.solve(turns @ turns.T + np.diag(_ERROR**2 + variances), design)
    covariance = np.linalg.pinv(design.T @ weighted)
    return float(covariance[0] @ weighted.T @ log_counts), float(covariance[0, 0])
