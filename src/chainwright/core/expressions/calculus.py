"""Dependence and derivatives of expressions."""

import math
from collections.abc import Callable, Collection, Iterable

from chainwright.core.expressions.fractions import FRACTIONS
from chainwright.core.expressions.graph import Expr, apply, number, walk
from chainwright.core.expressions.operators import STEPWISE

_ZERO = number(0)


def _digamma(x: Expr) -> Expr:
    z = x + 6
    series = apply("ln", z) - 0.5 / z - (1 / 12 - (1 / 120 - 1 / 252 / z**2) / z**2) / z**2
    return series - sum((1 / (x + k) for k in range(6)), _ZERO)


# The derivative of f at x, given x and y = f(x).
_DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "neg": lambda x, y: number(-1),
    "exp": lambda x, y: y,
    "ln": lambda x, y: 1 / x,
    "lgamma": lambda x, y: _digamma(x),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -x * x),
    "sqrt": lambda x, y: 0.5 / y,
    "abs": lambda x, y: apply("if", apply("lt", x, 0), -1, 1),
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
}


# The same for a continued fraction, given its shapes too. Each follows from its distribution's density.
_FRACTION_DERIVATIVES: dict[str, Callable[..., Expr]] = {
    "beta_fraction": lambda y, x, a, b: (a * (1 - y) / x + (a + b) * y) / (1 - x),
    "lower_gamma_fraction": lambda y, x, a: a * (1 - y) / x + y,
    "upper_gamma_fraction": lambda y, x, a: y - 1 - y * (a - 1) / x,
}
_SHAPE_STEP = 1e-5
"""The derivative in a shape has no closed form. A central difference of this share gives nine digits."""


def _fraction_derivative(node: Expr, position: int) -> Expr:
    if position == 0:
        return _FRACTION_DERIVATIVES[node.op](node, *node.args)
    before, shape, after = node.args[:position], node.args[position], node.args[position + 1 :]
    up, down = (apply(node.op, *before, shape * (1 + step), *after) for step in (_SHAPE_STEP, -_SHAPE_STEP))
    return (up - down) / (2 * _SHAPE_STEP * shape)


def dependents(roots: Iterable[Expr], inputs: Collection[Expr]) -> set[Expr]:
    """The nodes under `roots` that are among `inputs` or depend on one."""
    found: set[Expr] = set()
    for node in walk(roots):
        if node in inputs or not found.isdisjoint(node.args):
            found.add(node)
    return found


def independent_parts(roots: Iterable[Expr], inputs: Collection[Expr]) -> list[Expr]:
    """The largest subexpressions, other than numbers, that depend on none of `inputs`."""
    roots = list(roots)
    varying = dependents(roots, inputs)
    parts = walk(roots, lambda node: node not in varying)
    return [node for node in parts if node not in varying and not node.is_number]


def gradients(roots: Iterable[Expr], variables: Collection[Expr]) -> list[dict[Expr, Expr]]:
    """The derivatives of each root, without those that are zero. A step counts as flat."""
    roots = list(roots)
    found: dict[Expr, dict[Expr, Expr]] = {}
    for node in walk(roots):
        if node in variables:
            found[node] = {node: number(1)}
            continue
        inner = [] if node.op in STEPWISE else [found[arg] for arg in node.args]
        involved = dict.fromkeys(variable for gradient in inner for variable in gradient)
        derivatives = {v: _chain_rule(node, [gradient.get(v, _ZERO) for gradient in inner]) for v in involved}
        found[node] = {
            variable: derivative for variable, derivative in derivatives.items() if derivative is not _ZERO
        }
    return [found[root] for root in roots]


def _chain_rule(node: Expr, derivatives: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], derivatives[0], derivatives[-1]
    match node.op:
        case "add" | "sub":
            return apply(node.op, da, db)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            return b * a ** (b - 1) * da + apply("if", node, node * apply("ln", a), 0) * db
        case "if":
            return apply("if", a, derivatives[1], db)
        case "min":
            return apply("if", apply("le", a, b), da, db)
        case "max":
            return apply("if", apply("le", b, a), da, db)
    if node.op in FRACTIONS:
        return sum(
            (_fraction_derivative(node, i) * derivative for i, derivative in enumerate(derivatives)), _ZERO
        )
    return _DERIVATIVES[node.op](a, node) * da
