"""A column of measurements, some of which are only known to lie beyond a limit."""

import math

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.inputs.own.observation_spec import ObservationSpec
from chainwright.inputs.own.tables import refuse
from chainwright.inputs.readers import limits
from chainwright.inputs.readers.lab_table import LabTable
from chainwright.inputs.readers.limits import Censored
from chainwright.inputs.readers.measurements import shown

_FLAG_COLUMNS = ("cens", "censored", "censoring", "BLQ", "BQL", "BLOQ")
_MAY_HOLD_SIGNS = ("flag", "qualifier", "operator", "sign")


class Measurements:
    """Reads the columns of one observation. `alone` says that no other column of the table is measured."""

    def __init__(self, table: LabTable, name: str, spec: ObservationSpec, alone: bool) -> None:
        self._table, self._name, self._spec, self._alone = table, name, spec, alone
        self._counts = spec.family_and_scale()[0] in noise.COUNT_FAMILIES
        self._limits: dict[tuple[float, tuple[str, ...]], Array] = {}
        self._flags = self._read_flags()

    def read(self, index: int) -> tuple[Array, Array, Array]:
        """Each row's value or limit, its side, and its entry in `Observation.far_limits`."""
        table, cells = self._table, self._table.column(index)
        marks = [limits.censored(cell) for cell in cells]
        plain = [cell if mark is None else mark.number for cell, mark in zip(cells, marks, strict=True)]
        values, sides = table.as_numbers(table.title(index), plain), np.zeros(len(table))
        values = table.without_codes(table.title(index), values)
        for row, (written, flag) in enumerate(zip(marks, self._flags, strict=True)):
            if (mark := written or flag) is None or not mark.side:
                continue
            if written and flag and flag.side == -written.side:
                raise table.error(row, f"{shown(cells[row])} and the row's flag contradict each other")
            limit = values[row] if written and written.number else self._limit(mark)[row]
            if math.isnan(limit) and (values[row] or mark.side == noise.ABOVE):  # a 0 only fills the cell
                limit = values[row]
            if math.isnan(limit):
                setting = "lower_limit" if mark.side == noise.BELOW else "upper_limit"
                what = shown(cells[row]) if written else "a flagged measurement"
                raise table.error(
                    row,
                    f"{what} in column '{table.title(index)}' needs its limit. Set `{setting}` under the "
                    f"observation '{self._name}' to a number or a column, or write it in the cell, as in "
                    f"{'<0.5' if mark.side == noise.BELOW else '>9'}. An empty cell is skipped",
                )
            values[row], sides[row] = _strict(limit, mark) if self._counts else limit, mark.side
        return values, sides, self._far_limits(values, sides)

    def _far_limits(self, values: Array, sides: Array) -> Array:
        """Monolix's LIMIT is the other end of the interval in which a censored measurement lies."""
        if not sides.any() or (column := self._own_column(("limit",))) is None:
            return values
        table, far = self._table, self._table.numbers(column)
        given = (sides != 0) & np.isfinite(far)
        if self._counts or self._spec.family_and_scale()[0] in noise.POSITIVE_FAMILIES:
            given &= (sides == noise.ABOVE) | (far > 0)  # the noise has nothing below 0
        advice = f"`ignore: [{column}]` leaves it out"
        refuse(table, given & self._counts, f"counts cannot have a second limit in '{column}'; {advice}")
        given &= far != values  # such a column only repeats the first limit
        cause = f"the second limit, in '{column}', is not beyond the first; {advice}"
        refuse(table, given & (sides * (far - values) < 0), cause)
        if given.any():
            table.note(f"censored measurements lie between their limit and that in '{column}'")
        return np.where(given, far, values)

    def _own_column(self, kinds: tuple[str, ...]) -> str | None:
        """Find a column such as A_LOD, or LOD if nothing but A is measured."""
        owners = [*self._spec.columns, self._name]
        named = [f"{a} {b}" for kind in kinds for owner in owners for a, b in ((owner, kind), (kind, owner))]
        return self._table.first_of([*named, *(kinds if self._alone else ())])

    def _limit(self, mark: Censored) -> Array:
        if (kind := (mark.side, mark.columns)) not in self._limits:
            given = self._spec.lower_limit if mark.side == noise.BELOW else self._spec.upper_limit
            given = self._own_column(mark.columns) if given is None else given
            known = self._table.numbers(given) if isinstance(given, str) else given
            self._limits[kind] = np.full(len(self._table), math.nan if known is None else known)
        return self._limits[kind]

    def _read_flags(self) -> list[Censored | None]:
        table = self._table
        column = self._spec.censored or self._own_column(_FLAG_COLUMNS)
        signs = self._own_column(_MAY_HOLD_SIGNS)
        if column is None and signs and any(map(limits.censored, table.column(table.find(signs)[0]))):
            column = signs
        if column is None:
            return [None] * len(table)
        flags = [limits.flag(cell) for cell in table.cells(column)]
        if None in flags:
            row, title = flags.index(None), table.title(table.index(column))
            cause = f"{shown(table.cells(column)[row])} in column '{title}' is not a flag"
            raise table.error(row, f"{cause}; write 1 or < for below, -1 or > for above, or 0")
        return flags


def refuse_unclaimed_flags(table: LabTable) -> None:
    """In a table of several measured columns, nothing tells which of them a column of flags is for."""
    for column in _FLAG_COLUMNS:
        for index in set(table.find(column)) - table.used:
            if any(flag and flag.side for flag in map(limits.flag, table.column(index))):
                cause = f"column '{table.title(index)}' flags some measurements"
                raise table.header_error(
                    f"{cause}; name it under `censored` in the observation that it is for"
                )


def _strict(limit: float, mark: Censored) -> float:
    """The whole number that a count lies strictly beyond."""
    if math.isinf(limit):
        return limit
    outward = mark.side * limit
    return mark.side * (math.ceil(outward) - 1 if mark.inclusive else math.floor(outward)) + 0.0
