"""Write one method's posterior as PyBNF's combined_params.txt."""

from chainwright.analysis.export.files import write_combined_params
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    write_combined_params(job.input("stage").parent, job.output("file"))


if __name__ == "__main__":
    run(main)
