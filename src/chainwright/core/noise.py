"""Measurement noise: each family's normalised log density, its Fisher information, and draws from it.

A family's `scale` is σ (of ln value, in a log family), Laplace's b, the negative binomial's size r, or the
binomial's number of trials. `df` is Student's degrees of freedom, and means nothing to the others.
"""

import math
from typing import Literal

import numpy as np

from chainwright.core import special
from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, evaluate, symbol

NoiseFamily = Literal[
    "normal", "lognormal", "laplace", "loglaplace", "student_t", "negative_binomial", "poisson", "binomial"
]
COUNT_FAMILIES = ("negative_binomial", "poisson", "binomial")
LOG_FAMILIES = ("lognormal", "loglaplace")
DEFAULT_DF = 4.0

BELOW, ABOVE = -1.0, 1.0
"""On which side of its limit a censored measurement lies."""

# Part of the published model: it gives a case on a day with no expected cases a finite cost.
_PROBABILITY_CLIP = 1e-10
_LARGE_SIZE, _LARGE_MEAN = 1e4, 1e8
"""Past these the clip recedes, or it would bind at ordinary counts. The published model is below both."""
_POISSON_SIZE = 1e9
"""At a larger size a tail differs from this one's by less than rounding would make it."""
_NEARLY_ZERO, _FAR_OUT = 1e-200, 1e8


def _ln(x: Expr) -> Expr:
    return apply("ln", x)


def _clipped(p: Expr, margin: float) -> Expr:
    return apply("min", apply("max", p, margin), 1 - margin)


def _negative_binomial_p(expected: Expr, size: Expr) -> tuple[Expr, Expr]:
    """p, and 1 - p with all its digits."""
    mean, least = (
        apply("max", expected, 0),
        _PROBABILITY_CLIP * _LARGE_MEAN / apply("max", expected, _LARGE_MEAN),
    )
    clipped = apply("min", apply("max", size / (size + mean), least), 1 - _PROBABILITY_CLIP)
    large, mean = apply("lt", _LARGE_SIZE, size), apply("max", expected, _PROBABILITY_CLIP * _LARGE_SIZE)
    total = size + mean
    return apply("if", large, size / total, clipped), apply("if", large, mean / total, 1 - clipped)


def _negative_binomial(value: Expr, expected: Expr, size: Expr) -> Expr:
    """At a large size the usual terms cancel, so Stirling's series takes their difference instead."""
    p, rest = _negative_binomial_p(expected, size)
    ways = apply("lgamma", value + size) - apply("lgamma", size) - apply("lgamma", value + 1)
    usual = ways + size * _ln(p) + value * _ln(rest)
    total, excess = value + size, value / size
    # The logarithm of a number near 1 gets back what rounding took from that number.
    log_p = _ln(p) + ((1 - p) - rest) * p
    log_growth = _ln(1 + excess) + (excess - ((1 + excess) - 1)) * (size / total)
    ways = (total - 0.5) * log_growth + value * (_ln(size) - 1) - excess / (12 * total)
    large = ways - apply("lgamma", value + 1) + size * log_p + value * _ln(rest)
    return apply("if", apply("lt", _LARGE_SIZE, size), large, usual)


def _times_log(count: Expr, x: Expr) -> Expr:
    return apply("if", count, count * _ln(x), 0)


def log_density_formula(
    family: NoiseFamily, value: Expr, expected: Expr, scale: Expr, df: float = DEFAULT_DF
) -> Expr:
    """The log density of `value` itself."""
    if family == "negative_binomial":
        return _negative_binomial(value, expected, scale)
    if family == "poisson":
        rate = apply("max", expected, 0)
        return _times_log(value, rate) - rate - apply("lgamma", value + 1)
    if family == "binomial":
        p, failures = _clipped(expected / scale, 0), scale - value
        ways = apply("lgamma", scale + 1) - apply("lgamma", value + 1) - apply("lgamma", failures + 1)
        return ways + _times_log(value, p) + _times_log(failures, 1 - p)
    if family in LOG_FAMILIES:
        plain: NoiseFamily = "normal" if family == "lognormal" else "laplace"
        return log_density_formula(plain, _ln(value), _ln(expected), scale) - _ln(value)
    z = (value - expected) / scale
    if family == "normal":
        return -0.5 * z * z - (_ln(scale) + 0.5 * math.log(2 * math.pi))
    if family == "student_t":
        return -(df + 1) / 2 * _ln(1 + z * z / df) - (_ln(scale) - special.log_student_peak(df))
    return -apply("abs", z) - _ln(2 * scale)


def log_tail_formula(
    family: NoiseFamily, limit: Expr, side: Expr, expected: Expr, scale: Expr, df: float = DEFAULT_DF
) -> Expr:
    """The log probability of a measurement strictly `BELOW` or `ABOVE` the limit, which for counts is whole.

    Where `side` is 0 the result means nothing, and is quickly found.
    """
    if family in COUNT_FAMILIES:
        above = apply("lt", 0, side)
        # The chance of fewer than `count`, or of `count` and more.
        count, mean = apply("if", side, limit + above, 1), apply("if", side, expected, _NEARLY_ZERO)
        if family == "poisson":
            return special.log_gamma_probability(mean, count, above=1 - above)
        if family == "binomial":
            p = _clipped(mean / scale, 0)
            return special.log_beta_probability(p, 1 - p, count, scale - count + 1, above=1 - above)
        size = apply("min", scale, _POISSON_SIZE)
        return special.log_beta_probability(*_negative_binomial_p(mean, size), size, count, above=above)
    if family in LOG_FAMILIES:  # a prediction of 0, as before a dose, is below any limit
        limit, expected = _ln(limit), _ln(apply("max", expected, _NEARLY_ZERO))
    z = apply("if", side, side * (expected - limit) / scale, _FAR_OUT)
    if family == "student_t":
        return special.log_student_cdf(z, df)
    return special.log_normal_cdf(z) if family in ("normal", "lognormal") else special.log_laplace_cdf(z)


def log_density(
    family: NoiseFamily, value: Array, expected: Array, scale: Array, df: float = DEFAULT_DF
) -> Array:
    formula = log_density_formula(family, symbol("value"), symbol("expected"), symbol("scale"), df)
    return np.asarray(evaluate(formula, {"value": value, "expected": expected, "scale": scale}))


def information_roots(family: NoiseFamily, expected: Array, scale: Array, df: float) -> tuple[Array, Array]:
    """The square roots of a row's Fisher information in its expected value and in its scale."""
    if family == "poisson":
        return expected**-0.5, np.zeros_like(scale)
    if family == "binomial":
        return (expected * (1 - expected / scale)) ** -0.5, np.zeros_like(scale)
    if family == "negative_binomial":
        excess = expected / (expected + scale)
        # The information on the size has no closed form. This is its limit for a large size.
        return np.sqrt(scale * excess) / expected, math.sqrt(0.5) * excess / scale
    shift = 1 / (scale * expected if family in LOG_FAMILIES else scale)
    if family == "student_t":
        return shift * math.sqrt((df + 1) / (df + 3)), math.sqrt(2 * df / (df + 3)) / scale
    return shift, (math.sqrt(2) if family in ("normal", "lognormal") else 1) / scale


def draw(
    family: NoiseFamily, expected: Array, scale: Array, rng: np.random.Generator, df: float = DEFAULT_DF
) -> Array:
    """One noisy measurement for each finite expected value."""
    if family == "negative_binomial":
        size = np.minimum(scale, _POISSON_SIZE * np.maximum(expected, 1))  # p must keep its distance from 1
        p = evaluate(
            _negative_binomial_p(symbol("mean"), symbol("size"))[0], {"mean": expected, "size": size}
        )
        return rng.negative_binomial(size, p).astype(float)
    if family == "poisson":
        return rng.poisson(np.maximum(expected, 0)).astype(float)
    if family == "binomial":
        return rng.binomial(np.rint(scale).astype(int), np.clip(expected / scale, 0, 1)).astype(float)
    if family == "student_t":
        return expected + scale * rng.standard_t(df, size=expected.shape)
    standard = rng.normal if family in ("normal", "lognormal") else rng.laplace
    error = scale * standard(size=expected.shape)
    return expected * np.exp(error) if family in LOG_FAMILIES else expected + error
