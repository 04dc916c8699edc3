"""The two kinds of panel A that show each method's best fit: a regression, and whole time courses."""

from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chainwright.analysis.figures import style
from chainwright.analysis.figures.facets import MAX_FACETS
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.marks import (
    draw_measurements,
    errors_of,
    has_own_errors,
    measurements_key,
)
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.curves import TimeCourse, can_interpolate, time_courses
from chainwright.core.errors import InputError, suggest
from chainwright.core.problem import Observation
from chainwright.engines.problem import Problem


def _line(result: Result) -> dict[str, Any]:
    return {"color": result.colour, "linestyle": "-" if result.is_main else (0, (3, 2))}


def regression_figure(scene: Scene) -> Figure:
    figure, (fits, widths) = grid(2, 2, 2.9)
    first, exact = scene.results[0].rows(), scene.exact
    order = np.argsort(first["best_fit"].to_numpy() if exact is None else exact.output_mean)
    rank = np.arange(1, len(order) + 1)
    handles: list[Artist] = []
    fits.plot(rank, first["measured"].to_numpy()[order], "+", color="0.35", markersize=3.2, mew=0.5)
    if exact is not None:
        handles += fits.plot(rank, exact.output_mean[order], color=style.ORANGE, linewidth=3.2, label="Exact")
        widths.plot(
            rank,
            np.sort(2 * NormalDist().inv_cdf(0.975) * exact.output_sd),
            color=style.ORANGE,
            linewidth=3.2,
        )
    for result in scene.results[::-1]:
        rows = result.rows()
        look: dict[str, Any] = {"color": result.colour, "linewidth": 1.0, "label": result.label}
        handles[:0] = fits.plot(rank, rows["best_fit"].to_numpy()[order], **look)
        widths.plot(rank, np.sort(rows["q97.5"] - rows["q2.5"]), **look)
    name = scene.observable_label(scene.problem.observations[0].name)
    fits.set_xlabel(f"Data points, sorted by {'fitted' if exact is None else 'exact'} expected value")
    fits.set_ylabel(fitted(f"Expected {name} at the best fit", 2.6))
    widths.set_xlabel("Data points, sorted by width")
    widths.set_ylabel(fitted(f"Width of the 95% interval of expected {name}", 2.9))
    widths.set_ylim(bottom=0)
    add_heading(figure, scene.title("expected outputs and their uncertainty"))
    add_key(figure, [*handles, measurements_key("0.35", simulated=scene.is_simulated)])
    return figure


def time_course_figure(scene: Scene) -> Figure:
    shown = _shown_series(scene.problem, scene.look.get("experiments"))
    courses = time_courses(scene.problem, shown, np.array([result.best for result in scene.results]))
    figure, cells = grid(len(courses), min(2, len(courses)), 2.8 if len(courses) <= 2 else 2.2)
    for axes, course in zip(cells, courses, strict=True):
        _draw_course(axes, scene, course)
    handles = [Line2D([], [], label=result.label, **_line(result)) for result in scene.results]
    if any(course.changes for course in courses):
        handles.append(Line2D([], [], color="0.6", linestyle=":", linewidth=0.7, label="Start of a period"))
    handles.append(measurements_key("black", any(map(has_own_errors, shown)), scene.is_simulated))
    add_heading(figure, scene.title("time courses at the best fit"))
    add_key(figure, handles)
    return figure


def _shown_series(problem: Problem, experiments: list[str] | None) -> list[Observation]:
    """The series of those experiments; by default, of the shortest and longest that have the most periods."""
    place = f"problem {problem.name}, figures"
    timed = [s for s in problem.observations if can_interpolate(s, False) and np.isfinite(s.times).any()]
    known = list(dict.fromkeys(series.experiment for series in timed))
    if not known:
        raise InputError("`panel_a: time_course` needs an observable that is a function of time", place=place)
    if experiments is None:
        most = max(len(problem.experiments[name]) for name in known)
        longest = [name for name in known if len(problem.experiments[name]) == most]
        longest.sort(key=lambda name: sum(period.end - period.start for period in problem.experiments[name]))
        experiments = list(dict.fromkeys([longest[0], longest[-1]]))
    for name in experiments:
        if name not in known:
            raise InputError(
                f"'{name}' is no experiment with a time course.{suggest(name, known)}", place=place
            )
    return [series for name in experiments for series in timed if series.experiment == name][:MAX_FACETS]


def _draw_course(axes: Axes, scene: Scene, course: TimeCourse) -> None:
    for moment in course.changes:
        axes.axvline(moment, color="0.6", linestyle=":", linewidth=0.7)
    for result, values in zip(scene.results, course.values, strict=True):
        axes.plot(course.times, values, **_line(result))
    for index, shift in course.measured:
        series = scene.problem.observations[index]
        draw_measurements(axes, series.times + shift, series.values, errors_of(series), "black", series.sides)
    axes.set_title(fitted(course.series.experiment, 2.8))
    axes.set_xlabel(scene.time_label)
    axes.set_ylabel(fitted(scene.observable_label(course.series.name), 2.0))
    style.label_ordinate(axes, scene.wants_log_axis(course.series.name))
