"""The scenarios that an entry's `predict` describes."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, parse, resolve, substitute, symbol
from chainwright.core.problem import Period
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Scenario, whole_experiments, with_reactions


@contextmanager
def located(problem: Problem, *keys: str) -> Iterator[None]:
    """Give an error the key of the entry that it comes from."""
    try:
        yield
    except InputError as error:
        if error.place:
            raise
        raise InputError(error.cause, problem.name, ".".join(keys)) from None


def _formulas(texts: Mapping[str, str]) -> dict[str, Expr]:
    return {name: parse(text) for name, text in texts.items()}


class Scenarios:
    """`questions` are the entry's, as `ProblemPlan.questions` holds them."""

    def __init__(
        self, problem: Problem, questions: Mapping[str, Any], place: str = "predict.scenarios"
    ) -> None:
        """`place` is the key under which the user wrote the scenarios."""
        self._place = place
        outputs = (questions.get("predict") or {}).get("outputs") or []
        derived = (spec["formula"] for spec in questions.get("derived", {}).values())
        texts = [*(outputs.values() if isinstance(outputs, dict) else outputs), *derived]
        self.problem, self.fitted = with_reactions(problem, texts), whole_experiments(problem)
        self._shorthands = resolve(_formulas(questions.get("shorthands", {})))
        self._starting = questions.get("starting_values")
        self._specs = (questions.get("predict") or {}).get("scenarios", {})
        self._made: dict[str, Scenario] = {}

    def __getitem__(self, name: str) -> Scenario:
        """A scenario, or else a fitted experiment."""
        if name not in self._made and name in self._specs:
            with located(self.problem, self._place, name):
                self._made[name] = self._build(self._specs[name])
        elif name not in self._made:
            self._made[name] = Scenario.fitted(self.problem, name, others=list(self._specs))
        return self._made[name]

    def expanded(self, formula: Expr) -> Expr:
        """Without the names that an entry with no model gives to parts of its formulas."""
        return substitute(formula, self._shorthands)

    def _build(self, spec: Mapping[str, Any]) -> Scenario:
        named = spec["experiment"]
        if named is None and not spec["periods"] and self.fitted[1:]:
            raise InputError(f"say which `experiment` it changes: {', '.join(self.fitted[:20])}")
        scenario = Scenario.fitted(self.problem, named or self.fitted[0])
        if spec["periods"]:
            scenario = self._new(spec, scenario)
        return scenario.with_values(
            {name: self.expanded(new) for name, new in _formulas(spec["set"]).items()}
        )

    def _new(self, spec: Mapping[str, Any], base: Scenario) -> Scenario:
        starting = base.periods[0].changes if spec["experiment"] else self._shared_start()
        periods: list[Period] = []
        clock = base.start
        for one in spec["periods"]:
            changes, start, end = _formulas(one["set"]), clock, math.inf
            for name, formula in changes.items():
                base.check_change(name, formula)
            if isinstance(one["duration"], int | float):
                clock = end = float(f"{clock + one['duration']:.12g}")  # 0.1 + 0.2 is to be the user's 0.3
            if not periods:
                own = {
                    key: substitute(new, {key: starting.get(key, symbol(key))})
                    for key, new in changes.items()
                }
                changes = starting | own
            periods.append(Period(end, changes, start))
        if not spec["experiment"]:
            self._require_fitted_values({*periods[0].changes, *spec["set"]})
        return replace(base, periods=tuple(periods), series=base.series if spec["experiment"] else ())

    def _require_fitted_values(self, given: set[str]) -> None:
        """A subject's own parameter reaches the model through its experiment, and a new one would lose it."""
        free = set(self.problem.parameter_names)
        for experiment in self.fitted:
            for name, new in self.problem.experiments[experiment][0].changes.items():
                if name not in given | free and new.name in free:
                    cause = f"'{name}' is fitted for each experiment, as {new.name} is in '{experiment}'"
                    raise InputError(f"{cause}; say which `experiment` to start from, or `set` it")

    def _shared_start(self) -> dict[str, Expr]:
        """The entry's own `set`, or for other kinds of problem what every experiment starts with."""
        if self._starting is not None:
            shared = [drift.changes() for drift in self.problem.drifts if "" in drift.steps]
            return _formulas(self._starting) | {slot: knot for one in shared for slot, knot in one.items()}
        first, *others = (periods[0].changes for periods in self.problem.experiments.values())
        return {name: new for name, new in first.items() if all(other.get(name) is new for other in others)}
