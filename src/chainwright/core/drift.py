"""A parameter that drifts: a value at each of some evenly spaced times, each a random step from the last."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from chainwright.core.expressions import TIME, Expr, apply, number, symbol
from chainwright.core.priors import Prior

PREVIOUS = symbol("_previous_knot")
"""In the prior of a step, this stands for the natural value at the knot before."""


def step_prior(
    first: Prior, sd: Expr, persistence: Expr, towards: Expr | None = None, df: float | None = None
) -> Prior:
    """An AR(1) step, on the scale and within the bounds of the first value's prior.

    On a log scale `sd` is that of the natural logarithm. With `df` the step has Student's distribution.
    """
    per_unit = 1 / math.log(10) if first.log_scale else 1.0

    def scaled(value: Expr) -> Expr:
        return apply("ln", value) * per_unit if first.log_scale else value

    centre = persistence * scaled(PREVIOUS)
    if towards is not None:
        centre += (1 - persistence) * scaled(towards)
    shapes = (df,) if df else ()
    return Prior(
        "student_t" if df else "normal",
        first.lower,
        first.upper,
        centre,
        sd * per_unit,
        first.log_scale,
        shapes,
    )


def integral_of_steps(values: Sequence[Expr], start: float, every: float, time: Expr) -> Expr:
    """Integrate values that each hold for `every`, from `start` to `time`. The first and last hold beyond."""
    total = number(0)
    for index, value in enumerate(values):
        elapsed = time - (start + index * every)
        elapsed = apply("max", elapsed, 0) if index else elapsed
        total += value * (apply("min", elapsed, every) if index < len(values) - 1 else elapsed)
    return total


@dataclass(frozen=True)
class Drift:
    """The model computes `name` from its `slots`, and each experiment sets those to its subject's `knots`."""

    name: str
    start: float
    every: float
    count: int
    steps: dict[str, Prior]
    """The prior of a knot given `PREVIOUS`, by the subject's label; that is '' if all share the drift."""
    linear: bool = False
    """Interpolate between knots, on the priors' scale. Otherwise a value holds until the next knot."""
    integral: str = ""
    """The model's name for the integral since `start`, if it has one. It cannot go with `linear`."""

    def time(self, index: int) -> float:
        return float(f"{self.start + index * self.every:.12g}")  # 3 × 0.1 is to be the user's 0.3

    @property
    def slots(self) -> list[str]:
        return [f"_{self.name}_knot_{index}" for index in range(self.count)]

    def knots(self, label: str = "") -> list[str]:
        """The free parameters, named by their times."""
        prefix = f"{label}, " if label else ""
        return [f"{self.name}[{prefix}{self.time(index):.12g}]" for index in range(self.count)]

    def changes(self, label: str = "") -> dict[str, Expr]:
        """What an experiment on this subject begins with."""
        return dict(zip(self.slots, map(symbol, self.knots(label)), strict=True))

    def priors(self, label: str = "", since: int = 1) -> dict[str, Prior]:
        """The priors of the knots from index `since` on."""
        knots, step = self.knots(label), self.steps[label]
        return {
            knots[index]: step.substitute({PREVIOUS.name: symbol(knots[index - 1])})
            for index in range(since, self.count)
        }

    def reaching(self, time: float) -> Self:
        """The same drift, with all the knots that its values up to `time` depend on."""
        position = round((time - self.start) / self.every, 9)
        last = math.ceil(position) if self.linear else math.floor(position)
        return replace(self, count=max(self.count, last + 1))

    def formulas(self, clock: Expr = TIME) -> dict[str, Expr]:
        """The model's assignments. The first and the last value hold beyond the knots."""
        found = {self.name: self._course(clock)}
        return found | ({self.integral: self.integral_to(clock)} if self.integral else {})

    def integral_to(self, time: Expr) -> Expr:
        return integral_of_steps(list(map(symbol, self.slots)), self.start, self.every, time)

    def _course(self, clock: Expr) -> Expr:
        def held(values: Sequence[Expr]) -> Expr:
            formula = values[0]
            for index, value in enumerate(values[1:], start=1):
                formula = apply("if", apply("lt", clock, self.time(index)), formula, value)
            return formula

        values = list(map(symbol, self.slots))
        if not self.linear or self.count == 1:
            return held(values)
        # What is `held` is constant between knots, so a solver computes it once for each.
        here, there = held(values[:-1]), held(values[1:])
        share = (clock - held([number(self.time(index)) for index in range(self.count - 1)])) / self.every
        if any(step.log_scale for step in self.steps.values()):
            between = here * apply("exp", share * apply("ln", there / here))
        else:
            between = here + share * (there - here)
        begun = apply("if", apply("lt", clock, self.time(self.count - 1)), between, values[-1])
        return apply("if", apply("lt", clock, self.start), values[0], begun)
