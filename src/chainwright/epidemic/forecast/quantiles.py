"""Predictive quantiles of counts, the table that holds them, and a summary of the fit behind them."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.predictive.bands import noisy_quantiles
from chainwright.analysis.predictive.draws import PREDICTIVE_DRAWS, predict, spread_points
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError
from chainwright.core.problem import Prediction
from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.problem import extended
from chainwright.inference.base import Seed
from chainwright.store.draws import read_draws, read_metadata

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
"""The 23 quantiles that forecast hubs ask for."""

# Noise is cheaper than a simulation, and most of a day's spread.
_NOISE_DRAWS_PER_POINT = 10
_FIT_KEYS = ("converged", "rhat", "ess_bulk", "ess_tail", "evaluations", "attempts")
_ALL = slice(None)


def column(level: float) -> str:
    return f"q{level:g}"


COLUMNS = [column(level) for level in LEVELS]


def posterior_points(problem: Problem, stage_dir: Path) -> Array:
    names = problem.parameter_names
    return spread_points(read_draws(stage_dir, names, max_per_chain=PREDICTIVE_DRAWS), names)


def predictive_quantiles(
    problem: Problem,
    theta: Array,
    horizon: int,
    seed: int,
    days: Array | slice = _ALL,
    step: int = 1,
    levels: Array = LEVELS,
) -> Array:
    """Quantiles of the paper's model on the fitted days and `horizon` more; shape (days, levels).

    Each is of the count reported for the `step` days that end on one of `days`.
    """
    expected, scale = (part[:, days] for part in predict(extended(problem, horizon, step), theta))
    if (failed := np.isnan(expected).any(axis=1)).mean() > 0.01:
        cause = f"the simulation failed at {failed.sum()} of {len(theta)} posterior draws"
        raise ChainwrightError(f"{problem.name}: {cause}; try a shorter horizon")
    rng = Seed(seed, problem.name, "forecast").generator(0, "noise")
    simulated = Prediction(expected[~failed], scale[~failed])
    return noisy_quantiles(
        "negative_binomial", simulated, rng, _NOISE_DRAWS_PER_POINT, levels=levels, kind="whole"
    ).T


def forecast_table(
    quantiles: Array,
    counts: DailyCounts,
    last_fitted_day: int,
    days: Array | None = None,
    levels: Array = LEVELS,
) -> pd.DataFrame:
    """The table has a row for each of `days`, by default all. `horizon` counts from the last fitted one."""
    days = np.arange(len(quantiles)) if days is None else days
    table = pd.DataFrame(
        {
            "date": [counts.date_of(day).isoformat() for day in days],
            "horizon": days - last_fitted_day,
            "cases": counts.on(days),
            **dict(zip(map(column, levels), quantiles.T, strict=True)),
        }
    )
    if (hidden := np.isin(days, counts.suppressed) & (days <= counts.last_day)).any():
        table.loc[hidden, "suppressed"] = counts.values[days[hidden]]
    first, last, values = counts.reports
    sums = np.isin(last, days) & (last - first >= counts.step)
    if sums.any():
        rows = np.searchsorted(days, last[sums])
        table.loc[rows, "summed_cases"], table.loc[rows, "summed_days"] = (
            values[sums],
            (last - first + 1)[sums],
        )
    return table


def row_days(forecast: pd.DataFrame) -> int:
    """The days that a row covers."""
    return int(forecast["horizon"].iloc[-1] - forecast["horizon"].iloc[-2])


def are_rates(forecast: pd.DataFrame) -> bool:
    """The quantiles of counts are whole numbers."""
    return bool((forecast[COLUMNS[-1]].dropna() % 1).any())


def origin_date(forecast: pd.DataFrame) -> str:
    """The last fitted day."""
    return str(forecast["date"].to_numpy()[forecast["horizon"].to_numpy() == 0].item())


def ahead(forecast: pd.DataFrame) -> pd.DataFrame:
    """The rows of the days that were not fitted."""
    return forecast[forecast["horizon"] > 0]


def fit_columns(parameters: Sequence[str], stopping: Mapping[str, Any]) -> dict[str, Any]:
    """`n` is None but for the paper's model."""
    periods = sum(name.startswith("lambda") for name in parameters)
    stopping = {"attempts": 1, **stopping}  # an older fit does not say
    return {"n": periods - 1 if periods else None, **{key: stopping[key] for key in _FIT_KEYS}}


def fit_summary(stage_dir: Path) -> dict[str, Any]:
    metadata = read_metadata(stage_dir)
    return fit_columns(metadata["parameters"], metadata["stopping"])
