"""Files that earlier releases wrote still open, and still mean the same."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.regions import ORIGIN, small_town
from support.stages import SEED, am_plan, tempered_plan

from chainwright.analysis.predictive.bands import coverage_rows, read_predictions
from chainwright.campaign.stages.run import run_method
from chainwright.epidemic.forecast import history, quantiles
from chainwright.store.chain import ChainStore
from chainwright.store.draws import read_draws, read_metadata
from chainwright.store.layout import FORMAT_VERSION, read_summary
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_checkpoints, read_states
from chainwright.store.summary import is_intact
from chainwright.store.tables import read_table

SAMPLES = Path(__file__).parents[1] / "fixtures" / "formats"


@pytest.fixture(params=[f"v{version}" for version in range(1, FORMAT_VERSION + 1)])
def samples(request):
    return SAMPLES / request.param


@pytest.fixture
def problem(samples):
    return read_problem(samples / "problem.json")


@pytest.mark.parametrize("method", ["am", "reference", "tempered"])
def test_stored_draws_have_the_log_likelihood_of_the_stored_problem(samples, problem, method):
    draws, metadata = read_draws(samples / method), read_metadata(samples / method)
    assert (metadata["method"], metadata["seed"], metadata["parameters"]) == (
        method,
        7,
        problem.parameter_names,
    )
    theta = np.column_stack([draws[name].ravel() for name in problem.parameter_names])
    assert len(theta) >= 40
    np.testing.assert_allclose(problem.log_likelihood(theta), draws["log_likelihood"].ravel(), atol=1e-8)


@pytest.mark.parametrize("method", ["am", "reference", "tempered"])
def test_stored_states_match_their_summary(samples, method):
    summary, states = read_summary(samples / method), read_states(samples / method)
    assert is_intact(samples / method)
    expected = [(summary["iterations"], chain["accepted"]) for chain in summary["chains"]]
    assert [(state.iteration, state.accepted) for state in states] == expected


def test_a_stored_checkpoint_resumes(samples, tmp_path):
    folder = shutil.copytree(samples / "interrupted", tmp_path / "stationary")
    (checkpoint,) = read_checkpoints(folder)
    store = ChainStore(folder, 0, checkpoint.fingerprint, checkpoint.log_scale)
    assert store.resume()
    store.finish(read_metadata(samples / "am"))
    pd.testing.assert_frame_equal(pd.read_parquet(folder), pd.read_parquet(samples / "am"))


@pytest.mark.parametrize("method", ["am", "tempered"])
def test_a_stored_run_warm_starts_a_new_one(samples, problem, tmp_path, method):
    cold = am_plan(1, {"start": None, "step": 1e6}) if method == "am" else tempered_plan(max_evaluations=1)
    warm = replace(cold, chains=1, settings=cold.settings | {"warm_start": str(samples / method)})
    draws = read_draws(run_method(problem, method, warm, SEED, tmp_path))
    assert 71.8 < np.median(draws["V0"]) < 117  # the posterior's 10% and 90% points


def test_stored_predictions_give_the_stored_table(samples):
    coverage = pd.DataFrame(coverage_rows(read_predictions(samples / "predictive.parquet")))
    pd.testing.assert_frame_equal(read_table(samples / "coverage.tsv"), coverage, check_dtype=False)


def test_a_stored_forecast_is_found_by_a_later_refit(samples):
    later = history.describe(small_town(23)[0], ORIGIN.isoformat())
    entry = history.earlier_fit(samples / history.HISTORY, later)
    forecast = read_table(entry.folder / history.FORECAST)
    assert quantiles.origin_date(forecast) == "2020-02-09"
    assert quantiles.ahead(forecast)[quantiles.COLUMNS].shape == (7, 23)
