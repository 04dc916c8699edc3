"""Event records, with the meaning that NONMEM gives them. A table of doses alone is read as such records."""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import suggest
from chainwright.core.model import Model
from chainwright.inputs.config.base import KeyedError, require_known
from chainwright.inputs.own.table_specs import Doses, Role
from chainwright.inputs.own.tables import (
    Tables,
    label_of,
    labels_in,
    listed,
    optional_numbers,
    refuse,
    time_column,
)
from chainwright.inputs.own.vocabulary import AMOUNT_COLUMNS, DOSE_COLUMNS
from chainwright.inputs.readers import numbers, units
from chainwright.inputs.readers.lab_table import LabTable

MAX_DOSES = 200_000
SAMPLE, DOSE, OTHER, RESET, RESET_AND_DOSE = range(5)
DOSING, RESETTING = (DOSE, RESET_AND_DOSE), (RESET, RESET_AND_DOSE)
MODELLED_RATE, MODELLED_DURATION = -1, -2

_UNIT_COLUMNS = ("dose unit", "dose units", "amount unit", "AMT unit", "AMTU", "DOSEU", "unit", "units")


class Dose(NamedTuple):
    time: float
    target: str
    amount: float = 0
    rate: float = 0
    """As in NONMEM, the rate is above 0 if it is what was set, and negative if the model has a say."""
    duration: float = 0
    """The time that the whole amount takes, where the table gives it or a rate."""
    steady: int = 0
    """This has the meaning of NONMEM's SS."""
    interval: float = 0
    additional: int = 0
    row: int = 0
    """The dose's row in the whole table."""
    empties: bool = False
    """Whether, in place of adding to its target, it sets that to 0."""

    @property
    def infused(self) -> bool:
        return bool(self.rate or self.duration)

    @property
    def is_endless(self) -> bool:
        """Whether it is an infusion that has always run, and stops at its time."""
        return bool(self.steady) and not self.interval


def _column(table: LabTable, doses: Doses | None, role: Role) -> str | None:
    given = doses.columns.get(role) if doses else None
    return given or table.with_unit(DOSE_COLUMNS[role])


def _numbers(table: LabTable, doses: Doses | None, role: Role) -> Array:
    if (column := _column(table, doses, role)) is None:
        return np.zeros(len(table))
    table.index(column)
    return optional_numbers(table, column)


def _amount_column(table: LabTable, doses: Doses | None) -> str:
    """Beside NONMEM's AMT, a column DOSE only describes the regimen."""
    return (doses and doses.amount) or table.with_unit(AMOUNT_COLUMNS) or AMOUNT_COLUMNS[0]


def event_codes(table: LabTable, doses: Doses | None, otherwise: int = SAMPLE) -> Array:
    """Each row's EVID. Where that is not given, a row with an amount or a steady infusion is a dose."""
    amount = _amount_column(table, doses)
    given = optional_numbers(table, amount) != 0
    steady = (_numbers(table, doses, "steady_state") != 0) & (_numbers(table, doses, "rate") != 0)
    codes = np.where(given | (steady & (doses is not None)), DOSE, otherwise)
    if (column := _column(table, doses, "event")) is None:
        return codes
    written = table.numbers(column)
    codes = np.where(np.isnan(written), codes, written)
    for row in np.flatnonzero(~np.isin(codes, range(5))).tolist():
        cause = f"{column} must be 0, 1, 2, 3 or 4, and is {codes[row]:g}"
        if codes[row] > 100 and codes[row] % 100 == 1:
            cause += f". That is rxode2's old code for a dose into compartment {codes[row] // 100 % 100:g}"
            cause += ": write 1, and the compartment under CMT"
        raise table.error(row, cause)
    cause = f"the row has an amount under '{amount}', so its {column} must be 1 or 4"
    refuse(table, given & ~np.isin(codes, DOSING) & (doses is not None), cause)
    return codes


class DoseTable:
    """What each row of the table of doses does."""

    def __init__(self, tables: Tables, doses: Doses, model: Model) -> None:
        assert tables.doses is not None
        self.whole, self._tables, self._spec, self._model = tables.doses, tables, doses, model
        self.shared = tables.holds_measurements(self.whole)
        self._amount, self.time = _amount_column(self.whole, doses), time_column(self.whole, doses.time)
        self.whole.index(self._amount)
        self.codes = event_codes(self.whole, doses, SAMPLE if self.shared else DOSE)
        self.has_rates = any(_column(self.whole, doses, role) for role in ("rate", "duration"))
        into = doses.into
        named = [into] if isinstance(into, str) else list((into or {}).values())
        require_known(named, model.initial, "a species or a variable of the model", "doses", "into")
        self._meanings = {name: name for name in model.initial}
        if isinstance(into, dict):
            self._meanings = {label_of(label): name for label, name in into.items()}
        self.emptied, self.reopened = self._emptyings()
        """The species that each row turns off, or on again."""
        rows = [r for r in np.flatnonzero(np.isin(self.codes, DOSING)).tolist() if r not in self.emptied]
        if not rows:
            raise self.whole.header_error(f"no row has a dose under '{self._amount}'")
        self.table = tables.take(self.whole.select(rows))
        self.doses = dict(zip(rows, self._read(self.table, rows), strict=True))
        self.targets = sorted({dose.target for dose in self.doses.values()})
        self.species = [*named, *self.targets]
        """The species that get doses, or would under another label."""

    def is_also_measured(self, column: str) -> bool:
        """Whether another table, of measurements, has this column too."""
        return not self.shared and self._tables.have(column)

    def _read(self, table: LabTable, rows: list[int]) -> list[Dose]:
        times, steady = self._tables.times(table, self._spec.time), self._numbers("steady_state")
        refuse(table, ~np.isin(steady, (0, 1, 2)), "SS must be 0, 1 or 2")
        amounts = table.numbers(self._amount)
        refuse(
            table, np.isnan(amounts) & (steady == 0), f"column '{self._amount}' needs a value in every row"
        )
        unit, sizes = self._amount_units()
        amounts = np.nan_to_num(amounts, posinf=-1) * sizes
        cause = "a dose needs a finite time, and an amount of 0 or more"
        refuse(table, ~((amounts >= 0) & np.isfinite(times)), cause)
        targets = self._targets()
        rates, durations = self._infusions(amounts, unit, sizes, targets)
        endless = (steady != 0) & (amounts == 0) & ((rates > 0) | (rates == MODELLED_RATE))
        intervals, more = self._repeats(times, steady != 0, endless)
        columns = (times, targets, amounts, rates, durations, steady.astype(int), intervals, more, rows)
        return [Dose(*cells) for cells in zip(*(np.asarray(x).tolist() for x in columns), strict=True)]

    def _numbers(self, role: Role) -> Array:
        return _numbers(self.table, self._spec, role)

    def _time_factor(self, column: str, unit: str) -> float:
        """Without a unit of its own, a column is in that of its table's times."""
        clock = self._tables.clock
        unit = unit or clock.unit_of(self.table, self.time)
        return clock.span_factor(self.table, column, unit)

    def _spans(self, role: Role) -> Array:
        column, spans = _column(self.table, self._spec, role), self._numbers(role)
        if column is None or not spans.any():
            return spans
        return spans * self._time_factor(column, self._tables.clock.unit_of(self.table, column))

    def _amount_units(self) -> tuple[str, Array]:
        """The model's unit, if it is known, and what turns each row's amount into it."""
        table, beside = self.table, self.table.first_of(_UNIT_COLUMNS)
        written = [table.unit_in(self._amount)] * len(table)
        if beside and not any(text.isdigit() for text in table.texts(beside)):  # those are wards or devices
            cells = zip(table.texts(beside), written, strict=True)
            written = [heading if numbers.is_missing(text) else text for text, heading in cells]
        distinct = list(dict.fromkeys(written))
        wanted = self._spec.unit or next(filter(None, distinct), "")
        ratios = {unit: units.amount_ratio(unit or wanted, wanted) for unit in distinct}
        for unit, ratio in ratios.items():
            if ratio is None or (ratio != 1 and not self._spec.unit):
                advice = f"set `doses: {{unit: {wanted}}}` to the model's" if ratio else "write them in one"
                raise table.error(written.index(unit), f"amounts are in {unit} and in {wanted}; {advice}")
            if ratio != 1:
                table.note(f"amounts are converted from {unit} to {wanted}")
        if wanted:
            table.note(f"amounts are in {wanted}")
        return wanted, np.array([ratios[unit] for unit in written])

    def _infusions(self, amounts: Array, unit: str, sizes: Array, targets: list[str]) -> tuple[Array, Array]:
        table, spec = self.table, self._spec
        rates, durations = self._numbers("rate"), self._spans("duration")
        if ends := spec.columns.get("end"):
            rows = np.flatnonzero([not numbers.is_missing(cell) for cell in table.cells(ends)])
            begun, ended = (self._tables.times(table.select(rows), column) for column in (self.time, ends))
            durations[rows] = ended - begun
        known = (rates >= 0) | np.isin(rates, (MODELLED_RATE, MODELLED_DURATION))
        refuse(
            table, (durations < 0) | ~known, "a duration cannot be negative, nor a rate other than -1 or -2"
        )
        if (column := _column(table, spec, "rate")) and (rates > 0).any():
            rates = np.where(rates > 0, rates * self._rate_factor(column, unit, sizes), rates)
        for code, setting in ((MODELLED_RATE, "rate"), (MODELLED_DURATION, "duration")):
            given = getattr(spec, setting)
            covered = np.array([bool(given) and (isinstance(given, str) or x in given) for x in targets])
            if not self.has_rates:  # as in Monolix, the model alone then makes them infusions
                rates = np.where(covered, code, rates)
            advice = f"the model computes the {setting}; give its formula under `doses: {{{setting}: ...}}`"
            refuse(table, (rates == code) & ~covered & (durations == 0), f"RATE {code} says that {advice}")
            durations = np.where((rates == code) & covered, 0, durations)
            rates = np.where((rates == code) & ~covered, 0, rates)
        implied = amounts / np.where(rates > 0, rates, np.inf)
        differ = (rates > 0) & (durations > 0) & ~np.isclose(implied, durations, rtol=0.01)
        refuse(table, differ, "the amount is not the rate times the duration; `ignore` one of the two")
        return rates, np.where(durations > 0, durations, implied)

    def _rate_factor(self, column: str, unit: str, sizes: Array) -> Array | float:
        table = self.table
        beside = table.first_of([f"{column} unit", f"{column} units", f"{column}U"])
        written = table.texts(beside) if beside else [table.unit_in(column)] * len(table)
        factors = np.empty(len(table))
        for text in dict.fromkeys(written):
            rows = np.equal(written, text)
            flows, per = ("", "") if numbers.is_missing(text) else units.split_rate(text)
            ratio = units.amount_ratio(flows, unit) if flows and unit else 1
            if ratio is None or (flows and not per):
                cause = f"a rate in {text} is no amount{f' in {unit}' * bool(unit)} per unit of time"
                raise table.error(int(rows.argmax()), f"{cause}; correct the unit of '{column}'")
            if ratio != 1:
                table.note(f"'{column}' is converted from {flows} to {unit}")
            factors[rows] = (ratio if flows else sizes[rows]) / self._time_factor(column, per)
        return factors

    def _repeats(self, times: Array, steady: Array, endless: Array) -> tuple[Array, Array]:
        table, gaps, more = self.table, self._spans("interval"), self._numbers("additional")
        counts = [_column(table, self._spec, role) for role in ("additional", "count")]
        more = more if counts[0] else np.maximum(self._numbers("count") - 1, 0)
        refuse(table, (more < 0) | (more != np.round(more)), "the number of additional doses must be whole")
        refuse(table, (more > 0) & (gaps <= 0), "additional doses need an `interval` (II) above 0")
        cause = "a steady state needs an `interval` (II) above 0, or else a rate and an amount of 0"
        advice = "an interval under another name needs `doses: {columns: {interval: NAME}}`"
        refuse(table, steady & ((gaps <= 0) != endless), f"{cause}; {advice}")
        # Where every dose is written out, the interval only describes them.
        lone = (gaps > 0) & ~steady
        if not any(counts) and not np.isin((times + gaps)[lone].round(6), times.round(6)).any():
            advice = "or name it, as in `doses: {columns: {count: doses}}`. `ignore` drops the interval"
            cause = "an interval needs the number of further doses, in a column `additional`"
            refuse(table, lone, f"{cause}; rename the column that has it, {advice}")
        refuse(table, np.cumsum(more + 1) > MAX_DOSES, f"the doses pass the limit of {MAX_DOSES:,} here")
        return gaps, more.astype(int)

    def _target_column(self, table: LabTable) -> str | None:
        """Of columns such as CMT and ADM, take the first that `into` explains or the doses differ in."""
        if given := self._spec.columns.get("into"):
            return given
        present = [name for name in DOSE_COLUMNS["into"] if table.has(name)]
        labels = {name: {label_of(text) for text in table.texts(name)} for name in present}
        table.used.difference_update(index for name in present for index in table.find(name))
        if isinstance(self._spec.into, str):
            present.sort(key=lambda name: len(labels[name]) == 1)
        else:
            present.sort(key=lambda name: (not labels[name] <= self._meanings.keys(), len(labels[name]) == 1))
        return next(iter(present), None)

    def _targets(self) -> list[str]:
        table, into, column = self.table, self._spec.into, self._target_column(self.table)
        if column is None:
            if not isinstance(into, str):
                cause = "name the species that receives the doses, as the table has no column CMT"
                raise KeyedError(cause, "doses", "into")
            return [into] * len(table)
        labels = labels_in(table, column)
        if isinstance(into, str):
            advice = (
                f"give `into` a species for each of {listed(sorted(set(labels)))}, as in {{1: Gut, 2: Blood}}"
            )
            refuse(table, np.not_equal(labels, labels[0]), f"the doses differ in '{column}'; {advice}")
            return [into] * len(table)
        return [self._species(table, row, column, label) for row, label in enumerate(labels)]

    def _species(self, table: LabTable, row: int, column: str, label: str) -> str:
        if label not in self._meanings:
            cause = f"'{label}' in column '{column}' names no species; give it one under `doses: into`."
            raise table.error(row, cause + suggest(label, self._meanings))
        return self._meanings[label]

    def _emptyings(self) -> tuple[dict[int, str], dict[int, str]]:
        whole, into = self.whole, self._spec.into
        column = self._spec.columns.get("into") or whole.first_of(DOSE_COLUMNS["into"][:3])
        labels = labels_in(whole, column) if column else []
        off = {row: label[1:] for row, label in enumerate(labels) if label[:1] == "-" and label[1:].isalnum()}
        if not (column and off):
            return {}, {}
        amounts = optional_numbers(whole, self._amount)
        refuse(
            whole, np.isin(range(len(whole)), list(off)) & (amounts != 0), "a dose cannot have a negative CMT"
        )
        if isinstance(into, str):
            self._meanings = {labels[row]: into for row in np.flatnonzero(amounts)}
        emptied = {row: self._species(whole, row, column, label) for row, label in off.items()}
        closed = set(off.values())
        others = np.flatnonzero(self.codes == OTHER).tolist()
        return emptied, {row: self._meanings[labels[row]] for row in others if labels[row] in closed}
