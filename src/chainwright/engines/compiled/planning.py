"""Where a lane's next segment ends: at the first switch after its time."""

import math
from itertools import groupby

from chainwright.core.expressions import TIME, Expr, number, symbol
from chainwright.core.expressions.intervals import bounds
from chainwright.core.expressions.linearise import push_forward
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.compiled.switches import MIDPOINT, NOW, Switch, gap
from chainwright.engines.native.values import INT, Value

SAME_MOMENT = 1e-12
"""Computed times that are closer than this share differ only by their rounding errors."""
_MOST_TRIES = 10_000
_FROM, _UNTIL = symbol("search:from"), symbol("search:until")


def define_plan(kernel: ModelKernel) -> None:
    """`plan` sets `segment_end` and `midpoint`."""
    code = Routine(kernel, "plan", [INT])
    lane = code.lane(code.arguments[0])
    time, end = lane["time"].value, lane["leg_end"].value
    soon = abs(time).multiply_add(SAME_MOMENT, time)
    if kernel.times_move:
        tape.write(code, lane["segment_end"], [])
    for _, switches in groupby(kernel.program.switches, key=lambda switch: switch.depth):
        scope = Scope(code).bind_segment(lane)
        scope.emit.values |= {NOW: time, MIDPOINT: 0.5 * (time + end)}
        for switch in switches:
            found = (
                _search(scope, switch.formula, time, end) if switch.searched else scope.emit(switch.formula)
            )
            is_next = (found > (time if switch.is_fixed else soon)) & (found < end)
            if kernel.times_move:
                with code.when(is_next):
                    tape.write(code, lane["segment_end"], _terms(scope.branch(), switch, found))
            end = is_next.choose(found, end)
    lane["segment_end"].value, lane["midpoint"].value, lane["planned_at"].value = (
        end,
        0.5 * (time + end),
        time,
    )
    code.finish()


def crossing_terms(scope: Scope, node: Expr, speeds: dict[Expr, Expr]) -> tape.Terms:
    """The derivatives of the time at which a condition changes, by the implicit function theorem."""
    (speed,) = push_forward([gap(node)], speeds | {TIME: number(1)})
    factor = -1 / scope.emit(speed)
    factor = (abs(factor) < math.inf).choose(factor, 0.0)
    return [(address, derivative * factor) for address, derivative in scope.terms(gap(node))]


def _terms(scope: Scope, switch: Switch, time: Value) -> tape.Terms:
    scope.emit.values[TIME] = time
    return crossing_terms(scope, switch.formula, {}) if switch.searched else scope.terms(switch.formula)


def _search(scope: Scope, node: Expr, time: Value, end: Value) -> Value:
    """Pass over stretches where interval arithmetic proves that nothing changes: no window is missed."""
    code = scope.code
    start = time + 2 * SAME_MOMENT * abs(time).at_least(1e-3 * (end - time))
    low, width, high = code.variable(start), code.variable(end - start), code.variable(end)
    tries = code.variable(code.integer(0))
    with code.loop() as leave_if:
        high.value = (low.value + width.value).at_most(end)
        inner = scope.branch()
        inner.emit.values |= {_FROM: low.value, _UNTIL: high.value}
        least, most = map(inner.emit, bounds(node, {TIME: (_FROM, _UNTIL)}))
        calm, half = least.equals(most), 0.5 * (high.value - low.value)
        middle = low.value + half
        leave_if(calm.choose(high.value >= end, ~((middle > low.value) & (middle < high.value))))
        tries.value += 1
        with code.when(tries.value > _MOST_TRIES):
            high.value = low.value
        leave_if(tries.value > _MOST_TRIES)
        low.value, width.value = calm.choose(high.value, low.value), calm.choose(4 * half, half)
    return high.value
