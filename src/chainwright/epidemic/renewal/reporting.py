"""From incidence to a report: its days, their weekdays, and its noise. Time 0 is the last fitted day."""

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import TIME, Expr, apply, number, symbol
from chainwright.epidemic.regions.counts import WEEK, DailyCounts
from chainwright.epidemic.regions.data import RegionData

WEEKDAYS = [f"weekday[{day}]" for day in ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")]
DAYS = symbol("days")
"""The number of days that a report sums."""

DF = 5.0
"""The noise's degrees of freedom. Fewer let a backlog move the fit less, and widen all tails."""
# The variance of a small count over its mean. Cases come in clusters, so it is above a Poisson count's 1.
_DISPERSION = 1.8
# Counts are whole, so even a run of zeros is no more exact than this.
_ROUNDING = 0.5
# This is the dispersion in a joint fit, where a location whose counts scatter more learns its own scale.
LN_DISPERSION = 1.2
_MOST_CASES = 10**10


def times_and_days(counts: DailyCounts, first: Array, last: Array) -> tuple[Array, Array]:
    """A report is read at its middle."""
    return (first + last) / 2 - counts.last_day, last - first + 1.0


def effective_days(counts: DailyCounts, days: Expr) -> Expr:
    """A report's days, each weighted by its weekday's effect. A whole week is always 7."""
    if counts.step == WEEK:
        return days
    last = TIME + (days - 1) / 2 + (counts.date_of(counts.last_day).weekday() + WEEK)
    effects = [apply("exp", symbol(name)) for name in WEEKDAYS]
    total = number(0)
    for weekday, effect in enumerate(effects):
        until, before = (apply("floor", (day - weekday) / WEEK) for day in (last, last - days))
        total += (until - before) * effect
    return total * (WEEK / sum(effects, number(0)))


def noise_scale(expected: Expr, unit: float) -> Expr:
    """Counting noise, and an error in proportion to the count. `unit` is what one case adds to a report."""
    error = symbol("noise") * expected
    counting = _DISPERSION * (DF - 2) / DF * unit * expected
    return apply("sqrt", error * error + counting + (_ROUNDING * unit) ** 2)


def counting_variance(counts: Array) -> Array:
    """The variance of ln(count + 1), by location and week. Its neighbours give a count's expected value."""
    padded = np.pad(counts, ((0, 0), (1, 1)), constant_values=np.nan)
    near = np.array([padded[:, :-2], counts, padded[:, 2:]])
    expected = np.nansum(near, axis=0) / np.maximum(np.isfinite(near).sum(axis=0), 1)
    return LN_DISPERSION / (expected + 1)


def with_errors(expected: Array, noise: Array, rng: np.random.Generator) -> Array:
    return expected * np.maximum(1 + noise * rng.standard_t(DF, expected.shape), 0)


def draw_reports(
    expected: Array, data: RegionData, rng: np.random.Generator, dispersion: float = _DISPERSION
) -> Array:
    """Add counting noise to values that have their other errors. Counts are whole, and rates are not."""
    counts = data.counts
    # Far ahead, a few paths of growth pass any bound.
    most = _MOST_CASES if counts.is_rate else data.population or _MOST_CASES
    cases = np.fmin(expected / counts.unit, most)
    if counts.is_rate:
        return counts.unit * rng.gamma(cases / dispersion, dispersion)
    return np.minimum(rng.poisson(rng.gamma(cases / (dispersion - 1), dispersion - 1)), float(most))
