"""Panel B and figure 1: marginal posteriors, overlaid."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.scene import Scene
from chainwright.analysis.population import MOST_OF_SUBJECTS, labels_of
from chainwright.core.arrays import Array

MAX_PARAMETERS = 60
"""Panels B and C show at most this many parameters."""

_MAX_DERIVED = 24
_LINEAR_SPAN = 30
_BINS = 50
_TAIL = 0.001


def shown_range(runs: Sequence[Array]) -> tuple[float, float]:
    """All but the far tails of each run's draws, and never an empty range."""
    ends = np.array([np.quantile(run, [_TAIL, 1 - _TAIL]) for run in runs])
    low, high = float(ends.min()), float(ends.max())
    if high - low > 1e-9 * abs(high):
        return low, high
    pad = 0.01 * abs(high) or 1.0
    return low - pad, high + pad


def histogram(draws: Array, edges: Array) -> Array:
    """A density over all the draws, those beyond the edges included."""
    return np.histogram(draws, edges)[0] / (draws.size * np.diff(edges))


def first_parameters(scene: Scene) -> tuple[list[str], str]:
    """The parameters that fit in a panel, and words for its heading if some are left out."""
    names, total = scene.parameter_names[:MAX_PARAMETERS], len(scene.problem.parameter_names)
    return names, f", {len(names)} of {total} parameters" if len(names) < total else ""


def marginals_figure(scene: Scene, chosen: Sequence[str] | None = None) -> Figure:
    names, cut = (chosen, "") if chosen else first_parameters(scene)
    if not chosen:
        samples = [result.sample for result in scene.results]
        derived = [name for name in samples[0].derived if all(one.coordinate(name).size for one in samples)]
        copies = labels_of(derived) if scene.is_population else {}
        derived = [
            name for name in derived if len(copies.get(name.partition("[")[0], ())) <= MOST_OF_SUBJECTS
        ]
        names = [*names, *derived[:_MAX_DERIVED]]
    columns = len(names) if len(names) <= 3 else 3 if len(names) in (5, 6, 9) else 4
    width = style.PAGE_WIDTH if columns > 1 else 4.5
    # The gap is wide, since no vertical axes part the plots.
    figure, cells = grid(len(names), columns, 1.75 if columns < 4 else 1.5, width, gap=0.08)
    for index, (axes, name) in enumerate(zip(cells, names, strict=True)):
        runs = [result.sample.coordinate(name) for result in scene.results]
        logarithmic, (low, high) = scene.is_logarithmic(name), shown_range(runs)
        # A derived quantity has no prior to give it a scale.
        if name not in scene.problem.parameter_names and min(map(np.min, runs)) > 0:
            logarithmic = high > _LINEAR_SPAN * low
            runs = list(map(np.log10, runs)) if logarithmic else runs
        _draw_marginal(axes, scene, name, runs)
        style.coordinate_ticks(axes.xaxis, logarithmic, 3 if columns == 4 else 4)
        axes.set_xlabel(fitted(scene.parameter_label(name), 0.9 * width / columns))
        if index % columns == 0:
            axes.set_ylabel("Density")
    figure.align_ylabels()
    add_heading(figure, scene.title(f"marginal posteriors{cut}"))
    add_key(figure, _key(scene))
    return figure


def _draw_marginal(axes: Axes, scene: Scene, name: str, runs: Sequence[Array]) -> None:
    names = scene.problem.parameter_names
    exact, index = (scene.exact, names.index(name)) if name in names else (None, 0)
    known = [] if exact is None else [exact.quantile(index, np.array([_TAIL, 1 - _TAIL]))]
    low, high = shown_range([*runs, *known])
    # Shared edges make the overlap exact. A run much narrower than the other needs more of them.
    narrowest = min(np.ptp(shown_range([run])) for run in runs)
    bins = int(np.clip(0.6 * _BINS * (high - low) / narrowest, _BINS, 3 * _BINS))
    edges = np.linspace(low, high, bins + 1)
    heights = [histogram(run, edges) for run in runs]
    for result, height in zip(scene.results, heights, strict=True):
        axes.stairs(height, edges, fill=True, color=result.fill, linewidth=0)
    if len(heights) == 2:
        axes.stairs(np.minimum(*heights), edges, fill=True, color=style.DARK_RED, linewidth=0)
    if exact is not None:
        z = np.linspace(-5, 5, 201)
        density = np.exp(-z * z / 2) / (exact.sd[index] * math.sqrt(2 * math.pi))
        axes.plot(exact.mean[index] + exact.sd[index] * z, density, color=style.ORANGE)
    axes.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    axes.set_ylim(bottom=0)
    axes.set_yticks([])  # a density's height has no natural unit
    axes.spines["left"].set_visible(False)


def _key(scene: Scene) -> list[Artist]:
    handles: list[Artist] = [Patch(color=result.fill, label=result.label) for result in scene.results]
    if len(scene.results) == 2:
        handles.append(Patch(color=style.DARK_RED, label="Overlap"))
    if scene.exact is not None:
        handles.append(Line2D([], [], color=style.ORANGE, label="Exact posterior"))
    return handles
