"""Measurement noise: one table of laws, each with its density, its tails, its Fisher information and draws.

A family's `scale` is σ (of ln value, in a log family), Laplace's b, the gamma's shape, the negative
binomial's size r, or the binomial's number of trials. `df` is Student's degrees of freedom, and means nothing
to the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from chainwright.core import special
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError
from chainwright.core.expressions import Expr, apply, evaluate, symbol
from chainwright.core.expressions.graph import lgamma, ln

NoiseFamily = Literal[
    "normal",
    "lognormal",
    "laplace",
    "loglaplace",
    "student_t",
    "gamma",
    "negative_binomial",
    "poisson",
    "binomial",
    "log_density",
]
DEFAULT_DF = 4.0

BELOW, ABOVE = -1.0, 1.0
"""These say on which side of its limit a censored measurement lies."""

# Part of the published model: it gives a case on a day with no expected cases a finite cost.
_PROBABILITY_CLIP = 1e-10
_LARGE_SIZE, _LARGE_MEAN = 1e4, 1e8
"""Past these the clip recedes, or it would bind at ordinary counts. The published model is below both."""
_POISSON_SIZE = 1e9
"""At a larger size a tail differs from this one's by less than rounding would make it."""
_NEARLY_ZERO, _FAR_OUT = 1e-200, 1e8

Df = Expr | float
Generator = np.random.Generator


@dataclass(frozen=True)
class NoiseLaw:
    """Each function takes the arguments of the one below that looks it up, without the family."""

    title: str
    density: Callable[[Expr, Expr, Expr, Df], Expr]
    tail: Callable[[Expr, Expr, Expr, Expr, Df], Expr]
    information: Callable[[Array, Array, Array | float], tuple[Array, Array]]
    draw: Callable[[Array, Array, Generator, Array | float], Array]
    values: Literal["any", "positive", "counts"] = "any"
    on_logarithms: bool = False


def _times_log(count: Expr, x: Expr) -> Expr:
    return apply("if", count, count * ln(x), 0)


def _location_and_scale(
    title: str,
    density: Callable[[Expr, Expr, Df], Expr],
    log_cdf: Callable[[Expr, Df], Expr],
    information: Callable[[Array | float], tuple[Array | float, Array | float]],
    draw: Callable[[Generator, Array | float, tuple[int, ...]], Array],
) -> NoiseLaw:
    """Make a law from its standard form. `density` takes z and the scale; `information` is at scale 1."""

    def tail(limit: Expr, side: Expr, expected: Expr, scale: Expr, df: Df) -> Expr:
        return log_cdf(apply("if", side, side * (expected - limit) / scale, _FAR_OUT), df)

    def roots(expected: Array, scale: Array, df: Array | float) -> tuple[Array, Array]:
        in_location, in_scale = map(np.sqrt, information(df))
        return 1 / scale * in_location, in_scale / scale

    return NoiseLaw(
        title,
        lambda value, expected, scale, df: density((value - expected) / scale, scale, df),
        tail,
        roots,
        lambda expected, scale, rng, df: expected + scale * draw(rng, df, expected.shape),
    )


def _of_logarithms(plain: NoiseLaw) -> NoiseLaw:
    def tail(limit: Expr, side: Expr, expected: Expr, scale: Expr, df: Df) -> Expr:
        # A prediction of 0, as before a dose, is below any limit.
        return plain.tail(ln(limit), side, ln(apply("max", expected, _NEARLY_ZERO)), scale, df)

    def roots(expected: Array, scale: Array, df: Array | float) -> tuple[Array, Array]:
        return plain.information(expected, scale * expected, df)[0], plain.information(expected, scale, df)[1]

    return NoiseLaw(
        f"log-{plain.title}",
        lambda value, expected, scale, df: plain.density(ln(value), ln(expected), scale, df) - ln(value),
        tail,
        roots,
        lambda expected, scale, rng, df: (
            expected * np.exp(plain.draw(np.zeros_like(expected), scale, rng, df))
        ),
        "positive",
        on_logarithms=True,
    )


def _of_counts(law: NoiseLaw) -> NoiseLaw:
    """`law.tail` takes a count, and gives the chance of fewer, or with `above` of that many and more."""

    def tail(limit: Expr, side: Expr, expected: Expr, scale: Expr, df: Df) -> Expr:
        above = apply("lt", 0, side)
        count, mean = apply("if", side, limit + above, 1), apply("if", side, expected, _NEARLY_ZERO)
        return law.tail(count, above, mean, scale, df)

    return replace(law, tail=tail, draw=lambda *given: law.draw(*given).astype(float), values="counts")


def _gamma(value: Expr, expected: Expr, shape: Expr, df: Df) -> Expr:
    ratio = value / expected
    return shape * (ln(ratio) - ratio) + (shape * ln(shape) - lgamma(shape)) - ln(value)


def _gamma_tail(limit: Expr, side: Expr, expected: Expr, shape: Expr, df: Df) -> Expr:
    standard = apply(
        "if", side, shape * limit / apply("max", expected, math.sqrt(_NEARLY_ZERO)), _NEARLY_ZERO
    )
    return special.log_gamma_probability(standard, shape, above=apply("lt", 0, side))


def _gamma_information(expected: Array, shape: Array, df: Array | float) -> tuple[Array, Array]:
    """The information on the shape is right within a tenth, and exact at both ends."""
    return np.sqrt(shape) / expected, np.sqrt(0.5 + 0.5 / (1 + 3 * shape)) / shape


def _poisson(value: Expr, expected: Expr, scale: Expr, df: Df) -> Expr:
    rate = apply("max", expected, 0)
    return _times_log(value, rate) - rate - lgamma(value + 1)


def _chance(expected: Expr, trials: Expr) -> Expr:
    return apply("min", apply("max", expected / trials, 0), 1)


def _binomial(value: Expr, expected: Expr, trials: Expr, df: Df) -> Expr:
    p, failures = _chance(expected, trials), trials - value
    ways = lgamma(trials + 1) - lgamma(value + 1) - lgamma(failures + 1)
    return ways + _times_log(value, p) + _times_log(failures, 1 - p)


def _binomial_tail(count: Expr, above: Expr, mean: Expr, trials: Expr, df: Df) -> Expr:
    p = _chance(mean, trials)
    return special.log_beta_probability(p, 1 - p, count, trials - count + 1, above=1 - above)


def _negative_binomial_p(expected: Expr, size: Expr) -> tuple[Expr, Expr]:
    """p, and 1 - p with all its digits."""
    least = _PROBABILITY_CLIP * _LARGE_MEAN / apply("max", expected, _LARGE_MEAN)
    clipped = apply(
        "min", apply("max", size / (size + apply("max", expected, 0)), least), 1 - _PROBABILITY_CLIP
    )
    large, mean = apply("lt", _LARGE_SIZE, size), apply("max", expected, _PROBABILITY_CLIP * _LARGE_SIZE)
    total = size + mean
    return apply("if", large, size / total, clipped), apply("if", large, mean / total, 1 - clipped)


def _negative_binomial(value: Expr, expected: Expr, size: Expr, df: Df) -> Expr:
    """At a large size the usual terms cancel, so Stirling's series takes their difference instead."""
    p, rest = _negative_binomial_p(expected, size)
    ways = lgamma(value + size) - lgamma(size) - lgamma(value + 1)
    usual = ways + size * ln(p) + value * ln(rest)
    total, excess = value + size, value / size
    # The logarithm of a number near 1 gets back what rounding took from that number.
    log_p = ln(p) + ((1 - p) - rest) * p
    log_growth = ln(1 + excess) + (excess - ((1 + excess) - 1)) * (size / total)
    ways = (total - 0.5) * log_growth + value * (ln(size) - 1) - excess / (12 * total)
    large = ways - lgamma(value + 1) + size * log_p + value * ln(rest)
    return apply("if", apply("lt", _LARGE_SIZE, size), large, usual)


def _negative_binomial_tail(count: Expr, above: Expr, mean: Expr, size: Expr, df: Df) -> Expr:
    size = apply("min", size, _POISSON_SIZE)
    return special.log_beta_probability(*_negative_binomial_p(mean, size), size, count, above=above)


def _negative_binomial_information(expected: Array, size: Array, df: Array | float) -> tuple[Array, Array]:
    excess = expected / (expected + size)
    # The information on the size has no closed form. This is its limit for a large size.
    return np.sqrt(size * excess) / expected, math.sqrt(0.5) * excess / size


def _negative_binomial_draw(expected: Array, size: Array, rng: Generator, df: Array | float) -> Array:
    size = np.minimum(size, _POISSON_SIZE * np.maximum(expected, 1))  # p must keep its distance from 1
    p = evaluate(_negative_binomial_p(symbol("mean"), symbol("size"))[0], {"mean": expected, "size": size})
    return np.asarray(rng.negative_binomial(size, p))


def _only_a_formula(*arguments: object) -> Expr:
    raise ChainwrightError("this needs a family of noise, and not a `log_density`")


def _unknown(expected: Array) -> Array:
    return np.full(np.shape(expected), np.nan)


_NORMAL = _location_and_scale(
    "normal",
    lambda z, scale, df: -0.5 * z * z - (ln(scale) + 0.5 * math.log(2 * math.pi)),
    lambda z, df: special.log_normal_cdf(z),
    lambda df: (1, 2),
    lambda rng, df, shape: rng.normal(size=shape),
)
_LAPLACE = _location_and_scale(
    "Laplace",
    lambda z, scale, df: -apply("abs", z) - ln(2 * scale),
    lambda z, df: special.log_laplace_cdf(z),
    lambda df: (1, 1),
    lambda rng, df, shape: rng.laplace(size=shape),
)
LAWS: dict[NoiseFamily, NoiseLaw] = {
    "normal": _NORMAL,
    "lognormal": _of_logarithms(_NORMAL),
    "laplace": _LAPLACE,
    "loglaplace": _of_logarithms(_LAPLACE),
    "student_t": _location_and_scale(
        "Student's t",
        lambda z, scale, df: -(df + 1) / 2 * ln(1 + z * z / df) - (ln(scale) - special.log_student_peak(df)),
        special.log_student_cdf,
        lambda df: ((df + 1) / (df + 3), 2 * df / (df + 3)),
        lambda rng, df, shape: rng.standard_t(df, size=shape),
    ),
    "gamma": NoiseLaw(
        "gamma",
        _gamma,
        _gamma_tail,
        _gamma_information,
        lambda mean, shape, rng, df: mean / shape * rng.standard_gamma(shape, size=mean.shape),
        "positive",
    ),
    "negative_binomial": _of_counts(
        NoiseLaw(
            "negative binomial",
            _negative_binomial,
            _negative_binomial_tail,
            _negative_binomial_information,
            _negative_binomial_draw,
        )
    ),
    "poisson": _of_counts(
        NoiseLaw(
            "Poisson",
            _poisson,
            lambda count, above, mean, scale, df: special.log_gamma_probability(mean, count, above=1 - above),
            lambda mean, scale, df: (mean**-0.5, np.zeros_like(scale)),
            lambda mean, scale, rng, df: rng.poisson(np.maximum(mean, 0)),
        )
    ),
    "binomial": _of_counts(
        NoiseLaw(
            "binomial",
            _binomial,
            _binomial_tail,
            lambda mean, trials, df: ((mean * (1 - mean / trials)) ** -0.5, np.zeros_like(trials)),
            lambda mean, n, rng, df: rng.binomial(np.rint(n).astype(int), np.clip(mean / n, 0, 1)),
        )
    ),
    # Its formula is the observation's own. Nothing else is known of it.
    "log_density": NoiseLaw(
        "given by a formula of its log density",
        _only_a_formula,
        _only_a_formula,
        lambda expected, scale, df: (_unknown(expected), _unknown(expected)),
        lambda expected, scale, rng, df: _unknown(expected),
    ),
}
COUNT_FAMILIES = tuple(family for family, law in LAWS.items() if law.values == "counts")
POSITIVE_FAMILIES = tuple(family for family, law in LAWS.items() if law.values == "positive")
LOG_FAMILIES = tuple(family for family, law in LAWS.items() if law.on_logarithms)


def log_density_formula(
    family: NoiseFamily, value: Expr, expected: Expr, scale: Expr, df: Df = DEFAULT_DF
) -> Expr:
    """The log density of `value` itself."""
    return LAWS[family].density(value, expected, scale, df)


def log_tail_formula(
    family: NoiseFamily, limit: Expr, side: Expr, expected: Expr, scale: Expr, df: Df = DEFAULT_DF
) -> Expr:
    """The log probability of a measurement strictly `BELOW` or `ABOVE` the limit, which for counts is whole.

    Where `side` is 0 the result means nothing, and is quickly found.
    """
    return LAWS[family].tail(limit, side, expected, scale, df)


def log_density(
    family: NoiseFamily, value: Array, expected: Array, scale: Array, df: Array | float = DEFAULT_DF
) -> Array:
    given = {"value": value, "expected": expected, "scale": scale, "df": df}
    return np.asarray(evaluate(log_density_formula(family, *map(symbol, given)), given))


def information_roots(
    family: NoiseFamily, expected: Array, scale: Array, df: Array | float
) -> tuple[Array, Array]:
    """The square roots of a row's Fisher information in its expected value and scale; NaN if unknown."""
    return LAWS[family].information(expected, scale, df)


def draw(
    family: NoiseFamily, expected: Array, scale: Array, rng: Generator, df: Array | float = DEFAULT_DF
) -> Array:
    """One noisy measurement for each finite expected value; NaN if the law cannot be drawn from."""
    return LAWS[family].draw(expected, scale, rng, df)
