import numpy as np
import pytest
from scipy import stats
from support.analysis import formula_problem, series

from chainwright.analysis.predictive.bands import LEVELS, coverage_rows, predictive_bands, quantiles_of
from chainwright.analysis.predictive.curves import (
    can_interpolate,
    smooth_curves,
    time_courses,
)
from chainwright.analysis.predictive.draws import add_noise, predict, spread_points
from chainwright.analysis.predictive.trajectories import trajectories
from chainwright.core.errors import ChainwrightError
from chainwright.core.expressions import number, parse
from chainwright.core.model import Model
from chainwright.core.problem import Period

DECAY = Model(initial={"X": number(1), "a": number(1)}, rates={"X": parse("-a * X")})


def decay_problem(*observations, experiments=None):
    return formula_problem(*observations, names=("a",), model=DECAY, experiments=experiments)


def test_points_are_spread_over_every_chain():
    columns = {"a": np.repeat(np.arange(4.0)[:, None], 100, axis=1)}
    assert list(spread_points(columns, ["a"], 8)[:, 0]) == [0, 0, 1, 1, 2, 2, 3, 3]
    assert len(spread_points(columns, ["a"], 1_000)) == 400


def test_count_noise_has_the_negative_binomial_law():
    problem = formula_problem(series("cases", "a", [0], scale="b", family="negative_binomial"))
    noisy = add_noise(problem, *predict(problem, np.tile([30.0, 4.0], (20_000, 1))), np.random.default_rng(1))
    for count in (5, 25, 70):
        exact = stats.nbinom.cdf(count, 4, 4 / 34)
        assert abs((noisy <= count).mean() - exact) < 4 * np.sqrt(exact * (1 - exact) / 20_000)


def test_failed_predictions_are_left_out_and_counted():
    problem = formula_problem(series("y", "sqrt(a) + 0 * b", [0, 1], [2, np.nan]))
    theta = np.array([[4.0, 0], [-1.0, 0], [4.0, 0]])
    bands = predictive_bands(problem, theta, theta[:1], np.random.default_rng(2))
    assert set(bands["draws"]) == {2} and set(bands.loc[~bands["noise"], "q1"]) == {2}
    assert {row["measurements"] for row in coverage_rows(bands)} == {1}
    with pytest.raises(ChainwrightError, match="failed at every posterior draw"):
        predict(problem, theta[1:2])


def test_smooth_bands_with_noise_have_the_noises_quantiles():
    problem = formula_problem(series("y", "a * time + b", [0, 1, 2], scale="2"))
    (curve,) = smooth_curves(problem, [problem.observations], np.tile([3.0, 0.0], (10_000, 1)))
    reached = stats.norm.cdf(curve.noisy, 3 * curve.times, 2).T
    assert (np.abs(reached - LEVELS) < 4 * np.sqrt(LEVELS * (1 - LEVELS) / 10_000)).all()
    assert np.ptp(reached, axis=0).max() < 1e-9


def test_a_smooth_band_of_counts_is_within_one_count_of_their_quantiles():
    problem = formula_problem(series("y", "a * time", [0, 1, 2], family="poisson"))
    (curve,) = smooth_curves(problem, [problem.observations], np.tile([20.0, 0.0], (5_000, 1)))
    exact = stats.poisson.ppf(LEVELS[:, None], 20 * curve.times)
    assert np.abs(curve.noisy - exact)[1:-1].max() < 1


def test_only_functions_of_time_are_interpolated():
    own_errors = series("y", "a", [1, 2], scale="sd", columns={"sd": [1, 2]})
    assert can_interpolate(own_errors, with_noise=False) and not can_interpolate(own_errors, with_noise=True)
    assert not can_interpolate(series("y", "a * w", [1, 2], columns={"w": [1, 2]}), False)
    assert not can_interpolate(series("y", "a", [1, 2], windows=np.array([[0, 1], [1, 2]])), False)


@pytest.mark.parametrize(("times", "first"), [([2, 10], 0), ([1990, 2000], 1990)])
def test_a_curve_starts_with_its_period_unless_that_is_long_before(times, first):
    problem = formula_problem(series("y", "a", times))
    (curve,) = smooth_curves(problem, [problem.observations], np.ones((1, 2)))
    assert (curve.times[0], curve.times[-1]) == (first, times[-1])


@pytest.mark.parametrize("clock_restarts", [False, True])
def test_a_time_course_runs_through_every_period(clock_restarts):
    start = 0.0 if clock_restarts else 2.0
    first, second = Period(2.0), Period(start + 3, {"X": parse("X + 1")}, start)
    observations = [
        series("X", "X", [start + 3], experiment="both"),
        series("X", "X", [1.5], experiment="early"),
    ]
    problem = decay_problem(*observations, experiments={"both": (first, second), "early": (Period(1.5),)})
    (course,) = time_courses(problem, observations[:1], np.array([[0.5]]))
    later = np.arange(len(course.times)) >= len(course.times) // 2
    exact = np.exp(-0.5 * course.times) + later * np.exp(-0.5 * (course.times - 2))
    np.testing.assert_allclose(course.values[0], exact, rtol=1e-3)
    assert course.times[-1] == 5 and course.changes == [2]
    assert sorted(course.measured) == [(0, 2 - start), (1, 0)]


def test_trajectories_of_a_measured_and_an_unmeasured_name():
    asked = {"plain": ["X", "twice"], "noisy": ["twice"]}
    problem = decay_problem(series("twice", "2 * X", [0, 1, 2]))
    theta = np.linspace(0.5, 1, 500)[:, None]
    table = trajectories(problem, theta, **asked, rng=np.random.default_rng(3))
    exact = np.where(table["observable"] == "X", 1, 2) * np.exp(-theta[table["draw"], 0] * table["time"])
    errors = table["value"] - exact
    assert table.groupby(["observable", "noise"], observed=True).size().to_dict() == {
        ("X", False): 1_500,
        ("twice", False): 1_500,
        ("twice", True): 1_500,
    }
    assert errors[~table["noise"]].abs().max() < 1e-3
    assert abs(errors[table["noise"]].std() - 0.1) < 4 * 0.1 / np.sqrt(2 * 1_500)


def test_a_trajectory_that_cannot_be_given_is_skipped_with_a_warning(caplog):
    asked = {"plain": ["signl"], "noisy": ["X"]}
    problem = decay_problem(series("signal", "X", [1]))
    assert trajectories(problem, np.ones((2, 1)), **asked, rng=np.random.default_rng(4)).empty
    assert "Did you mean 'signal'" in caplog.text and "has no noise" in caplog.text


def test_whole_quantiles_are_numpys_inverted_distribution_function():
    counts = np.random.default_rng(0).permuted(np.tile(np.arange(2_000.0), (3, 1)), axis=1).T
    for size in (1, 40, 1_999, 2_000):
        expected = np.quantile(counts[:size], LEVELS, axis=0, method="inverted_cdf")
        np.testing.assert_array_equal(quantiles_of(counts[:size], whole=True), expected)
