"""Dividing a problem's rows among plots, by observable and experiment, and the curve that each plot shows."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from chainwright.analysis.figures.scene import Result
from chainwright.analysis.predictive.conditions import times_on
from chainwright.analysis.predictive.curves import can_interpolate, smooth_curves
from chainwright.analysis.predictive.draws import spread_points
from chainwright.core.arrays import Array
from chainwright.core.expressions import symbols_in
from chainwright.core.problem import Observation
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import on_one_clock, whole_name

MAX_FACETS = 24
MAX_PLOTS = 100
"""Panel A has up to `MAX_FACETS` plots, and the report's page up to this many."""
MAX_CATEGORIES = 30
_WIDEST_GAP = 0.02  # of a plot's width, that a straight line may span
_SMOOTH_DRAWS, _DRAWS_OF_ALL = 1_000, 24_000
"""Many plots are small ones, whose bands do with as little as a fifth of the draws."""


@dataclass(frozen=True, eq=False)
class Facet:
    observable: str
    heading: str
    """Which experiment it shows, if the problem has several."""
    series: tuple[Observation, ...]
    """In a plot against time these are of one experiment, in the order of its periods."""
    rows: Array
    """Places in a prediction, in order of `x`."""
    x: Array
    against: Literal["time", "column", "experiment", "measurement"]
    categories: tuple[str, ...] = ()
    """In a plot against the experiment, `x` indexes these names."""

    @property
    def has_known_noise(self) -> bool:
        """Nothing can be drawn from a user's own `log_density`, so the bands then leave the noise out."""
        return any(series.log_density is None for series in self.series)

    @property
    def is_curve(self) -> bool:
        """Whether the prediction is a function of `x` alone, so that a band may join its rows."""
        covariates = any(_other_covariates(series) for series in self.series)
        return self.against in ("time", "column") and len(np.unique(self.x)) > 2 and not covariates


def _other_covariates(series: Observation) -> bool:
    names = [
        name for name in symbols_in(series.formula) if name in series.columns and name != series.abscissa
    ]
    return any(np.ptp(series.columns[name]) != 0 for name in names)


_Placed = list[tuple[Observation, Array]]


def facets_of(problem: Problem, most: int = MAX_FACETS) -> list[Facet]:
    """The problem's plots. If there are over `most`, each observable gets one plot, or all share one."""
    by_name: dict[str, _Placed] = {}
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        by_name.setdefault(series.name, []).append((series, np.arange(rows.start, rows.stop)))
    named = len({whole_name(problem, name) for name in problem.experiments}) > 1
    facets = [one for name, placed in by_name.items() for one in _of_observable(problem, name, placed, named)]
    facets = [facet for facet in facets if len(facet.rows)]
    if len(facets) <= most:
        return facets
    if len(by_name) > most:
        by_name = {"All observables": [one for placed in by_name.values() for one in placed]}
    pooled = [_against_measurement(name, placed) for name, placed in by_name.items()]
    # A new subject has no measurement to be drawn against.
    unmeasured = [facet for facet in facets if all(np.isnan(one.values).all() for one in facet.series)]
    return [facet for facet in (*pooled, *unmeasured) if len(facet.rows)][:most]


def _of_observable(problem: Problem, name: str, placed: _Placed, named: bool) -> Iterator[Facet]:
    scans: dict[tuple[str, str], _Placed] = {}
    lone: list[tuple[Observation, int, float]] = []
    for series, rows in placed:
        if series.abscissa != "time":
            scans.setdefault((series.abscissa, _scan_of(series)), []).append((series, rows))
    for course in _courses(problem, [one for one in placed if one[0].abscissa == "time"]):
        times = [
            times_on(problem, problem.experiments[course[-1][0].experiment], series) for series, _ in course
        ]
        x = np.concatenate(times)
        is_timed = len(np.unique(x[np.isfinite(x)])) > 1
        if is_timed:
            experiment = course[-1][0].experiment
            whole = whole_name(problem, experiment)
            heading = whole if course[1:] or whole in problem.experiments else experiment
            yield _sorted(name, heading if named else "", course, x, "time")
        for (series, rows), own in zip(course, times, strict=True):
            left = ~(np.isfinite(own) & is_timed)
            lone += [(series, row, time) for row, time in zip(rows[left], series.times[left], strict=True)]
    for (column, scan), members in scans.items():
        x = np.concatenate([series.columns[column] for series, _ in members])
        yield _sorted(name, scan if len(scans) > 1 else "", members, x, "column")
    if lone:
        facet = _by_experiment(name, lone)
        # The rows of a regression differ only in their covariates.
        is_regression = any(map(_other_covariates, facet.series)) and len(facet.rows) > len(facet.categories)
        yield _as_measured(problem, facet) if is_regression else facet


def _courses(problem: Problem, placed: _Placed) -> list[_Placed]:
    """The series that follow one experiment through its periods go together, in the order of those."""
    courses: list[_Placed] = []
    longest: dict[object, _Placed] = {}
    seen: Counter[object] = Counter()
    for series, rows in sorted(placed, key=lambda one: -len(problem.experiments[one[0].experiment])):
        seen[series.experiment, series.formula] += 1
        key = (
            whole_name(problem, series.experiment),
            series.formula,
            seen[series.experiment, series.formula],
        )
        if key in longest and _leads_up_to(problem, series, longest[key][-1][0]):
            longest[key].insert(0, (series, rows))
        else:
            courses.append([(series, rows)])
            longest.setdefault(key, courses[-1])
    return sorted(courses, key=lambda course: min(rows.min(initial=np.iinfo(int).max) for _, rows in course))


def _leads_up_to(problem: Problem, series: Observation, final: Observation) -> bool:
    """Whether it is measured earlier on the other's clock, or in the steady state that this starts from."""
    own, periods = (problem.experiments[one.experiment] for one in (series, final))
    index, first = len(own) - 1, on_one_clock(periods)[0]
    is_earlier = first <= index < len(periods) - 1 or (index == first - 1 and math.isinf(own[-1].end))
    return is_earlier and own[:-1] == periods[:index] and own[-1].changes == periods[index].changes


def _scan_of(series: Observation) -> str:
    """The name of a series' experiment, without the part that differs along its dose-response curve."""
    parts = series.experiment.split(", ")
    others = [part for part in parts if not part.startswith(f"{series.abscissa}=")]
    return (
        ", ".join(others)
        if others != parts or "=" in parts[-1].split("[")[0]
        else series.experiment.split("[")[0]
    )


def _sorted(
    name: str, heading: str, placed: _Placed, x: Array, against: Literal["time", "column", "measurement"]
) -> Facet:
    order = np.argsort(x, kind="stable")
    order = order[np.isfinite(x[order])]
    rows = np.concatenate([rows for _, rows in placed])
    return Facet(name, heading, tuple(series for series, _ in placed), rows[order], x[order], against)


def _against_measurement(name: str, placed: _Placed) -> Facet:
    values = np.concatenate([series.values for series, _ in placed])
    return _sorted(name, "", placed, values, "measurement")


def _as_measured(problem: Problem, facet: Facet) -> Facet:
    values = np.concatenate([series.values for series in problem.observations])[facet.rows]
    order = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    return Facet(facet.observable, "", facet.series, facet.rows[order], values[order], "measurement")


def _by_experiment(name: str, lone: list[tuple[Observation, int, float]]) -> Facet:
    """One plot of steady states and of series with a single time, with the experiments side by side."""
    series = tuple(dict.fromkeys(one for one, _, _ in lone))
    rows = np.array([row for _, row, _ in lone])
    times = {time for _, _, time in lone}
    ambiguous = len({(one.experiment, time) for one, _, time in lone}) > len({s.experiment for s in series})
    labels = [f"{one.experiment}, {_when(time)}" if ambiguous else one.experiment for one, _, time in lone]
    places = {label: place for place, label in enumerate(dict.fromkeys(labels))}
    heading = f"at {_when(times.pop())}" if len(times) == 1 else ""
    x = np.array([places[label] for label in labels], dtype=float)
    return Facet(name, heading, series, rows, x, "experiment", tuple(places))


def _when(time: float) -> str:
    return f"time {time:g}" if np.isfinite(time) else "steady state"


class Curve(NamedTuple):
    x: Array
    quantiles: Array
    joined: bool


def curves_of(problem: Problem, facets: Sequence[Facet], result: Result, with_noise: bool) -> list[Curve]:
    """The curve of each facet. Only those that the result does not hold yet are simulated."""
    if new := [one for one in facets if one.series not in result.smooth and _wants_smoothing(problem, one)]:
        count = int(np.clip(_DRAWS_OF_ALL // len(new), _SMOOTH_DRAWS // 5, _SMOOTH_DRAWS))
        theta = spread_points(result.sample.columns, problem.parameter_names, count)
        found = smooth_curves(problem, [facet.series for facet in new], theta)
        result.smooth.update(zip((facet.series for facet in new), found, strict=True))
    at_rows, curves = [result.quantiles(noisy) for noisy in (False, True)], []
    for facet in facets:
        smooth = result.smooth.get(facet.series) if facet.against == "time" else None
        is_noisy = with_noise and facet.has_known_noise
        quantiles = smooth and (smooth.noisy if is_noisy else smooth.expected)
        curve = (
            Curve(smooth.times, quantiles, True)
            if smooth and quantiles is not None
            else Curve(facet.x, at_rows[is_noisy][:, facet.rows], facet.is_curve)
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
