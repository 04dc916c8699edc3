"""Nested credible bands, and their colour scale."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from chainwright.analysis.figures.style import BLUE, shades
from chainwright.core.arrays import Array

INTERVALS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def _colours(colour: str) -> Array:
    return shades(colour)(np.linspace(1, 0.14, len(INTERVALS)))


def _nested(levels: Sequence[float] | Array, quantiles: Array, colour: str) -> Iterator[tuple[Array, ...]]:
    """Each interval's ends and shade, the widest first."""
    by_level = {round(float(level), 6): row for level, row in zip(levels, quantiles, strict=True)}
    for interval, shade in zip(INTERVALS[::-1], _colours(colour)[::-1], strict=True):
        yield by_level[round(0.5 - interval / 2, 6)], by_level[round(0.5 + interval / 2, 6)], shade


def draw_bands(
    axes: Axes, x: Array, levels: Sequence[float] | Array, quantiles: Array, colour: str = BLUE
) -> None:
    """`quantiles` has shape (levels, x), and its levels include the ends of each of `INTERVALS`."""
    for low, high, shade in _nested(levels, quantiles, colour):
        axes.fill_between(x, low, high, color=shade, linewidth=0.4, rasterized=len(x) > 1_000)


def draw_bars(
    axes: Axes, x: Array, levels: Sequence[float] | Array, quantiles: Array, colour: str = BLUE
) -> None:
    """The same intervals as separate bars, where nothing lies between the rows."""
    width = np.clip(60 / len(np.unique(x)), 0.8, 9)
    for low, high, shade in _nested(levels, quantiles, colour):
        # One broken line draws many times faster than a collection of bars.
        ends = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
        look: dict[str, Any] = {
            "color": shade,
            "linewidth": width,
            "solid_capstyle": "butt",
            "rasterized": len(x) > 1_000,
        }
        axes.plot(np.repeat(x, 3), ends, **look)


def add_band_scale(
    figure: Figure,
    axes: Axes | Sequence[Axes],
    colour: str = BLUE,
    label: str = "Credible interval (%)",
    shrink: float = 1,
) -> None:
    """To the right of `axes`."""
    edges = [0, *(round(100 * interval) for interval in INTERVALS)]
    scale = ScalarMappable(BoundaryNorm(edges, len(INTERVALS)), ListedColormap(_colours(colour)))
    bar = figure.colorbar(scale, ax=axes, ticks=edges[1:], label=label, shrink=shrink, aspect=22, pad=0.02)
    bar.outline.set_linewidth(0.4)
    bar.minorticks_off()
