"""Whether a problem's subjects can go in lockstep, and their equations and stops if so."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import (
    TIME,
    Expr,
    apply,
    evaluate,
    number,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from chainwright.core.expressions.calculus import dependents, independent_parts
from chainwright.core.expressions.graph import replace_nodes
from chainwright.engines.compiled.lockstep.deliveries import Delivery, deliveries_of, only_if
from chainwright.engines.compiled.program import Program
from chainwright.engines.compiled.rows import RowTables
from chainwright.engines.compiled.schedule import Leg, LegSchedule, row_symbols
from chainwright.engines.compiled.templates import Template, make_template
from chainwright.engines.settling import causes_of

STOP_COLUMNS = ("time", "length", "slot", "has_row")
"""A stop ends a stretch of `length` from `time`. It records in `slot`, unless that is -1, and then applies
its row of the timetable, whose numbers follow. Where rows have deliveries, so do the two below."""
_KIND, _DUE = symbol("stop:kind"), symbol("stop:due")
"""Which of a row's deliveries a stop is, and its time before any delay."""

_FEWEST_SUBJECTS = 4
_MOST_OPERATIONS = 1_500
"""With more operations than this, the backward sweep is cheaper, and much quicker to compile."""
_MOST_ENTRIES = 16


@dataclass(frozen=True)
class Subject:
    """The equations that every subject has, in the states, the time, a row's numbers and `inputs`."""

    states: list[Expr]
    inputs: list[Expr]
    fitted: list[Expr]
    """The inputs that depend on a free parameter."""
    initial: list[Expr]
    rates: list[Expr]
    changes: list[Expr]
    """Each state after a row of the timetable."""
    delay: Expr
    """How long after its planned time a stop comes. It is 0 unless the model times the doses."""
    columns: list[Expr]
    entries: list[Template]
    """The ways in which subjects get their inputs."""

    @property
    def has_delays(self) -> bool:
        return _DUE in self.columns


@dataclass(frozen=True)
class Lockstep:
    subject: Subject
    entries: Array
    """Each subject's kind of entry, and where that entry's constants begin."""
    stops: list[Array]
    """Each subject's stops, of shape (stops, columns)."""

    def in_groups(self, width: int) -> tuple[Array, Array, Array]:
        """The entries, each group's number of stops, and the stops, of shape (stops, columns, width).

        Subjects with about as many stops go together. The last also fills the spare lanes, with no stops.
        """
        order = np.argsort([-len(stops) for stops in self.stops], kind="stable")
        counts = np.array([len(self.stops[first]) for first in order[::width]], dtype=np.int64)
        table = np.zeros((counts.sum(), self.stops[0].shape[1], width))
        table[:, STOP_COLUMNS.index("slot")] = -1
        firsts = np.cumsum(counts) - counts
        for place, subject in enumerate(order):
            first, stops = firsts[place // width], self.stops[subject]
            table[first : first + len(stops), :, place % width] = stops
        slots = table[:, STOP_COLUMNS.index("slot")]
        slots.view(np.int64)[:] = slots.astype(np.int64)
        return self.entries[np.pad(order, (0, -len(order) % width), mode="edge")], counts, table


def plan_lockstep(
    schedule: LegSchedule, program: Program, rows: RowTables, keep: Callable[[Array], int]
) -> Lockstep | None:
    """Plan the stops, unless the problem is no such population. `keep` stores constants, and says where."""
    legs, states = schedule.legs, program.states
    tables = {
        (frozenset(leg.timetable.changes.items()), len(leg.timetable.columns))
        for leg in legs
        if leg.timetable
    }
    located = program.switches or program.watched or program.reaches_steady_state
    in_one_period = not any(leg.parent or leg.repeats for leg in legs)
    if located or not (
        program.moving and in_one_period and len(legs) >= _FEWEST_SUBJECTS and len(tables) <= 1
    ):
        return None
    changed, column_count = tables.pop() if tables else (frozenset(), 0)
    columns, rates = row_symbols(column_count), list(schedule.rates.values())
    starts = [[leg.entry[state.name] for leg in legs] for state in states]
    at_rest = [x.name for i, x in enumerate(states) if {rates[i], *starts[i]} == {number(0)}]
    if not (deliveries := deliveries_of(dict(changed), schedule.events, schedule.rates, at_rest)):
        return None
    changes, delay = _at_any_stop(deliveries, schedule.rates, [states[i] for i in program.recorded])
    columns += [_KIND, _DUE] * (len(deliveries) > 1)
    parts = independent_parts([*rates, *changes, delay], {*states, *columns, TIME})
    shared = list(dict.fromkeys(part.args[0] if part.op == "neg" else part for part in parts))
    varied = [i for i, own in enumerate(starts) if len(set(own)) > 1 or not own[0].is_number]
    values = [
        [*(substitute(part, leg.values) for part in shared), *(starts[i][place] for i in varied)]
        for place, leg in enumerate(legs)
    ]
    free = {parameter: i for i, parameter in enumerate(program.free)}
    everything = [value for own in values for value in own]
    moved = dependents(everything, free)
    inputs = [symbol(f"input:{i}") for i in range(len(values[0]))]
    fitted = [
        name for name, own in zip(inputs, zip(*values, strict=True), strict=True) if not moved.isdisjoint(own)
    ]
    size = (len(walk(rates)) + 4 * len(states)) * (1 + len(fitted))
    if size > _MOST_OPERATIONS or TIME in walk(everything) or not _have_their_own(values, free):
        return None
    templates = [make_template(own, free) for own in values]
    kinds = {template: kind for kind, template in enumerate(dict.fromkeys(one for one, _ in templates))}
    if len(kinds) > _MOST_ENTRIES:
        return None
    named, started = (
        dict(zip(shared, inputs, strict=False)),
        dict(zip(varied, inputs[len(shared) :], strict=True)),
    )
    subject = Subject(
        states,
        inputs,
        fitted,
        [started.get(i, own[0]) for i, own in enumerate(starts)],
        replace_nodes(rates, named),
        replace_nodes(changes, named),
        replace_nodes([delay], named)[0],
        columns,
        list(kinds),
    )
    entries = np.array([(kinds[template], keep(data)) for template, data in templates], dtype=np.int64)
    ends = [*rows.first_slots[1:], len(rows.slot_times)]
    stops = [
        _stops(leg, first, rows.slot_times[first : end - 1], column_count, deliveries)
        for leg, first, end in zip(legs, rows.first_slots, ends, strict=True)
    ]
    return Lockstep(subject, entries, stops)


def _at_any_stop(
    deliveries: list[Delivery], rates: Mapping[str, Expr], recorded: list[Expr]
) -> tuple[list[Expr], Expr]:
    """Each state after a stop that has a row, and the stop's delay."""
    changes, delay = {name: deliveries[0].changes.get(name, symbol(name)) for name in rates}, number(0)
    for kind, delivery in enumerate(deliveries[1:], 1):
        is_this = apply("eq", _KIND, kind)
        delay = apply("if", apply("and", is_this, delivery.happens), delivery.delay, delay)
        for name, old in changes.items():
            new = only_if(delivery.happens, delivery.changes.get(name, symbol(name)), symbol(name))
            changes[name] = only_if(is_this, new, old)
    # States that only held a dose's numbers for its events would be carried with derivatives of their own.
    needed = causes_of(recorded, {name: rates[name] + changes[name] for name in rates}, ())
    return [new if name in needed else symbol(name) for name, new in changes.items()], delay


def _have_their_own(values: list[list[Expr]], free: Mapping[Expr, int]) -> bool:
    """Experiments that share every parameter are left to the lanes across points, and the adjoint."""
    return len({frozenset(node for node in walk(own) if node in free) for own in values}) > 1


def _stops(
    leg: Leg, first_slot: int, readings: Array, column_count: int, deliveries: list[Delivery]
) -> Array:
    given = np.empty((0, 1 + column_count))
    if leg.timetable:
        given = leg.timetable.cells(leg.start, readings.max(initial=leg.start))
    times = np.sort(np.concatenate([given[:, 0], readings[~np.isin(readings, given[:, 0])]]))
    stops = np.zeros((len(times), len(STOP_COLUMNS) + column_count))
    time, length, slot, has_row = stops.T[: len(STOP_COLUMNS)]
    time[:] = np.append(leg.start, times)[:-1]
    length[:], slot[:], has_row[:] = times - time, -1, np.isin(times, given[:, 0])
    slot[np.searchsorted(times, readings)] = first_slot + np.arange(len(readings))
    stops[has_row > 0, len(STOP_COLUMNS) :] = given[:, 1:]
    if len(deliveries) == 1:
        return stops
    numbers = {
        x.name: own for x, own in zip(row_symbols(column_count), stops.T[len(STOP_COLUMNS) :], strict=True)
    }
    is_planned = np.ones((len(stops), len(deliveries)), bool)
    for kind, (happens, *_) in enumerate(deliveries[1:], 1):
        may_happen = evaluate(happens, numbers) if set(symbols_in(happens)) <= set(numbers) else 1
        is_planned[:, kind] = has_row * may_happen != 0
    places, kinds = np.nonzero(is_planned)
    stops = np.column_stack([stops[places], kinds, times[places]])
    stops[kinds > 0, STOP_COLUMNS.index("slot")] = -1
    return stops
