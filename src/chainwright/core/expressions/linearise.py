"""Derivatives along one direction, forward and in reverse, at a few times the cost of the formulas.

A step counts as flat. So does a point where the derivative is infinite, as for a root at 0: that would turn
all that it touches into NaN, although nearly always what stands at 0 there cannot move at all.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache

from chainwright.core.expressions.calculus import dependents, gradients
from chainwright.core.expressions.graph import Expr, apply, number, replace_nodes, symbol, walk

_ZERO = number(0)


def push_forward(roots: Iterable[Expr], changes: Mapping[Expr, Expr]) -> list[Expr]:
    """How each root changes when the symbols change by `changes`."""
    roots = list(roots)
    found = dict(changes)
    for node in walk(roots):
        if found.keys().isdisjoint(node.args):
            continue
        if choice := _choice(node):
            test, first, second = choice
            found[node] = apply("if", test, found.get(first, _ZERO), found.get(second, _ZERO))
        else:
            found[node] = sum(
                (derivative * found[arg] for arg, derivative in _derivatives(node) if arg in found), _ZERO
            )
    return [found.get(root, _ZERO) for root in roots]


def pull_back(weighted: Iterable[tuple[Expr, Expr]], symbols: Iterable[Expr]) -> dict[Expr, Expr]:
    """The gradient of the sum of root × weight at fixed weights, without its zeros."""
    weights: dict[Expr, Expr] = {}
    for root, weight in weighted:
        weights[root] = weights.get(root, _ZERO) + weight
    wanted = dict.fromkeys(symbols)
    varying = dependents(weights, wanted)
    # In a branch that is not taken the weight is 0, and the derivatives may well be NaN.
    in_branch: set[Expr] = set()
    for node in reversed(walk(list(weights))):
        weight = weights.get(node, _ZERO)
        if weight is _ZERO or node not in varying or not node.args:
            continue
        if choice := _choice(node):
            test, first, second = choice
            shares = [(first, apply("if", test, weight, 0)), (second, apply("if", test, 0, weight))]
        else:
            shares = [
                (
                    arg,
                    _guarded_product(weight, derivative)
                    if node in in_branch
                    else _product(weight, derivative),
                )
                for arg, derivative in _derivatives(node)
                if arg in varying
            ]
        for arg, share in shares:
            weights[arg] = weights.get(arg, _ZERO) + share
            if choice or node in in_branch:
                in_branch.add(arg)
    return {name: weights[name] for name in wanted if weights.get(name, _ZERO) is not _ZERO}


def _product(weight: Expr, derivative: Expr) -> Expr:
    return -weight if derivative.equals(-1) else weight * derivative


def _guarded_product(weight: Expr, derivative: Expr) -> Expr:
    return (
        _product(weight, derivative) if derivative.is_number else apply("if", weight, weight * derivative, 0)
    )


def _choice(node: Expr) -> tuple[Expr, Expr, Expr] | None:
    """If a node picks one of two arguments, this gives the test for the first, and the two."""
    first, last = node.args[0], node.args[-1]
    if node.op == "if":
        return first, node.args[1], last
    if node.op in ("min", "max"):
        return apply("le", *((first, last) if node.op == "min" else (last, first))), first, last
    return None


def _derivatives(node: Expr) -> list[tuple[Expr, Expr]]:
    a, b = node.args[0], node.args[-1]
    if node.op == "div":
        return [(a, 1 / b), (b, -(node * (1 / b)))]
    if node.op == "sqrt":
        return [(a, apply("if", node, 0.5 / node, 0))]
    if node.op == "pow" and b.is_number and b.value.is_integer():
        return [(a, b * a ** (b - 1) if b.value else _ZERO)]
    if node.op == "pow":
        logarithm = apply("ln", apply("abs", a))
        return [
            (a, apply("if", a, b * node / a, apply("eq", b, 1))),
            (b, apply("if", apply("lt", -math.inf, logarithm), node * logarithm, 0)),
        ]
    operands, derivatives = _operator_derivatives(node.op, len(node.args))
    return list(
        zip(node.args, replace_nodes(derivatives, dict(zip(operands, node.args, strict=True))), strict=True)
    )


@cache
def _operator_derivatives(op: str, arity: int) -> tuple[list[Expr], list[Expr]]:
    operands = [symbol(f"operand:{i}") for i in range(arity)]
    (derivatives,) = gradients([apply(op, *operands)], set(operands))
    return operands, [derivatives.get(operand, _ZERO) for operand in operands]
