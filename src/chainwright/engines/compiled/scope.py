"""Formulas of one lane's values, computed so that the tape knows their derivatives."""

from collections.abc import Sequence

from chainwright.core.expressions import Expr, number, walk
from chainwright.core.expressions.linearise import pull_back
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import Lane, Routine
from chainwright.engines.compiled.switches import MIDPOINT, flag
from chainwright.engines.compiled.templates import Template
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.values import INT, Pointer, Value


class Scope:
    """A symbol is read when it is first used, and keeps that value."""

    def __init__(self, code: Routine) -> None:
        self.code = code
        self.emit = Emitter(code, self._read)
        self._places: dict[Expr, tuple[Pointer, int]] = {}
        self._variables: set[Expr] = set()

    def bind(self, symbols: Sequence[Expr], array: Pointer, constant: bool = False) -> "Scope":
        """A constant has no derivatives."""
        self._places |= {name: (array, i) for i, name in enumerate(symbols)}
        if not constant:
            self._variables.update(symbols)
        return self

    def bind_template(self, template: Template, free: Pointer, place: Value) -> "Scope":
        data = self.code.at["constants"].follow() + place
        for i, pick in enumerate(template.picks):
            self.bind([pick], free + data.view(INT)[i])
        return self.bind(template.numbers, data + len(template.picks), constant=True)

    def bind_segment(self, lane: Lane) -> "Scope":
        """Bind every symbol that a coefficient may name."""
        program = self.code.kernel.program
        self.bind(program.free, lane["free"]).bind(program.states, lane["y"])
        self.bind(program.settings, lane["settings"], constant=True)
        self.bind([flag(i) for i in range(len(program.watched))], lane["flags"], constant=True)
        self.bind([MIDPOINT], lane["midpoint"], constant=True)
        self._variables |= self.code.kernel.fitted.intersection(program.settings)
        return self

    def branch(self) -> "Scope":
        """A scope for a block that may not run, so that what it computes is not used after it."""
        inner = Scope(self.code)
        inner._places, inner._variables = dict(self._places), set(self._variables)
        inner.emit.values = dict(self.emit.values)
        return inner

    def address(self, name: Expr) -> Pointer:
        array, index = self._places[name]
        return array + index

    def terms(self, formula: Expr) -> list[tuple[Pointer, Value]]:
        """The address of each variable in the formula, and the formula's derivative in it."""
        if not self.code.kernel.taped:
            return []
        variables = [node for node in walk([formula]) if node in self._variables]
        derivatives = pull_back([(formula, number(1))], variables)
        return [(self.address(name), self.emit(derivative)) for name, derivative in derivatives.items()]

    def assign(self, target: Pointer, formula: Expr) -> None:
        value, terms = self.emit(formula), self.terms(formula)
        target.value = value
        tape.write(self.code, target, terms)

    def _read(self, node: Expr) -> Value | None:
        return self.address(node).value if node in self._places else None
