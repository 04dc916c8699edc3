"""The densities between the reference and the posterior.

The rung of inverse temperature b is (reference + a little of the posterior)^(1 - b) × posterior^b. That is
the path of Surjanovic et al. (2022), from a defensive mixture (Hesterberg 1995). Without the posterior's
part, a state in an arm that the reference misses would hold the top rung, and no other rung would enter it.
"""

import math
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array


class Rungs(NamedTuple):
    """The ladder's densities. The methods take log ratios of the posterior to the reference."""

    inverse_temperatures: Array
    """The inverse temperatures rise to 1."""
    ceiling: float = math.inf
    """The log ratio at which the two parts of the mixture are equal."""

    def capped(self, log_ratios: Array) -> Array:
        """The log ratios of the posterior to the mixture, which level off at the ceiling."""
        return -np.logaddexp(-log_ratios, -self.ceiling)

    def log_weights(self, log_ratios: Array, rows: int | slice = slice(None)) -> Array:
        """The log ratios of rungs to the reference. The last axis of `log_ratios` is by rung."""
        inverse_temperatures = self.inverse_temperatures[rows]
        return inverse_temperatures * log_ratios + (1 - inverse_temperatures) * np.logaddexp(
            0, log_ratios - self.ceiling
        )
