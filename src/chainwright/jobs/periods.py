"""Gather the regions' comparisons of n."""

import pandas as pd

from chainwright.jobs.job import Job, progress, run
from chainwright.tables import read_table, write_table


def main(job: Job) -> None:
    table = pd.concat(map(read_table, job.inputs["tables"])).drop(columns="inputs")
    write_table(table.assign(configured_n=table["problem"].map(job.spec["n"])), job.output("table"))
    progress.info("The comparison of n: %s", job.output("table"))


if __name__ == "__main__":
    run(main)
