"""The locations that an entry with `locations` stands for. Planning needs them, so it reads their column."""

import re
from collections.abc import Callable, Iterable
from datetime import date
from pathlib import Path

from chainwright.epidemic.regions.counts_file import FILE_KEYS, open_counts
from chainwright.epidemic.regions.locations import HubLocation, read_populations
from chainwright.epidemic.regions.schema import Region
from chainwright.inputs.config.base import KeyedError


def members(
    name: str, region: Region, readable: Callable[[str, str], Path], dates: Iterable[date]
) -> tuple[dict[str, HubLocation], list[str]]:
    """The locations by the name of each one's problem, and the long-ended codes that `all` passes over.

    `readable` finds the file that the entry names at a key, and `dates` are the backtest's.
    """
    settings = region.model_dump(include=set(FILE_KEYS)) | {"location": "any"}
    file = open_counts(str(readable(str(region.file), "file")), settings)
    if file.location_column is None:
        raise file.head.header_error("which column holds the locations? Set `location_column`")
    wanted = list(file.locations) if region.locations == "all" else map(file.find, region.locations or ())
    unwanted = set(map(file.find, region.without_locations))
    ended = []
    if region.locations == "all" and region.counts == "weekly" and not region.vintages:
        ended = [
            code
            for code in file.ended([*dates, *filter(None, [region.as_of, region.end])])
            if code not in unwanted
        ]
    chosen = {code: file.locations[code] for code in wanted if code not in {*unwanted, *ended}}
    if not chosen:
        raise KeyedError("this leaves no location", "without_locations")
    if region.populations:
        listed = read_populations(str(readable(region.populations, "populations")), file.location_column)
        for code in chosen.keys() & listed.keys():
            chosen[code] = listed[code]._replace(title=chosen[code].title or listed[code].title)
    lacking = [place.code for place in chosen.values() if not place.population]
    if lacking and (region.populations or region.needs_population):
        if not region.populations:
            raise KeyedError("give a table with the columns location and population", "populations")
        cause = f"this has no population for {lacking}; add them, or list them under `without_locations`"
        raise KeyedError(cause, "populations")
    named: dict[str, HubLocation] = {}
    for place in chosen.values():
        member = name + "_" + re.sub(r"[^\w-]+", "_", place.code)
        if (other := named.setdefault(member, place)) != place:
            raise KeyedError(f"'{other.code}' and '{place.code}' would share a folder", "locations")
    return named, [file.locations[code].code for code in ended]
