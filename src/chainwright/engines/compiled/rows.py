"""Observations as tables that generated code reads a few rows at a time.

The solver records states in slots, one for each distinct time of each leg. A row names its slots.
"""

import math
from collections import ChainMap
from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, apply, evaluate, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import independent_parts
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.problem import BEFORE, EXPECTED, SCALE, Observation, ProblemSpec
from chainwright.engines.compiled.schedule import Leg, LegSchedule, free_symbol

CHUNK = 4
"""Rows in a vector. It is the same on every CPU, and so is the order of the sum."""
SLOT_COLUMNS = {"end": 0, "begin": 1}
"""A chunk starts with the slots at the end and the beginning of each row's window; its data follow."""


@dataclass(frozen=True)
class SeriesFormulas:
    """Formulas in `free:i`, `column:i`, and recorded states as `end:i` and `begin:i`."""

    density: Expr
    expected: Expr
    scale: Expr
    column_count: int

    @property
    def formulas(self) -> list[Expr]:
        return [self.density, self.expected, self.scale]


@dataclass(frozen=True)
class RowTables:
    series: list[SeriesFormulas]
    recorded: list[int]
    table: Array
    """Chunk after chunk, each of shape (columns, CHUNK)."""
    chunk_counts: Array
    real_rows: Array
    """The rows that are not padding."""
    slot_times: Array
    """Each leg's times in order, then a NaN, which no step ever passes."""
    first_slots: Array
    leg_times: Array
    """Each leg's start, its end, its last finite time that must be passed, and the start of its stretch.

    A step is kept to a share of the stretch, which for a piece of a longer leg is as long as that was.
    """


def lay_out_rows(problem: ProblemSpec, schedule: LegSchedule) -> RowTables:
    slots = _Slots(problem, schedule)
    states = {name: i for i, name in enumerate(schedule.rates)}
    recorded: dict[str, int] = {}
    free = {name: free_symbol(i) for i, name in enumerate(problem.parameter_names)}
    series, tables, real_rows = [], [], []
    for observation in problem.observations:
        formulas, data = _formulas(observation, schedule, recorded, free)
        compiled, columns = _hoist_data(observation, formulas, data)
        count = len(observation.times)
        padded = np.empty((len(SLOT_COLUMNS) + len(columns), -(-count // CHUNK) * CHUNK))
        padded[:, count:] = 0  # slot 0, and not measured
        for edge, times in (("end", observation.read_times), ("begin", _window_starts(observation))):
            padded[SLOT_COLUMNS[edge], :count].view(np.int64)[:] = slots.find(observation, times)
        for i, column in enumerate(columns, start=len(SLOT_COLUMNS)):
            padded[i, :count] = column
        series.append(compiled)
        tables.append(padded.reshape(len(padded), -1, CHUNK).transpose(1, 0, 2))
        real_rows.append(np.arange(padded.shape[1]) < count)
    return RowTables(
        series=series,
        recorded=[states[name] for name in recorded],
        table=np.concatenate([table.ravel() for table in tables]),
        chunk_counts=np.array([len(table) for table in tables], dtype=np.int64),
        real_rows=np.flatnonzero(np.concatenate(real_rows)),
        slot_times=np.concatenate([np.append(times, np.nan) for times in slots.times.values()]),
        first_slots=np.array(list(slots.first.values()), dtype=np.int64),
        leg_times=np.array([slots.span(leg) for leg in schedule.legs], dtype=float),
    )


def _window_starts(observation: Observation) -> Array:
    """A row that subtracts nothing points at its own end, or for correlated residuals at the row before."""
    if observation.correlation_time is not None:
        return observation.read_times[observation.chain.previous]
    starts = observation.read_times if observation.windows is None else observation.windows[:, 0]
    return np.where(np.isnan(starts), observation.read_times, starts)


class _Slots:
    def __init__(self, problem: ProblemSpec, schedule: LegSchedule) -> None:
        self.last_legs = schedule.last_legs
        self.parents = {leg.parent for leg in schedule.legs}
        wanted: dict[Leg, set[float]] = {leg: set() for leg in schedule.legs}
        for observation in problem.observations:
            times = np.concatenate([observation.read_times, _window_starts(observation)])
            for leg, inside in self._legs_of(observation, times):
                wanted[leg].update(times[inside].tolist())
        self.times = {leg: np.array(sorted(times), dtype=float) for leg, times in wanted.items()}
        firsts = np.cumsum([0] + [len(times) + 1 for times in self.times.values()])
        self.first = dict(zip(schedule.legs, firsts[:-1], strict=True))

    def find(self, observation: Observation, times: Array) -> Array:
        slots = np.zeros(len(times), dtype=np.int64)
        for leg, inside in self._legs_of(observation, times):
            slots[inside] = self.first[leg] + np.searchsorted(self.times[leg], times[inside])
        return slots

    def span(self, leg: Leg) -> tuple[float, float, float, float]:
        times = [leg.start, *self.times[leg]]
        end = leg.end if leg in self.parents else times[-1]
        stretch_start = end - leg.whole_length if leg.whole_length else leg.start
        return leg.start, end, max(filter(math.isfinite, times)), stretch_start

    def _legs_of(self, observation: Observation, times: Array) -> list[tuple[Leg, Array]]:
        last = leg = self.last_legs[observation.experiment]
        found = []
        while leg.continues is not None:
            found.append((leg, (times > leg.start) & (times <= leg.end)))
            leg = leg.continues
        if (outside := ~((times >= leg.start) & (times <= last.end))).any():
            raise InputError(
                f"time {times[outside][0]:g} is outside the last period of experiment "
                f"'{observation.experiment}', from {leg.start:g} to {last.end:g}",
                place=f"observation '{observation.name}'",
            )
        return [*found, (leg, times <= leg.end)]


def _formulas(
    observation: Observation, schedule: LegSchedule, recorded: dict[str, int], free: dict[str, Expr]
) -> tuple[list[Expr], dict[str, Array]]:
    """The density, the expected value and the scale, and the data that their `data:` symbols stand for."""
    data = {f"data:column:{name}": column for name, column in observation.columns.items()}
    data |= {"data:end": observation.read_times}
    data |= {"data:begin": _window_starts(observation), "data:measured": ~np.isnan(observation.values)}
    columns = {name: symbol(f"data:column:{name}") for name in observation.columns}

    def at(edge: str, formula: Expr) -> Expr:
        formula = substitute(formula, schedule.assignments | columns)
        formula = substitute(formula, schedule.last_legs[observation.experiment].values)
        states = [name for name in symbols_in(formula) if name in schedule.rates]
        slots = {name: symbol(f"{edge}:{recorded.setdefault(name, len(recorded))}") for name in states}
        return substitute(formula, slots | {TIME.name: symbol(f"data:{edge}")})

    expected, scale = at("end", observation.formula), at("end", observation.scale)
    if observation.windows is not None:
        data["data:subtracts"] = ~np.isnan(observation.windows[:, 0])
        expected -= apply("if", symbol("data:subtracts"), at("begin", observation.formula), 0)
    density, own = observation.density_formula()
    predicted = {EXPECTED.name: expected, SCALE.name: scale}
    if observation.correlation_time is not None:
        previous = observation.chain.previous
        data |= {f"data:before:{name}": column[previous] for name, column in observation.columns.items()}
        columns = {name: symbol(f"data:before:{name}") for name in observation.columns}
        predicted[BEFORE[0].name] = at("begin", observation.formula)
        predicted[BEFORE[1].name] = at("begin", observation.scale)
    data |= own
    density = substitute(density, ChainMap(predicted, free))
    return [apply("if", symbol("data:measured"), density, 0), expected, scale], data


def _hoist_data(
    observation: Observation, formulas: list[Expr], data: dict[str, Array]
) -> tuple[SeriesFormulas, list[Array]]:
    """What depends on the data alone is computed here, once, and becomes a column."""
    inputs = {node for node in walk(formulas) if node.name and node.name not in data}
    if unknown := sorted(node.name for node in inputs if ":" not in node.name):
        cause = f"'{unknown[0]}' is neither in the model nor a free parameter"
        raise InputError(cause, place=f"observation '{observation.name}'")
    parts = independent_parts(formulas, inputs)
    density, expected, scale = replace_nodes(
        formulas, {p: symbol(f"column:{i}") for i, p in enumerate(parts)}
    )
    numbers = {name: np.asarray(column, dtype=float) for name, column in data.items()}
    return SeriesFormulas(density, expected, scale, len(parts)), [evaluate(part, numbers) for part in parts]
