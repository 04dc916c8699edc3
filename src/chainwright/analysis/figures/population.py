"""A population's visual predictive check."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import draw_interval
from chainwright.analysis.figures.facets import MAX_FACETS
from chainwright.analysis.figures.layout import add_key, fitted, one_plot
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.population_check import PERCENTILES, population_check
from chainwright.core import noise

_SIZE = (5.6, 3.4)
_MIDDLE, _OUTER = style.RED, style.BLUE
_OPACITY = 0.25


def predictive_checks(scene: Scene, result: Result) -> Iterator[tuple[str, Figure]]:
    """A figure for each observable, or none unless the problem is a population."""
    if not scene.is_population:
        return
    table, rows = (
        population_check(scene.problem, result.sample.columns, np.random.default_rng(0)),
        result.rows(),
    )
    for name, own in list(table.groupby("observable", sort=False))[:MAX_FACETS]:
        (figure, axes), data = one_plot(*_SIZE), rows[rows["observable"] == name].dropna(subset="measured")
        axes.plot(data["x"], data["measured"], ".", color="0.45", markersize=3.2, mew=0, rasterized=True)
        for percentile, bins in own.groupby("percentile"):
            _draw_percentile(axes, bins, percentile == 50)
        _label(axes, scene, str(name), data)
        low, _, high = PERCENTILES
        outer = f"{low}th and {high}th percentiles"
        key = [
            Line2D([], [], color="black", label="Median of the data"),
            Line2D([], [], color="black", linestyle="--", label=f"Their {outer}"),
            Patch(color=_MIDDLE, alpha=_OPACITY, linewidth=0, label="Medians of 95% of simulated studies"),
            Patch(color=_OUTER, alpha=_OPACITY, linewidth=0, label=f"Their {outer}"),
        ]
        add_key(figure, key)
        yield str(name), figure


def _draw_percentile(axes: Axes, bins: pd.DataFrame, is_median: bool) -> None:
    colour, x = _MIDDLE if is_median else _OUTER, bins["x"]
    draw_interval(axes, x, bins["q2.5"], bins["q97.5"], colour, joined=len(bins) > 1, alpha=_OPACITY)
    axes.plot(x, bins["measured"], "o-" if is_median else "o--", color="black", markersize=2.5, linewidth=0.9)


def _label(axes: Axes, scene: Scene, name: str, data: pd.DataFrame) -> None:
    against, wanted = data["abscissa"].iloc[0], scene.wants_log_axis(name)
    axes.set_xlabel(scene.time_label if against == "time" else scene.with_unit(against))
    axes.set_ylabel(fitted(scene.observable_label(name), 2.4))
    style.plain_ticks(axes.xaxis, 7)
    relative = all(one.family in noise.LOG_FAMILIES for one in scene.problem.observations if one.name == name)
    style.label_ordinate(axes, (relative if wanted is None else wanted) and (data["measured"] > 0).any())
