"""The expression graph. Equal expressions are one object, so shared work is found by identity.

Nothing here recurses: published models nest conditionals hundreds deep.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.expressions.operators import EVERY_OPERATOR


@dataclass(frozen=True, eq=False, repr=False)
class Expr:
    """A number, a symbol, or an operator with arguments. Build one with `number`, `symbol` or `apply`."""

    op: str
    args: tuple[Expr, ...] = ()
    value: float = 0.0
    name: str = ""

    @property
    def is_number(self) -> bool:
        return self.op == "number"

    def equals(self, value: float) -> bool:
        return self.is_number and self.value == value

    def __repr__(self) -> str:
        return self.name or (repr(self.value) if self.is_number else f"<{self.op} expression>")

    def __deepcopy__(self, memo: object) -> Expr:
        return self

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)


_interned: WeakValueDictionary[object, Expr] = WeakValueDictionary()


def number(value: float) -> Expr:
    value = float(value) + 0.0  # one zero, not two
    return _interned.setdefault(("number", value.hex()), Expr("number", value=value))


def symbol(name: str) -> Expr:
    return _interned.get(key := ("symbol", name)) or _interned.setdefault(key, Expr("symbol", name=name))


TIME = symbol("time")


def apply(op: str, *operands: Expr | float) -> Expr:
    """`op` of `operators.EVERY_OPERATOR` on the operands, with constants folded."""
    args = tuple(arg if isinstance(arg, Expr) else number(arg) for arg in operands)
    if all(arg.is_number for arg in args):
        with np.errstate(all="ignore"):
            return number(EVERY_OPERATOR[op].compute(*(arg.value for arg in args)))
    return _simplified(op, args) or _interned.setdefault((op, *map(id, args)), Expr(op, args))


def ln(x: Expr | float) -> Expr:
    return apply("ln", x)


def exp(x: Expr | float) -> Expr:
    return apply("exp", x)


def lgamma(x: Expr | float) -> Expr:
    return apply("lgamma", x)


def _simplified(op: str, args: tuple[Expr, ...]) -> Expr | None:
    first, last = args[0], args[-1]
    if op in ("add", "sub") and last.equals(0):
        return first
    if op in ("add", "sub") and first.equals(0):
        return last if op == "add" else -last
    if op in ("mul", "div", "pow") and last.equals(1):
        return first
    if (op == "mul" and first.equals(1)) or (op == "if" and args[1] is last):
        return last
    if op in ("mul", "div") and (first.equals(0) or (op == "mul" and last.equals(0))):
        return number(0)
    if op == "neg" and first.op == "neg":
        return first.args[0]
    if op == "if" and first.is_number:
        return args[1] if first.value else last
    return None


def walk(roots: Iterable[Expr], stop: Callable[[Expr], bool] | None = None) -> list[Expr]:
    """Every distinct node, arguments first. A node where `stop` holds is listed without its arguments."""
    ordered: dict[Expr, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, expanded = pending.pop()
        if node in ordered:
            continue
        if expanded or not node.args or (stop is not None and stop(node)):
            ordered[node] = None
        else:
            pending.append((node, True))
            pending.extend((arg, False) for arg in reversed(node.args))
    return list(ordered)


def symbols_in(*roots: Expr) -> list[str]:
    if len(roots) == 1 and not roots[0].args:  # most values are a number or a name
        return [roots[0].name] if roots[0].name else []
    return [node.name for node in walk(roots) if node.name]


def replace_nodes(roots: Iterable[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """The roots with every listed node replaced, all at once."""
    roots = list(roots)
    rewritten: dict[Expr, Expr] = {}
    for node in walk(roots, replacements.__contains__):
        if node in replacements:
            rewritten[node] = replacements[node]
        else:
            args = tuple(rewritten[arg] for arg in node.args)
            rewritten[node] = node if args == node.args else apply(node.op, *args)
    return [rewritten[root] for root in roots]


def substitute(root: Expr, values: Mapping[str, Expr]) -> Expr:
    """`root` with the named symbols replaced, all at once."""
    used = {symbol(name): values[name] for name in symbols_in(root) if name in values}
    return replace_nodes([root], used)[0] if used else root


def resolve(definitions: Mapping[str, Expr]) -> dict[str, Expr]:
    """Substitute definitions into each other until only undefined symbols are left."""
    needs = {name: [n for n in symbols_in(body) if n in definitions] for name, body in definitions.items()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as cycle:
        raise InputError(f"these are defined in terms of each other: {' -> '.join(cycle.args[1])}") from None
    resolved: dict[str, Expr] = {}
    for name in order:
        resolved[name] = substitute(definitions[name], resolved)
    return {name: resolved[name] for name in definitions}


def evaluate(root: Expr, values: Mapping[str, Any]) -> Any:
    """The value of `root` for numbers or broadcastable arrays. An undefined operation gives NaN."""
    computed: dict[Expr, Any] = {}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            if node.args:
                computed[node] = EVERY_OPERATOR[node.op].compute(*(computed[arg] for arg in node.args))
            else:
                computed[node] = values[node.name] if node.name else node.value
    return computed[root]
