"""A column of times: numbers, or dates and clock times that are counted from an origin."""

import math
import re
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inputs.readers import dates, numbers
from chainwright.inputs.readers.cells import Cell
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import LabTable
from chainwright.inputs.readers.measurements import shown, text_of
from chainwright.inputs.readers.units import DAY, seconds_in, unit_in_name, without_remarks, words_of

DATE_COLUMNS = ("date", "datetime", "date time", "timestamp")

DAY_COLUMNS = ("day", "study day", "studyday", "ADY", "DY", *DATE_COLUMNS)
"""Beside clock times, these columns may number the days."""

# Spreadsheets count days from here, and these numbers are the years 1954 to 2119.
_SERIAL_ZERO, _SERIALS = datetime(1899, 12, 30), (20_000, 80_000)
_LONGEST_STUDY = 4_000
"""Dates lie within this many days. More would catch longer studies, and question more times in seconds."""
_CLOCK = re.compile(
    r"(?:^|(?<=[t ]))(?P<hours>\d{1,5}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r" *(?P<half>[ap]m)? *(?:(?P<utc>z|utc|gmt)|(?P<sign>[-+])(?P<zone>\d\d):?(?P<rest>\d\d)?)?$"
)
_DURATION = re.compile(r"(\d{1,5}) days?, (.*)")  # as a workbook's [h]:mm arrives
_COMPACT = re.compile(r"((?:19|20)\d{6})[t_ ]?([01]\d|2[0-3])([0-5]\d)([0-5]\d)?")
_MAX_LENGTH = 80
_CLOCK_DIGITS = 12


def on_the_clock(time: float) -> float:
    """Durations such as 0.1 and 0.2 do not add up to exactly the 0.3 of a data file."""
    return float(f"{time:.{_CLOCK_DIGITS}g}")


@dataclass(frozen=True)
class Moment:
    day: Cell
    """The date as it was written; empty for a time of day alone."""
    seconds: float = 0.0
    zone: float | None = None
    """Seconds ahead of UTC."""


def read_moment(cell: Cell) -> Moment | None:
    """Read a date, a clock time, or both. Any other cell gives None."""
    if isinstance(cell, datetime):
        since_midnight = cell - cell.replace(hour=0, minute=0, second=0, microsecond=0)
        return Moment(cell, since_midnight.total_seconds())
    text, days = text_of(cell).lower(), 0
    if len(text) > _MAX_LENGTH:
        return None
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}"
    if duration := _DURATION.fullmatch(text):
        days, text = int(duration[1]), duration[2]
    clock = _CLOCK.search(text)
    day = text if clock is None else text[: clock.start()].removesuffix("t").rstrip(", ")
    if (day or clock is None) and not dates.readings(day):
        return None
    if clock is None:
        return Moment(day)
    hours = int(clock["hours"]) % 12 + 12 * (clock["half"] == "pm") if clock["half"] else int(clock["hours"])
    seconds = 3_600 * hours + 60 * int(clock["minutes"]) + float((clock["seconds"] or "0").replace(",", "."))
    zone = 3_600 * int(clock["zone"] or 0) + 60 * int(clock["rest"] or 0)
    zoned = clock["utc"] or clock["sign"]
    return Moment(day, seconds + days * DAY, (-zone if clock["sign"] == "-" else zone) if zoned else None)


def origin_date(origin: Moment) -> date | None:
    """Raises unless its date, if it has one, can be read in one way only."""
    found = set(dates.readings(origin.day).values())
    if len(found) > 1:
        raise ValueError("this date could be read in two ways; write it as 2021-03-01")
    return found.pop() if found else None


@dataclass
class Clock:
    """Puts the times of all of a problem's tables on one clock."""

    origin: str | None = None
    unit: str | None = None
    """The model's unit of time. Without it, the tables must agree."""
    found_unit: str = ""
    first_day: float = 1
    """The number of the origin's day, where days are numbered."""
    _zone: float | None = None
    _converted: bool = False
    _has_unit: bool = False
    _unanchored: InputError | None = None
    _unitless: InputError | None = None
    _like_serials: list[tuple[LabTable, str, Array]] = field(default_factory=list)

    def times(self, table: LabTable, name: str) -> Array:
        cells = self._without_serials(table, name)
        if not are_moments(cells):
            return self._numbers(table, name)
        moments = []
        for row, cell in enumerate(cells):
            if (moment := read_moment(cell)) is None:
                raise table.error(row, f"{shown(cell)} in column '{name}' is not a date or a clock time")
            moments.append(moment)
        return self._since_origin(table, name, moments)

    def unit_of(self, table: LabTable, name: str) -> str:
        """The unit of a column of times or durations, wherever its heading has it."""
        heading = table.headings[table.index(name)]
        return heading.unit if without_remarks(heading.unit) else unit_in_name(heading.name)

    def factor(self, table: LabTable, name: str, own: str) -> float:
        """What turns a column's numbers from their `own` unit into the model's."""
        wanted = self.unit or self.found_unit or own
        self.found_unit = self.found_unit or own
        size, target = seconds_in(own), seconds_in(wanted)
        if not own or key(own) == key(wanted) or (size and size == target):
            return 1.0
        if size is None or target is None:
            unknown, other = (own, wanted) if size is None else (wanted, own)
            cause = f"'{name}' is in {own}, and '{unknown}' is no unit that can be converted to {other}"
            raise table.header_error(f"{cause}; give its unit under `units`, as in `units: {{{name}: min}}`")
        if self.unit is None:
            cause = f"'{name}' is in {own}, and other times are in {wanted}; set `time_unit` to the model's"
            raise table.header_error(cause)
        table.note(f"'{name}' is converted from {own} to {wanted}")
        return size / target

    def span_factor(self, table: LabTable, name: str, own: str) -> float:
        """The `factor` of a duration or a rate, whose unit does not tell that of the times."""
        if own and self.unit is None:
            cause = f"'{name}' has the unit of time {own}, and the times have none"
            self._unanchored = table.header_error(f"{cause}; give theirs, as in `time_unit: h`")
        return self.factor(table, name, own)

    def check(self) -> None:
        """Once all times have been read, refuse a duration with a unit beside times without any."""
        if self._unanchored and not self._has_unit:
            raise self._unanchored

    def refuse_serials(self) -> None:
        """Times without a unit may be a spreadsheet's dates, if they lie close together and are not round."""
        times = np.concatenate([[], *(times for _, _, times in self._like_serials)])
        if len(times) and 0 < np.ptp(times) < _LONGEST_STUDY and (times % 10).any():
            table, name, _ = self._like_serials[0]
            first = _SERIAL_ZERO + timedelta(minutes=round(times.min() * 24 * 60))
            cause = f"the numbers in '{name}' may be a spreadsheet's dates, from {first:%Y-%m-%d %H:%M}"
            advice = "If so, set `origin` to the moment of time 0, and `time_unit`; otherwise give their unit"
            raise table.header_error(f"{cause}. {advice}, as in `units: {{{name}: {self.unit or 's'}}}`")

    def _numbers(self, table: LabTable, name: str) -> Array:
        times, own = table.numbers(name, required=True), self.unit_of(table, name)
        beside = table.first_of([f"{name} unit", f"{name} units", f"{name}U", "time unit", "time units"])
        written = table.texts(beside) if beside else [own]
        factors = {unit: self.factor(table, name, unit) for unit in dict.fromkeys(written)}
        self._has_unit |= any(factors)
        if not any(factors) and len(times) and ((_SERIALS[0] < times) & (times < _SERIALS[1])).all():
            self._like_serials.append((table, name, times))
        if any(factor != 1 for factor in factors.values()):
            self._converted = True
            times = _rounded(times * [factors[unit] for unit in written])
        if "" in factors and times[np.isfinite(times)].any():
            cause = f"'{name}' has no unit, and other times are not in the model's"
            self._unitless = table.header_error(
                f"{cause}; give it one, as in `units: {{{name}: {self.unit}}}`"
            )
        if self._converted and self._unitless:
            raise self._unitless
        return times

    def _without_serials(self, table: LabTable, name: str) -> list[Cell]:
        """A workbook that is saved as text may leave its dates as numbers of days."""
        cells, origin = table.cells(name), self.origin and read_moment(self.origin)
        values = [numbers.readings(cell) for cell in cells[:1]]
        if not values or not any(_SERIALS[0] < value < _SERIALS[1] for value in values[0].values()):
            return cells
        is_date = "date" in words_of(name) or key(name) in DATE_COLUMNS
        if not is_date and (self.unit_of(table, name) or not (origin and origin.day)):
            return cells
        days = table.numbers(name, required=True)
        if not ((_SERIALS[0] < days) & (days < _SERIALS[1])).all():
            return cells
        moments = [_SERIAL_ZERO + timedelta(seconds=round(day * DAY)) for day in days.tolist()]
        table.note(f"the numbers in '{name}' are a spreadsheet's dates, from {min(moments):%Y-%m-%d}")
        return [*moments]

    def _since_origin(self, table: LabTable, name: str, moments: list[Moment]) -> Array:
        written, days = [moment.day for moment in moments], None
        if not any(written) and (beside := table.first_of([*DATE_COLUMNS, *DAY_COLUMNS])) and beside != name:
            if are_moments(cells := self._without_serials(table, beside)) or not are_day_numbers(cells):
                written, name = cells, beside
            else:
                days = self._day_numbers(table, beside, moments)
        kind, example = ("dates", "2021-03-01 08:00") if any(written) else ("clock times", '"08:00"')
        if self.origin is None or self.unit is None:
            lacking = "no origin is given" if self.origin is None else "the model's unit of time is not given"
            cause = f"the times are {kind}, and {lacking}. Set `origin` to the moment of time 0"
            raise table.error(0, f"{cause}, such as {example}, and `time_unit` to s, min, h, d or wk")
        origin = read_moment(self.origin)
        assert origin is not None
        first_day = origin_date(origin)
        # An origin with no zone is in that of the first time that has one.
        zones = (self._zone, origin.zone, *(moment.zone for moment in moments))
        self._zone = next((zone for zone in zones if zone is not None), None)
        seconds = np.array(
            [m.seconds - (0 if m.zone is None else m.zone - (self._zone or 0)) for m in moments]
        )
        if days is not None:
            seconds += days * DAY
        elif not any(written):
            _refuse_midnight(table, seconds, origin.seconds)
        elif first_day is None:
            raise table.error(0, f"the times are dates, so `origin` needs a date too, such as {example}")
        else:
            seconds += [(day - first_day) / timedelta(seconds=1) for day in table.dates(name, written)]
        return _rounded((seconds - origin.seconds) / (seconds_in(self.unit) or math.nan))

    def _day_numbers(self, table: LabTable, name: str, moments: list[Moment]) -> Array | None:
        """The days since the origin's. Times past 24:00 have counted them already."""
        if any(moment.seconds > DAY for moment in moments):
            return None
        days = table.numbers(name, required=True, whole=True)
        if days.min() < 0 < self.first_day:
            cause = f"'{name}' has days before 0 and none that is 0, so day -1 may be the day before day 1"
            raise table.error(int(days.argmin()), f"{cause} or not; number the days from 0, or give dates")
        table.note(f"the clock times are on the days in '{name}', and `origin` is on day {self.first_day:g}")
        return days - self.first_day


def _rounded(times: Array) -> Array:
    return np.array([on_the_clock(time) for time in times])


def are_day_numbers(cells: list[Cell]) -> bool:
    return all(numbers.readings(cell) for cell in cells)


def are_moments(cells: list[Cell]) -> bool:
    """20210301 is a date, unless it is among numbers that have another length."""
    filled = [cell for cell in cells if not numbers.is_missing(cell)]
    if not filled or read_moment(filled[0]) is None:
        return False
    return not numbers.readings(filled[0]) or 2 * sum(read_moment(c) is not None for c in filled) > len(
        filled
    )


def _refuse_midnight(table: LabTable, seconds: Array, origin: float) -> None:
    if (wrapped := np.flatnonzero((np.diff(seconds, prepend=origin) < -DAY / 2) & (seconds < origin))).size:
        cause = "the clock seems to pass midnight here; add a column `date`, or write 01:00 as 25:00"
        raise table.error(int(wrapped[0]), cause)
