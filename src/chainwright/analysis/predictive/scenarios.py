"""The scenarios that an entry's `predict` describes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from chainwright.analysis.predictive.conditions import FittedConditions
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


def _when(scenario: Scenario, index: int) -> str:
    period = scenario.periods[index]
    if index not in scenario.on_clock:
        what = "a run to steady state" if math.isinf(period.end) else "a run"
        return f"in period {index + 1}, {what} before the clock starts"
    after = ", after the steady state" * (index > 0 and math.isinf(scenario.periods[index - 1].end))
    return f"in period {index + 1}, at time {period.start:g}{after}"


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
        self.conditions = FittedConditions(self.problem)
        self._shorthands = resolve(_formulas(questions.get("shorthands", {})))
        self._starting = questions.get("starting_values")
        self._specs = (questions.get("predict") or {}).get("scenarios", {})
        self._made: dict[str, Scenario] = {}
        self.timings: list[str] = []
        """When the changes take effect, in those scenarios made so far that have several periods."""

    def __getitem__(self, name: str) -> Scenario:
        """A scenario, or else a fitted experiment."""
        if name not in self._made and name in self._specs:
            with located(self.problem, self._place, name):
                self._made[name] = self._build(name, self._specs[name])
        elif name not in self._made:
            self._made[name] = self._fitted(name, list(self._specs))
        return self._made[name]

    def source_of(self, name: str) -> tuple[str | None, bool]:
        """The fitted experiment that a scenario starts from, if there is one, and whether it changes that."""
        if (spec := self._specs.get(name)) is None:
            return name, False
        first, *others = self.conditions.experiments
        return spec["experiment"] or (None if others else first), bool(spec["set"] or spec["periods"])

    def _fitted(self, name: str, others: Sequence[str] = ()) -> Scenario:
        if self.conditions.has_gels(name):
            return self.conditions.scenario(name)
        return Scenario.fitted(
            self.problem,
            name,
            others=[*others, *filter(self.conditions.has_gels, self.conditions.experiments)],
        )

    def expanded(self, formula: Expr) -> Expr:
        """The formula with the shorthands written out that an entry with no model gives to parts of it."""
        return substitute(formula, self._shorthands)

    def _build(self, label: str, spec: Mapping[str, Any]) -> Scenario:
        named, known = spec["experiment"], list(self.conditions.experiments)
        if named is None and not spec["periods"] and known[1:]:
            raise InputError(f"say which `experiment` it changes: {', '.join(known[:20])}")
        scenario = self._fitted(named or known[0])
        if spec["periods"]:
            scenario = self._new(spec, scenario)
        index = None if spec.get("period") is None else spec["period"] - 1
        if index is not None and index >= len(scenario.periods):
            raise InputError(f"there is no period {index + 1}; the experiment has {len(scenario.periods)}")
        changed = scenario.with_values(
            {name: self.expanded(new) for name, new in _formulas(spec["set"]).items()}, index
        )
        for name in spec["set"] if len(scenario.periods) > 1 else ():
            if name not in changed.columns:
                when = _when(scenario, scenario.period_setting(name) if index is None else index)
                self.timings.append(f"In {label}, {name} is set {when}.")
        return changed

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
        """A new experiment starts with the entry's `set`, or else with what all experiments share."""
        if self._starting is not None:
            shared = [drift.changes() for drift in self.problem.drifts if "" in drift.steps]
            return _formulas(self._starting) | {slot: knot for one in shared for slot, knot in one.items()}
        first, *others = (periods[0].changes for periods in self.problem.experiments.values())
        return {name: new for name, new in first.items() if all(other.get(name) is new for other in others)}
