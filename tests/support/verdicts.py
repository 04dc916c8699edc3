"""Data with planted faults and exact posteriors, for the rates of the verdict's checks."""

from dataclasses import replace

import numpy as np

from chainwright.analysis.verdict.judge import judge
from chainwright.core.priors import JointPrior, Prior
from support.analysis import autoregressive, formula_problem, series
from support.known import draws_of


class Regression:
    """y = a + b time under Gaussian priors and noise of SD 1, whose posterior needs no sampler."""

    def __init__(self, points, replicates=1, prior_sd=2.0):
        self.times, self.prior_sd = np.repeat(np.linspace(0, 2, points), replicates), prior_sd
        self.design = np.column_stack([np.ones(len(self.times)), self.times])
        prior = JointPrior(dict.fromkeys("ab", Prior("normal", spread=prior_sd)))
        self.problem = replace(
            formula_problem(series("y", "a + b * time", self.times, scale="1")), prior=prior
        )

    def data(self, rng, truth=None, spread=1.0, correlation=0.0):
        truth = rng.normal(0, self.prior_sd, 2) if truth is None else truth
        return self.design @ truth + spread * autoregressive(rng, 1, len(self.times), correlation)[0]

    def posterior(self, values, rng):
        """The problem with those data, and its draws."""
        covariance = np.linalg.inv(self.design.T @ self.design + np.eye(2) / self.prior_sd**2)
        theta = rng.multivariate_normal(covariance @ self.design.T @ values, covariance, 2_000)
        return with_values(self.problem, values, theta)

    def failed(self, values, rng):
        return failed(*self.posterior(values, rng))


def with_values(problem, values, theta):
    """The copy keeps the engine, whose predictions do not depend on the values: compiling takes too long."""
    copy = replace(problem, observations=(replace(problem.observations[0], values=values),))
    vars(copy)["_engines"] = {"auto": problem.engine()}
    return copy, draws_of(problem, theta)


def failed(problem, draws):
    return {check.name for check in judge(problem, draws, "am", None).failed}
