"""Log-likelihoods and predictions from libRoadRunner's simulation of the SBML."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import Expr, evaluate, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import Observation, Prediction, ProblemSpec, SolverOptions
from chainwright.engines.base import for_second_try
from chainwright.engines.differences import ByDifferences
from chainwright.engines.floors import Floors
from chainwright.engines.roadrunner.cycles import run_cycles
from chainwright.engines.roadrunner.protocol import ReadPeriod, first_periods
from chainwright.engines.roadrunner.simulator import Simulator, Values

_SIZE_READINGS = 33
_SECOND_TRY = 1e4
"""How much tighter it is. CVODE raises its order, so a decade costs it less than it does Rodas4."""

_Roots = list[tuple[ReadPeriod, dict[str, Expr]]]
_Note = Callable[[ReadPeriod, Values], None]


def _free(name: str) -> str:
    """A free parameter's own value, as against that of the model's name which it starts."""
    return f"<free> {name}"


class RoadRunnerEngine(ByDifferences):
    """One instance serves every point, so an engine must not be shared between threads."""

    name = "roadrunner"

    def __init__(self, problem: ProblemSpec) -> None:
        floors = Floors(problem)
        self.behaviour: dict[str, int] = {}
        problem = replace(floors.applied_to(problem), model=problem.model)
        self._problem, model, self.retries = problem, problem.model, True
        free = {name: symbol(_free(name)) for name in problem.parameter_names}
        self._roots = [(step, _known_at_start(model, step, free)) for step in first_periods(problem)]
        changed = {name for period in problem.periods for name in period.changes}
        changed |= {
            name for period in problem.periods if period.timetable for name in period.timetable.changes
        }
        for _, starts in self._roots:
            changed |= {name for name, formula in model.initial.items() if starts[name] is not formula}
        varying = set(model.names if model.beyond_equations else [*model.rates, *model.assignments])
        observed = [name for name in symbols_in(*problem.read_formulas) if name in varying]
        self._simulator = Simulator(problem, changed, observed, floors)

    @property
    def options(self) -> SolverOptions:
        return self._simulator.instance.options

    @property
    def description(self) -> str:
        method = "Adams" if self.options.method == "nonstiff" else "BDF"
        return f"libRoadRunner: CVODE {method}, {self.options.description}"

    def retune(self, options: SolverOptions) -> None:
        self._simulator.instance.retune(options)

    def log_likelihood(self, theta: Array) -> Array:
        return self.simulate(theta)[0]

    def simulate(self, theta: Array) -> tuple[Array, Prediction]:
        prediction, failed = self._predict(theta)
        if self.retries and failed.any():
            usual, again = self.options, failed.copy()
            self.retune(for_second_try(usual, _SECOND_TRY))
            try:
                (prediction.expected[again], prediction.scale[again]), failed[again] = self._predict(
                    theta[again]
                )
            finally:
                self.retune(usual)
        with np.errstate(all="ignore"):
            total = self._problem.pointwise_log_likelihood(prediction, theta).sum(axis=1)
        return np.where(np.isfinite(total) & ~failed, total, -np.inf), prediction

    def predict(self, theta: Array) -> Prediction:
        return self.simulate(theta)[1]

    def unsettled(self, point: Array) -> list[str]:
        """The states that keep a run to steady state at this point from ending, if any do."""
        self._simulator.unsettled = []
        self._predict(point[None])
        return self._simulator.unsettled

    def state_sizes(self, point: Array) -> tuple[Prediction, dict[str, float], dict[str, dict[str, float]]]:
        """Each state's largest size at one point: at any time, and by experiment where it is measured."""
        simulator, usual = self._simulator, self._simulator.observed
        peaks = dict.fromkeys(simulator.states, 0.0)
        at_readings: dict[str, dict[str, float]] = {name: {} for name in self._problem.experiments}

        def note(step: ReadPeriod, readings: Values) -> None:
            sizes = np.nan_to_num(np.abs([readings[name][0] for name in peaks]), posinf=0)
            peaks.update(
                zip(peaks, np.maximum(list(peaks.values()), sizes.max(axis=1)).tolist(), strict=True)
            )
            for experiment in {series.experiment for series, _ in step.observations}:
                times = [
                    series.read_times for series, _ in step.observations if series.experiment == experiment
                ]
                read = sizes[:, np.searchsorted(step.times, np.concatenate(times))].max(axis=1, initial=0)
                at_readings[experiment] = dict(zip(peaks, read.tolist(), strict=True))

        roots = [(step.refined(_SIZE_READINGS), starts) for step, starts in self._roots]
        simulator.observe(list(dict.fromkeys([*usual, *peaks])))
        try:
            return self._predict(point[None], roots, note if peaks else None)[0], peaks, at_readings
        finally:
            simulator.observe(usual)

    def _predict(
        self, theta: Array, roots: _Roots | None = None, note: _Note | None = None
    ) -> tuple[Prediction, Array]:
        shape = len(theta), sum(len(series.times) for series in self._problem.observations)
        prediction = Prediction(np.empty(shape), np.empty(shape))
        failed = np.asarray(~np.isfinite(theta).all(axis=1))
        free = dict(zip(map(_free, self._problem.parameter_names), theta.T, strict=True))
        roots = (roots or self._roots) if len(theta) else []
        pending = [(step, _evaluated(starts, free, len(theta))) for step, starts in roots]
        while pending:
            pending += self._run(*pending.pop(), prediction, failed, note)
        prediction.expected[failed] = prediction.scale[failed] = np.nan
        return prediction, failed

    def _run(
        self, step: ReadPeriod, values: Values, prediction: Prediction, failed: Array, note: _Note | None
    ) -> list[tuple[ReadPeriod, Values]]:
        """Fill in a period's rows. Returns the periods that follow, each with its starting values."""
        used = symbols_in(*(formula for after in step.following for formula in after.period.changes.values()))
        wanted = [name for name in used if name in self._problem.model.assignments]
        run = self._run_timetable if step.period.timetable else self._simulator.run
        if step.period.cycle is None:
            readings, ends = run(step, values, wanted, failed)
        else:
            readings, ends = run_cycles(self._simulator, partial(run, step), values, wanted, failed)
        if note:
            note(step, readings)
        constants = {name: value[:, None] for name, value in values.items()}
        for series, rows in step.observations:
            prediction.expected[:, rows], prediction.scale[:, rows] = _rows(
                series, step.times, constants, readings
            )
        left = values | ends | {"time": np.full(len(failed), step.period.end)}
        return [
            (after, left | _evaluated(after.period.changes, left, len(failed))) for after in step.following
        ]

    def _run_timetable(
        self, step: ReadPeriod, values: Values, wanted: Sequence[str], failed: Array
    ) -> tuple[Values, Values]:
        """Run a period in stretches, and start the simulator anew after each of the timetable's changes."""
        assert step.period.timetable is not None
        changes, parts = step.period.timetable.changes, []
        wanted = [
            *wanted,
            *(n for n in symbols_in(*changes.values()) if n in self._problem.model.assignments),
        ]
        for stretch, numbers in step.stretches():
            read, ends = self._simulator.run(stretch, values, wanted, failed)
            parts.append(
                {n: np.repeat(values[n][:, None], len(stretch.times), axis=1) for n in changes} | read
            )
            values = values | ends
            if numbers is not None:
                before = values | {
                    name: np.array(x) for name, x in (numbers | {"time": stretch.period.end}).items()
                }
                values |= _evaluated(changes, before, len(failed))
        return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}, values


def _known_at_start(model: Model, step: ReadPeriod, free: dict[str, Expr]) -> dict[str, Expr]:
    """A first period's starting values, and the free parameters that are named from then on."""
    named = symbols_in(*model.assignments.values(), *step.formulas())
    return {name: free[name] for name in named if name in free} | starting_values(model, step.period, free)


def _evaluated(formulas: dict[str, Expr], values: Values, count: int) -> Values:
    return {
        name: np.full(
            count, evaluate(formula, values) if formula.args else values.get(formula.name, formula.value)
        )
        for name, formula in formulas.items()
    }


def _rows(series: Observation, times: Array, constants: Values, readings: Values) -> tuple[Array, Array]:
    def at(when: Array) -> Values:
        index = np.searchsorted(times, when)
        read = {name: reading[:, index] for name, reading in readings.items()}
        return constants | read | {"time": when} | series.columns

    now = at(series.read_times)
    expected = evaluate(series.formula, now)
    if series.windows is not None:
        opened = ~np.isnan(series.windows[:, 0])
        earlier = evaluate(series.formula, at(np.where(opened, series.windows[:, 0], series.read_times)))
        with np.errstate(invalid="ignore"):
            expected = expected - np.where(opened, earlier, 0.0)
    return expected, evaluate(series.scale, now)
