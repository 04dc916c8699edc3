from datetime import date

import numpy as np
import pytest

from chainwright.epidemic.renewal import holidays
from chainwright.epidemic.renewal.expected_growth import expectations

NONE = {"seasonality": 0.0, "depletion": 0.0, "holidays": [], "holiday": 0.4, "holiday_fall": 0.0}
FLAT, RISING = np.full(12, 1e4), 1e4 * np.exp(0.2 * np.arange(12))
LAST = date(2025, 11, 29).toordinal()


def expected(table, weeks=4, **settings):
    return expectations(np.array(table, dtype=float), LAST, weeks, 0.5, NONE | settings)


def test_the_mean_course_has_the_locations_growth_even_across_a_week_that_none_reported():
    gap = np.where(np.arange(12) == 9, np.nan, RISING)
    assert expected([gap, 3 * gap]).mean == pytest.approx([0, np.nan, 0.4, 0.6], abs=1e-3, nan_ok=True)


def test_one_locations_backlog_or_silence_hardly_moves_the_mean():
    backlog, silent = np.append(FLAT[:-1], 1e7), np.append(FLAT[:-1], np.nan)
    assert 0 < expected([backlog, silent, *[FLAT] * 20]).mean[-1] < 0.04


def test_growth_is_pushed_towards_that_of_the_same_dates_in_earlier_years():
    counts = np.exp(8 + 2 * np.sin(2 * np.pi * np.arange(260) * 7 / 365.25))
    pushes = expected([counts[:200]], 1, seasonality=1.0).pushes
    assert pushes / 0.5 == pytest.approx(np.diff(np.log(counts))[198 : 198 + len(pushes)], abs=0.04)
    assert not expected([counts[:20]], 1, seasonality=1.0).pushes[:5].any()


def test_growth_slows_at_the_height_of_past_peaks_and_no_more_beyond_it():
    def next_week(history, last):
        return expected([np.append(history, last)], 2, depletion=0.1).pushes[2]

    year = np.append(np.full(8, 1000), np.full(44, 10))
    assert next_week(year, 10) > 0 > next_week(year, 500) > next_week(year, 1000) > -0.1
    assert next_week(year, 2000) == pytest.approx(next_week(year, 20_000))
    assert next_week(year[:10], 1000) == 0


def test_a_location_that_is_ahead_of_the_others_slows_and_they_gain_as_much():
    year = np.append(np.full(8, 1000), np.full(44, 10))
    pushes = expected([np.append(year, last) for last in (900, 100, 100)], depletion=0.1).local_pushes
    assert pushes[0, 4] < 0 and pushes.sum(axis=0) == pytest.approx(0) and not pushes[:, :4].any()


@pytest.mark.parametrize("height", [-0.3, 0.0, 0.8])
def test_each_earlier_winter_moves_the_holidays_prior_towards_its_own_height(height):
    ends = LAST + 7.0 * np.arange(-199, 1)
    days = holidays.holiday_days(["01-01"], ends[0], ends[-1])
    counts = np.exp(9 + np.cos(2 * np.pi * ends / 365.25) + height * holidays.rise(ends, days))
    none, one, three = (expected([counts[-weeks:]], holidays=["01-01"]).height for weeks in (30, 70, 200))
    assert none.location == pytest.approx(0.4) and none.spread > one.spread > three.spread
    assert abs(three.location - height) < abs(one.location - height) < 0.5 * abs(0.4 - height)


def test_holidays_come_every_year_or_once():
    first, last = date(2025, 6, 1).toordinal(), date(2027, 6, 1).toordinal()
    days = holidays.holiday_days(["01-01", "2026-02-17", "2020-01-25"], first, last)
    assert [str(date.fromordinal(int(day))) for day in days] == ["2026-01-01", "2026-02-17", "2027-01-01"]
