import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.known import Line, draws_of, line_entry

import chainwright
from chainwright.analysis.answers.combinations import tight_combinations
from chainwright.analysis.answers.identifiability import identifiability, sensitivity
from chainwright.analysis.verdict.judge import judge

COUNT = 20_000


def answer_for(entry, theta):
    problem = chainwright.load_problem(entry)
    draws = draws_of(problem, theta)
    return identifiability(problem, draws, judge(problem, draws, "am", None), np.random.default_rng(1), {})


def test_contraction_is_the_conjugate_one():
    exact = Line(prior_sd=1.0)
    table = answer_for(line_entry(prior_sd=1.0), exact.theta(COUNT)).table
    # A width from n draws has a relative error of 0.96 / sqrt(n), and the square of a ratio has two of them.
    error = exact.sd**2 * 2 * 0.96 * np.sqrt(2 / COUNT)
    assert (abs(table["contraction"] - (1 - exact.sd**2)) < 4 * error).all()
    assert list(table["verdict"]) == ["determined", "weakly determined"] and table["leans_on"].isna().all()


@pytest.mark.parametrize(
    ("mean", "sd", "influence"),
    [(0, 10, None), (-1.5, 0.3, "prior and data conflict"), (0.6, 0.02, "the prior decides")],
)
def test_power_scaling_tells_a_harmless_prior_from_one_that_matters(mean, sd, influence):
    prior = {"slope": False, "prior_mean": mean, "prior_sd": sd}
    answer = answer_for(line_entry(**prior), Line(**prior).theta(COUNT))
    assert answer.table["prior_influence"].item() == influence
    assert any("prior" in finding for finding in answer.findings) == bool(influence)


def test_the_sensitivity_is_that_of_the_exactly_scaled_gaussian():
    values, grid = stats.norm.ppf((np.arange(COUNT) + 0.5) / COUNT), np.linspace(-4.05, 4.05, 4001)
    distances = []
    for power in (1 / 1.01, 1.01):
        p, q = stats.norm.cdf(grid), stats.norm.cdf(grid, 2 * (power - 1))  # tilting by exp(2 x) shifts it
        divergence = (p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q))).sum()
        distances.append(np.sqrt(divergence / (p + q).sum()))
    assert sensitivity(values, 2 * values) == pytest.approx(sum(distances) / (2 * np.log2(1.01)), rel=0.01)


def test_only_the_product_is_determined():
    rng, wide = np.random.default_rng(0), {"lognormal": {"median": 1, "log10_sd": 1}}
    entry = {
        "data": pd.DataFrame({"y": [30.0] * 4}),
        "parameters": {"k_tx": wide, "k_tl": wide, "idle": [0, 1]},
        "observations": {"y": {"formula": "k_tx * k_tl * (idle < 2)", "noise": {"lognormal": 0.1}}},
    }
    noise, prior = 0.05 / np.log(10), np.sqrt(2)
    variance = 1 / (noise**-2 + prior**-2)
    total = rng.normal(variance * np.log10(30) / noise**2, np.sqrt(variance), COUNT)
    difference = rng.normal(0, prior, COUNT)
    theta = np.column_stack(
        [rng.random(COUNT), 10 ** ((total + difference) / 2), 10 ** ((total - difference) / 2)]
    )
    answer = answer_for(entry, theta)
    tight, sloppy = answer.tables["combinations"].to_dict("records")
    assert tight["combination"] == "k_tl × k_tx" and sloppy["combination"] in ("k_tl / k_tx", "k_tx / k_tl")
    assert [tight["q2.5"], tight["q97.5"]] == pytest.approx(30 * np.exp([-0.098, 0.098]), rel=0.005)
    assert list(answer.table["verdict"]) == ["not determined", "only in combination", "only in combination"]
    assert list(answer.table["contraction"][1:]) == pytest.approx(
        [0.5, 0.5], abs=4 * 0.96 * np.sqrt(2 / COUNT)
    )
    assert any("only k_tl × k_tx is determined" in finding for finding in answer.findings)
    assert "k_tl × k_tx is tight" in [axes.get_title() for axes in answer.figures["identifiability"].axes]


def test_a_vague_partner_of_a_parameter_that_its_prior_holds_is_not_determined():
    rng = np.random.default_rng(0)
    entry = {
        "data": pd.DataFrame({"y": [50.0] * 4}),
        "parameters": {"k": {"loguniform": [0.1, 10]}, "scale": {"loguniform": [1e-4, 1e6]}},
        "observations": {"y": {"formula": "scale * k", "noise": {"lognormal": 0.1}}},
    }
    k = 10 ** rng.uniform(-1, 1, COUNT)
    table = answer_for(entry, np.column_stack([k, rng.lognormal(np.log(50), 0.05, COUNT) / k])).table
    assert table["contraction"][1] > 0.9 and set(table["verdict"]) == {"only in combination"}


def test_a_posterior_that_leans_on_a_bound_gives_one_limit():
    entry = line_entry(slope=False, y=np.zeros(12)) | {"parameters": {"a": [0, 10]}}
    half = np.abs(np.random.default_rng(0).normal(0, 12**-0.5, (COUNT, 1)))
    assert answer_for(entry, half).table[["leans_on", "verdict"]].values.tolist() == [
        ["lower", "upper limit only"]
    ]
    assert answer_for(entry, half + 0.5).table["leans_on"].item() is None


def found_in(make):
    """`make` takes five independent columns, and a sixth that is nearly 1."""
    rng = np.random.default_rng(0)
    prior = np.exp(rng.normal(size=(4_000, 5)))
    theta = np.column_stack(make(*np.exp(rng.normal(size=(5, 4_000))), np.exp(rng.normal(0, 0.03, 4_000))))
    return {one.text("abcde") for one in tight_combinations(theta, prior)}


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda a, b, c, d, e, one: (a, b, c, d, e), set()),
        (lambda a, b, c, d, e, one: (a, a * one, c, one, e), {"a / b"}),
        (lambda a, b, c, d, e, one: (a, b, a * b * one, d, e), {"a × b / c"}),
        (lambda a, b, c, d, e, one: (a, one / a**2, c, d, d * one[::-1]), {"a^2 × b", "d / e"}),
        (lambda a, b, c, d, e, one: (3 * a / (1 + a), 3 / (1 + a) + one, c, d, e), {"a + b"}),
    ],
)
def test_combinations_are_put_in_the_simplest_words(make, expected):
    assert found_in(make) == expected


def test_three_parameters_that_move_as_one_give_two_combinations():
    assert len(found_in(lambda a, b, c, d, e, one: (a, a * one, a * one[::-1], d, e))) == 2


def test_what_the_prior_already_ties_is_not_credited_to_the_data():
    rng = np.random.default_rng(0)
    tied = rng.normal(size=(2, 4_000, 1)) + 0.01 * rng.normal(size=(2, 4_000, 2))
    assert tight_combinations(*tied) == []
