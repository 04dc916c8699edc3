"""Whole simulated trajectories, one for each of many posterior draws, as a PyBNF job asks for them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from chainwright.arrays import Array
from chainwright.errors import InputError, suggest
from chainwright.expressions import symbol
from chainwright.predictive.bands import describe_rows
from chainwright.predictive.draws import predictive_draws
from chainwright.problem import Observation, Problem

TRAJECTORY_DRAWS = 1_000


def with_trajectories(problem: Problem, plain: Sequence[str], noisy: Sequence[str]) -> Problem:
    """The problem with only these observables. One that is not measured is read when the others are."""
    measured = {series.name for series in problem.observations}
    place = f"problem {problem.name}"
    for name in noisy:
        if name not in measured:
            cause = f"output_noise_trajectory: '{name}' is not measured, so it has no noise."
            raise InputError(cause + suggest(name, measured), place=place)
    observations = [series for series in problem.observations if series.name in (*plain, *noisy)]
    for name in dict.fromkeys(name for name in plain if name not in measured):
        if name not in problem.model.names:
            cause = f"output_trajectory: '{name}' is neither measured nor in the model."
            raise InputError(cause + suggest(name, [*measured, *problem.model.names]), place=place)
        observations += _read_in_every_experiment(problem, name)
    if len(observations) == len(problem.observations) and measured.issuperset(plain):
        return problem  # it is compiled already
    return replace(problem, observations=tuple(observations))


def _read_in_every_experiment(problem: Problem, name: str) -> list[Observation]:
    readings: dict[str, list[Array]] = {}
    for series in problem.observations:
        readings.setdefault(series.experiment, []).append(series.read_times)
    times = {experiment: np.unique(np.concatenate(parts)) for experiment, parts in readings.items()}
    return [Observation(name, key, symbol(name), at, np.full(len(at), np.nan)) for key, at in times.items()]


def trajectories(
    problem: Problem, theta: Array, plain: Sequence[str], noisy: Sequence[str], rng: np.random.Generator
) -> pd.DataFrame:
    """One row for each draw and time, of a problem from `with_trajectories`."""
    rows = describe_rows(problem).drop(columns="measured")
    rows = rows.astype(dict.fromkeys(("observable", "experiment", "abscissa"), "category"))
    drawn = predictive_draws(problem, theta, rng)
    parts = []
    for with_noise, names, values in ((False, plain, drawn.expected), (True, noisy, drawn.noisy)):
        chosen = np.flatnonzero(rows["observable"].isin(names))
        draw = np.repeat(np.arange(len(theta)), len(chosen))
        part = rows.iloc[np.tile(chosen, len(theta))]
        parts.append(part.assign(noise=with_noise, draw=draw, value=values[:, chosen].ravel()))
    return pd.concat(parts, ignore_index=True)
