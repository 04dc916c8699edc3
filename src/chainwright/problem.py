"""The one `Problem` type: a model, experiments, observations, noise and priors."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from chainwright import noise
from chainwright.arrays import Array
from chainwright.errors import InputError
from chainwright.expressions import Expr, number
from chainwright.models.model import Model
from chainwright.priors import JointPrior

if TYPE_CHECKING:
    from chainwright.engines.base import Engine, Prediction

STEADY_STATE = math.inf


@dataclass(frozen=True)
class Period:
    """Set some values, put the clock at `start`, and run until it reads `end`, or to steady state.

    In an experiment's first period the changes replace initial values, and initial values that depend on
    them follow. In a later one they are computed together from the values that the last period left.
    """

    end: float
    changes: dict[str, Expr] = field(default_factory=dict)
    start: float = 0.0


@dataclass(frozen=True, eq=False)
class Observation:
    """A series of measurements of one formula, in the last period of one experiment."""

    name: str
    experiment: str
    formula: Expr
    times: Array
    """Clock readings in any order; inf is the steady state."""
    values: Array
    """NaN marks a row that is predicted and adds nothing to the likelihood."""
    family: noise.NoiseFamily = "normal"
    scale: Expr = field(default_factory=lambda: number(1))
    columns: dict[str, Array] = field(default_factory=dict)
    """Per-row numbers that `formula` and `scale` may name, such as covariates or known SDs."""
    windows: Array | None = None
    """Shape (rows, 2): a row measures the formula at the second time less that at the first (0 if NaN)."""
    abscissa: str = "time"
    """What to plot against: the time, or one of `columns`, such as a dose."""

    @property
    def read_times(self) -> Array:
        """When each row is read: its time, or the end of its window."""
        return self.times if self.windows is None else self.windows[:, 1]


@dataclass(frozen=True)
class SolverOptions:
    """What is None takes the engine's default."""

    engine: Literal["auto", "compiled", "roadrunner"] = "auto"
    method: Literal["auto", "nonstiff", "stiff"] = "auto"
    rtol: float | None = None
    atol: float | None = None
    max_steps: int = 20_000


@dataclass(frozen=True, eq=False)
class Problem:
    """A free parameter replaces the initial value of the model's name that it shares, if there is one."""

    name: str
    model: Model
    experiments: dict[str, tuple[Period, ...]]
    observations: tuple[Observation, ...]
    prior: JointPrior
    solver: SolverOptions = field(default_factory=SolverOptions)
    nominal: dict[str, float] = field(default_factory=dict)
    """A plausible point in natural units, if the problem's own files give one."""
    notes: tuple[str, ...] = ()
    """What the user should know of how the input was read, such as rows left out."""

    @property
    def parameter_names(self) -> list[str]:
        return self.prior.names

    @property
    def row_slices(self) -> list[slice]:
        """Where each observation's rows lie in a prediction."""
        edges = accumulate((len(series.times) for series in self.observations), initial=0)
        return [slice(begin, end) for begin, end in pairwise(edges)]

    def engine(self, name: str = "auto") -> Engine:
        from chainwright.engines.choose import create_engine

        if name not in self._engines:
            self._engines[name] = create_engine(self, name)
        return self._engines[name]

    def log_likelihood(self, theta: ArrayLike, engine: str = "auto") -> Array:
        """For points of shape (n, d) in natural units, n normalised values; -inf if a simulation fails."""
        return self.engine(engine).log_likelihood(self._points(theta))

    def predict(self, theta: ArrayLike, engine: str = "auto") -> Prediction:
        return self.engine(engine).predict(self._points(theta))

    def pointwise_log_likelihood(self, prediction: Prediction) -> Array:
        """Shape (n, rows), with 0 for a row that has no measurement."""
        parts = []
        for series, rows in zip(self.observations, self.row_slices, strict=True):
            expected, scale = prediction.expected[:, rows], prediction.scale[:, rows]
            density = noise.log_density(series.family, series.values, expected, scale)
            parts.append(np.where(np.isnan(series.values), 0.0, density))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _engines(self) -> dict[str, Engine]:
        return {}

    def _points(self, theta: ArrayLike) -> Array:
        points = np.array(theta, dtype=float, order="C", ndmin=2, copy=None)
        if points.ndim != 2 or points.shape[1] != len(self.prior.marginals):
            names = ", ".join(self.parameter_names)
            raise InputError(f"theta has shape {np.shape(theta)}; it needs one column for each of {names}")
        return points
