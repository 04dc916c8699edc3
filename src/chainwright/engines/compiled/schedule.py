"""The tree of periods as legs to integrate, with the values that each leg starts from."""

import math
from collections import ChainMap
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace

from chainwright.core.errors import InputError
from chainwright.core.experiments import SharedPeriod, period_tree, starting_values
from chainwright.core.expressions import TIME, Expr, number, substitute, symbol, symbols_in
from chainwright.core.model import Event
from chainwright.core.problem import Period, ProblemSpec, Timetable


def free_symbol(index: int) -> Expr:
    """The symbol of a free parameter. Names with a colon cannot clash with a model's."""
    return symbol(f"free:{index}")


def captured_symbols(count: int) -> list[Expr]:
    return [symbol(f"captured:{i}") for i in range(count)]


def row_symbols(count: int) -> list[Expr]:
    return [symbol(f"row:{i}") for i in range(count)]


def rewrite_event(event: Event, rewrite: Callable[[Expr], Expr]) -> Event:
    return replace(
        event,
        trigger=rewrite(event.trigger),
        assignments={name: rewrite(value) for name, value in event.assignments.items()},
        captured={name: rewrite(value) for name, value in event.captured.items()},
        delay=event.delay and rewrite(event.delay),
        priority=event.priority and rewrite(event.priority),
    )


@dataclass(eq=False)
class Leg:
    """A stretch of integration: a period, or the part of one that outlasts a shorter sibling."""

    parent: "Leg | None"
    start: float
    end: float
    changes: dict[str, Expr]
    timetable: Timetable | None
    """In a schedule, its changes name the columns by `row_symbols`."""
    continues: "Leg | None" = None
    """The earlier part of the same period, if there is one; it is then the parent too."""
    repeats: bool = False
    """Whether it is a cycle, which is run until it ends as it began."""
    whole_length: float = 0.0
    """The length of the leg that it was cut from, if it was."""
    entry: dict[str, Expr] = field(default_factory=dict)
    """The states that are set on entry, from free parameters and the parent's last states."""
    values: ChainMap[str, Expr] = field(default_factory=ChainMap)
    """Every name that is not a state, from free parameters and, for a clock, the time.

    The last map, which all legs share, has the free parameters that are not in the model.
    """


@dataclass(frozen=True)
class LegSchedule:
    legs: list[Leg]
    """Parents come first."""
    last_legs: dict[str, Leg]
    """The last leg of each experiment."""
    rates: dict[str, Expr]
    """The rates of the states that an observation depends on."""
    assignments: dict[str, Expr]
    events: list[Event]
    """The events that change any of these states. They name captured values by `captured_symbols`."""


def build_schedule(problem: ProblemSpec) -> LegSchedule:
    assignments = problem.model.resolved_assignments
    legs, last_legs = _legs(problem)
    given = [*(name for leg in legs for name in (*leg.changes, *_timed(leg))), *problem.parameter_names]
    if ruled := [name for name in given if name in assignments]:
        raise InputError(f"'{ruled[0]}' is given by a formula in the model, so it cannot be set or fitted")
    for leg in legs:
        leg.changes = {name: substitute(change, assignments) for name, change in leg.changes.items()}
        if leg.timetable:
            columns = dict(zip(leg.timetable.columns, row_symbols(len(leg.timetable.columns)), strict=True))
            changes = {name: substitute(new, assignments | columns) for name, new in _timed(leg).items()}
            leg.timetable = replace(leg.timetable, changes=changes)
    rates = {name: substitute(rate, assignments) for name, rate in problem.model.rates.items()}
    events = [_resolved(event, assignments) for event in problem.model.events]
    jumping = [name for event in events for name in event.assignments]
    states = _integrated_names(rates, legs, [*jumping, *(name for leg in legs for name in _timed(leg))])
    clocks = {name: rate for name, rate in rates.items() if name not in states}
    free = {name: free_symbol(i) for i, name in enumerate(problem.parameter_names)}
    inside = {*problem.model.initial, *states}
    outside = {name: value for name, value in free.items() if name not in inside}
    free_states = {name: free[name] for name in states if name in free}
    for leg in legs:
        if leg.continues is not None:
            leg.values = leg.continues.values
            continue
        if leg.parent is None:
            first = Period(leg.end, leg.changes, leg.start)
            values = free_states | starting_values(problem.model, first, free)
        else:
            values = _values_after(leg.parent, leg.changes, outside)
        leg.entry = {name: value for name, value in values.items() if name in states}
        leg.values = ChainMap({name: value for name, value in values.items() if name not in states}, outside)
        for name, rate in clocks.items():
            leg.values[name] = values[name] + substitute(rate, leg.values) * (TIME - leg.start)
    formulas = [
        substitute(formula, assignments | dict.fromkeys(series.columns, symbol("column:")))
        for series in problem.observations
        for formula in (series.formula, series.scale)
    ]
    state_rates = {name: rates.get(name, number(0)) for name in states}
    needed = _needed_rates(formulas, state_rates, legs, events)
    events = [
        _restricted(event, needed) for event in events if not needed.keys().isdisjoint(event.assignments)
    ]
    return LegSchedule(legs, last_legs, needed, assignments, events)


def _timed(leg: Leg) -> dict[str, Expr]:
    return leg.timetable.changes if leg.timetable else {}


def _resolved(event: Event, assignments: dict[str, Expr]) -> Event:
    held = dict(zip(event.captured, captured_symbols(len(event.captured)), strict=True))
    event = replace(
        event, assignments={name: substitute(new, held) for name, new in event.assignments.items()}
    )
    event = replace(event, captured={held[name].name: value for name, value in event.captured.items()})
    return rewrite_event(event, lambda formula: substitute(formula, assignments))


def _restricted(event: Event, names: Collection[str]) -> Event:
    """The event's effect on `names` alone."""
    assignments = {name: value for name, value in event.assignments.items() if name in names}
    used = symbols_in(*assignments.values())
    captured = {name: value if name in used else number(0) for name, value in event.captured.items()}
    return replace(event, assignments=assignments, captured=captured)


def _legs(problem: ProblemSpec) -> tuple[list[Leg], dict[str, Leg]]:
    """Where periods differ only in their length, each longer one goes on from the end of the one before."""
    tree, last = period_tree(problem)
    legs: list[Leg] = []
    longest: dict[object, Leg] = {}
    reached: dict[SharedPeriod | None, Leg] = {}
    for node in sorted(tree, key=lambda node: (node.depth, node.period.end)):
        period, parent = node.period, reached.get(node.parent)
        key = parent, period.start, frozenset(period.changes.items()), period.timetable, period.cycle
        if (leg := longest.get(key)) is None:
            leg = Leg(parent, period.start, period.last_time, period.changes, period.timetable)
            leg.repeats = period.cycle is not None
            legs.append(leg)
        elif leg.end < period.last_time:
            leg = Leg(leg, leg.end, period.end, {}, period.timetable, continues=leg)
            legs.append(leg)
        longest[key] = reached[node] = leg
    return legs, {name: reached[node] for name, node in last.items()}


def _integrated_names(rates: dict[str, Expr], legs: list[Leg], jumping: list[str]) -> dict[str, None]:
    """The names that need a solver. What changes at a constant rate is a clock, with a closed form."""
    moving = {name for name, rate in rates.items() if not rate.equals(0)}
    endless = any(math.isinf(leg.end) or leg.repeats for leg in legs)
    states = {
        name: None
        for name, rate in rates.items()
        if name in moving and (endless or not {*moving, TIME.name}.isdisjoint(symbols_in(rate)))
    }
    states |= dict.fromkeys(jumping)
    sources = [(name, symbols_in(rate)) for name, rate in rates.items()]
    sources += [(name, symbols_in(new)) for leg in legs if leg.parent for name, new in leg.changes.items()]
    while fed := [
        name for name, used in sources if name not in states and not states.keys().isdisjoint(used)
    ]:
        states |= dict.fromkeys(fed)
    return states


def _values_after(parent: Leg, changes: dict[str, Expr], outside: dict[str, Expr]) -> dict[str, Expr]:
    """The values with which a later period starts. `outside` are the free parameters not in the model."""
    at_end = {TIME.name: number(parent.end)}
    before = {name: outside[name] for name in symbols_in(*changes.values()) if name in outside}
    before |= {name: substitute(value, at_end) for name, value in parent.values.maps[0].items()}
    return before | {name: substitute(new, before | at_end) for name, new in changes.items()}


def _needed_rates(
    formulas: list[Expr], rates: dict[str, Expr], legs: list[Leg], events: list[Event]
) -> dict[str, Expr]:
    needed: set[str] = set()
    while formulas:
        found = [name for name in symbols_in(*formulas) if name in rates and name not in needed]
        needed.update(found)
        formulas = [rates[name] for name in found]
        formulas += [leg.entry[name] for leg in legs for name in found if name in leg.entry]
        formulas += [_timed(leg)[name] for leg in legs for name in found if name in _timed(leg)]
        for event in events:
            if not event.assignments.keys().isdisjoint(found):
                formulas += _restricted(event, found).formulas
    return {name: rate for name, rate in rates.items() if name in needed}
