"""The Kalman filter of a level whose weekly growth drifts, on formulas or on arrays of draws.

A series may learn a scale for all its variances, by discounting (West and Harrison 1997, section 10.8).
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply

Value = Any
"""A number, an array with one for each draw, or a formula."""


class Belief(NamedTuple):
    """The means and covariance of this week's level and of the growth into it, and the series' scale."""

    level: Value
    growth: Value
    level_variance: Value
    covariance: Value
    growth_variance: Value
    scale: Value


class Week(NamedTuple):
    """The numbers of one week, or as arrays those of a series of weeks."""

    report: Value
    """The report, or 0 if there is none."""
    known: Value
    """This is 1 if there is a report, and otherwise 0."""
    counting: Value
    """The variance of the report from counting."""
    learning: Value
    """The weight of this report in the scale."""
    push: Value
    """The push on the growth into the next week."""


class GrowthDynamics(NamedTuple):
    persistence: Value
    step_sd: Value
    noise: Value
    """The SD of a report's error, beyond counting."""
    furthest: Value
    """A report that is more SDs than this from its prediction counts for less, the further it is."""


def diffuse(growth_sd: float) -> Belief:
    """The belief before the first report, which sets the level."""
    return Belief(0.0, 0.0, 1e4, 0.0, growth_sd**2, 1.0)


def _larger(first: Value, second: Value) -> Value:
    return apply("max", first, second) if isinstance(first, Expr) else np.maximum(first, second)


def report_variance(belief: Belief, counting: Value, dynamics: GrowthDynamics) -> Value:
    """The variance of the week's report about its prediction, in units of the scale."""
    return belief.level_variance + counting + dynamics.noise * dynamics.noise


def observed(belief: Belief, week: Week, dynamics: GrowthDynamics) -> Belief:
    level, growth, level_variance, covariance, growth_variance, scale = belief
    error, limit = week.report - level, dynamics.furthest * dynamics.furthest * scale
    precision = week.known / _larger(report_variance(belief, week.counting, dynamics), error * error / limit)
    return Belief(
        level + level_variance * precision * error,
        growth + covariance * precision * error,
        level_variance * (1 - level_variance * precision),
        covariance * (1 - level_variance * precision),
        growth_variance - covariance * covariance * precision,
        scale + week.learning * (error * error * precision - scale),
    )


def advanced(belief: Belief, push: Value, dynamics: GrowthDynamics) -> Belief:
    kept = dynamics.persistence
    growth, carried = kept * belief.growth + push, kept * belief.covariance
    variance = kept * kept * belief.growth_variance + dynamics.step_sd * dynamics.step_sd
    level_variance = belief.level_variance + 2 * carried + variance
    return Belief(belief.level + growth, growth, level_variance, carried + variance, variance, belief.scale)


def filtered(belief: Belief, weeks: list[Week], dynamics: GrowthDynamics) -> Iterator[Belief]:
    """The belief after each week's report."""
    for week in weeks:
        yield (belief := observed(belief, week, dynamics))
        belief = advanced(belief, week.push, dynamics)


def draw_levels(
    beliefs: list[Belief], pushes: Array, dynamics: GrowthDynamics, future_sd: Value, normal: Array
) -> Array:
    """A path by week and draw: backwards through the `filtered` weeks (Carter and Kohn 1994), and then on.

    `normal` holds standard normal numbers, with one row more than the path. `pushes` are on the growth out of
    each week.
    """
    count, kept, step = len(beliefs), dynamics.persistence, dynamics.step_sd**2
    normal, last = normal * np.sqrt(beliefs[-1].scale), beliefs[-1]
    levels = np.empty((len(normal) - 1, normal.shape[1]))
    levels[count - 1] = last.level + np.sqrt(last.level_variance) * normal[-1]
    growths: list[Array] = []
    for week in reversed(range(count)):
        belief = beliefs[week]
        regression = belief.covariance / belief.level_variance
        mean = belief.growth + regression * (levels[week] - belief.level)
        variance = np.maximum(belief.growth_variance - regression * belief.covariance, 0)
        if growths:
            gain = kept * variance / (kept * kept * variance + step)
            mean, variance = (
                mean + gain * (growths[-1] - kept * mean - pushes[week]),
                variance * (1 - gain * kept),
            )
        growths.append(mean + np.sqrt(variance) * normal[week])
        if week:
            levels[week - 1] = levels[week] - growths[-1]
    growth = growths[0]
    for week in range(count, len(levels)):
        growth = kept * growth + pushes[week - 1] + future_sd * normal[week]
        levels[week] = levels[week - 1] + growth
    return levels
