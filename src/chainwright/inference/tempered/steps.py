"""The step of a trajectory, drawn to suit the curvature where it starts.

The step is a variable of the chain, with a law that depends on the place, and the acceptance allows for that
(Bou-Rabee, Carpenter and Marsden 2024). A replica holds it as a pace, which is standard exponential.
"""

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.space import Posterior

_PROBE = 0.1
"""A probe's length in standard deviations. Shorter is more local, and sees more of a rough solver's noise."""
_USUAL_CURVATURE = 20.0
"""Steps shrink only beyond this curvature in the metric, since every change of size costs acceptance."""
_SPREAD = 0.5
"""The power of the pace in a step. Less keeps steps nearer to the best, and rejects more of the trajectories
that end where the size is another."""


def log_size(posterior: Posterior, z: Array, gradient: Array, inverse_root: Array) -> Array:
    """The log of the local step size, which is at most 0.

    It comes from the curvature along the gradient, which leans towards the stiffest direction.
    """
    space, scaled = posterior.space, np.matvec(inverse_root, gradient)
    heading = scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300)
    probe = np.clip(z + _PROBE * np.matvec(inverse_root, heading), space.lower, space.upper)
    change = np.matvec(inverse_root, posterior.gradient(probe)[1]) - scaled
    return -np.log(np.hypot(1, np.linalg.norm(change, axis=1) / (_PROBE * _USUAL_CURVATURE))) / 2


def step_factor(log_sizes: Array, pace: Array) -> Array:
    return np.exp(log_sizes) * pace**_SPREAD


def pace_at_end(pace: Array, shrinkage: Array) -> tuple[Array, Array]:
    """The pace that gives the same step where the log size is that much less, and its log odds."""
    later = pace * np.exp(shrinkage / _SPREAD)
    return later, shrinkage / _SPREAD - (later - pace)
