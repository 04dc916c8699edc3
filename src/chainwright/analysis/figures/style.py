"""The one look of every figure: colours, type, calendar axes and saving."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib import dates, font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import Bbox
from PIL import Image

from chainwright.analysis.words import power_of_ten
from chainwright.core.arrays import Array
from chainwright.files import write_atomically

BLUE = "#2166ac"
RED = "#d6453d"
LIGHT_RED = "#f4a19a"
DARK_RED = "#8c2a3c"
DATA_RED = "#e31a1c"
ORANGE = "#f39c12"
GREY = "#666666"
SERIES: tuple[str, ...] = tuple(sns.color_palette("colorblind").as_hex()[i] for i in (0, 3, 2, 4, 1, 9, 5, 6))
"""The colours of curves that share a plot, the most distinct first. Grey is kept for what is set aside."""

PAGE_WIDTH = 7.2
"""The width of two columns of a journal, in inches."""

_DOTS_PER_INCH = 200
_MAX_PIXELS = 9_000_000
_MAX_BYTES = 2_500_000
_PLAIN = (1e-3, 1e6)  # sizes written without a power of ten
_FIRST_CJK = "\u2e80"

_THEME: dict[Any, Any] = {
    **{key: value for key, value in sns.axes_style("ticks").items() if key != "image.cmap"},
    **sns.plotting_context("paper"),
    # A journal's column needs smaller type and finer lines than even seaborn's smallest context has.
    **dict.fromkeys(("font.size", "axes.labelsize", "figure.labelsize", "legend.fontsize"), 8),
    **{
        f"{axis}tick.{key}": size
        for axis in "xy"
        for key, size in {
            "labelsize": 7,
            "major.size": 2.5,
            "major.width": 0.6,
            "minor.size": 1.5,
            "minor.width": 0.4,
        }.items()
    },
    "axes.titlesize": 8.5,
    "axes.titley": 1.0,  # or Matplotlib measures every tick's label once more, to keep the title clear of it
    "figure.titlesize": 9.5,
    "legend.frameon": False,
    "patch.force_edgecolor": False,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.1,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
}


@cache
def _font_families() -> tuple[str, ...]:
    """A character that the first lacks is taken from the next, which has Chinese, Japanese and Korean."""
    try:
        from noto_cjk_sans_otc import FONT_PATH
    except ImportError:  # a figure with boxes is better than none
        return ("DejaVu Sans",)
    font_manager.fontManager.addfont(str(FONT_PATH))
    fonts = font_manager.fontManager.ttflist
    # Matplotlib before 3.11 sees only the file's first face, with the same characters in Japanese forms.
    faces = {font.name: font for font in fonts if font.fname == str(FONT_PATH)}
    face = faces.get("Noto Sans CJK SC") or next(iter(faces.values()))
    fonts.append(replace(face, weight=700))  # or else every bold heading is warned of
    return "DejaVu Sans", face.name


class _QuickLayout(ConstrainedLayoutEngine):
    """Matplotlib's constrained layout, which measures each plot's labels once where it would twice.

    Our ticks do not depend on a plot's size, so the second pass would find the same margins.
    """

    def execute(self, fig: Figure) -> Any:
        plots = [axes for axes in fig.axes if axes.get_axes_locator() is None]  # a colour bar changes shape
        for axes in plots:
            vars(axes)["get_tightbbox"] = _measuring_once(axes)
        try:
            return super().execute(fig)
        finally:
            for axes in plots:
                del vars(axes)["get_tightbbox"]


def _measuring_once(axes: Axes) -> Callable[..., Bbox | None]:
    measure, margins = axes.get_tightbbox, list[Array]()

    def tight_box(*arguments: Any, **options: Any) -> Bbox | None:
        if not margins:
            if (box := measure(*arguments, **options)) is None:
                return None
            margins.append(box.get_points() - axes.bbox.get_points())
        return Bbox(axes.bbox.get_points() + margins[0])

    return tight_box


def new_figure(
    width: float = PAGE_WIDTH, height: float = 3.2, automatic_layout: bool = True, gap: float = 0.02
) -> Figure:
    """An empty figure in the house style, which stays in force for the process. Sizes are in inches."""
    mpl.rcParams.update(_THEME | {"font.family": list(_font_families())})
    dpi = min(_DOTS_PER_INCH, (_MAX_PIXELS / (width * height)) ** 0.5)
    figure = Figure(
        (width, height), dpi=int(dpi), layout=_QuickLayout(wspace=gap) if automatic_layout else None
    )
    FigureCanvasAgg(figure)
    return figure


def drawn_apart(draw: Callable[[], dict[str, Figure]]) -> dict[str, Figure]:
    """Draw figures for a user, without leaving our style in force for the user's own plots."""
    with mpl.rc_context():
        figures = draw()
        for figure in figures.values():
            figure.draw_without_rendering()  # ticks take their style when they are first drawn
    return figures


@cache
def shades(colour: str) -> Colormap:
    """A colour map from nearly white to `colour`, for nested bands and contours."""
    return sns.light_palette(colour, as_cmap=True)


def tick_labels(values: Sequence[float]) -> list[str]:
    """The values written with equal decimals, as in 0.35 and 0.40."""
    labels = [_number(value) for value in values]
    if any(value and not _PLAIN[0] <= abs(value) < _PLAIN[1] for value in values):
        return labels
    decimals = max((len(label.partition(".")[2]) for label in labels), default=0)
    return [f"{value:,.{decimals}f}".replace("-", "−") if value else "0" for value in values]


class _EvenFormatter(FuncFormatter):
    def format_ticks(self, values: list[float]) -> list[str]:
        return tick_labels(values)


def plain_ticks(axis: Axis, most: int = 4) -> None:
    """Give an axis a few ticks, each with its whole value: a shared exponent would collide with its label."""
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    axis.set_major_formatter(_EvenFormatter(_number))


def log_places(low: float, high: float, most: int) -> list[float]:
    """The log10 of about `most` round numbers, between two values of log10."""
    decades = range(math.ceil(low), math.floor(high) + 1)
    if len(decades) >= 3 or (len(decades) == 2 and high - low > 1.5):
        stride = math.ceil(len(decades) / most)
        return [float(power) for power in decades[(len(decades) - 1) % stride // 2 :: stride]]
    for steps in ((1, 3), (1, 2, 5)):
        every = (np.arange(math.floor(low), high)[:, None] + np.log10(steps)).ravel()
        if len(places := every[(low <= every) & (every <= high)]) >= 3:
            return list(map(float, places))
    values = MaxNLocator(most, steps=[1, 2, 5, 10], min_n_ticks=2).tick_values(10**low, 10**high)
    return [math.log10(value) for value in values if 10**low <= value <= 10**high]


def log_labels(places: Sequence[float]) -> list[str]:
    """The natural values at these values of log10."""
    if all(place == round(place) for place in places) and any(abs(place) > 3 for place in places):
        return [power_of_ten(round(place)) if place else "1" for place in places]
    return [_number(float(f"{10**place:.10g}")) for place in places]


class _LogPlaces(Locator):
    def __init__(self, most: int) -> None:
        self._most = most

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        return log_places(low, high, self._most)


class _LogFormatter(FuncFormatter):
    def format_ticks(self, values: list[float]) -> list[str]:
        return log_labels(values)


def coordinate_ticks(axis: Axis, logarithmic: bool, most: int = 4) -> None:
    """Give ticks to a sampling coordinate. One that is a log10 is labelled in natural units.

    Matplotlib's own log scale would take several times as long to draw, for its minor ticks.
    """
    if logarithmic:
        axis.set_major_locator(_LogPlaces(most))
        axis.set_major_formatter(_LogFormatter(lambda place, _: log_labels([place])[0]))
    else:
        plain_ticks(axis, most)


def log_ticks(axis: Axis) -> None:
    """Give ticks to a logarithmic axis, whose default labels would be mathtext."""
    low, high = sorted(axis.get_view_interval())
    if low > 0 and high < 5 * low:
        plain_ticks(axis)
    elif low > 0 and high < 100 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(_number))
    axis.set_minor_formatter(NullFormatter())


def _number(value: float, _position: int | None = None) -> str:
    if value == 0 or _PLAIN[0] <= abs(value) < _PLAIN[1]:
        return f"{value:,.10g}".replace("-", "−")
    digits, exponent = f"{value:.8e}".split("e")
    return f"{float(digits):.9g}×{power_of_ten(int(exponent))}".removeprefix("1×").replace("-", "−")


def label_ordinate(axes: Axes, logarithmic: bool | None) -> None:
    """Give the vertical axis a linear or a logarithmic scale, and ticks to match."""
    if logarithmic:
        axes.set_yscale("log")
        log_ticks(axes.yaxis)
    else:
        plain_ticks(axes.yaxis, 6)


def as_dates(days: Array, origin: str | date) -> Array:
    """Days since `origin` as positions on a `date_axis`."""
    return dates.date2num(np.datetime64(origin)) + np.asarray(days, dtype=float)


def date_axis(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))


def save_figure(figure: Figure, stem: Path) -> None:
    """Write `stem`.png and `stem`.pdf. One figure always gives the same bytes."""
    save_png(figure, stem.with_name(f"{stem.name}.png"))
    # Laying it out again would double the cost. With "none" in place of None, saving would still rehearse it.
    with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)
    pdf = _as_pdf(figure)
    if len(pdf) > _MAX_BYTES:  # the data become pixels; words and axes stay sharp
        for axes in figure.axes:
            for artist in (*axes.collections, *axes.lines):
                artist.set_rasterized(True)
        pdf = _as_pdf(figure)
    write_atomically(stem.with_name(f"{stem.name}.pdf"), pdf)


def save_png(figure: Figure, path: Path) -> None:
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    png = _encoded(picture, figure.dpi)
    write_atomically(path, png if len(png) <= _MAX_BYTES else _encoded(picture.quantize(64), figure.dpi))


def _encoded(picture: Image.Image, dpi: float) -> bytes:
    png = io.BytesIO()
    picture.save(png, "png", dpi=(dpi, dpi), compress_level=4)
    return png.getvalue()


def _as_pdf(figure: Figure) -> bytes:
    pdf = io.BytesIO()
    # The second font's outlines are PostScript, which a Type 42 font cannot hold.
    wide = any(max(text.get_text(), default="") >= _FIRST_CJK for text in figure.findobj(Text))
    with _fonts_without_layout_tables(), mpl.rc_context({"pdf.fonttype": 3} if wide else {}):
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()


@contextmanager
def _fonts_without_layout_tables() -> Iterator[None]:
    """A PDF places each glyph itself, and cutting these tables down takes a third of a small figure's time.

    fontTools does not document the list. Should it be renamed, saving is only slower.
    """
    from fontTools.subset import Options

    usual = getattr(Options, "_drop_tables_default", [])
    Options._drop_tables_default = [*usual, "GDEF", "GPOS", "GSUB", "MATH"]
    try:
        yield
    finally:
        Options._drop_tables_default = usual
