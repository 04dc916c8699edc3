"""Conditions on states: finding, within a step, the moment at which one changes."""

from typing import NamedTuple

from chainwright.core.expressions import TIME, symbol, walk
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.planning import crossing_terms
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.compiled.switches import MIDPOINT, gap
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import INT, POINTER, Value, widen

_BISECTIONS = 54
_NONE = 2.0
"""A fraction beyond the step."""


class Root(NamedTuple):
    found: Value
    fraction: Value
    """The fraction of the step at which the root lies, or 1 if there is none."""
    time: Value


def define_watch(kernel: ModelKernel, method: StepMethod) -> None:
    """`watch` puts each condition's value in `seen` and its gap in `gaps`, and says if any is not its flag.

    Flags are set from this same code, so that rounding cannot make the two disagree.
    """
    program, count = kernel.program, len(kernel.program.watched)
    kernel.layout.add(
        "seen", "gaps", "first_gaps", "middle_gaps", "last_gaps", length=count, width=kernel.width
    )
    kernel.layout.add("probed", length=kernel.size, width=kernel.width)
    kernel.layout.add("rooted", width=kernel.width, integer=True)
    code = Routine(kernel, "watch", [POINTER, kernel.vector], widen(INT, kernel.width))
    (states, time), at = code.arguments, code.at
    arrays = [
        (program.states, code.vectors(states)),
        (program.free, at["free"]),
        (program.settings, at["settings"]),
    ]
    emit = code.emitter(arrays, {TIME: time, MIDPOINT: at["midpoint"].value})
    changes = code.integer(0).spread(kernel.width)
    for i, node in enumerate(program.watched):
        at["seen"][i], at["gaps"][i] = emit(node), emit(gap(node))
        changes |= (abs(emit(node) - at["flags"][i]) > 0).as_count()
    code.finish(changes)

    code = Routine(kernel, "probe", [kernel.vector] * 3, widen(INT, kernel.width))
    fraction, step, reached = code.arguments
    used, weights = set(walk(program.watched)), method.dense_weights(fraction, step)
    for i, state in enumerate(program.states):
        if state in used:
            code.at["probed"][i] = _interpolate(code, weights, i)
    code.finish(code.run("watch", code.at["probed"], _time_at(code, fraction, step, reached)))


def _interpolate(code: Routine, weights: list[Value], state: Value | int) -> Value:
    stages = code.at["stages"] + state
    return weighted_sum(
        [(w, stages[k * code.kernel.size]) for k, w in enumerate(weights)], code.at["y"][state]
    )


def _time_at(code: Routine, fraction: Value, step: Value, reached: Value) -> Value:
    return fraction.multiply_add(step, code.at["time"].value).at_most(reached)


def set_flags(code: Routine, index: Value) -> None:
    if count := len(code.kernel.program.watched):
        lane = code.lane(index)
        code.run("watch", code.at["y"], code.at["time"].value)
        code.copy(lane["flags"], lane["seen"], count)


def locate(code: Routine, accepted: Value, step: Value, reached: Value) -> Root:
    """The first change in the step just attempted, by bisection of its interpolant."""
    at, watched = code.at, code.kernel.program.watched
    one = code.number(1).spread(code.kernel.width)
    code.run("watch", at["y"], at["time"].value)
    code.copy(at["first_gaps"], at["gaps"], len(watched))
    after = code.variable((code.run("watch", at["trial"], reached) > 0).choose(one, _NONE))
    code.copy(at["last_gaps"], at["gaps"], len(watched))
    after.value = (code.run("probe", 0.5 * one, step, reached) > 0).choose(0.5, after.value)
    code.copy(at["middle_gaps"], at["gaps"], len(watched))
    # A gap may cross and come back between those three, so it is also tried where their parabola turns.
    with code.each(len(watched)) as i:
        first, middle, last = (at[f"{place}_gaps"][i] for place in ("first", "middle", "last"))
        turn = 0.5 + 0.25 * (first - last) / (first - 2 * middle + last)
        inside = accepted & (turn > 0) & (turn < after.value.at_most(1))
        with code.when(inside.any()):
            changed = code.run("probe", inside.choose(turn, one), step, reached) > 0
            after.value = (inside & changed).choose(turn, after.value)
    found = accepted & (after.value <= 1)
    before, after.value = code.variable(0 * one), found.choose(after.value, one)
    with code.when(found.any()), code.each(_BISECTIONS):
        between = 0.5 * (before.value + after.value)
        changed = found & (between < 1) & (code.run("probe", between, step, reached) > 0)
        before.value, after.value = (
            changed.choose(before.value, between),
            changed.choose(between, after.value),
        )
    fraction = after.value
    return Root(found, fraction, (fraction < 1).choose(_time_at(code, fraction, step, reached), reached))


def cut_step(code: Routine, method: StepMethod, root: Root, step: Value) -> None:
    """End the step, and the segment, at the root."""
    at = code.at
    with code.when(root.found.any()):
        weights = method.dense_weights(root.fraction, step)
        with code.each(code.kernel.size) as i:
            at["trial"][i] = (root.fraction < 1).choose(_interpolate(code, weights, i), at["trial"][i])
        at["rooted"].value = (root.found & (root.time < at["segment_end"].value)).as_count()
        at["segment_end"].value = root.found.choose(root.time, at["segment_end"].value)


def log_root_time(code: Routine, index: Value) -> None:
    """If the segment ended at a root, log how that moves. `trial` holds the rates."""
    lane, program = code.lane(index), code.kernel.program
    speeds = {state: symbol(f"speed:{i}") for i, state in enumerate(program.states)}
    with code.when(lane["rooted"].value > 0):
        code.run("watch", code.at["y"], code.at["time"].value)
        for i, node in reversed(list(enumerate(program.watched))):  # the innermost is logged last, and holds
            with code.when(abs(lane["seen"][i] - lane["flags"][i]) > 0):
                scope = Scope(code).bind_segment(lane).bind([TIME], lane["time"], constant=True)
                scope.bind(list(speeds.values()), lane["trial"], constant=True)
                tape.write(code, lane["time"], crossing_terms(scope, node, speeds))
