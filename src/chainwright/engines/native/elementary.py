"""exp, ln, lgamma and pow on whole vectors. LLVM would call the C library once per lane instead."""

import math
from collections.abc import Sequence

from chainwright.engines.native.values import FLOAT, INT, Value

_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")  # few enough bits that n × this is exact
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ONE_BITS, _SQRT_HALF_BITS, _TWO_52_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)
_STIRLING_FROM = 8


def _polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Lowest power first. Estrin's scheme: a shorter chain of dependent operations than Horner's."""
    terms = [x.constant(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        paired = [high.multiply_add(x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = paired + terms[2 * len(paired) :]
        x = x * x
    return terms[0]


def _power_of_two(n: Value) -> Value:
    return (((n + _ROUNDER).convert("bitcast", INT) + 1023) << 52).convert("bitcast", FLOAT)


def exp(x: Value) -> Value:
    x = x.at_least(-746.0).at_most(710.0)
    n = x.multiply_add(1 / math.log(2), _ROUNDER) - _ROUNDER
    rest = n.multiply_add(-_LN2_LOW, n.multiply_add(-_LN2_HIGH, x))
    series = rest.multiply_add(_polynomial(rest, [1 / math.factorial(k) for k in range(1, 14)]), 1.0)
    half = n.multiply_add(0.5, _ROUNDER) - _ROUNDER  # in two factors, 2^n reaches both ends of the range
    return series * _power_of_two(half) * _power_of_two(n - half)


def ln(x: Value) -> Value:
    subnormal = x < 2.0**-1022
    bits = subnormal.choose(x * 2.0**54, x).convert("bitcast", INT) + (_ONE_BITS - _SQRT_HALF_BITS)
    biased = ((bits >> 52) | _TWO_52_BITS).convert("bitcast", FLOAT)
    exponent = biased - subnormal.choose(2.0**52 + 1023 + 54, 2.0**52 + 1023)
    mantissa = ((bits & (2**52 - 1)) + _SQRT_HALF_BITS).convert("bitcast", FLOAT)
    s = (mantissa - 1) / (mantissa + 1)
    result = exponent.multiply_add(math.log(2), s * _polynomial(s * s, [2 / k for k in range(1, 21, 2)]))
    return ((x > 0) & (x < math.inf)).choose(
        result, x.equals(0).choose(-math.inf, (x > 0).choose(x, math.nan))
    )


def split(x: Value) -> tuple[Value, Value]:
    """A positive normal number's mantissa, from 1 to 2, and its exponent of 2."""
    bits = x.convert("bitcast", INT)
    mantissa = ((bits & (2**52 - 1)) | _ONE_BITS).convert("bitcast", FLOAT)
    return mantissa, ((bits >> 52) | _TWO_52_BITS).convert("bitcast", FLOAT) - (2.0**52 + 1023)


def lgamma(x: Value) -> Value:
    """Stirling's series gives it for a positive x, after a small one is stepped up by the recurrence."""
    small = x < _STIRLING_FROM
    square = x * (x + 7)  # x (x+1) ... (x+7), paired from the outside in
    rising = (square * (square + 6)) * ((square + 10) * (square + 12))
    z = small.choose(x + _STIRLING_FROM, x)
    inverse = 1 / z
    tail = inverse.multiply_add(_polynomial(inverse * inverse, _STIRLING), 0.5 * math.log(2 * math.pi) - z)
    return (x > 0).choose((z - 0.5).multiply_add(ln(z), tail) - ln(small.choose(rising, 1.0)), math.nan)


def power(base: Value, exponent: Value) -> Value:
    size = exp(exponent * ln(abs(base)))
    whole = exponent.intrinsic("rint").equals(exponent)
    even = (exponent * 0.5).intrinsic("rint").equals(exponent * 0.5)
    signed = (base < 0).choose(whole.choose(even.choose(size, -size), math.nan), size)
    return exponent.equals(0).choose(1.0, signed)


def rough_log2(x: Value) -> Value:
    """The bits of a positive x give its log2 within 0.05, which is enough to choose a step size."""
    bits = (x.convert("bitcast", INT) >> 12) | _TWO_52_BITS
    return (bits.convert("bitcast", FLOAT) - 2.0**52).multiply_add(2.0**-40, -1022.957)


def rough_exp2(x: Value) -> Value:
    """The inverse of `rough_log2`, for |x| < 1000."""
    return (x.multiply_add(2.0**40, 2.0**52 + 1022.957 * 2.0**40).convert("bitcast", INT) << 12).convert(
        "bitcast", FLOAT
    )
