"""Reading any outputs of any scenarios at any times, by making a problem whose rows they are."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, parse
from chainwright.core.problem import Observation, Period, Prediction, ProblemSpec
from chainwright.engines.choose import engine_for
from chainwright.engines.drifting import Future
from chainwright.engines.scenarios import Output, Scenario, whole_experiments, with_reactions
from chainwright.engines.tallies import ModelTallies

if TYPE_CHECKING:
    from xarray import Dataset

MAX_VALUES = 500_000_000
_VALUES_AT_ONCE = 2_000_000
# A likelihood needs only the accuracy of its noise. A curve that is asked for may be held to a closed form.
_CURVE_RTOL, _CURVE_STEPS = 1e-8, 10


class CurveRequest(NamedTuple):
    scenario: Scenario
    output: Output
    times: Array
    """The times are in any order, and inf is the steady state. A reading comes before a change."""
    period: int | None = None
    """Read all the times in this period, on its own clock."""


class CourseReader:
    """`read` gives an array of shape (points, times) for each course; NaN where a simulation failed."""

    def __init__(
        self, problem: ProblemSpec, courses: Sequence[CurveRequest], tallies: ModelTallies | None = None
    ) -> None:
        """`tallies` are those that the courses' outputs name."""
        self._experiments: dict[str, tuple[Period, ...]] = {}
        self._names: dict[tuple[Scenario, int], str] = {}
        self._series: list[Observation] = []
        self._row_count = 0
        self._rows = [
            [self._add(course, course.times + offset) for offset in course.output.window or (0.0,)]
            for course in courses
        ]
        self._future = Future(
            replace(problem, experiments=self._experiments, observations=tuple(self._series))
        )
        whole = self._future.problem
        self._engine = engine_for(
            replace(whole, model=tallies.add_to(whole.model)) if tallies else whole, "auto", {}
        )

    def read(self, theta: Array) -> list[Array]:
        return [prediction.expected for prediction in self.predict(theta, with_scale=False)]

    def predict(self, theta: Array, with_scale: bool = True) -> list[Prediction]:
        """Read each course's values, and the scale of its output's noise."""
        if len(theta) * self._row_count > MAX_VALUES:
            cause = f"{len(theta):,} points at {self._row_count:,} times are past the limit of {MAX_VALUES:,}"
            raise InputError(f"{cause} values; ask for fewer")
        values, scales = (
            np.empty((count, self._row_count)) for count in (len(theta), with_scale * len(theta))
        )
        for first in range(0, len(theta), self.batch_size):
            batch = slice(first, first + self.batch_size)
            points = self._future.points(np.ascontiguousarray(theta[batch], dtype=float))
            values[batch], scale = self._engine.predict(points)
            if with_scale:
                scales[batch] = scale
        return [
            Prediction(values[:, rows[-1]] - (values[:, rows[0]] if rows[1:] else 0), scales[:, rows[-1]])
            for rows in self._rows
        ]

    @property
    def batch_size(self) -> int:
        """The number of points that can be read at once in little memory."""
        return max(1, _VALUES_AT_ONCE // self._row_count)

    def _add(self, course: CurveRequest, times: Array) -> Array:
        """A row is read in its experiment's last period, so each period that is read ends an experiment."""
        scenario, output = course.scenario, course.output
        periods = (
            _periods_of(scenario, times) if course.period is None else np.full(len(times), course.period)
        )
        rows = np.empty(len(times), dtype=int)
        for index in np.unique(periods).tolist():
            # A period may stop an instant short of the next, to leave it the events of that moment.
            end = scenario.periods[index].end if index < len(scenario.periods) - 1 else np.inf
            own, places = np.unique(np.minimum(times[periods == index], end), return_inverse=True)
            rows[periods == index] = self._row_count + places
            self._row_count += len(own)
            name, unmeasured = self._experiment(scenario, index, float(own[-1])), np.full(len(own), np.nan)
            columns = {column: np.full(len(own), value) for column, value in output.columns.items()}
            self._series.append(
                Observation(
                    "course", name, output.formula, own, unmeasured, scale=output.scale, columns=columns
                )
            )
        return rows

    def _experiment(self, scenario: Scenario, index: int, until: float) -> str:
        name = self._names.setdefault((scenario, index), f"course {len(self._names)}")
        *before, last = scenario.periods[: index + 1]
        if index == len(scenario.periods) - 1:
            earlier = [self._experiments[name][-1].end] if name in self._experiments else []
            last = replace(last, end=max([until, *earlier]))
        self._experiments[name] = (*before, last)
        return name


def _periods_of(scenario: Scenario, times: Array) -> Array:
    if not len(times) or np.isnan(times).any():
        raise InputError("the times must be one or more numbers")
    if times.min() < scenario.start:
        raise InputError(f"time {times.min():g} is before the experiment starts, at {scenario.start:g}")
    return np.array(scenario.on_clock)[np.searchsorted(scenario.change_times, times, side="left")]


def simulate(
    problem: ProblemSpec,
    theta: Array,
    times: ArrayLike | None,
    outputs: str | Sequence[str] | None,
    experiment: str | None,
    values: Mapping[str, float | str],
) -> "Dataset":
    """Do the work of `Problem.simulate`."""
    import xarray

    problem = with_reactions(problem, [outputs] if isinstance(outputs, str) else outputs or ())
    names = whole_experiments(problem) if experiment is None else [experiment]
    changes: dict[str, Expr] = {name: parse(str(value)) for name, value in values.items()}
    scenarios = [Scenario.fitted(problem, name).with_values(changes) for name in names]
    if times is None:
        times = np.unique(np.concatenate([scenario.measured_times() for scenario in scenarios]))
    try:
        clock = np.array(times, dtype=float).ravel()
    except (TypeError, ValueError):
        raise InputError("the times must be one or more numbers") from None
    wanted = [outputs] if isinstance(outputs, str) else list(outputs or scenarios[0].observation_names)
    # An experiment that begins with a reset has no values before that.
    starts = np.array([scenario.start for scenario in scenarios])
    unborn = (starts.min() <= clock) & (clock < starts[:, None])
    courses = [
        CurveRequest(scenario, scenario.output(name) if outputs else scenario.observed(name), own)
        for name in wanted
        for scenario, own in zip(scenarios, np.where(unborn, starts[:, None], clock), strict=True)
    ]
    curves = iter(CourseReader(precise(problem), courses).read(theta))
    data = {
        name: (
            ("draw", "experiment", "time"),
            np.where(unborn, np.nan, np.stack([next(curves) for _ in names], axis=1)),
        )
        for name in wanted
    }
    if taken := data.keys() & {"draw", "experiment", "time"}:
        raise InputError(f"'{taken.pop()}' names an axis of the result; ask for it as a formula, in brackets")
    found = xarray.Dataset(data, {"draw": np.arange(len(theta)), "experiment": names, "time": clock})
    return found if len(names) > 1 else found.squeeze("experiment", drop=True)


def precise(problem: ProblemSpec, rtol: float = _CURVE_RTOL) -> ProblemSpec:
    """The same problem, with tolerances at least as tight as `rtol`."""
    solver = problem.solver
    rtol = min(solver.rtol or rtol, rtol)
    if solver.state_atol and solver.rtol:  # they were measured, and are in proportion to rtol
        scaled = {name: atol * rtol / solver.rtol for name, atol in solver.state_atol.items()}
        solver = replace(solver, state_atol=scaled, atol=min(scaled.values()))
    return replace(problem, solver=replace(solver, rtol=rtol, max_steps=_CURVE_STEPS * solver.max_steps))
