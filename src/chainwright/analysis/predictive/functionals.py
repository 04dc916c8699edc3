"""A trajectory's peak, trough, area or value: what to read for it, and how that becomes one number."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions.functionals import Functional
from chainwright.engines.courses import CurveRequest
from chainwright.engines.scenarios import Output, Scenario
from chainwright.engines.tallies import ModelTallies

_EVEN_POINTS, _EARLY_POINTS = 240, 90
"""Times are read evenly over the span, and more densely as a period begins, where a dose acts fastest."""
_LEAST_POINTS = 24
_EARLY_SHARES = (1e-6, 0.05)


class Reading(NamedTuple):
    courses: list[CurveRequest]
    reduce: Callable[..., Array]
    """A function that turns the values of the courses into one number for each point."""


def reading_of(functional: Functional, scenario: Scenario, output: Output, tallies: ModelTallies) -> Reading:
    if functional.kind == "value_at":
        return Reading(
            [CurveRequest(scenario, output, np.array(functional.times))], lambda values: values[:, 0]
        )
    start, end = functional.times or (scenario.start, scenario.end)
    if not start < end:
        raise InputError(f"the experiment has no span of time; write {functional.kind}(x, from, to)")
    if functional.kind == "area":
        scenario, total = tallies.integral(scenario, output.formula)
        course = CurveRequest(scenario, output._replace(formula=total), np.array([start, end]))
        return Reading([course], lambda values: values[:, 1] - values[:, 0])
    sign, grids, at_events = 1 if functional.kind.endswith("peak") else -1, _grids(scenario, start, end), []
    if scenario.problem.model.events and output.window is None:
        scenario, *names = tallies.highest_at_events(scenario, sign * output.formula, start, end)
        at_events = [CurveRequest(scenario, Output(name), np.array([end])) for name in names]
    courses = [CurveRequest(scenario, output, np.concatenate(grids)), *at_events]
    return Reading(courses, partial(_extreme, functional.kind.startswith("time"), sign, grids))


def _grids(scenario: Scenario, start: float, end: float) -> list[Array]:
    """The times to read, a grid for each stretch in which nothing is set."""
    breaks = scenario.breaks(start, end)
    edges = sorted({start, *breaks, end})
    early = np.geomspace(
        *_EARLY_SHARES, max(_LEAST_POINTS, _EARLY_POINTS // (len(edges) - 1)), endpoint=False
    )
    grids = []
    for first, last in pairwise(edges):
        count = max(_LEAST_POINTS, round(_EVEN_POINTS * (last - first) / (end - start)))
        grid = first + (last - first) * np.concatenate([[0], early, np.linspace(_EARLY_SHARES[1], 1, count)])
        if first in breaks:  # at the moment itself, the reading is from before the change
            grid[0] += 1e-3 * (grid[1] - grid[0])
        grid[-1] = last
        grids.append(np.unique(grid))
    return grids


def _extreme(wants_time: bool, sign: int, grids: list[Array], values: Array, *at_events: Array) -> Array:
    parts = np.split(sign * values, np.cumsum([len(grid) for grid in grids[:-1]]), axis=1)
    summits = [*map(_summit, grids, parts), *([np.hstack(at_events).T] if at_events else [])]
    times, heights = np.stack(summits, axis=1)
    highest = np.argmax(heights, axis=0), np.arange(len(values))
    return np.where(
        np.isnan(values).any(axis=1), np.nan, times[highest] if wants_time else sign * heights[highest]
    )


def _summit(grid: Array, values: Array) -> Array:
    """The time and the height of each row's maximum, on a quartic through the five nearest points."""
    rows, top = np.arange(len(values)), np.argmax(values, axis=1)
    middle = np.clip(top, 1, len(grid) - 2)
    near = np.clip(top, 2, len(grid) - 3)[:, None] + np.arange(-2, 3)
    start, span = grid[middle - 1], grid[middle + 1] - grid[middle - 1]
    shares, powers = (grid[near] - start[:, None]) / span[:, None], np.arange(5)
    coefficients = np.linalg.solve(shares[..., None] ** powers, values[rows[:, None], near][..., None])
    fine = np.linspace(0, 1, 401)
    curve = coefficients[..., 0] @ (fine[:, None] ** powers).T
    # A polynomial overshoots at a jump or a plateau's edge. A round summit stays under the chords beside it.
    widths = np.diff(shares)
    slopes = np.diff(values[rows[:, None], near]) / widths
    ceiling = values[rows, top] + np.maximum(slopes[:, 1] * widths[:, 2], -slopes[:, 2] * widths[:, 1])
    smooth = (top == middle) & (np.diff(slopes) < 0).all(axis=1) & (curve.max(axis=1) <= ceiling)
    refined = [start + span * fine[np.argmax(curve, axis=1)], curve.max(axis=1)]
    return np.where(smooth, refined, [grid[top], values[rows, top]])
