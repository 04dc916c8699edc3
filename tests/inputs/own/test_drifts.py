import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from support.entries import CHAIN, ENGINES, build_entry, observing

from chainwright import load_problem, sample
from chainwright.analysis.predictive.curves import time_courses
from chainwright.analysis.predictive.scenarios import Scenarios
from chainwright.core.errors import InputError
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.store.problem_file import read_problem, write_problem

DATA = "time,A\n1,7\n3,4\n6,2\n"
NORMAL = {"normal": {"mean": 0.3, "sd": 0.1}}
LOGNORMAL = {"lognormal": {"median": 0.3, "log10_sd": 0.2}}
KNOTS = np.array([0.1, 0.4, 0.2, 0.3])
DRAWS = 4000


def drifting(folder, prior=NORMAL, data=DATA, model=CHAIN, others=None, keys=None, **drift):
    parameters = {"k": prior | {"drift": {"every": 2, "sd": 0.05} | drift}} | (others or {})
    return build_entry(folder, data, model, parameters=parameters, **keys or {})


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("prior", "interpolation", "areas"),
    [
        (NORMAL, "step", [0.1, 0.6, 1.4]),
        (NORMAL, "linear", [0.175, 0.85, 1.6]),
        (
            LOGNORMAL,
            "linear",
            np.cumsum([0.1 / np.log(2), 0.2 / np.log(2) + 0.8 * (1 - 0.5**0.5) / np.log(2)]),
        ),
    ],
)
def test_a_decay_follows_the_area_under_its_drifting_rate(tmp_path, engine, prior, interpolation, areas):
    problem = drifting(tmp_path, prior, interpolation=interpolation)
    assert problem.parameter_names == ["k[0]", "k[2]", "k[4]", "k[6]"]
    found = problem.predict(KNOTS, engine).expected[0, : len(areas)]
    assert found == pytest.approx(10 * np.exp(-np.array(areas)), rel=1e-4)


def test_the_gradient_reaches_every_knot(tmp_path):
    problem = drifting(tmp_path, LOGNORMAL, keys={"solver": {"rtol": 1e-9}})
    shifts = 1e-5 * np.eye(4)
    differences = (problem.log_likelihood(KNOTS + shifts) - problem.log_likelihood(KNOTS - shifts)) / 2e-5
    assert problem.log_likelihood_and_gradient(KNOTS)[1][0] == pytest.approx(differences, rel=1e-4)


@pytest.mark.parametrize("persistence", [1, 0.6])
@pytest.mark.parametrize("log_scale", [False, True])
def test_fitted_and_future_knots_have_the_moments_of_the_process(tmp_path, persistence, log_scale):
    returning = {"persistence": persistence, "towards": 0.5} if persistence < 1 else {}
    problem = drifting(tmp_path, LOGNORMAL if log_scale else NORMAL, **returning)
    write_problem(problem, tmp_path / "problem.json")
    problem = read_problem(tmp_path / "problem.json")
    theta = problem.prior.to_natural(problem.prior.draw(np.random.default_rng(1), DRAWS))
    scaled = np.log if log_scale else np.asarray
    values = scaled(problem.simulate(theta, 2 * np.arange(9), ["k"])["k"].to_numpy())
    kept = persistence ** np.arange(9)
    mean = kept * scaled(0.3) + (1 - kept) * scaled(0.5)
    first_sd = 0.2 * np.log(10) if log_scale else 0.1
    sd = np.sqrt((first_sd * kept) ** 2 + 0.05**2 * (np.cumsum(kept**2) - kept**2))
    assert np.abs((values.mean(axis=0) - mean) / sd).max() < 4 / DRAWS**0.5
    assert np.abs(values.std(axis=0) / sd - 1).max() < 4 / (2 * DRAWS) ** 0.5
    steps = values[:, 1:] - persistence * values[:, :-1]
    assert np.abs(np.corrcoef(steps.T) - np.eye(8)).max() < 4 / DRAWS**0.5


def test_a_point_has_one_future_whatever_is_asked_with_it(tmp_path):
    problem = drifting(tmp_path, {"uniform": [0, 0.5]}, sd=0.5)
    alone = problem.simulate(KNOTS, [9], ["A"])["A"].item()
    together = problem.simulate([KNOTS / 2, KNOTS], [9, *range(10, 40)], ["A", "k"])
    assert together["A"][1, 0] == pytest.approx(alone, rel=1e-6)
    assert 0 <= together["k"].min() < together["k"].max() <= 0.5
    with pytest.raises(InputError, match="over 500 steps of 'k'"):
        problem.simulate(KNOTS, [1e9])


def test_the_posterior_of_a_local_level_is_that_of_the_gaussian_formulas():
    measured = np.array([0.2, 1.1, 0.9, 2.0, 1.6])
    data = pd.DataFrame({"time": range(2001, 2006), "A": measured})
    level = {"normal": {"mean": 0, "sd": 2}, "drift": {"every": 1, "sd": 0.4}}
    observed = observing(formula="k", noise={"normal": 0.5})
    problem = load_problem({"data": data, "parameters": {"k": level}} | observed)
    assert problem.parameter_names == [f"k[{year}]" for year in range(2001, 2006)]
    prior = 4 + 0.16 * np.minimum.outer(range(5), range(5))
    covariance = np.linalg.inv(np.linalg.inv(prior) + np.eye(5) / 0.25)
    posterior = sample(problem, seed=1, cores=1).posterior
    draws = np.stack([posterior[name] for name in problem.parameter_names], axis=-1).reshape(-1, 5)
    sd, least_ess = np.sqrt(np.diag(covariance)), 400
    assert np.abs((draws.mean(axis=0) - covariance @ measured / 0.25) / sd).max() < 4 / least_ess**0.5
    assert np.abs(draws.std(axis=0) / sd - 1).max() < 4 / (2 * least_ess) ** 0.5


@pytest.mark.parametrize(("model", "formula"), [(CHAIN, "k + 0 * A"), (None, "k")])
def test_each_subject_drifts_by_its_own_knots_and_sd(tmp_path, model, formula):
    data = "time,site,A\n0,a,1\n2,a,1\n0,b,1\n2,b,1\n"
    size = {"size": {"uniform": [0, 1], "per": "site"}}
    keys = observing(formula=formula)
    problem = drifting(tmp_path, NORMAL | {"per": "site"}, data, model, size, keys, sd="size")
    point = {"k[a, 0]": 0.1, "k[a, 2]": 0.2, "k[b, 0]": 0.3, "k[b, 2]": 0.4, "size[a]": 1e-9, "size[b]": 0.5}
    assert problem.parameter_names == list(point)
    assert problem.predict(point).expected[0] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    calm, restless = problem.simulate(point, [4], ["k"])["k"].to_numpy().ravel()
    assert calm == pytest.approx(0.2) and abs(restless - 0.4) > 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_the_first_value_holds_during_a_run_to_steady_state(tmp_path, engine):
    experiments = {"only": [{"duration": "steady_state"}, {}]}
    model = "-> A; k\nA -> ; A\nA = 0; k = 1"
    problem = drifting(tmp_path, data="time,A\n0,1\n6,1\n", model=model, keys={"experiments": experiments})
    assert problem.predict(KNOTS, engine).expected[0, 0] == pytest.approx(0.1, rel=1e-3)
    assert problem.simulate(KNOTS, [0, 20], ["A"])["A"][0, 0] == pytest.approx(0.1, rel=1e-3)


def test_a_time_course_drifts_on_through_a_period_that_outlasts_the_data(tmp_path):
    problem = drifting(tmp_path, keys={"experiments": {"long": [{"duration": 20}]}})
    (course,) = time_courses(problem, problem.observations, KNOTS[None])
    assert course.values[0, -1] == pytest.approx(problem.simulate(KNOTS, [20])["A"].item(), rel=1e-3)


def test_a_new_scenario_drifts_as_the_fitted_experiment_does(tmp_path):
    problem = drifting(tmp_path)
    doubled = {"experiment": None, "set": {}, "periods": [{"set": {"A": "20"}, "duration": None}]}
    scenarios = Scenarios(problem, {"starting_values": {}, "predict": {"scenarios": {"doubled": doubled}}})
    both = [scenarios[name] for name in (*scenarios.fitted, "doubled")]
    reader = CourseReader(
        problem, [CurveRequest(one, one.output("A"), np.array([5.0, 11.0])) for one in both]
    )
    fitted, new = reader.read(KNOTS[None])
    assert new == pytest.approx(2 * fitted, rel=1e-4)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"sd": "sigm"}, "'sigm' is not a parameter"),
        ({"sd": "s", "others": {"s": NORMAL}}, "must be positive here"),
        ({"persistence": 0.5}, "`towards` and a `persistence` below 1 together"),
        ({"persistence": 1.5, "towards": 0}, "from 0 to 1"),
        ({"prior": LOGNORMAL, "persistence": 0.5, "towards": 0}, "must be above 0"),
        ({"prior": {"uniform": [0, 1]}, "df": 4}, "a prior with no bounds"),
        ({"every": 1e-9}, "knots; the limit is 500"),
        ({"start": 6}, "no measurement comes after time 6"),
        ({"keys": {"constraints": ["k < 1"]}}, "'k' drifts, so it has no one value"),
        ({"keys": {"experiments": {"a": [{"set": {"k": 1}}]}}}, "'k' drifts, so it cannot be set"),
        ({"model": CHAIN + "k' = 1"}, "the model changes 'k' itself"),
    ],
)
def test_a_drift_that_makes_no_sense_is_refused(tmp_path, given, message):
    with pytest.raises((InputError, ValidationError), match=message):
        drifting(tmp_path, **given)
