"""The job of every sampling rule. It stands alone, since it must start without pandas or Pydantic."""

from pathlib import Path

from chainwright.campaign.stages.loop import CHECKPOINT_SECONDS
from chainwright.campaign.stages.run import run_stage, warm_up_evidence
from chainwright.campaign.stages.task import StageTask
from chainwright.store.problem_file import read_problem
from chainwright.workflow.jobs.job import Settings


def sample(problem: Path, rivals: list[Path], receipt: Path, threads: int, settings: Settings) -> None:
    """Take a batch of chains through one stage. Their draws go to the stage's folder, above the receipt."""
    task, seconds = StageTask(**settings["task"]), settings.get("checkpoint_seconds", CHECKPOINT_SECONDS)
    if rivals:
        task.stage_settings[task.stage]["evidence_to_beat"] = max(
            warm_up_evidence(one.parent) for one in rivals
        )
    run_stage(read_problem(problem), task, receipt, seconds, cores=threads, ahead_of=settings.get("ahead_of"))
