"""A prior as the config writes it."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, apply, number, parse
from chainwright.core.priors import Family, JointPrior, Prior
from chainwright.core.priors.correlated import correlated
from chainwright.inputs.config.base import KeyedError, Number, Positive, Section, parses, require_known

# A parameter may be a scale if less of its own prior than this is below 0.
_NEGLIGIBLE = 1e-9
# The formula of a parameter given the earlier ones is about five times as long with each.
_MOST_CORRELATED = 5


def _kind(given: Any) -> str:
    try:
        float(given if isinstance(given, str) else 0)
    except ValueError:
        return "<formula>"
    return "<number>"


_Formula = Annotated[str, AfterValidator(parses), Tag("<formula>")]
Centre = Annotated[Annotated[Number, Tag("<number>")] | _Formula, Discriminator(_kind)]
Size = Annotated[Annotated[Positive, Tag("<number>")] | _Formula, Discriminator(_kind)]


def _formula(given: float | str) -> Expr:
    return parse(given) if isinstance(given, str) else number(given)


def _log10(given: float | str) -> Expr:
    formula = _formula(given)
    if not formula.is_number:
        return apply("ln", formula) / math.log(10)
    if not formula.value > 0:
        raise InputError(f"{given} must be above 0")
    return number(math.log10(formula.value))


def _uniform(start: Expr, end: Expr, log_scale: bool) -> Prior:
    if start.is_number and end.is_number:
        return Prior("uniform", start.value, end.value, log_scale=log_scale)
    return Prior("uniform", location=start, spread=end - start, log_scale=log_scale)


class _Bounded(Section):
    lower: Number | None = None
    upper: Number | None = None
    _floor: ClassVar[float] = -math.inf

    def _prior(self, family: Family, location: float | str, spread: Expr, *shapes: float | str) -> Prior:
        lower = self._floor if self.lower is None else max(self.lower, self._floor)
        upper = math.inf if self.upper is None else self.upper
        return Prior(family, lower, upper, _formula(location), spread, shapes=tuple(map(_formula, shapes)))

    def build(self, family: Any) -> Prior:
        raise NotImplementedError


class Normal(_Bounded):
    mean: Centre
    sd: Size

    def build(self, family: Family) -> Prior:
        return self._prior(family, self.mean, _formula(self.sd))


class LogNormal(Section):
    median: Size
    log10_sd: Size
    """The SD of log10 of the parameter: 1 is a factor of ten."""
    lower: Positive | None = None
    upper: Positive | None = None

    def build(self, family: str) -> Prior:
        lower = -math.inf if self.lower is None else math.log10(self.lower)
        upper = math.log10(self.upper or math.inf)
        return Prior("normal", lower, upper, _log10(self.median), _formula(self.log10_sd), True)


class HalfNormal(_Bounded):
    sd: Size
    """The SD of the normal that is folded at 0."""
    _floor = 0.0

    def build(self, family: str) -> Prior:
        return self._prior("normal", 0, _formula(self.sd))


class HalfCauchy(_Bounded):
    scale: Size
    _floor = 0.0

    def build(self, family: str) -> Prior:
        return self._prior("cauchy", 0, _formula(self.scale))


class LocationScale(_Bounded):
    location: Centre
    scale: Size

    def build(self, family: Family) -> Prior:
        return self._prior(family, self.location, _formula(self.scale))


class StudentT(LocationScale):
    df: Size
    """The degrees of freedom."""

    def build(self, family: Family) -> Prior:
        return self._prior(family, self.location, _formula(self.scale), self.df)


class Exponential(_Bounded):
    scale: Size | None = None
    rate: Size | None = None
    """1 / scale. Give one of the two."""

    def _scale(self) -> Expr:
        if self.rate is None and self.scale is not None:
            return _formula(self.scale)
        if self.scale is None and self.rate is not None:
            return 1 / _formula(self.rate)
        raise InputError("give either `scale` or `rate`, which is 1 / scale")

    def build(self, family: Family) -> Prior:
        return self._prior(family, 0, self._scale())


class Gamma(Exponential):
    shape: Size

    def build(self, family: Family) -> Prior:
        return self._prior(family, 0, self._scale(), self.shape)


class InverseGamma(_Bounded):
    shape: Size
    scale: Size

    def build(self, family: Family) -> Prior:
        return self._prior(family, 0, _formula(self.scale), self.shape)


class Beta(_Bounded):
    alpha: Size
    beta: Size

    def build(self, family: Family) -> Prior:
        return self._prior(family, 0, number(1), self.alpha, self.beta)


class PriorChoice(Section):
    """A prior has exactly one family. An argument is a number or a formula of other parameters.

    `lower` and `upper` are numbers in natural units, and cut the distribution.
    """

    uniform: tuple[Centre, Centre] | None = None
    loguniform: tuple[Size, Size] | None = None
    normal: Normal | None = None
    lognormal: LogNormal | None = None
    half_normal: HalfNormal | None = None
    exponential: Exponential | None = None
    gamma: Gamma | None = None
    inverse_gamma: InverseGamma | None = None
    beta: Beta | None = None
    cauchy: LocationScale | None = None
    half_cauchy: HalfCauchy | None = None
    student_t: StudentT | None = None
    laplace: LocationScale | None = None

    @model_validator(mode="after")
    def _is_one_proper_prior(self) -> Self:
        if len(self._given()) != 1:
            raise ValueError(f"give exactly one of {', '.join(PriorChoice.model_fields)}")
        self.build()
        return self

    def _given(self) -> list[str]:
        return [family for family in PriorChoice.model_fields if getattr(self, family) is not None]

    def build(self) -> Prior:
        if self.uniform:
            return _uniform(_formula(self.uniform[0]), _formula(self.uniform[1]), log_scale=False)
        if self.loguniform:
            return _uniform(_log10(self.loguniform[0]), _log10(self.loguniform[1]), log_scale=True)
        (family,) = self._given()
        return getattr(self, family).build(family)


def from_bounds(given: Any) -> Any:
    if isinstance(given, list | tuple):
        return {"uniform": given}
    if not isinstance(given, dict | PriorChoice):
        raise ValueError("a prior is [lower, upper], or a family such as {loguniform: [0.01, 10]}")
    return given


PriorSpec = Annotated[
    PriorChoice,
    BeforeValidator(from_bounds, json_schema_input_type=tuple[float | str, float | str] | PriorChoice),
]


def check_hierarchy(priors: Mapping[str, Prior], *keys: str) -> None:
    """Refuse arguments that name no parameter, form a cycle, or may be negative as a scale or shape."""
    for name, prior in priors.items():
        require_known(prior.parents, priors, "a parameter", *keys, name)
        for argument in (prior.spread, *prior.shapes):
            parent = priors.get(argument.name) if isinstance(argument, Expr) else None
            if parent is not None and _is_often_negative(parent):
                cause = f"'{argument}' must be positive here, but its own prior allows negative values"
                raise KeyedError(f"{cause}; give that one `lower: 0`", *keys, name)
    try:
        JointPrior(dict(priors))
    except InputError as error:
        raise KeyedError(str(error), *keys) from None


def _is_often_negative(prior: Prior) -> bool:
    if prior.log_scale or prior.lower >= 0:
        return False
    return prior.family != "uniform" if prior.parents else bool(prior.quantile(np.array(_NEGLIGIBLE)) < 0)


class Correlated(Section):
    """Parameters whose values correlate within a subject, with an LKJ prior on the correlation matrix."""

    parameters: Annotated[list[str], Field(min_length=2, max_length=_MOST_CORRELATED)]
    """Each is normal or log-normal, without bounds, and they have the same `per`."""
    lkj: Positive = 2.0
    """1 makes all correlation matrices equally likely, and more favours weak correlations."""


def with_correlations(
    priors: Mapping[str, Prior], per: Mapping[str, str | None], blocks: Sequence[Correlated]
) -> dict[str, Prior]:
    """`priors` as the blocks change them, followed by those of the correlations."""
    found, used = dict(priors), set[str]()
    for index, block in enumerate(blocks):
        keys, names = ("correlated", index, "parameters"), block.parameters
        require_known(names, priors, "a parameter", *keys)
        for name in names:
            if name in used:
                raise KeyedError(f"'{name}' may be listed only once under `correlated`", *keys)
            if priors[name].family != "normal" or priors[name].is_cut:
                raise KeyedError(f"'{name}' needs a normal or lognormal prior without bounds", *keys)
            if per[name] is None or per[name] != per[names[0]]:
                raise KeyedError("these need one and the same `per`, such as `per: ID`", *keys)
            used.add(name)
        changed = correlated({name: priors[name] for name in names}, block.lkj)
        for name in (changed.keys() - names) & found.keys():
            raise KeyedError(f"'{name}' is the name of a correlation; choose another", "parameters", name)
        found |= changed
    return found
