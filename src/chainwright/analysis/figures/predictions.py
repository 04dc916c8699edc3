"""Panel A for any problem: each method's predictions against the data, side by side."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import add_band_scale, draw_bands
from chainwright.analysis.figures.facet_axes import FacetAxes
from chainwright.analysis.figures.facets import Curve, Facet, curves_of, facets_of
from chainwright.analysis.figures.layout import add_heading, add_key, fitted, grid
from chainwright.analysis.figures.marks import has_own_errors, interventions_key, limits_key, measurements_key
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.bands import LEVELS
from chainwright.core import noise

_PERCENTILES = (LEVELS > 0.04) & (LEVELS < 0.96)


def predictions_figure(scene: Scene) -> Figure:
    return _Panel(scene).draw()


class _Panel:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.facets = scene, facets_of(scene.problem)
        observations = scene.problem.observations
        self.percentiles = scene.look.get("panel_a") == "percentiles"
        self.one_line = scene.look.get("panel_a") == "line"  # of a single point, such as the best fit
        self.with_noise = bool(scene.look.get("with_noise", not all(map(has_own_errors, observations))))
        counts = all(series.family in noise.COUNT_FAMILIES for series in observations)
        self.data_colour = style.DATA_RED if counts else "black"
        plots = len(self.facets) * len(scene.results)
        self.columns = min(plots, 2) if plots in (1, 2, 4) or len(scene.results) == 2 else 3
        self.columns = 4 if plots > 12 else self.columns
        self.width = {1: 5.6, 4: 1.3 * style.PAGE_WIDTH}.get(self.columns, style.PAGE_WIDTH)
        self.frame = FacetAxes(scene, self.width / self.columns, 2.7 if plots <= 2 else 2.1)

    def draw(self) -> Figure:
        results = self.scene.results
        curves = [curves_of(self.scene.problem, self.facets, result, self.with_noise) for result in results]
        figure, cells = grid(len(self.facets) * len(results), self.columns, self.frame.height, self.width)
        for index, facet in enumerate(self.facets):
            own = cells[index * len(results) : (index + 1) * len(results)]
            for axes, result, of_result in zip(own, results, curves, strict=True):
                self._draw_facet(axes, facet, result, of_result[index])
            self.frame.set_ordinate(own, facet)
        if any(label.get_rotation() for axes in cells for label in axes.get_xticklabels()[:1]):
            figure.set_figheight(figure.get_figheight() + 0.7 * len(cells) / self.columns)
        figure.align_ylabels()
        kind = "predictions with" if self.with_noise else "predictions without"
        add_heading(figure, self.scene.title(f"{kind} measurement noise"))
        if not (self.percentiles or self.one_line):
            add_band_scale(figure, cells, shrink=min(1, self.columns * 1.2 / len(cells)))
        add_key(figure, self._key())
        return figure

    def _draw_facet(self, axes: Axes, facet: Facet, result: Result, curve: Curve) -> None:
        x = self.frame.places(facet, curve.x)
        if self.one_line:
            form = "-" if curve.joined else "o"
            axes.plot(x, curve.quantiles[0], form, color=result.colour, markersize=3, fillstyle="none")
        elif self.percentiles and curve.joined:
            axes.plot(x, curve.quantiles[_PERCENTILES].T, color=result.colour, linewidth=0.4, alpha=0.8)
            axes.plot(x, curve.quantiles[len(LEVELS) // 2], color=result.colour, linewidth=1.4)
        else:
            draw_bands(axes, x, LEVELS, curve.quantiles, curve.joined)
        self.frame.draw_data(axes, facet, self.data_colour, with_errors=not self.with_noise)
        self.frame.draw_interventions(axes, facet, curve.x.min(initial=facet.x[0]))
        self.frame.set_abscissa(axes, facet)
        named = [result.heading] if len(self.scene.results) > 1 and len(self.facets) == 1 else []
        if len(self.scene.results) > 1 and not named:
            named = [result.sample.method]
        title = ": ".join(filter(None, [*named, self.frame.heading(facet)]))
        if self.with_noise and not facet.has_known_noise:
            title = f"{title} (without noise)".lstrip()
        axes.set_title(fitted(title, 0.72 * self.frame.width, lines=2))

    def _key(self) -> list[Artist]:
        with_errors = not self.with_noise and bool(np.isfinite(self.frame.errors).any())
        handles: list[Artist] = [measurements_key(self.data_colour, with_errors, self.scene.is_simulated)]
        handles += limits_key(self.data_colour, self.frame.sides)
        handles += interventions_key(self.frame.marks)
        if self.percentiles:
            handles.append(Line2D([], [], color=style.GREY, linewidth=1.4, label="Median"))
            handles.append(
                Line2D([], [], color=style.GREY, linewidth=0.4, label="5th, 10th, … 95th percentile")
            )
        if len(self.scene.results) == 1 or len(self.facets) > 1:
            handles += [self._swatch(result) for result in self.scene.results]
        return handles

    def _swatch(self, result: Result) -> Patch:
        colour = result.colour if self.percentiles or self.one_line else style.shades(style.BLUE)(0.6)
        return Patch(color=colour, label=result.label)
