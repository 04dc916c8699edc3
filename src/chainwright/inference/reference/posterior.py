"""The reference posterior. Of a `Problem` it takes only numbers: data, population and the priors' bounds."""

from typing import Protocol

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem
from chainwright.inference.reference.layout import parameter_names


class Equations(Protocol):
    def allowed(self, points: Array) -> Array: ...

    def in_logs(self, name: str) -> bool:
        """Whether walkers move in this parameter's logarithm, which straightens the posterior's ridges."""

    def log_likelihood(self, points: Array) -> Array: ...


def equations_for(problem: Problem, equations: str) -> Equations:
    series = problem.observations[0]
    alone = len(problem.observations) == 1 and not series.noise_formulas
    changes = problem.experiments[series.experiment][0].changes
    if equations == "hiv" and alone and series.family == "lognormal":
        from chainwright.inference.reference.hiv import Hiv

        return Hiv(series.times, series.values)
    daily = np.array_equal(series.times, np.arange(len(series.times)))
    if equations == "covid19" and alone and daily and "S0" in changes and changes["S0"].is_number:
        from chainwright.inference.reference.covid19 import Covid19

        return Covid19(series.values, changes["S0"].value)
    needs = "one series with lognormal noise" if equations == "hiv" else "a region's daily counts"
    raise InputError(f"the reference equations '{equations}' need {needs}", place=problem.name)


class WrittenPosterior:
    """The log density at walkers' coordinates, which counts its evaluations and failures."""

    def __init__(self, problem: Problem, equations: str) -> None:
        self.names = parameter_names(equations, len(problem.parameter_names))
        self.equations = equations_for(problem, equations)
        self.lower = np.array([problem.prior.marginals[name].lower for name in self.names])
        self.upper = np.array([problem.prior.marginals[name].upper for name in self.names])
        self.log_prior = -float(np.log(self.upper - self.lower).sum())
        self.logged = np.array([self.equations.in_logs(name) for name in self.names])
        self.evaluations = self.failures = 0

    def natural(self, coordinates: Array) -> Array:
        return np.exp(coordinates, where=self.logged, out=coordinates.copy())

    def coordinates(self, points: Array) -> Array:
        return np.log(points, where=self.logged, out=points.copy())

    def log_jacobian(self, coordinates: Array) -> Array:
        return coordinates[..., self.logged].sum(axis=-1)

    def inside(self, points: Array) -> Array:
        return ((self.lower < points) & (points <= self.upper)).all(axis=1) & self.equations.allowed(points)

    def __call__(self, coordinates: Array) -> Array:
        points = self.natural(coordinates)
        inside = self.inside(points)
        values = self.equations.log_likelihood(points[inside])
        failed = ~np.isfinite(values)
        values[failed] = -np.inf
        self.evaluations += len(values)
        self.failures += int(failed.sum())
        density = np.full(len(points), -np.inf)
        density[inside] = values
        return density + self.log_jacobian(coordinates)
