"""The operators that a formula may use, with their meaning on arrays. Truth values are 1 and 0."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.expressions import fractions


class Operator(NamedTuple):
    arity: int
    compute: Callable[..., Any]


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: test(*values) * 1.0


# SciPy's gammaln would double the start-up time of a sampling job.
_log_gamma = np.vectorize(lambda x: math.lgamma(x) if 0 < x < 1e300 else math.nan, otypes=[float])

OPERATORS: dict[str, Operator] = {
    "add": Operator(2, np.add),
    "sub": Operator(2, np.subtract),
    "mul": Operator(2, np.multiply),
    "div": Operator(2, np.divide),
    "pow": Operator(2, np.power),
    "neg": Operator(1, np.negative),
    "min": Operator(2, np.minimum),
    "max": Operator(2, np.maximum),
    "lt": Operator(2, _truth(np.less)),
    "le": Operator(2, _truth(np.less_equal)),
    "eq": Operator(2, _truth(np.equal)),
    "and": Operator(2, _truth(np.logical_and)),
    "or": Operator(2, _truth(np.logical_or)),
    "not": Operator(1, _truth(np.logical_not)),
    "if": Operator(3, np.where),
    "ln": Operator(1, np.log),
    "lgamma": Operator(1, _log_gamma),
    **{
        name: Operator(1, getattr(np, name))
        for name in (
            *("exp", "sqrt", "abs", "floor", "ceil", "rint"),
            *("sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}

SPECIAL_FUNCTIONS: dict[str, Operator] = {
    "erfc": Operator(1, np.vectorize(math.erfc, otypes=[float])),
    **{op: Operator(one.arity, partial(fractions.compute, one)) for op, one in fractions.FRACTIONS.items()},
}
"""What `core.special` builds distribution functions from. A model's own equations cannot use them."""

EVERY_OPERATOR = OPERATORS | SPECIAL_FUNCTIONS
COMPARISONS = frozenset({"lt", "le", "eq"})
TESTS = COMPARISONS | {"and", "or", "not"}
ROUNDINGS = frozenset({"floor", "ceil", "rint"})
STEPWISE = TESTS | ROUNDINGS
"""These operators are constant between their jumps."""
