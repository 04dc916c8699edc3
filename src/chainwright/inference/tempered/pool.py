"""The points to which the reference is fitted."""

from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.tempered.fit import Sample, alternating
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.points import Points
from chainwright.inference.tempered.rungs import Rungs
from chainwright.inference.tempered.weights import log_sum, normalised

_SCANS_PER_FOLD = 24
"""This is about a replica's memory. With more, a corner that was visited once would lie in one fold only."""
_ANCHOR_SHARE = 0.15
_USUAL_EXCESS, _MOST_EXCESS = 1.5, 3.0


@dataclass(eq=False)
class Pool(Table):
    """Points of the posterior, weighted or not."""

    point: Array
    log_density: Array
    weight: Array
    fold: Array

    @classmethod
    def independent(cls, z: Array, log_density: Array) -> "Pool":
        return cls(z, log_density, np.ones(len(z)), alternating(len(z)))

    @classmethod
    def of_paths(cls, paths: Points, stride: int = 1) -> "Pool":
        """A pool of the replicas' paths, which hold one scan in `stride`."""
        (scans, replicas), points = paths.log_prior.shape, paths.flattened()
        fold = np.arange(scans) // max(1, min(_SCANS_PER_FOLD // stride, scans // 2)) % 2 == 1
        log_density = points.log_likelihood + points.log_prior
        return cls(points.point, log_density, np.ones(len(points)), np.repeat(fold, replicas))

    @classmethod
    def of_round(
        cls, rungs: Rungs, log_ratios: Array, proposals: Points, paths: Points, stride: int = 1
    ) -> "Pool":
        """All that a round saw, weighted for the posterior by the balance heuristic. The weights sum to 1.

        `log_ratios` are those between the rungs' normalising constants. There may be no proposals.
        """
        log_constants = np.cumsum(log_ratios)
        possible = proposals[np.isfinite(proposals.log_ratio)]
        ratios = np.append(possible.log_ratio, paths.log_ratio)
        of_rungs = log_sum((rungs.log_weights(ratios[:, None]) - log_constants).T) + np.log(len(paths))
        pool = cls.independent(possible.point, possible.log_likelihood + possible.log_prior) + cls.of_paths(
            paths, stride
        )
        of_all = np.logaddexp(np.log(len(proposals)), of_rungs) if len(proposals) else of_rungs
        return replace(pool, weight=normalised(ratios - of_all))

    def with_total(self, total: float) -> "Pool":
        return replace(self, weight=self.weight * (total / self.weight.sum()))

    def thinned(self, count: int, rng: np.random.Generator) -> "Pool":
        """Thin to about `count` without bias: a light point is dropped, or raised to the mean weight."""
        least = self.weight.sum() / count
        return replace(self, weight=np.maximum(self.weight, least))[
            rng.random(len(self)) * least < self.weight
        ]

    def log_weights(self, reference: Mixture) -> Array:
        """How far the reference falls short of the posterior at each point, in logs and up to a constant."""
        return self.log_density - reference.log_density(self.point)


def emphasised(pool: Pool, anchors: Pool, reference: Mixture, leaning: bool) -> Sample:
    """Join the pool and the anchors. A high log weight counts more: in the pool, only with `leaning`."""
    weights, log_weights = pool.with_total(1).weight, pool.log_weights(reference)
    usual = weights @ log_weights
    scale = 1 / max(1, np.sqrt(weights @ (log_weights - usual) ** 2) / _USUAL_EXCESS)
    if leaning:
        weights = weights * np.exp(np.clip(scale * (log_weights - usual), 0, _MOST_EXCESS))
    of_anchors = normalised(np.clip(scale * (anchors.log_weights(reference) - usual), -1, _MOST_EXCESS))
    both = pool + anchors
    shares = np.append((1 - _ANCHOR_SHARE) * weights / weights.sum(), _ANCHOR_SHARE * of_anchors)
    return Sample(both.point, shares, both.fold)
