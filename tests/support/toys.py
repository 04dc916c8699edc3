"""Targets with known posteriors, and exact derivatives."""

import numpy as np

from chainwright.core.expressions import symbol
from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.base import Derivatives, Target


def box(lower, upper, **options):
    bounds = enumerate(zip(lower, upper, strict=True))
    return JointPrior({f"x{i}": Prior("uniform", *pair, **options) for i, pair in bounds})


def toy_target(prior, log_likelihood, derivatives):
    """`derivatives` gives the gradient, and a matrix whose Gram matrix stands for the Fisher information."""

    def information(theta, looseness=1):
        gradient, root = derivatives(theta)
        return log_likelihood(theta), gradient, root.mT @ root

    def gradient(theta, looseness=1):
        return log_likelihood(theta), derivatives(theta)[0]

    return Target(prior, log_likelihood, derivatives=Derivatives(gradient, information, 4))


def least_squares(prior, residuals, jacobian=None):
    """The log-likelihood is minus half the sum of squared residuals, which by default are differentiated by
    a complex step.
    """

    def by_complex_step(theta):
        dimension = theta.shape[1]
        shifted = (theta[:, None] + 1e-30j * np.eye(dimension)).reshape(-1, dimension)
        return 1e30 * residuals(shifted).imag.reshape(len(theta), dimension, -1).mT

    def derivatives(theta):
        slopes = (jacobian or by_complex_step)(theta)
        return -np.vecmat(residuals(theta), slopes), slopes

    return toy_target(prior, lambda theta: -(residuals(theta) ** 2).sum(axis=1) / 2, derivatives)


def gaussian_modes(weights, centres, widths, bound=10.0):
    """Spherical modes, well inside a flat prior."""
    weights, centres, widths = (np.array(x, dtype=float) for x in (weights, centres, widths))
    dimension = centres.shape[1]

    def terms(theta):
        squares = ((theta[:, None] - centres) ** 2).sum(axis=2) / widths**2
        return np.log(weights) - dimension * np.log(widths) - squares / 2

    def log_likelihood(theta):
        return np.logaddexp.reduce(terms(theta), axis=1)

    def derivatives(theta):
        precisions = np.exp(terms(theta) - log_likelihood(theta)[:, None]) / widths**2
        gradient = np.vecmat(precisions, centres - theta[:, None])
        return gradient, np.sqrt(precisions.sum(axis=1))[:, None, None] * np.eye(dimension)

    return toy_target(box([-bound] * dimension, [bound] * dimension), log_likelihood, derivatives)


UNEQUAL_CENTRES = np.array([[-5, -5, 0, 2], [5, 4, -3, 0], [0, 6, 6, -6]])
UNEQUAL_WEIGHTS, UNEQUAL_WIDTHS = [0.6, 0.3, 0.1], [0.2, 1.0, 0.6]


def unequal_modes():
    """The heaviest is so narrow that few climbs from the prior reach it."""
    return gaussian_modes(UNEQUAL_WEIGHTS, UNEQUAL_CENTRES, UNEQUAL_WIDTHS)


def banana():
    """x0 is standard normal, and x1 is within 0.05 of its square."""
    return least_squares(
        box([-8, -5], [8, 70]), lambda x: np.column_stack([x[:, 0], (x[:, 1] - x[:, 0] ** 2) / 0.05])
    )


def funnel(dimension=10):
    """Neal's: x0 is normal with SD 3, and is the log variance of the others."""

    def log_likelihood(x):
        squares = (x[:, 1:] ** 2).sum(axis=1) * np.exp(-x[:, 0])
        return -(x[:, 0] ** 2 / 9 + (dimension - 1) * x[:, 0] + squares) / 2

    def derivatives(x):
        gradient = -x * np.exp(-x[:, :1])
        gradient[:, 0] = -x[:, 0] / 9 - (dimension - 1) / 2 - np.vecdot(gradient[:, 1:], x[:, 1:]) / 2
        roots = np.where(np.arange(dimension), np.exp(-x[:, :1] / 2), np.sqrt(dimension / 2))
        return gradient, roots[:, None] * np.eye(dimension)

    return toy_target(
        box([-15] + [-3000] * (dimension - 1), [15] + [3000] * (dimension - 1)), log_likelihood, derivatives
    )


SHEET_LOOSE, SHEET_WIDTH = 20, 0.05


def sheet():
    """Of 30 parameters, 20 are standard normal, and each other is near a product of two of those."""
    first, second, tight = np.arange(0, SHEET_LOOSE, 2), np.arange(1, SHEET_LOOSE, 2), np.arange(20, 30)

    def residuals(x):
        return np.hstack([x[:, :SHEET_LOOSE], (x[:, tight] - 0.3 * x[:, first] * x[:, second]) / SHEET_WIDTH])

    def jacobian(x):
        slopes = np.tile(np.eye(30), (len(x), 1, 1))
        slopes[:, tight, first], slopes[:, tight, second] = -0.3 * x[:, second], -0.3 * x[:, first]
        slopes[:, tight] /= SHEET_WIDTH
        return slopes

    return least_squares(box([-10] * 30, [10] * 30), residuals, jacobian)


def mirrored_modes():
    """Only the squares of three parameters are measured, so there are eight modes of equal weight."""
    return least_squares(box([-4] * 3, [6] * 3), lambda x: (x**2 - [1, 4, 9]) / 0.2)


CORNER_RATES = np.array([1e3, 30.0, 1e4, 30.0])


def corner():
    """Each sampling coordinate is exponential from its lower bound. The last two are logarithms."""
    marginals = {f"x{i}": Prior("uniform", 0, 1, log_scale=i >= 2) for i in range(4)}
    prior = JointPrior(marginals)

    def derivatives(theta):
        slopes = np.where(prior.log_scale, 1 / (theta * np.log(10)), 1)
        return -CORNER_RATES * slopes, np.zeros((len(theta), 1, 4))

    return toy_target(prior, lambda theta: -prior.to_sampling(theta) @ CORNER_RATES, derivatives)


def hierarchy(groups=12, error=0.5, squared=False, mean=0.0):
    """Each group has a measured value x ~ N(mu, tau²), whose square is measured instead if `squared`."""
    effect = Prior("normal", location=symbol("mu"), spread=symbol("tau"))
    shared = {"mu": Prior("normal", location=mean, spread=2), "tau": Prior("normal", lower=0)}
    prior = JointPrior(shared | {f"x[{i}]": effect for i in range(groups)})
    measured, power = hierarchy_data(groups, error) ** (1 + squared), 1 + squared
    slopes = np.eye(groups, groups + 2, 2) / error
    return least_squares(
        prior,
        lambda theta: (theta[:, 2:] ** power - measured) / error,
        lambda theta: slopes * power * theta[:, None] ** (power - 1),
    )


def hierarchy_data(groups, error):
    return np.random.default_rng(groups).normal(3, np.hypot(0.3, error / 3), groups)


ARM_WEIGHT = 0.05


def thin_arm():
    """A standard normal bulk, from which an arm a twentieth as wide curves away."""

    def terms(x):
        bend = 0.04 * x[:, :1] ** 2
        arm = np.hstack([(x[:, :1] - 5) / 2.5, (x[:, 1:] - bend) / 0.05])
        return (
            x,
            arm,
            np.log([1 - ARM_WEIGHT, ARM_WEIGHT / 2.5 / 0.05**3])
            - np.column_stack([np.vecdot(r, r) for r in (x, arm)]) / 2,
        )

    def log_likelihood(x):
        return np.logaddexp.reduce(terms(x)[2], axis=1)

    def derivatives(x):
        bulk, arm, logs = terms(x)
        shares, slopes = (
            np.exp(logs - log_likelihood(x)[:, None]),
            np.tile(np.diag([1 / 2.5, 20, 20, 20]), (len(x), 1, 1)),
        )
        slopes[:, 1:, 0] = -1.6 * x[:, :1]
        roots = np.hstack([np.sqrt(shares[:, :1, None]) * np.eye(4), np.sqrt(shares[:, 1:, None]) * slopes])
        return -shares[:, :1] * bulk - shares[:, 1:] * np.vecmat(arm, slopes), roots

    return toy_target(box([-20] * 4, [20] * 4), log_likelihood, derivatives)
