"""A subject's states after a stretch of time, as formulas of those before: exactly, or by one solver step."""

import math
from collections.abc import Sequence
from functools import reduce
from itertools import combinations
from typing import NamedTuple

import numpy as np

from chainwright.core.expressions import TIME, Expr, apply, evaluate, number, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import dependents, gradients
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.linearise import push_forward
from chainwright.core.expressions.steps import has_steps
from chainwright.engines.compiled.dormand_prince import ERROR, NODES, WEIGHTS
from chainwright.engines.compiled.equations import gather_terms
from chainwright.engines.compiled.lockstep.plan import Subject

LENGTH, SPAN = symbol("step:length"), symbol("subject:span")
"""The length of one step, and that of a subject's whole course."""

_ZERO = number(0)
_MOST_EXACT_STATES = 5
_LEAST_GAP = 1e-3
"""Eigenvalues must differ by this share. A smaller one costs digits, and a larger one solver steps."""
_SERIES_WITHIN = 0.02
_NODE_PARTS = 90
"""Every stage of the solver lies at a whole number of these parts of a step."""

_Matrix = list[list[Expr]]


class ExactFlow(NamedTuple):
    states: list[Expr]
    unfed: list[Expr]
    """The states where `is_fed` is 0, as between infusions, which cost half as much."""
    is_fed: Expr
    holds: Expr
    """Whether the eigenvalues are real, and far enough apart."""


def moving_states(subject: Subject) -> list[Expr]:
    return [state for state, rate in zip(subject.states, subject.rates, strict=True) if not rate.equals(0)]


def effect_of_lateness(subject: Subject) -> list[Expr]:
    """How the states after a stop move with its time: the old rates hold for longer, and the new for less."""
    if not subject.has_delays:
        return [_ZERO] * len(subject.states)
    before = dict(zip(subject.states, subject.rates, strict=True)) | {TIME: number(1)}
    after = replace_nodes(subject.rates, dict(zip(subject.states, subject.changes, strict=True)))
    return [old - new for old, new in zip(push_forward(subject.changes, before), after, strict=True)]


def solver_step(subject: Subject) -> tuple[list[Expr], list[Expr]]:
    """The states after one step of Dormand and Prince, and the estimates of their errors.

    A depot, which only empties at a rate in proportion to itself, follows its closed form through the stages.
    Following it down to its last digits would otherwise take most of the steps.
    """
    states, varying = subject.states, {*moving_states(subject), TIME}
    rates = _with_reciprocals(gather_terms(subject.rates, varying))
    slopes: list[list[Expr]] = []
    depots = {
        state: own[state]
        for state, rate, own in zip(states, rates, gradients(rates, varying), strict=True)
        if list(own) == [state] and not (dependents([own[state]], varying) or has_steps(rate, varying))
        if replace_nodes([rate], {state: _ZERO})[0].equals(0)
    }
    if len(depots) == len(varying) - 1:
        depots = {}  # the error estimate is what notices a value that is not finite

    def change(weights: Sequence[float], i: int) -> Expr:
        return LENGTH * _total([weight * slope[i] for weight, slope in zip(weights, slopes, strict=True)])

    for node, weights in zip(NODES, WEIGHTS, strict=True):
        point = {state: state + change(weights, i) for i, state in enumerate(states)}
        for state, rate in depots.items():
            point[state] = state * _power(
                apply("exp", rate / _NODE_PARTS * LENGTH), round(node * _NODE_PARTS)
            )
        slopes.append(replace_nodes(rates, point | {TIME: TIME + node * LENGTH}))
    return list(point.values()), [_ZERO if x in depots else change(ERROR, i) for i, x in enumerate(states)]


def exact_flow(subject: Subject) -> ExactFlow | None:
    """Where y' = A y + b, by Sylvester's formula: the sum over A's eigenvalues of a projector times a scalar.

    None unless the rates are linear and no more than three states exchange with each other, or if two
    eigenvalues are always equal, as in a chain of transit compartments.
    """
    moving = moving_states(subject)
    rates = [rate for rate in subject.rates if not rate.equals(0)]
    rates = gather_terms(rates, {*moving, TIME})
    matrix = [[row.get(state, _ZERO) for state in moving] for row in gradients(rates, set(moving))]
    is_linear = not dependents([entry for row in matrix for entry in row], set(moving))
    is_linear &= TIME not in walk(rates) and not any(has_steps(rate, set(moving)) for rate in rates)
    if not is_linear or len(moving) > _MOST_EXACT_STATES:
        return None
    linked = np.array([[not entry.equals(0) for entry in row] for row in matrix]) | np.eye(
        len(moving), dtype=bool
    )
    reached = np.linalg.matrix_power(linked, len(moving))  # whether the column's state feeds the row's
    blocks = list(dict.fromkeys(tuple(np.flatnonzero(row)) for row in reached & reached.T))
    if max(map(len, blocks)) > 3:
        return None
    roots = [
        (block[0], root)
        for block in blocks
        for root in _eigenvalues([[matrix[i][j] for j in block] for i in block])
    ]
    pairs = [(a, b) for (i, a), (j, b) in combinations(roots, 2) if reached[i, j] or reached[j, i]]
    anywhere = {name: 1 + math.sqrt(2 + i) for i, name in enumerate(symbols_in(*rates))}
    if any(math.isclose(evaluate(a, anywhere), evaluate(b, anywhere)) for a, b in pairs):
        return None
    inflow = replace_nodes(rates, dict.fromkeys(moving, _ZERO))
    after, unfed = dict.fromkeys(moving, _ZERO), dict.fromkeys(moving, _ZERO)
    for place, (home, root) in enumerate(roots):
        growth = apply("exp", root * LENGTH)
        carried = [growth * y + _integral(root, growth) * b for y, b in zip(moving, inflow, strict=True)]
        for i in np.flatnonzero(reached[:, home]):
            for j in np.flatnonzero(reached[home]):
                # Only the states on the way from one to the other bear on this entry.
                between = reached[i] & reached[:, j]
                others = [x for k, (own, x) in enumerate(roots) if between[own] and k != place]
                share = _projector(matrix, root, others, int(j))[i]
                after[moving[i]] += share * carried[j]
                unfed[moving[i]] += share * (growth * moving[j])
    holds = number(1)
    for a, b in pairs:
        size = reduce(lambda x, y: apply("max", x, y), (apply("abs", a), apply("abs", b), 1 / SPAN))
        holds = apply("and", holds, apply("lt", _LEAST_GAP * size, apply("abs", a - b)))
    fed, plain = ([flow.get(state, state) for state in subject.states] for flow in (after, unfed))
    return ExactFlow(fed, plain, _total([apply("abs", b) for b in inflow]), holds)


def _projector(matrix: _Matrix, root: Expr, others: list[Expr], column: int) -> list[Expr]:
    """A column of the product of (A - other) / (root - other)."""
    vector = [number(i == column) for i in range(len(matrix))]
    for other in others:
        shifted = [[x - other if i == j else x for j, x in enumerate(row)] for i, row in enumerate(matrix)]
        vector = [
            _total([x * y for x, y in zip(row, vector, strict=True)]) * (1 / (root - other))
            for row in shifted
        ]
    return vector


def _integral(root: Expr, growth: Expr) -> Expr:
    """The integral of exp(root × t) over the step."""
    x, series = root * LENGTH, _ZERO
    for power in range(7, 0, -1):
        series = series * x + 1 / math.factorial(power)
    return apply(
        "if", apply("lt", apply("abs", x), _SERIES_WITHIN), LENGTH * series, (growth - 1) * (1 / root)
    )


def _eigenvalues(a: _Matrix) -> list[Expr]:
    """The eigenvalues of up to three states. They are NaN where they would be complex."""
    trace = _total([a[i][i] for i in range(len(a))])
    if len(a) == 1:
        return [trace]
    if len(a) == 2:
        gap = apply("sqrt", (a[0][0] - a[1][1]) ** 2 + 4 * a[0][1] * a[1][0])
        return [0.5 * (trace - gap), 0.5 * (trace + gap)]
    minors = _total([a[i][i] * a[j][j] - a[i][j] * a[j][i] for i, j in combinations(range(3), 2)])
    determinant = _total(
        [a[0][j] * (a[1][j - 2] * a[2][j - 1] - a[1][j - 1] * a[2][j - 2]) for j in range(3)]
    )

    def cubic(x: Expr) -> Expr:
        return ((x - trace) * x + minors) * x - determinant

    # Viète's solution loses digits of the slow eigenvalues, which Newton's method gives back.
    centre = trace / 3
    radius = apply("sqrt", centre * centre - minors / 3)
    angle = apply("acos", -cubic(centre) / (2 * radius**3)) / 3
    roots = [centre + 2 * radius * apply("cos", angle + k * math.tau / 3) for k in range(3)]
    return [x - cubic(x) / ((3 * x - 2 * trace) * x + minors) for x in roots]


def _power(base: Expr, exponent: int) -> Expr:
    """Raise to a power by squaring, so that the powers of one base share their factors."""
    if exponent < 2:
        return base if exponent else number(1)
    half = _power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def _total(terms: list[Expr]) -> Expr:
    return sum(terms, _ZERO)


def _with_reciprocals(formulas: list[Expr]) -> list[Expr]:
    """A quotient and its derivatives then share one division, and one by a constant leaves the loop."""
    new: dict[Expr, Expr] = {}
    for node in walk(formulas):
        args = [new[arg] for arg in node.args]
        new[node] = args[0] * (1 / args[1]) if node.op == "div" else apply(node.op, *args) if args else node
    return [new[formula] for formula in formulas]
