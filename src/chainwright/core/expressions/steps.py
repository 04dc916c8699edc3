"""Where a formula jumps, and where a smooth one may change too quickly for a solver to notice."""

import math
from collections.abc import Collection, Iterable
from enum import IntEnum

from chainwright.core.expressions.calculus import dependents
from chainwright.core.expressions.graph import TIME, Expr, apply, number, substitute, walk
from chainwright.core.expressions.operators import STEPWISE

MANY_STEPS = 16
"""A formula with as many fixed jumps in time is a table of values, and is treated as one."""


class _Shape(IntEnum):
    """The shape of a formula of the time, between its jumps and kinks."""

    FLAT = 0
    STRAIGHT = 1
    CURVED = 2


def has_steps(formula: Expr, inputs: Collection[Expr]) -> bool:
    """Whether the formula can jump while `inputs` move smoothly."""
    return any(node.op in STEPWISE for node in dependents([formula], inputs))


def landmarks(formulas: Iterable[Expr], states: Collection[Expr], curved: bool = False) -> list[Expr]:
    """Conditions and roundings of the time, free of `states`. A solver that stops wherever one changes
    cannot step over a smooth pulse.

    A pulse, a ramp or a sigmoid is centred where a straight line in it, such as `time - 50`, passes zero,
    and a wave turns at quarters of its period, while it has any effect. With `curved`, they also mark
    where one term of a curved sum overtakes the other, as in `ln(time) - 4` or a Hill function; finding those
    times takes a search.
    """
    formulas = list(formulas)
    on_states = dependents(formulas, states)
    in_use = _in_use(formulas, on_states)
    shapes = {TIME: _Shape.STRAIGHT}
    found: list[Expr] = []
    for node in walk(formulas, lambda node: node.op in STEPWISE and node not in on_states):
        args = [shapes.get(arg, _Shape.FLAT) for arg in node.args]
        if node in on_states or node.op in STEPWISE or not any(args):
            continue
        shapes[node] = _shape(node.op, args)
        wanted = curved or _Shape.CURVED not in args
        if node.op in ("sin", "cos", "tan") and wanted:
            found.append(apply("floor", apply("if", in_use[node], node.args[0], 0) / (math.pi / 2)))
        elif node.op in ("min", "max") and wanted:
            found.append(apply("lt", *node.args))
        elif node.op in ("add", "sub") and shapes[node] is _Shape.CURVED and curved:
            found.append(apply("lt", *(apply("abs", arg) for arg in node.args)))
        elif node.op == "abs" or (shapes[node] is _Shape.CURVED and node.op not in ("add", "sub", "if")):
            lines = [arg for arg in node.args if shapes.get(arg) is _Shape.STRAIGHT]
            found += [apply("lt", line, 0) for line in lines if not _starts_at_zero(line)]
    return list(dict.fromkeys(found))


def _in_use(formulas: list[Expr], on_states: set[Expr]) -> dict[Expr, Expr]:
    """Give each part a condition, free of states, that fails while a branch or a factor shuts it out."""
    nodes, always = walk(formulas), number(1)
    smooth = {TIME, *on_states}
    for node in nodes:
        if node.op not in STEPWISE and not smooth.isdisjoint(node.args):
            smooth.add(node)
    gates = dependents(formulas, {TIME}) - smooth
    found = dict.fromkeys(formulas, always)
    for node in reversed(nodes):
        tests = [always] * len(node.args)
        if node.op == "if" and node.args[0] not in smooth:
            tests[1:] = node.args[0], apply("not", node.args[0])
        elif node.op == "mul":
            tests = [apply("not", apply("eq", x, 0)) if x in gates else always for x in reversed(node.args)]
        for arg, test in zip(node.args, tests, strict=True):
            need = test if found[node] is always else found[node]
            if always not in (test, found[node]):
                need = apply("and", found[node], test)
            other = found.setdefault(arg, need)
            if other is not need:
                found[arg] = always if always in (other, need) else apply("or", other, need)
    return found


def _shape(op: str, args: list[_Shape]) -> _Shape:
    if op in ("add", "sub", "neg", "abs", "min", "max"):
        return max(args)
    if op == "if":
        return max(args[1:])
    scaled = (op == "mul" and _Shape.FLAT in args) or (op == "div" and args[1] is _Shape.FLAT)
    return max(args) if scaled else _Shape.CURVED


def _starts_at_zero(line: Expr) -> bool:
    return not has_steps(line, {TIME}) and substitute(line, {TIME.name: number(0)}).equals(0)
