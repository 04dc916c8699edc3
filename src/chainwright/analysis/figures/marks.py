"""The marks on a plot of the fit: measurements, detection limits, doses and changes of conditions."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWNBASE

from chainwright.analysis.figures import style
from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate, symbols_in
from chainwright.core.noise import ABOVE, BELOW
from chainwright.core.problem import Observation, Period, Timetable
from chainwright.engines.scenarios import on_one_clock

_LIMITS = {BELOW: ("v", "Below this limit"), ABOVE: ("^", "Above this limit")}
_MOST_LINES = 12  # more doses than this get only their arrows
_LABEL_CHARACTERS = 50  # across a whole plot
COLOUR = "#d97706"


def has_own_errors(series: Observation) -> bool:
    """Whether each measurement came with its standard deviation."""
    names = symbols_in(series.scale)
    return series.family == "normal" and bool(names) and all(name in series.columns for name in names)


def errors_of(series: Observation) -> Array:
    """Each measurement's standard deviation, or NaN where the data gave none."""
    known = evaluate(series.scale, series.columns) if has_own_errors(series) else np.nan
    return np.broadcast_to(known, series.values.shape)


def draw_measurements(
    axes: Axes,
    x: Array,
    values: Array,
    errors: Array | None,
    colour: str,
    sides: Array | None = None,
    marker: str = "+",
) -> None:
    """A limit is a hollow triangle that points to where the measurement lies, on a line at that limit."""
    size, many = (5.5 if len(x) < 60 else 3.2), len(x) > 1_000
    if sides is not None:
        for side, (triangle, _) in _LIMITS.items():
            if (beyond := sides == side).any():
                (line,) = axes.plot(x[beyond], values[beyond], triangle, color=colour, zorder=6)
                line.set(markersize=0.9 * size, markeredgewidth=size / 7, fillstyle="none", rasterized=many)
                if np.ptp(values[beyond]) == 0:
                    axes.axhline(values[beyond][0], color=colour, linewidth=0.5, dashes=(6, 4), alpha=0.5)
        values = np.where(sides == 0, values, np.nan)
    if errors is not None and np.isfinite(errors).any():
        axes.vlines(
            x, values - errors, values + errors, color=colour, linewidth=0.7, zorder=5, rasterized=many
        )
    size, edge = (size, size / 6) if marker == "+" else (0.65 * size, 0)
    axes.plot(x, values, marker, color=colour, markersize=size, mew=edge, zorder=6, rasterized=many)


def limits_key(colour: str, sides: Array) -> list[Line2D]:
    return [
        Line2D(
            [], [], color=colour, marker=marker, markersize=4.5, fillstyle="none", linestyle="", label=label
        )
        for side, (marker, label) in _LIMITS.items()
        if (sides == side).any()
    ]


def measurements_key(colour: str, with_errors: bool = False, simulated: bool = False) -> Line2D:
    label = ("Simulated data" if simulated else "Data") + (" ± 1 SD" if with_errors else "")
    return Line2D([], [], color=colour, marker="+", markeredgewidth=0.9, linestyle="", label=label)


class Interventions(NamedTuple):
    doses: Array
    infusions: Array
    """The start and the end of each infusion, of shape (n, 2)."""
    changes: dict[float, str]
    """What each period sets, by its start. The first period is listed only if it follows a steady state."""

    @property
    def marks(self) -> list[str]:
        present = {"dose": len(self.doses), "infusion": len(self.infusions), "change": len(self.changes)}
        return [mark for mark, count in present.items() if count]


def interventions_in(periods: tuple[Period, ...], first: float, last: float) -> Interventions:
    """The interventions between two times. A timetable names its columns `bolus[...]` and `rate[...]`."""
    doses, infusions, changes = [], [], {}
    for index in on_one_clock(periods):
        period, table = periods[index], periods[index].timetable
        if index and first <= period.start < last and periods[index - 1].cycle is None:
            changes[period.start] = _described(period)
        if table is None or not table.times:
            continue
        given, running = (_rows_with(table, kind) for kind in ("bolus[", "rate["))
        begin, end = max(period.start, first), min(period.end, last)
        doses += [table.times[row] for row in table.within(begin, end) if given[row]]
        spans = np.clip(list(pairwise([*table.times, np.inf])), begin, end)[running]
        infusions += [span for span in spans if span[0] < span[1]]
    changes = {time: words for time, words in changes.items() if words or time > first}
    return Interventions(np.array(doses), np.reshape(infusions, (-1, 2)), changes)


def _rows_with(table: Timetable, kind: str) -> Array:
    columns = [column for name, column in table.columns.items() if name.startswith(kind)]
    return np.asarray(np.reshape(columns, (-1, len(table.times))).any(axis=0))


def _described(period: Period) -> str:
    """What a period sets, in words. Names that start with an underscore are the library's, and stay out."""
    changes = {name: value for name, value in period.changes.items() if not name.startswith("_")}
    return ", ".join(
        f"{name} = {value.value:.4g}" if value.is_number else name for name, value in changes.items()
    )


def draw_interventions(axes: Axes, found: Interventions, last: float, offset: float = 0) -> None:
    """Draw marks along the top edge. `offset` is the place of time 0, and `last` the axis' final time."""
    top, doses = axes.get_xaxis_transform(), found.doses + offset
    marks: dict[str, Any] = {"transform": top, "color": COLOUR, "clip_on": False, "scaley": False}
    if len(doses):
        size = 6 if len(doses) <= 40 else 3
        axes.plot(doses, np.ones(len(doses)), linestyle="", marker=CARETDOWNBASE, ms=size, mew=0, **marks)
    for dose in doses if len(doses) <= _MOST_LINES else ():
        axes.axvline(dose, color=COLOUR, linewidth=0.5, alpha=0.35, zorder=1.5)
    if len(found.infusions):
        x = np.column_stack([found.infusions + offset, np.full(len(found.infusions), np.nan)]).ravel()
        axes.plot(x, np.full(len(x), 0.99), linewidth=3, solid_capstyle="projecting", **marks)
    for (time, until), words in zip(pairwise([*found.changes, last]), found.changes.values(), strict=True):
        axes.axvline(time + offset, color=COLOUR, linewidth=0.8, linestyle=":", zorder=1.5)
        if len(words) < _LABEL_CHARACTERS * (until - time) / (last + offset - axes.dataLim.x0):
            text = axes.text(
                time + offset, 1, f" {words}", transform=top, va="top", size=6.5, color=style.GREY
            )
            text.set_in_layout(False)
    if found.marks:
        axes.set_ymargin(0.1)  # room for them above the curve


def interventions_key(marks: set[str]) -> list[Artist]:
    handles = {
        "dose": Line2D([], [], color=COLOUR, marker="v", markersize=4.5, linestyle="", label="Dose"),
        "infusion": Line2D([], [], color=COLOUR, linewidth=3, label="Infusion"),
        "change": Line2D([], [], color=COLOUR, linewidth=0.8, linestyle=":", label="Conditions change"),
    }
    return [handle for mark, handle in handles.items() if mark in marks]
