"""The vector loop. Every lane has its own time and step size, so no value depends on its neighbours."""

import math

from chainwright.core.expressions import number
from chainwright.engines.compiled import roots, tape
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.linear_systems import finite
from chainwright.engines.compiled.pieces import Store, define_in_pieces
from chainwright.engines.compiled.program import FAILED, RUNNING
from chainwright.engines.native.elementary import rough_exp2, rough_log2
from chainwright.engines.native.values import POINTER, Pointer, Value, gather

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 8.0
STRETCH = 1.05  # rather a slightly longer step than a sliver after it
_SMALLEST_ERROR = 1e-8
FORCED_STEPS = 50
"""At least this many steps cross a leg whose rates follow the time, lest one jump over a pulse."""


def define_rates(kernel: ModelKernel) -> None:
    """`rates(states, time, slopes)`. For a steady state, `relaxation` gives the Jacobian's diagonal."""

    def prepare(code: Routine) -> Store[int]:
        states, time, slopes = code.arguments
        emit = code.rate_emitter(code.vectors(states), time, code.at["coefficients"])
        return lambda i, rate: code.vectors(slopes).__setitem__(i, emit(rate))

    rates, given = dict(enumerate(kernel.equations.rates)), kernel.equations.coefficients
    define_in_pieces(kernel, "rates", [POINTER, kernel.vector, POINTER], rates, prepare, given)
    if kernel.program.reaches_steady_state and (jacobian := kernel.equations.jacobian):
        diagonal = {i: finite(jacobian.get((i, i), number(0))) for i in rates}
        define_in_pieces(kernel, "relaxation", [POINTER, kernel.vector, POINTER], diagonal, prepare, given)


def define_integrate(kernel: ModelKernel, method: StepMethod) -> None:
    """Step until some lane reaches the end of its segment or fails."""
    code = Routine(kernel, "integrate")
    at = code.at
    running = at["status"].value.equals(RUNNING)
    end = at["segment_end"].value
    code.run("rates", at["y"], at["time"].value, at["slope"])
    at["step"].value = at["step"].value.equals(0).choose(_first_step(code), at["step"].value)
    longest = (at["horizon"].value > 0).choose(math.inf, at["max_step"].value)
    steps = tape.StepWriter(code, method.stage_count) if kernel.taped else None
    with code.loop() as leave_if:
        time, wish = at["time"].value, at["step"].value.at_most(longest)
        if kernel.equations.follows_time:
            wish = wish.at_most((at["leg_end"].value - at["stretch_start"].value) * (1 / FORCED_STEPS))
        arrives = ~(wish.multiply_add(STRETCH, time) < end)
        step = running.choose(arrives.choose(end - time, wish), 1.0)
        error = method.attempt(code, time, step) * (1 / kernel.size)
        before = code.rate_emitter(at["y"], time, at["coefficients"])
        after = code.rate_emitter(at["trial"], time + step, at["coefficients"])
        for pole in kernel.equations.poles:
            error = (before(pole) * after(pole) < 0).choose(math.inf, error)
        accepted = running & (error <= 1)
        reached = arrives.choose(end, time + step)
        root = roots.locate(code, accepted, step, reached) if kernel.program.watched else None
        if root:
            arrives, reached = arrives | root.found, root.time
        first_slot = at["slot"].value
        _record(code, method, accepted, step, reached)
        if steps:
            steps.add(accepted, time, step, root.fraction if root else 1.0, first_slot)
        if root:
            roots.cut_step(code, method, root, step)
        method.accept(code, accepted)
        at["time"].value = accepted.choose(reached, time)
        proposed = step * step_factor(method, error, accepted, at["last_error"])
        at["step"].value = (accepted & arrives).choose(proposed.at_least(wish), proposed)
        at["steps"].value += 1
        stalled = ~accepted & has_stalled(step, time)
        failed = running & (stalled | (at["steps"].value > at["max_steps"].value))
        leave_if(((accepted & arrives) | failed).any())
        if steps:
            leave_if(steps.is_full())
    if steps:
        steps.close()
    at["status"].value = failed.choose(code.integer(FAILED), at["status"].value)
    code.finish()


def _first_step(code: Routine) -> Value:
    """The time in which the states would change by a hundredth of their size."""
    zero = code.number(0).spread(code.kernel.width)
    size, speed = code.variable(zero), code.variable(zero)
    with code.each(code.kernel.size) as i:
        y = code.at["y"][i]
        size.value += code.squared_error(i, y, y, y)
        speed.value += code.squared_error(i, code.at["slope"][i], y, y)
    return 0.01 * (size.value.at_least(1e4) / speed.value).intrinsic("sqrt")


def has_stalled(step: Value, time: Value) -> Value:
    return step <= abs(time).multiply_add(1e-15, 1e-100)


def step_factor(method: StepMethod, squared_error: Value, accepted: Value, last: Pointer) -> Value:
    """`last` keeps the logarithm of the last accepted error."""
    usable = (squared_error < 1e100).choose(squared_error, 1e100).at_least(_SMALLEST_ERROR**2)
    log_error = 0.5 * rough_log2(usable)
    exponent = log_error.multiply_add(-method.error_exponent, math.log2(_SAFETY))
    factor = rough_exp2(
        accepted.choose(last.value.multiply_add(method.last_error_exponent, exponent), exponent)
    )
    last.value = accepted.choose(log_error.at_least(-13.0), last.value)
    return factor.at_least(_MOST_SHRINKING).at_most(_MOST_GROWTH)


def _record(code: Routine, method: StepMethod, accepted: Value, step: Value, reached: Value) -> None:
    """Interpolate the observed states at every slot time that the step has passed."""
    at, lanes = code.at, range(code.kernel.width)
    records, times = at["records"].follow(), at["slot_times"].follow()

    def passed() -> Value:
        """Where states jump, a reading at the very end of a segment has to wait for the events there."""
        time = at["slot_time"].value
        return accepted & (time < reached if code.kernel.program.states_jump else time <= reached)

    with code.when(passed().any()), code.loop() as leave_if:
        slot, due = at["slot"].value, passed()
        fraction = (at["slot_time"].value - at["time"].value) / step
        # A lane that is not due writes too, which is cheaper than a branch; its slot is written again.
        places = [code.record(lane, slot.lane(lane), records) for lane in lanes]
        for i, state in code.each_recorded():
            value = method.interpolant(code, state, step)(fraction)
            for lane, place in enumerate(places):
                place[i] = value.lane(lane)
        slot += due.as_count()
        at["slot"].value = slot
        at["slot_time"].value = gather([times[slot.lane(lane)] for lane in lanes])
        leave_if(~passed().any())
