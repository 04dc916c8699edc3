"""The local move: generalised Hamiltonian Monte Carlo (Horowitz 1991) of all replicas at once.

A replica keeps most of its momentum from one short trajectory to the next, and through swaps. Acceptance
uses Neal's (2020) persistent threshold, which bunches the rejections that reverse it. Each trajectory draws a
component of the reference near the replica and uses its metric.
"""

from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.hamiltonian.integrator import Integrator
from chainwright.inference.hamiltonian.memory import DIVERGED, STOPPED
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.metric import Curvatures
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.native import routines
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.rungs import Rungs
from chainwright.inference.tempered.steps import log_size, pace_at_end, step_factor
from chainwright.inference.tempered.weights import log_sum

_LARGEST_LOG_RATIO = 50.0
_THRESHOLD_DRIFT = 0.06
"""The threshold's largest drift in a trajectory. Less bunches rejections more, and prolongs a bad spell."""
_SLOW_PACE = 0.04
"""This pace takes a fifth of the local step. A trajectory that still diverges has met a jump or a corner."""


class Outcome(NamedTuple):
    acceptance: Array
    """Each replica's probability by the energy alone; NaN where it left the prior or a simulation failed."""
    stuck: Array
    """Where even a short step diverged."""


class Hamiltonian:
    def __init__(
        self, posterior: Posterior, reference: Mixture, curvatures: Curvatures, rungs: Rungs
    ) -> None:
        self._rungs, inverse_temperatures = rungs, rungs.inverse_temperatures
        self._posterior, self._reference, self._memory = posterior, reference, reference.memory()
        distinct, self._level = np.unique(inverse_temperatures, return_inverse=True)
        self.roots, self.inverse_roots = curvatures.roots(distinct)
        count, dimension = len(inverse_temperatures), posterior.space.dimension
        self._covariances, self._softness = self.inverse_roots @ self.inverse_roots, 1 / np.sqrt(dimension)
        potential = routines().library.address("potential"), self._memory.address
        self._integrator = Integrator([posterior.space] * count, np.arange(dimension), potential)
        own: dict[str, Array] = {
            "chosen": np.zeros(count, np.int64),
            "log_joint": np.zeros((count, len(reference.components))),
        }
        shared = ("z", "log_likelihood", "log_prior", "gradient", "force", "energy")
        self._memory.link(
            **own,
            **{name: self._integrator.padded[name] for name in shared},
            inverse_temperature=inverse_temperatures.copy(),
        )
        self._memory.set(softness=self._softness, ceiling=rungs.ceiling)
        self._at = self._integrator.at | own

    def move(
        self, replicas: Replicas, steps: Array, leapfrogs: int, persistence: float, rng: np.random.Generator
    ) -> Outcome:
        """One trajectory of each replica, in place."""
        at, count = self._at, len(replicas)
        replicas.differentiate(self._posterior)
        joint = self._reference.log_joint(replicas.point)
        # Shares are softened, or a trajectory could hardly leave the component whose metric it has.
        at["chosen"][:] = (self._softness * joint + rng.gumbel(size=joint.shape)).argmax(axis=0)
        metric = self._level, at["chosen"]
        inverse_root, (renewal, shift) = self.inverse_roots[metric], rng.random((2, count))
        replicas.pace[:] = np.where(renewal < persistence, replicas.pace, rng.standard_exponential(count))
        size = log_size(self._posterior, replicas.point, replicas.gradient, inverse_root)
        factor = step_factor(size, replicas.pace)
        at["step"][:] = steps * factor
        # Momentum lasts for a distance, however short the steps.
        kept = persistence ** np.minimum(1, factor)[:, None]
        noise = rng.standard_normal(replicas.momentum.shape)
        momentum = kept * replicas.momentum + np.sqrt(1 - kept**2) * noise
        at["z"][:], at["gradient"][:] = replicas.point, replicas.gradient
        at["log_likelihood"][:], at["log_prior"][:] = replicas.rough_log_likelihood, replicas.log_prior
        root = self.roots[metric]
        at["momentum"][:] = np.matvec(root, momentum)
        at["velocity"][:] = np.matvec(inverse_root, momentum)
        at["covariance"][:] = self._covariances[metric]
        posterior = self._posterior
        fall = self._integrator.run(posterior.derivatives.gradient, posterior.looseness, leapfrogs)
        posterior.evaluations += int(at["simulated"].sum()) * posterior.derivatives.gradient_cost
        posterior.failures += int(np.count_nonzero(~np.isfinite(at["log_likelihood"])))
        ends = Points(at["z"], at["log_likelihood"].copy(), at["log_prior"], log_sum(at["log_joint"].T))
        replicas.log_reference[:] = log_sum(joint)
        if self._posterior.looseness > 1:
            fall = self._with_exact_ends(fall, replicas, ends)

        acceptance = np.where(at["status"] == STOPPED, np.nan, np.exp(np.minimum(fall, 0)))
        stuck = (at["status"] == DIVERGED) & (replicas.pace < _SLOW_PACE)
        rows, end_size = np.isfinite(fall), size.copy()
        if rows.any():
            end_size[rows] = log_size(
                self._posterior, ends.point[rows], at["gradient"][rows], inverse_root[rows]
            )
        pace, log_odds = pace_at_end(replicas.pace, size - end_size)

        threshold = (replicas.threshold + _THRESHOLD_DRIFT * shift + 1) % 2 - 1
        ratio = np.exp(np.minimum(fall + log_odds, _LARGEST_LOG_RATIO))
        moved = np.abs(threshold) < ratio
        replicas.threshold[:] = np.divide(threshold, ratio, out=threshold, where=moved)
        replicas.momentum[:] = -momentum
        replicas.momentum[moved] = np.matvec(root[moved], at["velocity"][moved])
        for name, values in vars(ends).items():
            getattr(replicas, name)[moved] = values[moved]
        replicas.rough_log_likelihood[moved] = at["log_likelihood"][moved]
        replicas.gradient[moved], replicas.pace[moved] = at["gradient"][moved], pace[moved]
        self._posterior.notice(replicas.point, replicas.log_likelihood)
        return Outcome(acceptance, stuck)

    def _with_exact_ends(self, fall: Array, starts: Replicas, ends: Points) -> Array:
        """The rough likelihood has guided the trajectory, and the exact one judges it (Duane et al. 1987)."""
        arrived, rough = np.isfinite(fall), ends.log_likelihood.copy()
        ends.log_likelihood[arrived] = self._posterior(ends.point[arrived]).log_likelihood

        def error(points: Points, rough: Array) -> Array:
            log_ratios = np.array([points.log_likelihood, rough]) + points.log_prior - points.log_reference
            return np.subtract(*self._rungs.log_weights(log_ratios))

        with np.errstate(invalid="ignore"):
            return np.where(
                arrived, fall + error(ends, rough) - error(starts, starts.rough_log_likelihood), fall
            )
