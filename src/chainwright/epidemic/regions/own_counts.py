"""The series of a user's or a hub's file, checked to be of the kind that the entry declares."""

import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.epidemic.regions.counts import WEEK, DailyCounts, from_reports
from chainwright.epidemic.regions.counts_file import CountsFile, LocationRows, open_counts
from chainwright.epidemic.regions.sources import PUBLISHED_ORIGIN

RELEASED_LATER = "the count of the week to"

# These are shares of its changes in which a series falls. Corrections make totals fall seldom. Noise makes
# daily counts fall often, even while they grow.
_MOST_FALLS_IN_TOTALS = 0.15
_FEWEST_FALLS_IN_DAILY_COUNTS = 0.05
_CHANGES_TO_OVERRULE_A_NAME = 14
# Weekly counts do rise for months on end, but not for half a year.
_WEEKS_OF_RISE_IN_DOUBT, _WEEKS_OF_RISE_REFUSED = 10, 26


def counts_file(settings: Mapping[str, Any]) -> CountsFile:
    """The vintages are in `file` itself unless they have a file of their own."""
    return open_counts((settings.get("as_of") and settings.get("vintages")) or settings["file"], settings)


def has_vintages(settings: Mapping[str, Any]) -> bool:
    return bool(settings.get("vintages") or ("file" in settings and counts_file(settings).vintages))


def own_location(file: CountsFile, wanted: str | None) -> str:
    """The key of a region's rows. In a file without locations, `wanted` only names the region for a hub."""
    if wanted and file.location_column:
        return file.find(wanted)
    if len(file.locations) > 1:
        cause = f"has {len(file.locations)} locations in column '{file.location_column}'"
        raise InputError(f"{cause}; choose one with `location`, or set `locations: all`", file.path)
    return next(iter(file.locations))


def read_own_counts(settings: Mapping[str, Any], origin: date | None) -> tuple[str, dict[str, DailyCounts]]:
    """The key of the region's location, and every location's counts, which all end on the same day.

    Without an origin, day 0 is the first that the file covers.
    """
    file, as_of = counts_file(settings), settings.get("as_of") and date.fromisoformat(settings["as_of"])
    own, step = own_location(file, settings.get("location")), WEEK if file.kind == "weekly" else 1
    every = _with_values(file, as_of, origin)
    if not len(every[own].days):
        known = f" as of {as_of}" if as_of else ""
        raise InputError(f"has no count of location {file.locations[own].code}{known}", file.path)
    if step == 1 and settings.get("gaps") != "summed":
        _check_spacing(file, every[own])
    doubts = _check_weekly(file, every[own]) if step == WEEK else _check_daily(file, every[own])
    counts = dict(_on_one_calendar(file, as_of, origin, int(every[own].days[0]) % step))
    what = "rates" if file.are_rates else "counts"
    used = f"{file.path.name}: {file.kind} {what} from column '{file.count_column}', by '{file.date_column}'"
    if file.vintages:
        used += f", as known on {max(day for day in file.vintages if not as_of or day <= as_of)}"
    if step == WEEK and as_of and (late := _released_later(file, as_of, counts[own])):
        doubts = (*doubts, late)
    counts[own] = replace(counts[own], notes=(used, *file.head.notes, *doubts, *counts[own].notes))
    return own, counts


def _released_later(file: CountsFile, as_of: date, counts: DailyCounts) -> str | None:
    """Hubs used to date a vintage by its last week, and now date it by its release, some days later."""
    last = counts.date_of(counts.last_day)
    release = next((day for day in file.vintages if 0 < (day - as_of).days < WEEK), None)
    if not release or (as_of - last).days != WEEK:
        return None
    return f"{RELEASED_LATER} {as_of} came out on {release}; name that date, or the fit ends on {last}"


@lru_cache(maxsize=4)
def _with_values(file: CountsFile, as_of: date | None, origin: date | None) -> dict[str, LocationRows]:
    return {
        code: LocationRows(*(column[~np.isnan(rows.values)] for column in rows))
        for code, rows in file.known(as_of, origin or PUBLISHED_ORIGIN).items()
    }


@lru_cache(maxsize=4)
def _on_one_calendar(
    file: CountsFile, as_of: date | None, origin: date | None, weekday: int
) -> dict[str, DailyCounts]:
    """A location whose weeks end on another day could not share the calendar, and is left out."""
    step = WEEK if file.kind == "weekly" else 1
    every = {
        code: rows
        for code, rows in _with_values(file, as_of, origin).items()
        if len(rows.days) and not ((rows.days - weekday) % step).any()
    }
    zero = origin.toordinal() if origin else min(int(rows.days[0]) for rows in every.values()) - step + 1
    until, found = max(int(rows.days[-1]) for rows in every.values()) - zero, {}
    for code, rows in every.items():
        reports = dict(zip((rows.days - zero).tolist(), rows.values.tolist(), strict=True))
        counts = from_reports(
            reports, file.kind == "cumulative", date.fromordinal(zero), file.path, step, until
        )
        suppressed = tuple(day for day in (rows.days[rows.suppressed] - zero).tolist() if day >= 0)
        found[code] = replace(counts, is_rate=file.are_rates, suppressed=suppressed)
    return found


def _falls(file: CountsFile, values: Array) -> tuple[int, int, str]:
    changes = np.diff(values)
    falls, moves = int((changes < 0).sum()), int((changes != 0).sum())
    return falls, moves, f"column '{file.count_column}' falls in {falls} of its {moves} changes"


def _check_weekly(file: CountsFile, rows: LocationRows) -> tuple[str, ...]:
    """Refuse counts that are not weekly, and return notes on what is only in doubt."""
    if len(rows.days) > WEEK and np.median(np.diff(rows.days)) == 1:
        raise InputError("these counts are daily, and not weekly; set `counts: daily`", file.path)
    weekdays = rows.days % WEEK
    usual = weekdays == np.bincount(weekdays).argmax()
    if not usual.all():
        odd, other = (date.fromordinal(rows.days[mask][0]) for mask in (~usual, usual))
        cause = f"{odd} is a {odd:%A}, and the other weeks end on a {other:%A}"
        raise file.error(rows.lines[~usual][0], f"{cause}; date each week by its last day")
    falls, moves, evidence = _falls(file, rows.values)
    if moves < _WEEKS_OF_RISE_IN_DOUBT or falls > _FEWEST_FALLS_IN_DAILY_COUNTS * moves:
        return ()
    if moves >= _WEEKS_OF_RISE_REFUSED and not re.search("new|weekly", file.count_column, re.IGNORECASE):
        advice = "set `counts: cumulative`, or name the column new_cases if it is weekly"
        raise InputError(f"{evidence}, so it looks cumulative; {advice}", file.path)
    return (f"{evidence}; if it holds running totals, set `counts: cumulative`",)


def _check_daily(file: CountsFile, rows: LocationRows) -> tuple[str, ...]:
    """Refuse daily counts that look like running totals, and the reverse."""
    falls, moves, evidence = _falls(file, rows.values)
    if file.kind == "cumulative":
        if (negative := (rows.values < 0).any()) or falls > max(2, _MOST_FALLS_IN_TOTALS * moves):
            evidence = f"column '{file.count_column}' has a negative value" if negative else evidence
            raise InputError(f"{evidence}, so it is not cumulative; set `counts: daily`", file.path)
        return ()
    if moves < 4 or falls > _MOST_FALLS_IN_TOTALS * moves:
        return ()
    advice = f"{evidence}, so it looks cumulative and not daily; set `counts: cumulative`"
    if moves >= _CHANGES_TO_OVERRULE_A_NAME and falls <= _FEWEST_FALLS_IN_DAILY_COUNTS * moves:
        raise InputError(advice, file.path)
    if not re.search("new|daily", file.count_column, re.IGNORECASE):
        raise InputError(f"{advice}, or name the column new_cases if it is daily", file.path)
    return ()


def _check_spacing(file: CountsFile, rows: LocationRows) -> None:
    """Weekly reports are rows a week apart, or rows for every day in which only one a week has news."""
    news = np.diff(rows.values, prepend=rows.values[:1]) if file.kind == "cumulative" else rows.values
    for days, least in ((rows.days, 2), (rows.days[news > 0], 4)):
        gaps = np.diff(days)
        if len(gaps) >= least and gaps.min() > 1 and np.mean(gaps % WEEK == 0) > 0.6:
            advice = "set `gaps: summed` to fit each as the sum since the last"
            if file.kind == "daily" and days is rows.days:
                advice = "set `counts: weekly`"
            raise InputError(f"these counts are weekly throughout; {advice}", file.path)
    if len(gaps := np.diff(rows.days)) >= 2 and gaps.min() > 1 and np.median(gaps) > WEEK:
        cause = "most counts are over a week apart, so they are not daily; check the dates' order"
        raise InputError(cause, file.path)
