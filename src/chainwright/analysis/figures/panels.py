"""A problem's panels, from its stored draws and their analysis."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from chainwright.analysis.diagnostics.exact import linear_posterior
from chainwright.analysis.diagnostics.sample import read_sample
from chainwright.analysis.figures.best_fits import regression_figure, time_course_figure
from chainwright.analysis.figures.marginals import marginals_figure
from chainwright.analysis.figures.pairs import pairs_figure
from chainwright.analysis.figures.predictions import predictions_figure
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.figures.traces import traces_figure
from chainwright.analysis.predictive.bands import read_predictions
from chainwright.analysis.predictive.derived import Derived
from chainwright.engines.problem import Problem
from chainwright.store.tables import read_table

_DRAWS = 100_000
_PANEL_A = {"regression": regression_figure, "time_course": time_course_figure}


def read_scene(
    problem: Problem,
    stages: Mapping[str, Path],
    analysis: Path,
    look: dict[str, Any],
    derived: Derived | None = None,
) -> Scene:
    """`stages` holds each method's stationary folder, the main one first."""
    verdicts = read_table(analysis / "convergence.tsv").set_index("method")["verdict"]
    fits = read_table(analysis / "best_fit.tsv")
    bands = read_predictions(analysis / "predictive.parquet")
    results = tuple(
        Result(
            read_sample(folder, problem.prior, _DRAWS).with_derived(derived or Derived(problem, {})),
            converged=verdicts[method] == "converged",
            best=fits.loc[fits["method"] == method, "value"].to_numpy(dtype=float),
            bands=bands[bands["method"] == method],
            is_main=index == 0,
        )
        for index, (method, folder) in enumerate(stages.items())
    )
    return Scene(problem, results, look, linear_posterior(problem) if look.get("exact") else None)


def fit_figure(scene: Scene) -> Figure:
    return _PANEL_A.get(scene.look.get("panel_a", ""), predictions_figure)(scene)


def panels(scene: Scene, with_fit: bool = True) -> Iterator[tuple[str, Figure]]:
    """Draw panels A to D, and E if there is a second method."""
    if with_fit:
        yield "A", fit_figure(scene)
    yield "B", marginals_figure(scene)
    yield "C", traces_figure(scene)
    for letter, result in zip("DE", scene.results, strict=False):
        yield letter, pairs_figure(scene, result)
