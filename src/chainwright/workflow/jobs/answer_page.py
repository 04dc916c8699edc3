"""Join every problem's answer of one kind into the shared tables and a page."""

import pandas as pd

from chainwright.analysis.answers.kinds import KINDS
from chainwright.analysis.report.page import render_answers
from chainwright.analysis.report.sections import read_part
from chainwright.files import write_atomically
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Job, run


def main(job: Job) -> None:
    kind, page = job.spec["kind"], job.output("page")
    parts = [read_part(page.parent, kind, folder) for folder in job.spec["folders"]]
    for name in KINDS[kind].tables:
        tables = [part.tables[name] for part in parts]
        write_table(pd.concat([table for table in tables if len(table)] or tables), job.output(name))
    question, spec = KINDS[kind].question, job.spec
    write_atomically(page, render_answers(page.parent, parts, question, spec["captions"], spec["seed"]))


if __name__ == "__main__":
    run(main)
