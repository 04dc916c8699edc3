"""Which states a run to steady state must wait for, and how little they may move."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping

from chainwright.core.expressions import Expr, symbol, symbols_in
from chainwright.core.model import Event

ROUNDING = 1e-14
"""Rounding alone moves a state by up to this share of itself in each time constant of the fastest reaction.

Any larger drift is a slow pool's. A lower value finds slower pools, and takes rounding for one more often.
"""


def causes_of(read: Iterable[Expr], formulas: Mapping[str, Expr], events: Iterable[Event]) -> set[str]:
    """The names in what is `read`, and all on which their rates, assignments and events depend."""
    causes: dict[str, list[Expr]] = defaultdict(list, {name: [formula] for name, formula in formulas.items()})
    for event in events:
        for name in event.assignments:
            causes[name] += event.formulas
    found: set[str] = set()
    while new := [name for name in symbols_in(*read) if name not in found]:
        found.update(new)
        read = [formula for name in new for formula in causes[name]]
    return found


def carried_over(states: Collection[str], changes: Mapping[str, Expr]) -> list[Expr]:
    """What a period with these changes takes from the one before. A state that it resets need not settle."""
    return [changes.get(name, symbol(name)) for name in states] + [
        value for name, value in changes.items() if name not in states
    ]
