"""The joint model of many locations: its filter against dense algebra, and its fit against simulations."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy import stats
from support.renewal import definition, locations, posterior

from chainwright.epidemic.renewal import holidays, kalman
from chainwright.epidemic.renewal.forecast import JointFit
from chainwright.epidemic.renewal.joint import JointModel
from chainwright.epidemic.renewal.reproduction import reproduction_numbers
from chainwright.store.problem_digest import problem_digests
from chainwright.store.problem_file import read_problem, write_problem

FLU, SPRING = definition(weekly=True, disease="influenza"), date(2025, 5, 3)
POINT = {"growth_sd": 0.01, "shared_sd": 0.012, "noise": 0.05, "holiday": 0.4}


def walks(rng, shape, kept, sd):
    growth = [rng.normal(0, sd / np.sqrt(1 - kept**2), shape[:-1])]
    for _ in range(shape[-1] - 1):
        growth.append(kept * growth[-1] + rng.normal(0, sd, shape[:-1]))
    return np.cumsum(growth, axis=0).T


def simulated(seed, count=8, weeks=10, shift=0.0):
    rng = np.random.default_rng(seed)
    logs = 7 + shift + walks(rng, (weeks,), 0.8, 0.05) + walks(rng, (count, weeks), 0.63, 0.1)
    return rng.poisson(np.exp(logs + rng.normal(0, 0.05, logs.shape))).astype(float)


def dense(weeks, kept, first_sd, sd):
    """The prior covariance of the levels, and the matrix that takes pushes to their mean."""
    lags = np.subtract.outer(np.arange(weeks), np.arange(weeks))
    response = np.cumsum(np.where(lags >= 0, kept ** abs(lags), 0) * (np.arange(weeks)[:, None] > 0), axis=0)
    return 1e4 + (response * np.append(first_sd, np.full(weeks - 1, sd)) ** 2) @ response.T, response


def test_drawn_paths_have_the_mean_and_covariance_of_the_exact_gaussian():
    values, pushes = np.array([0.1, 0.3, np.nan, 0.5, 0.9, 0.8]), np.linspace(0.05, -0.1, 8)
    known, dynamics = np.isfinite(values), kalman.GrowthDynamics(0.7, 0.1, 0.08, 1e3)
    rows = zip(np.nan_to_num(values), known, pushes, strict=False)
    weeks = [kalman.Week(value, 1.0 * seen, 0.01, 0.0, push) for value, seen, push in rows]
    beliefs = list(kalman.filtered(kalman.diffuse(0.2), weeks, dynamics))
    normal = np.random.default_rng(1).standard_normal((10, 40_000))
    draws = kalman.draw_levels(beliefs, pushes, dynamics, 0.1, normal)

    prior, response = dense(9, 0.7, 0.2, 0.1)
    mean, seen = response @ np.append(0, pushes), np.flatnonzero(known)
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + (0.01 + 0.08**2) * np.eye(len(seen)))
    mean, covariance = mean + gain @ (values[seen] - mean[seen]), prior - gain @ prior[seen]
    variances = np.diag(covariance)
    assert (abs(draws.mean(axis=1) - mean) < 4 * np.sqrt(variances / 40_000)).all()
    errors = np.sqrt((np.outer(variances, variances) + covariance**2) / 40_000)
    assert (abs(np.cov(draws) - covariance) < 4 * errors).all()


def test_the_compiled_filter_predicts_each_week_as_the_exact_gaussian_does(tmp_path):
    data = locations(simulated(1), last=date(2025, 1, 18))
    model = JointModel.of(FLU, data)
    write_problem(model.problem("flu", data), tmp_path / "problem.json")
    problem, shared = read_problem(tmp_path / "problem.json"), model.courses["shared"]
    expected, scale = (part[0, :9] for part in problem.predict(POINT))

    days = model.times + 17
    holiday = 0.4 * np.exp(-0.5 * ((days - 1) / 7) ** 2) - 0.116 * np.cumsum(
        np.exp(-0.5 * ((days - 10) / 6) ** 2)
    )
    covariance = dense(10, 0.95, 0.2, 7 * 0.012)[0] + np.diag(shared.counting + 0.06**2)
    root = np.linalg.cholesky(covariance)
    surprises = np.diag(root) * np.linalg.solve(root, shared.values - holiday)
    assert scale == pytest.approx(np.diag(root)[1:], rel=1e-5)
    assert expected == pytest.approx((shared.values - surprises)[1:], abs=1e-5)


def test_every_location_has_the_same_problem():
    table = simulated(1)
    table[2, :4], table[5, -1] = np.nan, np.nan
    every = (locations(table, own, SPRING) for own in (0, 2, 5))
    first, *rest = (problem_digests(JointModel.of(FLU, one).problem("flu", one), None) for one in every)
    assert rest == [first, first]


def test_too_few_locations_unrelated_ones_and_a_silent_one_are_fitted_alone():
    table = simulated(1, weeks=24)
    assert JointModel.of(FLU, locations(table[:6])) and not JointModel.of(FLU, locations(table[:5]))
    assert not JointModel.of(definition(weekly=True, growth={"shared": False}), locations(table))
    table[0, 12:] = np.nan
    assert not JointModel.of(FLU, locations(table)) and JointModel.of(FLU, locations(table, own=1))


def fit_of(table, own=0, last=SPRING, draws=2_000, **counts):
    data = locations(table, own, last, **counts)
    theta = np.tile(list(POINT.values()), (draws, 1))
    return JointFit(JointModel.of(FLU, data), theta, data, np.random.default_rng(1)), data.counts.last_day


def next_week(table, **keys):
    fit, last = fit_of(table, **keys)
    return fit.reports(np.array([last + 1]), np.array([last + 7]))[:, 0]


def test_a_backlog_hardly_moves_a_forecast_and_a_missing_week_follows_the_others():
    table = np.tile(np.round(1000 * np.exp(0.2 * np.arange(10))), (20, 1))
    usual = np.median(next_week(table))
    assert usual == pytest.approx(1000 * np.exp(2), rel=0.05)
    for odd, within in ((20 * table[0, -1], 0.35), (np.nan, 0.02)):
        table[0, -1] = odd
        assert np.median(next_week(table)) == pytest.approx(usual, rel=within)


def test_a_location_of_zeros_among_others_forecasts_almost_none():
    draws = next_week(np.vstack([np.zeros(10), np.full((7, 10), 3.0)]))
    assert np.median(draws) == 0 and 1 <= np.quantile(draws, 0.99) <= 10


def test_rates_are_forecast_in_their_own_units():
    table = simulated(2)
    draws = next_week(table * 1e-5, is_rate=True)
    assert np.median(draws) == pytest.approx(1e-5 * np.median(next_week(table)), rel=0.03)


def test_steady_growth_gives_the_r_of_the_euler_lotka_equation():
    fit = fit_of(np.tile(np.round(1e4 * np.exp(0.21 * np.arange(10))), (8, 1)))[0]
    middle = np.median(reproduction_numbers(fit, 3.2, 1.6), axis=0)
    assert len(middle) == 70 and middle == pytest.approx((1 + 0.03 * 1.6**2 / 3.2) ** 4, abs=0.025)


def test_a_fit_gives_back_the_local_steps_and_its_forecasts_are_calibrated():
    table, settings = (
        simulated(3, count=60, weeks=11),
        definition(weekly=True, disease="influenza", holidays=[]),
    )
    data = locations(table[:, :-1], last=SPRING)
    model = JointModel.of(settings, data)
    theta = posterior(model.problem("flu", data), warm_up_evaluations=3_000)
    assert np.median(theta[:, 0]) == pytest.approx(0.1 / 7, rel=0.2)
    # All locations miss together by the shared surprise, so each is judged on what it has of its own.
    surprises = []
    for own in range(60):
        logs = replace(model, own=f"location {own:02}").draw(theta, 1, np.random.default_rng(own))[1][:, -1]
        surprises.append((np.log1p(table[own, -1]) - logs.mean()) / logs.std())
    assert 0.5 < np.std(surprises) < 1 + 3 / np.sqrt(120) and stats.shapiro(surprises).pvalue > 0.001


@pytest.mark.parametrize("height", [0.0, 0.8])
def test_this_winters_counts_move_the_holidays_height(height):
    last = date(2025, 1, 25)
    rise = holidays.rise(last.toordinal() + 7.0 * np.arange(-9, 1), np.array([date(2025, 1, 1).toordinal()]))
    data = locations(np.round(np.tile(np.exp(7 + height * rise), (8, 1))), last=last)
    model = JointModel.of(definition(weekly=True), data)
    theta = posterior(model.problem("flu", data), warm_up_evaluations=3_000)
    assert abs(np.median(theta[:, -1]) - height) < 0.3 * abs(0.35 - height)
