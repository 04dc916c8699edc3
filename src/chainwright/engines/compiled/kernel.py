"""A program's whole LLVM module: the functions of `native.lanes.Lanes`, and a loop over a batch."""

from llvmlite import ir

from chainwright.core.expressions import walk
from chainwright.engines.base import NotCompilableError
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.derivatives.batch import add_tape_fields, define_taped_batch
from chainwright.engines.compiled.dormand_prince import DormandPrince
from chainwright.engines.compiled.equations import arrange
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.legs import leg_end_length
from chainwright.engines.compiled.likelihood import define_collect
from chainwright.engines.compiled.lockstep.code import LockstepGenerator
from chainwright.engines.compiled.lockstep.plan import Subject
from chainwright.engines.compiled.program import FINISHED, IDLE, RUNNING, Program, Purpose, shared_layout
from chainwright.engines.compiled.rodas import Rodas
from chainwright.engines.compiled.roots import define_watch
from chainwright.engines.compiled.segments import define_segments
from chainwright.engines.compiled.stepping import define_integrate, define_rates
from chainwright.engines.native.functions import Function
from chainwright.engines.native.values import INT, POINTER, Value

MAX_OPERATIONS = 300_000
"""The rates and their Jacobian may take this many operations. More would take too long to compile."""


def generate(
    program: Program, stiff: bool, width: int, purpose: Purpose = "values", subject: Subject | None = None
) -> ir.Module:
    """With `subject`, the lanes go across subjects and not across points."""
    equations = arrange(program, with_jacobian=stiff)
    if len(walk([*equations.rates, *equations.jacobian.values()])) > MAX_OPERATIONS:
        raise NotCompilableError(f"its equations take over {MAX_OPERATIONS:,} operations")
    points = 1 if subject else width
    kernel = ModelKernel(
        ir.Module(), program, equations, shared_layout(program, points), points, purpose, bool(subject)
    )
    _add_solver_fields(kernel)
    method: StepMethod = Rodas(kernel) if stiff else DormandPrince(kernel)
    if kernel.taped:
        add_tape_fields(kernel)
    if subject:
        LockstepGenerator(kernel, subject, width, method).define()
    if kernel.size:
        define_rates(kernel)
        method.define_functions(kernel)
        if program.watched:
            define_watch(kernel, method)
        define_integrate(kernel, method)
        define_segments(kernel)
    _define_submit(kernel)
    define_collect(kernel)
    if kernel.taped:
        define_taped_batch(kernel, method)
    else:
        _define_wait(kernel)
        _define_batch(kernel)
    sizes = {
        "memory_cells": kernel.layout.cells,
        "leg_end_length": leg_end_length(kernel),
        "step_cells": tape.step_cells(kernel, method.stage_count),
    }
    for name, size in sizes.items():
        code = Function(kernel.module, name, [], INT, exported=True)
        code.finish(code.integer(size))
    return kernel.module


def _add_solver_fields(kernel: ModelKernel) -> None:
    add, width, program = kernel.layout.add, kernel.width, kernel.program
    add("leg", "slot", "row", "point", width=width, integer=True)
    add("time", "step", "steps", "total_steps", "last_error", "slot_time", width=width)
    add("stretch_start", "planned_at", "midpoint", "segment_end", "leg_end", "horizon", width=width)
    if kernel.program.has_cycles:
        add("cycles", width=width)
        add("held", "waited", width=width, integer=True)
    add("y", "trial", "earlier", "assigned", length=kernel.size, width=width)
    add("settings", length=len(program.settings), width=width)
    add("flags", length=len(program.watched), width=width)
    add("coefficients", length=len(kernel.equations.coefficients), width=width)


def _define_submit(kernel: ModelKernel) -> None:
    code = Routine(kernel, "submit", [INT, POINTER], exported=True)
    index, theta = code.arguments
    lane = code.lane(index)
    code.copy(lane["free"], theta, len(kernel.program.free))
    lane["total_steps"].value = 0
    lane["status"].value = RUNNING if kernel.size else FINISHED
    if kernel.size:
        lane["leg"].value = 0
        if kernel.program.events:
            lane["random"].value = 0
        code.run("enter_leg", index)
        code.run("move_on", index)
    if kernel.in_lockstep:
        code.run("simulate_subjects")
    code.finish()


def _define_wait(kernel: ModelKernel) -> None:
    code = Routine(kernel, "wait", [], INT, exported=True)
    with code.loop() as leave_if:
        with code.each(kernel.width) as index, code.when(code.at["status"].lane(index).value >= FINISHED):
            code.finish(index)
        leave_if(~code.at["status"].value.equals(RUNNING).any())
        if kernel.size:
            code.run("integrate")
            with code.each(kernel.width) as index:
                lane = code.lane(index)
                arrived = lane["time"].value >= lane["segment_end"].value
                with code.when(lane["status"].value.equals(RUNNING) & arrived):
                    code.run("arrive", index)
    code.finish(code.integer(-1))


def _define_batch(kernel: ModelKernel) -> None:
    """`batch` copies out `cells` of each point's predictions, and returns the number of failures."""
    code = Routine(kernel, "batch", [POINTER, INT, POINTER, POINTER, INT], INT, exported=True)
    theta, count, values, predictions, cells = code.arguments
    dimension, submitted = len(kernel.program.free), code.variable(code.integer(0))

    def refill(index: Value) -> None:
        with code.when(submitted.value < count):
            code.at["point"].lane(index).value = submitted.value
            code.run("submit", index, theta + submitted.value * dimension)
            submitted.value += 1

    code.at["status"].value = IDLE
    with code.each(kernel.width) as index:
        refill(index)
    with code.each(count):
        index = code.run("wait")
        point = code.at["point"].lane(index).value
        values[point] = code.run("collect", index)
        code.copy(predictions + point * cells, code.at["predictions"].follow(), cells)
        with code.when(code.at["step_counts"].value > 0):
            code.at["step_counts"].follow()[point] = code.at["total_steps"].lane(index).value
        refill(index)
    code.finish(code.count_failures(values, count))
