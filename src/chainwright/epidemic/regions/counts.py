"""A region's counts on a calendar of days. A report covers one day, or the days since the one before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple, SupportsInt

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError

WEEK = 7
MOST_SILENT_DAYS = 8 * WEEK
"""A location with no count for longer is neither submitted nor backtested."""
MAX_ROWS = 5_000
"""A series may have this many days, or weeks if the counts are weekly."""

_LISTED_DAYS = 12
# A rate's unit is at least this share of its highest value, or a fall to nothing would be many e-folds.
_FINEST_UNIT = 1e-4
_MEDIAN_OF_A_SQUARE = 0.455
"""This is the median of the square of a standard normal number."""


class Reports(NamedTuple):
    """Each report is the sum from its first to its last day, both included."""

    first: Array
    last: Array
    values: Array


@dataclass(frozen=True, eq=False)
class DailyCounts:
    origin: date
    values: Array
    """A value for each day from the origin on. NaN is no report, and a negative value a correction."""
    notes: tuple[str, ...] = ()
    spans: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    """The number of days, ending with its own, that each value is the sum of. By default, `step`."""
    step: int = 1
    """The days in a row of a forecast: 7 for weekly counts, whose last day then ends a week."""
    is_rate: bool = False
    """Whether the values are rates or percentages."""
    suppressed: tuple[int, ...] = ()
    """The days whose report says only that it is below a limit. Their value is the middle of that range."""

    def __post_init__(self) -> None:
        if not len(self.spans):
            object.__setattr__(self, "spans", np.full(len(self.values), self.step))

    @property
    def usable(self) -> Array:
        """The counts with corrections as missing days."""
        return np.where(self.values >= 0, self.values, np.nan)

    @property
    def reports(self) -> Reports:
        """The reports, without corrections."""
        last = np.flatnonzero(self.values >= 0)
        return Reports(last - self.spans[last] + 1, last, self.values[last])

    @property
    def regular(self) -> Array:
        """The usable counts of single days, or of weeks if the counts are weekly, that are known exactly."""
        values = np.where(self.spans == self.step, self.usable, np.nan)
        values[[day for day in self.suppressed if day <= self.last_day]] = np.nan
        return values

    @property
    def unit(self) -> float:
        """What one case adds to a value. For a rate, it is told from the scatter of the lower values."""
        if not self.is_rate:
            return 1.0
        values = self.reports.values
        if not (positive := values[values > 0]).size:
            return 1.0
        least = max(_FINEST_UNIT * positive.max(), positive.min() / 4 if (values == 0).any() else 0)
        means = (values[:-2] + values[1:-1] + values[2:]) / 3
        if not (means > 0).any():
            return float(least)
        low = (means > 0) & (means <= np.median(means[means > 0]))
        # The second difference of counts with a variance of twice their mean has one of 12 times that mean.
        scatter = np.diff(values, 2)[low] ** 2 / means[low] / 12
        return float(max(least, np.median(scatter) / _MEDIAN_OF_A_SQUARE))

    def in_units(self, ends: Array) -> Array:
        """The weeks that end on these days, in cases or their like, with those that are suppressed."""
        return np.append(self.usable, np.nan)[np.where(ends <= self.last_day, ends, -1)] / self.unit

    @property
    def last_day(self) -> int:
        return len(self.values) - 1

    def date_of(self, day: SupportsInt) -> date:
        return self.origin + timedelta(days=int(day))

    def day_of(self, when: date) -> int:
        return (when - self.origin).days

    def listed(self, days: Sequence[int] | Array) -> str:
        """The dates of the first few of these days, as text."""
        more = f" and {len(days) - _LISTED_DAYS} more" if len(days) > _LISTED_DAYS else ""
        return ", ".join(str(self.date_of(day)) for day in days[:_LISTED_DAYS]) + more

    def on(self, days: Array) -> Array:
        """The regular counts of these days; NaN for a day that the series does not reach."""
        inside = (days >= 0) & (days <= self.last_day)
        return np.append(self.regular, np.nan)[np.where(inside, days, -1)]

    def row_days(self, horizon: int = 0) -> Array:
        """The last day of each whole day or week so far, and of those that cover `horizon` more days."""
        days = np.arange(self.last_day % self.step, self.last_day + horizon + self.step, self.step)
        return days[days >= self.step - 1]

    def between(self, start: date | None, end: date | None) -> "DailyCounts":
        """Reports before `start` become missing, and the series stops at `end` if it reaches that far."""
        last = self.last_day if end is None else min(self.day_of(end), self.last_day)
        kept = slice(max(last - (last - self.last_day) % self.step + 1, 0))
        values = self.values[kept].copy()
        values[: 0 if start is None else max(self.day_of(start), 0)] = np.nan
        return replace(self, values=values, spans=self.spans[kept])


def from_reports(
    reports: Mapping[int, float],
    cumulative: bool,
    origin: date,
    path: str | Path,
    step: int = 1,
    until: int | None = None,
) -> DailyCounts:
    """Counts from values by day number, which run to the day of the last value or to `until`.

    The count of day i is the total of day i + 1 less that of day i. Where totals are missing, the difference
    of the two beside them is the sum of the days between.
    """
    known = {day: value for day, value in sorted(reports.items()) if not np.isnan(value)}
    last = (max(known, default=-1) if until is None else until) - cumulative
    if last < step - 1:
        raise InputError(f"has no count on or after the origin, {origin}; check `origin`", path)
    if last >= (limit := MAX_ROWS * step):
        raise InputError(f"runs to day {last:,} after the origin, {origin}; the limit is {limit:,}", path)
    days = np.array([day for day in known if day >= step - 1], dtype=int)
    given = np.array([known[day] for day in days])
    values, spans = np.full(last + 1, np.nan), np.full(last + 1, step)
    if cumulative:
        values[days[1:] - 1], spans[days[1:] - 1] = np.diff(given), np.diff(days)
    else:
        values[days] = given
    early = sum(day < step - 1 and value > 0 for day, value in known.items())
    unit = "weeks" if step == WEEK else "days"
    note = f"{early} {unit} with cases lie before the origin, {origin}, and are left out"
    return DailyCounts(origin, values, (note,) if early else (), spans, step)
