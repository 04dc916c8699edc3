"""One component of the reference, from the moments of its points.

The points of a Markov chain are worth far fewer independent ones, and by how much differs from coordinate to
coordinate. So each point belongs to one of two folds, and how well a fit to one fold predicts the other
chooses each regression's shrinkage, its scale, and the number of components.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.tempered.native.memory import CURVES

_RIDGES = np.array([[1e-10, 1e-6, 1e-6], [1e-8, 2e-2, 2e-2], [0.2, 5.0, 5.0]])
"""The penalties on each curve, relative to its variance: for a bent ridge, a straight one, and hardly any."""
_SCALE_PER_VARIANCE = 0.9
_NEIGHBOURS = 2


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of the coordinates, followed by their curves. The first axis is by fold."""

    masses: Array
    means: Array
    covariances: Array

    @classmethod
    def of(cls, table: Array, weights: Array, fold: Array) -> "Moments":
        parts = []
        for rows in (~fold, fold):
            shares = weights[rows] / weights[rows].sum()
            centred = (table[rows] - (mean := shares @ table[rows])) * np.sqrt(shares)[:, None]
            parts.append((weights[rows].sum(), mean, centred.T @ centred))
        return cls(*map(np.array, zip(*parts, strict=True)))

    def __add__(self, other: "Moments") -> "Moments":
        masses, gaps = self.masses + other.masses, other.means - self.means
        a, b = (self.masses / masses)[:, None, None], (other.masses / masses)[:, None, None]
        covariances = a * self.covariances + b * other.covariances + a * b * gaps[:, None] * gaps[:, :, None]
        return Moments(masses, self.means + b[:, 0] * gaps, covariances)

    @property
    def mass(self) -> float:
        return float(self.masses.sum())

    @property
    def dimension(self) -> int:
        return self.means.shape[1] // (1 + CURVES)

    @cached_property
    def whole(self) -> tuple[Array, Array]:
        """The mean and covariance of both folds together."""
        first, second = (Moments(self.masses[[f]], self.means[[f]], self.covariances[[f]]) for f in (0, 1))
        both = first + second
        return both.means[0], both.covariances[0]

    @property
    def score(self) -> float:
        """This component's part in the mean log density of new points, up to a constant and overlaps."""
        return self.mass * (math.log(self.mass) - float(np.log(self._errors.min(axis=0)).sum()) / 2)

    def regression(self) -> tuple[Array, Array, Array, Array]:
        """The order, diagonal, slope and offset."""
        (mean, covariance), dimension = self.whole, self.dimension
        chosen = self._errors.argmin(axis=0), np.arange(dimension)
        maps = self._residual_maps(covariance[None])[0][chosen]
        own = np.maximum(np.vecdot(maps @ covariance, maps), self._least_error)
        # A fit to all the points does worse on new ones than on its own, and better than a fit to half.
        scale = np.sqrt(
            _SCALE_PER_VARIANCE * own ** (1 / 3) * np.maximum(own, self._errors[chosen]) ** (2 / 3)
        )
        maps /= scale[:, None]
        return self._order, 1 / scale, maps[:, dimension:], -maps @ mean

    @cached_property
    def _variances(self) -> Array:
        return np.diag(self.whole[1]) + 1e-30

    @property
    def _least_error(self) -> Array:
        return 1e-12 * self._variances[: self.dimension]

    @cached_property
    def _order(self) -> Array:
        """The loosest coordinates come first: they place a point on the ridge, and the others follow."""
        return np.argsort(-self._variances[: self.dimension], kind="stable")

    @cached_property
    def _errors(self) -> Array:
        """Shape (ridges, d): the mean squared residual in the fold that was not fitted."""
        maps, gap = self._residual_maps(self.covariances), self.means[1] - self.means[0]
        errors = np.vecdot(maps @ self.covariances[::-1, None], maps) + (maps @ gap) ** 2
        # The light fold of a component that was visited briefly can predict little, and weighs little.
        return np.maximum(np.tensordot(self.masses / self.mass, errors, 1), self._least_error)

    def _residual_maps(self, covariances: Array) -> Array:
        """Maps of shape (covariances, ridges, d, columns). One Cholesky factor serves all coordinates."""
        dimension, order = self.dimension, self._order
        curves = (dimension + CURVES * order[:, None] + np.arange(CURVES)).ravel()
        index = np.arange(len(curves))
        gram = np.repeat(covariances[:, None, curves[:, None], curves], len(_RIDGES), axis=1)
        sizes = self._variances[curves] + gram[..., index, index]
        gram[..., index, index] += np.tile(_RIDGES, dimension) * sizes / 2
        whiten = _triangular_inverse(np.linalg.cholesky(gram))
        loadings = (whiten @ covariances[:, None, curves[:, None], order]) * (
            index[:, None] < index[::CURVES]
        )
        maps = np.zeros((len(covariances), len(_RIDGES), dimension, covariances.shape[1]))
        maps[..., order[:, None], curves] = -loadings.mT @ whiten
        maps[..., order, order] = 1
        return maps


def _triangular_inverse(lower: Array) -> Array:
    """Invert by halves. NumPy has no triangular solver, and its general one is several times slower."""
    if (size := lower.shape[-1]) <= 12:
        return np.tril(np.linalg.inv(lower))
    half, inverse = size // 2, np.zeros_like(lower)
    first = inverse[..., :half, :half] = _triangular_inverse(lower[..., :half, :half])
    second = inverse[..., half:, half:] = _triangular_inverse(lower[..., half:, half:])
    inverse[..., half:, :half] = -second @ lower[..., half:, :half] @ first
    return inverse


def merged(parts: list[Moments], keep: int) -> list[Moments]:
    """Join neighbours, down to `keep`, while one fit predicts new points better than two."""
    parts, unions = list(parts), dict[tuple[Moments, Moments], Moments]()
    dimension = parts[0].dimension
    while len(parts) > max(1, keep):
        means = np.array([part.whole[0][:dimension] for part in parts])
        variances = np.array([np.diag(part.whole[1])[:dimension] for part in parts]) + 1e-300
        distances = ((means[:, None] - means) ** 2 / (variances[:, None] + variances)).sum(axis=2)
        nearest = np.argsort(distances, axis=1, kind="stable")[:, : 1 + _NEIGHBOURS].tolist()
        indices = sorted({(min(i, j), max(i, j)) for i, row in enumerate(nearest) for j in row if i != j})
        pairs = [(parts[i], parts[j]) for i, j in indices]
        unions = {(a, b): unions.get((a, b)) or a + b for a, b in pairs}
        gains = [(unions[a, b].score - a.score - b.score) / min(a.mass, b.mass) for a, b in pairs]
        if max(gains) <= 0:
            break
        best = pairs[int(np.argmax(gains))]
        parts = [part for part in parts if part not in best] + [unions[best]]
    return parts
