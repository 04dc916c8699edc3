"""Each move keeps its rung's distribution, however poor the reference and the steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support import toys
from support.tempered import assert_law

from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered import evidence
from chainwright.inference.tempered.fit import first_fit, one_component
from chainwright.inference.tempered.ladder import Tuning, scan
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.metric import Curvatures, Gradients
from chainwright.inference.tempered.mixture import Basis, Mixture
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.rungs import Rungs

# The first is Beta(3, 2) behind a logit, and the second's logarithm is exponential against a bound.
PRIOR = JointPrior({"a": Prior("uniform", 0, 1), "b": Prior("uniform", 0, 1, log_scale=True)})
RATE = 3.0
LAWS = stats.beta(3, 2), stats.truncexpon(RATE, scale=1 / RATE)
LOG_EVIDENCE = np.log((1 - np.exp(-RATE)) / RATE / 12)


def log_likelihood(theta):
    return np.log(theta[:, 0] ** 2 * (1 - theta[:, 0]) + 1e-300) - RATE * np.log10(theta[:, 1])


def derivatives(theta):
    a, b = theta.T
    return np.column_stack([2 / a - 1 / (1 - a), -RATE / (b * np.log(10))]), np.zeros((len(a), 1, 2))


@pytest.fixture(scope="module")
def parts():
    """A reference of several unlike components, none of which is where the posterior is."""
    posterior = Posterior(toys.toy_target(PRIOR, log_likelihood, derivatives), Space(PRIOR))
    rng = np.random.default_rng(0)
    z = np.tanh(rng.standard_normal((60, 2)) @ [[0.7, 0.5], [0, 0.4]]) * 2 - [0.5, 0]
    reference = first_fit(posterior.space, z, rng)
    assert len(reference.components) > 2
    return posterior, reference, Curvatures.fit(reference, Gradients(z, posterior.gradient(z)[1]), rng)


def roughened(posterior):
    """With the derivatives of another likelihood, which also fails in a band."""

    def gradient(theta, looseness):
        a, gradients = theta[:, 0], derivatives(theta)[0]
        gradients[:, 0] += 2
        return np.where(abs(a - 0.5) < 0.01, -np.inf, log_likelihood(theta) + 2 * a), gradients

    rough = replace(posterior.target, derivatives=posterior.derivatives._replace(gradient=gradient))
    found = Posterior(rough, posterior.space)
    found.looseness = 10
    return found


def assert_posterior(posterior, z):
    for values, law in zip(posterior.space.to_sampling(z).T, LAWS, strict=True):
        assert_law(values.reshape(4, -1), law.ppf)


def test_trajectories_alone_keep_the_posterior_even_with_long_steps(parts):
    posterior, rng = parts[0], np.random.default_rng(1)
    replicas = Replicas.at(posterior, np.zeros((4000, 2)), rng)
    hamiltonian = Hamiltonian(*parts, Rungs(np.ones(4000)))
    for _ in range(100):
        outcome = hamiltonian.move(replicas, np.full(4000, 1.5), 4, 0.8, rng)
    assert 0.2 < np.nanmean(outcome.acceptance) < 0.9
    assert_posterior(posterior, replicas.point)
    assert_law(replicas.momentum.T, stats.norm.ppf)


def test_steps_that_follow_the_curvature_keep_a_funnel(monkeypatch):
    """From exact draws, with one metric for neck and mouth, and with steps that change everywhere."""
    monkeypatch.setattr("chainwright.inference.tempered.steps._USUAL_CURVATURE", 0.1)
    prior = JointPrior({"v": Prior("normal", spread=1.5), "x": Prior("normal", spread=1e3)})

    def gradients(theta):
        v, x = theta.T
        return np.column_stack([x**2 * np.exp(-v) - 1, -2 * x * np.exp(-v)]) / 2, np.zeros((len(v), 1, 2))

    target = toys.toy_target(prior, lambda t: -(t[:, 0] + t[:, 1] ** 2 * np.exp(-t[:, 0])) / 2, gradients)
    posterior, rng = Posterior(target, Space(prior)), np.random.default_rng(5)
    v = 1.5 * rng.standard_normal(8000)
    z = posterior.space.from_natural(np.column_stack([v, np.exp(v / 2) * rng.standard_normal(8000)]))
    basis = Basis.around(posterior.space, z)
    reference = Mixture(one_component(basis, z), basis)
    curvatures = Curvatures.fit(reference, Gradients(z, posterior.gradient(z)[1]), rng)
    hamiltonian, replicas = (
        Hamiltonian(posterior, reference, curvatures, Rungs(np.ones(8000))),
        Replicas.at(posterior, z, rng),
    )
    for _ in range(40):
        hamiltonian.move(replicas, np.full(8000, 2.0), 4, 0.8, rng)
    after = posterior.space.to_natural(replicas.point)[:, 0]
    assert np.corrcoef(v, after)[0, 1] < 0.3
    assert_law(after.reshape(4, -1), stats.norm(scale=1.5).ppf)
    assert_law(replicas.pace.reshape(4, -1), stats.expon.ppf)


def test_trajectories_on_a_rough_likelihood_keep_the_exact_posterior(parts):
    posterior, rng = roughened(parts[0]), np.random.default_rng(4)
    exact = np.column_stack([law.rvs(4000, random_state=rng) for law in LAWS])
    replicas = Replicas.at(posterior, (start := posterior.space.from_sampling(exact)).copy(), rng)
    hamiltonian = Hamiltonian(posterior, *parts[1:], Rungs(np.ones(4000)))
    for _ in range(30):
        hamiltonian.move(replicas, np.full(4000, 0.8), 4, 0.5, rng)
    assert (replicas.point != start).any(axis=1).mean() > 0.9
    assert_posterior(posterior, replicas.point)


@pytest.mark.parametrize("ceiling", [np.inf, LOG_EVIDENCE])
def test_the_force_is_the_gradient_of_the_energy_on_every_rung(parts, ceiling):
    """Then the error of a trajectory vanishes with its step."""
    posterior, rng = parts[0], np.random.default_rng(2)
    replicas = Replicas.at(posterior, rng.uniform(-1, 1, (50, 2)), rng)
    hamiltonian = Hamiltonian(*parts, Rungs(np.linspace(0.01, 1, 50), ceiling))
    outcome = hamiltonian.move(replicas, np.full(50, 0.002), 200, 0.0, rng)
    assert np.nanmin(outcome.acceptance) > 0.99


@pytest.mark.parametrize(
    ("inverse_temperatures", "ceiling", "rough"),
    [([1.0], np.inf, False), ([0.2, 0.5, 1.0], np.inf, False), ([0.2, 0.5, 1.0], LOG_EVIDENCE, True)],
    ids=str,
)
def test_scans_keep_the_posterior_and_estimate_its_evidence(parts, inverse_temperatures, ceiling, rough):
    (posterior, reference, curvatures), inverse_temperatures, rng = (
        parts,
        np.array(inverse_temperatures),
        np.random.default_rng(3),
    )
    posterior = roughened(posterior) if rough else posterior
    tuning = Tuning(
        inverse_temperatures,
        np.full(len(inverse_temperatures), 0.8),
        leapfrogs=3,
        persistence=0.5,
        proposals=1,
        ceiling=ceiling,
    )
    replicas, hamiltonian = (
        Replicas.at(posterior, np.zeros((len(inverse_temperatures), 2)), rng),
        Hamiltonian(posterior, reference, curvatures, tuning.rungs),
    )
    draws, sums = [], []
    for _ in range(32):
        proposals = Points.drawn(posterior, reference, 128, rng)
        replicas, trace = scan(replicas, hamiltonian, tuning, proposals, 128, rng)
        draws.append(trace.states.point[:, -1])
        sums.append(
            evidence.bridge_sums(
                tuning.rungs, 0 * inverse_temperatures, proposals.log_ratio, trace.states.log_ratio
            )
        )
    assert_posterior(posterior, np.concatenate(draws))
    found = evidence.estimate(0 * inverse_temperatures, np.array(sums), evidence.Estimate(0, 0))
    assert abs(found.value - LOG_EVIDENCE) < 4 * found.error
