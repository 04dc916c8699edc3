"""The continued fractions of the incomplete beta and gamma functions (DLMF 8.17.22, 8.9.1 and 8.9.2).

Each is 1 / (1 + d1 / (1 + d2 / ...)). The arithmetic here serves both arrays and generated code.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

TOLERANCE = 1e-15
MAX_ROUNDS = 3_000
"""At the mean, where it is slowest, a fraction needs about the square root of its largest shape."""


class Fraction(NamedTuple):
    arity: int
    terms: Callable[..., tuple[Any, Any]]
    """d(2m+1) and d(2m+2), from m, x and the shapes."""


def _beta(m: Any, x: Any, a: Any, b: Any) -> tuple[Any, Any]:
    middle = a + 2 * m + 1
    return -(a + m) * (a + b + m) * x / (middle * (middle - 1)), (m + 1) * (b - m - 1) * x / (
        middle * (middle + 1)
    )


def _lower_gamma(m: Any, x: Any, a: Any) -> tuple[Any, Any]:
    middle = a + 2 * m + 1
    return -(a + m) * x / (middle * (middle - 1)), (m + 1) * x / (middle * (middle + 1))


def _upper_gamma(m: Any, x: Any, a: Any) -> tuple[Any, Any]:
    return (m + 1 - a) / x, (m + 1) / x


FRACTIONS = {
    "beta_fraction": Fraction(3, _beta),
    "lower_gamma_fraction": Fraction(2, _lower_gamma),
    "upper_gamma_fraction": Fraction(2, _upper_gamma),
}
START = (1.0, 0.0, 1.0)
"""The value so far, and the numerator and the denominator before it, over the latest denominator."""


def advance(state: Any, odd: Any, even: Any) -> tuple[Any, Any, Any]:
    """Two more terms, by the recurrence of the convergents."""
    value, numerator, denominator = state
    numerator, denominator = value + odd * numerator, 1 + odd * denominator
    latest = denominator + even
    return (numerator + even * value) / latest, numerator / latest, denominator / latest


def compute(fraction: Fraction, *arguments: Any) -> Any:
    """The value of a fraction, which is NaN unless every argument is positive."""
    arrays = [np.asarray(argument, dtype=float) for argument in arguments]
    valid = going = reduce(np.logical_and, (array > 0 for array in arrays))
    state: Any = START
    value = np.ones(valid.shape)
    for m in range(MAX_ROUNDS):
        state = advance(state, *fraction.terms(m, *arrays))
        moved = np.abs(state[0] - value) > TOLERANCE * np.abs(value)
        value, going = np.where(going, state[0], value), going & moved
        if not going.any():
            break
    return np.where(valid, value, np.nan)
