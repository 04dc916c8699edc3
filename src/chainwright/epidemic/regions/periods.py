"""Choosing n, the number of distancing periods after the first, by AIC and BIC."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.core.arrays import Array
from chainwright.core.progress import Position, quietly, report
from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.data import RegionData
from chainwright.epidemic.regions.parameters import delay_names
from chainwright.epidemic.regions.problem import fitted_counts, region_problem
from chainwright.inference.base import Seed
from chainwright.inference.search import search
from chainwright.inference.target import target_for
from chainwright.store.fingerprint import canonical, digest
from chainwright.store.tables import read_table

REQUIRED_GAIN = 10.0
EFFORT = 1.0
_SPLITS = 12

log = logging.getLogger(__name__)


def compare_periods(name: str, definition: Mapping[str, Any], data: RegionData, seed: int) -> pd.DataFrame:
    """A table with a row for each n that was tried."""

    def fits() -> Iterator[tuple[int, float]]:
        best: dict[str, float] = {}
        for n in range(definition["max_n"] + 1):
            problem = region_problem(name, definition, data, n)
            report(Position(name, f"trying n = {n}"))
            with quietly():
                best, log_likelihood = best_fit(problem, Seed(seed, name, f"n={n}"), simpler=best)
            log.info("%s: the best log-likelihood with n = %d is %.2f, at %s", name, n, log_likelihood, best)
            yield len(best), log_likelihood

    days = int(np.isfinite(fitted_counts(definition, data).usable).sum())
    table = comparison(fits(), days).assign(inputs=_inputs_digest(definition, data))
    table.insert(0, "problem", name)
    return table


def comparison(fits: Iterable[tuple[int, float]], days: int) -> pd.DataFrame:
    """Compare n = 0, 1, ... by their parameters' count and best log-likelihood, until one is refused."""
    rows: list[dict[str, Any]] = []
    for n, (parameters, log_likelihood) in enumerate(fits):
        penalties = {"aic": 2 * parameters, "bic": parameters * math.log(days)}
        criteria = {name: penalty - 2 * log_likelihood for name, penalty in penalties.items()}
        gains = {
            f"{name}_gain": rows[-1][name] - value if rows else math.nan for name, value in criteria.items()
        }
        accepted = not rows or min(gains.values()) > REQUIRED_GAIN
        fit = {"n": n, "parameters": parameters, "days": days, "log_likelihood": log_likelihood}
        rows.append(fit | criteria | gains)
        if not accepted:
            break
        last_accepted = n
    return pd.DataFrame([row | {"chosen": row["n"] == last_accepted} for row in rows])


def chosen(table: pd.DataFrame) -> int:
    return int(table["n"][table["chosen"]].item())


def chosen_n(name: str, definition: Mapping[str, Any], data: RegionData) -> int:
    """The n in the workflow's table if that is of the same inputs, and otherwise that of a search here."""
    path = Path(definition["periods_table"])
    if path.is_file() and ((table := read_table(path))["inputs"] == _inputs_digest(definition, data)).all():
        return chosen(table)
    return chosen(compare_periods(name, definition, data, seed=0))


def _inputs_digest(definition: Mapping[str, Any], data: RegionData) -> str:
    counts = fitted_counts(definition, data)
    sums = [counts.spans.tolist()] if (counts.spans > 1).any() else []
    given = [counts.usable.tolist(), data.population, definition["priors"], definition["max_n"], *sums]
    settings = canonical(given)
    # The prefix keeps a digest of only digits from being read back as a number.
    return "sha256:" + digest(settings, Path(definition["model"]).read_bytes())


def best_fit(problem: Problem, seed: Seed, simpler: Mapping[str, float]) -> tuple[dict[str, float], float]:
    """The best point found and its log-likelihood. `simpler` is that of one period fewer, if any."""
    fits = search(target_for(problem), seed.generator(0, "search"), EFFORT, _starts(problem, simpler))
    return dict(zip(problem.parameter_names, fits.theta[0].tolist(), strict=True)), float(
        fits.log_likelihood[0]
    )


def _starts(problem: Problem, simpler: Mapping[str, float]) -> Array:
    """The simpler fit with a period cut in two, at times spread over the data."""
    prior = problem.prior
    if not simpler:
        return np.empty((0, len(prior.names)))
    times = np.linspace(simpler["t0"] + simpler["t_delta"], len(problem.observations[0].times), _SPLITS + 2)
    points = [split_period(simpler, time) for time in times[1:-1]]
    u = prior.to_sampling(np.array([[point[name] for name in prior.names] for point in points]))
    # A climb cannot leave a bound that it starts on.
    low, high = (prior.quantile(np.full(len(prior.names), share)) for share in (1e-4, 1 - 1e-4))
    return prior.to_natural(np.clip(u, low, high))


def split_period(point: Mapping[str, float], time: float) -> dict[str, float]:
    """The same epidemic with one more period, which begins at `time` and repeats the one that it follows."""
    n = sum(name.startswith("lambda") for name in point) - 1
    begins = point["t0"] + np.cumsum([point[name] for name in delay_names(n)], dtype=float)
    cut = max(int(np.searchsorted(begins, time)), 1)
    delays = np.diff(np.insert(begins, cut, max(time, begins[0])), prepend=point["t0"])
    split = dict(point) | dict(zip(delay_names(n + 1), delays.tolist(), strict=True))
    for period in range(cut, n + 2):
        split |= {f"{name}{period}": point[f"{name}{period - 1}"] for name in ("lambda", "p")}
    return split
