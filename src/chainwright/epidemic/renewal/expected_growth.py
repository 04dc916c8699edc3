"""What is known of weekly counts before a fit: their mean course, and what will push on their growth.

Growth here is the change in ln of the count from one week to the next. A push is added to one week's growth,
and then lasts as growth does. Counts are by location and week, with NaN where there is none.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.priors import Prior
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.renewal import holidays
from chainwright.epidemic.renewal.reporting import counting_variance

WEEKS_AHEAD = 54
"""This is more than the longest forecast."""

_YEAR = 365.25 / WEEK
# Locations differ this much in one week, beyond counting noise. It keeps the largest from ruling the rest.
_LOCAL_VARIANCE = 0.2**2
# Growth varies this much over a season. An average of few or small counts is shrunk in proportion.
_GROWTH_VARIANCE = 0.22**2
# A location counts as at most this far from the week's median, so that a backlog stays its own.
_FURTHEST = 0.7
# Growth across a gap in the reports matters only where hardly any location has reported.
_GAP_WEIGHT = 0.01
# The SD, in weeks, of the window over earlier years. A narrow one trusts a season to keep its dates.
_SEASON_WIDTH = 3.0
_PEAK_QUANTILE = 0.95
# A season can be larger than any before it, so counts beyond this many past peaks slow it no further.
_HIGHEST = 1.25
_DEPLETION_WEEKS = 4
# How a location that is ahead of the others slows, in units of `depletion`: by its height, and by its ln.
_BY_HEIGHT, _BY_LN = 0.45, 0.55


class Expectations(NamedTuple):
    """The arrays cover the weeks that are fitted, and `WEEKS_AHEAD` more."""

    mean: Array
    """The locations' mean growth, cumulated over the fitted weeks alone. It is NaN where none reported."""
    variance: Array
    """The variance of that mean, from counting."""
    pushes: Array
    """The pushes on the growth that the locations share."""
    local_pushes: Array
    """The pushes on each location's own growth, by location and week."""
    holidays: Array
    """The days of the holidays."""
    fallen: Array
    """How far ln of the count has fallen after holidays."""
    height: Prior
    """The prior of the height of a holiday's rise."""
    notes: tuple[str, ...]


def expectations(
    counts: Array, last_day: int, weeks: int, persistence: float, settings: Mapping[str, Any]
) -> Expectations:
    """`last_day` is the ordinal of the counts' last day, and `weeks` how many of the last are fitted."""
    counts = np.pad(counts, ((0, 0), (max(weeks - counts.shape[1], 0), 0)), constant_values=np.nan)
    total = counts.shape[1]
    ends = last_day + WEEK * np.arange(1.0 - total, WEEKS_AHEAD + 1)
    before, fitted, wanted = slice(total - weeks), slice(total - weeks, total), slice(total - weeks, None)
    growth, weights = _mean_growth(counts)
    precision = (np.isfinite(counts) / counting_variance(counts)).sum(axis=0)
    mean = np.where(precision > 0, np.cumsum(growth), np.nan)
    variance = 1 / np.where(precision > 0, precision, 1)

    days = holidays.holiday_days(settings["holidays"], ends[0], ends[-1])
    fallen = settings["holiday_fall"] * np.cumsum(holidays.fall(ends, days))
    earlier = ends[before], (mean + fallen[:total])[before], variance[before]
    height = holidays.height_prior(settings["holiday"], *earlier, days)

    seasons = settings["seasonality"] * _in_earlier_years(
        growth, weights / len(counts), np.arange(len(ends))[wanted]
    )
    ahead = np.arange(1 - weeks, WEEKS_AHEAD + 1)
    slowing = settings["depletion"] * ((ahead > 0) & (ahead <= _DEPLETION_WEEKS))
    shared, local = _depletion(counts, weeks)
    sources = {
        "the same weeks of earlier years": seasons[: weeks + 1].any(),
        "the height of past peaks": settings["depletion"] and shared,
        "a holiday": holidays.rise(ends[wanted][: weeks + _DEPLETION_WEEKS], days).max() > 0.01,
    }
    return Expectations(
        mean[fitted] - mean[fitted][np.isfinite(mean[fitted])][0],
        variance[fitted],
        (1 - persistence) * seasons - slowing * shared,
        -slowing * local[:, None],
        days[days > ends[wanted][0] - 6 * WEEK],
        fallen[wanted] - fallen[wanted][0],
        height,
        tuple(source for source, used in sources.items() if used),
    )


def _mean_growth(counts: Array) -> tuple[Array, Array]:
    """The growth into each week, and its precision."""
    weeks, logs = np.arange(counts.shape[1]), np.log1p(counts)
    known = np.isfinite(logs)
    for row in np.flatnonzero(known.any(axis=1) & ~known.all(axis=1)):
        logs[row] = np.interp(weeks, weeks[known[row]], logs[row, known[row]], np.nan, np.nan)
    growth, noise = np.diff(logs), np.exp(-logs)
    weights = np.nan_to_num(1 / (_LOCAL_VARIANCE + noise[:, 1:] + noise[:, :-1]))
    weights *= np.where(known[:, 1:] & known[:, :-1], 1, _GAP_WEIGHT)
    middle = np.ma.median(np.ma.masked_invalid(growth), axis=0).filled(0)
    kept = np.clip(np.nan_to_num(growth), middle - _FURTHEST, middle + _FURTHEST)
    total = weights.sum(axis=0)
    return np.append(0, (weights * kept).sum(axis=0) / np.where(total > 0, total, 1)), np.append(0, total)


def _in_earlier_years(growth: Array, weights: Array, wanted: Array) -> Array:
    """The mean growth around the same dates; 0 where there were no counts then."""
    ago = wanted[:, None] - np.arange(len(growth))
    apart = (ago + _YEAR / 2) % _YEAR - _YEAR / 2
    near = (ago > _YEAR / 2) & (abs(apart) < 3 * _SEASON_WIDTH)
    window = near * np.exp(-0.5 * (apart / _SEASON_WIDTH) ** 2) * weights
    return window @ growth / (window.sum(axis=1) + 1 / _GROWTH_VARIANCE)


def _depletion(counts: Array, weeks: int) -> tuple[float, Array]:
    """How far the locations are above their usual height, in past peaks; and how far each is ahead of that.

    One with under half a year of counts has no past peaks, and is taken to be like the others.
    """
    known = np.isfinite(counts)
    if not (seasoned := known.sum(axis=1) >= _YEAR / 2).any():
        return 0.0, np.zeros(len(counts))
    counts, known, lead = counts[seasoned], known[seasoned], np.zeros(len(counts))
    rows, rank = np.arange(len(counts)), np.cumsum(known, axis=1)
    last, total = counts[rows, rank.argmax(axis=1)], rank[:, -1]
    peaks = np.sort(counts)[rows, np.rint(_PEAK_QUANTILE * (total - 1)).astype(int)] + 1
    heights, usual = (
        np.minimum(last / peaks, _HIGHEST),
        np.nanmean(np.minimum(counts / peaks[:, None], 1), axis=1),
    )
    earlier = known & (rank <= np.maximum(total - weeks, total // 2)[:, None])
    own = _BY_HEIGHT * heights + _BY_LN * np.log(
        (last + 2) / (_YEAR * counts.mean(axis=1, where=earlier) + 2)
    )
    lead[seasoned] = own - own.mean()
    return float(np.mean(heights - usual)), lead
