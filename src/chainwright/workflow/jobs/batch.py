"""What the jobs that fit many locations share."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from chainwright.campaign.build import with_solver
from chainwright.campaign.stages.prepare import check_problem
from chainwright.core.progress import Position, progress, quietly, report
from chainwright.engines.problem import Problem
from chainwright.epidemic.models import Series
from chainwright.epidemic.regions.own_counts import RELEASED_LATER
from chainwright.epidemic.renewal.problem import lone_problem
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import MethodPlan
from chainwright.workflow.jobs.job import Job

log = logging.getLogger(__name__)


class Preparer:
    """Leaves each problem of a batch as the rule `prepare` would. A joint one is checked only once."""

    def __init__(self) -> None:
        self._joint: Problem | None = None

    def __call__(self, name: str, series: Series) -> Problem:
        if not series.joint:
            return _checked(lone_problem(name, series.definition, series.known), series)
        self._joint = self._joint or _checked(series.joint.problem(name, series.known), series)
        return replace(self._joint, name=name, notes=series.joint.notes(series.known))


def _checked(problem: Problem, series: Series) -> Problem:
    with quietly():
        return check_problem(with_solver(problem, dict(series.definition)))


def sampled(job: Job, problem: Problem, series: Series, joint_name: str) -> tuple[Problem, str, MethodPlan]:
    """The problem, method and plan. A name seeds the chains, and a joint fit is the same in every batch."""
    plan = MethodPlan(**job.spec["plan" if series.joint else "lone_plan"])
    return replace(problem, sampled_as=joint_name) if series.joint else problem, DEFAULT_METHOD, plan


def one_by_one(label: str, problems: Mapping[str, Any]) -> Iterator[str]:
    for done, name in enumerate(problems):
        report(Position(label, f"{done} of {len(problems)} fits", done / len(problems)))
        yield name


def say_how_read(series: Mapping[str, Series]) -> None:
    """One line for all, of what each location's notes say at length in the log."""
    counts = {name: one.fitted for name, one in series.items()}
    findings = {
        "some reports are fitted as sums over skipped days": lambda one: (one.spans > one.step).any(),
        "the latest count is missing": lambda one: one.last_day not in one.reports.last,
    }
    notes = (note for one in counts.values() for note in one.notes)
    for note in dict.fromkeys(note for note in notes if note.startswith(RELEASED_LATER)):
        log.warning("%s", note)
    for finding, holds in findings.items():
        if names := [name for name, one in counts.items() if holds(one)]:
            progress.info("%s: %s", ", ".join(names), finding)
