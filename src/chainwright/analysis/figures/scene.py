"""What a set of panels shows: a problem, the results of one or two methods, and how to name things."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from chainwright.analysis.diagnostics.exact import LinearPosterior
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.figures import style
from chainwright.analysis.population import MOST_OF_SUBJECTS, labels_of, subjects_parameters
from chainwright.analysis.predictive.bands import QUANTILE_COLUMNS
from chainwright.analysis.predictive.conditions import FittedConditions
from chainwright.analysis.predictive.curves import Smooth
from chainwright.core.arrays import Array
from chainwright.core.problem import Observation
from chainwright.engines.problem import Problem
from chainwright.inference.methods import METHODS

_FEWEST_SUBJECTS = 4
"""Fewer subjects than this have no percentiles to speak of."""


@dataclass(frozen=True, eq=False)
class Result:
    sample: PosteriorSample
    converged: bool
    best: Array
    bands: pd.DataFrame
    """The method's rows of `predictive.parquet`."""
    is_main: bool = True
    smooth: dict[tuple[Observation, ...], Smooth] = field(default_factory=dict, init=False)
    """The curves that have been simulated so far, by their series."""

    @property
    def label(self) -> str:
        method = self.sample.method
        name = METHODS[method].label if method in METHODS else method
        return name if self.converged else f"{name}, not converged"

    @property
    def heading(self) -> str:
        return self.label.replace(", not converged", ",\nnot converged")

    @property
    def colour(self) -> str:
        return style.BLUE if self.is_main else style.RED

    @property
    def fill(self) -> str:
        return style.BLUE if self.is_main else style.LIGHT_RED

    def rows(self, with_noise: bool = False) -> pd.DataFrame:
        return self.bands[self.bands["noise"] == with_noise]

    def quantiles(self, with_noise: bool) -> Array:
        """The bands at the problem's rows, of shape (levels, rows)."""
        return np.asarray(self.rows(with_noise)[QUANTILE_COLUMNS]).T


def unsampled_result(label: str, problem: Problem, theta: Array, bands: pd.DataFrame) -> Result:
    """A result for points that come from no sampler, such as the prior's."""
    columns = dict(zip(problem.parameter_names, theta.T[:, None], strict=True))
    return Result(PosteriorSample(label, problem.prior, columns, len(theta)), True, theta[0], bands)


@dataclass(frozen=True, eq=False)
class Scene:
    problem: Problem
    results: tuple[Result, ...]
    look: dict[str, Any] = field(default_factory=dict)
    """The problem's `figures:` settings."""
    exact: LinearPosterior | None = None

    @cached_property
    def conditions(self) -> FittedConditions:
        return FittedConditions(self.problem)

    def label_time_axis(self, axes: Axes) -> None:
        """Give the horizontal axis dates if the problem has a calendar, and otherwise times."""
        if self.look.get("time_origin"):
            style.date_axis(axes)
            axes.set_xlabel("Date")
        else:
            style.plain_ticks(axes.xaxis, 6)
            axes.set_xlabel(self.time_label)

    def title(self, what: str) -> str:
        return f"{self.look.get('title') or self.problem.name}: {what}"

    def parameter_label(self, name: str, separator: str = " ") -> str:
        unit = self.look.get("units", {}).get(name.partition("[")[0])
        return separator.join([name, *([f"({unit})"] if unit else [])])

    def is_logarithmic(self, name: str) -> bool:
        """Whether a parameter's prior is logarithmic. A derived quantity has no prior."""
        return name in self.problem.prior.marginals and self.problem.prior.marginals[name].log_scale

    @cached_property
    def is_population(self) -> bool:
        return (
            max(map(len, labels_of(subjects_parameters(self.problem)).values()), default=0)
            >= _FEWEST_SUBJECTS
        )

    @cached_property
    def parameter_names(self) -> list[str]:
        """The parameters that get plots of their own. Of a drift's knots, the first, middle and last do."""
        courses = [drift.knots(label) for drift in self.problem.drifts for label in drift.steps]
        left_out = {knot for knots in courses for knot in knots[1:-1] if knot != knots[len(knots) // 2]}
        subjects = subjects_parameters(self.problem)
        left_out |= subjects if len(subjects) > MOST_OF_SUBJECTS else set()
        return sorted(
            (n for n in self.problem.parameter_names if n not in left_out), key=subjects.__contains__
        )

    def observable_label(self, name: str) -> str:
        return self.look.get("observables", {}).get(name, {}).get("label") or self.with_unit(name)

    def with_unit(self, name: str) -> str:
        """The name of an observation or a column, with the unit that its table gave."""
        return f"{name} ({self.problem.units[name]})" if name in self.problem.units else name

    def wants_log_axis(self, name: str) -> bool | None:
        return self.look.get("observables", {}).get(name, {}).get("log_axis")

    @property
    def is_simulated(self) -> bool:
        return any("are simulated" in note for note in self.problem.notes)

    @property
    def time_label(self) -> str:
        unit = self.look.get("time_unit") or self.problem.units.get("time")
        return f"Time ({unit})" if unit else "Time"
