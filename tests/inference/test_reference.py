import csv
from dataclasses import replace

import arviz
import numpy as np
import pytest
from support.configs import paper_problem
from support.posteriors import HIV_303_QUANTILES, assert_quantiles, stationary_draws

from chainwright.campaign.build import build_problem
from chainwright.inference.base import Seed
from chainwright.inference.reference.covid19 import Covid19
from chainwright.inference.reference.posterior import WrittenPosterior
from chainwright.inference.reference.sampler import Ensembles, build
from chainwright.store.fingerprint import source_files

SEED = Seed(1, "test", "reference")
SHORT = {"walkers": 16, "warm_up": 10, "sweeps": 200}


def test_covid_gives_every_published_log_likelihood(tmp_path, shared_data):
    with (shared_data.parent / "reference" / "covid_published_points.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 15
    for row in rows:
        posterior = WrittenPosterior(paper_problem(tmp_path, row["region"], shared_data)[1], "covid19")
        value = posterior.equations.log_likelihood(np.array([[float(row[name]) for name in posterior.names]]))
        assert value[0] == pytest.approx(float(row["log_likelihood"]), abs=0.01), row["region"]


def test_covid_agrees_with_the_model_file_for_three_distancing_periods(tmp_path):
    plan, _ = paper_problem(tmp_path, "example_region")
    problem = build_problem("three", plan.definition | {"n": 2})
    point = [25, 30, 40.3, 20.4, 0.55, 0.3, 0.45, 9.5, 0.47, 0.05, 0.4, 0.3, 15]
    value = WrittenPosterior(problem, "covid19").equations.log_likelihood(np.array([point]))
    assert value[0] == pytest.approx(problem.log_likelihood([point], "roadrunner")[0], abs=0.01)


def test_a_walkers_value_does_not_depend_on_the_others():
    model = Covid19(np.arange(100.0), 1e6)
    points = np.random.default_rng(0).random((21, 7)) * [120, 60, 10, 10, 1, 1, 30]
    together = model.log_likelihood(points)
    assert np.isfinite(together).all()
    assert together.tolist() == [model.log_likelihood(point[None])[0] for point in points]


def test_it_imports_no_model_engine_likelihood_or_sampler_of_am():
    # Problem and the samplers' protocol are the two types through which it is called.
    files = source_files("inference.reference.sampler", without=("engines.problem", "inference.base"))
    assert {"covid19.py", "hiv.py"} <= {path.name for path in files}
    others = {path.name for path in files if path.parent.name != "reference"}
    assert others == {"__init__.py", "arrays.py"}


def test_hiv_check_quantiles_at_the_configured_length(tmp_path):
    plan, problem = paper_problem(tmp_path, "hiv_303")
    assert_quantiles(
        stationary_draws(problem, "reference", plan.methods["reference"], tmp_path), HIV_303_QUANTILES
    )


@pytest.mark.parametrize("name", ["hiv_403", "example_region"])
def test_draws_do_not_depend_on_how_calls_are_split_and_carry_their_densities(tmp_path, name):
    plan, problem = paper_problem(tmp_path, name)
    problem = replace(
        problem, prior=replace(problem.prior, marginals=dict(reversed(problem.prior.marginals.items())))
    )
    settings = plan.methods["reference"].settings | SHORT
    sampler = build(problem, SEED, settings)
    (_, whole), (other, draws) = sampler.advance([sampler.start(0), sampler.start(1)], 3200)
    assert not np.array_equal(other.theta, draws.theta)

    state, parts = sampler.start(1), []
    for count in (1, 1598, 1, 700, 900):
        (state,), (part,) = build(problem, SEED, settings).advance([state], count)
        parts.append(part)
    for column, pieces in zip(draws, zip(*parts, strict=True), strict=True):
        assert np.array_equal(column, np.concatenate(pieces))
    assert (state.accepted, state.evaluations) == (draws.accepted.sum(), whole.evaluations)

    theta = draws.theta[::40]
    np.testing.assert_allclose(draws.log_likelihood[::40], problem.log_likelihood(theta), atol=0.01, rtol=0)
    np.testing.assert_allclose(draws.log_prior[::40], problem.prior.log_density(theta))


def test_without_data_it_samples_the_prior_and_its_ess_predicts_the_error_of_a_mean(tmp_path):
    """This checks the Jacobian of the log coordinates too."""
    plan, problem = paper_problem(tmp_path, "hiv_303")
    posterior = WrittenPosterior(problem, "hiv")
    posterior.equations.log_likelihood = lambda points: np.zeros(len(points))
    settings = plan.methods["reference"].settings | {"walkers": 24, "warm_up": 400, "sweeps": 400}
    sampler = Ensembles(posterior, problem.parameter_names, SEED, settings)
    _, chains = sampler.advance([sampler.start(chain) for chain in range(8)], 24 * 200)
    means = [1000, 1 / 2, 2 / 3, 1 / 3, 5]
    z = np.array(
        [
            (column.mean() - mean) / arviz.mcse(column)
            for draws in chains
            for column, mean in zip(draws.theta.T, means, strict=True)
        ]
    )
    assert abs(z.mean()) < 4 / np.sqrt(z.size)
    assert abs(z.std() - 1) < 4 / np.sqrt(2 * z.size)


def test_r_hat_shows_an_ensemble_that_is_still_on_its_way(tmp_path):
    plan, problem = paper_problem(tmp_path, "hiv_303")
    settings = plan.methods["reference"].settings | SHORT | {"warm_up": 0}
    settings["start"] = settings["start"] | {"V0": 1900, "sigma": 9}
    sampler = build(problem, SEED, settings)
    _, chains = sampler.advance([sampler.start(0), sampler.start(1)], 3200)
    assert arviz.rhat(np.array([draws.log_likelihood for draws in chains])) > 1.1


@pytest.mark.slow
def test_covid_is_accurate_across_the_posterior(tmp_path, shared_data):
    for name in ("new_york", "phoenix", "detroit", "seattle"):
        plan, problem = paper_problem(tmp_path, name, shared_data)
        draws = stationary_draws(
            problem, "reference", replace(plan.methods["reference"], chains=1), tmp_path / name
        )
        theta = np.column_stack([draws[parameter][0, ::20] for parameter in problem.parameter_names])
        precise = replace(problem, solver=replace(problem.solver, rtol=1e-10, atol=1e-10))
        assert np.abs(precise.log_likelihood(theta) - draws["log_likelihood"][0, ::20]).max() < 0.01, name
