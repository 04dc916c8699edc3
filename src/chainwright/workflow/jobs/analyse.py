"""Diagnose, summarise and check the draws of one method on one problem, or of two that are compared."""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from chainwright.analysis.diagnostics.analysis import PROVENANCE, Analysis, provenance_of
from chainwright.analysis.diagnostics.rows import stage_row
from chainwright.analysis.diagnostics.sample import read_best_fit, read_sample
from chainwright.analysis.predictive.bands import write_predictions
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.analysis.verdict.words import shortfall
from chainwright.core.progress import VERDICT
from chainwright.inference.methods import METHODS
from chainwright.store.derived_file import read_derived
from chainwright.store.draws import read_metadata
from chainwright.store.layout import read_summary, write_record
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_states
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Job, run

logger = logging.getLogger(__name__)


def _add_method(analysis: Analysis, method: str, stages: Sequence[Path], derived: Derived) -> None:
    problem, last = analysis.problem, stages[-1]
    sample, checks = read_sample(last, problem.prior).with_derived(derived), stage_checks(problem, last)
    if not checks.converged:
        logger.warning("%s: %s has NOT CONVERGED. %s", problem.name, method, shortfall(checks), extra=VERDICT)
    analysis.add("stages", method, ({"stage": one.name, **stage_row(read_summary(one))} for one in stages))
    best = read_best_fit(last, problem.parameter_names)
    if METHODS[method].searches:
        best = max(best, analysis.add_modes(sample, read_states(last)), key=lambda fit: fit.log_likelihood)
    analysis.add_draws(sample, checks, read_summary(last)["stopping"], best)


def main(job: Job) -> None:
    problem, seed = read_problem(job.input("problem")), job.spec["seed"]
    derived = Derived(problem, read_derived(job.input("derived")))
    analysis = Analysis(problem, seed, bool(job.spec.get("exact")))
    stages = {method: [summary.parent for summary in job.inputs[method]] for method in job.spec["methods"]}
    for method, own in stages.items():
        _add_method(analysis, method, own, derived)
    for name, table in analysis.tables().items():
        write_table(table, job.output(name))
    write_predictions(pd.concat(analysis.bands), job.output("predictive"), seed)
    provenance = provenance_of(problem, {method: read_metadata(own[-1]) for method, own in stages.items()})
    write_record(job.output("predictive").with_name(PROVENANCE), provenance)


if __name__ == "__main__":
    run(main)
