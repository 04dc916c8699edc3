"""Panel C: the stationary draws of each parameter and of the log-likelihood, overlaid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.figures import style
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.marginals import first_parameters
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.core.arrays import Array

_POINTS = 1_200  # of each method: about two for each pixel
_ROW_HEIGHT = 0.85
_MAX_DIVIDERS = 24


def traces_figure(scene: Scene) -> Figure:
    """A method's chains are laid end to end, so that one that differs shows as a step."""
    names, cut = first_parameters(scene)
    figure, cells = grid(len(names) + 1, 2, _ROW_HEIGHT, fill_last_row=True)
    bottom_row = cells[-1:] if len(cells) % 2 else cells[-2:]
    figure.set_figheight(figure.get_figheight() + 0.3)
    totals = {result.sample.chains * result.sample.iterations for result in scene.results}
    span = totals.pop() if len(totals) == 1 else None
    for axes, name in zip(cells, [*names, None], strict=True):
        for result in scene.results:
            draws = result.sample.coordinate(name) if name else result.sample.columns["log_likelihood"]
            _draw_trace(axes, result, draws, span or 100)
        _divide_chains(axes, scene.results[0].sample, span or 100)
        label = scene.parameter_label(name, "\n") if name else "Log-\nlikelihood"
        axes.set_ylabel(fitted(label, _ROW_HEIGHT - 0.05, lines=4))
        style.plain_ticks(axes.xaxis, 4)
        style.coordinate_ticks(axes.yaxis, bool(name and scene.is_logarithmic(name)), 3)
        if axes in bottom_row:
            axes.set_xlabel(_axis_label(scene, in_percent=span is None))
        # A wide last plot has a scale of its own, so the row above it keeps its numbers.
        axes.tick_params(labelbottom=axes in cells[-3 if len(cells) % 2 else -2 :])
    figure.align_ylabels()
    add_heading(figure, scene.title(f"traces, without warm-up{cut}"))
    add_key(figure, [Line2D([], [], color=one.fill, linewidth=2, label=one.label) for one in scene.results])
    return figure


def _draw_trace(axes: Axes, result: Result, draws: Array, span: float) -> None:
    chains, length = draws.shape
    kept = np.unique(np.linspace(0, length - 1, max(2, _POINTS // chains)).astype(int))
    x = (np.arange(chains)[:, None] + kept / length) * span / chains
    gap = np.full((chains, 1), np.nan)  # no line joins one chain to the next
    x, y = (np.hstack([values, gap]).ravel() for values in (x, draws[:, kept]))
    # The trace that moves less goes on top, where the other cannot hide it.
    movement = np.abs(np.diff(draws[:, kept])).sum()
    axes.plot(x, y, color=result.fill, linewidth=0.45, alpha=0.9, zorder=-movement)


def _divide_chains(axes: Axes, sample: PosteriorSample, span: float) -> None:
    axes.set_xlim(0, span)
    if 1 < sample.chains <= _MAX_DIVIDERS:
        places = np.arange(1, sample.chains) * span / sample.chains
        axes.vlines(
            places, 0, 1, transform=axes.get_xaxis_transform(), color="0.8", linewidth=0.4, zorder=-np.inf
        )


def _axis_label(scene: Scene, in_percent: bool) -> str:
    label = "Stationary draws (%)" if in_percent else "Stationary iteration"
    several = any(result.sample.chains > 1 for result in scene.results)
    return f"{label}, chains end to end" if several else label
