"""Build a problem, check it, and store it for the jobs that sample and analyse it."""

from chainwright.analysis.answers.asking import check_questions
from chainwright.campaign.stages.prepare import prepare_problem
from chainwright.store.problem_file import write_problem
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    problem = prepare_problem(job.spec["name"], job.spec["definition"])
    check_questions(problem, job.spec.get("questions", {}))
    write_problem(problem, job.output("problem"))


if __name__ == "__main__":
    run(main)
