"""High points of a posterior, and the Gaussians that fit there."""

from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.search.climbers import Climbers, precision
from chainwright.inference.space import Posterior

_SLICES = np.log(np.arange(1, 8) / np.arange(7, 0, -1))  # a prior's eighths in z, or nearly


@dataclass(eq=False)
class Peaks(Table):
    point: Array
    value: Array
    from_prior: Array

    @classmethod
    def of(cls, climbers: Climbers) -> "Peaks":
        return cls(climbers.point, climbers.value, climbers.from_prior)

    def ranked(self) -> "Peaks":
        return self[np.argsort(-self.value, kind="stable")]

    def varied(self) -> "Peaks":
        """The highest of these ranked peaks in each eighth of each parameter's prior, without repeats."""
        inside = np.searchsorted(_SLICES, self.point)[:, :, None] == np.arange(len(_SLICES) + 1)
        leaders = self[np.unique(inside.argmax(axis=0))]
        return leaders[np.diff(leaders.value, prepend=np.inf) < -0.3]


@dataclass(eq=False)
class Gaussians(Table):
    """Laplace approximations, with the Fisher information for the curvature."""

    point: Array
    value: Array
    covariance: Array

    @classmethod
    def at(cls, posterior: Posterior, peaks: Peaks) -> "Gaussians":
        of_likelihood, of_prior, fisher = posterior.information(peaks.point)
        precisions = precision(posterior.space, peaks.point, of_likelihood + of_prior, fisher)
        return cls(peaks.point, peaks.value, np.linalg.inv(precisions))

    @property
    def log_mass(self) -> Array:
        return self.value + np.linalg.slogdet(2 * np.pi * self.covariance).logabsdet / 2
