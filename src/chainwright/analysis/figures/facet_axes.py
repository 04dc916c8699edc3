"""The data, marks, scales and labels of one facet's plot."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from chainwright.analysis.figures import style
from chainwright.analysis.figures.facets import MAX_CATEGORIES, Facet
from chainwright.analysis.figures.layout import fitted
from chainwright.analysis.figures.marks import (
    draw_interventions,
    draw_measurements,
    errors_of,
    interventions_in,
)
from chainwright.analysis.figures.scene import Scene
from chainwright.analysis.predictive.bands import sides_of
from chainwright.core import noise
from chainwright.core.arrays import Array

_LOG_SPAN = 30  # the ratio of measurements with relative noise from which their axis is logarithmic


class FacetAxes:
    """`width` and `height` are those of one plot, in inches."""

    def __init__(self, scene: Scene, width: float, height: float) -> None:
        self.scene, self.width, self.height = scene, width, height
        observations = scene.problem.observations
        self.values = np.concatenate([series.values for series in observations])
        self.errors = np.concatenate(list(map(errors_of, observations)))
        self.sides = sides_of(scene.problem)
        self.names = np.repeat([one.name for one in observations], [len(one.times) for one in observations])
        self.marks: set[str] = set()
        """The kinds of intervention that have been drawn."""

    def heading(self, facet: Facet) -> str:
        return self.scene.conditions.heading(facet.heading, facet.observable)

    def places(self, facet: Facet, x: Array) -> Array:
        origin = self._origin(facet)
        return style.as_dates(x, origin) if origin else x

    def draw_data(self, axes: Axes, facet: Facet, colour: str, with_errors: bool, marker: str = "+") -> None:
        rows, x = facet.rows, self.places(facet, facet.x)
        errors = self.errors[rows] if with_errors else None
        draw_measurements(axes, x, self.values[rows], errors, colour, self.sides[rows], marker)

    def draw_interventions(self, axes: Axes, facet: Facet, first: float) -> None:
        """Mark the doses and the changes of conditions from the time `first` on."""
        if facet.against == "time":
            periods = self.scene.problem.experiments[facet.series[-1].experiment]
            found = interventions_in(periods, first, facet.x[-1])
            draw_interventions(axes, found, facet.x[-1], float(self.places(facet, np.zeros(1))[0]))
            self.marks.update(found.marks)

    def set_abscissa(self, axes: Axes, facet: Facet) -> None:
        if origin := self._origin(facet):
            style.date_axis(axes)
            axes.set_xlabel(f"Date ({_years(origin, facet.x)})")
            axes.margins(x=0.01)
        elif facet.against == "experiment":
            _set_categories(axes, facet.categories, self.width)
        else:
            column = self.scene.with_unit(facet.series[0].abscissa)
            label = {"time": self.scene.time_label, "column": column}.get(facet.against, "Measured value")
            axes.set_xlabel(fitted(label, 0.8 * self.width))
            if facet.against == "column" and _spans_decades(facet.x):
                _set_dose_scale(axes, facet.x)
            elif facet.against == "measurement" and self.is_logarithmic(facet):
                axes.set_xscale("log")
                style.log_ticks(axes.xaxis)
            else:
                style.plain_ticks(axes.xaxis, int(np.clip(1.8 * self.width, 4, 7)))

    def set_ordinate(self, cells: Sequence[Axes], facet: Facet) -> None:
        """Scale and label the vertical axis that these cells share."""
        first, logarithmic = cells[0], self.is_logarithmic(facet)
        for axes in cells[1:]:
            axes.sharey(first)
            axes.tick_params(labelleft=False)
        label = self.scene.observable_label(facet.observable)
        label = f"{label}, predicted" if facet.against == "measurement" else label
        first.set_ylabel(fitted(label, self.height - 0.6))
        if logarithmic:
            first.set_yscale("log")
            # A curve that starts from nothing would squeeze the data into the top of the plot.
            measured, least = self._measured(facet), min(axes.dataLim.minposy for axes in cells)
            low, high = max(least, measured[measured > 0].min() / 10), max(axes.dataLim.y1 for axes in cells)
            pad = max(high / low, 1.5) ** first.get_ymargin()
            first.set_ylim(low / pad**0.5, high * pad)
            style.log_ticks(first.yaxis)
        else:
            first.autoscale(axis="y")
            style.plain_ticks(first.yaxis, 6)

    def _origin(self, facet: Facet) -> str | None:
        return self.scene.look.get("time_origin") if facet.against == "time" else None

    def _measured(self, facet: Facet, alone: bool = True) -> Array:
        """A plot with no measurements, such as a new subject's, is scaled by those of its observable."""
        values, alike = self.values[facet.rows], self.values[self.names == facet.observable]
        values = values if not len(alike) or (alone and not np.isnan(values).all()) else alike
        return np.asarray(values[~np.isnan(values)])

    def is_logarithmic(self, facet: Facet) -> bool:
        """Whether the vertical axis is logarithmic. All plots of an observable get the same answer."""
        wanted = self.scene.wants_log_axis(facet.observable)
        if wanted is None:
            measured = self._measured(facet, alone=False)
            log_noise = all(series.family in noise.LOG_FAMILIES for series in facet.series)
            wanted = log_noise and len(measured) > 0 and measured.max() > _LOG_SPAN * measured.min()
        return bool(wanted and (self._measured(facet) > 0).any())


def _years(origin: str, days: Array) -> str:
    ends = np.datetime64(origin) + np.floor(days[[0, -1]]).astype("timedelta64[D]")
    return "–".join(np.unique(ends.astype("datetime64[Y]")).astype(str))


def _spans_decades(x: Array) -> bool:
    """Whether most of the doses would crowd at one end of a linear axis."""
    return len(x) > 0 and x.min() >= 0 and 0 < np.median(np.unique(x)) < 0.12 * x.max()


def _set_dose_scale(axes: Axes, x: Array) -> None:
    if x.min() > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(x[x > 0].min())))
    axes.autoscale(axis="x")
    axes.locator_params(axis="x", numticks=6)
    style.log_ticks(axes.xaxis)


def _set_categories(axes: Axes, names: tuple[str, ...], width: float) -> None:
    axes.set_xlim(-0.6, len(names) - 0.4)
    if len(names) > min(MAX_CATEGORIES, 5 * width):
        axes.set_xticks([])
        axes.set_xlabel(f"{len(names)} experiments, in the order of the data")
        return
    axes.set_xlabel("Experiment")
    crowded = len(names) * (max(map(len, names)) + 2) > 11 * width
    labels = [name if len(name) <= 22 else f"{name[:10]}…{name[-11:]}" for name in names]
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(range(len(names)), labels, minor=False, **slant)
