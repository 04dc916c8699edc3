"""When a condition on the time changes: in closed form if it is linear, and otherwise by interval search."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import TIME, Expr, evaluate, number, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import dependents, gradients
from chainwright.core.expressions.intervals import bounds
from chainwright.core.expressions.operators import COMPARISONS, ROUNDINGS
from chainwright.core.expressions.steps import has_steps

MAX_CHANGES = 50_000
_PARTS = 16
_SHORTEST_SPAN = 1e-30
_FROM, _TO = symbol("<from>"), symbol("<to>")


class TooManyChanges(Exception):
    """The inputs change more than `MAX_CHANGES` times in one period."""


def linear_crossings(condition: Expr) -> list[Expr] | None:
    """Formulas for the times; None unless every comparison in the condition is linear in the time."""
    timed = dependents([condition], {TIME})
    found = []
    for node in filter(timed.__contains__, walk([condition])):
        if node.op in ROUNDINGS:
            return None
        if node.op in COMPARISONS:
            gap = node.args[0] - node.args[1]
            slope = gradients([gap], {TIME})[0].get(TIME, number(0))
            if TIME.name in symbols_in(slope) or has_steps(gap, {TIME}):
                return None
            found.append(-substitute(gap, {TIME.name: number(0)}) / slope)
    return found


def search(condition: Expr, values: Mapping[str, float], start: float, end: float) -> Array:
    """The first time of each new value of a condition or a rounding."""
    known = {name: number(values[name]) for name in symbols_in(condition) if name != TIME.name}
    return _search(substitute(condition, known), start, end)


@lru_cache(maxsize=256)  # most inputs are the same at every point
def _search(condition: Expr, start: float, end: float) -> Array:
    """Split every span on which interval bounds cannot show the value to be constant."""
    least, most = bounds(condition, {TIME: (_FROM, _TO)})
    spread = most - least

    def changes(first: Array, last: Array) -> Array:
        before, after = (evaluate(condition, {TIME.name: times}) for times in (first, last))
        return np.broadcast_to(np.abs(after - before) > 0, first.shape)

    first, last, found = np.array([start]), np.array([end]), []
    while len(first):
        edges = np.linspace(first, last, _PARTS + 1, axis=1)
        first, last = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        unsure = (evaluate(spread, {_FROM.name: first, _TO.name: last}) != 0) & (first < last)
        if np.count_nonzero(unsure) > MAX_CHANGES:  # the bounds are too wide to tell, as for x - x
            unsure = changes(first, last)
            if np.count_nonzero(unsure) > MAX_CHANGES:
                raise TooManyChanges
        first, last = first[unsure], last[unsure]
        narrow = (np.nextafter(first, last) == last) | (last - first < _SHORTEST_SPAN)
        found.append(last[narrow][changes(first[narrow], last[narrow])])
        first, last = first[~narrow], last[~narrow]
    return np.concatenate(found)
