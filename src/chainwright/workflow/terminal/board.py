"""Where each problem of a run stands, from its jobs' starts, ends and bulletins."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from chainwright.core.progress import Position
from chainwright.inference.base import STAGES
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import Campaign

SHARED = ""
"""This stands in place of a problem's name, for the jobs that serve them all."""

SAMPLING_RULES = {**{stage: stage for stage in STAGES}, "head_start": "stationary"}
"""The stage that each rule samples."""

State = Literal["waiting", "running", "done", "failed"]

_ACTIVITIES = {
    "retrieve": "fetching data",
    "prepare": "preparing",
    "analyse": "diagnostics",
    "check_modes": "diagnostics",
    "panels": "figures",
    "panels_of_one_method": "figures",
    "figure_1": "figures",
    "page": "report",
}
_INSTANT = ("derived", "summarise_stage")
_FIRST_OF_BATCH = "_from_"
"""In the name of a rule for several locations, this stands before the first of them."""
_SECONDS_TO_BEGIN = 10.0


class PlannedJob(NamedTuple):
    number: int
    rule: str
    wildcards: Mapping[str, str]
    log: Path | None


@dataclass
class TrackedJob:
    job: PlannedJob
    problem: str
    state: State = "waiting"
    has_begun: bool = False
    """On a cluster, a job that Snakemake has started may still be in the queue."""
    since: float = 0.0
    """When Snakemake started the job, by the monotonic clock."""
    position: Position | None = None

    @property
    def is_queued(self) -> bool:
        return bool(self.job.log) and not self.has_begun and time.monotonic() - self.since > _SECONDS_TO_BEGIN

    @property
    def stage(self) -> str | None:
        """Only a sampling job has a stage."""
        return SAMPLING_RULES.get(self.job.rule)

    @property
    def method(self) -> str | None:
        return self.job.wildcards.get("method") if self.stage else None

    @property
    def activity(self) -> str:
        if self.stage:
            return f"{self.method} {self.stage}"
        rule = self.job.rule.partition(_FIRST_OF_BATCH)[0]
        name = _ACTIVITIES.get(rule) or rule.removesuffix("_of_one").removesuffix("_page").replace("_", " ")
        return " ".join(filter(None, [name, self.job.wildcards.get("date")]))

    @property
    def share(self) -> float:
        if self.state == "done":
            return 1.0
        return (self.position.share or 0.0) if self.position else 0.0


class BoardRow(NamedTuple):
    problem: str
    state: State
    activity: str
    share: float
    """The share of the problem's jobs that are done. They differ in length, so it tells no time."""
    detail: str = ""
    time_left: str = ""
    rhat: float | None = None
    ess: float | None = None


class Board:
    def __init__(
        self,
        campaign: Campaign | None,
        jobs: Iterable[PlannedJob],
        verdict: Callable[[str, str], str | None] = lambda problem, method: None,
    ) -> None:
        """`verdict` gives the verdict of a problem's method, once its jobs are done."""
        plans, batched = (campaign.problems, campaign.batched) if campaign else ({}, {})
        self._plans, self._verdict = plans, verdict
        self._by_label = {plan.label: name for name, plan in plans.items()}
        self._entries: dict[str, str] = {name: plan.forecasting["entry"] for name, plan in batched.items()}
        self.tasks: dict[int, TrackedJob] = {}
        self._of_problem: dict[str, list[TrackedJob]] = {
            name: [] for name in (*plans, *self._entries.values(), SHARED)
        }
        self._verdicts: dict[str, str | None] = {}
        for job in jobs:
            self.task(job)

    def task(self, job: PlannedJob) -> TrackedJob:
        """A job may also be planned during the run."""
        if job.number not in self.tasks:
            self.tasks[job.number] = task = TrackedJob(job, self._problem_of(job))
            self._of_problem[task.problem].append(task)
        return self.tasks[job.number]

    def rows(self) -> list[BoardRow]:
        """A row for each problem with work in this run, and one for the shared jobs while any runs."""
        rows = [self._row(name, tasks) for name, tasks in self._of_problem.items() if tasks]
        return [row for row in rows if row.problem != SHARED or row.state in ("running", "failed")]

    def _problem_of(self, job: PlannedJob) -> str:
        """Locations that are fitted many to a job have one line, that of their entry."""
        label = job.wildcards.get("prefix", "").rpartition("/")[2]
        name = job.wildcards.get("problem") or job.wildcards.get("owner") or self._by_label.get(label)
        if name and name in self._plans:
            return name
        return self._entries.get(name or job.rule.partition(_FIRST_OF_BATCH)[2], SHARED)

    def _main_method(self, name: str, tasks: Iterable[TrackedJob]) -> str | None:
        planned = self._plans[name].default_methods if name in self._plans else ()
        methods = [*planned, *(task.method for task in tasks)]
        return DEFAULT_METHOD if DEFAULT_METHOD in methods else next(filter(None, methods), None)

    def _row(self, name: str, tasks: list[TrackedJob]) -> BoardRow:
        main = self._main_method(name, tasks)
        counted = [task for task in tasks if task.job.rule not in _INSTANT] or tasks
        share = sum(task.share for task in counted) / len(counted)
        running = [task for task in counted if task.state == "running"]
        if failed := [task for task in tasks if task.state == "failed"]:
            return BoardRow(name, "failed", f"{failed[0].activity} failed", share)
        if running:
            shown = at_work(running, main)
            now = shown.position or Position("", "not begun yet" * shown.is_queued)
            # Jobs that share a stage's chains may wait for each other, which none of them knows.
            alone = sum(task.activity == shown.activity and task.state != "done" for task in tasks) == 1
            measures = _measures(tasks, shown.method or main)
            return BoardRow(
                name, "running", shown.activity, share, now.detail, now.time_left * alone, *measures
            )
        if all(task.state == "done" for task in tasks):
            if name not in self._verdicts:
                self._verdicts[name] = self._verdict(name, main) if main else None
            return BoardRow(
                name, "done", self._verdicts[name] or "done", 1.0, "", "", *_measures(tasks, main)
            )
        return BoardRow(name, "waiting", "waiting", share, "", "", *_measures(tasks, main))


def at_work(tasks: Iterable[TrackedJob], method: str | None = None) -> TrackedJob:
    """The job to show, which is one of `method` if there is a choice.

    The jobs of a group on a cluster all count as running: the last stage to have begun is, or else the first.
    """

    def rank(task: TrackedJob) -> tuple[int, ...]:
        order = STAGES.index(task.stage) if task.stage else len(STAGES)
        return task.has_begun, task.share < 1, task.method == method, order if task.has_begun else -order

    return max(tasks, key=rank)


def _measures(tasks: Iterable[TrackedJob], method: str | None) -> tuple[float | None, float | None]:
    """A job knows only its own chains, so one of several knows no R-hat."""
    last = [task.position for task in tasks if (task.job.rule, task.method) == (STAGES[-1], method)]
    return (last[0].rhat, last[0].ess) if len(last) == 1 and last[0] else (None, None)
