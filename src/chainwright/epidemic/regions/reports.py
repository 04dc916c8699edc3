"""An area's daily counts from the cumulative reports of the New York Times or of Johns Hopkins."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from chainwright.core.errors import InputError
from chainwright.epidemic.regions.census import Area
from chainwright.epidemic.regions.counts import DailyCounts, from_reports
from chainwright.inputs.readers import dates
from chainwright.inputs.readers.text import read_text

MAX_BYTES = 200_000_000

# The Times drops a county's row while revisions leave it no cases. A larger total that vanishes is a gap.
_RETRACTED_CASES = 5

# These rows hold cases of several counties, which those counties' own rows then lack.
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


def read_reports(
    source: str, path: Path, area: Area, origin: date, later: Sequence[Path] = ()
) -> DailyCounts:
    """`later` are the files that carry on from `path`."""
    days, totals = (_read_times if source == "nyt" else _read_hopkins)(path, area)
    for file in later:
        more_days, more = _read_times(file, area)
        days = sorted({*days, *more_days})
        totals = {reporter: totals.get(reporter, {}) | more.get(reporter, {}) for reporter in totals | more}
    totals = {reporter: series for reporter, series in totals.items() if any(series.values())}
    if not totals:
        raise InputError(f"reports no case in {area.title}", path)
    notes = () if area.whole_state else _check_coverage(totals, area, path)
    sums = map(sum, zip(*(_filled(series, days) for series in totals.values()), strict=True))
    reports = {(day - origin).days: total for day, total in zip(days, sums, strict=True)}
    counts = from_reports(reports, cumulative=True, origin=origin, path=path)
    if (last := days[-1]) == date(last.year, 12, 31) and source == "nyt" and not area.whole_state:
        notes += (f"the Times has a file for each year; for counts after {last}, set a later `end`",)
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


def _read_csv(path: Path, columns: tuple[str, ...]) -> pa.Table:
    """Read every cell as text. These files are too long for the reader of measurements."""
    text = read_text(path, MAX_BYTES)
    header = [name.strip('"') for name in text[: text.find("\n")].split(",")]
    if lacking := [name for name in columns if name not in header]:
        raise InputError(f"is not in its publisher's layout: it has no column '{lacking[0]}'", path, "line 1")
    try:
        return csv.read_csv(
            pa.BufferReader(text.encode()),
            read_options=csv.ReadOptions(use_threads=False),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise InputError(f"is damaged or cut short ({error})", path) from None


def _area_rows(
    table: pa.Table, who: tuple[str, ...], area: Area
) -> Iterator[tuple[int, _Reporter, dict[str, str]]]:
    """Each row about the area, with its line. `who` are the columns of the state, the county and the code."""
    keys = pc.binary_join_element_wise(*(table[name] for name in who), "\0")
    reporters = {key: _Reporter(*key.split("\0")) for key in pc.unique(keys).to_pylist()}
    wanted = pa.array([key for key, reporter in reporters.items() if reporter.touches(area)], pa.string())
    rows = pc.indices_nonzero(pc.is_in(keys, wanted))
    for index, row in zip(rows.to_pylist(), table.take(rows).to_pylist(), strict=True):
        yield index + 2, _Reporter(*(row[name] for name in who)), row


def _total(text: str, path: Path, line: int) -> float:
    if text in ("", "NA"):
        return math.nan
    if not (digits := text.removesuffix(".0")).removeprefix("-").isdecimal():
        raise InputError(f"'{text[:40]}' is not a number of cases", path, f"line {line}")
    return float(digits)


def _date(text: str, path: Path) -> date:
    if (day := dates.readings(text).get("mdy")) is None:
        raise InputError(f"'{text[:40]}' is not a date", path)
    return day


def _read_times(path: Path, area: Area) -> tuple[list[date], _Totals]:
    """The Times' files have a row for each place and day."""
    who = ("state", "state" if area.whole_state else "county", "fips")
    table = _read_csv(path, (*who, "date", "cases"))
    days = {text: _date(text, path) for text in pc.unique(table["date"]).to_pylist()}
    totals: _Totals = defaultdict(dict)
    for line, reporter, row in _area_rows(table, who, area):
        if days[row["date"]] in totals[reporter]:
            raise InputError(f"duplicate day: {reporter.county} on {row['date']}", path, f"line {line}")
        totals[reporter][days[row["date"]]] = _total(row["cases"], path, line)
    return sorted(set(days.values())), totals


def _read_hopkins(path: Path, area: Area) -> tuple[list[date], _Totals]:
    """Johns Hopkins' file has a row for each place, and a column for each day."""
    who = ("Province_State", "Admin2", "FIPS")
    table = _read_csv(path, (*who, "Combined_Key"))
    names = table.column_names
    days = {text: _date(text, path) for text in names[names.index("Combined_Key") + 1 :]}
    totals: _Totals = {}
    for line, reporter, row in _area_rows(table, who, area):
        if reporter in totals:
            raise InputError(f"{reporter.county} has a second row", path, f"line {line}")
        totals[reporter] = {day: _total(row[text], path, line) for text, day in days.items()}
    return sorted(days.values()), totals
