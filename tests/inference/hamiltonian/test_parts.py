"""The coordinates, the metric and the move, each with no sampler around it."""

import numpy as np
import pytest
from scipy import stats
from support import toys
from support.tempered import assert_law

from chainwright.core.expressions import parse, symbol
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.priors.correlated import correlated
from chainwright.inference.hamiltonian.adaptation import adapted, first_dynamics
from chainwright.inference.hamiltonian.metric import Metric
from chainwright.inference.hamiltonian.move import Chain, move
from chainwright.inference.space import Posterior, Space
from chainwright.inference.space.centring import Centring


def mixed_hierarchy():
    """Correlated effects, a gamma effect, occasions within subjects, and a bounded parameter of each."""
    marginals = {"mu": Prior("normal"), "tau": Prior("normal", lower=0), "k": Prior("uniform", 1, 3)}
    for i in "123":
        normals = {
            name: Prior("normal", location=symbol("mu"), spread=symbol("tau"), log_scale=name == "a")
            for name in "ab"
        }
        own = correlated(normals, 2)
        marginals["corr_a_b"] = own.pop("corr_a_b")
        marginals |= {f"{name}[{i}]": one.substitute({"a": symbol(f"a[{i}]")}) for name, one in own.items()}
        marginals[f"g[{i}]"] = Prior("gamma", spread=parse("1 / k"), shapes=(symbol("k"),))
        marginals[f"w[{i}]"] = Prior("uniform", 0, 1, log_scale=True)
        for visit in "xy":
            marginals[f"o[{i}{visit}]"] = Prior("normal", location=symbol(f"b[{i}]"), spread=symbol("tau"))
    return JointPrior(marginals)


def test_a_subject_and_its_occasions_are_a_group_and_what_has_bounds_is_shared():
    prior = mixed_hierarchy()
    groups, names = Space(prior).groups, np.array(prior.names)
    assert set(names[groups.shared]) == {"mu", "tau", "k", "corr_a_b", "w[1]", "w[2]", "w[3]"}
    (table,) = groups.by_size
    assert [set(row) for row in names[table]] == [
        {f"a[{i}]", f"b[{i}]", f"g[{i}]", f"o[{i}x]", f"o[{i}y]"} for i in "123"
    ]


def test_any_centring_is_a_change_of_variables_with_exact_gradients():
    prior, rng = mixed_hierarchy(), np.random.default_rng(0)
    space = Space(prior)
    coupling = 0.2 * rng.standard_normal(space.groups.neighbours.shape) * (space.groups.neighbours >= 0)
    space = space.with_centring(Centring(*rng.exponential(size=(2, len(coupling))), coupling))
    z, weights, steps = (
        rng.uniform(-1, 1, (3, space.dimension)),
        rng.standard_normal(space.dimension),
        1e-6 * np.eye(space.dimension),
    )
    located = space.locate(z)
    np.testing.assert_allclose(space.from_sampling(located.u), z, atol=1e-9)
    ahead, behind = ([space.locate(z + sign * step) for step in steps] for sign in (1, -1))
    jacobian = np.stack([(a.u - b.u) / 2e-6 for a, b in zip(ahead, behind, strict=True)], axis=1)
    np.testing.assert_allclose(
        located.log_prior, prior.log_density(located.u) + np.linalg.slogdet(jacobian).logabsdet, atol=1e-6
    )
    changes = [
        (a.log_prior - b.log_prior + (a.theta - b.theta) @ weights) / 2e-6
        for a, b in zip(ahead, behind, strict=True)
    ]
    np.testing.assert_allclose(
        space.gradient(located, np.tile(weights, (3, 1))).T, changes, atol=1e-5, rtol=1e-6
    )


@pytest.mark.parametrize("error", [0.02, 0.5, 20])
def test_the_learned_centring_frees_normal_members_from_their_parents(error):
    """However much the data say, the members' gradient is then the same at any mean and spread."""
    target, rng = toys.hierarchy(error=error), np.random.default_rng(1)
    posterior = Posterior(target, Space(target.prior))
    z = posterior.space.draw(rng, 64)
    by_theta = target.derivatives.gradient(posterior.space.to_natural(z))[1]
    space = adapted(first_dynamics(posterior, z[0], 8), z, by_theta)[0].space
    z[:, 2:] = z[0, 2:]
    located = space.locate(z)
    gradients = space.gradient(located, target.derivatives.gradient(located.theta)[1])[:, 2:]
    np.testing.assert_allclose(gradients, gradients[:1].repeat(64, axis=0), atol=0.01)


def test_the_metric_of_a_normal_is_its_covariance_from_draws_that_have_not_mixed():
    rng = np.random.default_rng(2)
    root = np.tril(rng.standard_normal((5, 5))) + 2 * np.eye(5)
    space, covariance = Space(JointPrior({f"x{i}": Prior("normal") for i in range(5)})), root @ root.T
    z = 100 * rng.standard_normal((12, 5)) * [1, 5, 1, 9, 1]
    z -= z.mean(axis=0)
    metric = Metric.of_gradient(space, z[0], z[0] * 0).refitted(space, z, -z @ np.linalg.inv(covariance))
    np.testing.assert_allclose(
        np.linalg.eigvals(np.linalg.solve(covariance, metric.root @ metric.root.T)), 1, atol=0.1
    )


def test_the_move_keeps_a_law_that_presses_on_its_bounds_and_a_cell():
    target = toys.corner()
    posterior = Posterior(target, Space(target.prior))
    start = posterior.space.from_sampling(1 / toys.CORNER_RATES[None])[0]
    chains = [
        Chain(posterior, first_dynamics(posterior, start, 16), start, np.random.default_rng(i))
        for i in range(4)
    ]
    for window in (16, 32, 64):
        fitted = [adapted(path.dynamics, path.z, path.by_theta) for path in move(chains, window, [0.8] * 4)]
        chains = [
            chain._replace(dynamics=one, z=z[-1]) for chain, (one, z) in zip(chains, fitted, strict=True)
        ]
    edge = posterior.space.from_sampling(np.full((1, 4), 0.02))[0, 1]
    for chain in chains:
        chain.dynamics.cell, chain.z[1] = np.array([[0, -1, 0, 0, edge]]), edge - 0.1
    u = np.array([posterior.space.to_sampling(path.z[50:]) for path in move(chains, 1250)])
    for i, (rate, end) in enumerate(zip(toys.CORNER_RATES, [1, 0.02, 1, 1], strict=True)):
        assert_law(u[..., i], stats.truncexpon(rate * end, scale=1 / rate).ppf)
