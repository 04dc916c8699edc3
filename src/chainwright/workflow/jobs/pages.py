"""Jobs that write the report and the other pages."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from chainwright.analysis.answers.kinds import KINDS
from chainwright.analysis.diagnostics.analysis import PROVENANCE
from chainwright.analysis.report.outlook import Outlook, read_outlooks
from chainwright.analysis.report.page import existing, render_answers, render_page
from chainwright.analysis.report.scope import Group, main_method
from chainwright.analysis.report.sections import (
    MainResult,
    Part,
    ProblemSection,
    estimates_table,
    is_current,
    read_part,
)
from chainwright.analysis.report.sections import overview as overview_table
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.engines.problem import Problem
from chainwright.files import write_atomically
from chainwright.store.derived_file import DERIVED, read_derived
from chainwright.store.layout import read_record
from chainwright.store.plots import read_plots
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings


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


def report(
    problems: list[Path],
    tables: list[Path],
    figure_1: list[Path],
    page: Path,
    overview: Path,
    estimates: Path,
    settings: Settings,
) -> None:
    """Write the campaign's page, and its overview and estimates as tables."""
    results, shared = page.parent, {path.stem: read_table(path) for path in tables}
    parts = [read_part(results, **one["place"]) for one in settings["answers"] if is_current(one)]
    outlooks = read_outlooks(results, settings["regions"])
    entries = zip(settings["problems"], problems, strict=True)
    sections = [_section(entry, prepared, shared, parts, outlooks) for entry, prepared in entries]
    write_table(overview_table(sections), overview)
    write_table(estimates_table(sections), estimates)
    comparisons = [part for part in parts if part.kind == "compare"]
    links, captions, seed = existing(settings["links"], results), settings["captions"], settings["seed"]
    write_atomically(
        page, render_page(results, sections, comparisons, outlooks, links, captions, seed, bool(figure_1))
    )


def forecasts(page: Path, settings: Settings) -> None:
    """Write every region's forecast as one page, which waits for no diagnostics."""
    results = page.parent
    outlooks, links = read_outlooks(results, settings["regions"]), existing(settings["links"], results)
    write_atomically(page, render_page(results, [], [], outlooks, links, {}, settings["seed"]))


def answers(findings: list[Path], page: Path, settings: Settings) -> None:
    """Join every problem's answer of one kind into a page, and into `tables/` beside it."""
    kind = settings["kind"]
    parts = [read_part(page.parent, kind, str(path.parent.relative_to(page.parent))) for path in findings]
    for name in KINDS[kind].tables:
        own = [part.tables[name] for part in parts]
        write_table(
            pd.concat([table for table in own if len(table)] or own), page.parent / "tables" / f"{name}.tsv"
        )
    question = KINDS[kind].question
    write_atomically(
        page, render_answers(page.parent, parts, question, settings["captions"], settings["seed"])
    )
