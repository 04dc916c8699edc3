"""Jobs that draw a problem's posterior. Each PNG file gets a PDF beside it."""

from pathlib import Path

from chainwright.analysis.figures import panels as drawing
from chainwright.analysis.figures.fit_plots import save_plots
from chainwright.analysis.figures.marginals import marginals_figure
from chainwright.analysis.figures.scene import Scene
from chainwright.analysis.figures.style import save_figure
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.report.scope import main_method
from chainwright.store.derived_file import read_derived
from chainwright.store.problem_file import read_problem
from chainwright.workflow.jobs.job import Settings


def panels(
    problem: Path,
    derived: Path,
    draws: list[Path],
    analysis: list[Path],
    outputs: list[Path],
    plots: Path,
    settings: Settings,
) -> None:
    """Draw a problem's panels, from A on, and the plots for the page."""
    scene = _scene(problem, derived, draws, analysis, settings)
    stems = {path.stem[-1]: path.with_suffix("") for path in outputs if path.suffix == ".png"}
    for letter, figure in drawing.panels(scene):
        save_figure(figure, stems[letter])
    results = {result.sample.method: result for result in scene.results}
    save_plots(scene, results[main_method(list(results))], plots)


def figure_1(
    problem: Path, derived: Path, draws: list[Path], analysis: list[Path], output: Path, settings: Settings
) -> None:
    """Draw the marginals that a problem's `figure_1` setting selects."""
    scene = _scene(problem, derived, draws, analysis, settings)
    save_figure(marginals_figure(scene, settings["look"]["figure_1"]), output.with_suffix(""))


def _scene(
    problem: Path, derived: Path, draws: list[Path], analysis: list[Path], settings: Settings
) -> Scene:
    prepared = read_problem(problem)
    stages = {summary.parents[1].name: summary.parent for summary in draws}
    formulas = Derived(prepared, read_derived(derived))
    return drawing.read_scene(prepared, stages, analysis[0].parent, settings["look"], formulas)
