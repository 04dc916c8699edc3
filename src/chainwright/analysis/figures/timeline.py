"""Each subject's doses and samples on a time line, where a misread table shows at a glance."""

from itertools import cycle, pairwise
from typing import NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, add_key, fitted
from chainwright.core.problem import STEADY_STATE, Period, ProblemSpec
from chainwright.engines.scenarios import whole_experiments

MAX_ROWS = 40
_MOST_AMOUNTS = 12  # a row with more doses gets no numbers
_ROW_HEIGHT = 0.27  # inches


class _Given(NamedTuple):
    target: str
    begin: float
    end: float
    amount: float


def has_doses(problem: ProblemSpec) -> bool:
    tables = (period.timetable for periods in problem.experiments.values() for period in periods)
    return any(name.startswith(("bolus[", "rate[")) for table in tables if table for name in table.columns)


def timeline_figure(problem: ProblemSpec) -> Figure:
    """Draw the time line. Of many experiments it shows some that are spread evenly over them."""
    samples: dict[str, list[float]] = {name: [] for name in whole_experiments(problem)}
    for series in problem.observations:
        whole = problem.experiments[series.experiment][-1].part_of or series.experiment
        shown = series.times[np.isfinite(series.times) & ~np.isnan(series.values)]
        samples.setdefault(whole, []).extend(shown.tolist())
    names = [name for name in samples if name in problem.experiments]
    chosen = [names[i] for i in np.unique(np.linspace(0, len(names) - 1, MAX_ROWS).round().astype(int))]
    last = max((time for name in chosen for time in samples[name]), default=0)
    doses = {name: [one for one in _doses(problem.experiments[name]) if one.begin <= last] for name in chosen}
    targets = sorted({one.target for own in doses.values() for one in own})
    colours = dict(zip(targets, cycle(style.SERIES), strict=False))
    figure = style.new_figure(height=1.3 + _ROW_HEIGHT * len(chosen))
    axes, marks = figure.add_subplot(), set[str]()
    for row, name in enumerate(chosen):
        axes.axhline(row, color="0.88", linewidth=0.6, zorder=0)
        marks |= _draw_doses(axes, row, doses[name], colours, last)
        axes.plot(samples[name], [row] * len(samples[name]), "o", ms=2.6, color="black", mew=0)
        periods = problem.experiments[name]
        if settled := [after.start for one, after in pairwise(periods) if one.end == STEADY_STATE]:
            axes.plot(settled, [row] * len(settled), "s", ms=6.5, mfc="none", mec=style.GREY, mew=0.7)
            marks.add("steady")
    axes.set_yticks(range(len(chosen)), [fitted(name, 2, lines=1) for name in chosen])
    axes.set_ylim(len(chosen) - 0.5, -0.8)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)
    axes.set_xlabel(f"Time ({problem.units['time']})" if "time" in problem.units else "Time")
    style.plain_ticks(axes.xaxis, 8)
    some = f", for {len(chosen)} of {len(names):,}" * (len(chosen) < len(names))
    add_heading(figure, f"{problem.name}: doses and samples as they were read{some}")
    add_key(figure, _key(colours, marks))
    return figure


def _doses(periods: tuple[Period, ...]) -> list[_Given]:
    """A dose that the model times stands at its record, with the duration that the table gave."""
    tables = {id(one.timetable): one.timetable for one in periods if one.timetable and one.cycle is None}
    found = []
    for table in tables.values():
        for name, column in table.columns.items():
            kind, _, target = name.removesuffix("]").partition("[")
            if kind == "bolus":
                spans = table.columns.get(f"duration[{target}]", [0.0] * len(column))
                given = zip(table.times, spans, column, strict=True)
                found += [_Given(target, time, time + span, amount) for time, span, amount in given if amount]
            elif kind == "rate":
                found += _infusions(target, table.times, column)
    return found


def _infusions(target: str, times: tuple[float, ...], rates: tuple[float, ...]) -> list[_Given]:
    """Each stretch in which something flows."""
    found: list[_Given] = []
    for (begin, end), rate in zip(pairwise(times), rates, strict=False):
        if rate and found and found[-1].end == begin:
            found[-1] = found[-1]._replace(end=end, amount=found[-1].amount + rate * (end - begin))
        elif rate:
            found.append(_Given(target, begin, end, rate * (end - begin)))
    return found


def _draw_doses(axes: Axes, row: int, doses: list[_Given], colours: dict[str, str], last: float) -> set[str]:
    height, marks = row - 0.24, set()
    for target, colour in colours.items():
        own = [one for one in doses if one.target == target]
        axes.plot([one.begin for one in own], [height] * len(own), "v", ms=4, color=colour, mew=0)
        if spans := [(one.begin, min(one.end, last)) for one in own if one.end > one.begin]:
            axes.hlines([height] * len(spans), *np.transpose(spans), color=colour, linewidth=1.6)
            marks.add("infusion")
    shown, written = sorted(doses, key=lambda one: one.begin), (-np.inf, "")
    for one in shown if len(shown) <= _MOST_AMOUNTS or len({x.amount for x in shown}) <= 3 else ():
        text = f"{one.amount:.4g}"
        # An amount is written where it changes, if there is room.
        if text != written[1] and one.begin - written[0] > 0.04 * abs(last):
            axes.text(one.begin, height, f"  {text}", va="bottom", size=5.5, color=colours[one.target])
            written = one.begin, text
    return marks


def _key(colours: dict[str, str], marks: set[str]) -> list[Artist]:
    key: list[Artist] = [
        Line2D([], [], color=colour, marker="v", ms=4, ls="", label=f"Dose into {fitted(target, 1.5, 1)}")
        for target, colour in colours.items()
    ]
    key += [Line2D([], [], color=style.GREY, linewidth=1.6, label="Infusion")] * ("infusion" in marks)
    steady = Line2D([], [], marker="s", ms=6.5, mfc="none", mec=style.GREY, ls="", label="At steady state")
    key += [steady] * ("steady" in marks)
    return [*key, Line2D([], [], color="black", marker="o", ms=2.6, ls="", label="Sample")]
