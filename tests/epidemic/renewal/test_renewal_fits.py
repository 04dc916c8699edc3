import numpy as np
import pytest
from support.renewal import definition, epidemic, posterior, region

from chainwright.epidemic.build import renewal_problem
from chainwright.epidemic.renewal.forecast import LoneFit
from chainwright.epidemic.renewal.reproduction import reproduction_table

WEEKDAYS = np.array([1.3, 1.2, 1.1, 1.1, 1.1, 0.7, 0.5])


def forecast(problem, theta, data, rows):
    step = data.counts.step
    last = data.counts.last_day + step * np.arange(1, rows + 1)
    return LoneFit(problem, theta, data, np.random.default_rng(1)).reports(last - step + 1, last)


def assert_recovered(table, truth, within):
    truth = truth[-len(table) :]
    assert np.mean((table["q0.025"] < truth) & (truth < table["q0.975"])) > 0.85
    assert np.abs(table["q0.5"] - truth).mean() < within


def test_daily_counts_give_back_r_and_the_weekdays_despite_a_backlog_and_a_correction():
    truth = np.interp(np.arange(91), [45, 70], [1.3, 0.85])
    rng = np.random.default_rng(1)
    expected = epidemic(truth, 4.7, 2.9) * np.resize(WEEKDAYS, 91)
    counts = rng.poisson(expected * rng.gamma(100, 0.01, 91)).astype(float)[:84]
    counts[[60, 70, 81]] = -40, 0, 8 * counts[81]
    data, settings = region(counts), definition()
    problem = renewal_problem("town", settings, data)
    theta = posterior(problem)
    assert_recovered(
        reproduction_table(LoneFit(problem, theta, data, None), settings, data), truth[:84], within=0.05
    )
    assert np.median(forecast(problem, theta, data, 7), axis=0) == pytest.approx(expected[84:], rel=0.25)


def test_weekly_counts_give_back_r():
    truth = np.interp(np.arange(98), [40, 90], [1.25, 0.85])
    counts = np.random.default_rng(1).poisson(epidemic(truth, 3.2, 1.6, seeds=5).reshape(-1, 7).sum(axis=1))
    data, settings = region(counts, step=7), definition(weekly=True, disease="influenza")
    problem = renewal_problem("state", settings, data)
    fit = LoneFit(problem, posterior(problem), data, None)
    assert_recovered(reproduction_table(fit, settings, data), truth, within=0.03)


def test_a_few_weeks_of_zeros_forecast_almost_none():
    data = region(np.zeros(4), step=7)
    problem = renewal_problem("island", definition(weekly=True, disease="rsv"), data)
    draws = forecast(problem, posterior(problem), data, 2)
    assert np.median(draws) == 0 and 1 <= np.quantile(draws, 0.99) <= 10
