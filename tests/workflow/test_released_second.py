"""A project that the second release laid out and ran, here in another folder, opens and runs."""

import json
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from support.behaviour import RELEASED
from support.projects import AWKWARD_NAME, Project
from support.stages import SEED, tempered_plan

import chainwright
from chainwright.campaign.stages.run import run_method
from chainwright.store.draws import read_draws
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_states
from chainwright.store.summary import is_intact
from chainwright.store.tables import read_table

pytestmark = pytest.mark.xdist_group("released_second")
METHODS = {"trial": "tempered", "by_subject": "am", "bolus": "mh", "ridge": "tempered", "blot": "tempered"}


@pytest.fixture
def project(tmp_path):
    with tarfile.open(RELEASED / "second" / "project.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    return Project((tmp_path / "project").rename(tmp_path / AWKWARD_NAME))


@pytest.mark.parametrize(("name", "method"), METHODS.items())
def test_its_draws_open_and_mean_what_they_meant(project, monkeypatch, name, method):
    means = json.loads((RELEASED / "second" / "means.json").read_text())[name]
    posterior = chainwright.load_posterior(project.results, name, method).posterior
    assert {key: float(posterior[key].mean()) for key in means} == pytest.approx(means, rel=1e-4)

    file, folder = project.results / name / "problem.json", project.results / name / method / "stationary"
    assert json.loads(file.read_text())["format_version"] == 2 and is_intact(folder)
    monkeypatch.chdir(project.folder)
    draws = read_draws(folder)
    for problem in (read_problem(file), chainwright.load_problem(name)):
        theta = np.column_stack([draws[key][0, -20:] for key in problem.parameter_names])
        np.testing.assert_allclose(problem.log_likelihood(theta), draws["log_likelihood"][0, -20:], atol=0.01)


def test_its_states_of_a_hamiltonian_ladder_open(project):
    states = read_states(project.results / "ridge" / "tempered" / "stationary")
    assert len(states) == 4 and max(len(state.arrays["tuning_powers"]) for state in states) > 1


def test_its_tempered_run_warm_starts_a_new_one(project, tmp_path):
    cold, folder = tempered_plan(max_evaluations=1), project.results / "trial" / "tempered" / "stationary"
    warm = replace(cold, chains=1, settings=cold.settings | {"warm_start": str(folder)})
    problem = read_problem(project.results / "trial" / "problem.json")
    draws = read_draws(run_method(problem, "tempered", warm, SEED, tmp_path / "warm"))
    low, high = np.quantile(read_draws(folder)["V"], [0.1, 0.9])
    assert low < np.median(draws["V"]) < high


def test_it_runs_on(project):
    project.chainwright("run", "--cores=1", "draws", "--config", "problems=[bolus]")
    assert is_intact(project.results / "bolus" / "mh" / "stationary")
    assert chainwright.load_posterior(project.results, "bolus", "mh").posterior["V"].shape == (2, 100)


@pytest.mark.slow
def test_it_runs_unedited_to_its_report(project):
    assert "trial: ok; 2 parameters, 8 data rows" in project.chainwright("check")
    assert "Report: results/index.html" in project.chainwright("run", "--cores=2")
    assert set(read_table(project.results / "tables" / "summary.tsv")["problem"]) == set(METHODS)
