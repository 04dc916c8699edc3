"""Predictions in each scenario, and the differences between scenarios."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.scene import Scene
from chainwright.engines.problem import Problem

MAX_OUTPUTS = 12
_JOINED = 8  # fewer times than this are drawn as bars: a line between them would misdraw the curve


def scenarios_figure(problem: Problem, table: pd.DataFrame, look: Mapping[str, Any]) -> Figure:
    scene = Scene(problem, (), dict(look))
    table = table.assign(
        label=table["scenario"] + table["versus"].map(" − {}".format, na_action="ignore").fillna("")
    )
    outputs, is_difference = list(table["output"].unique()), table["versus"].notna()
    sides = [rows for rows in (table[~is_difference], table[is_difference]) if len(rows)]
    colours = [dict(zip(rows["label"].unique(), style.SERIES, strict=False)) for rows in sides]
    if (
        len(sides) == 2
    ):  # a difference takes the colour of its first scenario, unless two would then share one
        firsts = dict(zip(sides[1]["label"], sides[1]["scenario"], strict=True))
        spare = [colour for colour in style.SERIES if colour not in colours[0].values()]
        if len(set(firsts.values())) == len(firsts) and set(firsts.values()) <= colours[0].keys():
            colours[1] = {label: colours[0][first] for label, first in firsts.items()}
        elif len(spare) >= len(firsts):
            colours[1] = dict(zip(firsts, spare, strict=False))
    shown = outputs[:MAX_OUTPUTS]
    columns = min(2, len(shown) * len(sides))
    figure, cells = grid(len(shown) * len(sides), columns, 2.3, style.PAGE_WIDTH if columns > 1 else 5.2)
    for index, output in enumerate(shown):
        for side, rows in enumerate(sides):
            axes = cells[index * len(sides) + side]
            _draw(axes, rows[rows["output"] == output], colours[side], scene)
            label = scene.observable_label(output)
            axes.set_ylabel(fitted(f"Difference in {label}" if side else label, 1.9))
            if side:
                axes.axhline(0, color=style.GREY, linewidth=0.6)
                axes.legend(handles=_lines(colours[1]), fontsize=7)
            elif scene.wants_log_axis(output):
                axes.set_yscale("log")
                style.log_ticks(axes.yaxis)
    is_cut = len(shown) < len(outputs) or any(
        len(c) < s["label"].nunique() for c, s in zip(colours, sides, strict=True)
    )
    add_heading(figure, scene.title("predictions" + (", the first few of the table's" if is_cut else "")))
    add_key(
        figure,
        [*_lines(colours[0]), Patch(color=style.GREY, alpha=0.3, linewidth=0, label="50% and 95% intervals")],
    )
    return figure


def _lines(colours: Mapping[str, str]) -> list[Line2D]:
    return [Line2D([], [], color=colour, label=fitted(label, 2.6, 1)) for label, colour in colours.items()]


def _draw(axes: Axes, table: pd.DataFrame, colours: Mapping[str, str], scene: Scene) -> None:
    times = np.unique(table["time"])
    joined, origin = np.isfinite(times).sum() >= _JOINED, scene.look.get("time_origin")
    for index, (label, colour) in enumerate(colours.items()):
        rows = table[(table["label"] == label) & (np.isfinite(table["time"]) | (not joined))]
        if joined:
            x = style.as_dates(rows["time"].to_numpy(), origin) if origin else rows["time"].to_numpy()
            for low, high in (("q2.5", "q97.5"), ("q25", "q75")):
                axes.fill_between(x, rows[low], rows[high], color=colour, alpha=0.2, linewidth=0)
            axes.plot(x, rows["q50"], color=colour)
        else:
            x = np.searchsorted(times, rows["time"]) + 0.6 * ((index + 0.5) / len(colours) - 0.5)
            for low, high in (("q2.5", "q97.5"), ("q25", "q75")):
                axes.vlines(x, rows[low], rows[high], color=colour, alpha=0.3, linewidth=5)
            axes.plot(x, rows["q50"], "o", color=colour, markersize=3)
    style.plain_ticks(axes.yaxis, 5)
    axes.set_xlabel("Date" if joined and origin else scene.time_label)
    if not joined:
        axes.set_xticks(range(len(times)), [f"{time:g}".replace("inf", "steady\nstate") for time in times])
        axes.set_xlim(-0.5, len(times) - 0.5)
    elif origin:
        style.date_axis(axes)
    else:
        style.plain_ticks(axes.xaxis, 6)
