"""The local metrics of the Hamiltonian move: one for each component of the reference, on each rung.

A precision is the mean outer product of the gradient, which equals the mean curvature (Titsias 2023).
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.fit import typical_draws
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.native.memory import CURVES
from chainwright.inference.tempered.weights import log_sum

_DRAWS_PER_COMPONENT = 16
_GRADIENTS_PER_COORDINATE = 20
_CLIPPED_SHARE = 0.03
"""The largest gradients are cut down, or a rare stiff corner would slow the move everywhere."""


@dataclass(eq=False)
class Gradients(Table):
    """Points of the posterior, with the gradient of its log density."""

    point: Array
    gradient: Array

    @classmethod
    def at(cls, posterior: Posterior, z: Array, mixture: Mixture, rng: np.random.Generator) -> "Gradients":
        """The gradients at some of the points of each component."""
        z = rng.permutation(z)
        z = z[_first_of_each(z, mixture)]
        gradient = posterior.gradient(z)[1]
        return cls(z, gradient)[np.isfinite(gradient).all(axis=1)]

    def renewed(self, z: Array, gradients: Array, mixture: Mixture, rng: np.random.Generator) -> "Gradients":
        """The newest gradients of each component, so that one which is seldom visited keeps its metric."""
        dimension = z.shape[-1]
        fresh = Gradients(z.reshape(-1, dimension), gradients.reshape(-1, dimension))
        fresh, quota = fresh[~np.isnan(fresh.gradient[:, 0])], _GRADIENTS_PER_COORDINATE * dimension
        both = fresh[rng.permutation(len(fresh))[: quota * len(mixture.components)]] + self
        return both[_first_of_each(both.point, mixture)]


def _first_of_each(z: Array, mixture: Mixture) -> Array:
    """The rows of the first points that belong to each component."""
    owner, quota = mixture.log_joint(z).argmax(axis=0), _GRADIENTS_PER_COORDINATE * z.shape[1]
    return np.concatenate([np.flatnonzero(owner == k)[:quota] for k in np.unique(owner)])


@dataclass(eq=False)
class Curvatures(Table):
    """Shape (k, d, d): within each component, that of the reference and that of the posterior."""

    reference: Array
    posterior: Array

    @classmethod
    def fit(cls, mixture: Mixture, known: Gradients, rng: np.random.Generator) -> "Curvatures":
        reference = _own_curvatures(mixture, rng)
        posterior = reference.copy()
        joint = mixture.log_joint(known.point)
        for k, shares in enumerate(np.exp(joint - log_sum(joint))):
            if (rows := shares > 0.02).any():
                gradients, weights = known.gradient[rows], shares[rows]
                squares = np.vecdot(gradients, np.linalg.solve(reference[k], gradients.T).T) + 1e-300
                clipped = weights * np.minimum(1, np.quantile(squares, 1 - _CLIPPED_SHARE) / squares)
                posterior[k] = (reference[k] + (gradients.T * clipped) @ gradients) / (1 + weights.sum())
        return cls(reference, posterior)

    def roots(self, inverse_temperatures: Array) -> tuple[Array, Array]:
        """The symmetric square roots of the precisions, and their inverses, of shape (rungs, k, d, d).

        Symmetric roots keep a momentum's direction best when it is carried from one metric to another.
        """
        precisions = inverse_temperatures[:, None, None, None] * self.posterior + self.reference
        return _roots(precisions.tobytes(), precisions.shape)


@lru_cache(maxsize=4)
def _roots(precisions: bytes, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Chains take turns in a process, and each turn would begin with these again."""
    sizes, axes = np.linalg.eigh(np.frombuffer(precisions).reshape(shape))
    roots = np.sqrt(np.maximum(sizes, 1e-15 * sizes[..., -1:]))[..., None, :]
    return (axes * roots) @ axes.mT, (axes / roots) @ axes.mT


def _own_curvatures(mixture: Mixture, rng: np.random.Generator) -> Array:
    """The mean of J'J over each component's draws, for the Jacobian J of its residuals."""
    parts, basis = mixture.components, mixture.basis
    count, dimension = parts.order.shape
    z, spacing = typical_draws(mixture, np.arange(count), _DRAWS_PER_COMPONENT, rng), 1e-3 * basis.spread
    rates = (basis.curves(z + spacing) - basis.curves(z - spacing)) / np.repeat(2 * spacing, CURVES)
    slopes = parts.slope.reshape(count, dimension, dimension, CURVES)
    jacobians = np.einsum("kijc,knjc->knij", slopes, rates.reshape(count, -1, dimension, CURVES))
    jacobians[..., np.arange(dimension), np.arange(dimension)] += parts.diagonal[:, None]
    stacked = jacobians.reshape(count, -1, dimension)
    curvatures = stacked.mT @ stacked / _DRAWS_PER_COMPONENT
    return curvatures * (1 + 1e-13 * np.eye(dimension))
