"""Importance sampling alone fits the reference only where that is safe."""

import numpy as np
from support import toys

from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered.importance import fit_by_importance
from chainwright.inference.tempered.points import Points
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.tune import efficiency


def fitted_efficiency(target, theta):
    """None if importance sampling gives up."""
    posterior = Posterior(target, Space(target.prior))
    z = posterior.space.from_natural(theta)
    anchors = Pool.independent(z, posterior(z).log_density)
    found = fit_by_importance(posterior, anchors, 1000, rng := np.random.default_rng(1))
    return found and efficiency(Points.drawn(posterior, found.mixture, 1000, rng).log_ratio)


def test_a_plain_posterior_is_fitted_from_anchors_that_are_too_wide():
    anchors = 2 * np.random.default_rng(0).standard_normal((2000, 6))
    assert fitted_efficiency(toys.gaussian_modes([1], [[0] * 6], [1]), anchors) > 0.3


def test_a_needle_that_no_draw_hits_makes_it_give_up():
    """The efficiency looks good without it."""
    rng, needle = np.random.default_rng(0), np.array([1.0, -1, 1, 0, 1, -1])
    anchors = np.vstack([rng.standard_normal((1960, 6)), needle + 1e-4 * rng.standard_normal((40, 6))])
    target = toys.gaussian_modes([0.5, 0.5], [[0] * 6, needle], [1, 1e-4])
    assert fitted_efficiency(target, anchors[:1960]) > 0.3
    assert fitted_efficiency(target, anchors) is None
