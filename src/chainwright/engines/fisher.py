"""The sensitivities of a problem's predictions, and the Fisher information that follows from them."""

from typing import NamedTuple

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate, number, symbol
from chainwright.core.expressions.linearise import pull_back
from chainwright.core.problem import EXPECTED, Observation, Prediction, ProblemSpec


class SensitivityBlock(NamedTuple):
    """The derivatives of the rows of like experiments, in the parameters that reach them."""

    rows: Array
    columns: Array
    expected: Array
    """This array and the next have the shape (points, experiments, rows, columns)."""
    scale: Array


class Sensitivities(NamedTuple):
    values: Array
    gradients: Array
    prediction: Prediction
    blocks: list[SensitivityBlock]

    def by_point(self) -> list[Array]:
        """Every array that has the points along its first axis."""
        derivatives = (part for block in self.blocks for part in (block.expected, block.scale))
        return [self.values, self.gradients, *self.prediction, *derivatives]


class Information:
    """A row that is only a limit counts as if it were measured.

    Where no closed form is known, as for a `log_density` or for `df`, the rows' squared derivatives stand in.
    """

    def __init__(self, problem: ProblemSpec) -> None:
        self._problem = problem
        by_law: dict[tuple[noise.NoiseFamily, float], list[Array]] = {}
        for series, rows in zip(problem.observations, problem.row_slices, strict=True):
            measured = rows.start + np.flatnonzero(~np.isnan(series.values))
            by_law.setdefault((series.family, series.df), []).append(measured)
        self._rows = {law: np.concatenate(parts) for law, parts in by_law.items()}

    def __call__(self, found: Sensitivities, theta: Array) -> tuple[Array, Array, Array]:
        """The values, the gradients, and the information of shape (points, parameters, parameters)."""
        count, size = found.gradients.shape
        expected, scale = found.prediction
        roots, fisher = np.zeros((2, *expected.shape)), np.zeros((count, size * size))
        with np.errstate(all="ignore"):
            for (family, df), rows in self._rows.items():
                roots[0][:, rows], roots[1][:, rows] = noise.information_roots(
                    family, expected[:, rows], scale[:, rows], df
                )
            for series, own in zip(self._problem.observations, self._problem.row_slices, strict=True):
                if series.noise_formulas:
                    predicted = Prediction(expected[:, own], scale[:, own])
                    self._amend(series, predicted, theta, roots[:, :, own], fisher[:, :: size + 1])
            for rows, columns, *parts in found.blocks:
                scaled = np.concatenate(
                    [part * root[:, rows, None] for part, root in zip(parts, roots, strict=True)], axis=2
                )
                scaled[~np.isfinite(scaled)] = 0  # rows with no measurement may have no prediction either
                places = (columns[:, :, None] * size + columns[:, None]).ravel()
                for whole, by_experiment in zip(fisher, scaled.mT @ scaled, strict=True):
                    np.add.at(whole, places, by_experiment.ravel())
        fisher[~np.isfinite(found.values)] = np.nan
        return found.values, found.gradients, fisher.reshape(count, size, size)

    def _amend(
        self, series: Observation, predicted: Prediction, theta: Array, roots: Array, diagonal: Array
    ) -> None:
        problem, measured = self._problem, ~np.isnan(series.values)
        density, given = problem.density_at(series, *predicted, theta)
        names = [name for name in given if name in problem.prior.marginals]
        derivatives = pull_back([(density, number(1))], [EXPECTED, *map(symbol, names)])
        for name, derivative in derivatives.items():
            squares = np.broadcast_to(evaluate(derivative, given) ** 2, predicted.expected.shape)[:, measured]
            if name is not EXPECTED:
                diagonal[:, problem.parameter_names.index(name.name)] += squares.sum(axis=1)
            elif series.log_density is not None and measured.any():
                roots[0][:, measured] = np.sqrt(squares.mean(axis=1, keepdims=True))
        if series.correlation_time is not None:  # what is left of a row's worth for a smooth curve
            kept = series.chain.kept(problem.noise_at(series.correlation_time, theta))
            roots[0] *= np.sqrt((1 - kept) / (1 + kept))
