"""A batch with derivatives: simulate in lanes until the tape is full or the points run out, then sweep.

The backward sweep needs the tapes last to first, so it writes the earlier ones again from checkpoints, which
are copies of the whole memory. Tape i's is kept in the place numbered by the trailing zeros of i, so N tapes
take log N places and at most N log N simulations of one (Griewank, 1992).
"""

import math

from chainwright.engines.compiled import tape
from chainwright.engines.compiled.derivatives import adjoint, tangent
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.program import CHECKPOINTS, FINISHED, IDLE, RUNNING
from chainwright.engines.native.values import INT, POINTER, Pointer, Value

_ROUND_CELLS = 2**18
"""Past this length of tape, the lanes drain and are swept. Longer keeps them busier, and leaves the cache."""
_WINDOW = 64
"""Among so many points the costliest go first, so that no lane is left running alone at the end. A sampler
sends nearby points again and again, so each is taken to cost what the last in its place did."""


def add_tape_fields(kernel: ModelKernel) -> None:
    kernel.layout.add("theta", "values", "results", "kept_predictions", integer=True)
    kernel.layout.add("submitted", "cursor", "tape_number", "overflowed", "window_end", integer=True)
    kernel.layout.add("order", length=_WINDOW, integer=True)
    kernel.layout.add("costs", length=_WINDOW)


def define_taped_batch(kernel: ModelKernel, method: StepMethod) -> None:
    """`batch(memory, theta, count, values, results)`; for sensitivities, the predictions' address follows.

    It returns the number of simulations that failed.
    """
    backward = kernel.purpose == "gradients"
    (adjoint if backward else tangent).define_sweep(kernel, method)
    _define_refill(kernel)
    _define_fill_tape(kernel)
    code = Routine(kernel, "batch", [POINTER, INT] + [POINTER] * (2 if backward else 3), INT, exported=True)
    theta, count, values, results, *predictions = code.arguments
    at = code.at
    for name, address in zip(
        ("theta", "values", "results", "kept_predictions"),
        (theta, values, results, *predictions),
        strict=False,
    ):
        at[name].point_at(address)
    at["submitted"].value = 0
    with code.loop() as leave_if:
        first = at["submitted"].value
        leave_if(first >= count)
        with code.when((first & (_WINDOW - 1)).equals(0)):
            at["window_end"].value = (first + _WINDOW).at_most(count)
            _sort_window(code, at["window_end"].value - first)
        at["status"].value = IDLE
        at["tape_number"].value = at["overflowed"].value = 0
        (_run_backward if backward else _run_forward)(code)
        with code.when(at["overflowed"].value > 0):
            _give_up(code, first)
    code.finish(code.count_failures(values, count))


def _sort_window(code: Routine, count: Value) -> None:
    order, costs = code.at["order"], code.at["costs"]
    with code.each(count) as new:
        place = code.variable(new)
        with code.loop() as leave_if:
            leave_if(place.value.equals(0))
            leave_if(costs[order[place.value - 1]] >= costs[new])
            order[place.value] = order[place.value - 1]
            place.value -= 1
        order[place.value] = new


def _point(code: Routine, turn: Value) -> Value:
    return (turn & -_WINDOW) + code.at["order"][turn & (_WINDOW - 1)]


def _run_forward(code: Routine) -> None:
    with code.loop() as leave_if:
        unfinished = code.run("fill_tape")
        leave_if(code.at["overflowed"].value > 0)
        code.run("sweep")
        leave_if(unfinished.equals(0))


def _run_backward(code: Routine) -> None:
    at, first = code.at, code.at["submitted"].value
    with code.loop() as leave_if:
        unfinished = code.run("fill_tape")
        leave_if(unfinished.equals(0) | (at["overflowed"].value > 0))
        _checkpoint(code)
    submitted, wanted = at["submitted"].value, code.variable(at["tape_number"].value - 1)
    with code.loop() as leave_if:
        leave_if(at["overflowed"].value > 0)
        code.run("sweep")
        wanted.value -= 1
        leave_if(wanted.value < 0)
        _rewind(code, wanted.value, first)
        with code.loop() as arrived_if:
            code.run("fill_tape")
            arrived_if(at["tape_number"].value > wanted.value)
            _checkpoint(code)
    at["submitted"].value = submitted


def _place(code: Routine, number: Value) -> Pointer:
    zeros = number.wrap(code.builder.ctpop(((number - 1) & (-1 - number)).raw))
    return code.memory + code.at["cells"].value * (zeros.at_most(CHECKPOINTS - 1) + 2)


def _checkpoint(code: Routine) -> None:
    code.copy(
        _place(code, code.at["tape_number"].value).view(INT), code.memory.view(INT), code.at["cells"].value
    )


def _rewind(code: Routine, wanted: Value, first_point: Value) -> None:
    """Go back to the latest checkpoint up to `wanted`. The first tape just starts with idle lanes."""
    number, offset = code.variable(wanted), code.kernel.layout.fields["tape_number"].offset
    with code.loop() as leave_if:
        leave_if(number.value.equals(0))
        leave_if(_place(code, number.value).view(INT)[offset].equals(number.value))
        number.value &= number.value - 1
    with code.when(number.value > 0):
        code.copy(code.memory.view(INT), _place(code, number.value).view(INT), code.at["cells"].value)
    with code.when(number.value.equals(0)):
        code.at["status"].value = IDLE
        code.at["submitted"].value, code.at["tape_number"].value = first_point, 0


def _give_up(code: Routine, first: Value) -> None:
    """One lane wrote more between two steps than any tape holds. The round's points fail."""
    at, dimension = code.at, len(code.kernel.program.free)
    with code.each(at["submitted"].value - first) as i:
        point = _point(code, first + i)
        at["values"].follow()[point] = -math.inf
        if code.kernel.purpose == "gradients":
            with code.each(dimension) as j:
                at["results"].follow()[point * dimension + j] = math.nan


def _define_refill(kernel: ModelKernel) -> None:
    code = Routine(kernel, "refill", [INT])
    (index,), at = code.arguments, code.at
    turn = at["submitted"].value
    # Lanes stop taking points together, so that none runs alone for a whole simulation.
    short = at["tape_number"].value.equals(0) & (
        at["cursor"].value < (1 if kernel.in_lockstep else _ROUND_CELLS)
    )
    with code.when((turn < at["window_end"].value) & (short | ((turn & (kernel.width - 1)) > 0))):
        point = _point(code, turn)
        at["point"].lane(index).value, at["submitted"].value = point, turn + 1
        tape.begin(code, index, point)
        code.run("submit", index, at["theta"].follow() + point * len(kernel.program.free))
    code.finish()


def _define_fill_tape(kernel: ModelKernel) -> None:
    """Write the next tape from its start. The result is 1 if it filled up before the lanes were done."""
    code = Routine(kernel, "fill_tape", [], INT)
    at = code.at

    def finish(unfinished: int) -> None:
        at["tape_number"].value += 1
        at["overflowed"].value = (at["cursor"].value > at["tape_end"].value).as_count()
        code.finish(code.integer(unfinished))

    at["cursor"].value = 0
    with code.loop():
        with code.each(kernel.width) as index:
            lane = code.lane(index)
            with code.loop() as leave_if:
                with code.when(tape.is_full(code)):
                    finish(1)
                status = lane["status"].value
                leave_if(status.equals(RUNNING) & (lane["time"].value < lane["segment_end"].value))
                if kernel.size:
                    with code.when(status.equals(RUNNING)):
                        code.run("arrive", index)
                with code.when(status >= FINISHED):
                    _collect(code, index)
                with code.when(status.equals(IDLE)):
                    code.run("refill", index)
                    leave_if(lane["status"].value.equals(IDLE))
        with code.when(~at["status"].value.equals(RUNNING).any()):
            finish(0)
        if kernel.size:
            code.run("integrate")
    code.builder.unreachable()


def _collect(code: Routine, index: Value) -> None:
    at, point = code.at, code.at["point"].lane(index).value
    lane = code.lane(index)
    at["costs"][point & (_WINDOW - 1)] = lane["total_steps"].value + lane["steps"].value
    at["values"].follow()[point] = code.run("collect", index)
    if code.kernel.purpose == "sensitivities":
        cells = at["prediction_count"].value
        code.copy(at["kept_predictions"].follow() + point * cells, at["predictions"].follow(), cells)
