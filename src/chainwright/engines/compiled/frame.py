"""What the generators of one kernel's functions have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from llvmlite import ir

from chainwright.core.expressions import TIME, Expr, walk
from chainwright.core.expressions.calculus import dependents
from chainwright.engines.compiled.equations import SolverEquations
from chainwright.engines.compiled.program import Program, Purpose
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.functions import Function
from chainwright.engines.native.layout import Layout
from chainwright.engines.native.values import FLOAT, POINTER, VOID, Operand, Pointer, Value, widen

_MOST_FUNCTIONS_INLINED = 8
_MOST_RECORDS_WRITTEN_OUT = 16

Lane = dict[str, Pointer]
"""One lane of each field."""


@dataclass(frozen=True)
class ModelKernel:
    module: ir.Module
    program: Program
    equations: SolverEquations
    layout: Layout
    width: int
    purpose: Purpose
    in_lockstep: bool
    """In lockstep the kernel has one lane of points, and the states are those of `lockstep`."""

    @property
    def taped(self) -> bool:
        return self.purpose != "values"

    @cached_property
    def inlines_functions(self) -> bool:
        """Whether exp and its like are written out where they are used: faster, but slower to compile."""
        varying = walk(self.equations.rates, set(self.equations.coefficients).__contains__)
        return sum(node.op in ("exp", "ln", "pow") for node in varying) <= _MOST_FUNCTIONS_INLINED

    @cached_property
    def fitted(self) -> set[Expr]:
        """The coefficients and timings, and their parts, that may depend on a free parameter."""
        program = self.program
        sources = {*program.free, *program.fitted_settings, *program.states}
        return sources | dependents([*self.equations.coefficients, *program.timings], sources)

    @property
    def times_move(self) -> bool:
        """Whether the ends of segments have derivatives."""
        return self.taped and not self.fitted.isdisjoint(self.program.timings)

    @property
    def size(self) -> int:
        return 0 if self.in_lockstep else len(self.program.states)

    @property
    def vector(self) -> ir.Type:
        return widen(FLOAT, self.width)


class Routine(Function):
    """A function of a kernel. Its first argument is the memory, and `at` holds the fields."""

    def __init__(
        self,
        kernel: ModelKernel,
        name: str,
        arguments: Sequence[ir.Type] = (),
        result: ir.Type = VOID,
        exported: bool = False,
    ) -> None:
        super().__init__(kernel.module, name, [POINTER, *arguments], result, exported)
        self.kernel = kernel
        self.memory = self.arguments.pop(0)
        self.at = self.fields(kernel.layout, self.memory)

    def run(self, name: str, *args: Value | Pointer) -> Value:
        return self.call(name, self.memory, *args)

    def lane(self, lane: Value) -> Lane:
        return {name: field.lane(lane) for name, field in self.at.items()}

    def emitter(
        self, arrays: Sequence[tuple[Sequence[Expr], Pointer]], values: Mapping[Expr, Value] | None = None
    ) -> Emitter:
        """An emitter that finds each listed expression in its array."""
        places = {node: (array, i) for nodes, array in arrays for i, node in enumerate(nodes)}

        def known(node: Expr) -> Value | None:
            if node not in places:
                return (values or {}).get(node)
            array, index = places[node]
            return array[index]

        return Emitter(self, known, self.kernel.inlines_functions)

    def rate_emitter(self, states: Pointer, time: Value, coefficients: Pointer) -> Emitter:
        arrays = [(self.kernel.program.states, states), (self.kernel.equations.coefficients, coefficients)]
        return self.emitter(arrays, {TIME: time})

    def each_recorded(self) -> Iterator[tuple[Value | int, Value | int]]:
        """Each place in a record, with its state. For many, the body of the `for` becomes a loop."""
        recorded = self.kernel.program.recorded
        if len(recorded) <= _MOST_RECORDS_WRITTEN_OUT:
            yield from enumerate(recorded)
        else:
            with self.each(len(recorded)) as position:
                yield position, self.table("recorded", recorded)[position]

    def count_failures(self, values: Pointer, count: Value) -> Value:
        failures = self.variable(self.integer(0))
        with self.each(count) as point:
            failures.value += (~values[point].equals(values[point])).as_count()
        return failures.value

    def vectors(self, address: Pointer) -> Pointer:
        return address.view(width=self.kernel.width)

    def record(self, lane: Value | int, slot: Value | int, records: Pointer | None = None) -> Pointer:
        """Where a lane's observed states at a slot are kept."""
        first = records or self.at["records"].follow()
        return first + (self.at["slot_count"].value * lane + slot) * len(self.kernel.program.recorded)

    def tolerance(self, state: Value | int, size: Value) -> Value:
        return size.multiply_add(self.at["rtol"].value, self.at["atol"][state])

    def squared_error(self, state: Value | int, error: Value, before: Value, after: Value) -> Value:
        """One state's share of the error norm. An overflow gives NaN rather than a tolerance of inf."""
        ratio = after.multiply_add(0.0, error) / self.tolerance(state, abs(after).at_least(abs(before)))
        return ratio * ratio


class StepMethod(Protocol):
    """A solver. Its constructor adds its fields to the kernel's layout, `slope` and `stages` among them.

    Every point that it computes is `y` plus a weighted sum of the stages.
    """

    error_exponent: float
    last_error_exponent: float
    stage_count: int

    @property
    def nodes(self) -> Sequence[float]:
        """The fraction of the step at which each stage takes the rates."""

    def define_functions(self, kernel: ModelKernel) -> None: ...

    def attempt(self, code: Routine, time: Value, step: Value) -> Value:
        """Put one step from `y` in `trial`, and return the sum of (error / tolerance)²."""

    def interpolant(self, code: Routine, state: Value | int, step: Value) -> Callable[[Value], Value]:
        """A state at a fraction of the step just attempted."""

    def accept(self, code: Routine, accepted: Value) -> None: ...

    def stage_weights(self, stage: int, step: Value) -> list[Operand]:
        """The weights of the earlier stages, in the point where this one takes the rates."""

    def end_weights(self, step: Value) -> list[Operand]: ...

    def dense_weights(self, fraction: Value, step: Value, /) -> list[Value]:
        """The weights of the stages in `interpolant`."""
