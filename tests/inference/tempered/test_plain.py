"""Plain Hamiltonian chains, as the default takes them for a hierarchy and `hmc` for anything."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import toys
from support.tempered import as_warm_start, assert_evidence, assert_law, assert_mean, run_tempered

from chainwright.analysis.diagnostics.modes import find_modes
from chainwright.inference.tempered.stopping import StoppingRule

TAU = np.linspace(1e-4, 6, 6000)


def by_tau(groups, error):
    """The log of the joint density of the data and each of `TAU`, without the likelihood's constant."""
    y, total = toys.hierarchy_data(groups, error), error**2 + TAU**2
    variance = 1 / (1 / 4 + groups / total)
    fit = (
        variance * (y.sum() / total) ** 2
        - y @ y / total
        + np.log(variance / 4)
        + groups * np.log(error**2 / total)
    )
    return fit / 2 + stats.halfnorm.logpdf(TAU)


@pytest.mark.parametrize(("groups", "error"), [(12, 0.05), (100, 2.0)], ids=["rich data", "funnel"])
def test_a_hierarchy_has_its_exact_spread_and_evidence(groups, error):
    run, logs = run_tempered(toys.hierarchy(groups, error)), by_tau(groups, error)
    assert run.verdict["converged"] and run.verdict["round_trips"] is None
    weights = np.exp(logs - logs.max())
    assert_law(run.draws["tau"], lambda level: np.interp(level, np.cumsum(weights) / weights.sum(), TAU))
    assert_evidence(run.verdict, logs.max() + np.log(weights.sum() * (TAU[1] - TAU[0])))


@pytest.fixture(scope="module")
def mirrored():
    """Only the prior of the mean tells the signs apart, by odds of about exp(2 × 3 × 1 / 4) to 1."""
    target = toys.hierarchy(squared=True, mean=1.0)
    return target, run_tempered(target)


def test_a_population_that_can_change_sign_has_both_modes_by_their_weights(mirrored):
    target, run = mirrored
    assert run.verdict["converged"] and run.verdict["attempts"] == 1
    mu = run.draws["mu"]
    assert_mean((mu < 0) - 1 / (1 + np.exp(np.abs(mu) / 2)), 0)
    modes = find_modes(target, run.states, run.theta).modes
    assert [mode.chains for mode in modes] == [4, 4]
    assert modes[1].weight == pytest.approx((mu < 0).mean(), abs=0.02) and modes[1].best_fit[2] < 0


def test_a_chain_without_a_mode_that_another_knows_of_fails_the_verdict(mirrored):
    target, run = mirrored
    theta = run.theta.copy()
    theta[1] = np.abs(theta[1])
    verdict = StoppingRule(1.1, 10, None).judge(theta, run.states, target.prior.names)
    assert "modes" in verdict.failed and verdict.ends_round


def test_draws_depend_on_neither_cores_nor_slices(mirrored, monkeypatch):
    monkeypatch.setattr("chainwright.campaign.stages.loop._SLICE_VALUES", 45 * 4 * 17)
    again = run_tempered(mirrored[0], cores=3)
    np.testing.assert_array_equal(again.theta, mirrored[1].theta)
    assert again.verdict == mirrored[1].verdict


def test_a_run_whose_draws_do_not_meet_their_normal_law_has_no_evidence(mirrored):
    target, run = mirrored
    states = [
        replace(one, arrays=one.arrays | {"tally_bridge": 1e-4 * one.arrays["tally_bridge"]})
        for one in run.states
    ]
    verdict = StoppingRule(1.01, 400, None).judge(run.theta, states, target.prior.names)
    assert verdict.converged and verdict.log_evidence is None and verdict.standard_error is None


def test_hmc_keeps_to_plain_chains_and_starts_from_either_method(tmp_path):
    target = toys.gaussian_modes([1], [[1, 2, 3]], [0.5])
    earlier = as_warm_start(run_tempered(target, effort=0.25).states, target, tmp_path)
    run = run_tempered(target, method="hmc", warm_start=earlier, effort=0.25)
    assert run.verdict["converged"] and run.verdict["round_trips"] is None
    assert_law(run.theta[..., 2], stats.norm(3, 0.5).ppf)
    assert_evidence(run.verdict, 3 * np.log(np.sqrt(2 * np.pi) / 20))


def test_hmc_does_not_call_a_funnel_converged_that_it_cannot_enter():
    verdict = run_tempered(toys.funnel(), method="hmc", effort=0.25, max_evaluations=200_000).verdict
    assert not verdict["converged"] and "rhat" in verdict["failed"] and "x0" in verdict["slowest"]
