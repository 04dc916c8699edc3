"""One lane's beginning and end of a leg, and the changes of its timetable."""

import math

from chainwright.core.expressions import TIME
from chainwright.core.problem import MAX_CYCLES
from chainwright.engines.compiled import events, tape
from chainwright.engines.compiled.frame import Lane, ModelKernel, Routine
from chainwright.engines.compiled.pieces import Store, define_in_pieces
from chainwright.engines.compiled.program import FAILED, LEG_COLUMNS
from chainwright.engines.compiled.schedule import row_symbols
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.compiled.templates import Template
from chainwright.engines.native.values import INT, Operand, Pointer, Value
from chainwright.engines.settling import ROUNDING

_FIRST_HORIZON, _LAST_HORIZON = 1e3, 1e13
"""A steady state is reached when, over a tenfold stretch of time within these, no state moves."""
_STEADY_TOLERANCES = 10
STEPS_FOR_A_ROW = 0.02
"""The share of `max_steps` that each dose adds. More lets a hopeless point run longer before it fails."""
_LEAST_TIME_CONSTANTS = 100
"""Each step rounds too, however slow the reactions are."""


def leg_end_length(kernel: ModelKernel) -> int:
    """A leg leaves its states, the size of the next step, and what its events need."""
    return kernel.size + 1 + events.inherited_length(kernel)


def _leg_time(code: Routine, lane: Lane, column: int) -> Value:
    return code.at["leg_times"].follow()[lane["leg"].value * 4 + column]


def _of_leg(code: Routine, lane: Lane, column: str) -> Value:
    table = code.at["leg_table"].follow().view(INT)
    return table[lane["leg"].value * len(LEG_COLUMNS) + LEG_COLUMNS.index(column)]


def _left_by(code: Routine, leg: Value, index: Value) -> Pointer:
    return (code.vectors(code.at["leg_ends"].follow()) + leg * leg_end_length(code.kernel)).lane(index)


def _define_entry(kernel: ModelKernel, name: str, entry: Template) -> None:
    def prepare(code: Routine) -> Store[int]:
        (index,) = code.arguments
        lane = code.lane(index)
        scope = Scope(code).bind(states, _left_by(code, _of_leg(code, lane, "parent").at_least(0), index))
        scope.bind_template(entry, lane["free"], _of_leg(code, lane, "constants"))
        return lambda i, value: scope.assign(
            lane["y"] + i if i < kernel.size else lane["settings"] + (i - kernel.size), value
        )

    states = kernel.program.states
    values = {i: x for i, x in enumerate(entry.formulas) if i >= kernel.size or x is not states[i]}
    define_in_pieces(kernel, name, [INT], values, prepare)


def define_enter_leg(kernel: ModelKernel) -> None:
    for kind, entry in enumerate(kernel.program.entries):
        _define_entry(kernel, f"entry.{kind}", entry)
    code, program = Routine(kernel, "enter_leg", [INT]), kernel.program
    (index,) = code.arguments
    lane = code.lane(index)
    lane["time"].value, lane["stretch_start"].value = _leg_time(code, lane, 0), _leg_time(code, lane, 3)
    tape.write(code, lane["time"], [])
    parent = _of_leg(code, lane, "parent")
    inherited = _left_by(code, parent.at_least(0), index)
    if program.events:
        events.begin(code, lane)
    with code.when(parent >= 0):
        tape.copy(code, lane["y"], inherited, kernel.size)
        if program.events:
            events.inherit(code, lane, inherited + (kernel.size + 1))
    for kind in range(len(program.entries)):
        with code.when(_of_leg(code, lane, "template").equals(kind)):
            code.run(f"entry.{kind}", index)
    lane["step"].value = (_of_leg(code, lane, "continues") > 0).choose(inherited[kernel.size], 0.0)
    lane["leg_end"].value = _leg_time(code, lane, 1)
    lane["slot"].value, lane["row"].value = (
        _of_leg(code, lane, "first_slot"),
        _of_leg(code, lane, "first_row"),
    )
    lane["slot_time"].value = code.at["slot_times"].follow()[lane["slot"].value]
    lane["steps"].value = lane["horizon"].value = 0
    lane["planned_at"].value = math.nan
    if program.has_cycles:
        lane["cycles"].value = 0
        if program.events:
            lane["held"].value = lane["waited"].value = lane["waiting"].value
            with code.when(_of_leg(code, lane, "repeats") > 0):
                events.postpone(code, lane, code.integer(0), lane["leg_end"].value - lane["time"].value)
    if program.reaches_steady_state:
        with code.when(lane["leg_end"].value.equals(math.inf)):
            lane["leg_end"].value = _leg_time(code, lane, 2) + _FIRST_HORIZON
            lane["horizon"].value = _FIRST_HORIZON
            with code.each(kernel.size) as state:
                lane["earlier"][state] = math.nan
    code.finish()


def next_row(code: Routine, lane: Lane) -> Pointer:
    """The next row of the leg's timetable holds a time, which is inf after the last, and then the columns."""
    return code.at["constants"].follow() + lane["row"].value


def apply_row(code: Routine, lane: Lane) -> None:
    program, row = code.kernel.program, next_row(code, lane)
    for kind, (template, targets, columns) in enumerate(program.timetables):
        with code.when(_of_leg(code, lane, "timetable").equals(kind)):
            scope = Scope(code).bind(program.states, lane["y"]).bind([TIME], row, constant=True)
            scope.bind(row_symbols(columns), row + 1, constant=True)
            scope.bind_template(template, lane["free"], _of_leg(code, lane, "timetable_constants"))
            events.assign_together(scope, lane, dict(zip(targets, template.formulas, strict=True)))
            lane["row"].value += 1 + columns
    granted = lane["steps"].value.at_most(code.at["max_steps"].value * STEPS_FOR_A_ROW)
    lane["steps"].value -= granted
    lane["total_steps"].value += granted


def _allowed_drift(code: Routine, lane: Lane) -> Value:
    """A state may move so many tolerances in a stretch. A stiff solver rests within rounding error."""
    most, horizon = code.number(_STEADY_TOLERANCES), lane["horizon"].value
    if not code.kernel.equations.jacobian:
        return most
    code.run("relaxation", code.at["y"], code.at["time"].value, code.at["trial"])
    fastest = code.variable(code.number(0))
    with code.each(code.kernel.size) as i:
        fastest.value = fastest.value.at_least(abs(lane["trial"][i]))
    rounding = fastest.value.multiply_add(horizon, _LEAST_TIME_CONSTANTS) * ROUNDING / code.at["rtol"].value
    return (horizon < _LAST_HORIZON).choose(rounding.at_most(most), most)


def extend_until_steady(code: Routine, lane: Lane) -> None:
    with code.when(lane["horizon"].value > 0):
        moving = code.variable(lane["waiting"].value if code.kernel.program.events else code.integer(0))
        moving.value += (next_row(code, lane).value < math.inf).as_count()
        allowed, settling = _allowed_drift(code, lane), _of_leg(code, lane, "settling")
        with code.each(code.kernel.size) as i:
            y = lane["y"][i]
            rests = abs(y - lane["earlier"][i]) <= allowed * code.tolerance(i, abs(y))
            moving.value += (~rests & (code.at["constants"].follow()[settling + i] > 0)).as_count()
            lane["earlier"][i] = y
        with code.when(moving.value > 0):
            lane["horizon"].value *= 10
            lane["stretch_start"].value = lane["leg_end"].value
            lane["leg_end"].value += lane["horizon"].value
            with code.when(lane["horizon"].value > _LAST_HORIZON):
                lane["status"].value = FAILED
                code.finish()


def repeat_until_steady(code: Routine, lane: Lane) -> None:
    """The distance to the steady state is about the last cycle's change times a tenth of their count."""
    with code.when(_of_leg(code, lane, "repeats") > 0):
        lane["cycles"].value += 1
        cycles, start = lane["cycles"].value, _leg_time(code, lane, 0)
        moving = code.variable((cycles < 2).as_count())
        if code.kernel.program.events:
            moving.value += (~lane["waiting"].value.equals(lane["waited"].value)).as_count()
            lane["waited"].value = lane["waiting"].value
        with code.each(code.kernel.size) as i:
            y = lane["y"][i]
            change = cycles * abs(y - lane["earlier"][i])
            moving.value += (~(change <= _STEADY_TOLERANCES * code.tolerance(i, abs(y)))).as_count()
            lane["earlier"][i] = y
        with code.when(moving.value > 0):
            with code.when(cycles >= MAX_CYCLES):
                lane["status"].value = FAILED
                code.finish()
            if code.kernel.program.events:
                events.postpone(code, lane, lane["held"].value, start - lane["time"].value)
            lane["time"].value, lane["planned_at"].value = start, math.nan
            tape.write(code, lane["time"], [])
            lane["row"].value = _of_leg(code, lane, "first_row")
            lane["total_steps"].value += lane["steps"].value
            lane["steps"].value = lane["step"].value = 0


def record_until(code: Routine, index: Value, time: Operand) -> None:
    """Put the present states in the leg's slots up to `time` that no step has passed."""
    lane = code.lane(index)
    with code.loop() as leave_if:
        slot = lane["slot"].value
        lane["slot_time"].value = code.at["slot_times"].follow()[slot]
        leave_if(~(lane["slot_time"].value <= time))
        place = code.record(index, slot)
        for i, state in code.each_recorded():
            place[i] = lane["y"][state]
            tape.write(code, place + i, [(lane["y"] + state, 1.0)])
        lane["slot"].value = slot + 1


def close_leg(code: Routine, index: Value) -> None:
    lane, size = code.lane(index), code.kernel.size
    with code.when(_of_leg(code, lane, "has_children") > 0):
        kept = _left_by(code, lane["leg"].value, index)
        tape.copy(code, kept, lane["y"], size)
        kept[size] = lane["step"].value
        if code.kernel.program.events:
            events.bequeath(code, lane, kept + (size + 1))
    lane["total_steps"].value += lane["steps"].value
    lane["steps"].value = 0
    record_until(code, index, math.inf)
