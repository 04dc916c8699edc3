"""Inputs that depend on the time alone.

CVODE cannot be told to stop at a time: it steps past a jump in the rates and backs up, which is slow and,
at tight tolerances, fails; and it may step over a short input altogether. So time is cut into stretches at
every jump and landmark. What jumps becomes a parameter, set for one stretch at a time, and what is smooth
keeps the value that it has at the end of the stretch, where a step that overshoots will find it.
"""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import libsbml
import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import (
    TIME,
    Expr,
    apply,
    evaluate,
    substitute,
    symbol,
    symbols_in,
    walk,
)
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.operators import STEPWISE
from chainwright.core.expressions.steps import MANY_STEPS, landmarks
from chainwright.core.model import Model
from chainwright.core.sbml.document import add_parameter, set_initial
from chainwright.core.sbml.mathml import RATE_PREFIX
from chainwright.core.sbml.rewriting import dynamics, rewrite_formulas
from chainwright.engines.roadrunner.crossings import TooManyChanges, linear_crossings, search
from chainwright.engines.roadrunner.instance import SETTLING_TIMES

PERIOD_START = symbol("<start>")
STRETCH_END = "_stretch_end"


class Stretches(NamedTuple):
    edges: list[float]
    settings: Array
    """The parameters' values at the edges and between them, in turn."""


class Switches:
    """Formulas here use the values at the start of a period, `PERIOD_START` and the time."""

    def __init__(self, model: Model, unknown: Collection[str]) -> None:
        """The `unknown` names change in ways that the equations do not show."""
        self._parameters: dict[Expr, str] = {}
        self._originals: dict[str, Expr] = {}
        self._linear: dict[Expr, None] = {}
        self._searched: dict[Expr, None] = {}
        assignments = model.resolved_assignments
        rates = {name: substitute(rate, assignments) for name, rate in model.rates.items()}
        changing = {TIME.name, *unknown, *(name for event in model.events for name in event.assignments)}
        self._clock_rates = {
            name: rate
            for name, rate in rates.items()
            if name not in changing and not any(x in changing or x in rates for x in symbols_in(rate))
        }
        clocks = {x: symbol(x) + rate * (TIME - PERIOD_START) for x, rate in self._clock_rates.items()}
        self._states = {*unknown, *rates} - clocks.keys()
        self._known = {name: substitute(formula, clocks) for name, formula in assignments.items()} | clocks
        inputs = [substitute(x, self._known) for x in (*rates.values(), *(e.trigger for e in model.events))]
        self._landmarks = landmarks(inputs, set(map(symbol, self._states)), curved=True)
        # The solver stops at every time of a table, and to search between those would take minutes.
        self._landmarks = [
            mark
            for mark in self._landmarks
            if TIME.name in symbols_in(mark) and sum(node.op == "lt" for node in walk([mark])) <= MANY_STEPS
        ]

    @property
    def parameters(self) -> list[str]:
        return list(self._parameters.values())

    @property
    def inputs(self) -> set[str]:
        return set(symbols_in(*self._parameters, *self._landmarks))

    def freeze(self, model: libsbml.Model, origin: float) -> None:
        """Rewrite the rules and rate laws, for a solver whose own time is 0 when the clock reads `origin`."""
        clock = TIME + origin
        held = {TIME: clock}
        if self._landmarks:
            overshoot = apply("max", clock - symbol(STRETCH_END), 0)
            held = {symbol(x): symbol(x) - rate * overshoot for x, rate in self._clock_rates.items()}
            held[TIME] = apply("min", clock, symbol(STRETCH_END))

        def frozen(formula: Expr) -> Expr:
            stepwise = {
                node: self._parameter(node)
                for node in walk([formula], self._is_switch)
                if self._is_switch(node)
            }
            return replace_nodes([formula], stepwise | held)[0]

        rewrite_formulas(model, dynamics(model), frozen)
        add_parameter(model, STRETCH_END, math.inf)
        for name, condition in self._originals.items():  # initial values may depend on them
            add_parameter(model, name, 0)
            set_initial(model, name, condition)
        for condition in (*self._parameters, *self._landmarks):
            if (crossings := linear_crossings(condition)) is None:
                self._searched[condition] = None
            self._linear |= dict.fromkeys(crossings or ())

    def _is_switch(self, node: Expr) -> bool:
        if node.op not in STEPWISE:
            return False
        used = symbols_in(substitute(node, self._known))
        unknowable = (x in self._states or x.startswith(RATE_PREFIX) for x in used)
        return TIME.name in used and not any(unknowable)

    def _parameter(self, node: Expr) -> Expr:
        name = self._parameters.setdefault(substitute(node, self._known), f"_switch_{len(self._parameters)}")
        self._originals.setdefault(name, node)
        return symbol(name)

    def stretches(
        self, values: Mapping[str, Array], count: int, start: float, end: float, last_reading: float
    ) -> list[Stretches | None]:
        """The stretches of each of `count` points, or None for one whose inputs change too often."""
        values = {name: values[name] for name in self.inputs & values.keys()}
        values[PERIOD_START.name] = np.full(count, start)
        linear = np.empty((count, len(self._linear)))
        for index, crossing in enumerate(self._linear):
            linear[:, index] = evaluate(crossing, values)
        if not self._searched:
            return list(self._between(linear, values, start, end))
        found: list[Stretches | None] = []
        for point in range(count):
            own = {name: value[point : point + 1] for name, value in values.items()}
            try:
                times = np.concatenate([linear[point], *self._search(own, start, end, last_reading)])
                found += self._between(times[None], own, start, end)
            except TooManyChanges:
                found.append(None)
        return found

    def _search(self, values: Mapping[str, Array], start: float, end: float, last: float) -> list[Array]:
        numbers = {name: float(value[0]) for name, value in values.items()}
        # A wave that dies away has landmarks for ever, and a steady state all the same.
        return [
            search(x, numbers, start, min(end, last + SETTLING_TIMES[-1 if x in self._parameters else 0]))
            for x in self._searched
        ]

    def _between(
        self, times: Array, values: Mapping[str, Array], start: float, end: float
    ) -> list[Stretches]:
        inner = np.sort(np.clip(np.where(np.isfinite(times), times, start), start, end), axis=1)
        edges = np.column_stack([np.full(len(times), start), inner, np.full(len(times), end)])
        moments = np.repeat(edges, 2, axis=1)[:, :-1]
        moments[:, 1::2] = (edges[:, :-1] + edges[:, 1:]) / 2
        if math.isinf(end):
            moments[:, -2:] = edges[:, -2:-1] + np.abs(edges[:, -2:-1]) + 1
        columns = {name: value[:, None] for name, value in values.items()} | {TIME.name: moments}
        settings = np.empty((*moments.shape, len(self._parameters)))
        for index, condition in enumerate(self._parameters):
            settings[..., index] = evaluate(condition, columns)
        return list(map(Stretches, edges.tolist(), settings))
