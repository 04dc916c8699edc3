"""Sample one stage of a batch of chains."""

from chainwright.jobs.job import Job, run
from chainwright.problem_file import read_problem
from chainwright.stages.loop import CHECKPOINT_SECONDS
from chainwright.stages.run import run_stage
from chainwright.stages.task import StageTask


def main(job: Job) -> None:
    task = StageTask(**job.spec["task"])
    seconds = job.spec.get("checkpoint_seconds", CHECKPOINT_SECONDS)
    run_stage(read_problem(job.input("problem")), task, job.output("receipt"), seconds)


if __name__ == "__main__":
    run(main)
