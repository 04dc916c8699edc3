"""Values that hold from one fixed time to the next, as the knots of a drift do, taken out of the rates.

A chain of conditions on the time costs its whole length in every segment, and in code. So the legs are cut at
its times instead, and in each piece a symbol has the value that holds there.
"""

import math
from bisect import bisect_right
from collections import ChainMap
from dataclasses import replace
from itertools import pairwise

from chainwright.core.expressions import TIME, Expr, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.steps import MANY_STEPS
from chainwright.engines.compiled.schedule import Leg, LegSchedule


def cut_at_knots(schedule: LegSchedule) -> LegSchedule:
    if any(math.isinf(leg.end) or leg.repeats for leg in schedule.legs):
        return schedule
    chains: dict[Expr, tuple[list[float], list[Expr]]] = {}

    def is_chain(node: Expr) -> bool:
        times, values = _links(node)
        if len(times) < MANY_STEPS or not {*schedule.rates, TIME.name}.isdisjoint(symbols_in(*values)):
            return False
        chains[node] = times, values
        return True

    walk(schedule.rates.values(), is_chain)
    named = symbols_in(*(value for _, values in chains.values() for value in values))
    if not chains or TIME in walk(leg.values.get(name, TIME) for leg in schedule.legs for name in named):
        return schedule
    names = {chain: symbol(f"held:{i}") for i, chain in enumerate(chains)}
    cuts = sorted({time for times, _ in chains.values() for time in times})
    legs: list[Leg] = []
    last_piece: dict[Leg | None, Leg] = {}
    for leg in schedule.legs:
        edges = [leg.start, *(time for time in cuts if leg.start < time < leg.end), leg.end]
        piece = replace(leg, parent=last_piece.get(leg.parent), continues=last_piece.get(leg.continues))
        for start, end in pairwise(edges):
            held = {
                names[chain].name: substitute(values[bisect_right(times, start)], leg.values)
                for chain, (times, values) in chains.items()
            }
            piece = replace(piece, start=start, end=end, values=ChainMap(held, *leg.values.maps))
            piece.whole_length = leg.end - leg.start
            legs.append(piece)
            piece = replace(piece, parent=piece, continues=piece, changes={}, entry={})
        last_piece[leg] = legs[-1]
    return replace(
        schedule,
        legs=legs,
        last_legs={name: last_piece[leg] for name, leg in schedule.last_legs.items()},
        rates=dict(zip(schedule.rates, replace_nodes(schedule.rates.values(), names), strict=True)),
    )


def _links(node: Expr) -> tuple[list[float], list[Expr]]:
    """The times of `if(time < t2, if(time < t1, a, b), c)` in order, and the values around them."""
    times: list[float] = []
    values = []
    while node.op == "if" and node.args[0].op == "lt" and node.args[0].args[0] is TIME:
        limit = node.args[0].args[1]
        if not limit.is_number or (times and limit.value >= times[-1]):
            break
        times.append(limit.value)
        values.append(node.args[2])
        node = node.args[1]
    return times[::-1], [node, *reversed(values)]
