"""The expected gain of each candidate experiment, and where in time it comes from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, fitted
from chainwright.analysis.figures.subject import Subject
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem

_MOST_BARS = 20


def design_figure(
    problem: Problem,
    table: pd.DataFrame,
    curves: Mapping[str, tuple[Array, Array]],
    about: str,
    look: Mapping[str, Any],
) -> Figure:
    """`curves` hold each candidate's times, and the rough gain of each time alone."""
    subject, shown = Subject(problem, (), dict(look)), table.head(_MOST_BARS)
    figure = style.new_figure(height=max(2.8, 1 + 0.2 * len(shown)))
    ranking, by_time = figure.subplots(1, 2)
    colours = [*style.SERIES[:-1], *["0.75"] * _MOST_BARS][: len(shown)]
    ranking.barh(shown.index, shown["information"], 0.65, xerr=2 * shown["standard_error"], color=colours)
    ranking.set_yticks(shown.index, [fitted(name, 1.8, 1) for name in shown["candidate"]])
    ranking.set(ylim=(len(shown) - 0.4, -0.6), xlabel="Expected gain (nats), ± 2 SE")
    for name, colour in list(zip(shown["candidate"], colours, strict=True))[::-1]:
        times, gains = curves[name]
        timed = np.isfinite(times)
        by_time.plot(times[timed], gains[timed], "o:" if len(times) < 12 else "-", color=colour, markersize=3)
    by_time.set(xlabel=subject.time_label, ylabel="Gain of that time alone, roughly (nats)", ylim=(0, None))
    for axis in (ranking.xaxis, by_time.xaxis, by_time.yaxis):
        style.plain_ticks(axis, 5)
    cut = f", the best {len(shown)} of {len(table)} candidates" if len(shown) < len(table) else ""
    add_heading(figure, subject.title(f"information about {about}{cut}"))
    return figure
