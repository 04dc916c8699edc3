"""The plots with which the report opens: one for each facet, so that a page can arrange them to its width."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import bar_width, draw_interval
from chainwright.analysis.figures.facet_axes import FacetAxes
from chainwright.analysis.figures.facets import MAX_PLOTS, Curve, Facet, curves_of, facets_of
from chainwright.analysis.figures.fits import residuals_figure
from chainwright.analysis.figures.layout import fitted, one_plot
from chainwright.analysis.figures.population import predictive_checks
from chainwright.analysis.figures.scenarios import conditions_figure
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.figures.sketches import MODEL, NOISE, sketch
from chainwright.analysis.figures.timeline import has_doses, timeline_figure
from chainwright.analysis.predictive.bands import LEVELS, describe_rows
from chainwright.analysis.predictive.draws import spread_points
from chainwright.analysis.verdict.residuals import normal_scores
from chainwright.core.drift import Drift
from chainwright.core.noise import ABOVE, BELOW
from chainwright.files import write_atomically
from chainwright.store.layout import write_record
from chainwright.store.plots import INDEX

MAX_SKETCHES = 1_000
"""The most plots of a population's fits that the page shows."""

_RESIDUAL_DRAWS = 50
_SHOWN_LEVELS = (0.025, 0.5, 0.975)
_SHOWN = np.searchsorted(LEVELS, _SHOWN_LEVELS)
_WIDE, _NARROW = (3.7, 2.5), (3.0, 2.25)  # inches, for two and for three in a row


def save_plots(scene: Scene, result: Result, folder: Path) -> None:
    """Save each plot as a picture, and then the record that the page reads."""
    problem, sketched = scene.problem, scene.is_population and not scene.look.get("time_origin")
    facets = facets_of(problem, MAX_SKETCHES if sketched else MAX_PLOTS)
    facets = (
        facets if sum(one.against != "time" for one in facets) <= MAX_PLOTS else facets_of(problem, MAX_PLOTS)
    )
    plotter, fits, drifts, checks = _Plotter(scene, _size(len(facets))), {}, {}, {}
    curves = (curves_of(problem, facets, result, with_noise) for with_noise in (False, True))
    for number, (facet, expected, noisy) in enumerate(zip(facets, *curves, strict=True), start=1):
        if sketched and facet.against == "time" and expected.joined and len(expected.x):
            write_atomically(folder / (file := f"fit_{number}.svg"), plotter.sketch(facet, expected, noisy))
        else:
            style.save_png(plotter.plot(facet, expected, noisy), folder / (file := f"fit_{number}.png"))
        words = ", ".join(filter(None, [scene.observable_label(facet.observable), facet.heading]))
        fits[file] = f"{words}: the model and the data"
    for number, (name, figure) in enumerate(predictive_checks(scene, result), start=1):
        style.save_png(figure, folder / f"population_{number}.png")
        checks[f"population_{number}.png"] = f"{scene.observable_label(name)}: a visual predictive check"
    courses = [(drift, label) for drift in problem.drifts for label in drift.steps][:MAX_PLOTS]
    for number, (drift, label) in enumerate(courses, start=1):
        figure = drift_plot(scene, result, drift, label, _size(len(courses)))
        style.save_png(figure, folder / f"drift_{number}.png")
        drifts[f"drift_{number}.png"] = ", ".join(filter(None, [f"{drift.name} over time", label]))
    records = {"timeline.png": "Each subject's doses and samples"} if has_doses(problem) else {}
    for name in records:
        style.save_png(timeline_figure(problem), folder / name)
    residuals = {"residuals.png": "The residuals"} if len(table := _residuals(scene, result)) else {}
    for name in residuals:
        style.save_png(residuals_figure(scene, table, "over the posterior"), folder / name)
    index = {"fits": fits, "drifts": drifts, "population": checks, "records": records, "residuals": residuals}
    if (overlay := conditions_figure(scene, result)) is not None:
        style.save_png(overlay, folder / "conditions.png")
        index["conditions"] = {"conditions.png": "The conditions together"}
    write_record(folder / INDEX, index | {"key": sorted(plotter.key)})


def _residuals(scene: Scene, result: Result) -> pd.DataFrame:
    """The residuals that the verdict tests, averaged over some draws."""
    problem = scene.problem
    theta = spread_points(result.sample.columns, problem.parameter_names, _RESIDUAL_DRAWS)
    scores = normal_scores(problem, problem.predict(theta), np.random.default_rng(0), theta)
    return (
        describe_rows(problem)
        .assign(residual=pd.DataFrame(scores).mean())
        .dropna(subset=["measured", "residual"])
    )


def _size(count: int) -> tuple[float, float]:
    return _WIDE if count in (1, 2, 4) else _NARROW


class _Plotter:
    def __init__(self, scene: Scene, size: tuple[float, float]) -> None:
        self.size, self.frame, self.key = size, FacetAxes(scene, *size), {"median", "model"}

    def plot(self, facet: Facet, expected: Curve, noisy: Curve) -> Figure:
        frame, (figure, axes) = self.frame, one_plot(*self.size)
        has_errors = np.isfinite(frame.errors[facet.rows]).any()
        if not has_errors and facet.has_known_noise and len(noisy.x):
            # Between the rows, noise that is known only at them would not follow the model's curve.
            joined = noisy.joined and np.array_equal(noisy.x, expected.x)
            low, _, high = noisy.quantiles[_SHOWN]
            draw_interval(axes, frame.places(facet, noisy.x), low, high, NOISE, joined)
            self.key.add("noise")
        x, quantiles = frame.places(facet, expected.x), expected.quantiles[_SHOWN]
        draw_interval(axes, x, quantiles[0], quantiles[2], MODEL, expected.joined)
        if facet.against == "measurement":
            axes.plot(facet.x[[0, -1]], facet.x[[0, -1]], "--", color=style.GREY, linewidth=0.7)
            axes.plot(x, quantiles[1], "_", color=style.BLUE, markersize=3)
            self.key.add("equal")
        else:
            axes.plot(x, quantiles[1], "-" if expected.joined else "_", color=style.BLUE, ms=bar_width(x))
            frame.draw_data(axes, facet, "black", has_errors, marker="o")
            frame.draw_interventions(axes, facet, expected.x.min(initial=facet.x[0]))
            self._note_marks(facet, has_errors)
        frame.set_abscissa(axes, facet)
        frame.set_ordinate([axes], facet)
        if facet.against == "time" and expected.joined and axes.get_yscale() == "log":
            # Past the last measurement, a curve may have sunk out of the plot for good.
            measured = frame.places(facet, facet.x[~np.isnan(frame.values[facet.rows])])
            end = max([x[0], *x[quantiles[1] >= axes.get_ylim()[0]], *measured])
            if x[0] < end < x[-1]:
                axes.set_xlim(x[0] - 0.05 * (end - x[0]), end)
        axes.set_title(fitted(frame.heading(facet), 0.75 * self.size[0], lines=2))
        return figure

    def sketch(self, facet: Facet, expected: Curve, noisy: Curve) -> str:
        has_errors = np.isfinite(self.frame.errors[facet.rows]).any()
        with_noise = not has_errors and facet.has_known_noise and np.array_equal(noisy.x, expected.x)
        bands = expected.quantiles[_SHOWN], noisy.quantiles[_SHOWN] if with_noise else None
        picture = sketch(self.frame, facet, expected.x, *bands)
        self.key |= {"noise"} if with_noise else set()
        self._note_marks(facet, has_errors)
        return picture

    def _note_marks(self, facet: Facet, has_errors: bool | np.bool_) -> None:
        sides = self.frame.sides[facet.rows]
        used = {"data": True, "errors": has_errors, "below": BELOW in sides, "above": ABOVE in sides}
        self.key |= {mark for mark, is_used in used.items() if is_used} | self.frame.marks


def drift_plot(scene: Scene, result: Result, drift: Drift, label: str, size: tuple[float, float]) -> Figure:
    knots, origin = drift.knots(label), scene.look.get("time_origin")
    quantiles = np.array([np.quantile(result.sample.columns[knot], _SHOWN_LEVELS) for knot in knots]).T
    times = np.array([drift.time(index) for index in range(drift.count + 1)])
    # A value that holds until the next knot is a step.
    times = times[:-1] if drift.linear else np.repeat(times, 2)[1:-1]
    quantiles = quantiles if drift.linear else np.repeat(quantiles, 2, axis=1)
    (figure, axes), x = one_plot(*size), style.as_dates(times, origin) if origin else times
    draw_interval(axes, x, quantiles[0], quantiles[2], MODEL)
    axes.plot(x, quantiles[1], color=style.BLUE)
    axes.set(ylabel=fitted(scene.parameter_label(drift.name), size[1] - 0.6), title=fitted(label, 2, 2))
    style.label_ordinate(axes, scene.is_logarithmic(knots[-1]))
    scene.label_time_axis(axes)
    return figure
