"""Doses that the model times, as stops that follow their rows after a delay.

A fitted lag or duration reaches the engine as events. A row raises a signal, which is a constant state that
rests at 0. That fires events with delays, and each of those raises another signal when it is due. An event
without a delay acts on the signals and clears them. None of this needs locating, so it can go in lockstep.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol, symbols_in
from chainwright.core.model import Event

_ZERO = number(0)


class Delivery(NamedTuple):
    """What a row brings about, in the row's numbers and the subject's constants."""

    happens: Expr
    delay: Expr
    changes: dict[str, Expr]
    """These may also name the states, as they are when it is due."""


def deliveries_of(
    row: Mapping[str, Expr], events: Sequence[Event], states: Collection[str], at_rest: Collection[str]
) -> list[Delivery] | None:
    """The row's own effect and then the delayed ones, or None if the events are of another kind.

    `at_rest` are the states that start at 0 and have no rate.
    """
    prompt = [(event, _signals(event.trigger)) for event in events if event.delay is None]
    signals = [name for _, own in prompt for name in own]
    cleared = dict.fromkeys(signals, _ZERO)
    if len(cleared) < len(signals) or not set(signals) <= set(at_rest):
        return None
    priorities = {event.priority for event, _ in prompt}
    if len(priorities) > 1 or not all(_clears(event, own, signals) for event, own in prompt):
        return None

    def settled(changes: Mapping[str, Expr]) -> dict[str, Expr]:
        now = cleared | dict(changes)
        for event, _ in prompt:
            fires = substitute(event.trigger, now)
            for name, new in [(name, substitute(new, now)) for name, new in event.assignments.items()]:
                now[name] = only_if(fires, new, now.get(name, symbol(name)))
        return {name: new for name, new in now.items() if name not in cleared}

    raised = cleared | {name: substitute(new, cleared) for name, new in row.items()}
    found = [Delivery(number(1), _ZERO, settled(raised))]
    delayed = [(event, event.delay) for event in events if event.delay is not None]
    awaited = symbols_in(*(event.trigger for event, _ in delayed))
    for event, delay in delayed:
        is_awaiting = any(set(symbols_in(event.trigger)) <= set(own) for _, own in prompt)
        is_awaiting &= substitute(event.trigger, cleared).equals(0) and event.persistent
        is_relayed = set(event.assignments) <= set(signals).difference(awaited)
        happens, delay = substitute(event.trigger, raised), substitute(delay, raised)
        held = {name: substitute(value, raised) for name, value in event.captured.items()}
        is_foreseen = {*states, TIME.name}.isdisjoint(symbols_in(happens, delay, *held.values()))
        if not (is_awaiting and is_relayed and is_foreseen) or event.priority or None in priorities:
            return None
        arrived = {name: substitute(new, cleared | held) for name, new in event.assignments.items()}
        found.append(Delivery(happens, delay, settled(arrived)))
    return found


def only_if(condition: Expr, new: Expr, old: Expr) -> Expr:
    return old if new is old else apply("if", condition, new, old)


def _signals(trigger: Expr) -> list[str]:
    """The names in a trigger that says that one of them is not 0. Any other trigger has none."""
    if trigger.op == "or":
        parts = list(map(_signals, trigger.args))
        return [name for part in parts for name in part] if all(parts) else []
    names = list(symbols_in(trigger))
    return names if len(names) == 1 and trigger is apply("not", apply("eq", symbol(names[0]), 0)) else []


def _clears(event: Event, own: list[str], signals: list[str]) -> bool:
    """Whether the event puts its own signals back to 0, and touches no others."""
    touched = {name: new for name, new in event.assignments.items() if name in signals}
    return bool(own) and touched == dict.fromkeys(own, _ZERO) and not event.captured
