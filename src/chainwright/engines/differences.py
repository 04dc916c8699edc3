"""Derivatives by central differences, for an engine that has no exact ones."""

import logging
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import Prediction, ProblemSpec
from chainwright.engines.fisher import Information, Sensitivities, SensitivityBlock

_RELATIVE_STEP = 3e-4
"""A shorter step has less bias, and more of the solver's noise."""
_LEAST_SHARE_OF_SPREAD = 1e-3
"""A parameter that can be 0 counts as no smaller than this share of its prior's quartile range."""


logger = logging.getLogger(__name__)


class ByDifferences(ABC):
    """This base gives an engine its gradients and Fisher information from `simulate` alone.

    Differences magnify the solver's error, so no `looseness` is taken.
    """

    name: str
    _problem: ProblemSpec

    @abstractmethod
    def simulate(self, theta: Array) -> tuple[Array, Prediction]: ...

    def log_likelihood_and_gradient(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array]:
        return self._differences(theta)[:2]

    def information(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array, Array]:
        return Information(self._problem)(self._differences(theta), theta)

    @cached_property
    def _least_sizes(self) -> Array:
        prior, count = self._problem.prior, len(self._problem.parameter_names)
        logger.warning(
            "%s: gradients on the %s engine are central differences, at %d simulations each",
            self._problem.name,
            self.name,
            2 * count + 1,
        )
        low, high = (prior.to_natural(prior.quantile(np.full(count, share))) for share in (0.25, 0.75))
        return np.where(prior.log_scale, 0, _LEAST_SHARE_OF_SPREAD * abs(high - low))

    def _differences(self, theta: Array) -> Sensitivities:
        """One-sided where the simulation fails on the other side."""
        dimension = theta.shape[1]
        steps = _RELATIVE_STEP * np.maximum(abs(theta), self._least_sizes)
        values, prediction = self.simulate(theta)
        middle = np.column_stack([values, *prediction])
        derivatives = np.full((*middle.shape, dimension), np.nan)
        for i in np.flatnonzero(np.isfinite(values)):
            sides, spans = [], np.zeros(dimension)
            for sign in (1, -1):
                moved, predicted = self.simulate(theta[i] + sign * np.diag(steps[i]))
                finite = np.isfinite(moved)
                sides.append(np.where(finite[:, None], np.column_stack([moved, *predicted]), middle[i]))
                spans += finite * steps[i]
            with np.errstate(all="ignore"):
                derivatives[i] = (sides[0] - sides[1]).T / spans
        expected, scale = np.split(derivatives[:, 1:], 2, axis=1)
        block = SensitivityBlock(
            np.arange(expected.shape[1])[None], np.arange(dimension)[None], expected[:, None], scale[:, None]
        )
        return Sensitivities(values, np.ascontiguousarray(derivatives[:, 0]), prediction, [block])
