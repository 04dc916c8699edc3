"""Place the draws of a problem's other methods among the modes that tempered found."""

import logging

import pandas as pd

from chainwright.analysis.diagnostics.columns import columns_of
from chainwright.analysis.diagnostics.modes import modes_of
from chainwright.analysis.diagnostics.sample import read_sample
from chainwright.analysis.predictive.draws import spread_points
from chainwright.core.progress import VERDICT
from chainwright.inference.target import target_for
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_states
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Job, run

logger = logging.getLogger(__name__)


def main(job: Job) -> None:
    problem, tempered = read_problem(job.input("problem")), job.input("tempered").parent
    modes = modes_of(target_for(problem), read_sample(tempered, problem.prior), read_states(tempered))
    rows = []
    for summary in job.inputs["others"]:
        sample = read_sample(summary.parent, problem.prior)
        found = modes.locate(spread_points(sample.columns, problem.parameter_names))
        if found.minor:
            cause = "%s: %s sits in a MINOR MODE: %s."
            logger.warning(cause, problem.name, sample.method, found.message, extra=VERDICT)
        rows.append({"problem": problem.name, "method": sample.method, **found._asdict()})
    write_table(pd.DataFrame(rows, columns=columns_of("mode_check")), job.output("table"))


if __name__ == "__main__":
    run(main)
