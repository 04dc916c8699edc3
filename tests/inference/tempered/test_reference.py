"""The reference's density is that of its draws, and its fit has the components that the points can carry."""

import numpy as np
import pytest
from support.tempered import assert_mean
from support.toys import box

from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.space import Space
from chainwright.inference.tempered.fit import first_fit

KINDS = {
    "logit": Prior("uniform", 0, 1),
    "free": Prior("normal"),
    "bounds": Prior("uniform", 0, 1, log_scale=True),
}


@pytest.mark.parametrize("kinds", [("logit", "logit"), ("free", "bounds"), ("bounds", "logit")], ids=str)
def test_the_density_is_normalised_and_matches_the_draws(kinds):
    space, rng = (
        Space(JointPrior(dict(zip("xy", map(KINDS.get, kinds), strict=True)))),
        np.random.default_rng(0),
    )
    x, noise = rng.uniform(-2.1, 2.1, 2000), rng.standard_normal(2000)
    mixture = first_fit(space, np.column_stack([x, np.minimum(0.4 * x**2 + 0.3 * noise, 2.1)]), rng)
    z = mixture.draw(rng, 80_000)
    # The mean of 1 / density over the draws in a box is its area. This one is in the corner of the bounds.
    inside = ((z > [1.66, 1.16]) & (z < 2.16)).all(axis=1)
    assert_mean((inside * np.exp(-mixture.log_density(z))).reshape(4, -1), 0.5)


@pytest.mark.parametrize(("gap", "components"), [(0, 1), (50, 2)])
def test_scarce_points_get_one_component_for_each_mode(gap, components):
    rng = np.random.default_rng(0)
    z = 0.01 * (
        rng.standard_normal((600, 25)) + gap * rng.integers(2, size=(600, 1)) * rng.standard_normal(25)
    )
    z[:, 0] *= np.where(z[:, 1] * gap > z[:, 1].mean() * gap, 1, 1 + gap)  # or a line would join the modes
    assert len(first_fit(Space(box([0] * 25, [1] * 25)), z, rng).components) == components
