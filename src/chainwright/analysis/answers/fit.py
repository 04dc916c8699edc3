"""What fits best? The ends of a multi-start search, and the residuals at the best of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.predictive.bands import describe_rows
from chainwright.analysis.words import listed
from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate
from chainwright.engines.problem import Problem
from chainwright.inference.base import Seed
from chainwright.inference.search import Fits, search
from chainwright.inference.target import target_for

SAME_FIT = 0.5
"""Log-likelihoods within this count as the same fit."""

_AT_BOUND = 1e-4  # of the prior's range
_OUTLIER = 4.0


def answer(asked: Asked) -> Answer:
    return find_fit(asked.problem, asked.seed, asked.questions["fit"]["effort"], asked.look)


class Fit(Answer):
    """The best fit that a search found, with the tables `fit`, `waterfall` and `residuals`.

    Attributes:
        parameters: Each parameter's value, in natural units and in the problem's order.
        log_likelihood: The normalised log-likelihood there.
    """

    def __init__(self, problem: Problem, ends: Fits, look: Mapping[str, Any]) -> None:
        theta = ends.theta[0]
        self.parameters: dict[str, float] = dict(zip(problem.parameter_names, theta.tolist(), strict=True))
        self.log_likelihood = float(ends.log_likelihood[0])
        best = {"parameter": problem.parameter_names, "value": theta, "at_bound": _bounds_met(problem, theta)}
        climbs = {"log_likelihood": ends.log_likelihood, "log_prior": ends.log_prior}
        tables = {
            "fit": pd.DataFrame(best | {"log_likelihood": self.log_likelihood}),
            "waterfall": pd.DataFrame({"climb": 1 + np.arange(len(ends.theta))} | climbs),
            "residuals": residuals(problem, theta),
        }

        def draw() -> dict[str, Any]:
            from chainwright.analysis.figures.fits import fit_figures

            return fit_figures(problem, theta, tables["waterfall"], tables["residuals"], SAME_FIT, look)

        super().__init__(list(_findings(problem, **tables)), tables, draw)


def find_fit(
    problem: Problem,
    seed: int,
    effort: float,
    look: Mapping[str, Any],
) -> Fit:
    """A point that the problem's own files give is one of the starts."""
    names = problem.parameter_names
    given = np.array([[problem.nominal.get(name, np.nan) for name in names]])
    starts = given if np.isfinite(given).all() and problem.prior.violation(given[0]) is None else None
    rng = Seed(seed, problem.name, "fit").generator(0, "search")
    return Fit(problem, search(target_for(problem), rng, effort, starts=starts), look)


def residuals(problem: Problem, theta: Array) -> pd.DataFrame:
    """Deviance residuals, which under normal noise are (measured - fitted) / σ. A limit has none."""
    (expected,), (scale,) = problem.predict(theta)
    found = np.empty(len(expected))
    for one, rows in zip(problem.observations, problem.row_slices, strict=True):
        alone = replace(one, correlation_time=None, sides=None)
        perfect, fitted = (
            np.ravel(evaluate(*problem.density_at(alone, mean[None], scale[None, rows], theta)))
            for mean in (one.values, expected[rows])
        )
        found[rows] = np.sign(one.values - expected[rows]) * np.sqrt(2 * np.maximum(perfect - fitted, 0))
        if one.sides is not None:
            found[rows][one.sides != 0] = np.nan
    table = describe_rows(problem).assign(fitted=expected, residual=found)
    return table.dropna(subset="measured").reset_index(drop=True)


def _bounds_met(problem: Problem, theta: Array) -> list[str | None]:
    prior = problem.prior
    u, span = prior.to_sampling(theta), prior.upper - prior.lower
    low, high = (prior.quantile(np.full(len(u), share)) for share in (0.01, 0.99))
    reach = _AT_BOUND * np.where(np.isfinite(span), span, np.abs(high - low))
    sides = zip(u - prior.lower <= reach, prior.upper - u <= reach, strict=True)
    return ["lower" if lower else "upper" if upper else None for lower, upper in sides]


def _findings(
    problem: Problem, fit: pd.DataFrame, waterfall: pd.DataFrame, residuals: pd.DataFrame
) -> Iterator[str]:
    heights = waterfall["log_likelihood"]
    agreeing = int((abs(heights - heights[0]) < SAME_FIT).sum())
    climbs = f"{agreeing} of {len(heights)} climbs end within {SAME_FIT} of it"
    yield f"The best log-likelihood is {heights[0]:.2f}; {climbs}."
    if agreeing == 1:
        yield "Only one climb reached it, so a better fit may exist; raise the effort."
    if problem.prior.parents:
        yield "The priors form a hierarchy, so this is the peak of the posterior, not of the likelihood."
    if at_bound := list(fit.loc[fit["at_bound"].notna(), "parameter"]):
        yield f"At a bound of the prior: {listed(at_bound)}."
    if len(outliers := residuals[residuals["residual"].abs() > _OUTLIER]):
        worst = outliers.loc[outliers["residual"].abs().idxmax()]
        where = f"{worst['observable']} at {worst['abscissa']} {worst['x']:g}"
        yield f"{len(outliers)} of {len(residuals)} residuals are beyond ±{_OUTLIER:g}, most of all {where}."
