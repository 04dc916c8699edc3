"""Expressions as instructions. No name from a model ever reaches the generated code."""

import math
from collections.abc import Callable
from functools import reduce

from chainwright.core.expressions import Expr, walk
from chainwright.core.expressions.fractions import FRACTIONS, MAX_ROUNDS, START, TOLERANCE, advance
from chainwright.engines.native import elementary
from chainwright.engines.native.functions import Function
from chainwright.engines.native.values import FLOAT, Value, gather, widen

_MAX_POWER_BY_MULTIPLYING = 16


def _is_true(value: Value) -> Value:
    return ~value.equals(0)


def _flag(test: Value) -> Value:
    return test.choose(1.0, 0.0)


_DIRECT: dict[str, Callable[..., Value]] = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "neg": lambda a: -a,
    "abs": abs,
    "min": lambda a, b: b.equals(b).choose(a.at_most(b), b),
    "max": lambda a, b: b.equals(b).choose(a.at_least(b), b),
    "lt": lambda a, b: _flag(a < b),
    "le": lambda a, b: _flag(a <= b),
    "eq": lambda a, b: _flag(a.equals(b)),
    "and": lambda a, b: _flag(_is_true(a) & _is_true(b)),
    "or": lambda a, b: _flag(_is_true(a) | _is_true(b)),
    "not": lambda a: _flag(a.equals(0)),
    "if": lambda test, a, b: _is_true(test).choose(a, b),
}
_INTRINSICS = ("sqrt", "floor", "ceil", "rint")
_ELEMENTARY: dict[str, Callable[..., Value]] = {
    "exp": elementary.exp,
    "ln": elementary.ln,
    "lgamma": elementary.lgamma,
    "pow": elementary.power,
}


class Emitter:
    """Emits each node once. `known` gives the value of a node that is an input, and None for any other.

    With `inline`, exp and its like are expanded in place: faster to run, and slower to compile.
    """

    def __init__(
        self, function: Function, known: Callable[[Expr], Value | None], inline: bool = False
    ) -> None:
        self.function, self.known, self.inline = function, known, inline
        self.values: dict[Expr, Value] = {}

    def __call__(self, root: Expr) -> Value:
        for node in walk([root], self._is_ready):
            if not self._is_ready(node):
                self.values[node] = self._emit(node)
        return self.values[root]

    def _is_ready(self, node: Expr) -> bool:
        if node not in self.values:
            value = self.function.number(node.value) if node.is_number else self.known(node)
            if value is None:
                return False
            self.values[node] = value
        return True

    def _emit(self, node: Expr) -> Value:
        if not node.args:
            raise KeyError(node.name)
        args = [self.values[arg] for arg in node.args]
        if node.op in ("add", "sub") and (fused := self._fused(node, *args)) is not None:
            return fused
        if node.op in _DIRECT:
            return _DIRECT[node.op](*args)
        if node.op in FRACTIONS:
            return _continued_fraction(self.function, node.op, args)
        if node.op in _INTRINSICS:
            return args[0].intrinsic(node.op)
        if node.op == "pow" and (simple := _simple_power(args[0], node.args[1])) is not None:
            return simple
        width = max(arg.width for arg in args)
        # The C library's pow is exact where it can be, which a constant such as 10^3 should keep.
        if node.op in _ELEMENTARY and (node.op != "pow" or width > 1):
            return self._elementary(node.op, [arg.spread(width) for arg in args])
        return gather([args[0].external(node.op, [arg.lane(i).raw for arg in args]) for i in range(width)])

    def _fused(self, node: Expr, left: Value, right: Value) -> Value | None:
        for side, other in ((1, left), (0, right)):
            product = node.args[side]
            if product.op == "mul" and all(factor in self.values for factor in product.args):
                a, b = (self.values[factor] for factor in product.args)
                if max(a.width, b.width) < other.width:
                    continue
                if node.op == "add":
                    return a.multiply_add(b, other)
                return (-a).multiply_add(b, other) if side else a.multiply_add(b, -other)
        return None

    def _elementary(self, op: str, args: list[Value]) -> Value:
        if self.inline and args[0].width > 1:
            return _ELEMENTARY[op](*args)
        name, kind = f"{op}.{args[0].width}", widen(FLOAT, args[0].width)
        if name not in self.function.module.globals:
            shared = Function(self.function.module, name, [kind] * len(args), kind)
            shared.finish(_ELEMENTARY[op](*shared.arguments))
        return self.function.call(name, *args)


def _simple_power(base: Value, exponent: Expr) -> Value | None:
    if exponent.equals(0.5):
        return base.intrinsic("sqrt")
    count = abs(exponent.value)
    if not (exponent.is_number and count.is_integer() and 0 < count <= _MAX_POWER_BY_MULTIPLYING):
        return None
    result = base
    for digit in f"{int(count):b}"[1:]:
        result = result * result * base if digit == "1" else result * result
    return result if exponent.value > 0 else 1 / result


def _continued_fraction(caller: Function, op: str, args: list[Value]) -> Value:
    """Compute one on whole vectors, round for round as `core.expressions.fractions` does."""
    width = max(arg.width for arg in args)
    name, kind = f"{op}.{width}", widen(FLOAT, width)
    if name not in caller.module.globals:
        _define_fraction(Function(caller.module, name, [kind] * len(args), kind), op, width)
    return caller.call(name, *(arg.spread(width) for arg in args))


def _define_fraction(code: Function, op: str, width: int) -> None:
    valid = reduce(Value.__and__, (argument > 0 for argument in code.arguments))
    state = [code.variable(code.number(part).spread(width)) for part in START]
    value, going = (code.variable(valid.choose(1.0, other)) for other in (math.nan, 0.0))
    rounds = code.variable(code.number(0))
    with code.loop() as leave_if:
        terms = FRACTIONS[op].terms(rounds.value, *code.arguments)
        for cell, part in zip(state, advance([cell.value for cell in state], *terms), strict=True):
            cell.value = part
        moved = abs(state[0].value - value.value) > TOLERANCE * abs(value.value)
        value.value = (going.value > 0).choose(state[0].value, value.value)
        going.value = moved.choose(going.value, 0.0)
        rounds.value += 1
        leave_if(~(going.value > 0).any() | (rounds.value >= MAX_ROUNDS))
    code.finish(value.value)
