"""The job of every kind of answer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.kinds import FINDINGS
from chainwright.analysis.answers.verdict import Judged
from chainwright.analysis.figures.style import save_figure
from chainwright.engines.problem import Problem
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import write_record
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings


def _refitter(settings: Settings, threads: int) -> Callable[[Problem, int], Any]:
    from chainwright.campaign.refits import refitter

    count = settings["questions"]["recover"]["replicates"]
    return refitter(MethodPlan(**settings["plan"]), settings["seed"], threads, count)


def answer(
    owner: str,
    problems: list[Path],
    draws: list[Path],
    best_fit: list[Path],
    outputs: list[Path],
    threads: int,
    settings: Settings,
) -> None:
    """Answer one question of one problem, or of several that are compared."""
    kind, look, prepared = settings["kind"], settings.get("look", {}), list(map(read_problem, problems))
    sampled = zip(prepared, draws, strict=False)
    found = Asked(
        kind,
        prepared[0],
        settings.get("questions", {}),
        look,
        settings["seed"],
        {problem.name: Judged.read(problem, summary.parent, look) for problem, summary in sampled},
        best=read_table(best_fit[0])["value"].to_numpy(dtype=float) if best_fit else None,
        refit=_refitter(settings, threads) if settings.get("plan") else None,
    ).answer()
    files, label = {path.name: path for path in outputs}, "comparison" if kind == "compare" else "problem"
    for name, table in found.tables.items():
        write_table(table.assign(**{label: owner})[[label, *table.columns]], files[f"{name}.tsv"])
    for name, figure in found.draw().items():
        save_figure(figure, files[f"{owner}_{name}.png"].with_suffix(""))
    words = {"warnings": found.warnings, "findings": found.findings}
    write_record(files[FINDINGS], {"owner": owner, "kind": kind, **words})
