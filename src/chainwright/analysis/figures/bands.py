"""Credible intervals, alone or nested, and their colour scale. Every figure draws its bands here."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from chainwright.analysis.figures.style import BLUE, shades
from chainwright.core.arrays import Array

INTERVALS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)


def bar_width(x: ArrayLike) -> float:
    """The width, in points, at which bars at these places do not touch."""
    return float(np.clip(60 / max(1, len(np.unique(x))), 0.8, 9))


def draw_interval(
    axes: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: Any, joined: bool = True, **look: Any
) -> None:
    """Draw one band, or a bar at each place if nothing lies between the places."""
    look |= {"color": colour, "rasterized": np.size(x) > 1_000, "zorder": 1}
    if joined:
        axes.fill_between(x, low, high, **{"linewidth": 0, **look})
    else:  # one broken line draws many times faster than a collection of bars
        ends = np.column_stack([low, high, np.full(np.size(x), np.nan)]).ravel()
        axes.plot(np.repeat(x, 3), ends, solid_capstyle="butt", **{"linewidth": bar_width(x), **look})


def draw_bands(
    axes: Axes, x: Array, levels: Sequence[float] | Array, quantiles: Array, joined: bool = True
) -> None:
    """Draw all of `INTERVALS`, from quantiles of shape (levels, x) that include their ends."""
    by_level = {round(float(level), 6): row for level, row in zip(levels, quantiles, strict=True)}
    for interval, shade in zip(INTERVALS[::-1], _colours()[::-1], strict=True):
        low, high = (by_level[round(0.5 + side * interval / 2, 6)] for side in (-1, 1))
        draw_interval(axes, x, low, high, shade, joined, linewidth=0.4 if joined else bar_width(x))


def add_band_scale(
    figure: Figure, axes: Axes | Sequence[Axes], label: str = "Credible interval (%)", shrink: float = 1
) -> None:
    """Put the colour scale of `draw_bands` to the right of `axes`."""
    edges = [0, *(round(100 * interval) for interval in INTERVALS)]
    scale = ScalarMappable(BoundaryNorm(edges, len(INTERVALS)), ListedColormap(_colours()))
    bar = figure.colorbar(scale, ax=axes, ticks=edges[1:], label=label, shrink=shrink, aspect=22, pad=0.02)
    bar.outline.set_linewidth(0.4)
    bar.minorticks_off()


def _colours() -> Array:
    return shades(BLUE)(np.linspace(1, 0.1, len(INTERVALS)))
