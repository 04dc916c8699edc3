"""Keeping the rates defined when solver error takes a state that cannot be negative just below 0.

There a root has no value, and `x / (K + x)` has a pole beyond which the state runs away. So inside roots and
such denominators the state counts as 0, and so it does when it is read. The exact solution stays what it was.
Both engines integrate the same rewritten formulas.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, TypeVar

from chainwright.core.expressions import Expr, apply, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import dependents
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.expressions.operators import ROUNDINGS, STEPWISE
from chainwright.core.problem import Observation, ProblemSpec

_Problem = TypeVar("_Problem", bound=ProblemSpec)


class _Signs(NamedTuple):
    """The signs that a value may take, besides 0."""

    negative: bool
    positive: bool


_ZERO, _NOT_NEGATIVE, _ANY = _Signs(False, False), _Signs(False, True), _Signs(True, True)


def _signs(formula: Expr, of_name: Callable[[str], _Signs]) -> _Signs:
    found: dict[Expr, _Signs] = {}
    for node in walk([formula]):
        if node.args:
            found[node] = _of_operator(node.op, [found[arg] for arg in node.args])
        else:
            found[node] = of_name(node.name) if node.name else _Signs(node.value < 0, node.value > 0)
    return found[formula]


def _of_operator(op: str, args: list[_Signs]) -> _Signs:
    first, last = args[0], args[-1]
    match op:
        case "add" | "sub" | "if":
            first, last = args[-2], _Signs(*reversed(last)) if op == "sub" else last
            return _Signs(first.negative or last.negative, first.positive or last.positive)
        case "neg":
            return _Signs(*reversed(first))
        case "mul" | "div":
            return _Signs(
                (first.negative and last.positive) or (first.positive and last.negative),
                (first.positive and last.positive) or (first.negative and last.negative),
            )
        case "min":
            return _Signs(first.negative or last.negative, first.positive and last.positive)
        case "max":
            return _Signs(first.negative and last.negative, first.positive or last.positive)
        case "pow" if not first.negative:
            return _Signs(False, first.positive or last != _NOT_NEGATIVE)
        case "abs" | "sqrt":
            return _Signs(False, any(first))
    if op in ROUNDINGS or op in ("tanh", "sinh", "atan"):
        return first
    return _NOT_NEGATIVE if op == "exp" or op in STEPWISE else _ANY


def never_negative(problem: ProblemSpec) -> set[str]:
    """The names that start at 0 or above, are only set so, and have no rate downward once they are at 0."""
    model, prior = problem.model, problem.prior
    assignments = model.resolved_assignments
    values: dict[str, set[Expr]] = defaultdict(set)
    periods = problem.periods
    tables = [period.timetable for period in periods if period.timetable]
    initial = {name: value for name, value in model.initial.items() if name not in prior.marginals}
    for changes in (
        initial,
        *(part.changes for part in periods),
        *(table.changes for table in tables),
        *(event.captured | event.assignments for event in model.events),
    ):
        for name, value in changes.items():
            values[name].add(value)
    names = {*values, *prior.marginals, *(name for table in tables for name in table.columns), "time"}
    names -= {name for table in tables for name, cells in table.columns.items() if min(cells, default=0) < 0}
    names -= {
        name for name, free in zip(prior.names, (prior.lower < 0) & ~prior.log_scale, strict=True) if free
    }
    names -= {"time" for period in periods if period.start < 0}
    given = {name: [substitute(value, assignments) for value in own] for name, own in values.items()}
    rates = {name: substitute(rate, assignments) for name, rate in model.rates.items()}

    def may_fall(name: str) -> bool:
        def of_name(other: str) -> _Signs:
            return _NOT_NEGATIVE if other in names else _ANY

        if any(_signs(value, of_name).negative for value in given.get(name, ())):
            return True
        return name in rates and _signs(rates[name], lambda x: _ZERO if x == name else of_name(x)).negative

    while falling := set(filter(may_fall, names)):
        names -= falling
    return names


def has_constant_term(formula: Expr, varying: Collection[Expr]) -> bool:
    """Whether it is a sum that does not vanish with the states, as `K + x` and `2 * (1 - x)` are."""
    constant: set[Expr] = set()
    for node in walk([formula], lambda node: node not in varying):
        if node not in varying:
            has_one = not node.equals(0)
        elif node.op in ("add", "sub", "neg"):
            has_one = not constant.isdisjoint(node.args)
        else:
            has_one = node.op in ("mul", "div", "pow") and constant.issuperset(node.args)
        if has_one:
            constant.add(node)
    return formula in constant


class Floors:
    def __init__(self, problem: ProblemSpec) -> None:
        self._problem, model = problem, problem.model
        self._assignments = model.resolved_assignments
        self._moving = {symbol(name) for name, rate in model.rates.items() if not rate.equals(0)}
        read = dict.fromkeys(problem.read_formulas)
        formulas = [] if model.only_in_sbml else [*model.rates.values(), *model.assignments.values(), *read]
        at_risk = self._moving.intersection(walk(self._fragile_parts(formulas).values()))
        kept = never_negative(problem) if at_risk else set()
        self.floored = {state: apply("max", state, 0) for state in at_risk if state.name in kept}

    def in_rate(self, formula: Expr) -> Expr:
        parts = {node: self._floor(part) for node, part in self._fragile_parts([formula]).items()}
        rewritten: dict[Expr, Expr] = {}
        for node in walk([formula]):
            args = [rewritten[arg] for arg in node.args]
            if node in parts:
                args[node.op == "div"] = parts[node]
            rewritten[node] = apply(node.op, *args) if args else node
        return rewritten[formula]

    def applied_to(self, problem: _Problem) -> _Problem:
        """The problem with floors in its formulas. Its model keeps the SBML as it was."""
        if not self.floored:
            return problem
        model = problem.model
        return replace(
            problem,
            model=replace(
                model, rates=self._in_each(model.rates), assignments=self._in_each(model.assignments)
            ),
            observations=tuple(map(self._in_readings, problem.observations)),
        )

    @cached_property
    def _assigned_from_floored(self) -> dict[str, Expr]:
        reached = dependents(self._assignments.values(), self.floored)
        return {name: value for name, value in self._assignments.items() if value in reached}

    def _in_each(self, formulas: Mapping[str, Expr]) -> dict[str, Expr]:
        return {name: self.in_rate(formula) for name, formula in formulas.items()}

    def _in_readings(self, series: Observation) -> Observation:
        def read(formula: Expr) -> Expr:
            shadowed = not series.columns.keys().isdisjoint(self._problem.model.rates)
            known = self._assigned_from_floored
            used = {
                name: known[name] for name in symbols_in(formula) if name in known.keys() - series.columns
            }
            return formula if shadowed else self._floor(substitute(formula, used))

        return replace(series, formula=read(series.formula), scale=read(series.scale))

    def _floor(self, formula: Expr) -> Expr:
        return replace_nodes([formula], self.floored)[0]

    def _fragile_parts(self, formulas: Iterable[Expr]) -> dict[Expr, Expr]:
        """Find each root or quotient that a negative state would spoil, with the argument at fault."""
        parts = {}
        for node in walk(formulas):
            whole_power = node.op == "pow" and node.args[1].is_number and node.args[1].value.is_integer()
            if node.op in ("sqrt", "pow", "div") and not whole_power:
                part = substitute(node.args[node.op == "div"], self._assignments)
                varying = dependents([part], self._moving)
                if part in varying and (node.op != "div" or has_constant_term(part, varying)):
                    parts[node] = part
        return parts
