"""The standard form of each family of priors: the law of z = (u − location) / spread."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, number
from chainwright.core.expressions.graph import exp, lgamma, ln
from chainwright.core.special import log_laplace_cdf, log_normal_cdf

Family = Literal[
    "uniform", "normal", "laplace", "logistic", "gumbel", "cauchy", "student_t",
    "exponential", "gamma", "inverse_gamma", "weibull", "beta",
]  # fmt: skip


@dataclass(frozen=True)
class PriorLaw:
    """Each function takes z, or a probability, and then the law's shapes."""

    log_kernel: Callable[..., Expr]
    """The log of the density times `divisor`."""
    cdf: Callable[..., Array]
    quantile: Callable[..., Array]
    divisor: float = 1.0
    shapes: int = 0
    support: tuple[float, float] = (-math.inf, math.inf)
    symmetric: bool = False
    singular: bool = False
    """The density may be infinite or undefined at the ends of its support, which are left out."""
    unfolded: bool = False
    """A gradient sampler does better on the log or logit of a bounded z than on z."""
    log_tail: Callable[..., Expr] | None = None
    """ln P(Z > z), where a formula can say it."""
    unfolded_moments: Callable[..., tuple[Expr, Expr]] | None = None
    """This gives roughly the mean and variance of the log or logit of z, from the shapes."""


def softplus(x: Expr) -> Expr:
    """ln(1 + eˣ), without overflow."""
    return apply("max", x, 0) + ln(1 + exp(-apply("abs", x)))


def _special() -> Any:
    # Imported late: only a job with one of the laws that need it pays for SciPy's start-up.
    from scipy import special

    return special


def _normal_quantile(p: Array) -> Array:
    from statistics import NormalDist

    return np.vectorize(NormalDist().inv_cdf, otypes=[float])(p)


def _student_kernel(z: Expr, df: Expr) -> Expr:
    half = (df + 1) / 2
    return lgamma(half) - lgamma(df / 2) - 0.5 * ln(math.pi * df) - half * ln(1 + z * z / df)


def _log_gamma_moments(shape: Expr) -> tuple[Expr, Expr]:
    """The digamma and trigamma functions, to a few per cent."""
    return ln(shape + 0.5) - 1 / shape, 1 / (shape + 0.5) + 1 / (shape * shape)


def _log_ratio_moments(above: Expr, below: Expr) -> tuple[Expr, Expr]:
    (mean, variance), (other_mean, other_variance) = _log_gamma_moments(above), _log_gamma_moments(below)
    return mean - other_mean, variance + other_variance


_HALF_LINE = (0.0, math.inf)

LAWS: dict[Family, PriorLaw] = {
    "uniform": PriorLaw(lambda z: number(0), lambda z: z, lambda p: p, support=(0.0, 1.0)),
    "normal": PriorLaw(
        lambda z: -0.5 * z * z,
        np.vectorize(lambda z: 0.5 * math.erfc(-z / math.sqrt(2)), otypes=[float]),
        _normal_quantile,
        divisor=math.sqrt(2 * math.pi),
        symmetric=True,
        log_tail=lambda z: log_normal_cdf(-z),
    ),
    "laplace": PriorLaw(
        lambda z: -apply("abs", z),
        np.vectorize(lambda z: 0.5 * math.exp(z) if z < 0 else 1 - 0.5 * math.exp(-z), otypes=[float]),
        lambda p: np.where(p < 0.5, np.log(2 * p), -np.log(2 * (1 - p))),
        divisor=2.0,
        symmetric=True,
        log_tail=lambda z: log_laplace_cdf(-z),
    ),
    "logistic": PriorLaw(
        lambda z: -softplus(z) - softplus(-z),
        lambda z: 1 / (1 + np.exp(-z)),
        lambda p: np.log(p) - np.log1p(-p),
        symmetric=True,
        log_tail=lambda z: -softplus(z),
    ),
    "gumbel": PriorLaw(lambda z: -z - exp(-z), lambda z: np.exp(-np.exp(-z)), lambda p: -np.log(-np.log(p))),
    "cauchy": PriorLaw(
        lambda z: -ln(1 + z * z),
        lambda z: np.arctan2(1, -z) / math.pi,
        lambda p: -1 / np.tan(math.pi * p),
        divisor=math.pi,
        symmetric=True,
        unfolded=True,
        log_tail=lambda z: ln(0.5 - apply("atan", z) / math.pi),
    ),
    "student_t": PriorLaw(
        _student_kernel,
        lambda z, df: _special().stdtr(df, z),
        lambda p, df: _special().stdtrit(df, p),
        shapes=1,
        symmetric=True,
        unfolded=True,
    ),
    "exponential": PriorLaw(
        lambda z: -z,
        lambda z: -np.expm1(-z),
        lambda p: -np.log1p(-p),
        support=_HALF_LINE,
        unfolded=True,
        log_tail=lambda z: -z,
    ),
    "gamma": PriorLaw(
        lambda z, k: (k - 1) * ln(z) - z - lgamma(k),
        lambda z, k: _special().gammainc(k, z),
        lambda p, k: _special().gammaincinv(k, p),
        shapes=1,
        support=_HALF_LINE,
        singular=True,
        unfolded=True,
        unfolded_moments=_log_gamma_moments,
    ),
    "inverse_gamma": PriorLaw(
        lambda z, k: -(k + 1) * ln(z) - 1 / z - lgamma(k),
        lambda z, k: _special().gammaincc(k, np.divide(1, z)),
        lambda p, k: 1 / _special().gammainccinv(k, p),
        shapes=1,
        support=_HALF_LINE,
        singular=True,
        unfolded=True,
        unfolded_moments=lambda k: (-_log_gamma_moments(k)[0], _log_gamma_moments(k)[1]),
    ),
    "weibull": PriorLaw(
        lambda z, k: ln(k) + (k - 1) * ln(z) - exp(k * ln(z)),
        lambda z, k: -np.expm1(-np.power(z, k)),
        lambda p, k: np.power(-np.log1p(-p), 1 / k),
        shapes=1,
        support=_HALF_LINE,
        singular=True,
        unfolded=True,
        unfolded_moments=lambda k: (number(0), 1 / (k * k)),
    ),
    "beta": PriorLaw(
        lambda z, a, b: (a - 1) * ln(z) + (b - 1) * ln(1 - z) + lgamma(a + b) - lgamma(a) - lgamma(b),
        lambda z, a, b: _special().betainc(a, b, z),
        lambda p, a, b: _special().betaincinv(a, b, p),
        shapes=2,
        support=(0.0, 1.0),
        singular=True,
        unfolded=True,
        unfolded_moments=_log_ratio_moments,
    ),
}
