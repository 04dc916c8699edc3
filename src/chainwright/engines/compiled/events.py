"""SBML's events in one lane, with the meaning that `core.model.Event` gives them.

A firing waits in the lane's queue, in the order of firing, as the event's number, the time at which it is
due, and its captured values.
"""

import math
from collections.abc import Mapping

from chainwright.core.expressions import TIME, Expr
from chainwright.core.model import Event
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.frame import Lane, ModelKernel, Routine
from chainwright.engines.compiled.planning import SAME_MOMENT
from chainwright.engines.compiled.program import FAILED
from chainwright.engines.compiled.roots import set_flags
from chainwright.engines.compiled.schedule import captured_symbols
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.native.values import FLOAT, INT, Pointer, Value

_EVENT, _DUE, _CAPTURED = range(3)
_DELAYED_FIRINGS = 256
"""The room in a queue for firings with a delay. A point that needs more fails."""
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's generator


def _entry_length(kernel: ModelKernel) -> int:
    return _CAPTURED + max(len(event.captured) for event in kernel.program.events)


def _capacity(kernel: ModelKernel) -> int:
    events = kernel.program.events
    return 4 * len(events) + _DELAYED_FIRINGS * any(event.delay is not None for event in events)


def inherited_length(kernel: ModelKernel) -> int:
    """A leg leaves its children so many cells: its clock, the queue's length, the triggers and the queue."""
    count = len(kernel.program.events)
    return 2 + count + _capacity(kernel) * _entry_length(kernel) if count else 0


def _entry(code: Routine, lane: Lane, position: Value) -> Pointer:
    return lane["queue"] + position * _entry_length(code.kernel)


def begin(code: Routine, lane: Lane) -> None:
    lane["waiting"].value = 0
    for i, event in enumerate(code.kernel.program.events):
        lane["triggers"][i] = event.initially_true


def bequeath(code: Routine, lane: Lane, kept: Pointer) -> None:
    count = len(code.kernel.program.events)
    kept[0], kept[1] = lane["time"].value, lane["waiting"].value.convert("sitofp", FLOAT)
    code.copy(kept + 2, lane["triggers"], count)
    tape.copy(code, kept + (2 + count), lane["queue"], lane["waiting"].value * _entry_length(code.kernel))


def inherit(code: Routine, lane: Lane, kept: Pointer) -> None:
    """A firing keeps the rest of its delay, whatever the new clock reads."""
    count = len(code.kernel.program.events)
    lane["waiting"].value = kept[1].convert("fptosi", INT)
    code.copy(lane["triggers"], kept + 2, count)
    tape.copy(code, lane["queue"], kept + (2 + count), lane["waiting"].value * _entry_length(code.kernel))
    postpone(code, lane, code.integer(0), lane["time"].value - kept[0])


def postpone(code: Routine, lane: Lane, first: Value, by: Value) -> None:
    """The firings from a place in the queue on."""
    with code.each(lane["waiting"].value - first) as position:
        _entry(code, lane, first + position)[_DUE] += by


def end_segment_when_due(code: Routine, lane: Lane) -> None:
    with code.each(lane["waiting"].value) as position:
        due = _entry(code, lane, position) + _DUE
        with code.when(due.value < lane["segment_end"].value):
            lane["segment_end"].value = due.value
            if code.kernel.times_move:
                tape.write(code, lane["segment_end"], [(due, 1.0)])


def assign_together(scope: Scope, lane: Lane, values: Mapping[int, Expr]) -> None:
    """Give states, by their number, values that are all computed from those before."""
    for state, formula in values.items():
        scope.assign(lane["assigned"] + state, formula)
    for state in values:
        lane["y"][state] = lane["assigned"][state]
        tape.write(scope.code, lane["y"] + state, [(lane["assigned"] + state, 1.0)])


def define_settle(kernel: ModelKernel) -> None:
    """`settle(lane, ahead)` executes all that is due at the lane's time, or just after it.

    That is how `time > 5` differs from `time >= 5`. An execution counts as a step, so no cascade is endless.
    """
    add, width = kernel.layout.add, kernel.width
    add("triggers", length=len(kernel.program.events), width=width)
    add("queue", length=_capacity(kernel) * _entry_length(kernel), width=width)
    add("waiting", "random", width=width, integer=True)
    _define_remove(kernel)
    _define_test_triggers(kernel)
    _define_choose(kernel)
    _define_execute(kernel)
    code = Routine(kernel, "settle", [INT, INT])
    index, ahead = code.arguments
    lane = code.lane(index)
    time = lane["time"].value
    # A root may come no time at all into a segment, and what was seen just after its start stays seen.
    is_ahead = (ahead > 0) | (time - lane["planned_at"].value <= SAME_MOMENT * abs(time))
    with code.loop() as leave_if:
        lane["midpoint"].value = time
        with code.when(is_ahead):
            code.run("plan", index)
        set_flags(code, index)
        code.run("test_triggers", index)
        position = code.run("choose", index)
        leave_if((position < 0) | lane["status"].value.equals(FAILED))
        code.run("execute", index, position)
        code.run("remove", index, position)
        lane["steps"].value += 1
        _fail_if(code, lane, lane["steps"].value > code.at["max_steps"].value)
    code.finish()


def _fail_if(code: Routine, lane: Lane, condition: Value) -> None:
    with code.when(condition):
        lane["status"].value = FAILED
        code.finish()


def _scope(code: Routine, lane: Lane) -> Scope:
    return Scope(code).bind_segment(lane).bind([TIME], lane["time"])


def _define_remove(kernel: ModelKernel) -> None:
    code = Routine(kernel, "remove", [INT, INT])
    index, position = code.arguments
    lane = code.lane(index)
    lane["waiting"].value -= 1
    later = (lane["waiting"].value - position) * _entry_length(kernel)
    tape.copy(code, _entry(code, lane, position), _entry(code, lane, position + 1), later)
    code.finish()


def _define_test_triggers(kernel: ModelKernel) -> None:
    code = Routine(kernel, "test_triggers", [INT])
    (index,) = code.arguments
    lane = code.lane(index)
    scope = _scope(code, lane)
    for number, event in enumerate(kernel.program.events):
        was, now = lane["triggers"][number], scope.emit(event.trigger)
        lane["triggers"][number] = now
        with code.when(now > was):
            _fire(code, lane, number, event)
        if not event.persistent:
            with code.when(now < was):
                count = lane["waiting"].value
                with code.each(count) as back:
                    position = count - 1 - back
                    with code.when(_entry(code, lane, position)[_EVENT].equals(number)):
                        code.run("remove", index, position)
    code.finish()


def _fire(code: Routine, lane: Lane, number: int, event: Event) -> None:
    scope, position = _scope(code, lane), lane["waiting"].value
    _fail_if(code, lane, position >= _capacity(code.kernel))
    entry = _entry(code, lane, position)
    entry[_EVENT] = number
    if event.delay is not None:
        _fail_if(code, lane, ~(scope.emit(event.delay) >= 0))
    scope.assign(entry + _DUE, TIME if event.delay is None else TIME + event.delay)
    for i, formula in enumerate(event.captured.values(), start=_CAPTURED):
        scope.assign(entry + i, formula)
    lane["waiting"].value = position + 1


def _define_choose(kernel: ModelKernel) -> None:
    """The place in the queue of the next execution, or -1. Ties go the same way in every simulation."""
    code = Routine(kernel, "choose", [INT], INT)
    lane = code.lane(code.arguments[0])
    chosen, best, ties = (
        code.variable(code.integer(-1)),
        code.variable(code.number(0)),
        code.variable(code.number(0)),
    )
    with code.each(lane["waiting"].value) as position:
        entry = _entry(code, lane, position)
        with code.when(entry[_DUE] <= lane["time"].value):
            priority = code.variable(code.number(-math.inf))
            for number, event in enumerate(kernel.program.events):
                if event.priority is not None:
                    with code.when(entry[_EVENT].equals(number)):
                        priority.value = _scope(code, lane).emit(event.priority)
            with code.when(
                (chosen.value >= 0) & priority.value.equals(best.value) & (best.value > -math.inf)
            ):
                ties.value += 1
                lane["random"].value = lane["random"].value * _MULTIPLIER + _INCREMENT
                uniform = (lane["random"].value >> 11).convert("sitofp", FLOAT) * 2.0**-53
                chosen.value = (uniform * ties.value < 1).choose(position, chosen.value)
            with code.when((chosen.value < 0) | (priority.value > best.value)):
                chosen.value, best.value, ties.value = position, priority.value, 1.0
    code.finish(chosen.value)


def _define_execute(kernel: ModelKernel) -> None:
    code = Routine(kernel, "execute", [INT, INT])
    index, position = code.arguments
    lane, places = code.lane(index), {state.name: i for i, state in enumerate(kernel.program.states)}
    entry = _entry(code, lane, position)
    for number, event in enumerate(kernel.program.events):
        with code.when(entry[_EVENT].equals(number)):
            scope = _scope(code, lane).bind(captured_symbols(len(event.captured)), entry + _CAPTURED)
            assign_together(scope, lane, {places[name]: value for name, value in event.assignments.items()})
    code.finish()
