"""Gradients, sensitivities and Fisher information, against closed forms and differences."""

from dataclasses import replace

import numpy as np
import pytest
from support.derivatives import assert_gradient_is_right, differences, sensitivities
from support.handmade import period, problem, series

from chainwright.engines.compiled import calls

THETA = np.random.default_rng(1).uniform(0.3, 2, (19, 4))
NAMES = ("k", "start", "gain", "noise")
both_solvers = pytest.mark.parametrize("method", ["nonstiff", "stiff"])


def epidemic(method="nonstiff"):
    force = "if(time > start, k, 0.1) * (1 + sin(k * time) / 2) * s * i"
    rates = {"s": f"-{force}", "i": f"{force} - 0.3 * i^(1 + k / 10)"}
    rows = series(
        "gain * 100 * i", np.arange(10), values=np.arange(10), family="negative_binomial", scale="noise"
    )
    return problem([rows], NAMES, initial={"s": 1, "i": "0.01 * k"}, rates=rates, method=method, rtol=1e-8)


def decay(method="nonstiff"):
    rows = series("gain * x", [0, 0.5, 2, 1], values=[1, 0.6, np.nan, 0.2], scale="noise")
    return problem([rows], NAMES, initial={"x": "start"}, rates={"x": "-k * x"}, method=method, rtol=1e-8)


@both_solvers
def test_a_decay_in_closed_form(method):
    engine, times = decay(method).engine(), np.array([0, 0.5, 2, 1])
    k, start, gain, noise = THETA.T[:, :, None]
    curve = gain * start * np.exp(-k * times)
    slopes = np.stack([-times * curve, curve / start, curve / gain, 0 * curve], axis=-1)
    found = sensitivities(engine, THETA)
    np.testing.assert_allclose(found.expected, slopes, atol=1e-6)
    assert (found.scale == [0, 0, 0, 1]).all()

    z, scaled = ([1, 0.6, 0.2] - curve[:, [0, 1, 3]]) / noise, slopes[:, [0, 1, 3]] / noise[..., None]
    gradients, fisher = np.einsum("nr,nrd->nd", z, scaled), scaled.mT @ scaled
    gradients[:, 3], fisher[:, 3, 3] = ((z**2 - 1) / noise).sum(axis=1), 6 / noise[:, 0] ** 2
    np.testing.assert_allclose(engine.log_likelihood_and_gradient(THETA)[1], gradients, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(engine.information(THETA)[1], gradients, rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(engine.information(THETA)[2], fisher, rtol=1e-5, atol=1e-6)


@both_solvers
def test_a_switch_whose_time_is_fitted(method):
    assert_gradient_is_right(epidemic(method), THETA[:3])


@both_solvers
def test_periods_that_share_a_run_to_steady_state(method):
    def protocol(rest, supply):
        return period(np.inf), period(rest, supply=0), period(1, supply=supply, x="x * start")

    experiments = {"long": protocol(2, "k^2"), "short": protocol(0.5, 3), "same": protocol(0, 4)}
    rows = [series("gain * x + z", [0, 0.5, 1], name, scale="noise") for name in experiments]
    rates = {"x": "supply - k * x^2", "z": "x - z"}
    built = problem(
        rows, NAMES, {"x": 0, "z": 1, "supply": "start"}, rates, None, experiments, method=method, rtol=1e-8
    )
    assert_gradient_is_right(built, THETA[:3])


@pytest.mark.parametrize("family", ["lognormal", "laplace", "loglaplace", "student_t", "poisson"])
def test_every_noise_law_with_windows_and_limits(family):
    windows, sides = np.array([[np.nan, 1], [1, 2], [2, 3]]), np.array([0.0, -1, 1])
    rows = series(
        "gain * k * time^start",
        [0, 1, 2],
        values=[3, 4, 2],
        scale="noise",
        windows=windows,
        family=family,
        sides=sides,
    )
    assert_gradient_is_right(problem([rows], NAMES), THETA[:3])


@both_solvers
def test_a_root_at_zero_and_a_branch_not_taken_leave_it_finite(method):
    rates = {
        "x": "if(k > 9, ln(-k * x), 0) - k * x",
        "none": "-none",
        "z": "x^start + none^start + sqrt(none)",
    }
    rows = series("gain * z", [1, 2], scale="noise")
    built = problem([rows], NAMES, initial={"x": 1, "none": 0, "z": 0}, rates=rates, method=method, rtol=1e-8)
    assert_gradient_is_right(built, THETA[:3])


@both_solvers
def test_nothing_depends_on_the_batch_or_on_a_failed_neighbour(method):
    built, theta = epidemic(method), THETA.copy()
    theta[[2, 9], 0], theta[5, 3] = np.nan, -1
    values, gradients = built.log_likelihood_and_gradient(theta)
    assert values.tolist() == built.log_likelihood(theta).tolist()
    assert np.flatnonzero(np.isinf(values)).tolist() == [2, 5, 9]
    assert (np.isnan(gradients) == np.isinf(values)[:, None]).all()
    np.testing.assert_array_equal(gradients, [built.log_likelihood_and_gradient(x)[1][0] for x in theta])
    for together, *alone in zip(*map(built.engine().information, (theta, theta[:6], theta[6:])), strict=True):
        np.testing.assert_array_equal(together, np.concatenate(alone))
    for _ in range(2):  # the second call takes the points in another order
        many = built.log_likelihood_and_gradient(np.tile(theta, (8, 1)))[1]
        np.testing.assert_array_equal(many, np.tile(gradients, (8, 1)))
    assert built.log_likelihood_and_gradient(theta[:0])[1].shape == (0, 4)


@pytest.mark.parametrize("cells", [3000, 40_000])
def test_a_short_tape_is_written_again_from_checkpoints(cells, monkeypatch):
    whole = epidemic().engine()
    expected = whole.log_likelihood_and_gradient(THETA) + whole.information(THETA)
    monkeypatch.setattr(calls, "TAPE_CELLS", cells)
    monkeypatch.setattr(calls, "_LEAST_STEPS_ON_TAPE", 1)
    short = epidemic().engine()
    for found, known in zip(
        short.log_likelihood_and_gradient(THETA) + short.information(THETA), expected, strict=True
    ):
        np.testing.assert_array_equal(found, known)


def test_experiments_with_parameters_of_their_own_share_directions():
    experiments = {name: (period(1, rate=name),) for name in NAMES[:3]}
    rows = [series("x", [0.5, 1], name, scale="noise") for name in experiments]
    built = problem(rows, NAMES, {"x": 1, "rate": 0}, {"x": "-rate * x"}, None, experiments, rtol=1e-8)
    known = differences(lambda theta: built.predict(theta).expected, THETA[0])
    np.testing.assert_allclose(sensitivities(built.engine(), THETA[:1]).expected[0], known, atol=1e-6)
    assert built.engine()._sensitivities.memory["moving_directions"] == 1


def test_other_tolerances_reach_the_gradient():
    engine = decay().engine()
    tight = engine.log_likelihood_and_gradient(THETA)[0]
    engine.retune(replace(engine.options, rtol=1e-3))
    assert engine.log_likelihood_and_gradient(THETA)[0].tolist() == engine.log_likelihood(THETA).tolist()
    assert engine.log_likelihood(THETA).tolist() != tight.tolist()


def test_looseness_multiplies_the_tolerances_of_one_call():
    engine = decay().engine()
    exact, options = engine.log_likelihood(THETA).tolist(), engine.options
    rough = [
        call(THETA, 128)[0].tolist() for call in (engine.log_likelihood_and_gradient, engine.information)
    ]
    assert (
        engine.log_likelihood_and_gradient(THETA)[0].tolist()
        == engine.information(THETA)[0].tolist()
        == exact
    )
    engine.retune(replace(options, rtol=128 * options.rtol, atol=128 * options.atol))
    assert rough[0] == rough[1] == engine.log_likelihood(THETA).tolist() != exact


@pytest.mark.parametrize("name", ["compiled", "roadrunner"])
def test_either_engine_gives_the_gradient_and_the_information(name, caplog):
    rows = series("gain * start * exp(-k * time)", [0, 0.5, 2], values=[1, 0.6, 0.2], scale="noise")
    built = problem([rows], NAMES)
    engine, exact = built.engine(name), built.engine("compiled").information(THETA)
    for found, known in zip(
        (*engine.log_likelihood_and_gradient(THETA), engine.information(THETA)[2]), exact, strict=True
    ):
        np.testing.assert_allclose(found, known, rtol=1e-4, atol=1e-5)
    assert ("central differences" in caplog.text) == (name == "roadrunner")
