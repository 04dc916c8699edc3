import numpy as np
import pytest
from scipy import stats
from support.regions import ORIGIN

from chainwright.epidemic.forecast.quantiles import LEVELS, forecast_table
from chainwright.epidemic.forecast.scores import (
    baseline_quantiles,
    covered,
    daily_scores,
    score_summary,
    weighted_interval_score,
)
from chainwright.epidemic.regions.counts import DailyCounts

QUANTILES = stats.norm.ppf(LEVELS, 100, 20)


@pytest.mark.parametrize("observed", [0.0, 90.0, 100.0, 135.0, 500.0])
def test_the_score_is_the_weighted_sum_of_interval_scores(observed):
    total = abs(observed - QUANTILES[11]) / 2
    for level, low, high in zip(LEVELS[:11], QUANTILES[:11], QUANTILES[:11:-1], strict=True):
        alpha = 2 * level
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - observed, 0) + max(observed - high, 0)))
    assert weighted_interval_score(QUANTILES[None], np.array([observed])) == pytest.approx([total / 11.5])


@pytest.mark.parametrize("interval", [0.5, 0.95])
def test_true_quantiles_cover_as_they_claim(interval):
    observed = np.random.default_rng(0).normal(100, 20, 20_000)
    share = covered(np.tile(QUANTILES, (len(observed), 1)), observed, interval).mean()
    assert abs(share - interval) < 4 * np.sqrt(interval * (1 - interval) / len(observed))


def test_the_baseline_of_white_noise():
    """Its error is one count less the mean of seven others."""
    counts = np.random.default_rng(1).normal(1000, 10, 4_000)
    spread = 10 * np.sqrt(8 / 7)
    standard = stats.norm.ppf(LEVELS)
    error = spread * np.sqrt(LEVELS * (1 - LEVELS) / len(counts)) / stats.norm.pdf(standard)
    assert (abs(baseline_quantiles(counts, 3) - counts[-7:].mean() - spread * standard) < 4 * error).all()


def test_the_baseline_widens_on_a_trend_and_stays_above_zero():
    quantiles = baseline_quantiles(np.arange(101.0), 200)
    assert quantiles[:7, 11].tolist() == [97] * 7
    assert quantiles[:7, -1].tolist() == [97 + 3 + ahead for ahead in range(1, 8)]
    assert quantiles.min() == 0


def test_the_baseline_passes_over_missing_days():
    assert (baseline_quantiles(np.array([np.nan, 0, *[5.0] * 20, np.nan, 5, np.nan]), 2)[:, 11] == 5).all()


def test_only_later_days_with_a_count_are_scored():
    truth = DailyCounts(ORIGIN, np.array([10.0] * 10 + [14, -3, np.nan, 20]))
    days = daily_scores("town", forecast_table(np.full((17, 23), 13.0), truth, 9), truth)
    assert days[["horizon", "wis", "baseline_wis"]].to_numpy() == pytest.approx(
        np.array([[1, 1, 4], [4, 7, 10]])
    )
    assert score_summary(days).iloc[0][["days", "relative_wis", "coverage_95"]].tolist() == pytest.approx(
        [2, 8 / 14, 0]
    )


def test_a_count_at_either_end_of_an_interval_is_covered():
    quantiles = np.tile(np.round(100 * LEVELS), (4, 1))
    assert covered(quantiles, np.array([24, 25, 75, 76]), 0.5).tolist() == [False, True, True, False]
