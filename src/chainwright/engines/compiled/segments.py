"""What happens to one lane between runs of steps, from the end of one segment to the start of the next."""

from chainwright.core.expressions import Expr
from chainwright.engines.compiled import events, legs, roots, tape
from chainwright.engines.compiled.frame import ModelKernel, Routine
from chainwright.engines.compiled.pieces import Store, define_in_pieces
from chainwright.engines.compiled.planning import define_plan
from chainwright.engines.compiled.program import FAILED, FINISHED
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.native.values import INT, Value


def define_segments(kernel: ModelKernel) -> None:
    define_plan(kernel)
    if kernel.program.events:
        events.define_settle(kernel)
    legs.define_enter_leg(kernel)
    _define_set_coefficients(kernel)
    _define_start_segment(kernel)
    _define_move_on(kernel)
    _define_arrive(kernel)


def _settle(code: Routine, index: Value, ahead: bool) -> None:
    if code.kernel.program.events:
        code.run("settle", index, code.integer(int(ahead)))
        with code.when(code.lane(index)["status"].value.equals(FAILED)):
            code.finish()


def _follow_time(code: Routine, index: Value, sign: int) -> None:
    """Between segments, a state's derivative follows the moving time; within one, it is at a fixed time.

    `trial` holds the rates.
    """
    lane = code.lane(index)
    with code.each(code.kernel.size) as i:
        tape.write(code, lane["y"] + i, [(lane["y"] + i, 1.0), (lane["time"], lane["trial"][i] * sign)])


def _define_set_coefficients(kernel: ModelKernel) -> None:
    def prepare(code: Routine) -> Store[int]:
        lane = code.lane(code.arguments[0])
        scope = Scope(code).bind_segment(lane)

        def store(i: int, coefficient: Expr) -> None:
            if coefficient in kernel.fitted:
                scope.assign(lane["coefficients"] + i, coefficient)
            else:
                lane["coefficients"][i] = scope.emit(coefficient)

        return store

    define_in_pieces(
        kernel, "set_coefficients", [INT], dict(enumerate(kernel.equations.coefficients)), prepare
    )


def _define_start_segment(kernel: ModelKernel) -> None:
    code, program = Routine(kernel, "start_segment", [INT]), kernel.program
    (index,) = code.arguments
    lane = code.lane(index)
    if program.timetables:
        with code.loop() as leave_if:
            leave_if(legs.next_row(code, lane).value > lane["time"].value)
            legs.apply_row(code, lane)
            lane["step"].value = 0
            _settle(code, index, ahead=False)
    if program.events:
        _settle(code, index, ahead=True)
        events.end_segment_when_due(code, lane)
    else:
        code.run("plan", index)
        roots.set_flags(code, index)
    if program.timetables:
        with code.when(legs.next_row(code, lane).value < lane["segment_end"].value):
            lane["segment_end"].value = legs.next_row(code, lane).value
            if kernel.times_move:
                tape.write(code, lane["segment_end"], [])
    if program.watched:
        lane["rooted"].value = 0
    lane["last_error"].value = 0
    code.run("set_coefficients", index)
    if kernel.times_move:
        code.run("rates", code.at["y"], code.at["time"].value, code.at["trial"])
        _follow_time(code, index, -1)
    code.finish()


def _define_move_on(kernel: ModelKernel) -> None:
    """Start the lane's next segment that has any length, or mark the lane finished."""
    code = Routine(kernel, "move_on", [INT])
    (index,) = code.arguments
    lane = code.lane(index)
    with code.when((lane["time"].value < lane["leg_end"].value) & (lane["steps"].value > 0)):
        lane["step"].value = 0  # the rates jump at a switch, so the last step size says nothing
    with code.loop() as leave_if:
        if kernel.program.states_jump:
            _settle(code, index, ahead=False)
            legs.record_until(code, index, lane["time"].value)
        leave_if(lane["time"].value < lane["leg_end"].value)
        if kernel.program.reaches_steady_state:
            legs.extend_until_steady(code, lane)
            leave_if(lane["time"].value < lane["leg_end"].value)
        if kernel.program.has_cycles:
            legs.repeat_until_steady(code, lane)
            leave_if(lane["time"].value < lane["leg_end"].value)
        legs.close_leg(code, index)
        lane["leg"].value += 1
        with code.when(lane["leg"].value.equals(code.at["leg_count"].value)):
            lane["status"].value = FINISHED
            code.finish()
        code.run("enter_leg", index)
    code.run("start_segment", index)
    code.finish()


def _define_arrive(kernel: ModelKernel) -> None:
    code = Routine(kernel, "arrive", [INT])
    (index,) = code.arguments
    if kernel.times_move:
        lane = code.lane(index)
        code.run("rates", code.at["y"], code.at["time"].value, code.at["trial"])
        tape.write(code, lane["time"], [(lane["segment_end"], 1.0)])
        if kernel.program.watched:
            roots.log_root_time(code, index)
        _follow_time(code, index, 1)
    code.run("move_on", index)
    code.finish()
