"""The one `Problem` type: a problem's parts, and the engines that evaluate it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from textwrap import shorten
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from chainwright.core.arrays import Array
from chainwright.core.data_summary import data_summary
from chainwright.core.errors import InputError
from chainwright.core.problem import Prediction, ProblemSpec
from chainwright.engines.base import Engine
from chainwright.engines.choose import engine_for

if TYPE_CHECKING:
    from xarray import Dataset


class Problem(ProblemSpec):
    """A model, experiments, observations, noise and priors, with their likelihood."""

    def engine(self, name: str = "auto") -> Engine:
        return engine_for(self._measured, name, self._measured._engines)

    def log_likelihood(self, theta: ArrayLike, engine: str = "auto") -> Array:
        """The normalised log-likelihoods of (n, d) points in natural units; -inf if a simulation fails."""
        return self.engine(engine).log_likelihood(self._points(theta))

    def log_likelihood_and_gradient(self, theta: ArrayLike, engine: str = "auto") -> tuple[Array, Array]:
        """The log-likelihoods, and their (n, d) gradients in natural units; NaN if a simulation fails.

        They are exact on the compiled engine, and central differences on libRoadRunner.
        """
        return self.engine(engine).log_likelihood_and_gradient(self._points(theta))

    def predict(self, theta: ArrayLike, engine: str = "auto") -> Prediction:
        return self.engine(engine).predict(self._points(theta))

    def simulate(
        self,
        theta: ArrayLike | Mapping[str, ArrayLike],
        times: ArrayLike | None = None,
        outputs: str | Sequence[str] | None = None,
        *,
        experiment: str | None = None,
        set: Mapping[str, float | str] | None = None,
    ) -> "Dataset":
        """Each output by `draw` and `time`, without noise; NaN where a simulation fails.

        Args:
            theta: One point or many in natural units, in the order of `parameter_names` or by name.
            times: Any times from the experiment's start on; inf is the steady state. By default, the data's.
            outputs: Names in the model, observations, or formulas of them. By default, the observations.
            experiment: The one to run. If several are run, the result has the dimension `experiment` too.
            set: Values or formulas that replace the model's or the experiment's, as in a scenario.
        """
        from chainwright.engines.courses import simulate

        return simulate(self._measured, self._points(theta), times, outputs, experiment, set or {})

    def __repr__(self) -> str:
        rows = sum(int(np.isfinite(series.values).sum()) for series in self.observations)
        observed = dict.fromkeys(series.name for series in self.observations)
        parts = {
            "parameters": self.parameter_names,
            "observations": observed,
            "experiments": self.experiments,
        }
        lines = (f"  {what} ({len(names)}): {shorten(', '.join(names), 90)}" for what, names in parts.items())
        read = (f"  {line}" for line in (*data_summary(self), *self.notes))
        return "\n".join([f"Problem '{self.name}', with {rows:,} measurements", *lines, *read])

    @property
    def _measured(self) -> "Problem":
        """The problem whose solver settings count. A subclass may choose them when this is first read."""
        return self

    @cached_property
    def _engines(self) -> dict[str, Engine]:
        return {}

    def _points(self, theta: Any) -> Array:
        # A DataFrame that lacks the names is taken by position, like an array.
        if isinstance(theta, Mapping) or {*getattr(theta, "columns", ())} >= {*self.parameter_names}:
            if missing := [name for name in self.parameter_names if name not in theta]:
                raise InputError(f"theta lacks {', '.join(missing)}")
            columns = np.broadcast_arrays(*(np.asarray(theta[name]) for name in self.parameter_names))
            theta = np.stack([column.ravel() for column in columns], axis=1)
        points = np.array(theta, dtype=float, order="C", ndmin=2, copy=None)
        if points.ndim != 2 or points.shape[1] != len(self.prior.marginals):
            names = ", ".join(self.parameter_names)
            raise InputError(f"theta has shape {np.shape(theta)}; it needs one column for each of {names}")
        return points
