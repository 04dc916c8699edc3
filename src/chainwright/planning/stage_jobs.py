"""The inputs, settings and run time of each sampling job."""

from pathlib import Path
from typing import Any

from chainwright.plan import Campaign, MethodPlan, ProblemPlan
from chainwright.planning.resources import doubled
from chainwright.planning.session import local
from chainwright.stages.task import StageTask, batches, sampling_code, stage_task
from chainwright.store.layout import SUMMARY, receipt_name

# Allowances of several times what the bundled problems need. A job that runs out goes on from its checkpoint.
_START_MINUTES = 10
_SECONDS_PER_ITERATION = 0.002
_TEMPERED_MINUTES_PER_CHAIN = 5
_MOST_MINUTES = 240


class StageJobs:
    """A fit is a problem plan with a folder under the results: each problem, and any that a rule file adds."""

    def __init__(self, campaign: Campaign) -> None:
        self.campaign = campaign
        self.fits: dict[str, ProblemPlan] = dict(campaign.problems)
        self._results = local(campaign.results_dir)

    def problem_file(self, fit: str) -> str:
        return f"{self._results}/{fit}/problem.json"

    def summary(self, fit: str, method: str, stage: str) -> str:
        return f"{self._results}/{fit}/{method}/{stage}/{SUMMARY}"

    def receipts(self, fit: str, method: str, stage: str, chains: list[int] | None = None) -> list[str]:
        """Of the stage's jobs, or of those with any of `chains`."""
        return [
            f"{self._results}/{fit}/{method}/{stage}/{receipt_name(index)}"
            for index, batch in enumerate(self._batches(fit, method, stage))
            if chains is None or not set(chains).isdisjoint(batch)
        ]

    def inputs(self, wildcards: Any) -> dict[str, Any]:
        fit, task = wildcards.fit, self._task(wildcards)
        return {
            "problem": self.problem_file(fit),
            "previous": self.receipts(fit, task.method, task.previous, task.chains) if task.previous else [],
            "warm_start": [local(_marker(path)) for path in self._plan(fit, task.method).files],
        }

    def spec(self, wildcards: Any) -> dict[str, Any]:
        return {"task": self._task(wildcards), "code": sampling_code(wildcards.method)}

    def runtime(self, wildcards: Any, attempt: int) -> int:
        """In minutes."""
        task = self._task(wildcards)
        per_chain = (
            _TEMPERED_MINUTES_PER_CHAIN
            if task.method == "tempered"
            else task.length * _SECONDS_PER_ITERATION / 60
        )
        return doubled(min(_START_MINUTES + round(per_chain * len(task.chains)), _MOST_MINUTES), attempt)

    def _plan(self, fit: str, method: str) -> MethodPlan:
        return self.fits[fit].methods[method]

    def _batches(self, fit: str, method: str, stage: str) -> list[range]:
        return batches(method, stage, self._plan(fit, method).chains, self.campaign.options["chains_per_job"])

    def _task(self, wildcards: Any) -> StageTask:
        fit, method, stage = wildcards.fit, wildcards.method, wildcards.stage
        chains = self._batches(fit, method, stage)[int(wildcards.batch)]
        return stage_task(method, self._plan(fit, method), stage, self.campaign.seed, chains)


def _marker(path: Path) -> Path:
    """A stage folder's summary changes with its content, which the folder's own date does not."""
    return path / SUMMARY if (path / SUMMARY).is_file() else path
