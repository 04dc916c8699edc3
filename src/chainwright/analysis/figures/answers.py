"""The figures of the prior's predictions, of a comparison, of the next experiment and of refits."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import draw_interval
from chainwright.analysis.figures.facets import facets_of
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.predictions import predictions_figure
from chainwright.analysis.figures.scene import Scene, unsampled_result
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

_LINEAR_REACH = 10
"""How many times the data's size the bands may reach before a linear axis would flatten the data."""
_MEASURES = {
    "log_bayes_factor": "Log Bayes factor\nagainst the best, ± 2 SE",
    "elpd_difference": "Leave-one-out ELPD\nless the best, ± 2 SE",
}
_MOST_BARS = 20
MAX_PARAMETERS = 24
_BAND = "#dddddd"


def prior_figure(problem: Problem, theta: Array, bands: pd.DataFrame, look: Mapping[str, Any]) -> Figure:
    result = unsampled_result("Prior", problem, theta, bands)
    scene = Scene(problem, (result,), {**look, "panel_a": "bands", "with_noise": True})
    figure, rows = predictions_figure(scene), result.rows(with_noise=True)
    for axes, facet in zip(figure.axes, facets_of(problem), strict=False):
        own = rows.iloc[facet.rows]
        sizes = own["measured"].abs()
        reach = own[["q2.5", "q97.5"]].abs().max(axis=None)
        if axes.get_yscale() == "linear" and reach > _LINEAR_REACH * sizes.max() > 0:
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(sizes[sizes > 0].quantile(0.1))))
            axes.locator_params(axis="y", numticks=7)
            axes.autoscale(axis="y")
            axes.set_ylim(
                bottom=max(axes.get_ylim()[0], 2 * min(0, own[["q2.5", "measured"]].min(axis=None)))
            )
            style.log_ticks(axes.yaxis)
    add_heading(figure, scene.title("predictions from the prior, with measurement noise"))
    return figure


def comparison_figure(table: pd.DataFrame, pointwise: pd.DataFrame, limit: float) -> Figure:
    measures = {name: label for name, label in _MEASURES.items() if table[name].notna().any()}
    figure = style.new_figure(height=1.2 + 0.35 * len(table))
    *cells, last = figure.subplots(1, len(measures) + 1, sharey=True)
    rows = np.arange(len(table))
    for axes, (name, label) in zip(cells, measures.items(), strict=True):
        axes.axvline(0, color=style.GREY, linewidth=0.6)
        axes.errorbar(
            table[name], rows, xerr=2 * table[f"{name}_error"], fmt="o", color=style.BLUE, markersize=4
        )
        axes.set_xlabel(label)
    k = pointwise["pareto_k"].to_numpy()
    places = pointwise["problem"].map(dict(zip(table["problem"], rows, strict=True)))
    places += 0.5 * (pointwise.groupby("problem")["measured"].rank(pct=True, method="first") - 0.5)
    k = np.minimum(k, np.max(k, where=np.isfinite(k), initial=1.0))
    look = {"s": 5, "linewidth": 0, "legend": False, "rasterized": len(k) > 1_000}
    sns.scatterplot(
        x=k, y=places.to_numpy(), hue=k > limit, palette={True: style.RED, False: style.BLUE}, ax=last, **look
    )
    last.axvline(limit, color=style.GREY, linewidth=0.6, linestyle="--")
    last.set(xlabel="Pareto k\nof each measurement", ylim=(len(table) - 0.5, -0.5))
    cells[0].set_yticks(rows, [fitted(name, 1.7, 2) for name in table["problem"]])
    for axes in (*cells, last):
        style.plain_ticks(axes.xaxis)
    add_heading(figure, "Which model is better?")
    return figure


def design_figure(
    problem: Problem,
    table: pd.DataFrame,
    curves: Mapping[str, tuple[Array, Array]],
    about: str,
    look: Mapping[str, Any],
) -> Figure:
    """`curves` hold each candidate's times, and the rough gain of each time alone."""
    scene, shown = Scene(problem, (), dict(look)), table.head(_MOST_BARS)
    figure = style.new_figure(height=max(2.8, 1 + 0.2 * len(shown)))
    ranking, by_time = figure.subplots(1, 2)
    colours = [*style.SERIES, *["0.75"] * _MOST_BARS][: len(shown)]
    ranking.barh(shown.index, shown["information"], 0.65, xerr=2 * shown["standard_error"], color=colours)
    ranking.set_yticks(shown.index, [fitted(name, 1.8, 1) for name in shown["candidate"]])
    ranking.set(ylim=(len(shown) - 0.4, -0.6), xlabel="Expected gain (nats), ± 2 SE")
    for name, colour in list(zip(shown["candidate"], colours, strict=True))[::-1]:
        times, gains = curves[name]
        timed = np.isfinite(times)
        by_time.plot(times[timed], gains[timed], "o:" if len(times) < 12 else "-", color=colour, markersize=3)
    by_time.set(xlabel=scene.time_label, ylabel="Gain of that time alone, roughly (nats)", ylim=(0, None))
    for axis in (ranking.xaxis, by_time.xaxis, by_time.yaxis):
        style.plain_ticks(axis, 5)
    cut = f", the best {len(shown)} of {len(table)} candidates" if len(shown) < len(table) else ""
    add_heading(figure, scene.title(f"information about {about}{cut}"))
    return figure


def recovery_figure(
    problem: Problem, ranks: pd.DataFrame, calibrating: bool, look: Mapping[str, Any]
) -> Figure:
    scene, names = Scene(problem, (), dict(look)), problem.parameter_names[:MAX_PARAMETERS]
    figure, cells = grid(2 * len(names), 4 if names[1:] else 2, 1.7, style.PAGE_WIDTH if names[1:] else 5)
    for name, estimates, distribution in zip(names, cells[::2], cells[1::2], strict=True):
        rows = ranks[ranks["parameter"] == name]
        values = rows[["truth", "q5", "q50", "q95"]].to_numpy().T
        truth, low, median, high = np.log10(values) if scene.is_logarithmic(name) else values
        colours = np.where((low <= truth) & (truth <= high), style.BLUE, style.RED)
        estimates.axline((truth[0], truth[0]), slope=1, color=style.GREY, linewidth=0.6)
        estimates.vlines(truth, low, high, color=colours, linewidth=0.7)
        estimates.scatter(truth, median, 7, colours, linewidth=0, zorder=3)
        estimates.set(xlabel=fitted(f"True {scene.parameter_label(name)}", 1.4), ylabel="Refitted")
        for axis in (estimates.xaxis, estimates.yaxis):
            style.coordinate_ticks(axis, scene.is_logarithmic(name), 3)
        _draw_ranks(distribution, rows["rank"].to_numpy(), calibrating)
        distribution.set_xlabel(fitted(f"Rank of the true {name}", 1.4))
    cut = f", first {len(names)} parameters" if len(names) < len(problem.parameter_names) else ""
    add_heading(figure, scene.title(f"refits to simulated data{cut}"))
    key = [
        Line2D([], [], color=style.BLUE, marker=".", linewidth=0.7, label="Median and 90% interval"),
        Line2D([], [], color=style.RED, marker=".", linewidth=0.7, label="Misses the truth"),
    ]
    add_key(figure, [*key, *([Patch(color=_BAND, label="95% band of uniform ranks")] if calibrating else [])])
    return figure


def _draw_ranks(axes: Axes, ranks: np.ndarray, calibrating: bool) -> None:
    from scipy.stats import kstwo

    levels = np.linspace(0, 1, 101)
    if calibrating:
        reach = kstwo.ppf(0.95, len(ranks))
        draw_interval(axes, levels, (levels - reach).clip(0), (levels + reach).clip(max=1), _BAND)
    axes.plot(levels, levels, color=style.GREY, linewidth=0.6)
    sns.ecdfplot(x=ranks, color=style.BLUE, ax=axes)
    axes.set(xlim=(0, 1), ylim=(0, 1.02), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1], ylabel="Cumulative share")
