"""Fetch one third-party file."""

from chainwright.jobs.job import Job, run
from chainwright.plan import Source
from chainwright.retrieve import retrieve


def main(job: Job) -> None:
    retrieve(Source(**job.spec["source"]), job.output("file"), **job.spec["retrieval"])


if __name__ == "__main__":
    run(main)
