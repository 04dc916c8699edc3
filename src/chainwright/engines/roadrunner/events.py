"""SBML's events, executed here between runs of the solver.

libRoadRunner's own handling knows nothing of values that are set from outside, so it loses an event at the
start or one that a period sets off. It is left one event, which halts the model when a trigger may change.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import NamedTuple

import libsbml
import numpy as np

from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol, walk
from chainwright.core.expressions.operators import COMPARISONS
from chainwright.core.model import Event, Model
from chainwright.core.sbml.document import add_parameter, set_rule
from chainwright.core.sbml.mathml import to_ast
from chainwright.core.sbml.rewriting import switch_off_unless
from chainwright.engines.roadrunner.instance import Instance, SimulationFailed

_RUNNING, _HALTED_AT = "_running", "_halted_at"
_MULTIPLIER, _INCREMENT = 6364136223846793005, 1442695040888963407  # Knuth's generator


@dataclass(frozen=True)
class _Waiting:
    due: float
    event: int
    captured: list[float]


class EventMemory(NamedTuple):
    """What the events of one period leave to the next."""

    clock: float
    triggers: list[bool]
    waiting: list[_Waiting]
    random: int = 0


class Events:
    """Takes the events out of `document`, where each of their formulas becomes a parameter to read."""

    def __init__(self, model: Model, document: libsbml.Model) -> None:
        self.events, self._document = model.events, document
        self._names: dict[Expr, str] = {}
        known = model.resolved_assignments
        triggers = [substitute(event.trigger, known) for event in self.events]
        truths = [apply("not", apply("not", trigger)) for trigger in triggers]
        self.triggers = self._readable(truths)
        # A trigger can turn on and off within one step; its comparisons, taken singly, seldom do.
        self.watched = self._readable([*truths, *(x for x in walk(triggers) if x.op in COMPARISONS)])
        self.held = [f"_held_{index}" for index in range(len(self.watched))]
        self.timing = [
            self._readable([e.delay or number(0), e.priority or number(-math.inf)]) for e in self.events
        ]
        self.captured = [self._readable(list(event.captured.values())) for event in self.events]
        self.values = [self._readable(list(event.assignments.values())) for event in self.events]
        for name in {name for event in self.events for name in event.captured}:
            add_parameter(document, name, 0)
        document.getListOfEvents().clear()
        if self.events:
            self._add_halt()

    def _readable(self, formulas: Sequence[Expr]) -> list[str]:
        for formula in formulas:
            if formula not in self._names:
                name = self._names[formula] = f"_event_part_{len(self._names)}"
                add_parameter(self._document, name)
                set_rule(self._document, name, formula)
        return [self._names[formula] for formula in formulas]

    def _add_halt(self) -> None:
        switch_off_unless(self._document, _RUNNING)
        self._document.getParameter(_RUNNING).setValue(1)
        self._document.getParameter(_RUNNING).setConstant(False)
        add_parameter(self._document, _HALTED_AT, 0).setConstant(False)
        for name in self.held:
            add_parameter(self._document, name, 0)
        same = [
            apply("eq", symbol(now), symbol(then)) for now, then in zip(self.watched, self.held, strict=True)
        ]
        halt = self._document.createEvent()
        halt.setUseValuesFromTriggerTime(True)
        trigger = halt.createTrigger()
        trigger.setInitialValue(True)
        trigger.setPersistent(True)
        changed = apply("and", symbol(_RUNNING), apply("not", reduce(partial(apply, "and"), same)))
        trigger.setMath(to_ast(changed, as_test=True))
        for name, value in ((_RUNNING, number(0)), (_HALTED_AT, TIME)):
            assignment = halt.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(to_ast(value))


class Queue:
    """The events of one point in one period."""

    def __init__(self, events: Events, instance: Instance, start: float, memory: EventMemory | None) -> None:
        self._parts, self._events, self._instance = events, events.events, instance
        memory = memory or EventMemory(start, [event.initially_true for event in self._events], [])
        self._triggers = memory.triggers
        self._waiting = [replace(item, due=item.due + (start - memory.clock)) for item in memory.waiting]
        self._random = memory.random
        self._allowed = instance.options.max_steps
        instance.write([_RUNNING], np.ones(1))

    @property
    def next_due(self) -> float:
        return min((item.due for item in self._waiting), default=math.inf)

    def memory(self, clock: float) -> EventMemory:
        return EventMemory(clock, self._triggers, self._waiting, self._random)

    def resume(self) -> float | None:
        """If the last run halted, go back to that moment and return it."""
        running, halted_at = self._instance.read([_RUNNING, _HALTED_AT])
        if running:
            return None
        self._spend()
        self._instance.write([_RUNNING], np.ones(1))
        return self._instance.go_back(halted_at)

    def execute(self, clock: float, changed: Callable[[Event], None]) -> None:
        """Execute every event that fires or is due now. `changed` is called after each execution."""
        self._test_triggers(clock)
        while due := [item for item in self._waiting if item.due <= clock]:
            self._spend()
            item = self._first(due)
            self._waiting.remove(item)
            event = self._events[item.event]
            self._instance.write(list(event.captured), np.array(item.captured))
            values = self._instance.read(self._parts.values[item.event])
            self._instance.assign(dict(zip(event.assignments, values, strict=True)))
            changed(event)
            self._test_triggers(clock)
        self._instance.write(self._parts.held, np.array(self._instance.read(self._parts.watched)))

    def _spend(self) -> None:
        """Events count as steps, so that one that fires for ever ends in a failure."""
        self._allowed -= 1
        if self._allowed < 0:
            raise SimulationFailed

    def _test_triggers(self, clock: float) -> None:
        read = self._instance.read
        before, self._triggers = self._triggers, list(map(bool, read(self._parts.triggers)))
        for index, (was, now) in enumerate(zip(before, self._triggers, strict=True)):
            if now and not was:
                delay = read(self._parts.timing[index])[0]
                if not delay >= 0:
                    raise SimulationFailed
                self._waiting.append(_Waiting(clock + delay, index, read(self._parts.captured[index])))
            elif was and not now and not self._events[index].persistent:
                self._waiting = [item for item in self._waiting if item.event != index]

    def _first(self, due: list[_Waiting]) -> _Waiting:
        """Ties are drawn as on the compiled engine, so that the two can be compared. No priority, no draw."""
        chosen, best, ties = due[0], math.nan, 0
        for item in due:
            priority = self._instance.read(self._parts.timing[item.event])[1]
            if priority == best > -math.inf:
                ties += 1
                self._random = (self._random * _MULTIPLIER + _INCREMENT) % 2**64
                chosen = item if (self._random >> 11) * 2.0**-53 * ties < 1 else chosen
            elif not ties or priority > best:
                chosen, best, ties = item, priority, 1
        return chosen
