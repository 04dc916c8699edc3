"""Jobs that diagnose, summarise and simulate from one problem's draws.

Each is given a stage by its summary, `<results>/<problem>/<method>/<stage>/_stage.json`.
"""

import logging
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from chainwright.analysis.diagnostics.analysis import PROVENANCE, Analysis, provenance_of
from chainwright.analysis.diagnostics.columns import columns_of
from chainwright.analysis.diagnostics.modes import modes_of
from chainwright.analysis.diagnostics.rows import stage_row
from chainwright.analysis.diagnostics.sample import read_best_fit, read_sample
from chainwright.analysis.predictive.bands import write_predictions
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.predictive.draws import affordable_draws, spread_points
from chainwright.analysis.predictive.trajectories import TRAJECTORY_DRAWS, trajectories
from chainwright.analysis.verdict.judge import stage_checks
from chainwright.analysis.verdict.words import shortfall
from chainwright.core.progress import VERDICT
from chainwright.inference.base import Seed
from chainwright.inference.methods import METHODS
from chainwright.inference.target import target_for
from chainwright.store.derived_file import read_derived
from chainwright.store.draws import read_metadata
from chainwright.store.layout import read_summary, write_record
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_states
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Settings

log = logging.getLogger(__name__)


def analyse(
    problem: Path, derived: Path, stages: list[Path], outputs: list[Path], settings: Settings
) -> None:
    """Diagnose, summarise and check the draws of one method, or of two that are compared."""
    prepared, seed, files = read_problem(problem), settings["seed"], {path.stem: path for path in outputs}
    formulas = Derived(prepared, read_derived(derived))
    analysis = Analysis(prepared, seed, bool(settings.get("exact")))
    folders = {
        method: [summary.parent for summary in stages if summary.parents[1].name == method]
        for method in settings["methods"]
    }
    for method, own in folders.items():
        _add_method(analysis, method, own, formulas)
    for name, table in analysis.tables().items():
        write_table(table, files[name])
    write_predictions(pd.concat(analysis.bands), files["predictive"], seed)
    provenance = provenance_of(prepared, {method: read_metadata(own[-1]) for method, own in folders.items()})
    write_record(files["predictive"].with_name(PROVENANCE), provenance)


def _add_method(analysis: Analysis, method: str, stages: Sequence[Path], derived: Derived) -> None:
    problem, last = analysis.problem, stages[-1]
    sample, checks = read_sample(last, problem.prior).with_derived(derived), stage_checks(problem, last)
    if not checks.converged:
        log.warning("%s: %s has NOT CONVERGED. %s", problem.name, method, shortfall(checks), extra=VERDICT)
    analysis.add("stages", method, ({"stage": one.name, **stage_row(read_summary(one))} for one in stages))
    best = read_best_fit(last, problem.parameter_names)
    if METHODS[method].searches:
        best = max(best, analysis.add_modes(sample, read_states(last)), key=lambda fit: fit.log_likelihood)
    analysis.add_draws(sample, checks, read_summary(last)["stopping"], best)


def check_modes(problem: Path, tempered: Path, others: list[Path], output: Path) -> None:
    """Place the draws of a problem's other methods among the modes that tempered found."""
    prepared, stage = read_problem(problem), tempered.parent
    modes = modes_of(target_for(prepared), read_sample(stage, prepared.prior), read_states(stage))
    rows = []
    for summary in others:
        sample = read_sample(summary.parent, prepared.prior)
        found = modes.locate(spread_points(sample.columns, prepared.parameter_names))
        if found.minor:
            cause = "%s: %s sits in a MINOR MODE: %s."
            log.warning(cause, prepared.name, sample.method, found.message, extra=VERDICT)
        rows.append({"problem": prepared.name, "method": sample.method, **found._asdict()})
    write_table(pd.DataFrame(rows, columns=columns_of("mode_check")), output)


def simulate(problem: Path, draws: Path, output: Path, settings: Settings) -> None:
    """Simulate the trajectories that a problem asks for, at one method's posterior draws."""
    plain, noisy = (settings.get(key, []) for key in ("output_trajectory", "output_noise_trajectory"))
    prepared, seed = read_problem(problem), settings["seed"]
    sample = read_sample(draws.parent, prepared.prior)
    unobserved = set(plain) - {series.name for series in prepared.observations}
    count = affordable_draws(prepared.row_slices[-1].stop * (1 + len(unobserved)), TRAJECTORY_DRAWS)
    theta = spread_points(sample.columns, prepared.parameter_names, count)
    rng = Seed(seed, prepared.name, sample.method).generator(0, "trajectories")
    write_predictions(trajectories(prepared, theta, plain, noisy, rng), output, seed)
