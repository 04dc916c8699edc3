"""Each check of the verdict, on draws of known posteriors."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import handmade
from support.analysis import formula_problem, series
from support.known import draws_of
from support.verdicts import Regression, failed

from chainwright.analysis.diagnostics.rows import convergence_row, evidence_row
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import judge
from chainwright.analysis.verdict.residuals import normal_scores
from chainwright.analysis.verdict.words import advice, rows_of, words_of
from chainwright.campaign.stages.solver_check import with_solver_checked
from chainwright.core import noise
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.problem import Prediction
from chainwright.engines.accuracy.draws import SOLVER_FAULT
from chainwright.store.layout import VALUE_COLUMNS

CAPPED = {"converged": False, "message": "Not to be read.", "failed": ["ess"], "cause": "ridges"}


@pytest.fixture(scope="module")
def line():
    return Regression(60)


def test_a_right_model_fails_some_check_in_at_most_one_run_of_twenty(line):
    rng, runs = np.random.default_rng(1), 200
    alarms = sum(bool(line.failed(line.data(rng), rng)) for _ in range(runs))
    assert alarms <= 0.05 * runs


@pytest.mark.parametrize(
    ("fault", "check", "power"),
    [
        ({"spread": 2}, "fit", 0.99),
        ({"correlation": 0.5}, "autocorrelation", 0.85),
        ({"truth": [0, 9]}, "prior", 0.99),
    ],
)
def test_a_planted_fault_fails_its_own_check(line, fault, check, power):
    rng, runs = np.random.default_rng(2), 30
    found = [line.failed(line.data(rng, **fault), rng) for _ in range(runs)]
    assert np.mean([check in one for one in found]) >= power - 3 * np.sqrt(power * (1 - power) / runs)
    assert sum(one <= {check} for one in found) > 0.7 * runs


def test_replicates_in_order_of_size_are_no_pattern_but_a_shared_error_is_a_misfit():
    rng, line = np.random.default_rng(3), Regression(12, replicates=8)
    values = np.sort(line.data(rng).reshape(12, 8)).ravel()
    assert line.failed(values, rng) == set()
    assert line.failed(values + np.repeat(np.tile([0.7, -0.7], 6), 8), rng) == {"fit"}


@pytest.mark.parametrize("censored", [False, True])
@pytest.mark.parametrize(
    ("family", "expected", "scale"),
    [
        ("normal", 3, 2),
        ("loglaplace", 3, 0.5),
        ("student_t", 3, 2),
        ("poisson", 1.5, 1),
        ("negative_binomial", 4, 2),
        ("binomial", 2, 5),
    ],
)
def test_the_scores_of_any_noise_are_standard_normal(family, expected, scale, censored):
    rng, count = np.random.default_rng(4), 4_000
    prediction = Prediction(np.full((1, count), float(expected)), np.full((1, count), float(scale)))
    (values,) = noise.draw(family, *prediction, rng)
    sides = np.select([values < 2, values > 4], [noise.BELOW, noise.ABOVE], 0.0) if censored else None
    measured = series(
        "y", "a", np.arange(count), values.clip(2, 4) if censored else values, family=family, sides=sides
    )
    assert stats.kstest(normal_scores(formula_problem(measured), prediction, rng)[0], "norm").pvalue > 1e-3


def mean_under(prior, measured, sd=0.1):
    """Four measurements of a constant, and exact draws of it from a grid."""
    problem = formula_problem(series("y", "a", np.zeros(4), np.full(4, measured), scale=str(2 * sd)))
    problem = replace(problem, prior=JointPrior({"a": prior}))
    ends = np.clip([measured - 8 * sd, measured + 8 * sd], prior.lower, prior.upper)
    grid = np.linspace(max(ends[0] - 3 * sd, prior.lower), ends[1], 4_001)[1:-1, None]
    weights = np.exp(problem.prior.log_density(grid) - 0.5 * ((grid[:, 0] - measured) / sd) ** 2)
    theta = np.random.default_rng(5).choice(grid, 2_000, p=weights / weights.sum())
    return judge(problem, draws_of(problem, theta), "am", None)["prior"]


@pytest.mark.parametrize(
    ("prior", "measured", "sd", "passed", "words"),
    [
        (Prior("normal", spread=1.0), 1.5, 0.1, True, "agree"),
        (Prior("normal", spread=1.0), 5, 0.1, False, "95% of its prior lies from -1.96 to 1.96"),
        (Prior("normal", spread=1.0), 1, 10, True, "say little of a"),
        (Prior("normal", lower=0.0), 1e-4, 1e-5, True, "agree"),
        (Prior("uniform", 0, 1000), 0, 0.1, True, "agree"),
        (Prior("uniform", 0, 1), 1.6, 0.1, False, "a beyond its upper bound"),
    ],
)
def test_only_a_real_conflict_counts_against_a_prior(prior, measured, sd, passed, words):
    check = mean_under(prior, measured, sd)
    assert check.passed == passed and words in words_of(check).message


@pytest.mark.parametrize(("lesser", "apart", "passed"), [(0.3, 12, False), (0.01, 12, True), (0.5, 2, True)])
def test_a_second_mode_is_a_caution_if_it_is_apart_and_holds_enough_of_the_draws(line, lesser, apart, passed):
    rng = np.random.default_rng(6)
    theta = rng.standard_t([50, 2], (4_000, 2))
    theta[:, 0] += apart * (rng.random(4_000) < lesser)
    check = judge(line.problem, draws_of(line.problem, theta), "am", None)["modes"]
    assert check.passed == passed
    if not passed:
        error = np.sqrt(lesser * (1 - lesser) / 4_000)
        assert check.facts["weights"] == {"a": pytest.approx([1 - lesser, lesser], abs=4 * error + 0.005)}


@pytest.mark.parametrize(
    ("kept", "stopping", "level", "action"),
    [
        (np.s_[:], None, "good", ""),
        (np.s_[:], {"converged": True, "message": "Released."}, "good", ""),
        (np.s_[:], {"converged": False, "message": f"{SOLVER_FAULT}: released."}, "good", ""),
        (np.s_[:, :20], None, "bad", "chainwright run converged"),
        (np.s_[:], CAPPED | {"advice": {"effort": 16}}, "bad", "Raise `tempered.effort` to about 16."),
        (np.s_[:], {"converged": False, "message": "Slow. Raise it"}, "bad", "Slow. Raise it."),
    ],
)
def test_each_way_of_falling_short_has_its_remedy_and_survives_json(line, kept, stopping, level, action):
    rng = np.random.default_rng(7)
    problem, draws = line.posterior(line.data(rng), rng)
    checks = judge(problem, {name: values[kept] for name, values in draws.items()}, "tempered", stopping)
    assert checks.level == level and action in advice(checks) and bool(action) == bool(advice(checks))
    stored = Checks.from_plain(json.loads(json.dumps(checks.plain(), allow_nan=False)))
    assert list(rows_of(stored)) == list(rows_of(checks))


def test_one_chain_is_a_caution_and_a_run_without_an_evidence_says_so(line):
    rng = np.random.default_rng(7)
    problem, draws = line.posterior(line.data(rng), rng)
    alone = {name: values.reshape(1, -1) for name, values in draws.items()}
    assert failed(problem, alone) == {"chains"}
    row = evidence_row(judge(problem, alone, "am", None), {"log_evidence": None, "standard_error": None})
    assert row["converged"] and "has no evidence" in row["note"]


def test_solver_error_overturns_a_stopping_rule_and_is_named_once():
    times, k = np.array([1.0, 2.0, 3.0]), np.random.default_rng(0).normal(0.5, 1e-4, (4, 500))
    measured = handmade.series("x", times, values=100 * np.exp(-0.5 * times), scale="0.01")
    problem = handmade.problem([measured], initial={"x": 100, "k": 1}, rates={"x": "-k * x"})
    draws, met = draws_of(problem, k.reshape(-1, 1)), {"converged": True, "message": "Converged."}
    assert judge(problem, draws, "tempered", met).converged
    draws["log_likelihood"] += (k - 0.5) / 1e-4
    rows = np.stack([draws.get(name, 0 * k) for name in ("k", *VALUE_COLUMNS)], axis=-1)
    overturned = with_solver_checked(met, problem, rows)
    assert not overturned["converged"]
    for stopping, stopped_at in ((None, "length"), (overturned, "bar")):
        checks = judge(problem, draws, "tempered", stopping)
        row = convergence_row(PosteriorSample("am", problem.prior, draws, 500), checks, stopping)
        assert [check.name for check in checks.at("bad")] == ["solver"]
        assert (row["verdict"], row["stopped_at"]) == ("not converged", stopped_at)
        assert row["note"].count("Solver error") == 1 and row["solver_error"] > 0.5
