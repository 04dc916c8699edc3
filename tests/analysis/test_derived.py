from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from support.analysis import formula_problem, series, subject_of
from support.configs import paper_problem
from support.known import chain_b, chain_problem, line_entry, questions

import chainwright
from chainwright import InputError
from chainwright.analysis.figures.marginals import marginals_figure
from chainwright.analysis.predictive.derived import Derived
from chainwright.core.expressions import evaluate, number, resolve
from chainwright.core.model import Model
from chainwright.core.problem import Period

K1, K2 = np.array([[1.0, 80.0, 0.15]]), np.array([[0.2, 0.02, 0.1]])
DRAWS = {"k1": K1, "k2": K2}


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return chain_problem(tmp_path_factory.mktemp("chain"))


def test_formulas_of_parameters_constants_and_each_other_need_no_simulation(chain):
    derived = Derived(
        chain, questions(derived={"twice": "2 * half", "half": "ln(2) / k2", "cl": "k2 * size"})
    )
    found = derived.of(DRAWS)
    assert not derived.simulates and list(found) == ["twice", "half", "cl"]
    np.testing.assert_allclose(found["twice"], 2 * np.log(2) / K2)
    np.testing.assert_allclose(found["cl"], 4 * K2)


def test_the_peak_its_time_and_the_area_match_the_closed_form_however_early_the_peak(chain):
    asked = {"top": "peak(B)", "when": "time_of_peak(B)", "auc": "area(B)", "late": "area(B, 5, 100)"}
    asked |= {"low": "trough(B, 19, 30)", "share": "value_at(B, 3) / top"}
    found = Derived(chain, questions(derived=asked)).of(DRAWS)
    when = np.log(K1 / K2) / (K1 - K2)

    def area(end):
        return 10 * K1 / (K1 - K2) * (np.expm1(-K1 * end) / K1 - np.expm1(-K2 * end) / K2)

    np.testing.assert_allclose(found["when"], when, rtol=0.01)
    top = chain_b(when, K1, K2)
    exact = {"top": top, "auc": area(20), "late": area(100) - area(5), "share": chain_b(3, K1, K2) / top}
    for name, values in (exact | {"low": chain_b(30, K1, K2)}).items():
        np.testing.assert_allclose(found[name], values, rtol=3e-4, err_msg=name)


def test_a_scenarios_second_dose_is_a_jump_that_the_peak_and_the_area_follow(chain):
    again = {"periods": [{"duration": 7}, {"set": {"A": "A + 20"}, "duration": 200}]}
    asked = {
        name: {"formula": f"{name}(A)", "experiment": "again"} for name in ("peak", "time_of_peak", "area")
    }
    found = Derived(chain, questions(derived=asked, predict={"scenarios": {"again": again}})).of(DRAWS)
    np.testing.assert_allclose(found["peak"], 20 + 10 * np.exp(-7 * K1), rtol=1e-4)
    np.testing.assert_allclose(found["time_of_peak"], 7, rtol=1e-5)
    np.testing.assert_allclose(found["area"], 30 / K1, rtol=2e-3)


@pytest.mark.parametrize("engine", ["compiled", "roadrunner"])
def test_extremes_and_areas_are_exact_across_the_models_own_events(tmp_path, engine):
    model = "A -> ; k1 * A\nB -> ; k2 * B\nA = 10; B = 8; k1 = 1; k2 = 1\n"
    model += "at time >= 12: A = A + 100\nat B < 2: B = 8\n"
    asked = {"low": "trough(A)", "high": "peak(A)", "when": "time_of_peak(A)", "early": "peak(A, 1, 11)"}
    asked |= {"all": "area(A)", "empty": "trough(B)", "first": "time_of_trough(B, 0, 13)", "kept": "area(B)"}
    problem = chain_problem(tmp_path, model, solver={"engine": engine})
    k1, k2 = np.array([0.21, 0.4]), np.array([0.21, 0.15])
    found = Derived(problem, questions(derived=asked)).of({"k1": k1, "k2": k2})
    low, cycle = 10 * np.exp(-12 * k1), np.log(4) / k2
    exact = {"low": low, "high": low + 100, "when": 12, "early": 10 * np.exp(-k1), "empty": 2, "first": cycle}
    exact["all"] = (110 - (low + 100) * np.exp(-8 * k1)) / k1
    exact["kept"] = (6 * (20 // cycle) + 8 - 8 * np.exp(-k2 * (20 % cycle))) / k2
    for name, values in exact.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-4, err_msg=name)


def test_the_area_is_exact_over_many_quick_doses_after_a_steady_state_and_by_subject(tmp_path):
    periods = [{"duration": "steady_state"}, *[{"set": {"A": "A + 10"}, "duration": 24}] * 30]
    data = pd.DataFrame({"mouse": ["a", "b"], "time": 10, "B": 1.0})
    parameters = {"k1": [0, 200], "k2": [0, 9], "V": {"uniform": [0, 9], "per": "mouse"}}
    observed = {"c": {"formula": "B / V", "column": "B", "noise": {"normal": 1}}}
    keys = {"data": data, "parameters": parameters, "observations": observed}
    problem = chain_problem(tmp_path, experiments={"daily": periods}, **keys)
    found = Derived(problem, questions(derived={"auc": "area(c)"})).of(
        {"k1": [100.0], "k2": [3.0], "V[a]": [2.0], "V[b]": [5.0]}
    )
    assert [found[f"auc[daily, mouse={name}]"].item() for name in "ab"] == pytest.approx([50, 20], rel=1e-5)


def test_periods_stay_on_one_clock_when_one_stops_an_instant_short_for_an_event():
    second = Period(4.0, {"x": number(2)}, 3.0)
    experiments = {"e": (Period(np.nextafter(3, 0)), second)}
    model = Model(initial={"x": number(1)})
    problem = formula_problem(series("y", "a * x", [4], experiment="e"), model=model, experiments=experiments)
    found = Derived(problem, questions(derived={"all": "area(x)", "at": "value_at(x, 3)"})).of(
        {"a": [1], "b": [1]}
    )
    assert [found["all"].item(), found["at"].item()] == pytest.approx([5, 1])


def test_there_is_a_copy_for_each_subject_only_of_what_differs(tmp_path):
    data = pd.DataFrame({"mouse": ["a", "b"], "time": 10, "B": 1.0})
    parameters = {"k1": [0, 2], "k2": {"uniform": [0, 1], "per": "mouse"}}
    problem = chain_problem(tmp_path, data=data, parameters=parameters)
    asked = {"half": "ln(2) / k2", "lag": "1 / k1", "at_2": "value_at(B, 2) * k2"}
    found = Derived(problem, questions(derived=asked)).of({"k1": [1.0], "k2[a]": [0.2], "k2[b]": [0.5]})
    exact = {"half[a]": np.log(2) / 0.2, "half[b]": np.log(2) / 0.5, "lag": 1}
    exact |= {"at_2[mouse=a]": 0.2 * chain_b(2, 1, 0.2), "at_2[mouse=b]": 0.5 * chain_b(2, 1, 0.5)}
    assert {name: values.item() for name, values in found.items()} == pytest.approx(exact, rel=1e-3)


def test_an_entry_with_no_model_may_use_its_shorthands():
    problem = chainwright.load_problem(line_entry())
    asked = questions(derived={"root": "-a / b + shift"}) | {"shorthands": {"shift": "10"}}
    assert Derived(problem, asked).of({"a": [1.0], "b": [2.0]})["root"].item() == 9.5


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"x": "k3 * 2"}, r"derived\.x: 'k3' is not a parameter"),
        ({"x": "B / 2"}, "'B' changes with time"),
        ({"x": "peak(b)"}, "Did you mean 'B'"),
        ({"x": "y", "y": "x"}, "defined in terms of each other"),
        ({"k1": "k2"}, "'k1' is a parameter"),
        ({"x": {"formula": "peak(B)", "experiment": "mane"}}, "Did you mean 'main'"),
    ],
)
def test_a_formula_that_cannot_be_used_is_explained(chain, asked, message):
    with pytest.raises(InputError, match=message):
        Derived(chain, questions(derived=asked))


@pytest.mark.parametrize(
    "text", ["peak(B, 1)", "area(B, 0, k1)", "area(B, 2, 1)", "peak(area(B))", "value_at(B)"]
)
def test_a_malformed_function_of_a_trajectory_is_refused_with_the_config(text):
    with pytest.raises(ValidationError):
        questions(derived={"x": text})


def test_panel_b_shows_derived_quantities_and_takes_logarithms_of_one_that_spans_decades():
    problem = chainwright.load_problem(line_entry())
    subject = subject_of(problem, np.random.default_rng(0).normal(size=(2, 200, 2)))
    derived = Derived(problem, questions(derived={"sum": "a + b", "wide": "10^a", "never": "sqrt(-1 - a^2)"}))
    (result,) = subject.results
    subject = replace(subject, results=(replace(result, sample=result.sample.with_derived(derived)),))
    figure = marginals_figure(subject)
    assert [axes.get_xlabel() for axes in figure.axes] == ["a", "b", "sum", "wide"]
    figure.draw_without_rendering()
    ticks = {label.get_text(): label.get_position()[0] for label in figure.axes[-1].get_xticklabels()}
    assert len(ticks) > 2 and all(float(text) == pytest.approx(10**place) for text, place in ticks.items())


@pytest.mark.parametrize(("name", "without"), [("Rc", {}), ("R0", {"kQ": 0.0, "kQ_symptoms": 0.0})])
def test_a_regions_reproduction_numbers_are_those_of_its_next_generation_matrix(tmp_path, name, without):
    plan, problem = paper_problem(tmp_path, "example_region")
    point = dict.fromkeys(problem.parameter_names, 0.5) | {"t_delta": 50.0}
    model = problem.model
    values = {
        key: float(evaluate(one, {"S0": 1e6} | point))
        for key, one in model.initial.items()
        if key not in point
    }
    infected = [key for key in model.rates if key[0] in "EAI" and key.endswith("_M")]
    values |= point | without | dict.fromkeys(infected, 0.0) | {"time": 1.0}

    def jacobian(beta):
        columns = []
        for key in infected:
            state = values | {key: 1.0, "beta": beta}
            state |= {rule: evaluate(one, state) for rule, one in resolve(model.assignments).items()}
            columns.append([evaluate(model.rates[other], state) for other in infected])
        return np.array(columns, dtype=float).T

    generation = (jacobian(0.5) - jacobian(0)) @ np.linalg.inv(-jacobian(0))
    found = Derived(problem, plan.questions).of({key: [value] for key, value in point.items()})
    assert found[name].item() == pytest.approx(np.abs(np.linalg.eigvals(generation)).max())
