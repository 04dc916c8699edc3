from datetime import date

import numpy as np
import pytest
from support.renewal import definition, locations, region

from chainwright.core.errors import InputError
from chainwright.core.priors import Prior
from chainwright.epidemic.build import renewal_problem
from chainwright.epidemic.renewal.forecast import LoneFit
from chainwright.epidemic.renewal.reporting import DF, draw_reports, with_errors
from chainwright.epidemic.renewal.reproduction import reproduction_numbers
from chainwright.epidemic.renewal.schema import RenewalKeys
from chainwright.store.problem_file import read_problem, write_problem


def point(problem, growth=0.0, **given):
    plain = {"growth_sd": 1e-9, "level": 1.0, "noise": 1e-9} | given
    usual = {name: growth if name.startswith("growth[") else 0.0 for name in problem.parameter_names}
    return np.array([list((usual | plain).values())])


@pytest.mark.parametrize(("mean", "sd"), [(3.2, 1.6), (4.7, 2.9), (7.5, 3.75), (5, 0.01), (3, 4)])
@pytest.mark.parametrize("growth", [-0.05, 0, 0.15])
def test_steady_growth_has_the_r_of_the_euler_lotka_equation(mean, sd, growth):
    problem = renewal_problem("town", definition(), region(np.full(30, 50)))
    exact = (1 + growth * sd**2 / mean) ** ((mean / sd) ** 2)
    fit = LoneFit(problem, point(problem, growth), None, None)
    assert reproduction_numbers(fit, mean, sd) == pytest.approx(exact, rel=0.005)


def test_a_report_is_expected_to_be_the_sum_of_its_days_with_their_weekdays():
    values, spans = np.full(17, 10.0), np.ones(17, dtype=int)
    values[[5, 6]], spans[7] = np.nan, 3  # the second Monday reports the weekend too
    problem = renewal_problem("town", definition(), region(values, spans=spans))
    expected = problem.predict(point(problem, **{"weekday[Sun]": np.log(8)})).expected[0]
    assert expected / expected[0] == pytest.approx([1, 1, 1, 1, 1, 10, 1, 1, 1, 1, 1, 8, 1, 1, 1])


def test_growth_fades_after_the_last_report_as_its_persistence_says(tmp_path):
    data = region(np.full(12, 1e5), step=7)
    write_problem(
        renewal_problem("state", definition(weekly=True, growth={"persistence": 0.5}, holidays=[]), data),
        tmp_path / "p.json",
    )
    problem, last = read_problem(tmp_path / "p.json"), data.counts.last_day + 7 * np.arange(-9, 4)
    theta, rng = point(problem, growth=0.1), np.random.default_rng(1)
    fit = LoneFit(problem, theta, data, rng)
    draws = fit.reports(last - 6, last).mean(axis=0)
    assert fit.first_time == -69
    assert np.diff(np.log(draws))[-4:] == pytest.approx([0.7, 0.35, 0.175, 0.0875], abs=0.01)


def test_reports_are_drawn_with_the_variance_that_the_likelihood_gives_them():
    data, rng = region(np.full(5, 200), step=7), np.random.default_rng(1)
    problem = renewal_problem("state", definition(weekly=True), data)
    expected, scale = (part[0, 0] for part in problem.predict(point(problem, noise=0.05)))
    draws = draw_reports(with_errors(np.full(200_000, expected), np.array(0.05), rng), data, rng)
    squares = (draws - expected) ** 2
    assert abs(squares.mean() - scale**2 * DF / (DF - 2)) < 4 * squares.std() / len(draws) ** 0.5


def test_the_window_and_the_start_limit_what_is_fitted():
    data = region(np.arange(200))
    for keys, reports in (({}, 56), ({"window": 100}, 100), ({"start": "2024-07-09"}, 10)):
        assert len(renewal_problem("town", definition(**keys), data).observations[0].times) == reports


def test_a_holiday_raises_the_weeks_around_it_and_growth_is_lost_after_it():
    data = locations([np.full(12, 1e5)], last=date(2025, 11, 28))
    problem = renewal_problem("state", definition(weekly=True, disease="influenza"), data)
    last = data.counts.last_day + 7 * np.arange(11)
    fit = LoneFit(problem, point(problem, holiday=0.4), data, np.random.default_rng(1))
    days = 7 * np.arange(11) - 34
    fallen = 0.116 * np.cumsum(np.exp(-0.5 * ((days - 10) / 6) ** 2))
    exact = 0.4 * np.exp(-0.5 * ((days - 1) / 7) ** 2) - fallen
    assert np.log(fit.reports(last - 6, last).mean(axis=0) / 1e5) == pytest.approx(exact, abs=0.01)


def test_a_rate_in_other_units_is_the_same_problem():
    values, settings = np.random.default_rng(1).poisson(80, 12) / 7, definition(weekly=True)
    small, large = (renewal_problem("a", settings, region(values * by, 7, is_rate=True)) for by in (1e-4, 1))
    theta = point(small, noise=0.1)
    assert small.log_likelihood(theta) - large.log_likelihood(theta) == pytest.approx(10 * np.log(1e4))


def test_a_prior_and_the_generation_time_can_be_replaced():
    own = Prior("uniform", -1, 1)
    settings = definition({"weekday": own.plain()}, disease="rsv", generation_time={"mean": 6, "sd": 2})
    problem = renewal_problem("town", settings, region(np.ones(30)))
    assert problem.prior.marginals["weekday[Sat]"] == own
    assert any("6 days with SD 2 (as configured)" in note for note in problem.notes)


@pytest.mark.parametrize(
    ("name", "prior", "message"),
    [
        ("beta", Prior("uniform", 0, 1), "not a parameter of the renewal model"),
        ("noise", Prior("normal"), "allows negative values"),
        ("growth", Prior("normal", log_scale=True), "cannot be on a log scale"),
    ],
)
def test_a_prior_that_does_not_suit_is_refused(name, prior, message):
    with pytest.raises(ValueError, match=message):
        RenewalKeys.check_renewal_priors({name: prior})


@pytest.mark.parametrize(
    ("values", "message"), [([3, 4], "has 2 reports .* a fit needs 3"), ([1, 2, 1e8], "above the population")]
)
def test_counts_that_cannot_be_fitted_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        renewal_problem("state", definition(weekly=True), region(values, step=7))
