"""One parameter's prior, given the parameters that its arguments name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, apply, evaluate, number, parse, substitute, symbols_in, to_text
from chainwright.core.expressions.graph import exp, ln
from chainwright.core.priors.laws import LAWS, Family, PriorLaw

Argument = float | Expr
"""A number, or a formula of other parameters' natural values."""


def as_formula(argument: Argument) -> Expr:
    return argument if isinstance(argument, Expr) else number(argument)


def _folded(argument: Argument) -> Argument:
    return argument.value if isinstance(argument, Expr) and argument.is_number else argument


@dataclass(frozen=True)
class Prior:
    """u = location + spread × z, cut to the bounds, where z has the family's standard law with `shapes`.

    Everything is in sampling coordinates. A uniform prior is given by its bounds alone, unless its ends are
    formulas: it then runs from `location` to `location + spread`.
    """

    family: Family
    lower: float = -math.inf
    upper: float = math.inf
    location: Argument = 0.0
    spread: Argument = 1.0
    log_scale: bool = False
    shapes: tuple[Argument, ...] = ()

    def __post_init__(self) -> None:
        settled: dict[str, Any] = {"location": _folded(self.location), "spread": _folded(self.spread)}
        vars(self).update(settled, shapes=tuple(map(_folded, self.shapes)))
        if not self.lower < self.upper:
            raise InputError("a prior's lower bound must be below its upper bound")
        if self._is_flat:
            if math.isinf(self.upper - self.lower):
                raise InputError("a uniform prior needs finite bounds")
            return
        self._check_arguments()
        # The bounds take in the law's own support, so that they are the whole truth about where u may be.
        start, end = (self._unstandardised(z) for z in self.law.support)
        vars(self).update(
            lower=max(self.lower, start.value) if start.is_number else self.lower,
            upper=min(self.upper, end.value) if end.is_number else self.upper,
        )
        if not self.lower < self.upper or (self._has_fixed_mass and not self._fixed_mass() > 0):
            raise InputError("a prior's bounds leave it no probability")
        if not self._has_fixed_mass and self.law.log_tail is None:
            raise InputError(
                f"a {self.family} prior cannot have both bounds and these arguments as parameters, because "
                "the share that the bounds cut off would change with them; drop the bounds or give numbers"
            )

    def _check_arguments(self) -> None:
        centre, spread, *shapes = (1.0 if isinstance(one, Expr) else one for one in self.arguments)
        if not (0 < spread < math.inf and math.isfinite(centre)):
            raise InputError("a prior needs a finite centre and a positive, finite spread")
        if len(shapes) != self.law.shapes or not all(0 < shape < math.inf for shape in shapes):
            raise InputError(f"a {self.family} prior needs {self.law.shapes} positive, finite shape(s)")

    @property
    def law(self) -> PriorLaw:
        return LAWS[self.family]

    @property
    def arguments(self) -> tuple[Argument, ...]:
        return (self.location, self.spread, *self.shapes)

    @cached_property
    def parents(self) -> list[str]:
        """The parameters that the arguments name."""
        return symbols_in(*(one for one in self.arguments if isinstance(one, Expr)))

    def substitute(self, values: Mapping[str, Expr]) -> Self:
        """The same prior with names in its arguments replaced."""
        if not self.parents:
            return self
        location, spread, *shapes = (substitute(as_formula(one), values) for one in self.arguments)
        return replace(self, location=location, spread=spread, shapes=tuple(shapes))

    def plain(self) -> dict[str, Any]:
        """The fields as JSON holds them. `from_plain` reads them back."""

        def written(value: Any) -> Any:
            return to_text(value) if isinstance(value, Expr) else value

        stored = {field.name: written(getattr(self, field.name)) for field in fields(self)}
        shapes = list(map(written, stored.pop("shapes")))
        return stored | ({"shapes": shapes} if shapes else {})

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> Self:
        def read(value: str | float) -> Argument:
            return parse(value) if isinstance(value, str) else value

        arguments: dict[str, Any] = {key: read(stored[key]) for key in ("location", "spread")}
        return cls(**{**stored, **arguments, "shapes": tuple(map(read, stored.get("shapes", ())))})

    @property
    def _is_flat(self) -> bool:
        return self.family == "uniform" and not self.parents

    def _unstandardised(self, z: float) -> Expr:
        return number(z) if math.isinf(z) else as_formula(self.location) + as_formula(self.spread) * z

    @cached_property
    def standard_bounds(self) -> tuple[Expr, Expr]:
        """The ends of z."""
        start, end = (
            number(edge)
            if math.isinf(bound) or self._unstandardised(edge).equals(bound)
            else (number(bound) - self.location) / self.spread
            for bound, edge in zip((self.lower, self.upper), self.law.support, strict=True)
        )
        return start, end

    @property
    def is_cut(self) -> bool:
        """Whether the bounds take anything from the law."""
        return not all(map(Expr.equals, self.standard_bounds, self.law.support))

    @property
    def _is_halved(self) -> bool:
        start, end = self.standard_bounds
        halves = (start.equals(0) and end.equals(math.inf)) or (start.equals(-math.inf) and end.equals(0))
        return self.law.symmetric and halves

    @property
    def _has_fixed_mass(self) -> bool:
        known = all(as_formula(one).is_number for one in (*self.standard_bounds, *self.shapes))
        return known or not self.is_cut or self._is_halved

    def _fixed_mass(self) -> float:
        if self._is_halved or not self.is_cut:
            return 0.5 if self.is_cut else 1.0
        start, end = (bound.value for bound in self.standard_bounds)
        low, high, _ = self._cdf_range(start, end, self.shapes)
        return float(abs(high - low))

    def _cdf_range(self, start: Any, end: Any, shapes: Any) -> tuple[Array, Array, Array]:
        """The CDF at the ends of sign × z, and the sign: -1 far to the right, where a CDF rounds to 1."""
        with np.errstate(all="ignore"):
            low = self.law.cdf(start, *shapes)
            sign = np.where(self.law.symmetric & (low > 1 - 1e-6), -1.0, 1.0)
            return self.law.cdf(sign * start, *shapes), self.law.cdf(sign * end, *shapes), sign

    def log_mass(self) -> Expr:
        """The log of the law's probability between the bounds."""
        if self._has_fixed_mass:
            return number(math.log(self._fixed_mass()))
        tail, (start, end) = self.law.log_tail, self.standard_bounds
        assert tail is not None
        if end.equals(math.inf) or start.equals(-math.inf):
            return tail(start if end.equals(math.inf) else -end)
        if self.law.symmetric:  # of the interval and its mirror image, the one on the right keeps its digits
            start, end = apply("max", start, -end), apply("max", end, -start)
        return tail(start) + ln(1 - exp(tail(end) - tail(start)))

    def log_density(self, u: Expr) -> Expr:
        """The normalised log density, where `support_tests` hold."""
        if self._is_flat:
            return number(-math.log(self.upper - self.lower))
        kernel = self.law.log_kernel((u - self.location) / self.spread, *map(as_formula, self.shapes))
        if self._has_fixed_mass and not isinstance(self.spread, Expr):
            return kernel - math.log(self.law.divisor * (self._fixed_mass() * self.spread))
        return kernel - ln(self.law.divisor * as_formula(self.spread)) - self.log_mass()

    def support_tests(self, u: Expr) -> list[Expr]:
        tests = [apply("le", self.lower, u), apply("le", u, self.upper)]
        if not self._is_flat and math.isfinite(self.law.support[0]):
            start, end = map(self._unstandardised, self.law.support)
            inside = "lt" if self.law.singular else "le"
            tests += [apply(inside, start, u), apply(inside, u, end)]
        return tests + self.argument_tests()

    def argument_tests(self) -> list[Expr]:
        """What the parents must satisfy for this to be a distribution."""
        tests = [apply("lt", 0, one) for one in (self.spread, *self.shapes) if isinstance(one, Expr)]
        if isinstance(self.location, Expr):
            tests.append(apply("lt", apply("abs", self.location), math.inf))
        return tests

    def quantile(self, probability: Array, parents: Mapping[str, Array] | None = None) -> Array:
        """The quantile, given the parents' natural values. It is NaN where they make no distribution."""
        if self._is_flat:
            return self.lower + probability * (self.upper - self.lower)
        formulas = map(as_formula, (*self.standard_bounds, *self.arguments))
        start, end, location, spread, *shapes = (evaluate(one, parents or {}) for one in formulas)
        low, high, sign = self._cdf_range(start, end, shapes)
        with np.errstate(all="ignore"):
            p = np.clip(low + probability * (high - low), 1e-300, 1 - 1e-16)
            z = sign * self.law.quantile(p, *shapes)
            return np.clip(np.where(spread > 0, location + spread * z, np.nan), self.lower, self.upper)
