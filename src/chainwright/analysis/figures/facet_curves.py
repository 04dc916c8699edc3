"""What a method predicts in each facet: at its rows, or between them where a straight line would mislead."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainwright.analysis.figures.facets import Facet
from chainwright.analysis.figures.subject import Result
from chainwright.analysis.predictive.curves import can_interpolate, smooth_curves
from chainwright.analysis.predictive.draws import spread_points
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

_WIDEST_GAP = 0.02  # of a plot's width, that a straight line may span
_SMOOTH_DRAWS, _DRAWS_OF_ALL = 1_000, 24_000
"""Many plots are small ones, whose bands do with as little as a fifth of the draws."""


class Curve(NamedTuple):
    x: Array
    quantiles: Array
    joined: bool


def curves_of(problem: Problem, facets: Sequence[Facet], result: Result, with_noise: bool) -> list[Curve]:
    """Simulates only what the result does not hold yet."""
    if new := [one for one in facets if one.series not in result.smooth and _wants_smoothing(problem, one)]:
        count = int(np.clip(_DRAWS_OF_ALL // len(new), _SMOOTH_DRAWS // 5, _SMOOTH_DRAWS))
        theta = spread_points(result.sample.columns, problem.parameter_names, count)
        found = smooth_curves(problem, [facet.series for facet in new], theta)
        result.smooth.update(zip((facet.series for facet in new), found, strict=True))
    at_rows, curves = result.quantiles(with_noise), []
    for facet in facets:
        smooth = result.smooth.get(facet.series) if facet.against == "time" else None
        quantiles = smooth and (smooth.noisy if with_noise else smooth.expected)
        curve = (
            Curve(smooth.times, quantiles, True)
            if smooth and quantiles is not None
            else Curve(facet.x, at_rows[:, facet.rows], facet.is_curve)
        )
        known = ~np.isnan(curve.quantiles).all(axis=0)  # a row without its own SD has no noise
        curves.append(Curve(curve.x[known], curve.quantiles[:, known], curve.joined))
    return curves


def _wants_smoothing(problem: Problem, facet: Facet) -> bool:
    if facet.against != "time" or not all(can_interpolate(series, False) for series in facet.series):
        return False
    periods = problem.experiments[facet.series[-1].experiment]
    may_jump = len(periods) > 1 or periods[0].timetable is not None
    return may_jump or np.diff(facet.x).max() > _WIDEST_GAP * np.ptp(facet.x)
