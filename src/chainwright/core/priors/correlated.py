"""Normal priors that are correlated under an LKJ prior, written as each one's law given those before it.

The correlations are parameters of their own. Given the earlier ones, each is a beta on the interval that
keeps the matrix positive definite: the C-vine of Lewandowski, Kurowicka and Joe (2009).
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from chainwright.core.expressions import Expr, apply, number, symbol
from chainwright.core.priors.marginal import Prior, as_formula


def correlation_name(first: str, second: str) -> str:
    return f"corr_{first}_{second}"


def correlated(normals: Mapping[str, Prior], eta: float) -> dict[str, Prior]:
    """The priors of the correlations, and those that replace the uncut `normals`."""
    names, priors = list(normals), {}
    factor: list[list[Expr]] = []  # the rows of the correlation matrix's Cholesky factor
    residuals: list[Expr] = []
    for name, normal in normals.items():
        row, left = list[Expr](), number(1)
        for i, earlier in enumerate(factor):
            middle = sum((a * b for a, b in zip(earlier, row, strict=False)), number(0))
            reach, shape = earlier[i] * apply("sqrt", left), eta + (len(names) - 2 - i) / 2
            correlation = correlation_name(names[i], name)
            priors[correlation] = Prior(
                "beta", location=middle - reach, spread=2 * reach, shapes=(shape, shape)
            )
            row.append((symbol(correlation) - middle) / earlier[i])
            left -= row[-1] * row[-1]
        explained = sum((a * b for a, b in zip(row, residuals, strict=True)), number(0))
        location, spread = as_formula(normal.location), as_formula(normal.spread)
        factor.append([*row, apply("sqrt", left)])
        priors[name] = replace(normal, location=location + spread * explained, spread=spread * factor[-1][-1])
        own = apply("ln", symbol(name)) / math.log(10) if normal.log_scale else symbol(name)
        residuals.append(((own - location) / spread - explained) / factor[-1][-1])
    return priors
