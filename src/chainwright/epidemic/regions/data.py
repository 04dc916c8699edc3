"""A region's counts and population, from whichever source its definition names."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.errors import InputError
from chainwright.epidemic.regions.counts import WEEK, DailyCounts
from chainwright.epidemic.regions.counts_file import stamp_of
from chainwright.epidemic.regions.gaps import daily_rates, with_gaps_summed
from chainwright.epidemic.regions.locations import HubLocation, location_key, read_populations
from chainwright.epidemic.regions.own_counts import counts_file, read_own_counts
from chainwright.epidemic.regions.sources import PUBLISHED_ORIGIN


@dataclass(frozen=True, eq=False)
class RegionData:
    counts: DailyCounts
    population: int | None
    """Weekly counts of the renewal model need none."""
    path: str
    """The file of the counts."""
    location: str | None = None
    """The location's code in that file."""
    others: Mapping[str, "RegionData"] = field(default_factory=dict)
    """The file's other locations by code, unless `populations` lacks them. They have the same days."""


def date_in(settings: Mapping[str, Any], key: str) -> date | None:
    return date.fromisoformat(settings[key]) if settings.get(key) else None


def read_region(definition: Mapping[str, Any]) -> RegionData:
    """All the counts of the region's vintage, as they are written, whatever its start and end."""
    settings, origin = definition["counts"], date_in(definition, "origin")
    if "file" in settings:
        return _own_region(definition, origin)
    from chainwright.epidemic.regions.census import find_area
    from chainwright.epidemic.regions.reports import read_reports

    area, paths = find_area(settings), [settings["reports"], *settings.get("later_reports", ())]
    first, *later = map(Path, paths)
    counts = read_reports(settings["source"], first, area, origin or PUBLISHED_ORIGIN, later)
    counts = replace(counts, notes=(area.description, *counts.notes))
    return RegionData(counts, definition["population"] or area.population, paths[-1])


def _own_region(definition: Mapping[str, Any], origin: date | None) -> RegionData:
    settings, is_seir = definition["counts"], definition.get("model_kind") == "seir"
    own, counts = read_own_counts(settings, origin)
    file, table = counts_file(settings), settings.get("populations")
    listed = _populations(table, file.location_column, stamp_of(table)) if table else file.locations
    places = {code: listed.get(code, HubLocation(file.locations[code].code)) for code in counts}
    if not own and table and settings.get("location"):
        places[own] = listed.get(location_key(settings["location"]), HubLocation(settings["location"]))
    if file.are_rates and is_seir:
        raise InputError("holds rates, and the paper's model needs counts; set `model: renewal`", file.path)
    population = definition["population"] or places[own].population
    if not population and (table or is_seir or file.kind != "weekly"):
        cause = f"has no population of location {places[own].code or 'given'}; set `population`"
        raise InputError(cause, table or file.path)
    others = {
        place.code: RegionData(counts[code], place.population, str(file.path), place.code)
        for code, place in places.items()
        if code != own and (place.population or not table)
    }
    return RegionData(counts[own], population, str(file.path), places[own].code or None, others)


@lru_cache(maxsize=4)
def _populations(path: str, column: str | None, stamp: object) -> dict[str, HubLocation]:
    return read_populations(path, column)


def known_data(definition: Mapping[str, Any], data: RegionData, lone_zeros: bool = False) -> RegionData:
    """The counts up to the region's end, with skipped days in sums. No later count decides those."""
    end, settings = date_in(definition, "end"), definition.get("counts", {})
    last, step = data.counts.date_of(data.counts.last_day), data.counts.step
    if end and (end - last).days >= step:
        raise InputError(f"has counts only until {last}, and the fit is to end on {end}", data.path)
    if end and data.counts.day_of(end) < step - 1:
        raise InputError(f"has no count by {end}, when the fit is to end", data.path)

    def cut(region: RegionData) -> RegionData:
        counts = region.counts.between(None, end or date_in(settings, "as_of"))
        return replace(region, counts=with_gaps_summed(counts, settings.get("gaps", "auto"), lone_zeros))

    return replace(cut(data), others={code: cut(other) for code, other in data.others.items()})


def reading_notes(counts: DailyCounts) -> tuple[str, ...]:
    """What the user should know of how these counts are fitted."""
    notes = list(counts.notes)
    if len(negative := np.flatnonzero(counts.values < 0)):
        values = ", ".join(f"{counts.date_of(day)} ({counts.values[day]:.10g})" for day in negative)
        notes.append(f"negative corrections left out of the likelihood: {values}")
    if len(sums := np.flatnonzero(np.isfinite(counts.values) & (counts.spans > counts.step))):
        notes.append(
            f"reports that follow skipped days are fitted as sums over the days since the last report "
            f"(up to {counts.spans[sums].max()} days; see `gaps`): {counts.listed(sums)}"
        )
    if hidden := [day for day in counts.suppressed if day <= counts.last_day and counts.values[day] >= 0]:
        notes.append(f"suppressed counts are fitted as the middle of their range: {counts.listed(hidden)}")
    days = counts.row_days()
    covered = np.isfinite(daily_rates(replace(counts, values=abs(counts.values))))[days]
    if len(missing := days[~covered & (np.cumsum(covered) > 0)]):
        notes.append(f"{'weeks' if counts.step == WEEK else 'days'} with no count: {counts.listed(missing)}")
    return tuple(notes)
