"""Days on which a daily series was not reported, so that the next report holds their cases too.

Such a day has no value, or a zero, or repeats the total. Summing a true zero with the next day loses a little
detail and biases nothing, whereas a skipped day read as a count makes a hole and a spike.
"""

from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.epidemic.regions.counts import WEEK, DailyCounts

Gaps = Literal["auto", "summed", "missing"]

# Zeros are in doubt where the week before leads one to expect this many cases: a Poisson chance under 1%.
_EXPECTED_IN_DOUBTFUL_ZEROS = 5
# So many weeks in a row make a schedule, for gaps of one day and of more. Fewer come by chance in a year
# with a tenth of its days missing.
_WEEKS_OF_LONE_DAYS, _WEEKS_OF_RUNS = 4, 3


class _Gap(NamedTuple):
    first: int
    closed: int
    """The day of the next report, which is past the last day if there is none."""

    @property
    def length(self) -> int:
        return self.closed - self.first


def with_gaps_summed(counts: DailyCounts, gaps: Gaps = "auto", lone_zeros: bool = False) -> DailyCounts:
    """Make each skipped day part of the next report, or missing if none has come yet.

    Days count as skipped if their weekday is skipped week after week, or if the report after two or more of
    them is nearer to their sum than to one day's count. With `lone_zeros`, so does any zero in doubt.
    """
    if counts.step > 1 or gaps == "missing" or not (counts.values > 0).any():
        return counts
    rates = daily_rates(counts)
    doubtful = [gap for gap in _silences(counts) if _in_doubt(gap, counts, rates)]
    lone, runs = (_on_schedule(doubtful, len(rates), least) for least in (1, 2))
    values, spans = counts.values.copy(), counts.spans.copy()
    for gap in doubtful:
        days = slice(gap.first, gap.closed)
        if (
            (lone | runs)[days].any()
            or (gap.length > 1 and _holds_backlog(gap, counts, rates))
            or gaps == "summed"
            or (lone_zeros and (counts.values[days] == 0).any())
        ):
            values[days], spans[days] = np.nan, 1
            if gap.closed <= counts.last_day:
                spans[gap.closed] = gap.length + 1
    _widen_first_report(values, spans)
    # A few stray cases set no level, however long the silence after them: the epidemic has not begun.
    unlikely = [gap for gap in doubtful if np.nansum(_week_before(gap, rates)) >= _EXPECTED_IN_DOUBTFUL_ZEROS]
    kept = [day for gap in unlikely for day in range(gap.first, gap.closed) if values[day] == 0]
    note = f"unlikely zeros are fitted as counts, unless `gaps: summed`: {counts.listed(kept)}"
    return replace(counts, values=values, spans=spans, notes=counts.notes + (note,) * bool(kept))


def daily_rates(counts: DailyCounts) -> Array:
    """The cases per day, with each report spread evenly over its days."""
    rates = np.full(len(counts.values), np.nan)
    for first, last, value in zip(*counts.reports, strict=True):
        rates[max(first, 0) : last + 1] = value / (last - first + 1)
    return rates


def _silences(counts: DailyCounts) -> list[_Gap]:
    """The runs of days without news, after the first case."""
    news = np.flatnonzero(np.nan_to_num(counts.values))
    ends = [*news[1:].tolist(), len(counts.values)]
    found = (_Gap(int(day) + 1, end) for day, end in zip(news, ends, strict=True))
    # A missing total leaves no doubt: its days are already part of the next report.
    return [
        gap
        for gap in found
        if gap.length and (gap.closed > counts.last_day or counts.spans[gap.closed] <= gap.length)
    ]


def _week_before(gap: _Gap, rates: Array) -> Array:
    return rates[max(gap.first - WEEK, 0) : gap.first]


def _in_doubt(gap: _Gap, counts: DailyCounts, rates: Array) -> bool:
    zeros = int((counts.values[gap.first : gap.closed] == 0).sum())
    week = _week_before(gap, rates)
    before = float(np.nanmean(week)) if np.isfinite(week).any() else 0.0
    if gap.closed > counts.last_day and gap.length >= 2 * WEEK:  # the outbreak may well be over
        return False
    return not zeros or zeros * before >= _EXPECTED_IN_DOUBTFUL_ZEROS


def _on_schedule(gaps: list[_Gap], days: int, least_length: int) -> Array:
    """For each day, whether it is in a gap of under a week, as its weekday is for enough weeks in a row."""
    weeks = _WEEKS_OF_LONE_DAYS if least_length == 1 else _WEEKS_OF_RUNS
    silent, scheduled = np.zeros((2, days + weeks * WEEK), dtype=bool)
    for gap in gaps:
        silent[gap.first : gap.closed] = least_length <= gap.length < WEEK
    shifted = [slice(week * WEEK, week * WEEK + days) for week in range(weeks)]
    begins = np.all([silent[part] for part in shifted], axis=0)
    for part in shifted:
        scheduled[part] |= begins
    return scheduled[:days]


def _holds_backlog(gap: _Gap, counts: DailyCounts, rates: Array) -> bool:
    if gap.closed > counts.last_day:
        return bool((counts.values[gap.first :] == 0).any())
    # Days without a value count as zeros here, as the reports beside them may be sums themselves.
    before = np.nan_to_num(_week_before(gap, rates)).sum() / WEEK
    after = np.nan_to_num(rates[gap.closed + 1 : gap.closed + 1 + WEEK]).sum() / WEEK
    return bool(counts.values[gap.closed] > max(before, after) * (gap.length + 2) / 2)


def _widen_first_report(values: Array, spans: Array) -> None:
    """No gap is seen before the first report, so it is taken to cover what the one a week later does."""
    first = int(np.argmax(np.nan_to_num(values) != 0))
    if first + WEEK >= len(values) or spans[first] > 1 or (span := spans[first + WEEK]) == 1:
        return
    schedule = spans[first + WEEK : first + 3 * WEEK : WEEK]
    if span <= WEEK and len(schedule) == 2 and (schedule == span).all():
        values[max(first - span + 1, 0) : first] = np.nan
        values[first], spans[first] = (values[first], span) if first + 1 >= span else (np.nan, 1)
