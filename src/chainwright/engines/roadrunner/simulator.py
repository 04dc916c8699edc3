"""Running one period for a batch of points. A batch's values are a dict of arrays, one entry a point."""

import math
from collections.abc import Collection, Sequence
from functools import partial

import libsbml
import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr
from chainwright.core.model import Event
from chainwright.core.problem import ProblemSpec
from chainwright.core.sbml.document import document_from_equations, ids
from chainwright.core.sbml.equations import read_equations
from chainwright.core.sbml.rewriting import drop_empty_formulas, dynamics, merge_references, rewrite_formulas
from chainwright.engines.floors import Floors
from chainwright.engines.roadrunner.course import PeriodRun
from chainwright.engines.roadrunner.events import Events, Queue
from chainwright.engines.roadrunner.instance import Instance, SimulationFailed
from chainwright.engines.roadrunner.protocol import ReadPeriod
from chainwright.engines.roadrunner.switches import Stretches, Switches
from chainwright.engines.settling import carried_over, causes_of

Values = dict[str, Array]

EVENT_MEMORY = "<events>"


class Simulator:
    def __init__(
        self, problem: ProblemSpec, written: Collection[str], observed: Sequence[str], floors: Floors
    ) -> None:
        """Besides the states, `written` are set before each period. `observed` are read during it."""
        model = problem.model
        document = libsbml.readSBMLFromString(model.sbml) if model.sbml else document_from_equations(model)
        if model.beyond_equations and not model.events:  # format 1 of problem.json holds no events
            model = read_equations(document)
        content = document.getModel()
        species = set(ids(content.getListOfSpecies()))
        unknown = _variables(content) & model.initial.keys() if model.only_in_sbml else set()
        drop_empty_formulas(content)
        merge_references(content)
        if floors.floored:
            rewrite_formulas(content, dynamics(content), floors.in_rate)
        self._events, self._switches = Events(model, content), Switches(model, unknown)
        # libRoadRunner tests no trigger at a negative time.
        origin = min(0.0, *(period.start for period in problem.periods)) if model.events else 0.0
        self._switches.freeze(content, origin)
        self._switch_inputs = self._switches.inputs
        self.instance = Instance(document, model, problem.solver, origin)
        self.observe(observed)
        assigned = [name for event in model.events for name in event.assignments]
        self.states = list(dict.fromkeys([*model.rates, *assigned, *sorted(unknown)]))
        self._model, self._all_settle = model, bool(unknown)
        changes = [new for period in problem.periods for new in period.changes.values()]
        self.watched = self._behind([*problem.read_formulas, *changes])
        self.unsettled: list[str] = []
        """The states that still moved when a run to steady state last gave up."""
        given = {name for period in problem.periods for name in period.changes}
        for name in self.instance.ruled & {*given, *problem.parameter_names}:
            raise InputError(f"'{name}' follows a formula of the model, so it cannot be given a value")
        needed = {*written, *self.states, *species} & (model.initial.keys() - self.instance.ruled)
        self._written = sorted(needed, key=lambda name: (name in species, name))

    def observe(self, names: Sequence[str]) -> None:
        self.instance.select(names)
        self.observed = list(names)

    def run(
        self, step: ReadPeriod, values: Values, wanted: Sequence[str], failed: Array
    ) -> tuple[Values, Values]:
        """The observed names at `step.times`, and the states and `wanted` at the end. Updates `failed`."""
        count, start = len(failed), float(step.period.start)
        starts = np.array([values[name] for name in self._written]).reshape(-1, count).T
        kept = [*self.states, *wanted] if step.following else []
        readings = np.full((count, len(step.times), len(self.observed)), np.nan)
        ends = np.full((count, len(kept)), np.nan)
        memories = values.get(EVENT_MEMORY, np.full(count, None)).copy()
        plans = self._stretches(step, values, count)
        settling = self._settling(step) if math.isinf(step.horizon) else []
        for point in np.flatnonzero(~failed).tolist():
            self.instance.restart(start)
            self.instance.write(self._written, starts[point])
            queue = (
                Queue(self._events, self.instance, start, memories[point]) if self._events.events else None
            )
            try:
                replan = partial(self._replan, step, values, point, set())
                course = PeriodRun(
                    self.instance, self._switches.parameters, _usable(plans[point]), queue, replan
                )
                course.run(step.times.tolist(), readings[point], settling)
            except SimulationFailed as failure:
                failed[point] = True
                self.unsettled = list(failure.args) or self.unsettled
                continue
            ends[point] = self.instance.read(kept)
            memories[point] = queue and queue.memory(course.clock)
        read = dict(zip(self.observed, readings.transpose(2, 0, 1), strict=True))
        return read, dict(zip(kept, ends.T, strict=True)) | {EVENT_MEMORY: memories}

    def _behind(self, read: list[Expr]) -> list[str]:
        """The states that can affect what is read. Others, such as a waste product, need not settle."""
        causes = causes_of(read, self._model.rates | self._model.assignments, self._model.events)
        return [name for name in self.states if self._all_settle or name in causes]

    def _settling(self, step: ReadPeriod) -> list[str]:
        read = [part for series, _ in step.observations for part in (series.formula, series.scale)]
        read += [x for after in step.following for x in carried_over(self.watched, after.period.changes)]
        return self._behind(read)

    def _stretches(self, step: ReadPeriod, values: Values, count: int) -> list[Stretches | None]:
        start = float(step.period.start)
        last_reading = max(filter(math.isfinite, [start, *step.times]))
        return self._switches.stretches(values, count, start, float(step.horizon), last_reading)

    def _replan(
        self, step: ReadPeriod, values: Values, point: int, moved: set[str], event: Event
    ) -> Stretches | None:
        if self._switch_inputs.isdisjoint(event.assignments):
            return None
        moved.update(self._switch_inputs.intersection(event.assignments))
        now = {name: values[name][point : point + 1] for name in self._switch_inputs & values.keys()}
        now |= {name: np.array(self.instance.read([name])) for name in moved}
        return _usable(self._stretches(step, now, 1)[0])


def _usable(stretches: Stretches | None) -> Stretches:
    if stretches is None:
        raise SimulationFailed
    return stretches


def _variables(model: libsbml.Model) -> set[str]:
    others = (*model.getListOfCompartments(), *model.getListOfParameters())
    return {*ids(model.getListOfSpecies()), *ids(item for item in others if not item.getConstant())}
