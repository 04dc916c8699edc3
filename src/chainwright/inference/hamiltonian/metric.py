"""The metric: dense among the shared parameters, and diagonal for the members of a hierarchy.

It is the geometric mean of the draws' covariance and the inverse covariance of their gradients, which
minimises the Fisher divergence from a standard normal (Seyboldt, Carlson and Carpenter 2026). For a normal
posterior that is exact as soon as the draws span the space, however little they have mixed.
"""

from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.space import Space

_PSEUDO_DRAWS = 0.5
"""The last metric's weight. More steadies the directions that a window has not seen, and learns slower."""
_CLIPPED_SHARE = 0.03
"""The largest gradients are cut down, or a rare stiff corner would slow the move everywhere."""
_BOUNDS_PRECISION = 0.3
"""Bounds hold a coordinate in without any gradient. In z, they are about as tight as this."""


@dataclass(eq=False)
class Metric:
    """It is also a normal approximation of the posterior."""

    centre: Array
    deviation: Array
    """The standard deviation of each local coordinate, and 1 for each shared one."""
    root: Array
    """A square root of the shared coordinates' covariance."""
    shared: Array

    @classmethod
    def of_gradient(cls, space: Space, z: Array, gradient: Array) -> "Metric":
        """A first guess, from one point."""
        deviation, shared = 1 / np.sqrt(1 + np.abs(gradient)), space.groups.shared
        root, deviation[shared] = np.diag(deviation[shared]), 1
        return cls(z, deviation, root, shared)

    def refitted(self, space: Space, z: Array, gradients: Array) -> "Metric":
        """The metric that suits these rows of draws, and the gradients of the log density at them."""
        shared, centre = self.shared, z.mean(axis=0)
        is_bounded = np.isfinite(space.lower) | np.isfinite(space.upper)
        # A mean gradient shows only that the chain is still on its way, unless a bound holds it back.
        gradients = gradients - np.where(is_bounded, 0, gradients.mean(axis=0))
        spread, steepness = (z - centre).var(axis=0), _clipped_squares(gradients).mean(axis=0)
        deviation = np.where(spread * steepness > 0, (spread / (steepness + 1e-300)) ** 0.25, self.deviation)
        deviation[shared] = 1
        # In the last metric's coordinates, where it is the identity.
        draws, gradients = (
            np.linalg.solve(self.root, (z - centre)[:, shared].T).T,
            gradients[:, shared] @ self.root,
        )
        norms = np.vecdot(gradients, gradients)
        gradients *= np.sqrt(_clipped_squares(np.sqrt(norms)) / (norms + 1e-300))[:, None]
        bounded = self.root[is_bounded[shared]]
        last = _PSEUDO_DRAWS * np.eye(len(shared))
        covariance = draws.T @ draws + last
        precision = gradients.T @ gradients + last + len(z) * _BOUNDS_PRECISION * bounded.T @ bounded
        outer = _power(covariance, 0.5)
        return Metric(centre, deviation, self.root @ outer @ _power(outer @ precision @ outer, -0.25), shared)

    @property
    def variances(self) -> Array:
        variances = self.deviation**2
        variances[self.shared] = np.vecdot(self.root, self.root)
        return variances

    @property
    def log_volume(self) -> float:
        """The log of the integral of exp(−|standardised|² / 2)."""
        of_root = np.linalg.slogdet(self.root).logabsdet
        return float(np.log(self.deviation).sum() + of_root + len(self.centre) * np.log(2 * np.pi) / 2)

    def velocities(self, standard: Array) -> Array:
        """Turn standard normal rows into rows with the metric's covariance."""
        velocities = standard * self.deviation
        velocities[:, self.shared] = standard[:, self.shared] @ self.root.T
        return velocities

    def momenta(self, standard: Array) -> Array:
        """The momenta that belong to the same rows' `velocities`."""
        momenta = standard / self.deviation
        momenta[:, self.shared] = np.linalg.solve(self.root.T, standard[:, self.shared].T).T
        return momenta

    def log_density(self, z: Array) -> Array:
        standard = (z - self.centre) / self.deviation
        standard[:, self.shared] = np.linalg.solve(self.root, standard[:, self.shared].T).T
        return -np.vecdot(standard, standard) / 2 - self.log_volume


def _clipped_squares(values: Array) -> Array:
    squares = values**2
    return np.minimum(squares, np.quantile(squares, 1 - _CLIPPED_SHARE, axis=0))


def _power(matrix: Array, exponent: float) -> Array:
    sizes, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(sizes, 1e-15 * sizes.max(initial=0)) ** exponent) @ axes.T
