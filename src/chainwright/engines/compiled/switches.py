"""Conditions and roundings, rewritten so that each keeps one value for a whole segment.

One that follows the time alone is a `Switch`: the next time that it changes is found beforehand. One that
follows a state is watched while the solver runs, and a flag stands for it.
"""

from collections.abc import Collection
from dataclasses import dataclass

from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import dependents, gradients
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.operators import COMPARISONS, ROUNDINGS, STEPWISE
from chainwright.core.expressions.steps import landmarks

MIDPOINT = symbol("segment:midpoint")
"""A time well inside the segment between two switches, where every condition has its segment's value."""
NOW = symbol("segment:start")

_CHANGING = COMPARISONS | ROUNDINGS


@dataclass(frozen=True)
class Switch:
    formula: Expr
    """A time at which it changes; or, if `searched`, the condition or rounding itself."""
    searched: bool
    depth: int
    """A switch holds those of lesser depth, and is valid until the next of them."""
    jumps: bool
    """A switch that is no jump only keeps the solver from stepping over a smooth pulse."""

    @property
    def is_fixed(self) -> bool:
        """Whether its time comes out the same to the last bit, whenever it is asked for."""
        return not (self.searched or self.depth or NOW.name in symbols_in(self.formula))


@dataclass(frozen=True)
class Piecewise:
    rates: list[Expr]
    triggers: list[Expr]
    switches: list[Switch]
    watched: list[Expr]
    """Inner ones come first. `flag(i)` stands for each in the rates and the triggers."""


def flag(index: int) -> Expr:
    return symbol(f"flag:{index}")


def gap(node: Expr) -> Expr:
    """What passes 0 where a condition changes, or a whole number where a rounding does."""
    if node.op in COMPARISONS:
        return node.args[0] - node.args[1]
    return node.args[0] + 0.5 if node.op == "rint" else node.args[0]


def split_at_switches(rates: list[Expr], triggers: list[Expr], moving: Collection[Expr]) -> Piecewise:
    """`moving` are the states that change within a segment."""
    triggers = [x if x.op in STEPWISE - ROUNDINGS else apply("not", apply("eq", x, 0)) for x in triggers]
    formulas = [*rates, *triggers]
    marks = landmarks(formulas, moving)
    jumping = set(walk(formulas))
    # Interval arithmetic has no bounds for lgamma, so a condition that holds it is watched.
    unbounded = [node for node in dependents(formulas, {TIME}) if node.op == "lgamma"]
    on_time, on_states = dependents([*formulas, *marks], {TIME}), dependents(formulas, {*moving, *unbounded})
    timed: dict[Expr, Expr] = {}
    depths: dict[Expr, int] = {}
    switches: dict[Expr, Switch] = {}
    for node in walk([*formulas, *marks]):
        new = apply(node.op, *(timed[arg] for arg in node.args)) if node.args else node
        depths[node] = max((depths[arg] for arg in node.args), default=0)
        if node in on_time and node not in on_states and new.op in _CHANGING and TIME.name in symbols_in(new):
            times = _crossings(new)
            for formula in times or [new]:
                switches.setdefault(formula, Switch(formula, not times, depths[node], node in jumping))
            new, depths[node] = substitute(new, {TIME.name: MIDPOINT}), depths[node] + 1
        timed[node] = new
    rates, triggers = [timed[rate] for rate in rates], [timed[trigger] for trigger in triggers]
    watched = _watched(rates, triggers, {*moving, *(timed[node] for node in unbounded)})
    flags = {node: flag(i) for i, node in enumerate(watched)}
    ordered = sorted(switches.values(), key=lambda switch: (switch.depth, switch.searched))
    return Piecewise(replace_nodes(rates, flags), replace_nodes(triggers, flags), ordered, watched)


def _crossings(node: Expr) -> list[Expr]:
    """If a node is linear in the time, its next change after `NOW` is among these times."""
    line = gap(node)
    slope = gradients([line], {TIME})[0].get(TIME, number(0))
    if TIME.name in symbols_in(slope):
        return []
    offset = substitute(line, {TIME.name: number(0)})
    if node.op in COMPARISONS:
        return [-offset / slope]
    nearest = apply("rint", substitute(line, {TIME.name: NOW}))
    times = []
    for level in (nearest, nearest + apply("if", apply("lt", slope, 0), -1, 1)):
        # A step of Newton's method mends the last bit, so that `floor(time / 24)` changes at just 72.
        rough = (level - offset) / slope
        times.append(rough - (substitute(line, {TIME.name: rough}) - level) / slope)
    return times


def _watched(rates: list[Expr], triggers: list[Expr], moving: set[Expr]) -> list[Expr]:
    varying = dependents([*rates, *triggers], moving)
    live = _guards(rates, varying).difference(walk(triggers))
    found = [x for x in walk([*rates, *triggers]) if x in varying and x.op in _CHANGING and x not in live]
    # A narrow window such as |x - 5| < 0.01 is open where its inner part passes 0.
    folded = [node.args[0] for node in walk(found) if node.op == "abs" and node in varying]
    return list(dict.fromkeys([*found, *(apply("lt", inner, 0) for inner in folded)]))


def _guards(rates: list[Expr], varying: set[Expr]) -> set[Expr]:
    """Conditions that must be tested at every evaluation, as in `if(x > 0, sqrt(x) / x, 0)` or `x == 0`.

    Held for a segment, they would let the solver try a branch where it is undefined.
    """
    nodes = [node for node in walk(rates) if node in varying]
    tested = {arg for node in nodes if node.op in COMPARISONS for arg in node.args if arg in varying}
    risky = {x for x in nodes if _may_be_undefined(x, varying) or (x.op == "div" and x.args[1] in tested)}
    undefined = dependents(rates, risky)
    guards = {node for node in nodes if node.op == "eq"}
    for node in nodes:
        if node.op == "if" and not undefined.isdisjoint(node.args[1:]):
            tests = [test for test in walk(node.args[:1]) if test.op in COMPARISONS]
            guards.update(test for test in tests if any(arg.equals(0) for arg in test.args))
    return guards


def _may_be_undefined(node: Expr, varying: set[Expr]) -> bool:
    if node.op == "pow":
        base, exponent = node.args
        return base in varying and not (exponent.is_number and exponent.value.is_integer())
    return node.op in ("sqrt", "ln")
