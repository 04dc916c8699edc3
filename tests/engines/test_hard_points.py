"""Points where a solver's own error, and not the model, would make a simulation fail or go astray."""

import json
import math
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import lambertw
from support.entries import ENGINES
from support.handmade import period, problem, series

import chainwright
from chainwright.core.priors import Prior
from chainwright.engines.accuracy import with_measured_accuracy
from chainwright.engines.floors import never_negative

TIMES = np.array([1.0, 3.0, 6.0, 20.0])
solvers = pytest.mark.parametrize(
    "solver", [{"method": "nonstiff"}, {"method": "stiff"}, {"engine": "roadrunner"}], ids=str
)


@solvers
@pytest.mark.parametrize("order", [0.2, 0.5, 0.8])
def test_a_pool_under_a_fractional_power_empties_and_stays_empty(order, solver):
    built = problem(
        [series("sqrt(x)", TIMES), series("y", TIMES)],
        initial={"x": 4, "y": 0, "k": 1, "n": order},
        rates={"x": "-flux", "y": "flux"},
        assignments={"flux": "k * x^n"},
        **solver,
    )
    left = np.maximum(4 ** (1 - order) - (1 - order) * 1.5 * TIMES, 0) ** (1 / (1 - order))
    np.testing.assert_allclose(built.predict([1.5]).expected[0], [*np.sqrt(left), *(4 - left)], atol=2e-3)
    assert np.isfinite(built.log_likelihood_and_gradient([1.5])[1]).all()


@solvers
@pytest.mark.parametrize("half", [1e-3, 1e-6, 1e-12])
def test_saturated_decay_stops_at_empty(half, solver):
    initial, rates = {"x": 10, "k": 1, "K": half}, {"x": "-k * x / (K + x)"}
    built = problem([series("x", TIMES)], initial=initial, rates=rates, **solver)
    k = np.linspace(0.7, 4.9, 8)[:, None]
    np.testing.assert_allclose(built.predict(k).expected, np.maximum(10 - k * TIMES, 0), atol=0.01)


@pytest.mark.parametrize("method", ["nonstiff", "stiff"])
@pytest.mark.parametrize("half", [1e-4, 1e-7])
def test_no_step_jumps_the_pole_of_a_conserved_total(half, method):
    initial, rates = {"x": 0, "k": 1, "K": half}, {"x": "k * (10 - x) / (K + 10 - x)"}
    built = problem([series("x", TIMES)], initial=initial, rates=rates, method=method)
    k = np.linspace(0.7, 4.9, 8)[:, None]
    np.testing.assert_allclose(built.predict(k).expected, np.minimum(k * TIMES, 10), atol=0.01)


@pytest.mark.parametrize(
    ("rate", "total"),
    [
        ("(x - 5) / (1 - exp(5 - x))", 15.70876),
        ("if(x > 8, (x - 8) / (x - 7), 0)", 2 - math.log(3)),
        ("(x > 8) * (x - 8) / (x - 7)", 2 - math.log(3)),
    ],
)
def test_a_pole_that_is_only_apparent_is_passed(rate, total):
    rates = {"x": "-k + 1e-30 * y", "y": rate}
    built = problem([series("y", [10])], initial={"x": 10, "y": 0, "k": 1}, rates=rates)
    assert built.predict([1]).expected[0, 0] == pytest.approx(total, rel=1e-3)


def test_a_state_that_can_be_negative_is_left_alone():
    rates = {"a": "1 - k * a", "b": "a - k", "c": "b - c", "d": "-j * d", "e": "j * a", "f": "-f", "g": "-g"}
    built = problem(
        [series("sqrt(b)", [9])],
        {"k": Prior("uniform", 0, 5), "j": Prior("normal")},
        initial=dict.fromkeys([*rates, "k", "j"], 1),
        rates=rates,
        experiments={"only": (period(1), period(9, 1, f="f - 1", g="g + a"))},
    )
    assert never_negative(built) & rates.keys() == {"a", "d", "g"}
    for engine in ENGINES:
        assert built.log_likelihood([3, 1], engine) == -np.inf


def stiff_corner():
    measured = series("x", TIMES, values=[0.0] * 4)
    free, rates = {"k": Prior("uniform", -1, 8, log_scale=True)}, {"x": "-k * x / (1 + x)"}
    return problem([measured], free, initial={"x": 1, "k": 1}, rates=rates, method="nonstiff")


def test_a_failed_point_is_tried_again_and_no_value_depends_on_the_batch():
    engine, k = stiff_corner().engine(), np.array([[0.5], [1e7], [np.nan], [2.0], [1e6]])
    assert np.isinf(engine.count_steps(k, 20_000)).tolist() == [False, True, True, False, True]
    values, prediction = engine.simulate(k)
    np.testing.assert_allclose(prediction.expected, lambertw(np.exp(1 - k * TIMES)).real, atol=1e-4)
    assert values[2] == -np.inf
    assert values.tolist() == [engine.log_likelihood(one[None])[0] for one in k]
    for same, gradients, *_ in (engine.log_likelihood_and_gradient(k), engine.information(k)):
        assert same.tolist() == values.tolist()
        assert np.isfinite(gradients[:, 0]).tolist() == np.isfinite(values).tolist()


def test_metropolis_gets_the_second_try_too(tmp_path):
    lengths = {"burn_in": 0, "mixing": 20, "adaptation": 0, "stationary": 20, "chains": 2}
    (tmp_path / "model.ant").write_text("x = 1; k = 1; x' = -k * x")
    entry = {
        "model": tmp_path / "model.ant",
        "data": pd.DataFrame({"time": TIMES, "x": 0.0}),
        "parameters": {"k": {"loguniform": [0.1, 1e8]}},
        "observations": {"x": {"noise": {"normal": 1}}},
        "solver": {"method": "nonstiff", "max_steps": 2000},
    }
    built = chainwright.load_problem(entry)
    assert np.isinf(built.engine().count_steps(np.array([[1e7]]), 2000))
    with pytest.warns(chainwright.ConvergenceWarning):
        found = chainwright.sample(built, method="mh", start={"k": 1e7}, step=0.01, **lengths)
    assert (found.posterior["k"].diff("draw") != 0).all()  # the posterior is flat there


def test_a_curated_model_at_its_own_values(shared_data, tmp_path, monkeypatch):
    name = "influenza_at_published_values"
    monkeypatch.chdir(shutil.copytree(shared_data / "biomodels" / name, tmp_path / name))
    expected = json.loads(Path("expected.json").read_text())
    loaded = chainwright.load_problem(name, "config.yaml")
    for engine in ENGINES:
        assert loaded.log_likelihood(expected["at"], engine) == pytest.approx(
            expected["log_likelihood"], abs=0.02
        )


def equilibrated(initial, rates, read="x", **changes):
    experiments = {"only": (period(math.inf), period(1, **changes))}
    return problem([series(read, [0.0])], initial=initial | {"k": 1}, rates=rates, experiments=experiments)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(("slow", "start"), [(1e-8, 5), (1e-11, 5), (1e-11, 0), (1e-6, 9.99)])
def test_a_run_to_steady_state_waits_for_a_slow_pool_beside_a_fast_one(slow, start, engine):
    rates = {"x": f"{slow} * (10 * k - x)", "y": "x - y"}
    built = equilibrated({"x": start, "y": 0}, rates, read="y")
    assert built.predict([1], engine).expected[0, 0] == pytest.approx(10, rel=2e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("fast", [1e-3, 1, 1e5])
def test_rounding_in_a_conserved_total_is_no_slow_pool(fast, engine):
    flows = {"x": "0.3 * z - k * x", "y": "k * x - 0.7 * y", "z": "0.7 * y - 0.3 * z"}
    built = equilibrated({"x": 1, "y": 0, "z": 0}, {name: f"{fast} * ({f})" for name, f in flows.items()})
    k = np.linspace(0.2, 4, 7)
    np.testing.assert_allclose(
        built.predict(k[:, None], engine).expected[:, 0], 1 / (1 + k / 0.7 + k / 0.3), 1e-4
    )


@pytest.mark.parametrize("engine", ENGINES)
def test_only_a_state_that_is_reset_and_feeds_nothing_may_go_on_changing(engine):
    initial, rates = {"x": 0, "p": 0}, {"x": "k - x", "p": "x"}
    assert equilibrated(initial, rates, "x + p", p=1).predict([2], engine).expected == pytest.approx(3, 1e-4)
    assert equilibrated(initial, rates, "x + p", p="p / 2").log_likelihood([2], engine) == -np.inf
    assert equilibrated(initial, rates | {"x": "k + p - x"}, p=0).log_likelihood([2], engine) == -np.inf


def test_an_oscillator_is_refused_with_its_cause():
    built = equilibrated({"x": 1, "y": 0, "z": 0}, {"x": "k * y", "y": "z - x", "z": "1 - z"})
    objection = with_measured_accuracy(built).accuracy.objection
    assert "does not settle" in objection
    assert "oscillate" in objection
