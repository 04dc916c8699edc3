"""Panels D and E: one method's marginals on the diagonal, and each pair's density contours below it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpec
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from chainwright.arrays import Array
from chainwright.figures import style
from chainwright.figures.density import density_1d, density_2d
from chainwright.figures.layout import fitted
from chainwright.figures.marginals import histogram, shown_range
from chainwright.figures.subject import Result, Subject
from chainwright.predictive.draws import spread_points

MAX_PARAMETERS = 20
MASSES = (0.95, 0.8, 0.5, 0.2)

_DRAWS = 20_000
_BINS = 30
# Inches. Automatic layout would take longer over 136 axes than all the rest of a problem's figures.
_MARGIN, _TOP, _RIGHT, _GAP, _MIN_CELL = 1.0, 0.4, 0.1, 0.05, 0.66


def pairs_figure(subject: Subject, result: Result) -> Figure:
    names = subject.problem.parameter_names
    u = subject.problem.prior.to_sampling(spread_points(result.sample.columns, names, _DRAWS))
    chosen = _most_correlated(u)
    columns = [np.ascontiguousarray(u[:, index]) for index in chosen]
    limits = [_padded(shown_range([column])) for column in columns]
    cell = float(np.clip((style.PAGE_WIDTH - _MARGIN - _RIGHT) / len(chosen), _MIN_CELL, 2.0))
    side = _MARGIN + cell * len(chosen)
    figure = style.new_figure(max(side + _RIGHT, 5.8), side + _TOP, automatic_layout=False)
    labels = [_label(subject, names[index], cell) for index in chosen]
    cells = _cells(figure, len(chosen), cell)
    for row, column in zip(*np.tril_indices(len(chosen)), strict=True):
        axes = figure.add_subplot(cells[row, column])
        if row == column:
            _draw_marginal(axes, columns[row], result.colour)
        else:
            _draw_pair(axes, columns[column], columns[row], result.colour)
            axes.set_ylim(limits[row])
        axes.set_xlim(limits[column])
        below = labels[column] if row == len(chosen) - 1 else None
        _label_edges(axes, below, (labels[row] if row else "Density") if column == 0 else None, row > 0)
    figure.align_labels()
    cut = f", the {len(chosen)} most correlated of {len(names)}" if len(chosen) < len(names) else ""
    _add_words(figure, subject.title(f"parameter pairs{cut}"), result, contours=len(chosen) > 1)
    return figure


def _most_correlated(u: Array) -> Array:
    if u.shape[1] <= MAX_PARAMETERS:
        return np.arange(u.shape[1])
    with np.errstate(all="ignore"):
        strength = np.nan_to_num(np.abs(np.corrcoef(u.T)) - np.eye(u.shape[1])).max(axis=1)
    return np.sort(np.argsort(-strength, kind="stable")[:MAX_PARAMETERS])


def _padded(limits: tuple[float, float]) -> tuple[float, float]:
    low, high = limits
    return low - 0.04 * (high - low), high + 0.04 * (high - low)


def _label(subject: Subject, name: str, cell: float) -> str:
    return fitted(subject.parameter_label(name, " " if cell > 1.5 else "\n"), cell + 0.02)


def _cells(figure: Figure, count: int, cell: float) -> GridSpec:
    width, height = figure.get_size_inches()
    far, gap = _MARGIN + count * cell - _GAP, _GAP / (cell - _GAP)
    edges = {"left": _MARGIN / width, "right": far / width, "bottom": _MARGIN / height, "top": far / height}
    return figure.add_gridspec(count, count, wspace=gap, hspace=gap, **edges)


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


def _label_edges(axes: Axes, below: str | None, beside: str | None, y_ticks: bool) -> None:
    """Only the outer cells get ticks, which are most of the cost of drawing."""
    for axis, label, ticks in ((axes.xaxis, below, True), (axes.yaxis, beside, y_ticks)):
        axis.set_visible(label is not None)
        if label is not None:
            axis.set_label_text(label, fontsize=7.5)
            style.plain_ticks(axis)
            low, high = axis.get_view_interval()
            places = np.asarray(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high))
            inset = 0.03 * (high - low)  # clear of the neighbouring cell's last tick
            axis.set_ticks(places[(low + inset <= places) & (places <= high - inset)] if ticks else [])
    if below is not None:
        axes.tick_params(axis="x", labelrotation=90)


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
