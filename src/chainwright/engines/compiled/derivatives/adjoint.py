"""The backward sweep: the discrete adjoint of the solver (Sandu and Miehe, 2010), and of the statements."""

import math

from chainwright.core.expressions import TIME, Expr, number
from chainwright.core.expressions.linearise import pull_back
from chainwright.engines.compiled import rodas, tape
from chainwright.engines.compiled.derivatives.linear import (
    System,
    each_record,
    end_weights,
    jacobian_places,
    shadow,
    stage_point,
    stages_of,
    symbols,
)
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.pieces import Store, define_in_pieces
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import INT, POINTER, Operand, Pointer, Value, gather


def define_sweep(kernel: ModelKernel, method: StepMethod) -> None:
    """`sweep` goes back over the tape, and gives a point its gradient on coming to its beginning."""
    if kernel.size:
        _define_step(kernel, method)
    code = Routine(kernel, "sweep")
    cells, position = code.at["tape"].follow(), code.variable(code.at["cursor"].value)
    offset = code.at["cells"].value
    with code.loop() as leave_if:
        leave_if(position.value.equals(0))
        tag = cells.view(INT)[position.value - 1]
        length, kind = tag >> tape.KIND_BITS, tag & (2**tape.KIND_BITS - 1)
        position.value -= length
        entry = cells + position.value
        with code.when(kind <= tape.RESULT):
            weight = code.variable(code.number(1))
            with code.when(kind.equals(tape.ASSIGN)):
                target = entry.follow(1) + offset
                weight.value, target.value = target.value, 0.0
            with code.when(~weight.value.equals(0)), code.each((length - 3) >> 1) as i:
                term = entry + i * 2
                source = term.follow(2) + offset
                source.value = weight.value.multiply_add(term[3], source.value)
        with code.when(kind.equals(tape.BEGIN)):
            _hand_over(code, entry.view(INT)[1], entry.view(INT)[2])
        if kernel.in_lockstep:
            with code.when(kind.equals(tape.STEPS)):
                code.run("sweep_subjects")
        if kernel.size:
            with code.when(kind.equals(tape.STEPS)):
                coefficients, first = tape.steps_at(code, position.value)
                count, stride = entry.view(INT)[1], tape.step_cells(kernel, method.stage_count)
                with code.each(count) as i:
                    code.run("step_back", cells + (first + (count - 1 - i) * stride), coefficients)
    code.finish()


def _hand_over(code: Routine, lane: Value, point: Value) -> None:
    dimension = len(code.kernel.program.free)
    gradient, found = (
        code.at["results"].follow() + point * dimension,
        shadow(code, code.at["free"]).lane(lane),
    )
    finite = code.at["values"].follow()[point] > -math.inf
    with code.each(dimension) as i:
        gradient[i], found[i] = finite.choose(found[i], math.nan), 0.0


def _define_step(kernel: ModelKernel, method: StepMethod) -> None:
    system, stiff = System.of(kernel), isinstance(method, rodas.Rodas)
    for name in ("stage_weights", "point_weights"):
        kernel.layout.add(name, length=method.stage_count * kernel.size, width=kernel.width)
    kernel.layout.add("start_weights", length=kernel.size, width=kernel.width)
    _define_rates_back(kernel, system)
    if stiff:
        _define_jacobian_back(kernel, system)

    code = Routine(kernel, "step_back", [POINTER, POINTER])
    address, coefficients = code.arguments
    step, at = tape.step_at(code, address), code.at
    time, size = step.time.value, step.size.value
    end, start = shadow(code, at["y"]), at["start_weights"]
    # The weight on each stage, which a Rosenbrock solve turns into that on its rates; and on its point.
    on_stage, on_point = (stages_of(code, method, at[name]) for name in ("stage_weights", "point_weights"))
    end_shares = end_weights(code, method, step)
    with code.each(code.kernel.size) as i:
        tape.prefetch_step(code, step, i, method.stage_count, ahead=-1)
        start[i] = weight = end[i]
        for k, share in zip(on_stage, end_shares, strict=True):
            k[i] = weight * share if isinstance(share, Value) or share else 0.0
    with each_record(code, method, step) as (records, shares):
        places = [shadow(code, record) for record in records]
        for position, state in code.each_recorded():
            weight = gather([place[position] for place in places])
            for place in places:
                place[position] = 0.0
            start[state] += weight
            for k, share in zip(on_stage, shares, strict=True):
                k[state] = weight.multiply_add(share, k[state])
    inverse = 1 / size
    if stiff:
        code.run("factorise", step.y, coefficients, time, inverse * (1 / rodas.GAMMA))
    for stage in reversed(range(method.stage_count)):
        later = range(stage + 1, method.stage_count)
        terms: list[tuple[Operand, Pointer]] = [
            (method.stage_weights(j, size)[stage], on_point[j]) for j in later
        ]
        if stiff:
            terms += [(inverse * rodas.COUPLINGS[j][stage], on_stage[j]) for j in later]
        if terms:
            with code.each(code.kernel.size) as i:
                on_stage[stage][i] = weighted_sum([(w, k[i]) for w, k in terms], on_stage[stage][i])
        if stiff:
            code.run("solve_transposed", on_stage[stage])
        point = stage_point(code, method, stage, size, step.y, step.stages)
        moment = size.multiply_add(method.nodes[stage], time)
        code.run("rates_back", address, coefficients, point, moment, on_stage[stage], on_point[stage])
    if stiff:
        _weigh_jacobian(code, system, step, stages_of(code, method, step.stages), on_stage)
        code.run("jacobian_back", address, coefficients)
    accepted = step.accepted.value > 0
    with code.each(code.kernel.size) as i:
        end[i] = accepted.choose(sum((k[i] for k in on_point), start[i]), end[i])
    code.finish()


def _store_weights(
    code: Routine, system: System, step: tape.Step, emit: Emitter, on_states: Pointer, add: bool
) -> Store[Expr]:
    """Weights on states go to `on_states`. Those on coefficients add up over the steps of a segment."""
    states = {state: i for i, state in enumerate(code.kernel.program.states)}
    totals, accepted = shadow(code, code.at["coefficients"]), step.accepted.value > 0

    def store(name: Expr, weight: Expr) -> None:
        if name in states:
            on_states[states[name]] = on_states[states[name]] + emit(weight) if add else emit(weight)
        else:
            total = totals + system.fitted[name]
            total.value = accepted.choose(total.value + emit(weight), total.value)

    return store


def _define_rates_back(kernel: ModelKernel, system: System) -> None:
    states, weights = kernel.program.states, symbols("weight", kernel.size)

    def prepare(code: Routine) -> Store[Expr]:
        address, coefficients, point, time, on_rates, on_point = code.arguments
        arrays = [(states, point), (system.coefficients, coefficients), (weights, on_rates)]
        emit = code.emitter([(names, code.vectors(array)) for names, array in arrays], {TIME: time})
        return _store_weights(
            code, system, tape.step_at(code, address), emit, code.vectors(on_point), add=False
        )

    derivatives = pull_back(zip(system.rates, weights, strict=True), [*states, *system.fitted])
    arguments = [POINTER, POINTER, POINTER, kernel.vector, POINTER, POINTER]
    define_in_pieces(kernel, "rates_back", arguments, dict.fromkeys(states, number(0)) | derivatives, prepare)


def _define_jacobian_back(kernel: ModelKernel, system: System) -> None:
    """A Rosenbrock step uses the Jacobian, so its derivative needs the Jacobian's."""
    states, entries = kernel.program.states, [*system.jacobian.values(), *system.time_derivatives]
    weights = symbols("weight", len(entries))
    kernel.layout.add("jacobian_weights", length=len(entries), width=kernel.width)

    def prepare(code: Routine) -> Store[Expr]:
        step, coefficients = tape.step_at(code, code.arguments[0]), code.vectors(code.arguments[1])
        arrays = [
            (states, step.y),
            (system.coefficients, coefficients),
            (weights, code.at["jacobian_weights"]),
        ]
        emit = code.emitter(arrays, {TIME: step.time.value})
        return _store_weights(code, system, step, emit, code.at["start_weights"], add=True)

    derivatives = pull_back(zip(entries, weights, strict=True), [*states, *system.fitted])
    define_in_pieces(kernel, "jacobian_back", [POINTER, POINTER], derivatives, prepare)


def _weigh_jacobian(
    code: Routine, system: System, step: tape.Step, stages: list[Pointer], on_rates: list[Pointer]
) -> None:
    weights = code.at["jacobian_weights"]
    for position, row, column in jacobian_places(code, system):
        weights[position] = weighted_sum([(u[row], k[column]) for u, k in zip(on_rates, stages, strict=True)])
    if system.time_derivatives:
        with code.each(code.kernel.size) as i:
            shares = [(share, u[i]) for share, u in zip(rodas.TIME_WEIGHTS, on_rates, strict=True)]
            weights[i + len(system.jacobian)] = step.size.value * weighted_sum(shares)
