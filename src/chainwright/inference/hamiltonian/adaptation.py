"""Learning the centring, the metric and the length of trajectories from a window of draws."""

import math
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.hamiltonian.metric import Metric
from chainwright.inference.hamiltonian.move import Dynamics
from chainwright.inference.space import Posterior, Space
from chainwright.inference.space.centring import NORMAL_PRECISION, Centring

_FIRST_STEP = 0.1
_QUARTER_TURN = math.pi / 2
"""The time in which a standard normal coordinate forgets where it was."""
_WEAKEST_COUPLING = 0.02
"""A coupling of fewer standard deviations is dropped, since keeping it costs time in every step."""
_RIDGE = 1e-6


def first_dynamics(posterior: Posterior, z: Array, most_leapfrogs: int) -> Dynamics:
    metric = Metric.of_gradient(posterior.space, z, posterior.gradient(z[None])[1][0])
    everywhere = np.empty((0, len(metric.shared) + 1))
    return Dynamics(posterior.space, metric, _FIRST_STEP, _QUARTER_TURN, most_leapfrogs, everywhere)


def adapted(dynamics: Dynamics, z: Array, by_theta: Array) -> tuple[Dynamics, Array]:
    """Fit the dynamics to draws and their likelihood's gradients. Also returns the draws in its space."""
    space = dynamics.space
    if len(space.groups.local):
        located = space.locate(z)
        with np.errstate(all="ignore"):
            by_c = np.nan_to_num(by_theta * space.compiled.by_c(located), posinf=0, neginf=0)
        centring = _fitted_centring(space, located.c, located.location, located.width, by_c)
        z = centring.standardised(space.groups, located.non_centred, located.location, located.width)
        space = space.with_centring(centring)
    metric = dynamics.metric.refitted(space, z, space.gradient(space.locate(z), by_theta))
    # The widest coordinate sets the length (Neal 2011).
    widest = math.sqrt(max(1.0, (z.var(axis=0) / metric.variances).max()))
    return replace(dynamics, space=space, metric=metric, duration=_QUARTER_TURN * widest), z


def _fitted_centring(space: Space, c: Array, location: Array, width: Array, by_c: Array) -> Centring:
    """The log-likelihood's gradient is regressed on each group's members and on the shared parameters."""
    groups, shared = space.groups, c[:, space.groups.shared]
    # With few draws, the regression on the shared parameters would leave nothing to learn the rest from.
    design = (shared - shared.mean(axis=0)) * (len(c) >= 2 * (len(groups.shared) + groups.largest))
    parts = []
    for table in groups.by_size:
        own = (np.moveaxis(values[:, table], 0, 1) for values in (c, location, width, by_c))
        part = _centring_of_groups(design, *own)
        pull = part.pull - part.coupling[:, : len(groups.shared)] @ shared.mean(axis=0)
        coupling = np.pad(part.coupling, [(0, 0), (0, groups.largest - table.shape[1])])
        parts.append(Centring(part.precision, pull, coupling))
    return Centring.joined(parts)


def _centring_of_groups(design: Array, c: Array, location: Array, width: Array, by_c: Array) -> Centring:
    """`design` is the shared parameters less their means. The rest are by group, draw and member."""
    (count, _, size), shared, inverse = c.shape, design.shape[1], np.linalg.pinv(design)
    mean_c, mean_location, mean_by_c = (values.mean(axis=1) for values in (c, location, by_c))
    c, location, by_c = c - mean_c[:, None], location - mean_location[:, None], by_c - mean_by_c[:, None]
    free = c - design @ (inverse @ c)

    slope = _regression(free, by_c)
    sizes, axes = np.linalg.eigh(-(slope + slope.mT) / 2)
    precision = (axes * np.maximum(sizes, 0)[:, None]) @ axes.mT
    # Each member's gradient, as a linear form in 1, the shared parameters and the members.
    form = np.concatenate(
        [mean_by_c[..., None], _shrunk(design, inverse, by_c + c @ precision).mT, -precision], axis=2
    )
    of_prior = NORMAL_PRECISION / np.maximum((width**2).mean(axis=1), 1e-100)
    spreads = np.column_stack([np.tile(design.std(axis=0), (count, 1)), c.std(axis=1)[:, :-1]])
    found = Centring(
        np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, size, shared + size - 1))
    )
    # Members are integrated out from the last, each under its prior at the usual spread.
    for j in reversed(range(size)):
        column = 1 + shared + j
        own, coupling = np.maximum(-form[:, j, column], 0), found.coupling[:, j]
        coupling[:, : shared + j] = form[:, j, 1:column]
        coupling[np.abs(coupling) * spreads < _WEAKEST_COUPLING * np.sqrt(own + of_prior[:, j])[:, None]] = 0
        found.precision[:, j] = own
        found.pull[:, j] = (
            form[:, j, 0] + own * mean_c[:, j] - np.vecdot(coupling[:, shared:], mean_c[:, :-1])
        )
        on_members = _regression(free[..., :j], location[..., [j]])
        on_shared = inverse @ (location[..., [j]] - c[..., :j] @ on_members)
        residual = np.zeros((count, form.shape[2]))
        residual[:, 0], residual[:, column] = mean_c[:, j] - mean_location[:, j], 1
        residual[:, 1:column] = -np.concatenate([on_shared, on_members], axis=1)[..., 0]
        form -= (of_prior[:, [j]] * residual[:, 1 + shared :])[..., None] * residual[:, None]
        form[:, :j] -= (form[:, :j, column] / form[:, [j], column])[..., None] * form[:, [j]]
    return Centring(found.precision.ravel(), found.pull.ravel(), found.coupling.reshape(count * size, -1))


def _regression(x: Array, y: Array) -> Array:
    """For each group, the coefficients of the columns of y on those of x."""
    gram = x.mT @ x
    return np.linalg.solve(gram + (_RIDGE * gram + 1e-100) * np.eye(x.shape[2]), x.mT @ y)


def _shrunk(design: Array, inverse: Array, y: Array) -> Array:
    """The coefficients on the design, by James and Stein's rule over the groups.

    Their noise would add up over a large population, and tie the shared parameters down.
    """
    coefficients = inverse @ y
    noise = (y - design @ coefficients).var(axis=1)[:, None] * np.vecdot(inverse, inverse)[:, None]
    signal = (coefficients**2 / (noise + 1e-300)).mean(axis=0)
    return coefficients * np.maximum(0, 1 - 2 / (signal + 1e-300))
