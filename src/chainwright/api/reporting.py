"""`chainwright.verdict` and `chainwright.report`."""

from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from chainwright.analysis.answers.kinds import KINDS
from chainwright.analysis.answers.verdict import Judged, Verdict
from chainwright.analysis.diagnostics.analysis import Analysis
from chainwright.analysis.predictive.derived import Derived
from chainwright.api.origin import Request, request_for
from chainwright.api.posteriors import judged, record
from chainwright.core.errors import InputError
from chainwright.core.version import __version__
from chainwright.engines.problem import Problem
from chainwright.files import write_atomically

if TYPE_CHECKING:
    from arviz import InferenceData

_STEM = "problem"
"""The stem of the pictures' files, which last only until they are inside the page."""


def verdict(problem: Problem, posterior: "InferenceData") -> Verdict:
    """Can the estimates be quoted? Every check of the draws, and their bands over the data.

    Raises:
        InputError: The posterior is not this problem's.
    """
    with request_for(problem, None) as request:
        return Verdict({problem.name: judged(request, posterior)})


def report(problem: Problem, posterior: "InferenceData", path: str | PathLike[str]) -> Path:
    """Write the workflow's page for one problem, as one file that needs no others. Returns its path.

    Raises:
        InputError: The posterior is not this problem's, or the file cannot be written.
    """
    import matplotlib as mpl

    if (page := Path(path).expanduser()).is_dir():
        raise InputError("is a folder; name the page itself, such as fit.html", page)
    # Our style must not leak into the user's own plots.
    with (
        request_for(problem, None) as request,
        TemporaryDirectory(prefix="chainwright-") as scratch,
        mpl.rc_context(),
    ):
        text = _page(request, judged(request, posterior), posterior, Path(scratch))
    try:
        write_atomically(page, text)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", page) from None
    return page


def _page(request: Request, run: Judged, posterior: Any, folder: Path) -> str:
    from chainwright.analysis.diagnostics.analysis import provenance_of
    from chainwright.analysis.figures.fit_plots import save_plots
    from chainwright.analysis.figures.panels import panels
    from chainwright.analysis.figures.scene import Result, Scene
    from chainwright.analysis.figures.style import save_png
    from chainwright.analysis.report.page import render_page
    from chainwright.analysis.report.scope import Group, captions
    from chainwright.analysis.report.sections import MainResult, Part, ProblemSection
    from chainwright.store.plots import plots_folder, read_plots

    problem, look, questions, attrs = (
        run.problem,
        dict(run.look),
        request.plan.questions,
        posterior.posterior.attrs,
    )
    sample, seed = run.sample.with_derived(Derived(problem, questions)), int(attrs.get("seed", request.seed))
    analysis = Analysis(problem, seed, bool(look.get("exact")))
    analysis.add_draws(sample, run.checks, record(posterior, "stopping"), sample.best)
    result = Result(sample, run.checks.converged, sample.best.theta, analysis.bands[0])
    scene = Scene(problem, (result,), look, analysis.exact)
    # Panel A of a population would repeat the subjects' own plots, and take longer than any other picture.
    group = Group(
        problem.name, (sample.method,), _STEM, with_fit=not scene.is_population or "panel_a" in look
    )
    for letter, figure in panels(scene, group.with_fit):
        save_png(figure, folder / "figures" / f"{_STEM}_{letter}.png")
    save_plots(scene, result, folder / plots_folder(_STEM))
    parts = []
    # Those answers that the default target makes of one problem's draws.
    for kind in (
        "identifiability",
        *(name for name, one in KINDS.items() if one.by_key and questions.get(name)),
    ):
        answer = request.ask(kind, runs={problem.name: run})
        for name, figure in answer.draw().items():
            save_png(figure, folder / "figures" / f"{_STEM}_{name}.png")
        words = KINDS[kind].question, answer.warnings, answer.findings
        parts.append(Part(_STEM, kind, "", *words, answer.tables, KINDS[kind].figures))
    drawn = {"seed": seed, "package_version": attrs.get("inference_library_version", __version__)}
    drawn["stopping"] = record(posterior, "stopping")
    main = MainResult(
        problem,
        look.get("units", {}),
        formulas={name: spec["formula"] for name, spec in questions.get("derived", {}).items()},
        checks=run.checks,
        plots=read_plots(folder, _STEM),
        provenance=provenance_of(problem, {sample.method: drawn}) | {"in_python": True},
    )
    section = ProblemSection(
        name=problem.name,
        title=look.get("title") or problem.name,
        groups=[group],
        tables={name: rows for name, rows in analysis.tables().items() if len(rows)},
        notes=problem.notes,
        files={},
        result=main,
        answers=parts,
    )
    return render_page(folder, [section], [], [], {}, captions(), seed, linked=False)
