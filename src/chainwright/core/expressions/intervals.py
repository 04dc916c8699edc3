"""Interval arithmetic (Moore, 1966) as formulas, so that NumPy and generated code can both compute it."""

import math
from collections.abc import Mapping

from chainwright.core.expressions.graph import Expr, apply, number, walk
from chainwright.core.expressions.operators import TESTS

Bounds = tuple[Expr, Expr]

_RISING = ("exp", "floor", "ceil", "rint", "atan", "sinh", "tanh", "asinh")
_DOMAIN_STARTS = {"ln": 0, "sqrt": 0, "acosh": 1, "asin": -1, "atanh": -1}
_ANY = number(-math.inf), number(math.inf)


def bounds(formula: Expr, ranges: Mapping[Expr, Bounds]) -> Bounds:
    """Formulas between which `formula` stays while each input stays in its range; NaN says nothing.

    They may be wider than its true range, by less as the ranges shrink. Rounding errors are not enclosed.
    """
    found: dict[Expr, Bounds] = {}
    for node in walk([formula], ranges.__contains__):
        if node in ranges:
            found[node] = ranges[node]
        elif all(found[arg] == (arg, arg) for arg in node.args):
            found[node] = node, node
        else:
            found[node] = _of_node(node, [found[arg] for arg in node.args])
    return found[formula]


def _of_node(node: Expr, args: list[Bounds]) -> Bounds:
    op, (low, high), (other_low, other_high) = node.op, args[0], args[-1]
    if op in _RISING:
        return apply(op, low), apply(op, high)
    if op in _DOMAIN_STARTS:
        return apply(op, apply("max", low, _DOMAIN_STARTS[op])), apply(op, high)
    if op in TESTS:
        return _of_test(node, args)
    match op:
        case "neg" | "acos":
            return apply(op, high), apply(op, low)
        case "add" | "min" | "max":
            return apply(op, low, other_low), apply(op, high, other_high)
        case "sub":
            return low - other_high, high - other_low
        case "mul" if node.args[0] is node.args[1]:
            least, most = _of_size(args[0])
            return least * least, most * most
        case "mul":
            return _of_corners(op, args)
        case "div":
            return _choose(_spans_zero(args[1]), _ANY, _of_corners(op, args))
        case "pow":
            least, most = _of_corners(op, args)
            through_zero = _choose(apply("lt", other_low, 0), _ANY, (apply("min", least, 0), most))
            return _choose(_spans_zero(args[0]), through_zero, (least, most))
        case "abs":
            return _of_size(args[0])
        case "cosh":
            least, most = _of_size(args[0])
            return apply(op, least), apply(op, most)
        case "sin" | "cos":
            crest = math.pi / 2 if op == "sin" else 0
            least, most = _hull(apply(op, low), apply(op, high))
            trough, peak = (_passes(args[0], phase, math.tau) for phase in (crest + math.pi, crest))
            return apply("if", trough, -1, least), apply("if", peak, 1, most)
        case "tan":
            return _choose(_passes(args[0], math.pi / 2, math.pi), _ANY, (apply(op, low), apply(op, high)))
        case "if":
            surely, possibly = _truth(node.args[0], args[0])
            either = apply("min", args[1][0], other_low), apply("max", args[1][1], other_high)
            return _choose(surely, args[1], _choose(possibly, either, args[2]))
    return _ANY


def _of_test(node: Expr, args: list[Bounds]) -> Bounds:
    """Whether the test surely holds, and whether it possibly does."""
    (low, high), (other_low, other_high) = args[0], args[-1]
    if node.op in ("lt", "le"):
        never = apply("le" if node.op == "lt" else "lt", other_high, low)
        return apply(node.op, high, other_low), apply("not", never)
    if node.op == "eq":
        apart = apply("or", apply("lt", high, other_low), apply("lt", other_high, low))
        return apply("and", apply("le", high, other_low), apply("le", other_high, low)), apply("not", apart)
    surely, possibly = zip(*map(_truth, node.args, args), strict=True)
    if node.op == "not":
        return apply("not", *possibly), apply("not", *surely)
    return apply(node.op, *surely), apply(node.op, *possibly)


def _truth(node: Expr, limits: Bounds) -> Bounds:
    if node.op in TESTS:
        return limits
    low, high = limits
    zero = apply("and", apply("eq", low, 0), apply("eq", high, 0))
    return apply("or", apply("lt", 0, low), apply("lt", high, 0)), apply("not", zero)


def _hull(*values: Expr) -> Bounds:
    low = high = values[0]
    for value in list(dict.fromkeys(values))[1:]:
        low, high = apply("min", low, value), apply("max", high, value)
    return low, high


def _of_corners(op: str, args: list[Bounds]) -> Bounds:
    return _hull(*(apply(op, first, second) for first in args[0] for second in args[1]))


def _of_size(limits: Bounds) -> Bounds:
    low, high = limits
    return apply("max", apply("max", low, -high), 0), apply("max", -low, high)


def _spans_zero(limits: Bounds) -> Expr:
    low, high = limits
    return number(0) if low is high else apply("and", apply("lt", low, 0), apply("le", 0, high))


def _passes(limits: Bounds, phase: float, period: float) -> Expr:
    return apply("lt", *(apply("floor", (limit - phase) / period) for limit in limits))


def _choose(test: Expr, first: Bounds, second: Bounds) -> Bounds:
    return apply("if", test, first[0], second[0]), apply("if", test, first[1], second[1])
