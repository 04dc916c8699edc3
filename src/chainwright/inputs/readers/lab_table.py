"""A table as a lab keeps it: with units, replicates side by side, merged headings and labels such as #1."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path
from typing import Any, Self

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inputs.readers import numbers, units
from chainwright.inputs.readers.cells import SPACES, Cell, FileRow, Grid, grid_of, read_grid
from chainwright.inputs.readers.headings import Heading, is_statistic, key, read_heading, with_subheading
from chainwright.inputs.readers.limits import censored
from chainwright.inputs.readers.measurements import (
    MAX_TITLE_ROWS,
    DataTable,
    find_header,
    is_value,
    take_rows,
    text_of,
)
from chainwright.inputs.readers.summaries import AVERAGES, SPREADS, chance_of_agreeing

_MAX_SUBHEADINGS = 2
_MOST_SUMMARIES, _ROWS_COMPARED = 4, 50
_NO_COINCIDENCE = 1e-3
"""A column is a summary below this chance. A larger one would ask less often, and drop a replicate sooner."""
_CODES = (-99, -999, -9999, -99999, -99.9, -999.9, 999, 9999, 99999, 999.9)
_CLOCK = re.compile(r"\d:\d\d")


@dataclass
class LabTable(DataTable):
    headings: list[Heading] = field(default_factory=list)
    used: set[int] = field(default_factory=set)
    """The columns that were asked for, here or in a selection of the rows."""
    missing: list[float] | dict[str, list[float]] | None = None
    """Numbers that stand for a gap among measurements and covariates; None if the user has not said."""
    found: dict[str, list[int]] = field(default_factory=dict)
    """What `find` has answered."""

    @property
    def names(self) -> list[str]:
        return list(
            dict.fromkeys(one.text if one.numbered else one.name for one in self.headings if one.name)
        )

    @property
    def unused(self) -> list[int]:
        return [i for i in range(len(self.headings)) if i not in self.used and self._filled(i)]

    def title(self, index: int) -> str:
        return self.headings[index].text or f"column {index + 1}"

    def has(self, name: str) -> bool:
        return bool(self.find(name))

    def first_of(self, names: Iterable[str]) -> str | None:
        return next(filter(self.has, names), None)

    def unit(self, name: str) -> str:
        return self.headings[self.index(name)].unit

    def with_unit(self, names: Iterable[str]) -> str | None:
        """Find the first of these columns, or else one with its unit in its name, such as `time_min`."""
        names = list(names)
        suffixed = (one.name for name in names for one in self.headings if units.unit_after(one.name, name))
        return self.first_of(names) or next(suffixed, None)

    def unit_in(self, name: str) -> str:
        """The column's unit, in brackets or at the end of its name."""
        heading = self.headings[self.index(name)]
        words = units.words_of(heading.name)
        suffixes = (units.unit_after(heading.name, " ".join(words[:count])) for count in range(1, len(words)))
        return heading.unit or next(filter(None, suffixes), "")

    def rename(self, index: int, heading: Heading) -> None:
        """Rename a column, here and in every selection of the rows."""
        self.headings[index] = heading
        self.found.clear()

    def add_column(self, name: str, cells: Iterable[Cell]) -> None:
        for row, cell in zip(self.rows, cells, strict=True):
            row.cells.extend([*[""] * (len(self.headings) - len(row.cells)), cell])
        self.used.add(len(self.headings))
        self.headings.append(Heading(name, name))
        self.found.clear()

    def codes_of(self, name: str) -> list[float] | None:
        if not isinstance(self.missing, dict):
            return self.missing
        return next(
            (x for column, x in self.missing.items() if {*self.find(column)} & {*self.find(name)}), None
        )

    def without_codes(self, name: str, values: Array) -> Array:
        """Put NaN for the `missing`. A code such as -99, far from all other values, must be declared."""
        if (codes := self.codes_of(name)) is not None:
            return np.where(np.isin(values, codes), np.nan, values)
        coded = np.isin(values, _CODES)
        others = values[~coded & np.isfinite(values)]
        for row in np.flatnonzero(coded).tolist():
            if len(others) and np.max(others / values[row]) < (0.2 if values[row] < 0 else 0.1):
                cause = f"{values[row]:g} in column '{name}' looks like a code for a missing value"
                raise self.error(row, f"{cause}; set `missing: [{values[row]:g}]`, or else `missing: []`")
        return values

    def quantities(self, name: str) -> Array:
        """The numbers of a measured column, such as a covariate."""
        return self.without_codes(name, self.numbers(name))

    def select(self, rows: Iterable[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows])

    def column(self, index: int) -> list[Cell]:
        return [row.at(index) for row in self.rows]

    def index(self, name: str) -> int:
        found = [i for i in self.find(name) if self.headings[i].text] or self.find(name)
        if len(found) != 1:
            raise self.column_error(name, len(found))
        self.used.add(found[0])
        return found[0]

    def replicates(self, name: str, taken: Collection[str] = ()) -> list[int]:
        """Every column that repeats `name`. `taken` are names with a meaning of their own, such as A_1."""
        named = self.find(name)
        spellings = {self.headings[i].name for i in named if not self.headings[i].numbered}
        if len(spellings) > 1:
            raise self.column_error(name, len(named))
        # K.1 is a replicate of k only if no other column, and no other name, is K.
        others = {*taken, *(one.name for one in self.headings if not one.numbered)} - {name, *spellings}
        free = {i: one for i, one in enumerate(self.headings) if others.isdisjoint((one.text, one.name))}
        same = [i for i, one in free.items() if one.numbered and key(one.name) == key(name)]
        if not named and not same:
            suffixed = re.compile(rf"{re.escape(key(name))}(?:[ -]|(?<!\d))\d\d?")
            same = [
                i
                for i, one in enumerate(self.headings)
                if one.name not in taken and suffixed.fullmatch(key(one.name))
            ]
            same = same if len(same) > 1 else []
        found = sorted({*named, *same})
        if not found:
            raise self.column_error(name, 0)
        for title in (self.title(i) for i in found if self.headings[i].doubtful):
            cause = f"{title} has no heading, and could be a replicate of '{name}' or their mean"
            advice = f"For a mean, set `ignore: [{title}]`; for a replicate, write {name} above it"
            raise self.header_error(f"{cause}. {advice}")
        single = [i for i in found if not self.headings[i].averaged]
        remarks = dict.fromkeys(filter(None, (self.headings[i].unit for i in found)))
        if not single or any(self.headings[i].unit and not self.headings[i].numbered for i in single):
            remarks = {
                self.headings[i].unit or self.title(i): None for i in found if i not in single
            } | remarks
        found = single or found
        if len(remarks) > 1:
            cause = f"the columns of '{name}' differ ({', '.join(remarks)}), so they are not replicates"
            raise self.header_error(f"{cause}; give each a name of its own, and name one under `column`")
        self.used.update(found)
        return found

    def find(self, name: str) -> list[int]:
        """Exact names come first, with or without their units, and then any spelling."""
        if name not in self.found:
            self.found[name] = self._find(name)
        return self.found[name]

    def _find(self, name: str) -> list[int]:
        for spelling in (str, key):
            wanted = spelling(name)
            plain = [i for i, one in enumerate(self.headings) if one.name and not one.numbered]
            whole = [i for i, one in enumerate(self.headings) if one.text and spelling(one.text) == wanted]
            found = [i for i in plain if spelling(self.headings[i].name) == wanted]
            if whole or found:
                return [i for first in whole for i in self._spanned(first)] or found
        return [i for i, one in enumerate(self.headings) if not one.text and self.title(i) == name]

    def _spanned(self, first: int) -> list[int]:
        """The columns under one merged heading."""
        under = takewhile(lambda i: not self.headings[i].text, range(first + 1, len(self.headings)))
        return [first, *(i for i in under if self.headings[i].name == self.headings[first].name)]

    def _filled(self, index: int) -> bool:
        return any(not numbers.is_missing(row.at(index)) for row in self.rows)


def read_lab_table(
    source: str | Sequence[Sequence[Any]],
    wanted: Sequence[str],
    *,
    label: str = "the table",
    words: Collection[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
) -> LabTable:
    """Read a file, or rows of cells that messages call `label`.

    The header is the row that names most of `wanted`. `words` are labels that the caller knows, such as
    those of experiments: one of them after a # marks a row that was commented out.
    """
    path = Path(source if isinstance(source, str) else label)
    grid = read_grid(path, sheet, encoding) if isinstance(source, str) else grid_of(path, source)
    start = find_header(path, grid, wanted)
    header, rows = grid.rows[start], grid.rows[start + 1 :]
    rows = [row for row in rows if not all(map(numbers.is_missing, row.cells))]  # such as units of -
    if header.commented and grid.separator == "\t":
        header = header._replace(cells=[cell for cell in header.cells if cell != ""], width=0)
    table = LabTable(path, header, [], grid.separator, decimal, date_order, grid.encoding_guessed)
    first_is_wanted = key(read_heading(text_of(header.cells[0])).name) in map(key, wanted)
    rows = _restore_labels(table, rows, first_is_wanted, words)
    subheadings: list[FileRow] = []
    while len(subheadings) < _MAX_SUBHEADINGS and _is_subheading(header, rows):
        subheadings.append(rows.pop(0))
        table.notes.append(f"{table.place_of(subheadings[-1])} is read as part of the header")
    repeated = [row.cells for row in subheadings]
    take_rows(table, [row for row in rows if row.cells not in repeated], _width(grid, header, rows))
    table.headings = _headings(table, subheadings)
    _set_summaries_apart(table, subheadings)
    return table


def _is_datum(cell: Cell) -> bool:
    return is_value(cell) or censored(cell) is not None or bool(_CLOCK.search(text_of(cell)))


def _restore_labels(
    table: LabTable, rows: list[FileRow], numeric: bool, words: Collection[str]
) -> list[FileRow]:
    """A row that begins with # is data if that starts a label, and a comment if it hides a value."""
    plain = [row for row in rows if not row.commented]
    labels = {text_of(row.cells[0]) for row in plain}
    numeric = numeric or (bool(plain) and all(_is_datum(row.cells[0]) for row in plain[1:] or plain))
    known = {*labels, *words} - {word[1:] for word in words if word.startswith("#")}
    kept = []
    for row in rows:
        if row.commented:
            if not (1 < len(row.cells) <= len(table.header.cells) and any(map(_is_datum, row.cells[1:]))):
                continue
            first = text_of(row.cells[0])
            hides = first in known or (numeric and (_is_datum(first) or not first))
            if hides or (row.mark != "#" and not first.isdigit()) or (numeric and plain):
                table.comments.append(row.line)
                continue
            row = row._replace(cells=[row.mark + first, *row.cells[1:]], mark="")
        kept.append(row)
    return kept


def _is_subheading(header: FileRow, rows: list[FileRow]) -> bool:
    """Whether the first row holds units, or numbers the replicates under merged headings."""
    if len(rows) < 2:
        return False
    row, below = rows[0], rows[1:MAX_TITLE_ROWS]
    if data := [(i, cell) for i, cell in enumerate(row.cells) if _is_datum(cell)]:
        counted = {i: numbers.readings(cell).get(".") for i, cell in data}
        repeats = [i for i in counted if header.at(i) in ("", header.at(max(i - 1, 0))) and i]
        counts_up = all(count == (counted.get(i - 1) or 0) + 1 or count == 1 for i, count in counted.items())
        untimed = any(i not in counted and _is_datum(cell) for i, cell in enumerate(below[-1].cells))
        # As in h,1, where 1 is the unit of a ratio.
        dimensionless = set(counted.values()) == {1} and any(
            list(_has_word_over_data(row, below))[: min(counted)]
        )
        return (bool(repeats) and counts_up and untimed and 0 not in counted) or dimensionless
    return any(_has_word_over_data(row, below))


def _has_word_over_data(row: FileRow, below: list[FileRow]) -> Iterable[bool]:
    for index, cell in enumerate(row.cells):
        under = [one for other in below if not numbers.is_missing(one := other.at(index))]
        is_word = not (numbers.is_missing(cell) or _is_datum(cell))
        yield is_word and bool(under) and all(map(_is_datum, under[1:] or under))


def _width(grid: Grid, header: FileRow, rows: list[FileRow]) -> int:
    """Past its last name, a header has only the empty cells that a merged heading leaves."""
    if grid.separator is None:
        return max(len(row.cells) for row in (header, *rows))
    ragged = grid.separator == SPACES or any(row.width > header.width for row in rows)
    return len(header.cells) if ragged else header.width


def _headings(table: LabTable, subheadings: list[FileRow]) -> list[Heading]:
    width = max(len(row.cells) for row in (table.header, *subheadings, *table.rows))
    headings: list[Heading] = []
    for index in range(width):
        heading = read_heading(text_of(table.header.at(index)))
        if not heading.text and headings and _continues(table, index, subheadings):
            heading = headings[-1]._replace(text="")
        headings.append(heading)
    spans = [one.name for one in headings]
    for row in subheadings:
        for index, cell in enumerate(row.cells):
            if not numbers.is_missing(cell):
                merged = spans.count(spans[index]) > 1
                headings[index] = with_subheading(headings[index], text_of(cell), merged)
    for index, heading in enumerate(headings[1:], start=1):
        if not heading.text and not heading.unit and heading.name == headings[index - 1].name:
            headings[index] = heading._replace(unit=headings[index - 1].unit)
    return headings


def _continues(table: LabTable, index: int, subheadings: list[FileRow]) -> bool:
    """Whether a column with no heading lies under its neighbour's. A remark or a stray number does not."""
    if any(row.at(index) != "" for row in subheadings):
        return True
    own, left = (sum(map(_is_datum, table.column(i))) for i in (index, index - 1))
    return 0 < left <= 2 * own


def _set_summaries_apart(table: LabTable, subheadings: list[FileRow]) -> None:
    """A column with no heading at all lies under its neighbour's, and may yet hold their mean or their SD."""
    headings, mark = table.headings, table.decimal or ("," if table.separator == ";" else ".")
    sample = table.select(range(min(len(table), _ROWS_COMPARED)))
    labelled = [any(row.at(i) != "" for row in subheadings) for i in range(len(headings))]
    bare = {i for i, one in enumerate(headings) if one.name and not one.text and not labelled[i]}
    for index in sorted(i for i in bare if not bare.issuperset(range(i, i + _MOST_SUMMARIES + 1))):
        if not headings[index - 1].name:  # it follows a summary
            headings[index] = Heading("", "")
            continue
        name, own, after = headings[index].name, sample.column(index), sample.column(index + 1)
        before = [i for i in range(index) if headings[i].name == name and not headings[i].averaged]
        replicates = [sample.column(i) for i in before]
        beside_spread = index + 1 not in bare and any(map(_is_spread, headings[index + 1 : index + 2]))
        chance = chance_of_agreeing(own, replicates, AVERAGES + SPREADS, mark)
        if chance < 1 and (beside_spread or index + 1 in bare):
            chance *= chance_of_agreeing(after, replicates, AVERAGES + SPREADS, mark)
        if chance < _NO_COINCIDENCE:
            headings[index] = Heading("", "")
            table.note(f"{table.title(index)} has no heading, and is a summary of the replicates of {name}")
        elif beside_spread and chance_of_agreeing(after, [*replicates, own], SPREADS, mark) == 1:
            are_numbered = headings[index].numbered or (len(before) > 1 and all(labelled[i] for i in before))
            are_rows = len(before) == 1 and len(set(table.column(0))) < len(table)
            headings[index] = headings[index]._replace(doubtful=chance < 1 or are_numbered or are_rows)


def _is_spread(heading: Heading) -> bool:
    words = units.words_of(heading.name)
    return bool(words) and (is_statistic("".join(words)) or is_statistic(words[-1]))
