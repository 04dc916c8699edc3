"""The tape: a log of a batch's simulations, from which a sweep in either direction gives derivatives.

What one lane does between steps is logged as linear statements, with the addresses and the derivatives of
what was read. So whatever is computed through a `Scope` has derivatives with no code of its own. The solver's
steps are logged for all lanes at once, and are linearised by the sweep.

An entry begins and ends with its tag, which holds its length and its kind. Between the two are:

    ASSIGN  the target's address, then an address and a derivative for each term
    RESULT  the same, but the terms add to a result of the point
    BEGIN   a lane, and the point that it takes up
    STEPS   a count; from the next cache line the coefficients, and then a `Step` for each. In lockstep
            it is empty, and stands for the simulation of every subject
"""

from collections.abc import Sequence
from typing import NamedTuple

from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.native.values import INT, Operand, Pointer, Value

ASSIGN, RESULT, BEGIN, STEPS = range(4)
KIND_BITS = 2
_LINE = 8
_LONGEST_STEP_PREFETCHED = 256

Terms = Sequence[tuple[Pointer, Operand]]


class Step(NamedTuple):
    """One step of every lane. It recorded the slots from `first_slot` up to `next_slot`."""

    accepted: Pointer
    first_slot: Pointer
    next_slot: Pointer
    time: Pointer
    size: Pointer
    fraction: Pointer
    """The fraction is less than 1 if the step was cut short at a root."""
    y: Pointer
    stages: Pointer


_STEP_NUMBERS = Step._fields.index("y")


def step_cells(kernel: ModelKernel, stage_count: int) -> int:
    return (_STEP_NUMBERS + (1 + stage_count) * kernel.size) * kernel.width


def step_at(code: Routine, address: Pointer) -> Step:
    floats, integers = code.vectors(address), address.view(INT, code.kernel.width)
    y = floats + _STEP_NUMBERS
    return Step(
        integers, integers + 1, integers + 2, floats + 3, floats + 4, floats + 5, y, y + code.kernel.size
    )


def steps_at(code: Routine, position: Value) -> tuple[Pointer, Value]:
    """The coefficients of the STEPS entry at `position`, and the position of its first step."""
    first = (position + (1 + _LINE)) & -_LINE
    coefficients = code.vectors(code.at["tape"].follow() + first)
    return coefficients, first + len(code.kernel.equations.coefficients) * code.kernel.width


def prefetch_step(code: Routine, step: Step, state: Value, stage_count: int, ahead: int) -> None:
    """Fetch a state's part of the next step in either direction: a tape outgrows the nearest caches."""
    length = step_cells(code.kernel, stage_count) // code.kernel.width
    if length <= _LONGEST_STEP_PREFETCHED:
        for part in range(1 + stage_count):
            (step.y + (state + (part * code.kernel.size + ahead * length))).prefetch(writing=ahead > 0)


def is_full(code: Routine) -> Value:
    return code.at["cursor"].value >= code.at["tape_limit"].value


def write(code: Routine, target: Pointer, terms: Terms, kind: int = ASSIGN) -> None:
    if code.kernel.taped:
        entry = _open(code, kind, 3 + 2 * len(terms))
        entry.point_at(target, 1)
        for i, (source, derivative) in enumerate(terms):
            entry.point_at(source, 2 + 2 * i)
            entry[3 + 2 * i] = derivative


def begin(code: Routine, lane: Value, point: Value) -> None:
    entry = _open(code, BEGIN, 4).view(INT)
    entry[1], entry[2] = lane, point


def mark(code: Routine) -> None:
    if code.kernel.taped:
        _open(code, STEPS, 2)


def copy(code: Routine, target: Pointer, source: Pointer, count: Value | int) -> None:
    """Copy values, and with them their derivatives."""
    with code.each(count) as i:
        target[i] = source[i]
        write(code, target + i, [(source + i, 1.0)])


def _open(code: Routine, kind: int, cells: int) -> Pointer:
    """Past the end of the tape, entries overwrite each other in a margin, and the sweep gives up."""
    position = code.at["cursor"].value.at_most(code.at["tape_end"].value)
    code.at["cursor"].value = position + cells
    entry = code.at["tape"].follow() + position
    entry.view(INT)[0] = entry.view(INT)[cells - 1] = cells << KIND_BITS | kind
    return entry


class StepWriter:
    """Writes one STEPS entry."""

    def __init__(self, code: Routine, stage_count: int) -> None:
        self.code, self.stage_count = code, stage_count
        self.start = code.at["cursor"].value
        coefficients, first = steps_at(code, self.start)
        code.copy(coefficients, code.at["coefficients"], len(code.kernel.equations.coefficients))
        self.position, self.count = code.variable(first), code.variable(code.integer(0))

    def add(self, accepted: Value, time: Value, size: Value, fraction: Operand, first_slot: Value) -> None:
        code, at = self.code, self.code.at
        with code.when(accepted.any()):
            step = step_at(code, at["tape"].follow() + self.position.value)
            step.accepted.value, step.time.value, step.size.value = accepted.as_count(), time, size
            step.fraction.value = fraction
            step.first_slot.value, step.next_slot.value = first_slot, at["slot"].value
            with code.each(code.kernel.size) as i:
                prefetch_step(code, step, i, self.stage_count, ahead=1)
                step.y[i] = at["y"][i]
                for first in range(0, self.stage_count * code.kernel.size, code.kernel.size):
                    step.stages[i + first] = at["stages"][i + first]
            self.position.value += step_cells(code.kernel, self.stage_count)
            self.count.value += 1

    def is_full(self) -> Value:
        return self.position.value >= self.code.at["tape_limit"].value

    def close(self) -> None:
        cells, end = self.code.at["tape"].follow().view(INT), self.position.value
        cells[self.start] = cells[end] = (end + 1 - self.start) << KIND_BITS | STEPS
        cells[self.start + 1] = self.count.value
        self.code.at["cursor"].value = end + 1
