"""What the two sweeps share."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from chainwright.core.expressions import Expr, symbol
from chainwright.core.expressions.graph import replace_nodes
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.linear_systems import finite
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import Operand, Pointer, Value, gather

_MOST_ENTRIES_WRITTEN_OUT = 250


@dataclass(frozen=True)
class System:
    """The equations, with a symbol for each coefficient."""

    coefficients: list[Expr]
    fitted: dict[Expr, int]
    """The coefficients that have derivatives, and their places."""
    rates: list[Expr]
    jacobian: dict[tuple[int, int], Expr]
    time_derivatives: list[Expr]

    @classmethod
    def of(cls, kernel: ModelKernel) -> "System":
        equations = kernel.equations
        names = dict(
            zip(equations.coefficients, symbols("coefficient", len(equations.coefficients)), strict=True)
        )

        def derivatives(formulas: Iterable[Expr]) -> list[Expr]:
            return [finite(derivative) for derivative in replace_nodes(formulas, names)]

        return cls(
            list(names.values()),
            {name: i for i, (formula, name) in enumerate(names.items()) if formula in kernel.fitted},
            replace_nodes(equations.rates, names),
            dict(zip(equations.jacobian, derivatives(equations.jacobian.values()), strict=True)),
            derivatives(equations.time_derivatives),
        )


def jacobian_places(code: Routine, system: System) -> Iterator[tuple[Value | int, Value | int, Value | int]]:
    """The position, the row and the column of each entry that is not a mere number."""
    entries = [(k, *place) for k, (place, entry) in enumerate(system.jacobian.items()) if not entry.is_number]
    if len(entries) <= _MOST_ENTRIES_WRITTEN_OUT:
        yield from entries
        return
    table = code.table("jacobian.places", [number for entry in entries for number in entry])
    with code.each(len(entries)) as i:
        yield table[i * 3], table[i * 3 + 1], table[i * 3 + 2]


def symbols(kind: str, count: int) -> list[Expr]:
    return [symbol(f"{kind}:{i}") for i in range(count)]


def shadow(code: Routine, place: Pointer, direction: Value | int = 0) -> Pointer:
    """Where the derivative of a value is kept."""
    moved = place.view() + code.at["cells"].value * (direction + 1)
    return moved.view(place.element, place.width, place.stride)


def stages_of(code: Routine, method: StepMethod, first: Pointer) -> list[Pointer]:
    return [first + stage * code.kernel.size for stage in range(method.stage_count)]


def stage_point(
    code: Routine, method: StepMethod, stage: int, size: Value, y: Pointer, stages: Pointer
) -> Pointer:
    """Where a stage took the rates. The same sum of derivatives gives that point's derivative."""
    if not stage:
        return y
    weights = list(zip(method.stage_weights(stage, size), stages_of(code, method, stages), strict=False))
    with code.each(code.kernel.size) as i:
        code.at["trial"][i] = weighted_sum([(weight, k[i]) for weight, k in weights], y[i])
    return code.at["trial"]


def end_weights(code: Routine, method: StepMethod, step: tape.Step) -> Sequence[Operand]:
    if code.kernel.program.watched:
        return method.dense_weights(step.fraction.value, step.size.value)
    return method.end_weights(step.size.value)


@contextmanager
def each_record(
    code: Routine, method: StepMethod, step: tape.Step
) -> Iterator[tuple[list[Pointer], list[Value]]]:
    """Loop over the slots that the step recorded, with every lane's record and the stages' weights in it.

    A lane with no slot left gets the very last, which no row reads.
    """
    lanes, slot = range(code.kernel.width), code.variable(step.first_slot.value)
    with code.loop() as leave_if:
        due = slot.value < step.next_slot.value
        leave_if(~due.any())
        chosen = due.choose(slot.value, code.at["slot_count"].value - 1)
        times = gather([code.at["slot_times"].follow()[chosen.lane(lane)] for lane in lanes])
        fraction = due.choose((times - step.time.value) / step.size.value, 0.0)
        records = [code.record(lane, chosen.lane(lane)) for lane in lanes]
        yield records, method.dense_weights(fraction, step.size.value)
        slot.value += 1
