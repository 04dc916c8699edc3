"""One subject's fit as a small SVG picture, in the look of the other plots of the fit.

Matplotlib takes a fifth of a second over each, and a population may have a thousand.
"""

from html import escape

import numpy as np
from matplotlib.ticker import MaxNLocator

from chainwright.analysis.figures import style
from chainwright.analysis.figures.facet_axes import FacetAxes
from chainwright.analysis.figures.facets import Facet
from chainwright.analysis.figures.marks import COLOUR, interventions_in
from chainwright.core.arrays import Array
from chainwright.core.noise import ABOVE, BELOW

MODEL, NOISE = "#93b6da", "#dde8f3"  # the page's key has the same

# In tenths of a pixel, so that places are whole numbers.
_WIDTH, _HEIGHT = 3000, 2100
_LEFT, _RIGHT, _TOP, _BOTTOM = 580, 2920, 260, 1700
_LONGEST_LABEL = 42


class _PixelScale:
    def __init__(self, values: Array, logarithmic: bool, ends: tuple[int, int]) -> None:
        self._logarithmic, self._ends = logarithmic, ends
        known = self._coordinate(values)[np.isfinite(self._coordinate(values))]
        low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
        pad = 0.05 * (high - low) or 0.1 * abs(high) or 1
        self._low, self._high = low - pad, high + pad

    def __call__(self, values: Array) -> Array:
        return self._place(np.nan_to_num(self._coordinate(values), nan=self._low))

    def ticks(self) -> dict[str, int]:
        if self._logarithmic:
            places = style.log_places(self._low, self._high, 4)
        else:
            every = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self._low, self._high)
            places = [float(place) for place in every if self._low <= place <= self._high]
        labels = style.log_labels(places) if self._logarithmic else style.tick_labels(places)
        return dict(zip(labels, self._place(np.array(places)), strict=True))

    def _coordinate(self, values: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.log10(values) if self._logarithmic else np.asarray(values, dtype=float)

    def _place(self, coordinates: Array) -> Array:
        shares = (np.clip(coordinates, self._low, self._high) - self._low) / (self._high - self._low)
        return np.rint(self._ends[0] + shares * (self._ends[1] - self._ends[0])).astype(int)


def sketch(frame: FacetAxes, facet: Facet, times: Array, expected: Array, noisy: Array | None) -> str:
    """`expected` and `noisy` hold the low end, the median and the high end at each time."""
    values, errors, sides = (one[facet.rows] for one in (frame.values, frame.errors, frame.sides))
    logarithmic = frame.is_logarithmic(facet)
    shown = np.concatenate(
        [values, values - errors, values + errors, np.ravel(expected if noisy is None else noisy)]
    )
    if logarithmic:  # a curve that starts from nothing would squeeze the data into the top of the plot
        shown = np.maximum(shown, np.min(values, where=values > 0, initial=np.nanmax(shown)) / 10)
    x, y = _PixelScale(times, False, (_LEFT, _RIGHT)), _PixelScale(shown, logarithmic, (_BOTTOM, _TOP + 80))
    bands, around = {NOISE: noisy, MODEL: expected}, x(np.r_[times, times[::-1]])
    parts = [
        f'<path fill="{colour}" d="M{_joined(around, y(np.r_[band[0], band[2, ::-1]]))}"/>'
        for colour, band in bands.items()
        if band is not None
    ]
    parts.append(_stroke(f"M{_joined(x(times), y(expected[1]))}", style.BLUE, 15))
    measured = ~np.isnan(values)
    for place, value, error, side in zip(
        x(facet.x)[measured], *(one[measured] for one in (values, errors, sides)), strict=True
    ):
        height, low, high = y(value + np.array([0, -1, 1]) * np.nan_to_num(error))
        parts += [_stroke(f"M{place},{low}V{high}", "black", 9)] * int(low != high)
        tip = {BELOW: 70, ABOVE: -70}.get(side)
        triangle = tip and _stroke(f"M{place - 40},{height - tip // 2}h80l-40,{tip}z", "black", 9)
        parts.append(triangle or f'<circle cx="{place}" cy="{height}" r="26"/>')
    parts += [*_interventions(frame, facet, times, x), *_axes(frame, facet, x, y)]
    look = 'font-family="DejaVu Sans,Verdana,sans-serif" font-size="100" text-anchor="middle"'
    picture = f'xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {_HEIGHT}"'
    return f"<svg {picture} {look}>{''.join(parts)}</svg>"


def _interventions(frame: FacetAxes, facet: Facet, times: Array, x: _PixelScale) -> list[str]:
    found = interventions_in(
        frame.scene.problem.experiments[facet.series[-1].experiment], times[0], times[-1]
    )
    frame.marks.update(found.marks)
    doses = "".join(f"M{place - 35},{_TOP}h70l-35,70z" for place in np.unique(x(found.doses)))
    infusions = "".join(f"M{begin - 15},{_TOP}H{end + 15}" for begin, end in x(found.infusions))
    changes = "".join(f"M{place},{_TOP}V{_BOTTOM}" for place in x(np.array(list(found.changes))))
    dotted = _stroke(changes, COLOUR, 10).replace("/>", ' stroke-dasharray="15 25"/>')
    return [f'<path fill="{COLOUR}" d="{doses}"/>', _stroke(infusions, COLOUR, 40), dotted]


def _axes(frame: FacetAxes, facet: Facet, x: _PixelScale, y: _PixelScale) -> list[str]:
    across, up, middle = x.ticks(), y.ticks(), (_LEFT + _RIGHT) // 2
    lines = [f"M{_LEFT},{_TOP}V{_BOTTOM}H{_RIGHT}"]
    lines += [
        *(f"M{one},{_BOTTOM}v35" for one in across.values()),
        *(f"M{_LEFT},{one}h-35" for one in up.values()),
    ]
    label = frame.scene.observable_label(facet.observable)
    return [
        _stroke("".join(lines), "#262626", 8),
        *(_text(words, place, _BOTTOM + 150) for words, place in across.items()),
        *(_text(words, _LEFT - 60, place + 35, 'text-anchor="end"') for words, place in up.items()),
        _text(frame.scene.time_label, middle, _BOTTOM + 310, 'font-size="112"'),
        _text(label, -(_TOP + _BOTTOM) // 2, 110, 'font-size="112" transform="rotate(-90)"'),
        _text(facet.heading, middle, _TOP - 80, 'font-size="118"'),
    ]


def _joined(x: Array, y: Array) -> str:
    return " ".join(f"{a},{b}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _stroke(path: str, colour: str, width: int) -> str:
    return f'<path fill="none" stroke="{colour}" stroke-width="{width}" d="{path}"/>' if path else ""


def _text(words: str, x: int, y: int, attributes: str = "") -> str:
    words = "".join(filter(str.isprintable, words))  # XML has no control characters
    words = words if len(words) <= _LONGEST_LABEL else f"{words[:20]}…{words[-20:]}"
    return f'<text x="{x}" y="{y}" {attributes}>{escape(words)}</text>'
