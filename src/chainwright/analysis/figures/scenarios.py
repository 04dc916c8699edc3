"""Scenarios or conditions overlaid in one plot for each output, over their measurements."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import draw_interval
from chainwright.analysis.figures.facets import MAX_PLOTS, Curve, Facet, curves_of, facets_of
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.marks import draw_measurements
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.bands import QUANTILE_COLUMNS, describe_rows, sides_of
from chainwright.analysis.predictive.conditions import FittedConditions
from chainwright.core.arrays import Array
from chainwright.core.expressions import symbols_in

MAX_OUTPUTS = 12
_JOINED = 8  # fewer times than this are drawn as bars: a line between them would misdraw the curve
_FLATTENED = 8
"""The ratio of two curves' peaks or means from which the axis is logarithmic. Less makes most so."""
_NOTHING = 1e-6  # of the highest curve; a knock-out's zeros should not stretch the axis
_REACH = 3  # times the other values, past which a 95% band runs off a linear plot
_OTHER_MARKERS = "sD^vPX"


def scenarios_figure(
    scene: Scene, table: pd.DataFrame, data: pd.DataFrame, title: str = "predictions"
) -> Figure:
    """`table` has the rows of `predictions`.

    `data` has a measurement's `label`, `output`, `time`, `value` and `side`, and whether it was `rescaled`.
    One whose label is a scenario's takes that colour, and the others are grey.
    """
    versus = table["versus"].map(" − {}".format, na_action="ignore").fillna("")
    table, is_difference = table.assign(label=table["scenario"] + versus), table["versus"].notna()
    outputs = list(table["output"].unique())
    sides = [rows for rows in (table[~is_difference], table[is_difference]) if len(rows)]
    colours, shown = _colours(sides), outputs[:MAX_OUTPUTS]
    count = len(shown) * len(sides)
    figure, cells = grid(count, min(2, count), 2.3, style.PAGE_WIDTH if count > 1 else 5.2)
    unmatched = data["label"][~data["label"].isin(table["label"])].unique()
    markers, labels = dict(zip(unmatched, cycle(_OTHER_MARKERS), strict=False)), set[str]()
    for index, axes in enumerate(cells):
        output, side = shown[index // len(sides)], index % len(sides)
        rows = sides[side][(sides[side]["output"] == output) & sides[side]["label"].isin(colours[side])]
        own = data[(data["output"] == output) & data["label"].isin([*colours[0], *markers]) & (not side)]
        own = _draw(axes, scene, rows, own, colours[side], markers)
        _set_ordinate(
            axes, rows, own["value"].to_numpy(float), None if side else scene.wants_log_axis(output)
        )
        label = scene.observable_label(output)
        axes.set_ylabel(fitted(f"Difference in {label}" if side else label, 1.9))
        labels.update(own["label"])
        if side:
            axes.axhline(0, color=style.GREY, linewidth=0.6)
            axes.legend(handles=_lines(colours[1]), fontsize=7)
    is_cut = len(shown) < len(outputs) or sum(map(len, colours)) < table["label"].nunique()
    add_heading(figure, scene.title(title + ", the first few of the table's" * is_cut))
    words = "Measured, rescaled" if data["rescaled"].any() else "Measured"
    points = {words: "o"} if labels - markers.keys() else {}
    points |= {f"{words}: {label}": marker for label, marker in markers.items() if label in labels}
    key: list[Artist] = [
        *_lines(colours[0]),
        Patch(color=style.GREY, alpha=0.3, linewidth=0, label="50% and 95% intervals"),
        *(
            Line2D([], [], color=style.GREY, marker=marker, ms=3.5, mew=0, ls="", label=fitted(label, 3, 1))
            for label, marker in points.items()
        ),
    ]
    add_key(figure, key)
    return figure


def conditions_figure(scene: Scene, result: Result) -> Figure | None:
    """The fitted conditions overlaid on one gel's scale, or None unless there are a few of them."""
    problem = scene.problem
    if scene.is_population or not 1 < len(scene.conditions.experiments) <= len(style.SERIES):
        return None
    facets = [facet for facet in facets_of(problem, MAX_PLOTS) if facet.against == "time"]
    by_observable: dict[str, list[tuple[Facet, Curve]]] = {}
    for facet, curve in zip(facets, curves_of(problem, facets, result, False), strict=True):
        if curve.joined and len(curve.x):
            by_observable.setdefault(facet.observable, []).append((facet, curve))
    point = {name: float(np.median(result.sample.columns[name])) for name in problem.parameter_names}
    rows = describe_rows(problem).assign(side=sides_of(problem))
    parts = [part for own in by_observable.values() for part in _overlaid(scene.conditions, own, rows, point)]
    if not parts:
        return None
    table, data = (pd.concat(frames, ignore_index=True) for frames in zip(*parts, strict=True))
    return scenarios_figure(scene, table, data.dropna(subset="value"), "the conditions together")


def _overlaid(
    conditions: FittedConditions,
    plots: list[tuple[Facet, Curve]],
    rows: pd.DataFrame,
    point: Mapping[str, float],
) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """One observable's curve and data in each condition. Of several gels, the longest gives the curve."""
    by_condition: dict[str, list[tuple[Facet, Curve]]] = {}
    for facet, curve in plots:
        by_condition.setdefault(conditions.name_of(facet.series[-1].experiment), []).append((facet, curve))
    first = conditions.on_first_gel(plots[0][0].series[-1]).formula

    def rescaled(facet: Facet, values: Array) -> Array:
        own = facet.series[-1].formula
        by_gel = {*symbols_in(own)} ^ {*symbols_in(first)} <= conditions.scales
        factor, offset = (conditions.rescaling(own, first, point) if by_gel else None) or (1, 0)
        return factor * values + offset

    for name, own in by_condition.items() if len(by_condition) > 1 else ():
        facet, curve = max(own, key=lambda plot: np.ptp(plot[1].x))
        quantiles = dict(zip(QUANTILE_COLUMNS, rescaled(facet, curve.quantiles), strict=True))
        labels = {"scenario": name, "versus": None, "output": facet.observable, "time": curve.x}
        measured = rows.iloc[np.concatenate([one.rows for one, _ in own])]
        values = np.concatenate([rescaled(one, rows["measured"].to_numpy()[one.rows]) for one, _ in own])
        data = measured.assign(
            label=name, output=facet.observable, time=np.concatenate([one.x for one, _ in own])
        )
        yield (
            pd.DataFrame(labels | quantiles),
            data.assign(value=values, rescaled=abs(values - data["measured"]) > 0),
        )


def _colours(sides: list[pd.DataFrame]) -> list[dict[str, str]]:
    """A difference takes the colour of its first scenario, unless two would then share one."""
    colours = [dict(zip(rows["label"].unique(), style.SERIES, strict=False)) for rows in sides]
    if len(sides) == 2:
        firsts = dict(zip(sides[1]["label"], sides[1]["scenario"], strict=True))
        spare = [colour for colour in style.SERIES if colour not in colours[0].values()]
        if len(set(firsts.values())) == len(firsts) and set(firsts.values()) <= colours[0].keys():
            colours[1] = {label: colours[0][first] for label, first in firsts.items()}
        elif len(spare) >= len(firsts):
            colours[1] = dict(zip(firsts, spare, strict=False))
    return colours


def _lines(colours: Mapping[str, str]) -> list[Line2D]:
    return [Line2D([], [], color=colour, label=fitted(label, 2.6, 1)) for label, colour in colours.items()]


def _draw(
    axes: Axes,
    scene: Scene,
    table: pd.DataFrame,
    data: pd.DataFrame,
    colours: Mapping[str, str],
    markers: Mapping[str, str],
) -> pd.DataFrame:
    """Draw one plot. Returns the measurements that lie within its times."""
    times = np.unique(table["time"])
    finite = times[np.isfinite(times)]
    joined, origin = len(finite) >= _JOINED, scene.look.get("time_origin")
    data = data[data["time"].between(finite[0], finite[-1]) if joined else data["time"].isin(times)]
    shifts = {label: 0.6 * ((index + 0.5) / len(colours) - 0.5) for index, label in enumerate(colours)}

    def places(rows: pd.DataFrame, label: str) -> Array:
        own = rows["time"].to_numpy(float)
        if not joined:
            return np.searchsorted(times, own) + shifts.get(label, -0.4)
        return style.as_dates(own, origin) if origin else own

    look: dict[str, Any] = {"alpha": 0.16} if joined else {"alpha": 0.3, "linewidth": 5}
    for label, colour in colours.items():
        rows = table[(table["label"] == label) & (np.isfinite(table["time"]) | (not joined))]
        for low, high in (("q2.5", "q97.5"), ("q25", "q75")):
            draw_interval(axes, places(rows, label), rows[low], rows[high], colour, joined, **look)
        axes.plot(places(rows, label), rows["q50"], "-" if joined else "_", color=colour, markersize=7)
    for label in data["label"].unique():
        rows = data[data["label"] == label]
        values, sides, colour = (
            rows["value"].to_numpy(),
            rows["side"].to_numpy(),
            colours.get(label, style.GREY),
        )
        draw_measurements(axes, places(rows, label), values, None, colour, sides, markers.get(label, "o"))
    if joined:
        scene.label_time_axis(axes)
    else:
        axes.set_xticks(range(len(times)), [f"{time:g}".replace("inf", "steady\nstate") for time in times])
        axes.set(xlim=(-0.5, max(len(times), 1) - 0.5), xlabel=scene.time_label)
    return data


def _set_ordinate(axes: Axes, table: pd.DataFrame, measured: Array, wants_log: bool | None) -> None:
    """Keep one large curve, or one wide band, from flattening the others."""
    heights = table["q50"].abs().groupby(table["label"]).agg(["max", "mean"])
    heights = heights[heights["max"] > _NOTHING * heights["max"].max()]
    least, is_flattened = heights["mean"].min(), (heights.max() > _FLATTENED * heights.min()).any()
    usual = np.append(table[["q25", "q75"]].to_numpy(float), measured)
    usual = usual[np.isfinite(usual)]
    if not len(usual) or heights.empty:
        return
    if (wants_log and usual.max() > 0) or (wants_log is None and is_flattened):
        floor = least / 100
        if wants_log or usual.min() > floor:
            axes.set_yscale("log")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], usual[usual > 0].min() / _REACH, _NOTHING * least))
        else:  # a logarithmic axis with a linear part around 0
            axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(least / _REACH)), linscale=0.5)
            axes.autoscale(axis="y")
            axes.locator_params(axis="y", numticks=8)
        style.log_ticks(axes.yaxis)
    else:
        (low, high), reach = axes.get_ylim(), (_REACH - 1) * np.abs(usual).max() or np.inf
        axes.set_ylim(max(low, usual.min() - reach), min(high, usual.max() + reach))
        style.plain_ticks(axes.yaxis, 5)
