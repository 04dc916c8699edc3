"""Climbs, and the search that is made of them."""

from dataclasses import replace

import numpy as np
import pytest
from support import toys

from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.search import climb, search
from chainwright.inference.search.peaks import Gaussians, Peaks
from chainwright.inference.space import Posterior, Space


def test_a_climb_ends_on_the_peak_and_its_gaussian_has_the_evidence():
    target = toys.gaussian_modes([1], [[1, 2]], [0.01])
    top = climb(target, np.array([[7.0, -4.0]]))
    np.testing.assert_allclose(top.theta, [[1, 2]], atol=1e-4)
    posterior = Posterior(target, Space(target.prior))
    z = posterior.space.from_natural(top.theta)
    gaussian = Gaussians.at(posterior, Peaks(z, posterior(z).log_density, np.ones(1, bool)))
    assert gaussian.log_mass[0] == pytest.approx(np.log(2 * np.pi / 400), abs=1e-3)


def test_a_held_parameter_stays_while_the_other_finds_the_ridge():
    top = climb(toys.banana(), np.array([[2.0, 30.0], [-1.0, 30.0]]), np.array([True, False]))
    np.testing.assert_allclose(top.theta, [[2, 4], [-1, 1]], atol=1e-3)


@pytest.mark.parametrize("log_scale", [False, True])
def test_the_best_fit_may_lie_on_a_bound(log_scale):
    prior = toys.box([0, 0], [1, 1], log_scale=log_scale)
    edge, middle = prior.to_natural(np.array([1.0, 0.5]))
    target = toys.least_squares(
        prior, lambda x: np.column_stack([x[:, 0] - edge - 1, 9 * (x[:, 1] - middle)])
    )
    fits = search(target, np.random.default_rng(0), effort=0.1)
    assert fits.log_likelihood[0] == pytest.approx(-0.5, abs=1e-3)
    np.testing.assert_allclose(fits.theta[0], [edge, middle], atol=2e-3)


def test_the_best_fit_is_that_of_the_likelihood_whatever_the_prior():
    target = toys.least_squares(JointPrior({"x": Prior("normal")}), lambda x: x - 3)
    assert search(target, np.random.default_rng(0), effort=0.1).theta[0, 0] == pytest.approx(3, abs=1e-2)


def test_the_highest_of_many_peaks_is_found():
    """Rastrigin's function has 11 minima along each of the 8 coordinates."""
    target = toys.least_squares(
        toys.box([-5] * 8, [6] * 8), lambda x: np.hstack([2 * x, 9 * np.sin(np.pi * x)])
    )
    fits = search(target, np.random.default_rng(0), effort=3)
    assert fits.log_likelihood[0] == pytest.approx(0, abs=1e-4)
    assert (np.diff(fits.log_likelihood) < 0.01).all() and fits.log_likelihood[-1] < -10


@pytest.mark.parametrize(("error", "chosen"), [(0, 1), (1e-5, 300), (2e-3, 30), (0.1, 1)])
def test_the_solver_for_derivatives_is_as_loose_as_its_error_allows(error, chosen):
    exact = toys.banana()

    def gradient(theta, looseness):
        values, gradients = exact.derivatives.gradient(theta)
        return values + error * looseness, gradients

    target = replace(exact, derivatives=exact.derivatives._replace(gradient=gradient))
    posterior = Posterior(target, Space(target.prior))
    posterior.loosen(np.zeros((8, 2)))
    assert posterior.looseness == chosen
