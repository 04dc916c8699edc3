"""A posterior as a density in z, with the count of the work that it has cost."""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import Target
from chainwright.inference.space.coordinates import Space

_LARGEST = 1e100  # a derivative beyond this says nothing, and its square must stay finite
_LOOSENESS = (10.0, 30.0, 100.0, 300.0)
_ROUGH_ERROR = 0.1
"""In the log-likelihood, at nine points of ten. More makes derivatives cheaper, and steps fail more often."""


class Values(NamedTuple):
    """The two factors of the posterior at points z. The prior is a density in z."""

    log_likelihood: Array
    log_prior: Array

    @property
    def log_density(self) -> Array:
        return self.log_likelihood + self.log_prior


class Posterior:
    """Evaluates points z for one chain, counting evaluations and failures, and remembering the best fit.

    Derivatives only steer, so they may come from a looser solver. What is accepted rests on exact values.
    """

    def __init__(self, target: Target, space: Space) -> None:
        assert target.derivatives
        self.target, self.space, self.derivatives = target, space, target.derivatives
        self.evaluations = self.failures = 0
        self.looseness = 1.0
        self.best_point = np.zeros(space.dimension)
        self.best_log_likelihood = -np.inf

    def __call__(self, z: Array) -> Values:
        values = self.within(self.space, z)
        self.notice(z, values.log_likelihood)
        return values

    def within(self, space: Space, z: Array) -> Values:
        """The log-likelihood and log prior at points of a space with another centring."""
        theta, log_prior, *_ = space.locate(z)
        log_likelihood, allowed = np.full(len(z), -np.inf), np.isfinite(log_prior)
        if allowed.any():
            log_likelihood[allowed] = self.record(self.target.log_likelihood(theta[allowed]))
        return Values(log_likelihood, np.where(allowed, log_prior, -np.inf))

    def loosen(self, z: Array) -> None:
        """Take the loosest solver for derivatives that is good enough at these points of the posterior."""
        exact, theta = self(z).log_likelihood, self.space.locate(z).theta
        self.looseness = 1.0
        for looseness in _LOOSENESS:
            rough = self.record(
                self.derivatives.gradient(theta, looseness)[0], self.derivatives.gradient_cost
            )
            errors = np.abs(rough - exact)
            if not errors.any() or np.mean(errors < _ROUGH_ERROR) < 0.9:
                break
            self.looseness = looseness

    def gradient(self, z: Array) -> tuple[Array, Array]:
        """The rough log-likelihood and the gradient of the log density, at points inside the prior."""
        located = self.space.locate(z)
        values, gradients = self.derivatives.gradient(located.theta, self.looseness)
        return self.record(values, self.derivatives.gradient_cost), self.space.gradient(located, gradients)

    def information(self, z: Array) -> tuple[Array, Array, Array]:
        """The gradients of both factors' logs, and the Fisher information, at points inside the prior."""
        located = self.space.locate(z)
        values, gradients, fisher = self.derivatives.information(located.theta, self.looseness)
        self.record(values, self.space.dimension + 1)
        jacobian = self.space.jacobian(located)
        with np.errstate(all="ignore"):
            gradients, fisher = np.vecmat(gradients, jacobian), jacobian.mT @ fisher @ jacobian
        fisher[~(np.abs(fisher) < _LARGEST).all(axis=(1, 2))] = 0
        return _usable(gradients), self.space.gradient(located), fisher

    def record(self, log_likelihood: Array, cost: int = 1) -> Array:
        """Take note of simulations. Returns their log-likelihoods, with -inf for every failure."""
        succeeded = np.isfinite(log_likelihood)
        self.evaluations += cost * len(succeeded)
        self.failures += int(np.count_nonzero(~succeeded))
        return np.where(succeeded, log_likelihood, -np.inf)

    def notice(self, z: Array, log_likelihood: Array) -> None:
        if len(z) and log_likelihood[best := log_likelihood.argmax()] > self.best_log_likelihood:
            self.best_point, self.best_log_likelihood = z[best].copy(), float(log_likelihood[best])


def _usable(gradient: Array) -> Array:
    return np.where(np.abs(gradient) < _LARGEST, gradient, 0)
