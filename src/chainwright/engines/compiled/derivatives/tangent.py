"""The forward sweep: sensitivities in many directions, which share a step's factorisation and derivatives."""

from collections.abc import Sequence

from chainwright.core.expressions import TIME, Expr
from chainwright.core.expressions.calculus import independent_parts
from chainwright.core.expressions.linearise import push_forward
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
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import INT, POINTER, Operand, Pointer, Value


def define_sweep(kernel: ModelKernel, method: StepMethod) -> None:
    """`sweep` goes over the tape. Only the first `moving_directions` reach a simulation."""
    if kernel.size:
        _define_step(kernel, method)
    code = Routine(kernel, "sweep")
    cells, position = code.at["tape"].follow(), code.variable(code.integer(0))
    stride = code.at["cells"].value
    with code.loop() as leave_if:
        leave_if(position.value >= code.at["cursor"].value)
        entry = cells + position.value
        tag = entry.view(INT).value
        length, kind = tag >> tape.KIND_BITS, tag & (2**tape.KIND_BITS - 1)

        def change(direction: Value) -> Value:
            total = code.variable(code.number(0))
            with code.each((length - 3) >> 1) as i:
                term = entry + i * 2
                source = term.follow(2)[stride * (direction + 1)]
                total.value += source.equals(0).choose(0.0, source * term[3])
            return total.value

        with code.when(kind.equals(tape.ASSIGN)), code.each(code.at["moving_directions"].value) as direction:
            entry.follow(1)[stride * (direction + 1)] = change(direction)
        with code.when(kind.equals(tape.RESULT)), code.each(code.at["directions"].value) as direction:
            entry.follow(1)[direction] += change(direction)
        if kernel.in_lockstep:
            with code.when(kind.equals(tape.STEPS)):
                code.run("sweep_subjects")
        if kernel.size:
            with code.when(kind.equals(tape.STEPS)):
                coefficients, first = tape.steps_at(code, position.value)
                with code.each(entry.view(INT)[1]) as i:
                    address = cells + (first + i * tape.step_cells(kernel, method.stage_count))
                    code.run("step_forward", address, coefficients)
        position.value += length
    code.finish()


def _define_linear_map(
    kernel: ModelKernel, system: System, name: str, formulas: Sequence[Expr], copies: int
) -> int:
    """`prepare` stores the parts that all directions share, whose count is returned. `apply` uses them."""
    states = kernel.program.states
    of_states, of_coefficients = symbols("state", len(states)), symbols("change", len(system.coefficients))
    changes = dict(zip(states, of_states, strict=True)) | {
        c: of_coefficients[i] for c, i in system.fitted.items()
    }
    results = push_forward(formulas, changes)
    parts = independent_parts(results, set(changes.values()))
    kernel.layout.add(f"{name}_parts", length=copies * len(parts), width=kernel.width)

    def at_point(code: Routine) -> Store[int]:
        point, coefficients, time, stored = code.arguments
        arrays = [(states, code.vectors(point)), (system.coefficients, code.vectors(coefficients))]
        emit = code.emitter(arrays, {TIME: time})
        return lambda i, part: code.vectors(stored).__setitem__(i, emit(part))

    def in_direction(code: Routine) -> Store[int]:
        stored, point, coefficients, output = map(code.vectors, code.arguments)
        emit = code.emitter([(parts, stored), (of_states, point), (of_coefficients, coefficients)])
        return lambda i, result: output.__setitem__(i, emit(result))

    arguments = [POINTER, POINTER, kernel.vector, POINTER]
    define_in_pieces(kernel, f"prepare_{name}", arguments, dict(enumerate(parts)), at_point)
    define_in_pieces(kernel, f"apply_{name}", [POINTER] * 4, dict(enumerate(results)), in_direction, parts)
    return len(parts)


def _define_add_products(kernel: ModelKernel, system: System) -> None:
    """Add the change of the Jacobian, times a stage, to that stage's right side."""
    code = Routine(kernel, "add_products", [POINTER, POINTER])
    code.raw.args[-1].add_attribute("noalias")  # so that a row's sum stays in a register
    stage, side = map(code.vectors, code.arguments)
    for k, row, column in jacobian_places(code, system):
        side[row] = code.at["jacobian_change"][k].multiply_add(stage[column], side[row])
    code.finish()


def _define_step(kernel: ModelKernel, method: StepMethod) -> None:
    system, stiff = System.of(kernel), isinstance(method, rodas.Rodas)
    part_count = _define_linear_map(kernel, system, "rates", system.rates, method.stage_count)
    if stiff:
        entries = [*system.jacobian.values(), *system.time_derivatives]
        _define_linear_map(kernel, system, "jacobian", entries, 1)
        kernel.layout.add("jacobian_change", length=len(entries), width=kernel.width)
        _define_add_products(kernel, system)
    kernel.layout.add("stage_changes", length=method.stage_count * kernel.size, width=kernel.width)

    code = Routine(kernel, "step_forward", [POINTER, POINTER])
    address, coefficients = code.arguments
    step, at = tape.step_at(code, address), code.at
    time, size, accepted = step.time.value, step.size.value, step.accepted.value > 0
    inverse = 1 / size
    stages, changes = (stages_of(code, method, first) for first in (step.stages, at["stage_changes"]))
    parts = [at["rates_parts"] + stage * part_count for stage in range(method.stage_count)]
    for stage, node in enumerate(method.nodes):
        point = stage_point(code, method, stage, size, step.y, step.stages)
        code.run("prepare_rates", point, coefficients, size.multiply_add(node, time), parts[stage])
    if stiff:
        code.run("factorise", step.y, coefficients, time, inverse * (1 / rodas.GAMMA))
        code.run("prepare_jacobian", step.y, coefficients, time, at["jacobian_parts"])
    with code.each(at["moving_directions"].value) as direction:
        y, of_coefficients = (shadow(code, at[name], direction) for name in ("y", "coefficients"))
        if stiff:
            code.run("apply_jacobian", at["jacobian_parts"], y, of_coefficients, at["jacobian_change"])
        for stage, change in enumerate(changes):
            point = stage_point(code, method, stage, size, y, at["stage_changes"])
            code.run("apply_rates", parts[stage], point, of_coefficients, change)
            if stiff:
                terms: list[tuple[Operand, Pointer]] = [
                    (inverse * c, k) for c, k in zip(rodas.COUPLINGS[stage], changes, strict=False)
                ]
                if system.time_derivatives and rodas.TIME_WEIGHTS[stage]:
                    terms.append(
                        (size * rodas.TIME_WEIGHTS[stage], at["jacobian_change"] + len(system.jacobian))
                    )
                if terms:
                    with code.each(kernel.size) as i:
                        change[i] = weighted_sum([(weight, k[i]) for weight, k in terms], change[i])
                code.run("add_products", stages[stage], change)
                code.run("solve", change)
        with each_record(code, method, step) as (records, shares):
            places = [shadow(code, record, direction) for record in records]
            for position, state in code.each_recorded():
                value = weighted_sum([(w, k[state]) for w, k in zip(shares, changes, strict=True)], y[state])
                for lane, place in enumerate(places):
                    place[position] = value.lane(lane)
        weights = list(zip(end_weights(code, method, step), changes, strict=True))
        with code.each(kernel.size) as i:
            y[i] = accepted.choose(weighted_sum([(weight, k[i]) for weight, k in weights], y[i]), y[i])
    code.finish()
