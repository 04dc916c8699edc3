"""An area's daily counts from the cumulative reports of the New York Times or of Johns Hopkins."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from chainwright.errors import InputError
from chainwright.readers import dates
from chainwright.readers.text import read_text
from chainwright.regions.census import Area
from chainwright.regions.counts import DailyCounts, from_reports

MAX_BYTES = 200_000_000

# The Times drops a county's row while revisions leave it no cases. A larger total that vanishes is a gap.
_RETRACTED_CASES = 5

# Rows that hold cases of several counties, which those counties' own rows then lack.
_SHARED_ROWS = {
    ("New York", "New York City"): {36005, 36047, 36061, 36081, 36085},
    ("Missouri", "Kansas City"): {29037, 29047, 29095, 29165},
    ("Missouri", "Joplin"): {29097, 29145},
    ("Alaska", "Bristol Bay plus Lake and Peninsula"): {2060, 2164},
    ("Alaska", "Yakutat plus Hoonah-Angoon"): {2105, 2282},
    ("Massachusetts", "Dukes and Nantucket"): {25007, 25019},
    ("Utah", "Bear River"): {49003, 49005, 49033},
    ("Utah", "Central Utah"): {49023, 49027, 49031, 49039, 49041, 49055},
    ("Utah", "Southeast Utah"): {49007, 49015, 49019},
    ("Utah", "Southwest Utah"): {49001, 49017, 49021, 49025, 49053},
    ("Utah", "TriCounty"): {49009, 49013, 49047},
    ("Utah", "Weber-Morgan"): {49029, 49057},
}


class _Reporter(NamedTuple):
    """Whom a row is about, as the file writes it."""

    state: str
    county: str
    fips: str

    @property
    def counties(self) -> set[int]:
        code = self.fips.removesuffix(".0")
        return _SHARED_ROWS.get((self.state, self.county), {int(code)} if code.isdecimal() else set())

    def touches(self, area: Area) -> bool:
        return self.state == area.title if area.whole_state else not self.counties.isdisjoint(area.counties)


_Totals = dict[_Reporter, dict[date, float]]


def read_reports(source: str, path: Path, area: Area, origin: date) -> DailyCounts:
    days, totals = (_read_times if source == "nyt" else _read_hopkins)(path, area)
    totals = {reporter: series for reporter, series in totals.items() if any(series.values())}
    if not totals:
        raise InputError(f"reports no case in {area.title}", path)
    notes = () if area.whole_state else _check_coverage(totals, area, path)
    sums = map(sum, zip(*(_filled(series, days) for series in totals.values()), strict=True))
    reports = {(day - origin).days: total for day, total in zip(days, sums, strict=True)}
    counts = from_reports(reports, cumulative=True, origin=origin, path=path)
    return replace(counts, notes=(*notes, *counts.notes))


def _check_coverage(totals: _Totals, area: Area, path: Path) -> tuple[str, ...]:
    for reporter in totals:
        if outside := sorted(reporter.counties - set(area.counties)):
            codes = ", ".join(f"{code:05}" for code in outside)
            cause = f"reports {reporter.county}, {reporter.state} as one, and the region has only part of it"
            raise InputError(f"{cause}; add the counties {codes}, or try the other `source`", path)
    covered = {code for reporter in totals for code in reporter.counties}
    silent = [name for code, name in area.counties.items() if code not in covered]
    return (f"{path.name} reports no case in {', '.join(silent)}",) if silent else ()


def _filled(series: dict[date, float], days: list[date]) -> Iterator[float]:
    last = 0.0
    for day in days:
        total = series.get(day, 0.0 if last <= _RETRACTED_CASES else math.nan)
        last = last if math.isnan(total) else total
        yield total


def _rows(path: Path, columns: tuple[str, ...]) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The header, which must have `columns`, and the numbered rows. These files are too long for `Table`."""
    reader = csv.reader(io.StringIO(read_text(path, MAX_BYTES)))

    def numbered() -> Iterator[tuple[int, list[str]]]:
        width = 0
        try:
            for row in filter(None, reader):
                width = width or len(row)
                if len(row) != width:
                    cause = f"has {len(row)} cells, and the header {width}; is the file cut short?"
                    raise InputError(cause, path, f"line {reader.line_num}")
                yield reader.line_num, row
        except csv.Error as error:
            raise InputError(f"is not CSV ({error})", path, f"line {reader.line_num}") from None

    rows = numbered()
    _, header = next(rows, (1, []))
    if lacking := [name for name in columns if name not in header]:
        raise InputError(f"is not in its publisher's layout: it has no column '{lacking[0]}'", path, "line 1")
    return header, rows


def _total(text: str, path: Path, line: int) -> float:
    if text in ("", "NA"):
        return math.nan
    if not (digits := text.removesuffix(".0")).removeprefix("-").isdecimal():
        raise InputError(f"'{text[:40]}' is not a number of cases", path, f"line {line}")
    return float(digits)


def _date(text: str, path: Path, line: int) -> date:
    if (day := dates.readings(text).get("mdy")) is None:
        raise InputError(f"'{text[:40]}' is not a date", path, f"line {line}")
    return day


def _read_times(path: Path, area: Area) -> tuple[list[date], _Totals]:
    """A row for each place and day."""
    columns = ("date", "state", "state" if area.whole_state else "county", "fips", "cases")
    header, rows = _rows(path, columns)
    when, state, county, fips, cases = map(header.index, columns)
    days: dict[str, date] = {}
    wanted: dict[tuple[str, str, str], bool] = {}
    totals: _Totals = defaultdict(dict)
    for line, row in rows:
        if row[when] not in days:
            days[row[when]] = _date(row[when], path, line)
        if (who := (row[state], row[county], row[fips])) not in wanted:
            wanted[who] = _Reporter(*who).touches(area)
        if wanted[who]:
            series = totals[_Reporter(*who)]
            if days[row[when]] in series:
                raise InputError(f"duplicate day: {row[county]} on {row[when]}", path, f"line {line}")
            series[days[row[when]]] = _total(row[cases], path, line)
    return sorted(set(days.values())), totals


def _read_hopkins(path: Path, area: Area) -> tuple[list[date], _Totals]:
    """A row for each place, and a column for each day."""
    columns = ("Province_State", "Admin2", "FIPS", "Combined_Key")
    header, rows = _rows(path, columns)
    *who, last_label = map(header.index, columns)
    days = [_date(text, path, 1) for text in header[last_label + 1 :]]
    totals: _Totals = {}
    for line, row in rows:
        if (reporter := _Reporter(*(row[index] for index in who))).touches(area):
            if reporter in totals:
                raise InputError(f"{reporter.county} has a second row", path, f"line {line}")
            values = (_total(text, path, line) for text in row[last_label + 1 :])
            totals[reporter] = dict(zip(days, values, strict=True))
    return sorted(days), totals
