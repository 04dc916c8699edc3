"""Bounded trust-region ascent from many points at once.

A step is one of Fisher scoring with Levenberg-Marquardt damping. Coleman and Li's (1996) scaling slows a
coordinate as it nears a bound, so that a climb does not stick to the first that it meets.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.space import Space, Values

PRIOR_PRECISION = 0.3
"""Any prior has about this precision in the coordinates of `Space`."""

_FIRST_DAMPING, _LEAST_DAMPING, _HOPELESS_DAMPING = 30.0, 1e-3, 1e14
_DAMPINGS_TRIED = np.array([1 / 6, 1, 6])
_LONGEST_STEP = 1.5
_SHARE_OF_WAY_TO_BOUND = 0.95


class Landscape(Protocol):
    """A `Posterior`, or a slice through one."""

    @property
    def space(self) -> Any: ...
    def __call__(self, z: Array) -> Values: ...
    def information(self, z: Array) -> tuple[Array, Array, Array]: ...


@dataclass(eq=False)
class Climbers(Table):
    point: Array
    value: Array
    gain: Array
    """A moving average of the rise per step, or less if the local quadratic promises less in all."""
    damping: Array
    held: Array
    """Shape (n, d): the coordinates that stay as they are."""
    age: Array
    from_prior: Array
    is_patient: Array
    """Whether it goes on while it gains at all, however far it is below the best."""

    @classmethod
    def at(cls, point: Array, value: Array) -> "Climbers":
        count = len(point)
        damping, held = np.full(count, _FIRST_DAMPING), np.zeros(point.shape, bool)
        return cls(
            point,
            value,
            np.full(count, np.inf),
            damping,
            held,
            np.zeros(count, int),
            *np.zeros((2, count), bool),
        )

    @property
    def stuck(self) -> Array:
        return self.damping >= _HOPELESS_DAMPING


def height(posterior: Landscape, z: Array, prior_weight: float = 1.0) -> Array:
    """The log-likelihood, plus a positive multiple of the log prior."""
    values = posterior(z)
    return values.log_likelihood + prior_weight * values.log_prior


def ascend(posterior: Landscape, climbers: Climbers, prior_weight: float = 1.0) -> tuple[Climbers, Array]:
    """Move each climber a step, if it finds higher ground. Also returns the `precision` where they were."""
    space, z, free = posterior.space, climbers.point, ~climbers.held
    of_likelihood, of_prior, fisher = posterior.information(z)
    gradient = of_likelihood + prior_weight * of_prior
    room = np.where(gradient > 0, space.upper - z, z - space.lower)
    curved = ~space.is_flat | space.is_logit
    diagonal = np.abs(gradient) / np.maximum(room, 1e-12) + prior_weight * PRIOR_PRECISION * curved
    dampings = np.column_stack([climbers.damping[:, None] * _DAMPINGS_TRIED, np.full(len(z), _LEAST_DAMPING)])
    matrices = _plus_diagonal(
        (fisher * (free[:, None] & free[:, :, None]))[:, None], diagonal[:, None] + dampings[..., None]
    )
    steps = np.linalg.solve(matrices, (gradient * free)[:, None, :, None])[..., 0]
    undamped, steps, dampings = steps[:, -1].copy(), steps[:, :-1], dampings[:, :-1]
    steps /= np.maximum(1, np.abs(steps).max(axis=2, keepdims=True) / _LONGEST_STEP)
    limits = (_SHARE_OF_WAY_TO_BOUND * (bound - z[:, None]) for bound in (space.lower, space.upper))
    trials = z[:, None] + np.clip(steps, *limits)
    values = height(posterior, trials.reshape(-1, space.dimension), prior_weight).reshape(dampings.shape)
    best = np.arange(len(z)), values.argmax(axis=1)
    higher = values[best] > climbers.value
    rise = np.where(higher, values[best] - climbers.value, 0)
    # A leap from a very poor start says nothing of the steps to come.
    gain = 0.6 * np.minimum(climbers.gain, 10 + 10 * rise) + 0.4 * rise
    moved = replace(
        climbers,
        point=np.where(higher[:, None], trials[best], z),
        value=np.where(higher, values[best], climbers.value),
        gain=np.minimum(gain, np.maximum(rise, np.vecdot(gradient, undamped))),
        damping=np.where(higher, np.maximum(dampings[best], _LEAST_DAMPING), 100 * climbers.damping),
        age=climbers.age + 1,
    )
    return moved, precision(space, z, gradient, fisher)


def precision(space: Space, z: Array, gradient: Array, fisher: Array) -> Array:
    """The precision of the Gaussian that stands for the posterior around each point.

    Where the gradient presses a coordinate against a bound, its law is exponential with that rate.
    """
    room = np.where(gradient > 0, space.upper - z, z - space.lower)
    return _plus_diagonal(fisher, PRIOR_PRECISION + np.where(room < 1e-2, gradient**2, 0))


def finish_climbs(
    posterior: Landscape, climbers: Climbers, prior_weight: float, least_gain: float, most_steps: int
) -> Climbers:
    """Each at the end of its climb, in the same order."""
    ended, rows, order = climbers[:0], np.arange(len(climbers)), list[int]()
    while len(climbers):
        climbers = ascend(posterior, climbers, prior_weight)[0]
        done = climbers.stuck | (climbers.gain < least_gain) | (climbers.age >= most_steps)
        ended, order = ended + climbers[done], [*order, *rows[done]]
        climbers, rows = climbers[~done], rows[~done]
    return ended[np.argsort(order)]


def _plus_diagonal(matrices: Array, diagonal: Array) -> Array:
    """The relative part keeps the sum positive definite, whatever the rounding in a stiff matrix."""
    index = np.arange(diagonal.shape[-1])
    total = np.broadcast_to(matrices, (*diagonal.shape, len(index))).copy()
    total[..., index, index] += diagonal + 1e-13 * np.abs(matrices[..., index, index])
    return total
