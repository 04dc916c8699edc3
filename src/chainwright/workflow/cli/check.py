"""`chainwright check`"""

import filecmp
import logging
import sys
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from chainwright.analysis.answers.asking import check_questions
from chainwright.analysis.answers.comparison import matching_rows
from chainwright.campaign.build import build_problem
from chainwright.campaign.stages.methods import build_sampler
from chainwright.campaign.stages.prepare import prepare_problem
from chainwright.campaign.stages.staleness import Standing, standings
from chainwright.campaign.stages.task import stage_task
from chainwright.core.data_summary import data_summary
from chainwright.core.errors import ChainwrightError
from chainwright.core.progress import progress
from chainwright.engines.problem import Problem
from chainwright.inference.base import STAGES
from chainwright.inference.methods import METHODS
from chainwright.inputs.plan import Campaign, MethodPlan, ProblemPlan, Source
from chainwright.inputs.retrieve import local_copies, retrieve
from chainwright.store.layout import SUMMARY
from chainwright.workflow.cli.invocation import Invocation, by_entry
from chainwright.workflow.jobs.job import FAILURE_MARK, error_line
from chainwright.workflow.terminal.board import SAMPLING_RULES

_Standings = dict[tuple[str, str], list[Standing]]
"""How each chain's stored draws stand, by problem and method."""


def main(arguments: Sequence[str]) -> int:
    invocation = Invocation(arguments)
    campaign = invocation.campaign()
    progress.setLevel(logging.INFO)
    progress.addHandler(logging.StreamHandler(sys.stdout))
    for notice in campaign.notices:
        print(notice)
    failed = 0
    stored: _Standings = {}
    prepared: dict[str, Problem] = {}
    checks = {
        name: partial(_check, plan, campaign, stored, prepared) for name, plan in campaign.problems.items()
    }
    checks |= {
        entry: partial(_check_locations, names, campaign) for entry, names in by_entry(campaign).items()
    }
    for name, check in checks.items():
        try:
            print(f"{name}: {check()}", flush=True)
        except ChainwrightError as error:
            print(error_line(name, str(error)), file=sys.stderr, flush=True)
            failed += 1
    if failed:
        raise ChainwrightError(f"{failed} of {len(checks)} problems cannot run.")
    for compared in campaign.comparisons.values():
        if prepared.keys() >= set(compared):
            matching_rows({name: prepared[name] for name in compared})
    pending = invocation.pending_outputs()
    stale = [*_stale(stored), *_unnoticed(campaign, pending, stored)]
    print("", *stale, *_planned_work(campaign, pending, stored), sep="\n")
    return 0


def _check(plan: ProblemPlan, campaign: Campaign, stored: _Standings, prepared: dict[str, Problem]) -> str:
    """Do all that a run does before sampling, but download nothing and write no results.

    It adds to `stored` how the problem's stored draws stand, and to `prepared` the problem.
    """
    if reason := _unavailable(plan, campaign):
        return reason
    problem = prepare_problem(plan.name, plan.definition)
    check_questions(problem, plan.questions)
    prepared[plan.name] = problem
    for method in plan.default_methods:
        method_plan = plan.methods[method]
        if all(file.exists() or not file.is_relative_to(campaign.results_dir) for file in method_plan.files):
            sampler = build_sampler(problem, stage_task(method, method_plan, STAGES[-1], campaign.seed, [0]))
            if "start" in METHODS[method].settings:  # the others' starts are long searches
                sampler.start(0)
    stored |= _standings(problem, plan, campaign)
    rows = sum(len(series.times) for series in problem.observations)
    size = f"{len(problem.parameter_names)} parameters, {rows} data rows"
    return "\n  ".join([f"ok; {size}; {problem.engine().description}", *data_summary(problem)])


def _check_locations(names: Sequence[str], campaign: Campaign) -> str:
    """Read and build each location of an entry whose locations are fitted many to a job."""
    for name in names:
        if reason := _unavailable(campaign.batched[name], campaign):
            return reason
        try:
            build_problem(name, campaign.batched[name].definition)
        except ChainwrightError as error:
            raise ChainwrightError(error_line(name, str(error)).removeprefix(FAILURE_MARK)) from error
    return f"ok; {len(names):,} location{'s' * (len(names) > 1)}"


def _unavailable(plan: ProblemPlan, campaign: Campaign) -> str | None:
    """The reason why the problem cannot be checked yet, if there is one."""
    needed = [*plan.files, *(file for method in plan.default_methods for file in plan.methods[method].files)]
    sources = {campaign.retrieved_dir / path: source for path, source in campaign.sources.items()}
    for file in needed:
        if file in sources and not _fetch_locally(sources[file], file, campaign):
            return f"not checked, since a run must first download {sources[file].url}"
    if later := [
        file for file in plan.files if file.is_relative_to(campaign.results_dir) and not file.exists()
    ]:
        return f"not checked, since a run must first make {later[0]}"
    return None


def _standings(problem: Problem, plan: ProblemPlan, campaign: Campaign) -> _Standings:
    folders = {method: campaign.results_dir / plan.name / method for method in plan.methods}
    return {
        (plan.name, method): standings(problem, method, plan.methods[method], campaign.seed, folder)
        for method, folder in folders.items()
        if folder.is_dir()
    }


def _stale(stored: _Standings) -> list[str]:
    lines = []
    for (name, method), found in stored.items():
        for reason in dict.fromkeys(one.reason for one in found if one.status == "stale"):
            stale = [one for one in found if one.reason == reason]
            stages = ", ".join(dict.fromkeys(one.stage for one in stale))
            chains = sorted({one.chain for one in stale})
            if len(chains) < len({one.chain for one in found}):
                stages += f"; chain{'s' * (len(chains) > 1)} {', '.join(map(str, chains))}"
            lines.append(f"  {name} {method} ({stages}): {reason}")
    return ["Stale draws, which the next run of their method replaces:", *lines, ""] if lines else []


def _unnoticed(campaign: Campaign, pending: dict[Path, str], stored: _Standings) -> list[str]:
    """Snakemake learns of an edit only from its own records, which results may have come without."""
    missed = [
        f"{name} {method}"
        for (name, method), found in stored.items()
        if method in campaign.problems[name].default_methods
        and any(
            one.status == "stale"
            and campaign.results_dir / name / method / one.stage / SUMMARY not in pending
            for one in found
        )
    ]
    advice = f"This run would not replace those of {', '.join(missed)}; `--forcerun prepare` makes it."
    return [advice, ""] if missed else []


def _fetch_locally(source: Source, file: Path, campaign: Campaign) -> bool:
    """Copy the file from a data folder. The result is False if it would have to be downloaded."""
    retrieval = campaign.options["retrieval"]
    copies = local_copies(source, retrieval["folders"])
    if file.is_file() and (source.sha256 or not copies or filecmp.cmp(copies[0], file, shallow=False)):
        return True
    if not copies and source.url and not retrieval["offline"]:
        return False
    retrieve(source, file, **retrieval | {"offline": True})
    return True


def _length(method: str, plan: MethodPlan, stage: str) -> str:
    return f"{stage} until converged" if METHODS[method].stops(stage) else f"{stage} {plan.lengths[stage]:,}"


def _planned_work(campaign: Campaign, pending: dict[Path, str], stored: _Standings) -> list[str]:
    if not pending:
        return ["Nothing would run: all results are up to date."]
    lines = ["Would run:"]
    for name, plan in campaign.problems.items():
        for method, method_plan in plan.methods.items():
            folder = campaign.results_dir / name / method
            stages = [stage for stage in method_plan.lengths if folder / stage / SUMMARY in pending]
            found = stored.get((name, method))
            sampled = {one.stage for one in found if one.status != "current"} if found else set(stages)
            # Only a run can tell whether a stopping rule is content with the draws that it has.
            if kept := [stage for stage in stages if stage not in sampled]:
                more = ", and add to them if the stopping rule asks" * METHODS[method].stops(kept[-1])
                lines.append(f"  {name} {method}: keep the draws of {', '.join(kept)}{more}")
            if sampled.intersection(stages):
                lengths = ", ".join(
                    _length(method, method_plan, stage) for stage in stages if stage in sampled
                )
                lines.append(f"  {name} {method}, {method_plan.chains} × ({lengths})")
    files = Counter(rule for rule in pending.values() if rule not in (*SAMPLING_RULES, "summarise_stage"))
    return lines + [f"  {rule}: {count} file{'s' * (count > 1)}" for rule, count in files.items()]
