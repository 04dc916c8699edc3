"""The codes, names and populations of the locations in a hub's files."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.long_table import read_long_table
from chainwright.inputs.readers.measurements import DataTable

LOCATION_NAMES = ("location", "location code", "geo value", "fips", "jurisdiction", "region", "state")
_TITLE_NAMES = ("location name", "name", "state")


class HubLocation(NamedTuple):
    code: str
    title: str | None = None
    population: int | None = None


def location_key(code: str) -> str:
    """What two spellings of a code share. A spreadsheet saves 01 as 1, and pandas as 1.0."""
    digits = key(code).removesuffix(".0")
    return (digits.lstrip("0") or "0") if digits.isdecimal() else key(code)


def first_named(table: DataTable, names: Iterable[str]) -> str | None:
    return next((name for name in names if table.has(name)), None)


def listed_locations(table: DataTable, column: str) -> list[HubLocation]:
    """The location of each row. Numeric codes get their leading zeros back."""
    codes = table.texts(column)
    if "" in codes:
        raise table.error(codes.index(""), f"column '{column}' needs a value in every row")
    numeric = {code: digits for code in codes if (digits := location_key(code)).isdecimal()}
    if not any(code.startswith("0") for code in numeric):
        width = max(map(len, numeric.values()), default=0)
        codes = [numeric[code].zfill(width) if code in numeric else code for code in codes]
    named = first_named(table, (name for name in _TITLE_NAMES if name != column))
    titles = table.texts(named) if named else [""] * len(codes)
    people = table.numbers("population", whole=True) if table.has("population") else np.zeros(len(codes))
    return [
        HubLocation(code, title or None, int(count) if count > 0 else None)
        for code, title, count in zip(codes, titles, people, strict=True)
    ]


def read_populations(path: str, column: str | None = None) -> dict[str, HubLocation]:
    """The locations by `location_key`. `column` is what the counts call their column of locations."""
    long = read_long_table(path, ["population"])
    table = long.take(np.arange(len(long)))
    column = first_named(table, [*filter(None, [column]), *LOCATION_NAMES])
    if column is None:
        raise table.column_error("location", 0)
    found: dict[str, HubLocation] = {}
    for row, location in enumerate(listed_locations(table, column)):
        if found.setdefault(location_key(location.code), location).population != location.population:
            raise table.error(row, f"location {location.code} has a second population")
    return found
