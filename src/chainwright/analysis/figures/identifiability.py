"""Each posterior within its prior, its sensitivity to that prior, and the tightest ridges."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, add_key, fitted
from chainwright.analysis.figures.marginals import MAX_PARAMETERS
from chainwright.analysis.figures.scene import Scene
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

_RIDGES, _RIDGE_DRAWS = 3, 1_500


def identifiability_figure(
    problem: Problem,
    table: pd.DataFrame,
    u: Array,
    prior_u: Array,
    ridges: Sequence[tuple[str, tuple[int, ...]]],
    threshold: float,
    look: Mapping[str, Any],
) -> Figure:
    """`u` and `prior_u` are draws in sampling coordinates; a ridge is its words and its two parameters."""
    scene, ridges = Scene(problem, (), dict(look)), ridges[:_RIDGES]
    shown = table[table["parameter"].isin(scene.parameter_names)].head(MAX_PARAMETERS)
    heights = [0.75 + 0.19 * len(shown), *([2.1] if ridges else [])]
    figure = style.new_figure(height=sum(heights) + 0.6)
    parts = figure.subfigures(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    within, contraction, power = parts[0].subplots(1, 3, sharey=True, width_ratios=[1.3, 1, 1])
    _draw_within_prior(within, shown, u[:, shown.index], prior_u[:, shown.index])
    rows = np.arange(len(shown))
    contraction.barh(rows, shown["contraction"].clip(lower=0), 0.6, color=style.shades(style.BLUE)(0.35))
    for row, verdict in enumerate(shown["verdict"]):
        contraction.text(0.03, row, verdict, va="center", fontsize=7)
    contraction.set(xlim=(0, 1), xlabel="Contraction of the prior")
    power.axvline(threshold, color=style.GREY, linewidth=0.6, linestyle="--")
    keys = [
        *power.plot(
            shown["prior_sensitivity"],
            rows,
            "o",
            color=style.RED,
            markersize=3.5,
            label="Prior",
            clip_on=False,
        ),
        *power.plot(
            shown["likelihood_sensitivity"],
            rows,
            "x",
            color="black",
            markersize=3.5,
            label="Likelihood",
            clip_on=False,
        ),
    ]
    power.set(xlim=(0, None), xlabel="Sensitivity to power scaling")
    style.plain_ticks(power.xaxis, 4)
    if ridges:
        cells = parts[1].subplots(1, _RIDGES)
        for axes, (words, pair) in zip(cells, ridges, strict=False):
            _draw_ridge(axes, scene, words, pair, u)
        for axes in cells[len(ridges) :]:
            axes.set_axis_off()
    cut = f", {len(shown)} of {len(table)} parameters" if len(shown) < len(table) else ""
    add_heading(figure, scene.title(f"what the data determine{cut}"))
    interval = Line2D([], [], color=style.BLUE, linewidth=3, label="Posterior: 50% and 95%")
    bound = Line2D([], [], color=style.ORANGE, marker="<", linestyle="", label="Leans on the bound")
    add_key(figure, [interval, *([bound] if shown["leans_on"].notna().any() else []), *keys])
    return figure


def _draw_within_prior(axes: Axes, table: pd.DataFrame, u: Array, prior_u: Array) -> None:
    for row, leans_on in enumerate(table["leans_on"]):
        ends = np.quantile(u[:, row], [0.025, 0.25, 0.5, 0.75, 0.975])
        shares = np.searchsorted(np.sort(prior_u[:, row]), ends) / len(prior_u)
        axes.hlines([row] * 2, shares[:2], shares[:2:-1], color=style.BLUE, linewidth=[1, 3])
        axes.plot(shares[2], row, "|", color=style.BLUE, markersize=6)
        for side, place, marker in (("lower", -0.03, "<"), ("upper", 1.03, ">")):
            if leans_on in (side, "both"):
                axes.plot(place, row, marker, color=style.ORANGE, markersize=4)
    axes.set_yticks(range(len(table)), [fitted(name, 1.7, 1) for name in table["parameter"]])
    axes.set(xlim=(-0.06, 1.06), ylim=(len(table) - 0.4, -0.6), xlabel="Percentile of the prior")
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _draw_ridge(axes: Axes, scene: Scene, words: str, pair: tuple[int, ...], u: Array) -> None:
    x, y = u[:: max(1, len(u) // _RIDGE_DRAWS), pair].T
    axes.plot(x, y, ".", color=style.BLUE, markersize=1.5, alpha=0.4, rasterized=True)
    names = [scene.problem.parameter_names[index] for index in pair]
    for axis, name, room in zip((axes.xaxis, axes.yaxis), names, (1.9, 1.4), strict=True):
        axis.set_label_text(fitted(scene.parameter_label(name), room))
        style.coordinate_ticks(axis, scene.is_logarithmic(name))
    axes.set_title(fitted(f"{words} is tight", 2, 2))
