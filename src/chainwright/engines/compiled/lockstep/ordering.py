"""The machine code that puts a group's stops in the order of their times, once their delays are known."""

from llvmlite import ir

from chainwright.core.expressions import Expr
from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.lockstep.plan import STOP_COLUMNS, Subject
from chainwright.engines.native.values import INT, Pointer, Value

_TIME, _LENGTH, _SLOT, _HAS_ROW = map(STOP_COLUMNS.index, ("time", "length", "slot", "has_row"))


def define_order_stops(kernel: ModelKernel, subject: Subject, width: int) -> None:
    """`order_stops(first, count)` fills `stops` from `planned_stops`, and says if a delay is invalid."""
    code = Routine(kernel, "order_stops", [INT, INT], ir.IntType(1))
    (first, count), size = code.arguments, len(STOP_COLUMNS) + len(subject.columns)
    due = size - 1

    def stop(table: str, position: Value | int) -> Pointer:
        return code.at[table].follow().view(width=width) + (first + position) * size

    with code.when(count.equals(0)):
        code.finish(count > 0)
    start = stop("planned_stops", 0)[_TIME]
    last = code.variable(start)
    with code.each(count) as i:
        planned, own = stop("planned_stops", i), stop("stops", i)
        code.copy(own, planned, size)
        row: dict[Expr, Value] = {x: own[k] for k, x in enumerate(subject.columns, len(STOP_COLUMNS))}
        delay = code.emitter([(subject.inputs, code.at["own"])], row)(subject.delay)
        has_row = own[_HAS_ROW] > 0
        with code.when(is_wrong := (has_row & ~(delay >= 0)).any()):
            code.finish(is_wrong)
        is_used = has_row | (own[_SLOT].convert("bitcast", INT) >= 0)
        last.value = is_used.choose(own[due], last.value)
        own[due] = last.value + has_row.choose(delay, 0.0)
    # A bubble sort moves each delivery past the stops before it, and never past one of its own time. It takes
    # a pass for each delivery that waits at once, and leaves the lanes in step.
    with code.loop() as leave_if:
        swaps = code.variable(code.integer(0))
        with code.each(count - 1) as i:
            one, other = stop("stops", i), stop("stops", i + 1)
            is_late = one[due] > other[due]
            with code.when(is_late.any()):
                swaps.value += 1
                for k in range(_SLOT, size):
                    one[k], other[k] = is_late.choose(other[k], one[k]), is_late.choose(one[k], other[k])
        leave_if(swaps.value.equals(0))
    now = code.variable(start)
    with code.each(count) as i:
        own = stop("stops", i)
        end = own[due].at_most(last.value)  # what arrives after the last reading needs no solving
        own[_TIME], own[_LENGTH], now.value = now.value, end - now.value, end
    code.finish(count < 0)
