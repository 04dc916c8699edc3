"""Subjects across the lanes, against the lanes across points at tight tolerances."""

from dataclasses import replace

import numpy as np
import pytest
from support.derivatives import assert_lockstep_agrees
from support.handmade import formulas, problem, series

from chainwright.core.expressions import parse
from chainwright.core.priors import Prior
from chainwright.core.problem import Period, SolverOptions, Timetable

SUBJECTS = 6
OWN, SHARED = ("a", "k"), ("p", "q", "sigma")
TWO = {"x": "a * gut + drip - (k + p) * x + q * y", "y": "p * x - q * y"}
MODELS = {
    "oral": ({"x": "a * gut - k * x"}, True),
    "two compartments": (TWO, True),
    "three compartments": (TWO | {"x": TWO["x"] + " - x + 0.1 * z", "z": "x - 0.1 * z"}, True),
    "turnover and a sink": ({"x": "a * gut + drip - k * x", "y": "p + q * x"}, True),
    "a covariate that changes": ({"x": "a * gut - k * (1 + drip)^p * x"}, True),
    "complex eigenvalues": ({"x": "a * gut - k * x - p * y", "y": "5 * x - q * y"}, True),
    "transit": ({"y": "a * (gut - y)", "x": "a * y - k * x"}, False),
    "saturable": ({"x": "a * gut + drip - 4 * k * x / (p + x)"}, False),
    "an effect that fades": ({"x": "a * gut - k * x", "y": "1 - y * (1 + exp(-q * time) * x^p)"}, False),
}


def population(rates, **solver):
    """Subjects differ in their numbers of doses and samples. Some of those coincide, and one has no doses."""
    rng, experiments, observations = np.random.default_rng(0), {}, []
    changes = formulas({"gut": "gut + bolus * q", "drip": "rate"})
    for i in range(SUBJECTS):
        times = tuple(sorted(rng.integers(0, 8, i).astype(float)))
        columns = {"bolus": tuple(rng.uniform(0, 9, i)), "rate": tuple(rng.integers(0, 2, i) * 2.0)}
        own = formulas({name: f"{name}{i}" for name in OWN} | {"x": f"{i} * p"})
        experiments[f"s{i}"] = (Period(12, own, timetable=Timetable(changes, times, columns) if i else None),)
        read = [0, *rng.integers(0, 8, 2), *rng.uniform(0, 12, 7 - i)]
        observations.append(series("x + y", read, f"s{i}", rng.uniform(0, 5, len(read)), "sigma"))
    free = [*SHARED, *(f"{name}{i}" for i in range(SUBJECTS) for name in OWN)]
    initial = dict.fromkeys(["gut", "x", "y", "z", "drip"], 0) | dict.fromkeys([*OWN, *SHARED], 1)
    priors = dict.fromkeys(free, Prior("uniform", 0.3, 2))
    return problem(
        observations, priors, initial, {"gut": "-a * gut"} | rates, experiments=experiments, **solver
    )


def reference(built):
    return replace(built, solver=SolverOptions(method="stiff", rtol=1e-11, atol=1e-12)).engine()


def points(count=3):
    return np.random.default_rng(1).uniform(0.3, 2, (count, len(SHARED) + SUBJECTS * len(OWN)))


@pytest.mark.parametrize("name", MODELS)
def test_values_and_derivatives_are_those_of_the_general_solver(name):
    rates, is_exact = MODELS[name]
    built, theta = population(rates, rtol=1e-9, atol=1e-10), points()
    engine, other = built.engine(), reference(built)
    assert ("exact steps" in engine.description) == is_exact
    if is_exact:
        assert engine.count_steps(theta, 10_000).any() == (name == "complex eigenvalues")
    assert_lockstep_agrees(engine, other, theta)


@pytest.mark.parametrize("gap", [0, 1e-12, 1e-6, 0.9e-3, 1.1e-3])
def test_absorption_may_be_as_fast_as_elimination(gap):
    built, theta = population(MODELS["oral"][0], rtol=1e-9, atol=1e-10), points(1)
    theta[0, -2] = theta[0, -1] * (1 + gap)
    ours, theirs = (one.log_likelihood_and_gradient(theta) for one in (built.engine(), reference(built)))
    np.testing.assert_allclose(ours[0], theirs[0], rtol=1e-8)
    np.testing.assert_allclose(ours[1], theirs[1], rtol=1e-5, atol=1e-5)


def test_the_information_is_that_of_the_general_solver():
    built, theta = population(MODELS["two compartments"][0]), points()
    for found, expected in zip(
        built.engine().information(theta), reference(built).information(theta), strict=True
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-6)


def test_a_stiff_subject_gets_the_second_try_and_a_failure_leaves_no_trace():
    built, theta = population(MODELS["saturable"][0], max_steps=2000), points(4)
    engine = built.engine()
    alone = engine.log_likelihood_and_gradient(theta[3:])
    theta[1, -1], theta[2, -2] = 1e6, np.nan
    assert np.isinf(engine.count_steps(theta, 2000)).tolist() == [False, True, True, False]
    values, gradients = engine.log_likelihood_and_gradient(theta)
    np.testing.assert_allclose(values, reference(built).log_likelihood(theta), rtol=1e-4)
    assert np.isnan(gradients[2]).all()
    assert gradients[3].tolist() == alone[1][0].tolist()


def test_what_has_to_be_located_or_is_shared_stays_with_the_general_solver():
    assert "across points" in population({"x": "a * gut - k * x * (time > p)"}).engine().description
    built = population(MODELS["oral"][0])
    pooled = {name: (replace(one, changes={"a": parse("p")}),) for name, (one,) in built.experiments.items()}
    assert "across points" in replace(built, experiments=pooled).engine().description


def test_every_dose_brings_steps_of_its_own():
    built = population(MODELS["saturable"][0], max_steps=1000)
    times = tuple(np.linspace(0, 11, 2000))
    often = replace(built.experiments["s1"][0].timetable, times=times)
    often = replace(often, columns=dict.fromkeys(often.columns, (0.01,) * len(times)))
    experiments = built.experiments | {"s1": (replace(built.experiments["s1"][0], timetable=often),)}
    engine = replace(built, experiments=experiments).engine()
    assert "across subjects" in engine.description
    assert 1000 < engine.count_steps(points(1), 1000)[0] < np.inf
