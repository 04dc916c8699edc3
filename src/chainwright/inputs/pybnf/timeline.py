"""The state that BNGL's actions work on, kept as formulas, so that a list of actions becomes periods."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, number, resolve, substitute, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import Period
from chainwright.inputs.pybnf.job_models import JobModel

MAX_PERIODS = 10_000


def expanded(formula: Expr, definitions: Mapping[str, Expr]) -> Expr:
    """`formula` with the definitions substituted until none is left."""
    needed: dict[str, Expr] = {}
    new = [formula]
    while found := [name for name in symbols_in(*new) if name in definitions and name not in needed]:
        new = [definitions[name] for name in found]
        needed |= zip(found, new, strict=True)
    return substitute(formula, resolve(needed))


@dataclass(frozen=True)
class Concentrations:
    """`saveConcentrations` saves how to get there from the start."""

    periods: tuple[Period, ...] = ()
    parameters: dict[str, Expr] = field(default_factory=dict)
    """What the last of those periods had set."""
    pending: dict[str, Expr] = field(default_factory=dict)
    """Species set since. A parameter in such a formula counts as it is when the next period starts."""


class Timeline:
    def __init__(self, joint: Model, model: JobModel, free: list[str]) -> None:
        self._states = model.species.union(joint.rates) - joint.assignments.keys()
        self._rules = joint.assignments
        self._initial = {name: formula for name, formula in joint.initial.items() if name not in free}
        self._fixed = self._rules | {n: f for n, f in self._initial.items() if n not in self._states}
        self._settable = [name for name in model.settable if name in self._fixed and name not in self._rules]
        self._switch = {model.switch: number(1)} if model.switch else {}
        self.parameters: dict[str, Expr] = {}
        self.concentrations = Concentrations()
        self.time = 0.0

    def is_state(self, name: str) -> bool:
        return name in self._states

    def value(self, formula: Expr) -> Expr:
        """A formula's present value, in the free parameters and the states that the last period left."""
        constants = self._fixed | self._switch | self.parameters | {"time": number(self.time)}
        if not self.concentrations.periods:
            return expanded(formula, self._initial | constants | self.concentrations.pending)
        pending = {name: expanded(given, constants) for name, given in self.concentrations.pending.items()}
        return substitute(expanded(formula, constants), pending)

    def set(self, name: str, formula: Expr) -> None:
        if name in self._rules:
            raise InputError(f"'{name}' follows a formula of the model, so it cannot be set")
        # States, and what depends on them, count as they are now. So does the name itself.
        now = {n: self.value(symbol(n)) for n in symbols_in(formula) if n == name or self._varies(symbol(n))}
        if name in self._states:
            self._hold(name, substitute(formula, now))
        elif self._varies(formula):
            raise InputError(f"the parameter '{name}' cannot be set from an observable or a function")
        else:
            self.parameters = self.parameters | {name: substitute(formula, now)}

    def add(self, state: str, amount: Expr) -> None:
        self._hold(state, self.value(symbol(state) + amount))

    def _hold(self, state: str, formula: Expr) -> None:
        self.concentrations = replace(
            self.concentrations, pending=self.concentrations.pending | {state: formula}
        )

    def _varies(self, formula: Expr) -> bool:
        return any(
            name == "time" or name in self._states for name in symbols_in(expanded(formula, self._rules))
        )

    def run(self, start: float, end: float) -> tuple[Period, ...]:
        """Every period from the beginning to the end of this one."""
        before = self.concentrations
        if len(before.periods) >= MAX_PERIODS:
            raise InputError(f"more than {MAX_PERIODS:,} simulations follow each other")
        parameters = {name: self.value(symbol(name)) for name in self._settable}
        if before.periods:
            changes = {
                name: value for name, value in parameters.items() if value is not before.parameters[name]
            }
        else:
            changes = self._switch | {name: parameters[name] for name in self.parameters}
        changes |= {name: self.value(symbol(name)) for name in before.pending}
        restarts = bool(before.periods) and not math.isclose(before.periods[-1].end, start)
        period = Period(end, changes, start, restarts=restarts)
        self.concentrations = Concentrations((*before.periods, period), parameters)
        return self.concentrations.periods
