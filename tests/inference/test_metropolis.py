import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.handmade import problem, run_stages, series

from chainwright.core.errors import InputError
from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.base import STAGES, SamplingError, Seed, Target
from chainwright.inference.metropolis import AdaptiveMetropolis, FixedStep, learned_proposal
from chainwright.inference.metropolis.adaptation import SCALE_GAIN
from chainwright.inference.metropolis.memory import Adaptation
from chainwright.inference.metropolis.walk import RandomWalk
from chainwright.inference.target import target_for

SEED = Seed(1, "toy", "am")
CHAINS = range(24)
LENGTHS = (500, 1_000, 3_000, 8_000)


def assert_mean(per_draw, known):
    """Independent chains' means give the Monte Carlo standard error."""
    means = np.mean(per_draw, axis=1)
    assert abs(means.mean() - known) < 4 * stats.sem(means)


def stationary(sampler):
    return np.array([draws.theta for draws in run_stages(sampler, CHAINS, LENGTHS)[1]])


@pytest.fixture(scope="module")
def decay():
    """An ODE problem with proposals outside the prior and simulations that fail."""
    rows = series("x + if(k > 1.5, 0 / 0, 0)", [0.5, 1, 2], values=[1.2, 0.7, 0.3], scale="0.3")
    free = {"k": Prior("uniform", 0.8, 5), "x": Prior("normal", spread=0.5, log_scale=True)}
    return target_for(problem([rows], free, initial={"x": 1}, rates={"x": "-k * x"}))


@pytest.mark.parametrize("method", [AdaptiveMetropolis, FixedStep])
def test_a_target_piled_against_a_bound(method):
    built = problem([series("k", [0], values=[-1])], {"k": Prior("uniform", 0, 10)})
    # In one dimension a step of fixed length stays on a lattice, so a second parameter keeps k company.
    built = replace(built, prior=JointPrior(built.prior.marginals | {"other": Prior("normal")}))
    k = stationary(method(target_for(built), SEED, step=0.5))[..., 0]
    known = stats.truncnorm(1, 11, loc=-1)
    assert_mean(k, known.mean())
    assert_mean(k < known.ppf(0.05), 0.05)


def test_the_prior_of_log_scale_parameters_is_recovered():
    free = {
        "a": Prior("uniform", -3, 2, log_scale=True),
        "b": Prior("normal", location=-6, spread=2, log_scale=True),
    }
    theta = stationary(AdaptiveMetropolis(target_for(problem([series("1", [0])], free)), SEED))
    assert_mean(theta[..., 0] < 0.01, 0.2)
    assert_mean(np.log10(theta[..., 1]), -6)
    assert_mean(theta[..., 1] > 1e-4, stats.norm.sf(1))


def test_adaptation_learns_scales_that_span_many_decades():
    rows = [series("(a * 1e8 + b / 1e6) * 10", [0], values=[0]), series("a * 1e8 - b / 1e6", [0], values=[0])]
    free = {"a": Prior("uniform", -1, 1), "b": Prior("uniform", -1e9, 1e9)}
    sampler = AdaptiveMetropolis(target_for(problem(rows, free)), SEED, start=[0, 0], step=[1e-9, 1e5])
    states, draws = run_stages(sampler, CHAINS, LENGTHS)
    assert_mean([(chain.theta[:, 0] * 1e8) ** 2 for chain in draws], 1.01 / 4)
    assert_mean([chain.accepted for chain in draws], 0.234)
    covariances = np.array([learned_proposal(state)[0] for state in states])
    assert np.median(covariances[:, 0, 1] / np.sqrt(covariances[:, 0, 0] * covariances[:, 1, 1])) < -0.95


@pytest.mark.parametrize("learning", list(Adaptation))
def test_the_generated_loop_is_the_textbook_algorithm(decay, learning):
    rng, count = np.random.default_rng(1), 400
    noise, thresholds = rng.normal(size=(count, 2)), np.log(rng.random(count))
    state = AdaptiveMetropolis(decay, SEED, start=[1, 2], step=0.3).start(0)
    u, factor = state.arrays["position"], state.arrays["factor"]
    mean, covariance, log_scale, earlier = u, factor @ factor.T, 0.0, 50
    state.arrays.update(covariance=covariance, moment_count=np.array(earlier))
    (after,), (draws,) = RandomWalk(decay).advance([state], noise[None], thresholds[None], learning)

    def log_posterior(point):
        return sum(decay.evaluate(point[None]))[0]

    visited, simulated, failed = [], 0, 0
    for n in range(1, count + 1):
        proposal = u + factor @ noise[n - 1]
        log_ratio = log_posterior(proposal) - log_posterior(u)
        simulated, failed = simulated + (0.8 <= proposal[0] <= 5), failed + (1.5 < proposal[0] <= 5)
        u = proposal if thresholds[n - 1] < log_ratio else u
        visited.append(u)
        if learning == Adaptation.PROPOSAL:
            gain, e = 1 / (earlier + n), u - mean
            mean, covariance = mean + gain * e, covariance + gain * (np.outer(e, e) - covariance)
            log_scale += SCALE_GAIN / (n + SCALE_GAIN) * (math.exp(min(log_ratio, 0)) - 0.234)
            factor = np.linalg.cholesky(math.exp(log_scale) * covariance)
    np.testing.assert_allclose(draws.theta, decay.prior.to_natural(np.array(visited)), rtol=1e-4)
    assert (after.evaluations, after.failures) == (simulated, failed)
    assert 0 < failed < simulated < count


def test_mixing_hands_on_the_moments_of_its_draws(decay):
    (state,), (draws,) = run_stages(AdaptiveMetropolis(decay, SEED), [0], (100, 600))
    u = decay.prior.to_sampling(draws.theta)
    np.testing.assert_allclose(state.arrays["mean"], u.mean(axis=0))
    np.testing.assert_allclose(learned_proposal(state)[0], np.cov(u.T, bias=True))


@pytest.mark.parametrize("method", [AdaptiveMetropolis, FixedStep])
def test_draws_depend_neither_on_company_nor_on_slicing_nor_on_lanes(decay, method):
    together = run_stages(method(decay, SEED), range(7), [700] * 4)[1]
    assert not np.array_equal(together[2].theta, together[3].theta)
    for target in (decay, replace(decay, lanes=None)):
        sampler = method(target, SEED)
        states = [sampler.start(3)]
        for stage in STAGES:
            states, pieces = [sampler.begin(stage, states[0])], []
            for count in (1, 510, 2, 0, 187):
                states, (piece,) = sampler.advance(states, count)
                pieces.append(piece)
        for whole, parts in zip(together[3], zip(*pieces, strict=True), strict=True):
            assert np.array_equal(whole, np.concatenate(parts))


def test_no_random_number_comes_twice():
    flat = Target(JointPrior({"a": Prior("uniform", -1e6, 1e6)}), lambda theta: np.zeros(len(theta)))
    draws = run_stages(AdaptiveMetropolis(flat, SEED, start=[0]), [0, 1], [1_500])[1]
    steps = np.diff([chain.theta[:, 0] for chain in draws]).round(10)
    assert len(np.unique(steps)) == steps.size


def test_mh_steps_have_a_fixed_length(decay):
    (draws,) = run_stages(FixedStep(decay, SEED, step=0.1), [0], [300] * 4)[1]
    lengths = np.linalg.norm(np.diff(decay.prior.to_sampling(draws.theta), axis=0), axis=1)
    np.testing.assert_allclose(lengths, 0.1 * draws.accepted[1:], atol=1e-12)


@pytest.mark.parametrize("keep_adapting", [False, True])
def test_the_stationary_proposal_is_frozen_unless_asked(decay, keep_adapting):
    sampler = AdaptiveMetropolis(decay, SEED, keep_adapting=keep_adapting)
    (before,), (after,) = (run_stages(sampler, [0], [300] * stages)[0] for stages in (3, 4))
    assert np.array_equal(before.arrays["factor"], after.arrays["factor"]) != keep_adapting


def test_a_warm_start_proposes_from_its_covariance():
    flat = Target(
        JointPrior(dict.fromkeys("ab", Prior("uniform", -1e6, 1e6))), lambda theta: np.zeros(len(theta))
    )
    sampler = AdaptiveMetropolis(flat, SEED, start=[0, 0], covariance=[[4, -1], [-1, 1]], scale=0.5)
    steps = np.diff([draws.theta for draws in run_stages(sampler, CHAINS, [500])[1]], axis=1)
    assert_mean(steps[..., 0] ** 2, 2)
    assert_mean(steps[..., 0] * steps[..., 1], -0.5)


def test_a_stabilizer_rescues_only_a_chain_that_did_not_mix(decay, caplog):
    def last_draws(**settings):
        return run_stages(AdaptiveMetropolis(decay, SEED, **settings), [0], [300] * 4)[1][0]

    assert np.array_equal(last_draws(stabilizer=1e-3).theta, last_draws().theta)
    assert not caplog.text
    assert last_draws(step=1e4, stabilizer=1e-3).accepted.mean() > 0.1
    assert "stabilizer" in caplog.text


def test_errors_say_what_to_change(decay):
    with pytest.raises(SamplingError, match="lower `step` or lengthen `mixing`"):
        run_stages(AdaptiveMetropolis(decay, SEED, step=1e4), [0], [50] * 4)
    with pytest.raises(InputError, match="k = 7 is outside its prior"):
        AdaptiveMetropolis(decay, SEED, start=[7, 1]).start(0)
    with pytest.raises(SamplingError, match="at `start`"):
        FixedStep(decay, SEED, start=[2, 1]).start(0)
    with pytest.raises(InputError, match="not positive definite"):
        AdaptiveMetropolis(decay, SEED, covariance=[[1, 2], [2, 1]]).start(0)
