"""Running the `tempered` method in memory, and judging draws in Monte Carlo standard errors."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from chainwright.campaign.stages.run import run_to_verdict
from chainwright.campaign.stages.warm_start import coordinates
from chainwright.inputs.config.tempered import TemperedSettings
from chainwright.store.layout import SUMMARY, state_path, write_record
from chainwright.store.state import Checkpoint, write_checkpoint


def run_tempered(target, seed=1, warm_start=None, cores=1, method="tempered", **settings):
    plan = TemperedSettings(**settings).plan(None)
    plan = replace(plan, settings=plan.settings | {"warm_start": warm_start})
    return run_to_verdict(target, method, plan, seed, cores=cores)


def as_warm_start(states, target, folder: Path):
    for state in states:
        write_checkpoint(state_path(folder, state.chain), Checkpoint(state, "", 0, coordinates(target.prior)))
    write_record(folder / SUMMARY, {"chains": [{"chain": state.chain} for state in states]})
    return str(folder)


def assert_mean(values, expected):
    """For values of shape (chains, draws): within four standard errors, which long batches give."""
    batches = np.array([batch.mean() for chain in values for batch in np.array_split(chain, 8)])
    error = batches.std(ddof=1) / np.sqrt(len(batches))
    assert abs(batches.mean() - expected) < 4 * error, f"{batches.mean()} ± {error}, not {expected}"


def assert_law(values, quantile):
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        assert_mean(values < quantile(level), level)


def assert_evidence(verdict, expected):
    assert abs(verdict["log_evidence"] - expected) < 4 * verdict["standard_error"], verdict
