"""Would it work if the model were true? Simulate data at known values, refit, and rank the truth.

With true values from the prior this is simulation-based calibration (Talts et al. 2018, arXiv:1804.06788).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.combinations import width
from chainwright.analysis.predictive.draws import add_noise, spread_points
from chainwright.analysis.words import listed
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.core.problem import Observation
from chainwright.engines.problem import Problem

INTERVALS = (0.5, 0.9)
FALSE_ALARM_RATE = 0.01
"""The chance that any of a calibrated problem's parameters is said to have uneven ranks."""

_SPARE_TRUTHS = 20
"""True values to offer for each replicate, since the simulation may fail at some."""


def answer(asked: Asked) -> Answer:
    assert asked.refit is not None
    draws, count = asked.run.draws if asked.runs else None, asked.questions["recover"]["replicates"]
    return recovery(asked.problem, draws, count, asked.refit, asked.generator(), asked.look)


class Refit(NamedTuple):
    theta: Array
    """The draws, of shape (draws, d) and in natural units."""
    converged: bool


def simulated_copy(problem: Problem, theta: Array, rng: np.random.Generator) -> Problem | None:
    """The problem with measurements drawn at one point, or None if that cannot be simulated."""
    (values,) = add_noise(problem, *problem.predict(theta), rng, theta)
    series = []
    for one, rows in zip(problem.observations, problem.row_slices, strict=True):
        missing = np.isnan(one.values)
        if not np.isfinite(values[rows][~missing]).all():
            return None
        series.append(_censored(one, np.where(missing, np.nan, values[rows]), problem))
    copy = replace(problem, observations=tuple(series), nominal={})
    return copy if np.isfinite(copy.log_likelihood(theta)[0]) else None


def _censored(series: Observation, values: Array, problem: Problem) -> Observation:
    """The series with new values. A value past a detection limit of the real data becomes that limit."""
    alike = [one for one in problem.observations if one.name == series.name and one.sides is not None]
    if not alike:
        return replace(series, values=values)
    low = max(one.values[one.sides == noise.BELOW].max(initial=-np.inf) for one in alike)
    high = min(one.values[one.sides == noise.ABOVE].min(initial=np.inf) for one in alike)
    sides = np.select([values < low, values > high], [noise.BELOW, noise.ABOVE], 0.0)
    values = np.where(values < low, low, np.minimum(values, high))
    return replace(series, values=values, sides=sides, far_limits=None)


def recovery(
    problem: Problem,
    draws: Mapping[str, Array] | None,
    replicates: int,
    refit: Callable[[Problem, int], Refit],
    rng: np.random.Generator,
    look: Mapping[str, Any],
) -> Answer:
    """The true values come from a posterior's `draws`, or with none from the prior.

    `refit` takes a problem and its replicate's number.
    """
    for series in problem.observations:
        if series.log_density is not None:
            raise InputError(
                f"no data can be simulated from the log_density of '{series.name}'", place=problem.name
            )
    prior, calibrating = problem.prior, draws is None
    if draws is None:
        truths = prior.to_natural(prior.draw(rng, _SPARE_TRUTHS * replicates))
    else:
        truths = rng.choice(spread_points(draws, prior.names), _SPARE_TRUTHS * replicates)
    prior_width = width(prior.draw(rng, 4_000))
    parts: list[pd.DataFrame] = []
    for truth in truths:
        if (copy := simulated_copy(problem, truth, rng)) is None:
            continue
        theta, converged = refit(copy, len(parts))
        low, median, high = np.quantile(theta, [0.05, 0.5, 0.95], axis=0)
        labels = {"replicate": len(parts), "parameter": prior.names, "truth": truth}
        found = {"rank": (theta < truth).mean(axis=0), "q5": low, "q50": median, "q95": high}
        contraction = 1 - (width(prior.to_sampling(theta)) / prior_width) ** 2
        parts.append(pd.DataFrame(labels | found | {"contraction": contraction, "converged": converged}))
        if len(parts) == replicates:
            break
    else:
        cause = f"data could be simulated at only {len(parts)} of {len(truths)} true values"
        raise ChainwrightError(f"{problem.name}: {cause}")
    ranks = pd.concat(parts, ignore_index=True)
    table = pd.DataFrame(
        _row(name, rows, calibrating) for name, rows in ranks.groupby("parameter", sort=False)
    )

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.answers import recovery_figure

        return {"recovery": recovery_figure(problem, ranks, calibrating, look)}

    return Answer(
        list(_findings(table, ranks, calibrating)), {"recovery": table, "recovery_ranks": ranks}, draw
    )


def _row(name: Any, rows: pd.DataFrame, calibrating: bool) -> dict[str, Any]:
    from scipy import stats

    rank = rows["rank"].to_numpy()
    coverage = {f"coverage_{100 * level:.0f}": np.mean(abs(rank - 0.5) <= level / 2) for level in INTERVALS}
    # The first test sees a bias, the second intervals that are too narrow or too wide.
    tests = [stats.kstest(values, "uniform").pvalue for values in (rank, 2 * abs(rank - 0.5))]
    return {
        "parameter": name,
        "replicates": len(rows),
        **coverage,
        "uniformity_p": min(1, 2 * min(tests)) if calibrating else np.nan,
        "median_contraction": rows["contraction"].median(),
    }


def _findings(table: pd.DataFrame, ranks: pd.DataFrame, calibrating: bool) -> Iterator[str]:
    half, most = (f"{table[column].mean():.0%}" for column in ("coverage_50", "coverage_90"))
    count = table["replicates"].iloc[0]
    yield f"In {count} refits, the 50% intervals held {half} of the true values, and the 90% ones {most}."
    if not calibrating:
        yield "The true values come from the posterior, so their ranks need not be uniform."
    elif uneven := list(table.loc[table["uniformity_p"] < FALSE_ALARM_RATE / len(table), "parameter"]):
        yield f"The ranks of {listed(uneven)} are NOT UNIFORM: those intervals cannot be trusted."
    else:
        yield "No parameter's ranks depart from uniform by more than chance allows."
    if vague := list(table.loc[table["median_contraction"] < 0.5, "parameter"]):
        yield f"Data like these would say little of {listed(vague)}, even if the model were true."
    if failed := ranks.loc[~ranks["converged"], "replicate"].nunique():
        yield f"{failed} of the {count} refits did not converge; they are counted with the rest."
