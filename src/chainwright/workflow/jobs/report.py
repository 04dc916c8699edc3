"""Write the campaign's page, and its overview and estimates as tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chainwright.analysis.diagnostics.analysis import PROVENANCE
from chainwright.analysis.report.outlook import Outlook, read_outlooks
from chainwright.analysis.report.page import existing, render_page
from chainwright.analysis.report.scope import Group, main_method
from chainwright.analysis.report.sections import (
    MainResult,
    Part,
    ProblemSection,
    estimates_table,
    is_current,
    overview,
    read_part,
)
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.engines.problem import Problem
from chainwright.files import write_atomically
from chainwright.store.derived_file import DERIVED, read_derived
from chainwright.store.layout import read_record
from chainwright.store.plots import read_plots
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Job, run


def _main_result(
    folder: Path, problem: Problem, groups: Sequence[Group], units: dict[str, str]
) -> MainResult:
    method = main_method([method for group in groups for method in group.methods])
    group = next(group for group in groups if method in group.methods)
    analysis = folder / "analysis" / group.name
    derived = read_derived(folder / DERIVED).get("derived", {})
    return MainResult(
        problem,
        units,
        formulas={name: spec["formula"] for name, spec in derived.items()},
        checks=stage_checks(problem, folder / method / "stationary"),
        plots=read_plots(folder.parent, group.prefix),
        provenance=read_record(analysis / PROVENANCE) if (analysis / PROVENANCE).is_file() else None,
    )


def _section(
    entry: dict[str, Any],
    prepared: Path,
    tables: Mapping[str, pd.DataFrame],
    parts: Sequence[Part],
    outlooks: Sequence[Outlook],
) -> ProblemSection:
    name, problem = entry["name"], read_problem(prepared)
    own = {table: rows[rows["problem"] == name] for table, rows in tables.items()}
    groups = [Group(name, tuple(group["methods"]), group["prefix"]) for group in entry["groups"]]
    return ProblemSection(
        name=name,
        title=entry["title"],
        groups=groups,
        tables={table: rows for table, rows in own.items() if len(rows)},
        notes=problem.notes,
        files=existing(entry["files"], prepared.parents[1]),
        result=_main_result(prepared.parent, problem, groups, entry["units"]) if groups else None,
        answers=[part for part in parts if part.owner == name and part.kind != "compare"],
        outlook=next((one for one in outlooks if one.name == name), None),
    )


def main(job: Job) -> None:
    results, spec = job.output("page").parent, job.spec
    tables = {path.stem: read_table(path) for path in job.inputs["tables"]}
    parts = [read_part(results, **one["place"]) for one in spec["answers"] if is_current(one)]
    outlooks = read_outlooks(results, spec["regions"])
    entries = zip(spec["problems"], job.inputs["problems"], strict=True)
    sections = [_section(entry, prepared, tables, parts, outlooks) for entry, prepared in entries]
    write_table(overview(sections), job.output("overview"))
    write_table(estimates_table(sections), job.output("overview").with_name("estimates.tsv"))
    comparisons = [part for part in parts if part.kind == "compare"]
    links, figure_1 = existing(spec["links"], results), bool(job.inputs["figure_1"])
    page = render_page(
        results, sections, comparisons, outlooks, links, spec["captions"], spec["seed"], figure_1
    )
    write_atomically(job.output("page"), page)


if __name__ == "__main__":
    run(main)
