"""The counties and the population of a US area, from the Census Bureau's tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from chainwright.core.errors import InputError, suggest
from chainwright.inputs.readers.measurements import read_table


@dataclass(frozen=True)
class Area:
    title: str
    counties: dict[int, str]
    """The counties' names, by FIPS code."""
    population: int
    whole_state: bool = False
    """For a whole state, `title` is its name, and reports that name no county count too."""

    @property
    def description(self) -> str:
        size = "1 county" if len(self.counties) == 1 else f"{len(self.counties)} counties"
        return f"{self.title}: {size}, {self.population:,} people in 2019"


class _Place(NamedTuple):
    name: str
    state: str
    population: int


def find_area(settings: Mapping[str, Any]) -> Area:
    places = _read_places(settings["populations"])
    counties = {code: place for code, place in places.items() if code % 1000}
    if settings["state"]:
        state = _find_state(settings["state"], places, settings["populations"])
        names = {code: place.name for code, place in counties.items() if code // 1000 == state // 1000}
        return Area(places[state].state, names, places[state].population, whole_state=True)
    title, codes = _read_cbsa(settings["delineation"], settings["cbsa"]) if settings["cbsa"] else ("", set())
    removed = set(map(int, settings["without_counties"]))
    if strangers := sorted(removed - codes):
        cause = f"county {strangers[0]:05} of `without_counties` is not in {title}"
        raise InputError(cause, settings["delineation"])
    chosen = sorted((codes | set(map(int, settings["counties"]))) - removed)
    if not chosen:
        raise InputError(f"`without_counties` leaves nothing of {title}", settings["delineation"])
    if unknown := [code for code in chosen if code not in counties]:
        cause = f"has no county with the FIPS code {unknown[0]:05}; it covers the 50 states and DC"
        raise InputError(cause, settings["populations"])
    names = {code: counties[code].name for code in chosen}
    return Area(title or ", ".join(names.values()), names, sum(counties[code].population for code in chosen))


def _read_places(path: str) -> dict[int, _Place]:
    """The places by FIPS code. A state's code is its own two digits and 000."""
    numeric = ("STATE", "COUNTY", "POPESTIMATE2019")
    table = read_table(path, (*numeric, "STNAME", "CTYNAME"))
    states, counties, people = (table.numbers(name, required=True, whole=True) for name in numeric)
    rows = zip(states * 1000 + counties, table.texts("CTYNAME"), table.texts("STNAME"), people, strict=True)
    return {int(code): _Place(name, state, int(count)) for code, name, state, count in rows}


def _find_state(wanted: str, places: Mapping[int, _Place], path: str) -> int:
    states = {code: place.state for code, place in places.items() if code % 1000 == 0}
    for code, name in states.items():
        if wanted.strip().casefold() in (name.casefold(), f"{code // 1000}", f"{code // 1000:02}"):
            return code
    cause = f"has no state '{wanted}'; give its full name or its FIPS code.{suggest(wanted, states.values())}"
    raise InputError(cause, path)


def _read_cbsa(path: str, cbsa: str) -> tuple[str, set[int]]:
    columns = ("CBSA Code", "CBSA Title", "FIPS State Code", "FIPS County Code")
    table = read_table(path, (*columns, "Metropolitan Division Code"))
    rows = [row for row, code in enumerate(table.texts("CBSA Code")) if code == cbsa]
    if not rows:
        divisions = dict(
            zip(table.texts("Metropolitan Division Code"), table.texts("CBSA Code"), strict=True)
        )
        hint = f"; that is a division of the area {divisions[cbsa]}" if cbsa in divisions else ""
        raise InputError(f"has no metropolitan or micropolitan area with the code {cbsa}{hint}", path)
    states, counties = (table.numbers(name, required=True, whole=True)[rows] for name in columns[2:])
    return table.texts("CBSA Title")[rows[0]], {int(code) for code in states * 1000 + counties}
