"""Predictions between the measurements, for smooth curves and for whole protocols."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chainwright.analysis.predictive.bands import noisy_quantiles, quantiles_of
from chainwright.analysis.predictive.draws import affordable_draws
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.expressions import number, symbols_in
from chainwright.core.problem import Observation, Period, Prediction
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Output, Scenario

_GRID_POINTS = 100
_LEAD_IN = 2  # times the span of the measurements
_NOISY_DRAWS, _MOST_REPEATS = 2_000, 4
_JITTER_REACH = 4  # the times on each side over which the edges of a band of counts are averaged
_JUST_AFTER = 1e-6


def can_interpolate(series: Observation, with_noise: bool) -> bool:
    """Whether its value, and its noise if wanted, mean something at times that have no row."""
    needed = symbols_in(series.formula, *([series.scale] if with_noise else []))
    per_row = any(np.ptp(series.columns[name]) != 0 for name in needed if name in series.columns)
    return series.abscissa == "time" and series.windows is None and not per_row


def _output(series: Observation, with_noise: bool) -> Output:
    columns = {name: float(column[0]) for name, column in series.columns.items()}
    return Output(series.formula, None, series.scale if with_noise else number(1), columns)


def _read(problem: Problem, courses: Sequence[CurveRequest], theta: Array) -> Iterator[Prediction]:
    found = CourseReader(problem, courses).predict(theta)
    return (Prediction(np.where(np.isfinite(expected), expected, np.nan), scale) for expected, scale in found)


class Smooth(NamedTuple):
    """Quantiles of shape (levels, times). A time occurs twice where one period meets the next."""

    times: Array
    expected: Array
    noisy: Array | None
    """The quantiles with noise, or None if the noise is known only at the rows."""


def smooth_curves(problem: Problem, courses: Sequence[Sequence[Observation]], theta: Array) -> list[Smooth]:
    """A course is of series that follow one experiment through its periods, in the order of those."""
    with_noise = [all(can_interpolate(series, True) for series in course) for course in courses]
    pieces = [_pieces(problem, *pair) for pair in zip(courses, with_noise, strict=True)]
    every = list(chain.from_iterable(pieces))
    count = affordable_draws(sum(len(piece.times) for piece in every), len(theta))
    theta = theta[np.linspace(0, len(theta) - 1, count).astype(int)]
    read, found = _read(problem, every, theta), []
    for course, own, noisy in zip(courses, pieces, with_noise, strict=True):
        predictions = list(islice(read, len(own)))
        plain = np.hstack([quantiles_of(one.expected) for one in predictions])
        df = problem.df_at(course[-1], theta)
        wide = np.hstack([_noisy_band(course[-1], one, df) for one in predictions]) if noisy else None
        found.append(Smooth(np.concatenate([piece.times for piece in own]), plain, wide))
    return found


def _pieces(problem: Problem, course: Sequence[Observation], with_noise: bool) -> list[CurveRequest]:
    """What to read in each period of a course."""
    scenario = Scenario(problem, problem.experiments[course[-1].experiment])
    periods, indices = scenario.periods, scenario.on_clock
    own = {len(problem.experiments[series.experiment]) - 1: series for series in course}
    starts = [periods[index].start for index in indices]
    measured = [own[index].read_times if index in indices else starts[:1] for index in own]
    times = np.unique(np.concatenate(measured))
    times = times[np.isfinite(times)]
    # From the start of a period, unless the measurements begin long after it.
    first = next((one for one in starts if 0 <= times[0] - one <= _LEAD_IN * np.ptp(times)), times[0])
    pieces = []
    for index in indices:
        begin, end = max(first, periods[index].start), min(times[-1], periods[index].end)
        if begin < end or (begin == end and index in own):
            output = _output(own.get(index, course[-1]), with_noise)
            pieces.append(CurveRequest(scenario, output, _grid(periods[index], begin, end, times), index))
    return pieces


def _grid(period: Period, first: float, last: float, measured: Sequence[float] | Array = ()) -> Array:
    """The times to read. They crowd where measurements do, and flank each dose unless doses are many."""
    table = period.timetable
    changes = np.array([table.times[row] for row in table.within(first, last)] if table else [])
    changes = changes if len(changes) <= _GRID_POINTS else np.empty(0)
    marks = np.unique(np.clip([first, last, *changes, *measured], first, last))
    steps = np.linspace(0, len(marks) - 1, 1 + (len(marks) - 1) * max(1, _GRID_POINTS // len(marks)))
    between = np.interp(steps, np.arange(len(marks)), marks)
    after = np.minimum(changes + _JUST_AFTER * (last - first), last)
    return np.unique([*np.linspace(first, last, _GRID_POINTS), *marks, *between, *after])


def _noisy_band(series: Observation, prediction: Prediction, df: Array | float) -> Array:
    repeats = int(np.clip(_NOISY_DRAWS // len(prediction.expected), 1, _MOST_REPEATS))
    quantiles = noisy_quantiles(
        series.family, prediction, np.random.default_rng(0), repeats, df, kind="smooth"
    )
    if series.family not in noise.COUNT_FAMILIES:
        return quantiles
    # The samplers of counts do not use one random number for one count, so the edges jitter all the same.
    centre = quantiles_of(prediction.expected, np.array([0.5]))[0]
    width = np.sqrt(np.maximum(centre, 0) + 1)
    offsets = np.pad((quantiles - centre) / width, ((0, 0), (_JITTER_REACH, _JITTER_REACH)), mode="edge")
    averaged = sliding_window_view(offsets, 2 * _JITTER_REACH + 1, axis=1).mean(axis=-1)
    return np.maximum(centre + width * averaged, 0)


class TimeCourse(NamedTuple):
    """One observable through every timed period of one experiment, on a clock that runs on through them."""

    series: Observation
    times: Array
    values: Array
    """The observable's values, of shape (points, times)."""
    changes: list[float]
    """When each later period starts."""
    measured: list[tuple[int, float]]
    """The observations on this course, by index, each with what to add to its times."""


def time_courses(problem: Problem, shown: Sequence[Observation], theta: Array) -> list[TimeCourse]:
    pieces = [_timed_pieces(problem, series) for series in shown]
    read = _read(problem, [piece.course for own in pieces for piece in own], theta)
    return [
        TimeCourse(
            series,
            np.concatenate([piece.course.times + piece.shift for piece in own]),
            np.hstack([one.expected for one in islice(read, len(own))]),
            [piece.course.times[0] + piece.shift for piece in own[1:]],
            [(index, piece.shift) for piece in own for index in _measured_in(problem, series.name, piece)],
        )
        for series, own in zip(shown, pieces, strict=True)
    ]


class _Piece(NamedTuple):
    periods: tuple[Period, ...]
    course: CurveRequest
    shift: float


def _timed_pieces(problem: Problem, series: Observation) -> list[_Piece]:
    scenario, pieces = Scenario(problem, problem.experiments[series.experiment]), list[_Piece]()
    for index, period in enumerate(scenario.periods):
        end = period.end
        if math.isinf(end) and index == len(scenario.periods) - 1:
            end = series.times[np.isfinite(series.times)].max(initial=period.start)
        if math.isfinite(end):
            shift = pieces[-1].course.times[-1] + pieces[-1].shift - period.start if pieces else 0.0
            course = CurveRequest(scenario, _output(series, False), _grid(period, period.start, end), index)
            pieces.append(_Piece(scenario.periods[: index + 1], course, shift))
    return pieces


def _measured_in(problem: Problem, name: str, piece: _Piece) -> list[int]:
    """The series that are measured on a piece, also in another experiment that is this one cut short."""
    *earlier, last = piece.periods
    found = []
    for index, series in enumerate(problem.observations):
        *before, final = problem.experiments[series.experiment]
        same = before == earlier and replace(final, end=last.end) == last and final.end <= last.end
        if same and series.name == name:
            found.append(index)
    return found
