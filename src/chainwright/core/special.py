"""Logarithms of distribution functions, as formulas that stay accurate far into the tails."""

import math

from chainwright.core.expressions import Expr, apply
from chainwright.core.expressions.graph import exp, lgamma, ln

_TINY, _HUGE = 1e-200, 1e100
# Below this the series is exact to 1e-15; erfc itself underflows at -38.
_NORMAL_SERIES_BELOW = -30.0
_STUDENT_LINEAR_WITHIN = 1e-6


def _log_complement_if(condition: Expr, log_probability: Expr) -> Expr:
    return apply("if", condition, ln(1 - exp(log_probability)), log_probability)


def log_normal_cdf(z: Expr) -> Expr:
    far = apply("lt", z, _NORMAL_SERIES_BELOW)
    inner, outer = apply("if", far, _NORMAL_SERIES_BELOW, z), apply("if", far, z, _NORMAL_SERIES_BELOW)
    w = 1 / (outer * outer)
    series = 1 - w * (1 - 3 * w * (1 - 5 * w * (1 - 7 * w * (1 - 9 * w))))
    tail = -0.5 * outer * outer + ln(series / (-math.sqrt(2 * math.pi) * outer))
    return apply("if", far, tail, ln(0.5 * apply("erfc", -math.sqrt(0.5) * inner)))


def log_laplace_cdf(z: Expr) -> Expr:
    return _log_complement_if(apply("le", 0, z), -apply("abs", z) - math.log(2))


def log_student_peak(df: Expr | float) -> Expr:
    """The log density at 0."""
    return lgamma((df + 1) / 2) - lgamma(df / 2) - 0.5 * ln(df * math.pi)


def log_student_cdf(z: Expr, df: Expr | float) -> Expr:
    total = df + z * z
    both_tails = log_beta_probability(df / total, z * z / total, df / 2, 0.5, above=0)
    # z² has no derivative at 0, where the distribution function has its steepest.
    central = apply("lt", apply("abs", z), _STUDENT_LINEAR_WITHIN)
    line = ln(0.5 + exp(log_student_peak(df)) * apply("if", central, z, 0))
    return apply("if", central, line, _log_complement_if(apply("lt", 0, z), both_tails - math.log(2)))


def log_beta_probability(x: Expr, rest: Expr, a: Expr | float, b: Expr | float, above: Expr | float) -> Expr:
    """The log probability that a beta(a, b) variable is below x, or else `above` it. `rest` is 1 - x."""
    mirrored = apply("lt", (a + 1) / (a + b + 2), x)
    x, rest = (apply("max", apply("if", mirrored, *pair), _TINY) for pair in ((rest, x), (x, rest)))
    a, b = apply("if", mirrored, b, a), apply("if", mirrored, a, b)
    ways = lgamma(a + b) - lgamma(a + 1) - lgamma(b)
    nearer = a * ln(x) + b * ln(rest) + ways + ln(apply("beta_fraction", x, a, b))
    return _log_complement_if(mirrored - above, nearer)


def log_gamma_probability(x: Expr, a: Expr, above: Expr) -> Expr:
    """The log probability that a gamma(a) variable of scale 1 is below x, or with `above` above it."""
    x = apply("max", x, _TINY)
    high = apply("lt", a + 1, x)
    # The fraction that is not wanted gets an argument at which it converges at once.
    lower = apply("lower_gamma_fraction", apply("if", high, _TINY, x), a) / a
    upper = apply("upper_gamma_fraction", apply("if", high, x, _HUGE), a) / x
    nearer = a * ln(x) - x - lgamma(a) + ln(apply("if", high, upper, lower))
    return _log_complement_if(high - above, nearer)
