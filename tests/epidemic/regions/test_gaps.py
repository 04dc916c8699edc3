"""Daily series that skip weekends or turn weekly."""

from datetime import timedelta

import numpy as np
import pytest
from scipy import stats
from support.regions import ONE_PERIOD, ORIGIN, POPULATION, definition, simulated_counts, write_counts

from chainwright.epidemic.build import build_region
from chainwright.epidemic.forecast.quantiles import forecast_table
from chainwright.epidemic.forecast.scores import baseline_forecast, daily_scores
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.data import read_region
from chainwright.epidemic.regions.gaps import with_gaps_summed
from chainwright.epidemic.regions.problem import fitted_counts

DAYS = np.arange(112)
TRUE = np.random.default_rng(0).negative_binomial(20, 20 / (20 + 200 + 100 * np.sin(DAYS / 15)))
WEEKEND = np.isin(DAYS % 7, (4, 5))
SCHEDULES = {
    "no weekends": ~WEEKEND,
    "no Sundays from the fifth week": (DAYS % 7 != 5) | (DAYS < 28),
    "no weekends and a holiday": ~WEEKEND & (DAYS != 48),
    "turns weekly": (DAYS < 28) | (DAYS % 7 == 6),
    "has just turned weekly": (DAYS < 105) | (DAYS % 7 == 6),
    "turns weekly and skips a week": (DAYS < 28) | ((DAYS % 7 == 6) & (DAYS != 69)),
    "twice a week": (DAYS < 28) | np.isin(DAYS % 7, (2, 6)),
}


def fitted(folder, **entry):
    settings = definition(folder, file="a.csv", population=POPULATION, **entry)
    return fitted_counts(settings, read_region(settings))


def write_reports(path, reported, form, counts=TRUE):
    """Returns the last day and the value of each report."""
    days = np.flatnonzero(reported)
    totals = np.cumsum(counts)[days]
    sums = np.diff(totals, prepend=0)
    if "total" in form:  # the count of a day is in the next day's total
        rows, blank = {0: 0} | dict(zip(days + 1, totals, strict=True)), None
    else:
        rows, blank = dict(zip(days, sums, strict=True)), {"zeros": 0, "blanks": ""}.get(form)
    for day in range(max(rows)):
        if day not in rows and (blank is not None or form == "repeated totals"):
            rows[day] = rows[day - 1] if blank is None else blank
    lines = [f"{ORIGIN + timedelta(int(day))},{value}" for day, value in sorted(rows.items())]
    path.write_text("\n".join(["date,cases", *lines]))
    return days, sums


@pytest.mark.parametrize("form", ["no rows", "blanks", "zeros", "repeated totals", "missing totals"])
@pytest.mark.parametrize("schedule", SCHEDULES)
def test_each_report_is_the_sum_since_the_last(tmp_path, schedule, form):
    days, sums = write_reports(tmp_path / "a.csv", SCHEDULES[schedule], form)
    first, last, values = fitted(tmp_path, counts="cumulative" if "total" in form else "daily").reports
    assert (last.tolist(), values.tolist()) == (days.tolist(), sums.tolist())
    assert first.tolist() == [0, *(days[:-1] + 1)]


@pytest.mark.parametrize("form", ["no rows", "zeros", "repeated totals"])
def test_reports_that_are_weekly_throughout_are_summed_on_request(tmp_path, form):
    days, sums = write_reports(tmp_path / "a.csv", DAYS % 7 == 6, form)
    reports = fitted(tmp_path, counts="cumulative" if "total" in form else "daily", gaps="summed").reports
    assert [part.tolist() for part in reports] == [(days - 6).tolist(), days.tolist(), sums.tolist()]


def test_a_weekend_at_the_end_is_not_yet_reported(tmp_path):
    write_reports(tmp_path / "a.csv", ~WEEKEND, "zeros")
    counts = fitted(tmp_path, end=str(ORIGIN + timedelta(103)))
    assert (counts.last_day, counts.reports.last[-1]) == (103, 101)


def test_days_lost_at_random_stay_missing_unless_declared_summed():
    lost = np.where(np.isin(DAYS, (9, 30, 31, 50, 51, 52, 53, 77)), np.nan, TRUE)
    counts = DailyCounts(ORIGIN, lost)
    assert with_gaps_summed(counts).spans.max() == 1
    assert with_gaps_summed(counts, "summed").spans[[10, 32, 54, 78]].tolist() == [2, 3, 5, 2]


def test_gaps_can_be_declared_missing(tmp_path):
    write_reports(tmp_path / "a.csv", ~WEEKEND, "no rows")
    assert fitted(tmp_path, gaps="missing").spans.max() == 1


def test_the_zeros_of_small_counts_are_counts():
    values = np.random.default_rng(1).poisson(0.5, 365).astype(float)
    np.testing.assert_array_equal(with_gaps_summed(DailyCounts(ORIGIN, values)).values, values)


def test_a_lone_zero_is_a_count_only_for_the_papers_model():
    counts = DailyCounts(ORIGIN, np.where(DAYS == 40, 0.0, TRUE))
    assert [with_gaps_summed(counts, lone_zeros=lone).spans[41] for lone in (False, True)] == [1, 2]
    assert with_gaps_summed(counts).notes[0].endswith("unless `gaps: summed`: 2020-03-01")
    assert with_gaps_summed(counts, "summed").spans[41] == 2


def test_the_papers_model_fits_a_sum_to_its_days_and_says_so(tmp_path):
    counts, point = simulated_counts(ONE_PERIOD, len(DAYS)), list(ONE_PERIOD.values())
    entry = {"file": "a.csv", "population": POPULATION, "n": 0}
    write_counts(tmp_path / "a.csv", counts)
    daily = build_region("town", definition(tmp_path, **entry)).predict(point).expected[0]
    days, sums = write_reports(tmp_path / "a.csv", (DAYS < 70) | (DAYS % 7 == 6), "zeros", counts.astype(int))
    problem = build_region("town", definition(tmp_path, **entry))
    means, sizes = np.diff(np.cumsum(daily)[days], prepend=0), ONE_PERIOD["r"] * np.diff(days, prepend=-1)
    late = days >= 70
    expected = stats.nbinom.logpmf(sums[late], sizes[late], (sizes / (sizes + means))[late])
    assert problem.pointwise_log_likelihood(problem.predict(point))[0, days[late]] == pytest.approx(
        expected, abs=1e-3
    )
    assert any("sums over the days since the last report (up to 7 days" in note for note in problem.notes)
    assert not any("no count" in note for note in problem.notes)


def test_a_sum_is_neither_shown_nor_scored_as_one_days_count():
    counts = with_gaps_summed(DailyCounts(ORIGIN, np.tile([50.0, 50, 50, 50, 0, 0, 150], 6)))
    table = forecast_table(np.full((42, 23), 50.0), counts, 34)
    assert table["cases"].max() == 50 and set(table["summed_cases"].dropna()) == {150}
    assert baseline_forecast(table)["q0.99"].dropna().tolist() == [50] * 7
    assert daily_scores("town", table, counts)["horizon"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(("first", "is_noted"), [([1, 1], False), ([40, 35], True)])
def test_the_silence_after_a_few_stray_cases_is_not_called_unlikely(first, is_noted):
    values = np.array([0, 0, 0, *first, *[0] * 36, 2, 1, 3, 5, 4, 9, 12], dtype=float)
    counts = with_gaps_summed(DailyCounts(ORIGIN, values))
    np.testing.assert_array_equal(counts.values, values)
    assert any("unlikely zeros" in note for note in counts.notes) == is_noted
