"""Whole simulated trajectories, one for each of many posterior draws, as a PyBNF job asks for them."""

import logging
from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from chainwright.analysis.predictive.bands import describe_rows
from chainwright.analysis.predictive.draws import add_noise, predict
from chainwright.core.arrays import Array
from chainwright.core.errors import suggest
from chainwright.core.expressions import symbol
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Output, Scenario

TRAJECTORY_DRAWS = 1_000

logger = logging.getLogger(__name__)


def _unmeasured(problem: Problem, plain: Sequence[str], noisy: Sequence[str]) -> list[str]:
    """The names in `plain` that are in the model but are not measured.

    A name that cannot be given is passed over with a warning, as PyBNF jobs with such a slip do run.
    """
    measured = {series.name for series in problem.observations}
    known = [*measured, *problem.model.names]
    for name in (name for name in noisy if name not in measured):
        cause = "%s: output_noise_trajectory skips '%s', which is not measured and so has no noise.%s"
        logger.warning(cause, problem.name, name, suggest(name, measured))
    for name in (name for name in plain if name not in known):
        cause = "%s: output_trajectory skips '%s', which is neither measured nor in the model.%s"
        logger.warning(cause, problem.name, name, suggest(name, known))
    return list(dict.fromkeys(name for name in plain if name in known and name not in measured))


def _read_in_every_experiment(
    problem: Problem, names: Sequence[str], theta: Array
) -> tuple[pd.DataFrame, Array]:
    readings: dict[str, list[Array]] = {}
    for series in problem.observations:
        readings.setdefault(series.experiment, []).append(series.read_times)
    courses, rows = [], []
    for name, (experiment, parts) in product(names, readings.items()):
        periods, times = problem.experiments[experiment], np.unique(np.concatenate(parts))
        courses.append(
            CurveRequest(Scenario(problem, periods), Output(symbol(name)), times, len(periods) - 1)
        )
        labels = {"observable": name, "experiment": experiment, "time": times, "abscissa": "time", "x": times}
        rows.append(pd.DataFrame(labels))
    return pd.concat(rows), np.hstack(CourseReader(problem, courses).read(theta))


def trajectories(
    problem: Problem, theta: Array, plain: Sequence[str], noisy: Sequence[str], rng: np.random.Generator
) -> pd.DataFrame:
    """A table of the named trajectories, with one row for each draw and time."""
    rows, (expected, scale) = describe_rows(problem).drop(columns="measured"), predict(problem, theta)
    with_errors = add_noise(problem, expected, scale, rng, theta)
    noisy_rows = rows["observable"].isin(noisy)
    if names := _unmeasured(problem, plain, noisy):
        more, values = _read_in_every_experiment(problem, names, theta)
        rows = pd.concat([rows, more.reindex(columns=rows.columns, fill_value=0)], ignore_index=True)
        expected = np.hstack([expected, np.where(np.isfinite(values), values, np.nan)])
    rows = rows.astype(dict.fromkeys(("observable", "experiment", "abscissa"), "category"))
    parts = []
    for with_noise, asked, values in (
        (False, rows["observable"].isin(plain), expected),
        (True, noisy_rows, with_errors),
    ):
        chosen = np.flatnonzero(asked)
        draw = np.repeat(np.arange(len(theta)), len(chosen))
        part = rows.iloc[np.tile(chosen, len(theta))]
        parts.append(part.assign(noise=with_noise, draw=draw, value=values[:, chosen].ravel()))
    return pd.concat(parts, ignore_index=True)
