"""What a problem consists of: a model, experiments, observations, noise and priors."""

import math
from bisect import bisect_left
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Literal, NamedTuple

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.correlation import ResidualChain
from chainwright.core.drift import Drift
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, apply, evaluate, number, substitute, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior

EXPECTED, SCALE = symbol("this row:expected"), symbol("this row:scale")
BEFORE = symbol("row before:expected"), symbol("row before:scale")
STEADY_STATE = math.inf
MAX_CYCLES = 2_000
"""More cycles would reach the steady state of a slower drug, and spend longer on a point that has none."""


def an_instant(times: Array | float) -> Array:
    """A time that is far above the rounding of these, and far below any solver's error."""
    return np.asarray(1e-9 * np.maximum(1, np.abs(times)))


def read_at(times: Array, after: Array | None) -> Array:
    return times if after is None else times + an_instant(np.where(after, times, 0)) * after


@dataclass(frozen=True)
class Timetable:
    """The same changes at many times, such as doses, each time with its own numbers.

    The changes are computed together from the values just before. A reading at the same time comes first.
    """

    changes: dict[str, Expr]
    times: tuple[float, ...]
    """The times are in order. Rows of one time take effect one after the other."""
    columns: dict[str, tuple[float, ...]]
    """A number for each time, which `changes` may name."""

    def __hash__(self) -> int:
        return hash(self.times)

    def within(self, start: float, end: float) -> range:
        """The rows that take effect in a period."""
        return range(bisect_left(self.times, start), bisect_left(self.times, end))

    def cells(self, start: float, end: float) -> Array:
        """The rows that take effect in a period, each as its time and then its numbers."""
        rows = self.within(start, end)
        return np.column_stack([self.times, *self.columns.values()])[rows.start : rows.stop]


@dataclass(frozen=True)
class Period:
    """A period sets some values, puts the clock at `start`, and runs until `end` or to steady state.

    In an experiment's first period the changes replace initial values, and initial values that depend on
    them follow. In a later one they are computed together from the values that the last period left.
    """

    end: float
    changes: dict[str, Expr] = field(default_factory=dict)
    start: float = 0.0
    timetable: Timetable | None = None
    """Further changes while it runs. One at `start` follows `changes`; none happens at `end` or later."""
    restarts: bool = field(default=False, compare=False)
    """Whether its clock is another than that of the timed period before, as after PyBNF's `t_start`."""
    part_of: str = field(default="", compare=False)
    """A copy that holds an earlier period's rows has the whole experiment's name here, in its last period."""
    cycle: float | None = None
    """For a periodic steady state, this much time from `start` is run until it ends as it began.

    Nothing is read in such a period. It takes no time for events that wait from an earlier one.
    """

    @property
    def last_time(self) -> float:
        """The latest that its clock reads."""
        return self.end if self.cycle is None else self.start + self.cycle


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
    """A row measures the formula at its second time here, less that at its first unless that is NaN."""
    abscissa: str = "time"
    """What to plot against: the time, or one of `columns`, such as a dose."""
    sides: Array | None = None
    """A row has `noise.BELOW` or `noise.ABOVE` here if its value is only a limit, and otherwise 0."""
    df: float = noise.DEFAULT_DF
    after: Array | None = None
    """A row has 0 here if it is read before the changes of its time, such as a dose, and 1 if after.

    It counts instants. If a dose follows a row with 1, it is given at 2 instants, and the next row has 3.
    """
    far_limits: Array | None = None
    """A row with a side has here a second limit that it does not pass, or else its own value."""
    fitted_df: Expr | None = None
    """This replaces `df`. It and `correlation_time` are formulas of the free parameters."""
    correlation_time: Expr | None = None
    """Residuals can correlate only under normal or log-normal noise, with no limits and no windows."""
    log_density: Expr | None = None
    """That family's formula names `value`, `expected`, free parameters, `columns` and the time."""

    @property
    def noise_formulas(self) -> dict[str, Expr]:
        """The formulas of the noise that need a point itself and not only its prediction, by field."""
        names = ("fitted_df", "correlation_time", "log_density")
        return {name: formula for name in names if (formula := getattr(self, name)) is not None}

    @property
    def formulas(self) -> list[Expr]:
        return [self.formula, self.scale, *self.noise_formulas.values()]

    @property
    def chain(self) -> ResidualChain:
        """The order in which the residuals of the measured rows follow each other."""
        return ResidualChain.of(self.times, ~np.isnan(self.values))

    def density_formula(self) -> tuple[Expr, dict[str, Array]]:
        """A measured row's log-likelihood given the rows before it, and the data that it names.

        Besides those it names `EXPECTED`, `SCALE`, the same of the row before, and free parameters.
        """
        value, side, far, before, gap, linked = (
            symbol(f"data:{name}") for name in ("value", "side", "far", "value before", "gap", "linked")
        )
        data = {value.name: self.values}
        if self.log_density is not None:
            columns = {"time": self.times} | self.columns
            names = {name: symbol(f"data:own:{name}") for name in columns}
            data |= {names[name].name: column for name, column in columns.items()}
            return substitute(self.log_density, names | {"value": value, "expected": EXPECTED}), data
        density = noise.log_density_formula(self.family, value, EXPECTED, SCALE, self.fitted_df or self.df)
        if self.correlation_time is not None:
            previous, gaps = self.chain
            data |= {before.name: self.values[previous], linked.name: np.isfinite(gaps) * 1.0}
            data[gap.name] = np.where(np.isfinite(gaps), gaps, 1)
            own, last = self._standardised(value, EXPECTED, SCALE), self._standardised(before, *BEFORE)
            kept = linked * apply("exp", -gap / self.correlation_time)
            fresh, surprise = 1 - kept * kept, own - kept * last
            density += 0.5 * (own * own - surprise * surprise / fresh - apply("ln", fresh))
        if self.sides is None:
            return density, data
        data[side.name], tail = self.sides, self._tail(value, side)
        if self.far_limits is not None:
            data[far.name], tail = (
                self.far_limits,
                apply("if", far - value, self._between(value, far, side), tail),
            )
        return apply("if", side, tail, density), data

    def residuals(self, expected: Array, scale: Array) -> Array:
        """The residuals in units of the scale. Under a log family they are those of the logarithms."""
        given = {"value": self.values, "expected": expected, "scale": scale}
        return np.asarray(evaluate(self._standardised(*map(symbol, given)), given))

    def _standardised(self, value: Expr, expected: Expr, scale: Expr) -> Expr:
        if self.family in noise.LOG_FAMILIES:
            value, expected = apply("ln", value), apply("ln", expected)
        return (value - expected) / scale

    def _tail(self, limit: Expr, side: Expr) -> Expr:
        return noise.log_tail_formula(self.family, limit, side, EXPECTED, SCALE, self.fitted_df or self.df)

    def _between(self, near: Expr, far: Expr, side: Expr) -> Expr:
        """The difference of the two tails that point away from the prediction, which keep their digits."""
        past = apply("lt", 0, side * (EXPECTED - far))
        whole, rest = (
            self._tail(limit, side * (1 - 2 * past))
            for limit in (apply("if", past, far, near), apply("if", past, near, far))
        )
        return whole + apply("ln", 1 - apply("if", far - near, apply("exp", rest - whole), 0))

    @property
    def read_times(self) -> Array:
        """When each row is read: its time, or the end of its window."""
        return read_at(self.times, self.after) if self.windows is None else self.windows[:, 1]


class Prediction(NamedTuple):
    """Each row's expected value and noise scale, of shape (points, rows); NaN where a simulation failed."""

    expected: Array
    scale: Array


@dataclass(frozen=True)
class SolverOptions:
    """What is None takes the engine's default."""

    engine: Literal["auto", "compiled", "roadrunner"] = "auto"
    method: Literal["auto", "nonstiff", "stiff"] = "auto"
    rtol: float | None = None
    atol: float | None = None
    max_steps: int = 20_000
    state_atol: dict[str, float] = field(default_factory=dict)
    """These tolerances replace `atol` for the states that they name."""
    longest_step: float | None = None
    """A limit on the solver's steps, except in a run to steady state."""

    @property
    def description(self) -> str:
        """The tolerances, once an engine has filled them in."""
        least, *_, most = sorted([*self.state_atol.values()] * 2 or [self.atol or 0.0] * 2)
        atol = f"{least:.3g}" if least == most else f"{least:.3g} to {most:.3g} by state"
        steps = f", steps up to {self.longest_step:g}" if self.longest_step else ""
        return f"rtol {self.rtol:g}, atol {atol}{steps}"


@dataclass(frozen=True)
class Accuracy:
    """What measuring the solver's error found. The settings that it chose are the problem's `solver`."""

    reference: SolverOptions | None = None
    """Settings at which the error is negligible."""
    reference_solver: SolverOptions | None = None
    """The settings of libRoadRunner, where it is not the problem's engine and `solver` does not suit it."""
    finding: str = ""
    objection: str = ""
    """Why the problem must not be sampled, if it must not."""


@dataclass(frozen=True, eq=False)
class ProblemSpec:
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
    units: dict[str, str] = field(default_factory=dict)
    """The units that the data gave, by the name of an observation or a column, or `time`."""
    accuracy: Accuracy | None = None
    """This is None until the solver's error has been measured."""
    drifts: tuple[Drift, ...] = ()
    """How parameters that drift go on after the data. Until then, `model` and `prior` say it all."""
    sampled_as: str = ""
    """The name that its draws go by, if they are shared with problems of other names."""

    @property
    def parameter_names(self) -> list[str]:
        return self.prior.names

    @property
    def periods(self) -> list[Period]:
        """Every period of every experiment."""
        return [period for periods in self.experiments.values() for period in periods]

    @property
    def read_formulas(self) -> list[Expr]:
        """The formula and the scale of every observation, which are all that is read of a simulation."""
        return [part for series in self.observations for part in (series.formula, series.scale)]

    @property
    def row_slices(self) -> list[slice]:
        """Where each observation's rows lie in a prediction."""
        edges = accumulate((len(series.times) for series in self.observations), initial=0)
        return [slice(begin, end) for begin, end in pairwise(edges)]

    def noise_at(self, formula: Expr, theta: Array | None) -> Array:
        """One of an observation's `noise_formulas` that names only parameters, of shape (n, 1)."""
        return np.asarray(evaluate(formula, self._parameters_in(formula, theta)) + np.zeros((1, 1)))

    def df_at(self, series: Observation, theta: Array | None) -> Array | float:
        return series.df if series.fitted_df is None else self.noise_at(series.fitted_df, theta)

    def density_at(
        self, series: Observation, expected: Array, scale: Array, theta: Array | None
    ) -> tuple[Expr, dict[str, Array]]:
        """An observation's `density_formula`, and the values of all that it names."""
        density, given = series.density_formula()
        given |= {EXPECTED.name: expected, SCALE.name: scale}
        if series.correlation_time is not None:
            previous = series.chain.previous
            given |= {
                name.name: part[:, previous] for name, part in zip(BEFORE, (expected, scale), strict=True)
            }
        return density, given | (self._parameters_in(density, theta) if series.noise_formulas else {})

    def pointwise_log_likelihood(self, prediction: Prediction, theta: Array | None = None) -> Array:
        """Each row's term of the log-likelihood, of shape (n, rows). A row with no measurement has 0.

        `theta` is needed if the noise has an inferred `df`, a `correlation_time` or a `log_density`.
        """
        parts = []
        for series, rows in zip(self.observations, self.row_slices, strict=True):
            expected, scale = prediction.expected[:, rows], prediction.scale[:, rows]
            density = evaluate(*self.density_at(series, expected, scale, theta))
            parts.append(np.where(np.isnan(series.values), 0.0, np.broadcast_to(density, expected.shape)))
        return np.concatenate(parts, axis=1)

    def leave_one_out_terms(self, prediction: Prediction, theta: Array) -> Array:
        """Each row's log density given all the others. It differs from its term where residuals correlate."""
        terms = self.pointwise_log_likelihood(prediction, theta)
        for series, rows in zip(self.observations, self.row_slices, strict=True):
            if series.correlation_time is not None:
                own = prediction.expected[:, rows], prediction.scale[:, rows]
                tau = np.broadcast_to(self.noise_at(series.correlation_time, theta), (len(terms), 1))
                gain = series.chain.given_the_others(series.residuals(*own), tau)
                alone = noise.log_density(series.family, series.values, *own)
                terms[:, rows] = np.where(np.isnan(series.values), 0.0, alone + gain)
        return terms

    def _parameters_in(self, formula: Expr, theta: Array | None) -> dict[str, Array]:
        named = [name for name in symbols_in(formula) if name in self.prior.marginals]
        if named and theta is None:
            raise InputError(f"the noise depends on '{named[0]}' itself, so pass the points as `theta` too")
        return {name: np.atleast_2d(theta)[:, [self.parameter_names.index(name)]] for name in named}  # type: ignore[arg-type]
