"""The key `drift` of a parameter."""

from typing import Literal, Self

from pydantic import model_validator

from chainwright.core.drift import step_prior
from chainwright.core.errors import InputError
from chainwright.core.expressions import parse
from chainwright.core.priors import Prior
from chainwright.inputs.config.base import KeyedError, Number, Positive, Section
from chainwright.inputs.config.priors import Centre, Size


class DriftSpec(Section):
    """A random walk or an AR(1) process. `sd`, `persistence` and `towards` may name other parameters."""

    every: Positive
    """The time between knots."""
    sd: Size
    """The SD of a step from knot to knot; under a lognormal or loguniform prior, that of its logarithm."""
    persistence: Centre = 1.0
    """The share of its distance from `towards` that the value keeps at each step. 1 is a random walk."""
    towards: Centre | None = None
    """The value to which it returns, if `persistence` is not 1."""
    df: Positive | None = None
    """Student's degrees of freedom, for steps that are now and then large. By default, steps are normal."""
    start: Number | None = None
    """The time of the first knot, until which the value is constant. By default, the experiments' start."""
    interpolation: Literal["linear", "step"] = "linear"
    """With step, a value holds until the next knot."""

    @model_validator(mode="after")
    def _returns_somewhere(self) -> Self:
        if isinstance(self.persistence, float) and not 0 <= self.persistence <= 1:
            raise KeyedError("this must be from 0 to 1", "persistence")
        if (self.persistence == 1) != (self.towards is None):
            raise KeyedError("give `towards` and a `persistence` below 1 together, or neither")
        return self

    def step(self, first: Prior) -> Prior:
        """The prior of a knot given the one before, where `first` is that of the first."""
        if first.log_scale and isinstance(self.towards, float) and self.towards <= 0:
            raise KeyedError("on a log scale this must be above 0", "towards")
        towards = None if self.towards is None else parse(str(self.towards))
        try:
            return step_prior(first, parse(str(self.sd)), parse(str(self.persistence)), towards, self.df)
        except InputError:
            if self.df is None:
                raise
            raise KeyedError(
                "this needs a prior with no bounds, such as a normal or lognormal", "df"
            ) from None
