"""Answer one question of one problem, or of several that are compared."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.verdict import Judged
from chainwright.analysis.diagnostics.sample import read_sample
from chainwright.analysis.figures.style import save_figure
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.engines.problem import Problem
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import read_summary, write_record
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Job, run


def _judged(problem: Problem, stage: Path, look: dict[str, Any]) -> Judged:
    stopping = read_summary(stage)["stopping"] or {}
    value, error = (
        math.nan if stopping.get(key) is None else stopping[key] for key in ("log_evidence", "standard_error")
    )
    return Judged(
        problem, read_sample(stage, problem.prior), stage_checks(problem, stage), look, (value, error)
    )


def _refitter(job: Job) -> Callable[[Problem, int], Any]:
    from chainwright.campaign.refits import refitter

    count = job.spec["questions"]["recover"]["replicates"]
    return refitter(MethodPlan(**job.spec["plan"]), job.spec["seed"], job.threads, count)


def main(job: Job) -> None:
    spec, owner, problems = job.spec, job.wildcards["owner"], list(map(read_problem, job.inputs["problems"]))
    kind, look = spec["kind"], spec.get("look", {})
    sampled = zip(problems, job.inputs["draws"], strict=False)
    answer = Asked(
        kind,
        problems[0],
        spec.get("questions", {}),
        look,
        spec["seed"],
        {problem.name: _judged(problem, summary.parent, look) for problem, summary in sampled},
        best=read_table(job.input("fit"))["value"].to_numpy(dtype=float) if "fit" in job.inputs else None,
        refit=_refitter(job) if spec.get("plan") else None,
    ).answer()
    for name, table in answer.tables.items():
        label = "comparison" if kind == "compare" else "problem"
        write_table(table.assign(**{label: owner})[[label, *table.columns]], job.output(name))
    for name, figure in answer.draw().items():
        save_figure(figure, job.output(f"figure_{name}").with_suffix(""))
    words = {"warnings": answer.warnings, "findings": answer.findings}
    write_record(job.output("findings"), {"owner": owner, "kind": kind, **words})


if __name__ == "__main__":
    run(main)
