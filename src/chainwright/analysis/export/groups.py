"""Draws as ArviZ's groups, whether they come from a folder of results or straight from a sampler."""

import warnings
from collections.abc import Callable, Mapping
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from chainwright.analysis.export.contents import (
    STATISTICS,
    attributes,
    by_subject,
    draws_checksum,
    measurements,
    run_attributes,
)
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.predictive.draws import add_noise
from chainwright.analysis.verdict.checks import Checks
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.problem import Prediction
from chainwright.engines.problem import Problem
from chainwright.inference.base import Seed
from chainwright.inference.convergence import MIN_ESS

if TYPE_CHECKING:
    from arviz import InferenceData

MAX_POINTWISE_VALUES = 250_000_000
PRIOR_DRAWS = 1_000
DITHER = 1e-11
"""The most that is added, in relative terms, to the terms of a measurement that no parameter affects."""
_BATCH_VALUES = 500_000


class Extras(NamedTuple):
    """The groups that cost simulations, and so come only on request."""

    log_likelihood: bool = False
    posterior_predictive: bool = False
    prior: bool = False


def inference_data(
    problem: Problem,
    draws: Mapping[str, Array],
    metadata: Mapping[str, Any],
    derived: Derived | None,
    extras: Extras,
    checks: Checks | None,
) -> "InferenceData":
    """`draws` has the stored columns, of shape (chains, draws); `metadata` is like `read_metadata`'s.

    `checks` are the run's. They hold for thinned draws too, unless those are too few to have converged.
    """
    import xarray

    labels = measurements(problem)
    observed = labels.pop("y")
    rows = {"row": np.arange(len(observed)), **{name: ("row", values) for name, values in labels.items()}}
    axes = {"chain": draws["chain"][:, 0], "draw": draws["iteration"][0]}
    seed = Seed(metadata["seed"], problem.name, metadata["method"])

    def group(variables: Mapping[str, Array], coords: dict[str, Any]) -> xarray.Dataset:
        dims = tuple(name for name in ("chain", "draw", "row") if name in coords)
        data = {name: (dims, values) for name, values in variables.items()}
        return xarray.Dataset(data, coords, attributes(metadata))

    def with_derived(parameters: dict[str, Array]) -> dict[str, Array]:
        return parameters | (derived.of(parameters) if derived else {})

    posterior = with_derived({name: draws[name] for name in metadata["parameters"]})
    groups = {
        "posterior": group(posterior, axes),
        "sample_stats": group({name: compute(draws) for name, compute in STATISTICS.items()}, axes),
        "observed_data": group({"y": observed}, rows),
    }
    if copies := by_subject(problem, posterior):
        stacked = {
            name: (("chain", "draw", axis), np.stack([posterior[f"{name}[{one}]"] for one in own], axis=-1))
            for name, (axis, own) in copies.items()
        }
        labelled = {axis: np.array(own, dtype=object) for axis, own in copies.values()}
        groups["by_subject"] = xarray.Dataset(stacked, axes | labelled, attributes(metadata))
    checks = (
        checks if draws["chain"].size >= min(MIN_ESS, len(draws["chain"]) * metadata["iterations"]) else None
    )
    checksum = draws_checksum(draws, metadata["parameters"])
    groups["posterior"].attrs |= run_attributes(problem, metadata, checks, checksum)
    if extras.log_likelihood:
        groups["log_likelihood"] = group({"y": pointwise_terms(problem, draws)}, axes | rows)
    if extras.posterior_predictive:
        simulated = _simulated(problem, draws, seed.generator(0, "posterior predictive"))
        groups["posterior_predictive"] = group({"y": simulated}, axes | rows)
    if extras.prior:
        rng = seed.generator(0, "prior")
        theta = problem.prior.to_natural(problem.prior.draw(rng, PRIOR_DRAWS))
        points = dict(zip(problem.parameter_names, theta.T[:, None], strict=True))
        own = {"chain": [0], "draw": np.arange(PRIOR_DRAWS)}
        groups["prior"] = group(with_derived(points), own)
        groups["prior_predictive"] = group({"y": _simulated(problem, points, rng)}, own | rows)
    return container(groups)


def container(groups: dict[str, Any]) -> "InferenceData":
    """From version 1 on, ArviZ keeps its groups in a DataTree."""
    import xarray

    arviz = load_arviz()
    is_old = arviz.__version__.startswith("0.")
    found: Any = arviz.InferenceData(**groups) if is_old else xarray.DataTree.from_dict(groups)
    return found


def pointwise_terms(problem: Problem, draws: Mapping[str, Array]) -> Array:
    """Each measurement's log-likelihood given the others, of shape (chains, draws, measurements)."""
    terms = _by_measurement(problem, draws, problem.leave_one_out_terms)
    # ArviZ 1 fits a tail to each measurement's lowest terms, and raises an error if they are all the same.
    lowest, count = terms.min(axis=(0, 1)), terms[..., 0].size
    dither = DITHER * np.maximum(1, np.abs(np.where(np.isfinite(lowest), lowest, 0)))
    tied = (terms <= lowest + 0.01 * dither).sum(axis=(0, 1)) >= min(count / 10, np.sqrt(count))
    terms[..., tied] += dither[tied] * np.random.default_rng(0).random((*terms.shape[:2], 1))
    return terms


def _simulated(problem: Problem, draws: Mapping[str, Array], rng: np.random.Generator) -> Array:
    return _by_measurement(
        problem, draws, lambda prediction, theta: add_noise(problem, *prediction, rng, theta)
    )


def _by_measurement(
    problem: Problem, draws: Mapping[str, Array], compute: Callable[[Prediction, Array], Array]
) -> Array:
    measured = ~np.isnan(np.concatenate([series.values for series in problem.observations]))
    shape = (*draws[problem.parameter_names[0]].shape, int(measured.sum()))
    if np.prod(shape) > MAX_POINTWISE_VALUES:
        fitting = MAX_POINTWISE_VALUES // (shape[0] * shape[2])
        cause = f"{np.prod(shape):,} pointwise values are past the limit of {MAX_POINTWISE_VALUES:,}"
        raise InputError(f"{cause}; pass a max_draws of at most {fitting:,}")
    theta = np.column_stack([draws[name].ravel() for name in problem.parameter_names])
    found = np.empty((len(theta), shape[2]))
    size = max(1, _BATCH_VALUES // len(measured))
    for first in range(0, len(theta), size):
        # A rejection repeats the point before it.
        points, places = np.unique(theta[first : first + size], axis=0, return_inverse=True)
        prediction = Prediction(*(part[places] for part in problem.predict(points)))
        found[first : first + size] = compute(prediction, theta[first : first + size])[:, measured]
    return found.reshape(shape)


@cache
def load_arviz() -> ModuleType:
    """Import ArviZ quietly, and safely beside other jobs."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of a coming release
        try:
            import arviz
        except FileNotFoundError:
            # Two jobs raced to rename the file in which it dates that notice. The winner has written it.
            import arviz
    return arviz
