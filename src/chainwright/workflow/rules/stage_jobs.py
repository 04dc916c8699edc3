"""The inputs, settings, cores and run time of each sampling job."""

from contextlib import suppress
from typing import Any

from chainwright.campaign.stages.provenance import behaviour
from chainwright.campaign.stages.task import StageTask, batches, stage_task
from chainwright.campaign.stages.warm_start import warm_start_files
from chainwright.inference.methods import METHODS
from chainwright.inputs.plan import Campaign, MethodPlan
from chainwright.store.layout import SUMMARY, DamagedFileError, head_start_name, read_summary, receipt_name
from chainwright.workflow.rules.answers import answering_method
from chainwright.workflow.rules.params import growing
from chainwright.workflow.rules.session import Session, local

# These allow several times what the bundled problems need. A job that runs out goes on from its checkpoint.
_START_MINUTES = 10
_SECONDS_PER_ITERATION = 0.002
_MOST_MINUTES = 240


def receipts(
    campaign: Campaign, problem: str, method: str, stage: str, chains: list[int] | None = None
) -> list[str]:
    """The receipts of a stage's jobs, or of those that have any of `chains`."""
    return [
        f"<results>/{problem}/{method}/{stage}/{receipt_name(index)}"
        for index, batch in enumerate(_batches(campaign, problem, method, stage))
        if chains is None or not set(chains).isdisjoint(batch)
    ]


def _batches(campaign: Campaign, problem: str, method: str, stage: str) -> list[range]:
    chains = campaign.problems[problem].methods[method].chains
    return batches(method, stage, chains, campaign.options["chains_per_job"])


class StageJobs:
    """The jobs of one stage. Its rule calls each method with a job's wildcards."""

    def __init__(self, session: Session, stage: str) -> None:
        self._campaign, self._snakemake, self._stage = session.campaign, session.snakemake, stage

    def receipts_before(self, wildcards: Any) -> list[str]:
        """The receipts of the job's chains in the stage before, if the method has one."""
        task = self._task(wildcards)
        if not task.previous:
            return []
        return receipts(self._campaign, wildcards.problem, task.method, task.previous, task.chains)

    def head_starts(self, wildcards: Any) -> list[str]:
        """Chains that warmed up in several jobs also begin in several a stage that one job must end."""
        parts = len(self._warm_up_batches(wildcards))
        if not METHODS[wildcards.method].stops(self._stage) or parts == 1:
            return []
        folder = f"<results>/{wildcards.problem}/{wildcards.method}/{self._stage}"
        return [f"{folder}/{head_start_name(part)}" for part in range(parts)]

    def rivals(self, wildcards: Any) -> list[str]:
        """The warm-ups of the models that this one is compared with, which give an evidence to beat.

        A model in several comparisons has none, since it may lose one and win another.
        """
        own = [names for names in self._campaign.comparisons.values() if wildcards.problem in names]
        methods = {name: answering_method(self._campaign.problems[name]) for names in own for name in names}
        methods = {name: method for name, method in methods.items() if METHODS[method].stops(self._stage)}
        if len(own) != 1 or methods.pop(wildcards.problem, None) != wildcards.method:
            return []
        return [f"<results>/{name}/{method}/adaptation/{SUMMARY}" for name, method in methods.items()]

    def has_lost(self, wildcards: Any) -> bool:
        """Whether the stored run was stopped because it was far behind a rival."""
        with suppress(DamagedFileError):
            folder = self._campaign.results_dir / wildcards.problem / wildcards.method / self._stage
            return (read_summary(folder).get("stopping") or {}).get("cause") == "lost"
        return False

    def warm_start(self, wildcards: Any) -> list[str]:
        """The plan lists the files that a rule has to make. A folder that is simply there is looked into."""
        plan = self._plan(wildcards)
        files, folder = [path for path in plan.files if not path.is_dir()], plan.settings.get("warm_start")
        return [local(path) for path in files or (warm_start_files(folder) if folder else [])]

    def settings(self, wildcards: Any) -> dict[str, Any]:
        """The code is part of these only as its `behaviour`, so that no other edit of it samples again."""
        settings = {"task": self._task(wildcards), "behaviour": behaviour(wildcards.method)}
        return (
            settings | {"ahead_of": self._plan(wildcards).chains} if _is_head_start(wildcards) else settings
        )

    def threads(self, wildcards: Any) -> int:
        """Chains that run alone get a core each on a cluster, and here their part of the problem's share."""
        if not METHODS[wildcards.method].chains_run_alone:
            return 1
        chains, cores = len(self._task(wildcards).chains), self._snakemake.shared_cores
        if cores is None:
            return chains
        return max(1, cores // len(self._campaign.problems) * chains // self._plan(wildcards).chains)

    def runtime(self, wildcards: Any, attempt: int) -> int:
        """The minutes to ask of a cluster."""
        task = self._task(wildcards)
        per_chain = METHODS[task.method].minutes_per_chain or task.length * _SECONDS_PER_ITERATION / 60
        minutes = min(_START_MINUTES + round(per_chain * len(task.chains)), _MOST_MINUTES)
        return growing(minutes)(wildcards, attempt)

    def _plan(self, wildcards: Any) -> MethodPlan:
        return self._campaign.problems[wildcards.problem].methods[wildcards.method]

    def _warm_up_batches(self, wildcards: Any) -> list[range]:
        first = METHODS[wildcards.method].stages[0]
        return _batches(self._campaign, wildcards.problem, wildcards.method, first)

    def _task(self, wildcards: Any) -> StageTask:
        if _is_head_start(wildcards):
            chains = self._warm_up_batches(wildcards)[int(wildcards.part)]
        else:
            own = _batches(self._campaign, wildcards.problem, wildcards.method, self._stage)
            chains = own[int(wildcards.batch)]
        return stage_task(wildcards.method, self._plan(wildcards), self._stage, self._campaign.seed, chains)


def _is_head_start(wildcards: Any) -> bool:
    return hasattr(wildcards, "part")
