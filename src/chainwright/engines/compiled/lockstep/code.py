"""The machine code that takes groups of subjects through their stops, and its part in the tape's sweeps.

A simulation leaves the derivatives of each record in its subject's inputs. The tape has one entry for all
of them, so it is swept after each point.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

from llvmlite import ir

from chainwright.core.expressions import TIME, Expr, number, symbol, walk
from chainwright.core.expressions.calculus import independent_parts
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.linearise import pull_back, push_forward
from chainwright.engines.compiled import tape
from chainwright.engines.compiled.derivatives.linear import shadow, symbols
from chainwright.engines.compiled.equations import find_poles
from chainwright.engines.compiled.frame import ModelKernel, Routine, StepMethod
from chainwright.engines.compiled.legs import STEPS_FOR_A_ROW
from chainwright.engines.compiled.lockstep.flows import (
    LENGTH,
    SPAN,
    ExactFlow,
    effect_of_lateness,
    exact_flow,
    moving_states,
    solver_step,
)
from chainwright.engines.compiled.lockstep.ordering import define_order_stops
from chainwright.engines.compiled.lockstep.plan import STOP_COLUMNS, Subject
from chainwright.engines.compiled.program import FAILED
from chainwright.engines.compiled.scope import Scope
from chainwright.engines.compiled.stepping import FORCED_STEPS, STRETCH, has_stalled, step_factor
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.functions import weighted_sum
from chainwright.engines.native.values import FLOAT, INT, POINTER, Pointer, Value, gather, widen
from chainwright.engines.settling import causes_of


class LockstepGenerator:
    """`define` adds `simulate_subjects`, and `sweep_subjects` for a tape."""

    def __init__(self, kernel: ModelKernel, subject: Subject, width: int, method: StepMethod) -> None:
        self.method = method
        self.kernel, self.subject, self.width, self.vector = kernel, subject, width, widen(FLOAT, width)
        names = [state.name for state in subject.states]
        lateness = dict(zip(subject.states, effect_of_lateness(subject), strict=True))
        given = zip(names, subject.rates, subject.changes, subject.initial, lateness.values(), strict=True)
        sources = {
            name: rate + change + start + late * subject.delay for name, rate, change, start, late in given
        }
        self.derivatives = {
            (state, name): symbol(f"derivative of {state.name} in {name.name}")
            for name in (subject.fitted if kernel.taped else ())
            for state in subject.states
            if name.name in causes_of([state], sources, ())
        }
        """The derivatives that are not always 0."""
        self.carried = [*subject.states, *self.derivatives.values()]
        recorded = [subject.states[i] for i in kernel.program.recorded]
        self.logged = [(recorded.index(state), name) for state, name in self.derivatives if state in recorded]
        """The derivatives that a stop keeps: the place in the record, and the input."""
        self.exact = exact_flow(subject)
        trial, self.errors = solver_step(subject)
        self.stepped = self._with_derivatives(trial)
        self.fed, self.unfed = map(self._with_derivatives, self.exact[:2]) if self.exact else ([], [])
        self.changed = self._with_derivatives(subject.changes)
        for place, (state, name) in enumerate(self.derivatives, len(names)):
            self.changed[place] += lateness[state] * push_forward([subject.delay], {name: number(1)})[0]
        moving = moving_states(subject)
        self.poles = find_poles(subject.rates, moving)
        # What stays the same for a whole course is computed once, and the rest after each row.
        changing = {
            *moving,
            *(derivative for (state, _), derivative in self.derivatives.items() if state in moving),
            TIME,
            LENGTH,
        }
        tests = [self.exact.holds, self.exact.is_fed] if self.exact else []
        formulas = [*self.stepped, *self.errors, *self.fed, *self.unfed, *self.poles, *tests]
        between_rows = independent_parts(formulas, changing)
        constant = independent_parts(
            [*formulas, *self.changed], {*self.carried, *subject.columns, TIME, LENGTH}
        )
        self.constant = [part for part in constant if part.args]
        self.between_rows = [part for part in between_rows if part.args and part not in constant]

    def define(self) -> None:
        kernel, width = self.kernel, self.width
        sized = {"carried": self.carried, "own": self.subject.inputs, "constant": self.constant}
        for name, items in (sized | {"between_rows": self.between_rows}).items():
            kernel.layout.add(name, length=len(items), width=width)
        kernel.layout.add("span", "wish", "taken", "allowed", "log_error", width=width)
        self._define_parts("constant", self.constant)
        self._define_parts("between_rows", self.between_rows)
        self._define_solve()
        if self.subject.has_delays:
            define_order_stops(kernel, self.subject, width)
        self._define_group()
        self._define_simulate()
        if kernel.taped:
            self._define_sweep()

    def _with_derivatives(self, states: list[Expr]) -> list[Expr]:
        """New values for all that is carried."""
        if not self.derivatives:
            return states
        before = self.subject.states
        parts = independent_parts(states, {*before, *self.subject.columns, TIME, LENGTH})
        sources = [*before, *parts]
        # The Jacobian takes a backward pass for each state, and then serves every input.
        stand_ins = dict(zip(sources, symbols("source", len(sources)), strict=True))
        meanings = {name: source for source, name in stand_ins.items()}
        jacobian = {}
        for state, formula in zip(before, replace_nodes(states, stand_ins), strict=True):
            row = pull_back([(formula, number(1))], meanings)
            jacobian[state] = dict(
                zip(map(meanings.__getitem__, row), replace_nodes(row.values(), meanings), strict=True)
            )
        derivatives = []
        for state, name in self.derivatives:
            changes = dict(zip(parts, push_forward(parts, {name: number(1)}), strict=True))
            changes |= {x: self.derivatives.get((x, name), number(0)) for x in before}
            derivatives.append(
                sum(
                    (derivative * changes[source] for source, derivative in jacobian[state].items()),
                    number(0),
                )
            )
        return [*states, *derivatives]

    def _emitter(
        self, code: Routine, values: Mapping[Expr, Value], parts: Sequence[str] = ("constant", "between_rows")
    ) -> Emitter:
        at = code.at
        arrays = [(self.carried, at["carried"]), (self.subject.inputs, at["own"]), ([SPAN], at["span"])]
        emit = code.emitter([*arrays, *((getattr(self, name), at[name]) for name in parts)], values)
        emit.inline = False
        return emit

    def _carry(self, code: Routine, emit: Emitter, formulas: list[Expr], where: Value) -> None:
        new = {i: emit(x) for i, x in enumerate(formulas) if x is not self.carried[i]}
        for i, value in new.items():
            code.at["carried"][i] = where.choose(value, code.at["carried"][i])

    def _define_parts(self, name: str, parts: list[Expr]) -> None:
        code = Routine(self.kernel, f"set_{name}")
        emit = self._emitter(code, {}, [])
        for i, part in enumerate(parts):
            if name == "between_rows":  # afresh, so that the derivatives cannot change how a value is rounded
                emit = self._emitter(code, {}, ["constant"])
            code.at[name][i] = emit(part)
        code.finish()

    def _define_solve(self) -> None:
        """`solve(time, length)` takes each lane that far in steps of its own, and says if any failed."""
        code = Routine(self.kernel, "solve", [self.vector] * 2, ir.IntType(1))
        (start, length), at, states = code.arguments, code.at, self.subject.states
        left, longest = code.variable(length), at["max_step"].value
        if TIME in walk(self.subject.rates):
            longest = (at["span"].value * (1 / FORCED_STEPS)).at_most(longest)
        with code.loop() as leave_if:
            running, wish = left.value > 0, at["wish"].value.at_most(longest)
            count = (left.value / (STRETCH * wish)).intrinsic("ceil").at_least(1.0)
            step, time = left.value / count, start + (length - left.value)
            emit = self._emitter(code, {LENGTH: step, TIME: time})
            after = dict(zip(states, map(emit, self.stepped), strict=False))
            errors = [
                code.squared_error(i, emit(error), emit(state), after[state])
                for i, (state, error) in enumerate(zip(states, self.errors, strict=True))
                if not error.equals(0)
            ]
            error = sum(errors[1:], errors[0]) * (1 / len(errors))
            beyond = self._emitter(code, {TIME: time + step})
            beyond.values |= after
            for pole in self.poles:
                error = (emit(pole) * beyond(pole) < 0).choose(math.inf, error)
            accepted = running & (error <= 1)
            proposed = step * step_factor(self.method, error, accepted, at["log_error"])
            proposed = (accepted & (count <= 1)).choose(proposed.at_least(wish), proposed)
            at["wish"].value = running.choose(proposed, at["wish"].value)
            left.value = accepted.choose((count <= 1).choose(0.0, left.value - step), left.value)
            at["taken"].value += running.choose(1.0, 0.0)
            self._carry(code, emit, self.stepped, accepted)
            failed = running & (
                (~accepted & has_stalled(step, time)) | (at["taken"].value > at["allowed"].value)
            )
            leave_if(failed.any() | ~(left.value > 0).any())
        code.finish(failed.any())

    def _stop(self, code: Routine, position: Value) -> tuple[dict[str, Value], Pointer]:
        """A stop's columns, and the numbers of its row."""
        cells = code.at["stops"].follow().view(width=self.width)
        cells += position * (len(STOP_COLUMNS) + len(self.subject.columns))
        stop = {name: cells[i] for i, name in enumerate(STOP_COLUMNS)}
        return stop | {"slot": stop["slot"].convert("bitcast", INT)}, cells + len(STOP_COLUMNS)

    def _records(self, code: Routine, slot: Value) -> list[Pointer]:
        """A lane that records nothing gets the very last slot, which no row reads."""
        slot = (slot >= 0).choose(slot, code.at["slot_count"].value - 1)
        return [code.record(0, slot.lane(lane)) for lane in range(self.width)]

    def _log(self, code: Routine, position: Value) -> Pointer:
        return code.at["stop_derivatives"].follow().view(width=self.width) + position * len(self.logged)

    def _inputs(self, code: Routine, group: Value) -> Pointer:
        return code.at["leg_ends"].follow().view(width=self.width) + group * len(self.subject.inputs)

    def _define_group(self) -> None:
        code = Routine(self.kernel, "run_group", [POINTER, INT, INT], ir.IntType(1))
        (inputs, first, count), at, subject = code.arguments, code.at, self.subject
        code.copy(at["own"], inputs.view(width=self.width), len(subject.inputs))
        if subject.has_delays:
            with code.when(failed := code.run("order_stops", first, count)):
                code.finish(failed)
        at["span"].value = at["taken"].value = at["log_error"].value = 0
        with code.each(count) as i:
            at["span"].value += self._stop(code, first + i)[0]["length"]
        code.run("set_constant")
        emit = self._emitter(code, {}, [])
        for place, start in enumerate(self._with_derivatives(subject.initial)):
            at["carried"][place] = emit(start)
        code.run("set_between_rows")
        at["wish"].value, at["allowed"].value = at["span"].value, at["max_steps"].value
        with code.each(count) as i:
            stop, numbers = self._stop(code, first + i)
            unsolved = stop["length"] > 0
            if self.exact:
                unsolved &= ~self._flow(code, self.exact, stop["length"])
            with code.when(unsolved.any()):
                failed = code.run("solve", stop["time"], unsolved.choose(stop["length"], 0.0))
                with code.when(failed):
                    code.finish(failed)
            with code.when((stop["slot"] >= 0).any()):
                self._record(code, stop["slot"], first + i)
            with code.when((stop["has_row"] > 0).any()):
                row = {name: numbers[k] for k, name in enumerate(subject.columns)}
                emit = self._emitter(code, row | {TIME: stop["time"] + stop["length"]}, ["constant"])
                self._carry(code, emit, self.changed, stop["has_row"] > 0)
                granted = stop["has_row"] * at["max_steps"].value * STEPS_FOR_A_ROW
                at["allowed"].value = (at["allowed"].value + granted).at_most(
                    at["taken"].value + at["max_steps"].value
                )
                if self.between_rows:
                    code.run("set_between_rows")
        code.finish(code.integer(0) > 0)

    def _flow(self, code: Routine, exact: ExactFlow, length: Value) -> Value:
        """Step exactly in the lanes where that can be done, and say which they are."""
        emit = self._emitter(code, {})
        exactly = (length > 0) & (emit(exact.holds) > 0)
        is_fed = (exactly & ~emit(exact.is_fed).equals(0)).any()
        variants = [(self.unfed, exactly.any() & ~is_fed), (self.fed, is_fed)]
        for formulas, is_wanted in variants[: 1 if exact.is_fed.equals(0) else 2]:
            with code.when(is_wanted):
                emit = self._emitter(code, {LENGTH: length})
                emit.inline = True
                self._carry(code, emit, formulas, exactly)
        return exactly

    def _record(self, code: Routine, slot: Value, position: Value) -> None:
        recorded, carried = self.kernel.program.recorded, code.at["carried"]
        places = self._records(code, slot)
        for i, state in enumerate(recorded):
            value = carried[state]
            for lane, place in enumerate(places):
                place[i] = value.lane(lane)
        for k, (i, name) in enumerate(self.logged):
            derivative = self.derivatives[self.subject.states[recorded[i]], name]
            self._log(code, position)[k] = carried[self.carried.index(derivative)]

    @contextmanager
    def _each_group(self, code: Routine) -> Iterator[tuple[Value, Value, Value]]:
        """Loop over the groups, with each one's number, its first stop, and its count of stops."""
        first = code.variable(code.integer(0))
        with code.each(code.at["group_count"].value) as group:
            count = code.at["stop_counts"].follow().view(INT)[group]
            yield group, first.value, count
            first.value += count

    def _define_simulate(self) -> None:
        code, subject = Routine(self.kernel, "simulate_subjects"), self.subject
        at = code.at
        with self._each_group(code) as (group, first, count):
            inputs = self._inputs(code, group)
            with code.each(self.width) as lane:
                entry = at["subjects"].follow().view(INT) + (group * self.width + lane) * 2
                for kind, template in enumerate(subject.entries):
                    with code.when(entry[0].equals(kind)):
                        scope = Scope(code).bind_template(template, at["free"], entry[1])
                        for i, (name, formula) in enumerate(
                            zip(subject.inputs, template.formulas, strict=True)
                        ):
                            if name in subject.fitted:
                                scope.assign(inputs.lane(lane) + i, formula)
                            else:
                                inputs.lane(lane)[i] = scope.emit(formula)
            with code.when(code.run("run_group", inputs, first, count)):
                at["status"].value = FAILED
                code.finish()
            taken = at["taken"].value
            at["total_steps"].value += sum((taken.lane(i) for i in range(self.width)), code.number(0))
        tape.mark(code)
        code.finish()

    def _define_sweep(self) -> None:
        code = Routine(self.kernel, "sweep_subjects")
        with self._each_group(code) as (group, first, count):
            if self.kernel.purpose == "gradients":
                self._sweep_back(code, shadow(code, self._inputs(code, group)), first, count)
            else:
                with code.each(code.at["moving_directions"].value) as direction:
                    self._sweep_forward(code, self._inputs(code, group), first, count, direction)
        code.finish()

    def _sweep_back(self, code: Routine, on_inputs: Pointer, first: Value, count: Value) -> None:
        totals = {name: code.variable(code.number(0).spread(self.width)) for _, name in self.logged}
        with code.each(count) as i:
            slot, derivatives = self._stop(code, first + i)[0]["slot"], self._log(code, first + i)
            with code.when((slot >= 0).any()):
                places, weights = [shadow(code, place) for place in self._records(code, slot)], []
                for position in range(len(self.kernel.program.recorded)):
                    weights.append(gather([place[position] for place in places]))
                    for place in places:
                        place[position] = 0.0
                for k, (position, name) in enumerate(self.logged):
                    added = weights[position].multiply_add(derivatives[k], totals[name].value)
                    totals[name].value = (slot >= 0).choose(added, totals[name].value)
        for name, total in totals.items():
            on_inputs[self.subject.inputs.index(name)] = total.value

    def _sweep_forward(
        self, code: Routine, inputs: Pointer, first: Value, count: Value, direction: Value
    ) -> None:
        changes = shadow(code, inputs, direction)
        with code.each(count) as i:
            slot, derivatives = self._stop(code, first + i)[0]["slot"], self._log(code, first + i)
            with code.when((slot >= 0).any()):
                places = [shadow(code, place, direction) for place in self._records(code, slot)]
                for position in dict.fromkeys(position for position, _ in self.logged):
                    terms = [
                        (changes[self.subject.inputs.index(name)], derivatives[k])
                        for k, (own, name) in enumerate(self.logged)
                        if own == position
                    ]
                    change = weighted_sum(terms)
                    for lane, place in enumerate(places):
                        place[position] = change.lane(lane)
