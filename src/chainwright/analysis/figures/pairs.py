"""Panels D and E: one method's marginals on the diagonal, and each pair's density contours below it."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chainwright.analysis.figures import style
from chainwright.analysis.figures.density import density_1d, density_2d
from chainwright.analysis.figures.layout import fitted
from chainwright.analysis.figures.marginals import histogram, shown_range
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.draws import spread_points
from chainwright.core.arrays import Array

MAX_PARAMETERS = 20
MASSES = (0.95, 0.8, 0.5, 0.2)

_DRAWS = 20_000
_BINS = 30
# Inches. Automatic layout would take longer over 136 axes than all the rest of a problem's figures.
_TOP, _RIGHT, _GAP, _MIN_CELL, _MAX_CELL = 0.4, 0.1, 0.05, 0.66, 2.0
_CHARACTER, _LINE, _PADDING = 0.062, 0.135, 0.25


class _Marginal(NamedTuple):
    draws: Array
    limits: tuple[float, float]
    ticks: list[float]
    numbers: list[str]
    label: str


def pairs_figure(scene: Scene, result: Result) -> Figure:
    names, total = scene.parameter_names, len(scene.problem.parameter_names)
    u = spread_points({name: result.sample.coordinate(name) for name in names}, names, _DRAWS)
    chosen = _most_correlated(u)
    cell = float(np.clip((style.PAGE_WIDTH - 1) / len(chosen), _MIN_CELL, _MAX_CELL))
    scales = [_scale(scene, names[index], np.ascontiguousarray(u[:, index]), cell) for index in chosen]
    figure, cells = _frame(scales, cell)
    for row, column in np.transpose(np.tril_indices(len(scales))).tolist():
        axes, x, y = figure.add_subplot(cells[row, column]), scales[column], scales[row]
        if row == column:
            _draw_marginal(axes, x.draws, result.colour)
        else:
            _draw_pair(axes, x.draws, y.draws, result.colour)
            axes.set_ylim(y.limits)
        axes.set_xlim(x.limits)
        _label_edge(axes.xaxis, x if row == len(scales) - 1 else None, rotation=90)
        _label_edge(
            axes.yaxis, None if column else y if row else y._replace(ticks=[], numbers=[], label="Density")
        )
    figure.align_labels()
    cut = f", the {len(chosen)} most correlated of {total}" if len(chosen) < len(names) else ""
    cut = cut or (f", {len(names)} of {total} parameters" if len(names) < total else "")
    _add_words(figure, scene.title(f"parameter pairs{cut}"), result, contours=len(chosen) > 1)
    return figure


def _most_correlated(u: Array) -> Array:
    if u.shape[1] <= MAX_PARAMETERS:
        return np.arange(u.shape[1])
    with np.errstate(all="ignore"):
        strength = np.nan_to_num(np.abs(np.corrcoef(u.T)) - np.eye(u.shape[1])).max(axis=1)
    return np.sort(np.argsort(-strength, kind="stable")[:MAX_PARAMETERS])


def _scale(scene: Scene, name: str, draws: Array, cell: float) -> _Marginal:
    low, high = shown_range([draws])
    pad = 0.04 * (high - low)
    logarithmic, linear = scene.is_logarithmic(name), MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3)
    places = style.log_places(low, high, 4) if logarithmic else linear.tick_values(low, high)
    ticks = [float(place) for place in places if low - pad / 4 <= place <= high + pad / 4]
    ticks = ticks[::2] if len(ticks) > 4 else ticks
    numbers = style.log_labels(ticks) if logarithmic else style.tick_labels(ticks)
    label = fitted(scene.parameter_label(name, " " if cell > 1.5 else "\n"), cell + 0.02, lines=4)
    return _Marginal(draws, (low - pad, high + pad), ticks, numbers, label)


def _frame(scales: list[_Marginal], cell: float) -> tuple[Figure, GridSpec]:
    """An empty figure and its grid, with a margin that holds the longest number and the tallest label."""
    longest = max((len(text) for scale in scales for text in scale.numbers), default=0)
    margin = _PADDING + _CHARACTER * longest + _LINE * max(scale.label.count("\n") + 1 for scale in scales)
    far = margin + len(scales) * cell - _GAP
    width, height = max(far + _RIGHT, 5.8), far + _TOP
    figure, gap = style.new_figure(width, height, automatic_layout=False), _GAP / (cell - _GAP)
    edges = {"left": margin / width, "right": far / width, "bottom": margin / height, "top": far / height}
    return figure, figure.add_gridspec(len(scales), len(scales), wspace=gap, hspace=gap, **edges)


def _draw_marginal(axes: Axes, draws: Array, colour: str) -> None:
    low, high = shown_range([draws])
    edges = np.linspace(low, high, _BINS + 1)
    axes.stairs(histogram(draws, edges), edges, fill=True, color=style.shades(colour)(0.45), linewidth=0)
    if (density := density_1d(draws)) is not None:
        axes.plot(*density.coordinates, density.values, color=colour, linewidth=0.9)
    axes.set_ylim(bottom=0)


def _shades(colour: str) -> Array:
    return style.shades(colour)(np.linspace(0.22, 1, len(MASSES)))


def _draw_pair(axes: Axes, x: Array, y: Array, colour: str) -> None:
    density = density_2d(x, y)
    if density is None:
        axes.plot(*np.unique([x, y], axis=1)[:, :500], ".", color=colour, markersize=2)
    else:
        levels = [*density.levels(MASSES), 2 * density.values.max()]
        increasing = np.maximum.accumulate(levels) * (1 + 1e-9 * np.arange(len(levels)))
        axes.contourf(*density.coordinates, density.values, increasing, colors=_shades(colour))


def _label_edge(axis: Axis, scale: _Marginal | None, rotation: float = 0) -> None:
    """Only the outer cells get ticks, which are most of the cost of drawing."""
    axis.set_visible(scale is not None)
    if scale is not None:
        axis.set_label_text(scale.label, fontsize=7.5)
        axis.set_ticks(scale.ticks, scale.numbers, rotation=rotation)


def _add_words(figure: Figure, heading: str, result: Result, contours: bool) -> None:
    width, height = figure.get_size_inches()
    heading = fitted(heading, 0.8 * width, lines=1)
    figure.suptitle(heading, x=0.06 / width, y=1 - 0.06 / height, ha="left", fontweight="bold")
    shaded = zip(MASSES[::-1], _shades(result.colour)[::-1], strict=True) if contours else ()
    handles = [Patch(color=shade, label=f"{mass:.0%} of the probability") for mass, shade in shaded]
    corner = (1 - _RIGHT / width, 1 - _TOP / height)
    figure.legend(
        handles=handles, title=result.heading, title_fontsize=8, alignment="left", bbox_to_anchor=corner
    )
