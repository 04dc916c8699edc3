"""Derived quantities: formulas of the parameters and of trajectories, draw by draw."""

from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from chainwright.analysis.population import labels_of
from chainwright.analysis.predictive.functionals import Reading, reading_of
from chainwright.analysis.predictive.scenarios import Scenarios, located
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, evaluate, resolve, substitute, symbol, symbols_in
from chainwright.core.expressions.functionals import Functional, parse_derived
from chainwright.engines.courses import CourseReader, precise
from chainwright.engines.problem import Problem
from chainwright.engines.tallies import ModelTallies

_RTOL = 1e-6
"""A likelihood needs only the accuracy of its noise; a trough may lie far below that."""


class _Pass:
    """Readings that one simulation gives."""

    def __init__(self) -> None:
        self.readings: dict[str, Reading] = {}
        self.tallies = ModelTallies()

    def reader(self, problem: Problem) -> CourseReader:
        courses = [course for reading in self.readings.values() for course in reading.courses]
        return CourseReader(precise(problem, _RTOL), courses, self.tallies)

    def read(self, reader: CourseReader, points: Array) -> dict[str, Array]:
        found = {name: np.empty(len(points)) for name in self.readings}
        for first in range(0, len(points), reader.batch_size):
            batch = slice(first, first + reader.batch_size)
            curves = iter(reader.read(points[batch]))
            for name, reading in self.readings.items():
                found[name][batch] = reading.reduce(*islice(curves, len(reading.courses)))
        return found


class Derived:
    """An entry's derived quantities. One that differs by group or experiment has a copy for each."""

    def __init__(self, problem: Problem, questions: Mapping[str, Any]) -> None:
        self._problem, self._scenarios = problem, Scenarios(problem, questions)
        self._specs = questions.get("derived", {})
        self._functionals: dict[str, Functional] = {}
        # An integral that is undefined ends its simulation, and must not take the other readings with it.
        self._areas, self._others = _Pass(), _Pass()
        self._named = {*self._specs, *problem.parameter_names}
        self._labels = labels_of(problem.parameter_names)
        self._formulas: dict[str, Expr] = {}
        with located(problem, "derived"):
            written = resolve({name: self._parse(name) for name in self._specs})
        for name, formula in written.items():
            with located(problem, "derived", name):
                self._formulas |= self._copies(name, formula)
        with located(problem, "derived"):
            passes = (one for one in (self._areas, self._others) if one.readings)
            self._readers = {one: one.reader(self._scenarios.problem) for one in passes}

    @property
    def names(self) -> list[str]:
        return list(self._formulas)

    @property
    def simulates(self) -> bool:
        return bool(self._readers)

    def of(self, draws: Mapping[str, Array]) -> dict[str, Array]:
        """Each quantity's values, in the shape of the draws. They are NaN where a simulation failed."""
        values = {name: np.asarray(draws[name]) for name in self._problem.parameter_names}
        shape = next(iter(values.values())).shape
        if self._readers:
            theta = np.column_stack([column.ravel() for column in values.values()])
            points, places = np.unique(theta, axis=0, return_inverse=True)  # a rejection repeats a point
            for one, reader in self._readers.items():
                values |= {
                    name: read[places].reshape(shape) for name, read in one.read(reader, points).items()
                }
        return {name: evaluate(formula, values) + np.zeros(shape) for name, formula in self._formulas.items()}

    def _parse(self, name: str) -> Expr:
        """Parse a quantity's formula. One that names its experiment keeps it when another formula uses it."""
        spec = self._specs[name]
        with located(self._problem, "derived", name):
            if name in (*self._problem.parameter_names, *self._labels):
                raise InputError(f"'{name}' is a parameter; choose another name")
            formula, functionals = parse_derived(spec["formula"])
            self._functionals |= {f"{name}:{key}": one for key, one in functionals.items()}
            renamed = {key: symbol(f"{name}:{key}") for key in functionals}
            if name in symbols_in(formula) and name in self._problem.model.names:
                renamed[name] = symbol(f"model:{name}")  # as in `R0: R0`, for one that the model computes
            formula = self._scenarios.expanded(substitute(formula, renamed))
            return self._within(formula, spec["experiment"]) if spec["experiment"] else formula

    def _copies(self, name: str, formula: Expr) -> dict[str, Expr]:
        used = symbols_in(formula)
        grouped = [other for other in used if other in self._labels]
        if grouped and self._functionals.keys().isdisjoint(used):
            labels = self._labels[grouped[0]]
            if unlike := [other for other in grouped if self._labels[other] != labels]:
                raise InputError(f"'{grouped[0]}' and '{unlike[0]}' do not have the same groups")
            copies = {label: {other: symbol(f"{other}[{label}]") for other in grouped} for label in labels}
            return {
                key: value
                for label, renamed in copies.items()
                for key, value in self._copies(f"{name}[{label}]", substitute(formula, renamed)).items()
            }
        each = {f"{name}[{key}]": self._within(formula, key) for key in self._scenarios.fitted}
        return each if len(set(each.values())) > 1 else {name: each.popitem()[1]}

    def _within(self, formula: Expr, experiment: str) -> Expr:
        """The formula in one experiment, in terms of parameters, readings and other derived quantities."""
        scenario, settled = self._scenarios[experiment], {}
        for name in symbols_in(formula):
            if functional := self._functionals.get(name):
                output = scenario.output_of(self._scenarios.expanded(functional.formula))
                own = self._areas if functional.kind == "area" else self._others
                own.readings[f"{name}:{experiment}"] = reading_of(functional, scenario, output, own.tallies)
                settled[name] = symbol(f"{name}:{experiment}")
            elif not any(
                name in known for known in (self._areas.readings, self._others.readings, self._named)
            ):
                settled[name] = scenario.constant(symbol(name.removeprefix("model:")))
        return substitute(formula, settled)
