import math

import numpy as np
import pytest
from support.regions import ONE_PERIOD, POPULATION, definition, simulated_counts, write_counts

from chainwright.epidemic.build import build_region
from chainwright.epidemic.regions.data import read_region
from chainwright.epidemic.regions.periods import chosen, compare_periods, comparison, split_period
from chainwright.epidemic.regions.problem import region_problem
from chainwright.store.tables import write_table

TWO_PERIODS = {**ONE_PERIOD, "t_delta2": 30, "lambda1": 1, "p1": 0.15}


@pytest.mark.parametrize(
    ("log_likelihoods", "days", "n", "tried"),
    [
        ([-100, -87.2, -87], 171, 1, 3),  # BIC gains 10.2
        ([-100, -87.4, 0], 171, 0, 2),  # AIC gains 19.2, but BIC only 9.8; a later gain is never seen
        ([-100, -92.2], 5, 0, 2),  # BIC gains 10.8, but AIC only 9.6
        ([-100, -50, 0], 171, 2, 3),
        ([-100], 171, 0, 1),
    ],
)
def test_one_more_period_needs_both_criteria(log_likelihoods, days, n, tried):
    table = comparison(((7 + 3 * i, value) for i, value in enumerate(log_likelihoods)), days)
    assert (chosen(table), len(table)) == (n, tried)
    assert (table["aic"][0], table["bic"][0]) == pytest.approx((214, 200 + 7 * math.log(days)))


@pytest.fixture
def town(tmp_path, monkeypatch):
    monkeypatch.setattr("chainwright.epidemic.regions.periods.EFFORT", 0.2)

    def town(truth, **entry):
        write_counts(tmp_path / "a.csv", simulated_counts(truth, 95))
        return definition(tmp_path, file="a.csv", population=POPULATION, **entry)

    return town


def log_likelihood(settings, point):
    n = (len(point) - 7) // 3
    problem = region_problem("town", settings, read_region(settings), n)
    return problem.log_likelihood([point[name] for name in problem.parameter_names]).item()


@pytest.mark.parametrize("time", [55.5, 80.5])
def test_a_split_period_is_the_same_epidemic(town, time):
    settings, split = town(TWO_PERIODS), split_period(TWO_PERIODS, time)
    assert np.isclose(
        np.cumsum([split[key] for key in ("t0", "t_delta", "t_delta2", "t_delta3")]), time
    ).any()
    assert log_likelihood(settings, split) == pytest.approx(log_likelihood(settings, TWO_PERIODS), abs=0.01)


@pytest.mark.parametrize(("truth", "n"), [(ONE_PERIOD, 0), (TWO_PERIODS, 1)])
def test_auto_finds_the_true_n(town, truth, n):
    settings = town(truth, max_n=n + 1)
    table = compare_periods("town", settings, read_region(settings), seed=1)
    assert chosen(table) == n
    assert table["log_likelihood"][n] >= log_likelihood(settings, truth)
    assert (np.diff(table["log_likelihood"]) > -0.05).all()


def test_a_stored_choice_is_used_only_for_its_own_counts(town, tmp_path):
    settings = town(ONE_PERIOD, max_n=0)
    table = compare_periods("town", settings, read_region(settings), seed=1)
    write_table(table.assign(n=1), tmp_path / "results/town/periods.tsv")
    assert "p1" in build_region("town", settings).parameter_names
    assert "p1" not in build_region("town", settings | {"end": "2020-04-01"}).parameter_names
