"""Points with their densities, and the replicas that move among them."""

from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.mixture import Mixture


@dataclass(eq=False)
class Points(Table):
    point: Array
    log_likelihood: Array
    log_prior: Array
    log_reference: Array

    @staticmethod
    def drawn(posterior: Posterior, reference: Mixture, count: int, rng: np.random.Generator) -> "Points":
        z = reference.draw(rng, count)
        return Points(z, *posterior(z), reference.log_density(z))

    @property
    def log_ratio(self) -> Array:
        """The log of the posterior's density over the reference's."""
        return self.log_likelihood + self.log_prior - self.log_reference

    def flattened(self) -> "Points":
        """Turn a table by scan and rung into one row for each point."""
        return Points(*(values.reshape(-1, *values.shape[2:]) for values in vars(self).values()))


@dataclass(eq=False)
class Replicas(Points):
    rough_log_likelihood: Array
    """The loose solver computed this together with `gradient`."""
    gradient: Array
    """The gradient of the posterior's log density is NaN until a move needs it."""
    momentum: Array
    """Standard normal, whatever the metric."""
    threshold: Array
    """Uniform on (-1, 1)."""
    pace: Array
    """Standard exponential. It sets the step, and lasts as long as the momentum."""
    is_fresh: Array
    """Whether it came from the reference and has yet to reach the posterior."""

    @classmethod
    def at(cls, posterior: Posterior, z: Array, rng: np.random.Generator) -> "Replicas":
        unknown, count = np.full(z.shape, np.nan), len(z)
        motion = rng.standard_normal(z.shape), rng.uniform(-1, 1, count), rng.standard_exponential(count)
        log_reference, rough = np.full((2, count), np.nan)
        return cls(z, *posterior(z), log_reference, rough, unknown, *motion, np.zeros(count, bool))

    def differentiate(self, posterior: Posterior) -> None:
        if (unknown := np.isnan(self.gradient[:, 0])).any():
            self.rough_log_likelihood[unknown], self.gradient[unknown] = posterior.gradient(
                self.point[unknown]
            )
