"""Gradients of published problems at their own tolerances, against differences at tight ones."""

from dataclasses import replace

import numpy as np
import pytest

import chainwright

PUBLISHED = (
    *("Bachmann", "Blasi", "Boehm", "Brannmark", "Bruno", "Chen", "Crauste", "Elowitz"),
    *("Fiedler", "Liu", "Okuonghae", "Raia", "Smith", "Sneyd", "Zhao", "Zheng"),
)
BOUNDS = {
    "Bachmann": 2e-3,  # at its default tolerances the error is from 2e-4 to 1.4e-3, by the point
    "Crauste": 0.15,  # it is 0.09: the solution blows up within 1e-5 of the fit, which magnifies solver error
}
DIRECTIONS = 4


def gradient_error(problem, point, step):
    """Relative, by the logarithms of the parameters, along the gradient and along random directions."""
    engine = problem.engine("compiled")
    gradient = point * engine.log_likelihood_and_gradient(point[None])[1][0]
    directions = np.random.default_rng(0).normal(size=(DIRECTIONS, len(point)))
    directions[0] = gradient / np.linalg.norm(gradient)
    usual = engine.options
    atols = {name: atol * 1e-4 for name, atol in usual.state_atol.items()}
    engine.retune(
        replace(usual, rtol=usual.rtol * 1e-4, atol=usual.atol * 1e-4, state_atol=atols, max_steps=200_000)
    )
    up, down = engine.log_likelihood(point * np.exp(step * np.vstack([directions, -directions]))).reshape(
        2, -1
    )
    engine.retune(usual)
    # A random direction's entries have variance 1, so its error estimates the length of the gradient's.
    return np.abs((up - down) / (2 * step) - directions @ gradient).max() / np.linalg.norm(gradient)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_near_the_fit_of_a_benchmark(name, shared_data):
    (path,) = (shared_data / "petab-benchmarks").glob(f"{name}_*/{name}_*.yaml")
    problem = chainwright.load_problem(path)
    nominal = np.array([problem.nominal[key] for key in problem.parameter_names])
    spread = 1e-6 if name == "Crauste" else 0.01
    point = nominal * np.exp(spread * np.random.default_rng(1).normal(size=len(nominal)))
    assert gradient_error(problem, point, spread / 100) < BOUNDS.get(name, 1e-3)
