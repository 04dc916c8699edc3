import numpy as np
import pandas as pd
import pytest
from support.known import CHAIN, chain_b, chain_problem, draws_of, questions

from chainwright import InputError
from chainwright.analysis.answers.predict import Predictor, predictions

THETA = np.exp(np.random.default_rng(0).normal(np.log([1, 0.2]), 0.2, (400, 2)))
K1, K2 = THETA.T[:, :, None]


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return chain_problem(tmp_path_factory.mktemp("chain"))


def predicted(problem, **keys):
    return predictions(problem, draws_of(problem, THETA), questions(predict=keys), {})


def assert_bands(rows, exact):
    for column, level in (("q2.5", 0.025), ("q50", 0.5), ("q97.5", 0.975)):
        np.testing.assert_allclose(rows[column], np.quantile(exact, level, axis=0), rtol=1e-3, atol=1e-4)


def test_bands_of_a_knock_out_and_the_paired_difference_between_doses(chain):
    scenarios = {"stable": {"set": {"k2": 0}}, "more": {"set": {"dose": 11}}}
    answer = predicted(chain, outputs="B", times=[2, 40], scenarios=scenarios, differences=[["more", "main"]])
    groups = dict(list(answer.table.fillna({"versus": ""}).groupby(["scenario", "versus"])))
    times = np.array([2, 40])
    assert_bands(groups["stable", ""], 10 * (1 - np.exp(-K1 * times)))
    assert_bands(groups["main", ""], chain_b(times, K1, K2))
    assert_bands(groups["more", "main"], chain_b(times, K1, K2, dose=1))
    # The two scenarios' own bands overlap; only pairing the draws shows that one is always higher.
    assert groups["more", ""]["q2.5"].iloc[0] < groups["main", ""]["q97.5"].iloc[0]
    assert groups["more", "main"]["share_positive"].iloc[0] == 1
    assert "B, more less main: the difference is largest at time 2" in answer.findings[0]
    assert len(answer.figures["predictions"].axes) == 2


def test_by_default_the_observations_over_the_span_of_the_data(chain):
    answer = predicted(chain)
    assert answer.table["time"].iloc[[0, -1]].tolist() == [0, 20] and set(answer.table["output"]) == {"B"}
    assert_bands(answer.table, chain_b(answer.table["time"].to_numpy(), K1, K2))


def test_a_new_experiment_keeps_the_entrys_values_and_reaches_steady_state(chain):
    stopped = {"periods": [{"duration": 1}, {"set": {"k1": 0, "k2": 0}}]}
    asked = questions(
        predict={"outputs": {"left": "A + B"}, "times": ["steady_state"], "scenarios": {"s": stopped}}
    )
    answer = predictions(chain, draws_of(chain, THETA), asked | {"starting_values": {"dose": "3"}}, {})
    assert_bands(answer.table, 3 * np.exp(-K1) + chain_b(1, K1, K2, dose=3))
    assert "left in s is" in answer.findings[0] and "at steady state" in answer.findings[0]


def test_a_new_experiment_must_say_whose_parameters_it_takes(tmp_path):
    data = pd.DataFrame({"mouse": ["a", "b"], "time": 10, "B": 1.0})
    problem = chain_problem(tmp_path, data=data, parameters={"k2": {"uniform": [0, 1], "per": "mouse"}})
    longer = {"periods": [{"duration": 3}]}
    with pytest.raises(InputError, match="say which `experiment` to start from"):
        Predictor(problem, questions(predict={"scenarios": {"s": longer}}))
    asked = questions(predict={"times": [3], "scenarios": {"s": longer | {"experiment": "mouse=b"}}})
    curves = Predictor(problem, asked).curves({"k2[a]": np.array([[0.2]]), "k2[b]": np.array([[0.5]])})
    assert curves["s", "B"].item() == pytest.approx(chain_b(3, 1, 0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"outputs": ["C"]}, r"predict\.outputs: 'C' is not"),
        ({"scenarios": {"s": {"set": {"doze": 1}}}}, r"predict\.scenarios\.s: .*Did you mean 'dose'"),
        ({"scenarios": {"low": {}}, "differences": [["lo", "main"]]}, r"differences: .*Did you mean 'low'"),
        ({"times": {"from": 30}}, "give both `from` and `to`"),
        ({"times": [-2]}, "before the experiment starts"),
        ({"times": {"points": 10_000}, "outputs": [f"{n} * B" for n in range(21)]}, "the limit is 200,000"),
    ],
)
def test_what_cannot_be_predicted_is_explained_without_draws(chain, keys, message):
    with pytest.raises(InputError, match=message):
        Predictor(chain, questions(predict=keys))


def test_a_change_takes_effect_in_the_period_that_is_named_and_the_answer_says_when(tmp_path):
    periods = [{"duration": "steady_state"}, {"set": {"size": 5}}]
    problem = chain_problem(tmp_path, CHAIN + "-> A; inflow\ninflow = 1", experiments={"step": periods})
    scenarios = {"early": {"set": {"inflow": 3}}, "late": {"set": {"inflow": 3}, "period": 2}}
    draws = draws_of(problem, np.tile([1.0, 0.2], (4, 1)))
    answer = predictions(problem, draws, questions(predict={"scenarios": scenarios, "times": [0]}), {})
    assert list(answer.table["mean"]) == pytest.approx([15, 5], rel=1e-3)
    assert answer.findings[-2:] == [
        "In early, inflow is set in period 1, a run to steady state before the clock starts.",
        "In late, inflow is set in period 2, at time 0, after the steady state.",
    ]
