"""Quantile bands of every row's prediction, how much of the data they cover, and their Parquet files."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from chainwright.analysis.predictive.draws import (
    MAX_CELLS,
    affordable_draws,
    predict,
    spread_points,
)
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.problem import Prediction
from chainwright.core.version import __version__
from chainwright.engines.problem import Problem
from chainwright.files import atomic_path

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
COVERED_INTERVALS = (0.5, 0.8, 0.95)

_NOISE_REPEATS = 10  # noise is cheap beside a simulation, and more of it steadies the outer quantiles
_BLOCK_CELLS = 200_000  # simulated measurements held at once
FORMAT_VERSION = 1


def column_of(level: float) -> str:
    return f"q{100 * level:.6g}"


QUANTILE_COLUMNS = [column_of(level) for level in LEVELS]


def quantiles_of(draws: Array, levels: Array = LEVELS, whole: bool = False) -> Array:
    """Each column's quantiles over its draws that are not NaN, of shape (levels, columns).

    With `whole` each quantile is one of the draws, as a forecast of counts needs.
    """
    # One sort is many times faster than NumPy's nanquantile. It puts NaN last.
    ordered, last = np.sort(np.ascontiguousarray(draws.T)), np.maximum((~np.isnan(draws)).sum(axis=0) - 1, 0)
    rows = np.arange(draws.shape[1])
    if whole:
        return np.asarray(ordered[rows, np.ceil(levels[:, None] * (last + 1) - 1).astype(int).clip(0)])
    places = levels[:, None] * last
    below = places.astype(int)
    low, high = ordered[rows, below], ordered[rows, np.minimum(below + 1, last)]
    with np.errstate(invalid="ignore"):
        return np.asarray(low + (places - below) * (high - low))


def noisy_quantiles(
    family: noise.NoiseFamily,
    prediction: Prediction,
    rng: np.random.Generator,
    repeats: int,
    df: Array | float = 4.0,
    levels: Array = LEVELS,
    kind: Literal["plain", "whole", "smooth"] = "plain",
) -> Array:
    """The quantiles of new measurements, of shape (levels, rows), from `repeats` of them at each draw.

    `whole` is as for `quantiles_of`. `smooth` keeps the edges of a band from jittering: every row takes
    the same random numbers, and each count is spread over its unit.
    """
    expected, scale = prediction
    usable = np.isfinite(expected) & (df > 0) & ((np.isfinite(scale) & (scale > 0)) | (family == "poisson"))
    expected, scale = (np.where(usable, values, 1.0).T for values in (expected, scale))
    dfs = np.tile(np.broadcast_to(np.where(df > 0, df, 1.0), (len(usable), 1)).ravel(), repeats)
    is_spread = kind == "smooth" and family in noise.COUNT_FAMILIES
    spread = rng.uniform(-0.5, 0.5, len(dfs)) if is_spread else None
    state, found, size = (
        rng.bit_generator.state,
        [np.empty((len(levels), 0))],
        max(1, _BLOCK_CELLS // len(dfs)),
    )
    for first in range(0, len(expected), size):
        drawn, scales = (np.tile(values[first : first + size], repeats) for values in (expected, scale))
        for row, own in zip(drawn, scales, strict=True):
            if kind == "smooth":
                rng.bit_generator.state = state
            row[:] = noise.draw(family, row, own, rng, dfs)
        drawn = drawn if spread is None else np.maximum(drawn + spread, 0)
        drawn[~np.tile(usable.T[first : first + size], repeats)] = np.nan
        found.append(quantiles_of(drawn.T, levels, kind == "whole"))
    return np.hstack(found)


def sides_of(problem: Problem) -> Array:
    """Each row's side: -1 if it is only known to be below its value, 1 if above, and otherwise 0."""
    parts = [np.zeros(len(one.times)) if one.sides is None else one.sides for one in problem.observations]
    return np.concatenate(parts).astype(int)


def describe_rows(problem: Problem) -> pd.DataFrame:
    """What each row of a prediction is. `x` is the row's value of `abscissa`, such as a dose.

    If some measurements are only limits, a column `censored` holds their `sides_of`.
    """
    described = problem.observations
    counts = [len(series.times) for series in described]
    sides = sides_of(problem)
    return pd.DataFrame(
        {
            "observable": np.repeat([series.name for series in described], counts),
            "experiment": np.repeat([series.experiment for series in described], counts),
            "time": np.concatenate([series.times for series in described]),
            "abscissa": np.repeat([series.abscissa for series in described], counts),
            "x": np.concatenate([series.columns.get(series.abscissa, series.times) for series in described]),
            "measured": np.concatenate([series.values for series in described]),
            **({"censored": sides} if sides.any() else {}),
        }
    )


def predictive_bands(problem: Problem, theta: Array, best: Array, rng: np.random.Generator) -> pd.DataFrame:
    """The problem's rows in order, first without noise and then with it."""
    expected, scale = predict(problem, theta)
    repeats = min(_NOISE_REPEATS, max(1, MAX_CELLS // expected.size))
    noisy = [
        noisy_quantiles(
            one.family, Prediction(expected[:, own], scale[:, own]), rng, repeats, problem.df_at(one, theta)
        )
        for one, own in zip(problem.observations, problem.row_slices, strict=True)
    ]
    rows = describe_rows(problem).assign(
        best_fit=problem.predict(best).expected[0], draws=np.isfinite(expected).sum(axis=0)
    )
    return pd.concat(
        [
            rows.assign(noise=with_noise, **dict(zip(QUANTILE_COLUMNS, quantiles, strict=True)))
            for with_noise, quantiles in ((False, quantiles_of(expected)), (True, np.hstack(noisy)))
        ],
        ignore_index=True,
    )


def posterior_bands(
    problem: Problem, draws: Mapping[str, Array], best: Array, rng: np.random.Generator
) -> pd.DataFrame:
    theta = spread_points(draws, problem.parameter_names, affordable_draws(problem))
    return predictive_bands(problem, theta, np.atleast_2d(best), rng)


def coverage_rows(bands: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """A central interval covers a measurement at either of its ends. A limit is no measurement."""
    measured = bands.dropna(subset=["measured", QUANTILE_COLUMNS[0]])
    if "censored" in measured:
        measured = measured[measured["censored"] == 0]
    for (observable, with_noise), rows in measured.groupby(["observable", "noise"], sort=False):
        for interval in COVERED_INTERVALS:
            low, high = (rows[column_of(0.5 + side * interval / 2)] for side in (-1, 1))
            covered = int(rows["measured"].between(low, high).sum())
            yield {
                "observable": observable,
                "noise": with_noise,
                "interval": interval,
                "measurements": len(rows),
                "covered": covered,
                "coverage": covered / len(rows),
            }


def write_predictions(frame: pd.DataFrame, path: Path, seed: int) -> None:
    metadata = {"format_version": str(FORMAT_VERSION), "package_version": __version__, "seed": str(seed)}
    table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata(metadata)
    with atomic_path(path) as partial:
        pq.write_table(table, partial, compression="zstd")


def read_predictions(path: Path) -> pd.DataFrame:
    try:
        table = pq.ParquetFile(path).read()
        version = json.loads((table.schema.metadata or {})[b"format_version"])
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(f"cannot be read as stored predictions ({error})", path) from error
    if version > FORMAT_VERSION:
        raise InputError(f"has format version {version}; upgrade chainwright to read it", path)
    return table.to_pandas()
