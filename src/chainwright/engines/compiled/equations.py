"""The rates and their Jacobian, arranged so that a step does as little arithmetic as it can."""

from dataclasses import dataclass
from functools import reduce

from chainwright.core.expressions import TIME, Expr, number, walk
from chainwright.core.expressions.calculus import dependents, gradients, independent_parts
from chainwright.core.expressions.operators import STEPWISE
from chainwright.engines.compiled.program import Program
from chainwright.engines.floors import has_constant_term

_ONE, _ZERO = number(1), number(0)
_RATIONAL = ("add", "sub", "neg", "mul", "div", "pow", "max")

Terms = dict[Expr, Expr]
"""A sum, as the coefficient of each product of factors that vary during a segment."""


@dataclass(frozen=True)
class SolverEquations:
    rates: list[Expr]
    jacobian: dict[tuple[int, int], Expr]
    time_derivatives: list[Expr]
    """Each rate's derivative in time; empty if all are zero."""
    coefficients: list[Expr]
    """The parts that are constant during a segment, and are computed when it starts."""
    follows_time: bool
    poles: list[Expr]
    """Denominators that no solution takes through 0. A step that does is rejected."""


def arrange(program: Program, with_jacobian: bool) -> SolverEquations:
    inputs = {*program.moving, TIME}
    sums = _collect(program.rates, inputs)
    rates = [_total(terms) for terms in sums]
    jacobian: dict[tuple[int, int], Expr] = {}
    time_derivatives: list[Expr] = []
    if with_jacobian:
        derivatives = _derivatives(sums, inputs)
        column = {state: j for j, state in enumerate(program.states)}
        jacobian = {(i, column[v]): derivative for (i, v), derivative in derivatives.items() if v is not TIME}
        if any(variable is TIME for _, variable in derivatives):
            time_derivatives = [derivatives.get((i, TIME), _ZERO) for i in range(len(rates))]
    coefficients = independent_parts([*rates, *jacobian.values(), *time_derivatives], inputs)
    kept = set(walk(rates))  # like terms may have cancelled
    poles = [pole for pole in find_poles(program.rates, program.moving) if pole in kept]
    follows_time = TIME in walk([*rates, *program.watched])
    return SolverEquations(rates, jacobian, time_derivatives, coefficients, follows_time, poles)


def gather_terms(rates: list[Expr], inputs: set[Expr]) -> list[Expr]:
    return [_total(terms) for terms in _collect(rates, inputs)]


def find_poles(rates: list[Expr], moving: list[Expr]) -> list[Expr]:
    """Find denominators such as `K + 1 - x`, unless a condition may shut them out or they only seem poles.

    A quotient such as `x / (1 - exp(-x))` passes smoothly through 0 / 0.
    """
    varying = dependents(rates, set(moving))
    irrational = dependents(rates, {x for x in varying if x.args and x.op not in _RATIONAL})
    switched = dependents(rates, {x for x in walk(rates) if x.name.startswith("flag:") or x.op in STEPWISE})

    def may_be_off(node: Expr) -> bool:
        return node.op in ("if", "min", "max") or (node.op in ("mul", "div") and node in switched)

    quotients = [
        x for x in walk(rates, may_be_off) if x.op == "div" and not (x in irrational or x in switched)
    ]
    found = (x.args[1] for x in quotients if x.args[1] in varying and has_constant_term(x.args[1], varying))
    return list(dict.fromkeys(found))


def _derivatives(sums: list[Terms], inputs: set[Expr]) -> dict[tuple[int, Expr], Expr]:
    products = list(dict.fromkeys(product for terms in sums for product in terms))
    by_product = dict(zip(products, gradients(products, inputs), strict=True))
    derivatives: dict[tuple[int, Expr], Expr] = {}
    for row, terms in enumerate(sums):
        for product, coefficient in terms.items():
            for variable, derivative in by_product[product].items():
                derivatives[row, variable] = (
                    derivatives.get((row, variable), _ZERO) + coefficient * derivative
                )
    return dict(zip(derivatives, map(_total, _collect(list(derivatives.values()), inputs)), strict=True))


def _total(terms: Terms) -> Expr:
    return sum((coefficient * product for product, coefficient in terms.items()), _ZERO)


def _collect(roots: list[Expr], inputs: set[Expr]) -> list[Terms]:
    """Gather like terms, so that all the flows that drain one species cost one multiplication."""
    varying = dependents(roots, inputs)
    order = {node: i for i, node in enumerate(walk(roots))}

    def is_linear(node: Expr) -> bool:
        scaled = node.op == "mul" and not varying.issuperset(node.args)
        divided = node.op == "div" and node.args[1] not in varying
        return node in varying and (node.op in ("add", "sub", "neg") or scaled or divided)

    sums: dict[Expr, Terms] = {}
    for node in walk(roots, lambda node: not is_linear(node)):
        if is_linear(node):
            sums[node] = _combine(node, [sums[arg] for arg in node.args], varying)
        else:
            coefficient, factors = _split_product(node, varying)
            sums[node] = {reduce(Expr.__mul__, sorted(factors, key=order.__getitem__), _ONE): coefficient}
    return [sums[root] for root in roots]


def _combine(node: Expr, parts: list[Terms], varying: set[Expr]) -> Terms:
    first, last = parts[0], parts[-1]
    if node.op == "neg":
        return {product: -coefficient for product, coefficient in first.items()}
    if node.op == "div":
        return {product: coefficient / node.args[1] for product, coefficient in first.items()}
    if node.op == "mul":
        terms, factor = (first, node.args[1]) if node.args[0] in varying else (last, node.args[0])
        return {product: coefficient * factor for product, coefficient in terms.items()}
    merged = dict(first)
    for product, coefficient in last.items():
        before = merged.get(product, _ZERO)
        merged[product] = before + coefficient if node.op == "add" else before - coefficient
    return merged


def _split_product(node: Expr, varying: set[Expr]) -> tuple[Expr, list[Expr]]:
    coefficient, factors, pending = _ONE, [], [node]
    while pending:
        factor = pending.pop()
        if factor not in varying:
            coefficient *= factor
        elif factor.op == "mul" and factor.args[0] is not factor.args[1]:
            pending.extend(factor.args)
        elif factor.op == "div" and factor.args[1] not in varying:
            coefficient /= factor.args[1]
            pending.append(factor.args[0])
        else:
            factors.append(factor)
    return coefficient, factors
