"""Fitting the reference by importance sampling alone (Cappé et al. 2008), as a plain posterior allows.

It starts from one component, and costs a small part of what the local moves and their many components do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.space import Posterior
from chainwright.inference.tempered import tune
from chainwright.inference.tempered.fit import one_component, refit
from chainwright.inference.tempered.mixture import Basis, Mixture
from chainwright.inference.tempered.points import Points
from chainwright.inference.tempered.pool import Pool, emphasised
from chainwright.inference.tempered.schedule import IMPORTANCE_ROUNDS
from chainwright.inference.tempered.weights import effective_size, log_sum, normalised

_LEARNING_EFFICIENCY = 0.1
"""Weights are tempered up to this. With less, a step goes further, on fewer points."""
_USUAL_ROUNDS = 3
_GOOD_EFFICIENCY = 0.15
_HOPEFUL, _SUFFICIENT = 0.5, 0.75
"""The inverse temperature that the draws can serve is a far steadier measure than their efficiency."""
_TAIL_SHARE = 0.1
_MOST_WEIGHT, _UNSERVED_SHARE = 100, 0.005
"""Only this share of the anchors may have more than that importance weight. Light arms have many anchors."""


class Importance(NamedTuple):
    mixture: Mixture
    pool: Pool


def fit_by_importance(
    posterior: Posterior, anchors: Pool, size: int, rng: np.random.Generator
) -> Importance | None:
    """Fit in rounds of `size` draws. Returns None unless two in a row do well and the anchors are served."""
    pool, efficiencies, reached = anchors[:0], list[float](), list[float]()
    few = anchors[rng.permutation(len(anchors))[:size]]
    basis = Basis.around(posterior.space, few.point)
    mixture = Mixture(one_component(basis, few.point), basis)
    for rounds in range(1, IMPORTANCE_ROUNDS + 1):
        drawn = Points.drawn(posterior, mixture, size, rng)
        if len(possible := drawn[np.isfinite(drawn.log_ratio)]) < size / 4:
            return None
        reached.append(tune.lowest_inverse_temperature(drawn.log_ratio, _LEARNING_EFFICIENCY))
        efficiencies.append(tune.efficiency(drawn.log_ratio))
        if max(reached[-2:]) < _HOPEFUL and rounds >= _USUAL_ROUNDS:
            return None
        weights = normalised(reached[-1] * possible.log_ratio)
        fresh = Pool.independent(possible.point, possible.log_likelihood + possible.log_prior)
        fresh = replace(fresh, weight=weights * effective_size(weights))
        is_near = rounds > 1 and min(reached[-2:]) >= _SUFFICIENT
        pool = (pool + fresh if is_near else fresh).thinned(2 * size, rng)
        is_ready = rounds > _USUAL_ROUNDS or min(efficiencies[-2:]) >= _GOOD_EFFICIENCY
        if is_near and is_ready and _serves(mixture, anchors, log_sum(drawn.log_ratio) - np.log(size)):
            return Importance(mixture, pool)
        mixture = refit(posterior.space, mixture, emphasised(pool, few, mixture, leaning=is_near), rng)
        if reached[-1] >= _SUFFICIENT:
            mixture = _with_tail(mixture, anchors)
    return None


def _with_tail(mixture: Mixture, anchors: Pool) -> Mixture:
    """Add a component for the anchors of highest log weight, such as those in the neck of a funnel."""
    worst = np.argsort(-anchors.log_weights(mixture), kind="stable")[
        : max(4, int(_TAIL_SHARE * len(anchors)))
    ]
    tail = one_component(mixture.basis, anchors.point[worst]).with_share(_TAIL_SHARE)
    return replace(mixture, components=mixture.components.with_share(1 - _TAIL_SHARE) + tail)


def _serves(mixture: Mixture, anchors: Pool, log_evidence: Array) -> bool:
    """Efficiency cannot see an arm that no draw has reached."""
    return bool(np.mean(anchors.log_weights(mixture) - log_evidence > np.log(_MOST_WEIGHT)) < _UNSERVED_SHARE)
