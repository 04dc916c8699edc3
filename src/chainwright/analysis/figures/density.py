"""Gaussian kernel density estimates with Scott's bandwidth, computed on binned draws.

Scott's kernel has the draws' own covariance, times n^(-2/(d+4)). In whitened coordinates it is round, so it
is applied one axis at a time, and a narrow ridge is resolved as finely as a broad hill.
"""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array

_NODES_PER_BANDWIDTH = 2.5
_MARGIN = 3.0  # bandwidths beyond the last draw
_REACH = 10.0  # standard deviations; by Chebyshev's inequality at most 1% of the draws lie beyond
_DEGENERATE = 1e-12


class Density(NamedTuple):
    """The density at grid nodes, whose coordinates have the shape of `values`."""

    coordinates: tuple[Array, ...]
    values: Array

    def levels(self, masses: tuple[float, ...]) -> Array:
        """The densities whose contours enclose these shares of the probability."""
        ordered = np.sort(self.values, axis=None)[::-1]
        return np.interp(masses, np.cumsum(ordered) / ordered.sum(), ordered)


class _Binning(NamedTuple):
    nodes: Array
    below: Array
    """Each draw's nearest node below it."""
    shares: tuple[Array, Array]
    """How each draw is split between that node and the next."""
    kernel: Array


def _bin(z: Array, bandwidth: float) -> _Binning:
    step = bandwidth / _NODES_PER_BANDWIDTH
    low, high = max(z.min(), -_REACH), min(z.max(), _REACH)
    nodes = np.arange(low - _MARGIN * bandwidth, high + _MARGIN * bandwidth + step, step)
    place = (np.clip(z, low, high) - nodes[0]) / step
    below, inside = place.astype(int), np.abs(z) <= _REACH
    # Splitting a draw between two nodes has spread it already, by a variance of step²/6.
    width = np.sqrt(bandwidth**2 - step**2 / 6)
    kernel = np.exp(-0.5 * ((nodes[:, None] - nodes) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    return _Binning(nodes, below, ((1 - (place - below)) * inside, (place - below) * inside), kernel)


def density_1d(x: Array) -> Density | None:
    """The density of one quantity, or None if its draws are all equal."""
    if np.ptp(x) == 0:
        return None
    mean, sd = x.mean(), x.std(ddof=1)
    axis = _bin((x - mean) / sd, len(x) ** (-1 / 5))
    counts = np.sum([np.bincount(axis.below + i, axis.shares[i], len(axis.nodes)) for i in (0, 1)], axis=0)
    return Density((mean + sd * axis.nodes,), axis.kernel @ counts / (len(x) * sd))


def density_2d(x: Array, y: Array) -> Density | None:
    """The joint density of two quantities, or None if their draws lie on one line."""
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return None
    sd_x, sd_y = x.std(ddof=1), y.std(ddof=1)
    zx, zy = (x - x.mean()) / sd_x, (y - y.mean()) / sd_y
    correlation = zx @ zy / (len(x) - 1)
    if 1 - correlation**2 < _DEGENERATE:
        return None
    residual = np.sqrt(1 - correlation**2)
    first, second = (_bin(z, len(x) ** (-1 / 6)) for z in (zx, (zy - correlation * zx) / residual))
    shape = (len(first.nodes), len(second.nodes))
    counts = np.zeros(shape[0] * shape[1])
    for i, j in np.ndindex(2, 2):
        cells = (first.below + i) * shape[1] + second.below + j
        counts += np.bincount(cells, first.shares[i] * second.shares[j], len(counts))
    values = first.kernel @ counts.reshape(shape) @ second.kernel / (len(x) * sd_x * sd_y * residual)
    a, b = np.meshgrid(first.nodes, second.nodes, indexing="ij")
    return Density((x.mean() + sd_x * a, y.mean() + sd_y * (correlation * a + residual * b)), values)
