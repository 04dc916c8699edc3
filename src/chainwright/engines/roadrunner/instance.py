"""One reused libRoadRunner instance, addressed by the names of a `Model`."""

import math
import os
import warnings
from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import libsbml
import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.core.expressions import evaluate, resolve
from chainwright.core.model import Model
from chainwright.core.problem import SolverOptions
from chainwright.core.sbml.document import rename
from chainwright.core.sbml.equations import is_concentration

DEFAULT_RTOL = 1e-8
DEFAULT_ATOL = 1e-10
"""This holds if a model's smallest starting value is 1 or more, and is otherwise scaled by that value."""

SETTLING_TIMES = 10.0 ** np.arange(3, 16)
SETTLED_TOLERANCES = 100
"""A state is at rest if it moves by less than this many of its tolerances."""
_TOO_SHORT = 1e-14
"""CVODE cannot start with a step below this share of the time, which is lost in its rounding."""


class SimulationFailed(Exception):
    """The solver gave up at this point. In a run to steady state, its arguments are the states that moved."""


def _load(document: libsbml.SBMLDocument) -> Any:
    for level in ("ERROR", "WARNING"):  # a failure is a counted rejection, not a message
        os.environ.setdefault(f"SUNLOGGER_{level}_FILENAME", os.devnull)
    from roadrunner import Config, Logger, RoadRunner

    Logger.setLevel(Logger.LOG_FATAL)
    for parameter in document.getModel().getListOfParameters():
        if not parameter.isSetValue():  # libRoadRunner wants one even if every point replaces it
            parameter.setValue(math.nan)
    text, usual = libsbml.writeSBMLToString(document), Config.getValue(Config.LLVM_SYMBOL_CACHE)
    # With its cache of symbols, it cannot compile a rule that is used in the branches of two conditionals.
    for cached in (True, False):
        Config.setValue(Config.LLVM_SYMBOL_CACHE, cached)
        try:
            with warnings.catch_warnings(action="ignore"):  # of ids that match its own attributes
                return RoadRunner(text)
        except RuntimeError as error:
            cause = str(error).split(", at ")[0]
        finally:
            Config.setValue(Config.LLVM_SYMBOL_CACHE, usual)
    raise InputError(f"libRoadRunner cannot run the model: {cause[:300]}")


class Instance:
    def __init__(
        self, document: libsbml.SBMLDocument, model: Model, options: SolverOptions, origin: float
    ) -> None:
        """The time of `document` is 0 when the clock reads `origin`."""
        self._origin = origin
        species = document.getModel().getListOfSpecies()
        self._sizes = {item.getId(): item.getCompartment() for item in species if is_concentration(item)}
        # libRoadRunner takes `Time`, in any case, for its own.
        self._aliases = {name: f"_named_{name}" for name in model.names if name.lower() == "time"}
        rename(document, self._aliases)
        self._runner = _load(document)
        self._model: Any = self._runner.model
        self.ruled = {*self._runner.getAssignmentRuleIds(), *model.assignments}  # solved algebraic rules too
        self._check_start(model)
        self._smallest_start = min(
            (abs(x) for x in self.read(list(model.rates)) if abs(x) > 1e-20), default=1.0
        )
        # The solver's states are amounts.
        count = len(self._runner.integrator.getAbsoluteToleranceVector())
        states = map(self._model.getStateVectorId, range(count))
        sizes = {name: self._model[self._sizes[name]] if name in self._sizes else 1.0 for name in states}
        self._amounts = {name: size if size > 0 else 1.0 for name, size in sizes.items()}
        self.retune(options)

    def _selection(self, name: str) -> str:
        alias = self._aliases.get(name, name)
        return f"[{alias}]" if name in self._sizes else alias

    def _check_start(self, model: Model) -> None:
        """Both engines start from `Model.initial`, so comparing them could not show a mistake in it."""
        if model.only_in_sbml or self._origin:
            return
        formulas = resolve(model.initial | model.assignments)
        for name, theirs in zip(model.initial, self.read(list(model.initial)), strict=True):
            ours = float(evaluate(formulas[name], {"time": 0.0}))
            if math.isfinite(ours + theirs) and not math.isclose(ours, theirs, rel_tol=1e-9):
                raise ChainwrightError(
                    f"'{name}' starts at {theirs:g} in libRoadRunner and at {ours:g} in chainwright's "
                    "reading of the model; give it an explicit initial value"
                )

    def retune(self, options: SolverOptions) -> None:
        self._rtol = options.rtol or DEFAULT_RTOL
        self._atol = options.atol or DEFAULT_ATOL * min(1.0, self._smallest_start)
        self.options = replace(options, rtol=self._rtol, atol=self._atol)
        integrator = self._runner.integrator
        integrator.stiff = options.method != "nonstiff"
        integrator.maximum_num_steps = options.max_steps
        integrator.maximum_time_step = options.longest_step or 0.0
        integrator.relative_tolerance = self._rtol
        if self._amounts:  # given one number, libRoadRunner would scale it by each starting value
            integrator.absolute_tolerance = [
                options.state_atol.get(name, self._atol) * size for name, size in self._amounts.items()
            ]

    def tolerances(self, names: Sequence[str], values: Array) -> Array:
        return self._rtol * np.abs(values) + [self.options.state_atol.get(name, self._atol) for name in names]

    def fastest_rate(self) -> float:
        """The largest entry of the Jacobian's diagonal, by differences."""
        model, rates, derivatives = self._model, self._runner.getRatesOfChange, [0.0]
        for i, (name, size) in enumerate(self._amounts.items()):
            amount, rate = model.getValue(name), rates()[i]
            step = 1e-6 * abs(amount) + self._atol * size
            model.setValue(name, amount + step)
            derivatives.append(abs(rates()[i] - rate) / step)
            model.setValue(name, amount)
        return max(filter(math.isfinite, derivatives))

    @contextmanager
    def without_step_limit(self) -> Iterator[None]:
        self._runner.integrator.maximum_time_step = 0.0
        try:
            yield
        finally:
            self._runner.integrator.maximum_time_step = self.options.longest_step or 0.0

    def select(self, names: Sequence[str]) -> None:
        """Choose what `run` and `selected` give."""
        self._runner.timeCourseSelections = [self._selection(name) for name in names] or ["time"]
        self._selected = list(names)

    def selected(self) -> list[float]:
        return self.read(self._selected)

    def read(self, names: Sequence[str]) -> list[float]:
        return [self._model.getValue(self._selection(name)) for name in names]

    def write(self, names: Sequence[str], values: Array) -> None:
        """Species must come last: a concentration is stored as an amount, at the present size."""
        for name, value in zip(names, values.tolist(), strict=True):
            self._model.setValue(self._selection(name), value)

    def assign(self, values: Mapping[str, float]) -> None:
        for name in sorted(values, key=self._sizes.__contains__):
            self._model.setValue(self._selection(name), values[name])

    def restart(self, time: float) -> None:
        self._model.setTime(time - self._origin)

    def go_back(self, own_time: float) -> float:
        """Go back to a time as the document has it. Returns the clock's reading then."""
        self._model.setTime(own_time)
        return own_time + self._origin

    def run(self, times: list[float]) -> Array:
        """The selected values at each time, starting from the present values at the first."""
        if self._origin:
            times = [time - self._origin for time in times]
        near = bisect_right(times, times[0] + _TOO_SHORT * abs(times[0]) + 1e-300)
        if near == len(times):
            self._model.setTime(times[-1])
            return np.tile(self.selected(), (len(times), 1))
        try:
            rows = np.asarray(self._runner.simulate(times=[times[0], *times[near:]]))
        except RuntimeError as error:
            raise SimulationFailed from error
        return rows[[0] * near + list(range(1, len(rows))), : len(self._selected)]
