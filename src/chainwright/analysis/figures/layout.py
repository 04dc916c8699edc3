"""What the panels share in their arrangement: grids, headings, keys and long names."""

import math
import re
import textwrap
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chainwright.analysis.figures.style import PAGE_WIDTH, new_figure

_CHARACTERS_PER_INCH = 15
_UNIT = re.compile(r"\(.{1,12}\)$")  # kept on one line
_GLUE = "\N{NO-BREAK SPACE}"
_FRAME_HEIGHT, _KEY_LINE = 0.6, 0.17  # inches for the heading and a short key, and for each further line


def grid(
    count: int,
    columns: int,
    height: float,
    width: float = PAGE_WIDTH,
    fill_last_row: bool = False,
    gap: float = 0.02,
) -> tuple[Figure, list[Axes]]:
    """`count` axes in reading order, in rows `height` inches high."""
    rows = math.ceil(count / columns)
    figure = new_figure(width, rows * height + _FRAME_HEIGHT, gap=gap)
    cells = figure.add_gridspec(rows, columns)
    places = [cells[divmod(index, columns)] for index in range(count)]
    if fill_last_row:
        places[-1] = cells[-1, (count - 1) % columns :]
    return figure, [figure.add_subplot(place) for place in places]


def one_plot(width: float, height: float) -> tuple[Figure, Axes]:
    figure = new_figure(width, height)
    return figure, figure.add_subplot()


def add_heading(figure: Figure, text: str) -> None:
    figure.suptitle(fitted(text, 0.8 * figure.get_figwidth()), x=0.008, ha="left", fontweight="bold")


def add_key(figure: Figure, handles: Sequence[Artist]) -> None:
    """Put a key below the plots, in as many columns as fit."""
    labels = [str(handle.get_label()) for handle in handles]
    room = _CHARACTERS_PER_INCH * figure.get_figwidth() * 1.05
    columns = len(labels) if sum(len(label) + 7 for label in labels) <= room else 2
    figure.set_figheight(figure.get_figheight() + _KEY_LINE * max(0, math.ceil(len(labels) / columns) - 2))
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.4)


def fitted(text: str, inches: float, lines: int = 3) -> str:
    """The text wrapped to about that width, and cut short after that many lines."""
    width = max(6, int(inches * _CHARACTERS_PER_INCH))
    parts = _UNIT.sub(lambda unit: unit[0].replace(" ", _GLUE), text).splitlines()
    wrapped = [line.replace(_GLUE, " ") for part in parts for line in textwrap.wrap(part, width)]
    return "\n".join(wrapped) if len(wrapped) <= lines else "\n".join(wrapped[:lines]) + "…"
