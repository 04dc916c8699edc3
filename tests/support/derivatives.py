"""Derivatives by differences, to hold the exact ones to."""

import numpy as np

from chainwright.core.problem import Prediction


def differences(function, point, step=1e-5):
    """Central, with the parameters along the last axis."""
    moves = step * np.diag(point)
    return (function(point + moves) - function(point - moves)).T / (2 * step * point)


def assert_gradient_is_right(problem, theta, within=1e-4):
    """Both sweeps, against the differences of the log-likelihood, relative to the gradient's length."""
    engine = problem.engine("compiled")
    known = np.array([differences(engine.log_likelihood, point) for point in theta])
    lengths = np.linalg.norm(known, axis=1, keepdims=True)
    for _, gradients, *_ in (engine.log_likelihood_and_gradient(theta), engine.information(theta)):
        np.testing.assert_allclose(gradients / lengths, known / lengths, rtol=0, atol=within, equal_nan=False)


def sensitivities(engine, theta):
    """The derivatives of each row's expected value and scale, of shape (points, rows, parameters)."""
    found = engine._mended_sensitivities(theta)
    dense = np.zeros((2, *found.prediction.expected.shape, theta.shape[1]))
    for rows, columns, *parts in found.blocks:
        dense[:, :, rows[:, :, None], columns[:, None]] = parts
    return Prediction(*dense)


def assert_lockstep_agrees(engine, general, theta):
    """Lanes across subjects against lanes across points, with the same bits in any batch."""
    assert "across subjects" in engine.description and "across points" in general.description
    values, prediction = engine.simulate(theta)
    np.testing.assert_allclose(prediction.expected, general.predict(theta).expected, rtol=1e-7, atol=1e-7)
    same, gradients = engine.log_likelihood_and_gradient(theta)
    np.testing.assert_allclose(gradients, general.log_likelihood_and_gradient(theta)[1], rtol=1e-5, atol=1e-5)
    assert same.tolist() == values.tolist()
    assert engine.log_likelihood_and_gradient(theta[1:2])[1].tolist() == gradients[1:2].tolist()
