"""The best fit against the data, its residuals, the waterfall of a search, and profile likelihoods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.facets import MAX_FACETS
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.marginals import MAX_PARAMETERS
from chainwright.analysis.figures.predictions import predictions_figure
from chainwright.analysis.figures.scene import Scene, unsampled_result
from chainwright.analysis.predictive.bands import predictive_bands
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

_SHADE = "#e6edf5"


def fit_figures(
    problem: Problem,
    theta: Array,
    waterfall: pd.DataFrame,
    residuals: pd.DataFrame,
    same_fit: float,
    look: Mapping[str, Any],
) -> dict[str, Figure]:
    bands = predictive_bands(problem, theta[None], theta[None], np.random.default_rng(0))
    result = unsampled_result("Best fit", problem, theta[None], bands)
    scene = Scene(problem, (result,), {**look, "panel_a": "line", "with_noise": False})
    curves = predictions_figure(scene)
    add_heading(curves, scene.title("the best fit"))
    return {
        "fit": curves,
        "waterfall": _waterfall_figure(scene, waterfall["log_likelihood"].to_numpy(), same_fit),
        "residuals": residuals_figure(scene, residuals, "of the best fit"),
    }


def _waterfall_figure(scene: Scene, heights: Array, same_fit: float) -> Figure:
    figure, (axes,) = grid(1, 1, 2.6, 5.2)
    gaps = np.sort(heights[0] - heights[np.isfinite(heights)])
    for chosen, colour, label in (
        (abs(gaps) < same_fit, style.RED, f"Within {same_fit:g} of the best"),
        (abs(gaps) >= same_fit, style.BLUE, "Other"),
    ):
        if chosen.any():
            axes.plot(1 + np.flatnonzero(chosen), gaps[chosen], ".", color=colour, markersize=4, label=label)
    axes.set_yscale("symlog", linthresh=1, linscale=max(0.5, np.log10(1 + gaps[-1]) / 12))
    axes.set(
        xlabel="Climb, best first",
        ylabel="Log-likelihood below the best",
    )
    axes.set_ylim(min(-0.2, 1.5 * gaps[0]), max(10, 2 * gaps[-1]))
    axes.locator_params(axis="y", numticks=8)
    style.log_ticks(axes.yaxis)
    add_heading(
        figure, scene.title(f"where each climb ended; the best is {heights[0]:.2f}".replace("-", "−"))
    )
    add_key(figure, axes.get_lines())
    return figure


def residuals_figure(scene: Scene, residuals: pd.DataFrame, which: str) -> Figure:
    """Residuals against time or dose, coloured by condition if there are a few."""
    residuals = residuals.assign(condition=residuals["experiment"].map(scene.conditions.name_of))
    names = residuals["condition"].unique()
    is_coloured = 1 < len(names) <= len(style.SERIES)
    palette = dict(zip(names, style.SERIES, strict=False)) if is_coloured else {}
    look = {"hue": "condition", "palette": palette, "legend": False} if palette else {"color": style.BLUE}
    groups = list(residuals.groupby("observable", sort=False))
    if len(groups) > MAX_FACETS:
        groups = [("All observables", residuals.assign(x=np.nan))]
    columns = min(len(groups), 2 if len(groups) <= 4 else 3)
    width = style.PAGE_WIDTH if columns > 1 else 5.2
    figure, cells = grid(len(groups), columns, 2.2 if len(groups) <= 2 else 1.7, width)
    for index, (axes, (name, rows)) in enumerate(zip(cells, groups, strict=True)):
        has_axis = (
            np.isfinite(rows["x"]).all() and rows["x"].nunique() > 1 and rows["abscissa"].nunique() == 1
        )
        axes.axhspan(-2, 2, color=_SHADE, linewidth=0)
        axes.axhline(0, color=style.GREY, linewidth=0.6)
        x = rows["x"] if has_axis else 1 + np.arange(len(rows))
        sns.scatterplot(
            rows, x=x, y="residual", s=9, linewidth=0, rasterized=len(rows) > 1_000, ax=axes, **look
        )
        against = rows["abscissa"].iloc[0] if has_axis else "Measurement"
        axes.set_xlabel(scene.time_label if against == "time" else fitted(against, 0.8 * width / columns))
        axes.set_title(fitted(scene.observable_label(str(name)), 0.8 * width / columns, 2))
        axes.set_ylabel("Residual, in SDs" if index % columns == 0 else "")
        style.plain_ticks(axes.xaxis, 5)
        style.plain_ticks(axes.yaxis, 5)
    add_heading(figure, scene.title(f"residuals {which}"))
    key = [
        Line2D([], [], color=one, marker=".", ls="", label=fitted(name, 2.6, 1))
        for name, one in palette.items()
    ]
    add_key(figure, [*key, Patch(color=_SHADE, label="About 95% should lie here, with no trend")])
    return figure


def profiles_figure(
    problem: Problem, points: pd.DataFrame, intervals: pd.DataFrame, drop: float, look: Mapping[str, Any]
) -> Figure:
    scene, shown = Scene(problem, (), dict(look)), intervals.head(MAX_PARAMETERS).to_dict("records")
    columns = len(shown) if len(shown) <= 3 else 3 if len(shown) in (5, 6, 9) else 4
    width = style.PAGE_WIDTH if columns > 1 else 4.5
    figure, cells = grid(len(shown), columns, 1.7, width)
    for index, (axes, row) in enumerate(zip(cells, shown, strict=True)):
        own = points[points["parameter"] == row["parameter"]]
        scaled = np.log10 if scene.is_logarithmic(row["parameter"]) else np.asarray
        x = scaled(own["value"].to_numpy())
        limits = scaled(np.array([row["lower"], row["upper"]], dtype=float))
        axes.axvspan(*np.where(np.isnan(limits), x[[0, -1]], limits), color=_SHADE, linewidth=0)
        axes.axhline(-drop, color=style.GREY, linewidth=0.6, linestyle="--")
        axes.plot(
            x, own["log_likelihood"] - points["log_likelihood"].max(), ".-", color=style.BLUE, markersize=2.5
        )
        axes.set(
            ylim=(-2.2 * drop, 0.3),
            xlabel=fitted(scene.parameter_label(row["parameter"]), 0.9 * width / columns),
        )
        axes.set_ylabel("Log-likelihood\nless the best" if index % columns == 0 else "")
        style.coordinate_ticks(axes.xaxis, scene.is_logarithmic(row["parameter"]), 3)
        style.plain_ticks(axes.yaxis, 5)
    cut = f", first {len(shown)} of {len(intervals)} parameters" if len(shown) < len(intervals) else ""
    add_heading(figure, scene.title(f"profile likelihoods{cut}"))
    threshold = Line2D([], [], color=style.GREY, linewidth=0.6, linestyle="--", label="95% threshold")
    add_key(figure, [threshold, Patch(color=_SHADE, label="95% confidence interval")])
    return figure
