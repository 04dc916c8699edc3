"""The exact posterior of a problem that is linear in its parameters, with Gaussian noise of known size."""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem

_NEGLIGIBLE_MASS = 1e-6


class LinearPosterior(NamedTuple):
    """N(mean, covariance), for rows whose expected values are `offset + design @ theta`."""

    mean: Array
    covariance: Array
    design: Array
    offset: Array

    @property
    def sd(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def output_mean(self) -> Array:
        return self.offset + self.design @ self.mean

    @property
    def output_sd(self) -> Array:
        return np.sqrt(((self.design @ self.covariance) * self.design).sum(axis=1))

    def quantile(self, index: int, probability: Array) -> Array:
        from scipy.special import ndtri  # slow to import, and few problems have an exact posterior

        return self.mean[index] + self.sd[index] * ndtri(probability)


def linear_posterior(problem: Problem) -> LinearPosterior:
    prior = problem.prior
    flat = all(one.family == "uniform" and not one.log_scale for one in prior.marginals.values())
    _require(problem, flat and not prior.constraints, "uniform priors without constraints")
    _require(problem, all(series.family == "normal" for series in problem.observations), "Gaussian noise")
    _require(problem, not any(one.noise_formulas for one in problem.observations), "independent noise")
    design, offset, sigma = _linear_form(problem)
    values = np.concatenate([series.values for series in problem.observations])
    measured = ~np.isnan(values)
    weighted = (design / sigma[:, None])[measured]
    _require(problem, np.linalg.matrix_rank(weighted) == design.shape[1], "data that fix every parameter")
    covariance = np.linalg.inv(weighted.T @ weighted)
    mean = covariance @ weighted.T @ ((values - offset) / sigma)[measured]
    exact = LinearPosterior(mean, covariance, design, offset)
    from scipy.special import ndtr

    cut = ndtr((prior.lower - mean) / exact.sd) + ndtr((mean - prior.upper) / exact.sd)
    _require(problem, cut.sum() < _NEGLIGIBLE_MASS, "prior bounds far from the posterior")
    return exact


def _linear_form(problem: Problem) -> tuple[Array, Array, Array]:
    """The design, the offset and each row's σ, read off predictions and checked at further points."""
    prior = problem.prior
    centre, reach = (prior.upper + prior.lower) / 2, (prior.upper - prior.lower) / 4
    probes = np.vstack([centre, centre + np.diag(reach), prior.draw(np.random.default_rng(0), 4)])
    expected, scale = problem.predict(probes)
    design = (expected[1 : len(centre) + 1] - expected[0]).T / reach
    offset = expected[0] - design @ centre
    linear = np.abs(offset + probes @ design.T - expected).max() <= 1e-6 * np.abs(expected).max()
    _require(problem, linear, "outputs that are linear in the parameters")
    _require(problem, np.allclose(scale, scale[0], atol=0), "noise of known size")
    return design, offset, scale[0]


def _require(problem: Problem, holds: bool | np.bool_, what: str) -> None:
    if not holds:
        raise InputError(f"`exact: linear_gaussian` needs {what}", place=f"problem {problem.name}")
