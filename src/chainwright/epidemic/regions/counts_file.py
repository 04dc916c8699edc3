"""A file of counts: one series, or a hub's table of several locations, targets and vintages."""

from collections.abc import Iterable, Mapping
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.epidemic.regions.cells import holds_rates, is_iso_week, read_values, week_ends
from chainwright.epidemic.regions.locations import (
    LOCATION_NAMES,
    HubLocation,
    first_named,
    listed_locations,
    location_key,
)
from chainwright.epidemic.regions.partitions import read_file_or_folder, table_files
from chainwright.inputs.readers import dates, numbers
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.measurements import TABLE_OPTIONS

FILE_KEYS = ("counts", "values", "date_column", "count_column", "location_column", "target", *TABLE_OPTIONS)
"""The keys of a region that say how its file is read."""

AS_OF, _TARGET = "as_of", "target"
_OUTPUT_TYPE = "output_type"
# In a hub's oracle output, the other types' rows say which category came true.
_TYPES_WITH_VALUES = ("quantile", "mean", "median", "sample")
_YEAR = 365
_MAX_DAY_NUMBER = 5_000
_DATE_NAMES = ("date", "target end date", "truth date", "week ending", "week end", "day", "time", "t")
_HUB_NAMES = ("value", "observation", "oracle value")
_COUNT_NAMES = {
    "daily": ("new cases", "daily cases", "cases", "count", "counts", *_HUB_NAMES),
    "weekly": (*_HUB_NAMES, "new cases", "weekly cases", "cases", "admissions", "count", "counts"),
    "cumulative": ("cumulative cases", "total cases", "cases", "confirmed", "count", "counts", *_HUB_NAMES),
}


class LocationRows(NamedTuple):
    """One location's rows, in the order of their days."""

    days: Array
    """The days, as `date.toordinal` numbers them."""
    values: Array
    lines: Array
    """Each row's place in the file, for `CountsFile.error`."""
    suppressed: Array


class CountsFile:
    def __init__(self, path: str, settings: Mapping[str, Any]) -> None:
        self.path, self.kind, self._settings = Path(path), settings["counts"], settings
        named = [
            settings[name] for name in ("date_column", "count_column", "location_column") if settings[name]
        ]
        self._table = read_file_or_folder(path, named, **{name: settings[name] for name in TABLE_OPTIONS})
        self.head = self._table.head
        self._places = settings["location_column"] or first_named(self.head, LOCATION_NAMES)
        # In a single series, a column such as `state` may mean anything.
        self.location_column = (
            self._places if settings["by_location"] or settings["location_column"] else None
        )
        self._snapshots: dict[tuple[date | None, date], dict[str, LocationRows]] = {}

    @cached_property
    def date_column(self) -> str:
        head, names = self.head, [name for name in self.head.names if key(name) != key(AS_OF)]
        dated = [name for name in names if dates.readings(head.cells(name)[0])]
        dated = dated or [name for name in names if is_iso_week(head.cells(name)[0])]
        only = dated[0] if len(dated) == 1 and not head.has("date") else None
        if found := self._settings["date_column"] or only or first_named(head, _DATE_NAMES):
            return str(found)
        raise head.header_error(f"which of {', '.join(head.names)} holds the dates? Set `date_column`")

    @cached_property
    def count_column(self) -> str:
        head, names = self.head, ", ".join(self.head.names)
        taken = set(map(key, (self.date_column, self.location_column or "", AS_OF, *_DATE_NAMES)))
        others = [name for name in head.names if key(name) not in taken]
        only = others[0] if len(others) == 1 else None
        if found := self._settings["count_column"] or first_named(head, _COUNT_NAMES[self.kind]) or only:
            return str(found)
        if not others:
            raise head.header_error(f"has no column of counts beside {names}")
        raise head.header_error(f"which of {names} holds the counts? Set `count_column`")

    @cached_property
    def are_rates(self) -> bool:
        """Daily fractions are more often running means, which mislead a fit, so those must be declared."""
        if self._settings["values"] or self.kind != "weekly":
            return bool(self._settings["values"] == "rates")
        return holds_rates(self._table.distinct(self.count_column, self._rows)[0].cells(self.count_column))

    @cached_property
    def target(self) -> str | None:
        """The target, if the file names one."""
        return self._table.take(self._rows[:1]).texts(_TARGET)[0] if self.head.has(_TARGET) else None

    @cached_property
    def week_end(self) -> date | None:
        """The last day of the first row's week, if the counts are weekly."""
        return date.fromordinal(int(self._days(date.min)[0])) if self.kind == "weekly" else None

    @property
    def locations(self) -> dict[str, HubLocation]:
        """The locations by `location_key`. A file without such a column has one, with an empty code."""
        return self._locations[0]

    @cached_property
    def vintages(self) -> list[date]:
        return [date.fromordinal(day) for day in np.unique(self._as_of)] if self.head.has(AS_OF) else []

    def ended(self, by: Iterable[date]) -> list[str]:
        """The locations that stop over a year before these days, the first vintage and the last week."""
        days, last = self._days(date.min), np.zeros(len(self.locations), dtype=int)
        np.maximum.at(last, self._locations[1], days)
        limit = min([days.max(), *(day.toordinal() for day in (*by, *self.vintages[:1]))]) - _YEAR
        return [code for code, day in zip(self.locations, last, strict=True) if day < limit]

    def find(self, wanted: str) -> str:
        """The key of the location with this code or name."""
        by_name = {location_key(place.title): code for code, place in self.locations.items() if place.title}
        if (code := location_key(wanted)) in self.locations or (code := by_name.get(code, "")):
            return code
        known = [text for place in self.locations.values() for text in (place.code, place.title) if text]
        hint = suggest(wanted, known) or f" It has {_some(place.code for place in self.locations.values())}."
        raise InputError(f"has no location '{wanted}' in column '{self.location_column}'.{hint}", self.path)

    def known(self, as_of: date | None, day_zero: date) -> dict[str, LocationRows]:
        """Each day's latest value up to `as_of`, by location. Day numbers count from `day_zero`."""
        if (as_of, day_zero) not in self._snapshots:
            self._snapshots[as_of, day_zero] = self._snapshot(as_of, day_zero)
        return self._snapshots[as_of, day_zero]

    def error(self, line: int, cause: str) -> InputError:
        return self._table.take(np.array([line])).error(0, cause)

    @cached_property
    def _rows(self) -> Array:
        """The rows that hold the target's values."""
        rows = self._target_rows()
        if not self.head.has(_OUTPUT_TYPE):
            return rows
        table, which = self._table.distinct(_OUTPUT_TYPE, rows)
        kinds = table.texts(_OUTPUT_TYPE)
        if not (kept := np.array([key(kind) in _TYPES_WITH_VALUES for kind in kinds])).any():
            raise InputError(f"has only the output types {_some(kinds)}, which hold no counts", self.path)
        return rows[kept[which]]

    def _target_rows(self) -> Array:
        rows, wanted = np.arange(len(self._table)), self._settings["target"]
        if not (self.head.has(_TARGET) and (wanted or self._places)):
            return rows
        table, which = self._table.distinct(_TARGET, rows)
        targets = table.texts(_TARGET)
        chosen = [index for index, target in enumerate(targets) if not wanted or key(target) == key(wanted)]
        if not chosen:
            raise InputError(f"has no target '{wanted}'; it has {_some(targets)}", self.path)
        if not wanted and len(targets) > 1 and not all(map(numbers.readings, targets)):
            raise InputError(f"has the targets {_some(targets)}; name one with `target`", self.path)
        return rows[np.isin(which, chosen)]

    @cached_property
    def _locations(self) -> tuple[dict[str, HubLocation], Array]:
        """The locations, and the position of each row's among them."""
        if self.location_column is None:
            return {"": HubLocation("")}, np.zeros(len(self._rows), dtype=int)
        table, which = self._table.distinct(self.location_column, self._rows)
        listed = listed_locations(table, self.location_column)
        by_key = {location_key(place.code): place for place in sorted(listed, key=lambda place: place.code)}
        positions = {code: position for position, code in enumerate(by_key)}
        return by_key, np.array([positions[location_key(place.code)] for place in listed])[which]

    @cached_property
    def _as_of(self) -> Array:
        if not self.head.has(AS_OF):
            return np.zeros(len(self._rows), dtype=int)
        table, which = self._table.distinct(AS_OF, self._rows)
        return np.array([day.toordinal() for day in table.dates(AS_OF)])[which]

    def _days(self, day_zero: date) -> Array:
        """Each row's day, read from a date or from a day number."""
        column = self.date_column
        table, which = self._table.distinct(column, self._rows)
        cells = table.cells(column)
        if self.kind == "weekly":
            return np.array([day.toordinal() for day in week_ends(table, column)])[which]
        if is_iso_week(cells[0]):
            raise table.error(0, f"column '{column}' holds weeks; set `counts: weekly`")
        if any(map(dates.readings, cells)) or not all(map(numbers.readings, cells)):
            return np.array([day.toordinal() for day in table.dates(column)])[which]
        days = table.numbers(column, required=True, whole=True)
        if abs(days[row := int(np.argmax(abs(days)))]) >= _MAX_DAY_NUMBER:
            cause = f"{days[row]:.0f} is too large for a day number; if it is a date, write it as 2020-07-09"
            raise table.error(row, cause)
        return days.astype(int)[which] + day_zero.toordinal()

    def _snapshot(self, as_of: date | None, day_zero: date) -> dict[str, LocationRows]:
        places, days, issued = self._locations[1], self._days(day_zero), self._as_of
        order = np.lexsort((issued, days, places))
        if as_of is not None:
            order = order[issued[order] <= self._check_vintage(as_of).toordinal()]
        # The rows of each location and day end with its latest vintage, which may be there twice.
        begins = np.append(True, (np.diff(places[order]) != 0) | (np.diff(days[order]) != 0))
        latest = issued[order][np.append(begins[1:], True)][np.cumsum(begins) - 1]
        order = order[issued[order] == latest]
        lines, in_file = self._rows[order], np.argsort(order)
        values, suppressed = np.empty(len(order)), np.empty(len(order), dtype=bool)
        table = self._table.take(lines[in_file])
        values[in_file], suppressed[in_file] = read_values(table, self.count_column, self.are_rates)
        if self.kind == "cumulative":  # the difference of two such totals could be anything
            values[suppressed], suppressed = np.nan, np.zeros_like(suppressed)
        if np.isnan(values).all():
            raise InputError(f"column '{self.count_column}' has no values", self.path)
        places, days = places[order], days[order]
        repeats = np.append(False, (np.diff(places) == 0) & (np.diff(days) == 0))
        rows = LocationRows(days, values, lines, suppressed)
        self._check_repeats(np.flatnonzero(repeats), rows)
        own = {code: ~repeats & (places == position) for position, code in enumerate(self.locations)}
        return {code: LocationRows(*(column[mask] for column in rows)) for code, mask in own.items()}

    def _check_vintage(self, as_of: date) -> date:
        if not self.vintages:
            cause = f"has no column '{AS_OF}', so what was known on {as_of} cannot be told from it"
            raise InputError(f"{cause}; give `vintages`, or cut the counts short with `end`", self.path)
        if as_of < self.vintages[0]:
            raise InputError(f"has no vintage by {as_of}; its first is of {self.vintages[0]}", self.path)
        return as_of

    def _check_repeats(self, repeats: Array, rows: LocationRows) -> None:
        """Hubs' files of vintages do repeat rows with the same value, and an oracle's do for each horizon."""
        may_repeat = self.head.has(AS_OF) or self.head.has("oracle value")
        for row in repeats:
            pair = slice(row - 1, row + 1)
            if not (may_repeat and len(np.unique(rows.values[pair])) == 1):
                earlier = self._table.take(rows.lines[pair]).place(0)
                cause = f"duplicate day: {date.fromordinal(rows.days[row])} is on {earlier} too"
                advice = "keep one row for each day, of one region"
                if self._places and not self.location_column:
                    advice = f"choose a `location` of column '{self._places}', or set `locations: all`"
                raise self.error(rows.lines[row], f"{cause}; {advice}")


def _some(names: Iterable[str], most: int = 12) -> str:
    listed = [f"'{name}'" for name in names]
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def open_counts(path: str, settings: Mapping[str, Any]) -> CountsFile:
    """A process reads a file once, however many locations and dates it fits."""
    keys = tuple(settings.get(name) for name in FILE_KEYS)
    return _opened(path, keys, bool(settings.get("location")), stamp_of(path))


def stamp_of(path: str) -> tuple[tuple[int, ...], ...]:
    """A stamp that changes when a file or a folder's tables do."""
    statuses = (file.stat() for file in table_files(Path(path)) if file.is_file())
    return tuple((status.st_size, status.st_mtime_ns, status.st_ctime_ns) for status in statuses)


@lru_cache(maxsize=4)
def _opened(path: str, settings: tuple[Any, ...], by_location: bool, stamp: object) -> CountsFile:
    return CountsFile(path, dict(zip(FILE_KEYS, settings, strict=True)) | {"by_location": by_location})
