"""Running a problem's generated code."""

from collections.abc import Callable, Sequence
from ctypes import c_int64, c_void_p
from dataclasses import replace
from functools import cached_property
from threading import RLock

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate
from chainwright.core.problem import Prediction, ProblemSpec, SolverOptions
from chainwright.engines.base import STIFF_STEP_COST, NotCompilableError, for_second_try
from chainwright.engines.behaviour import (
    KNOTS,
    LOCKSTEP,
    PART_BEHAVIOUR,
    SINGULARITIES,
    STEADY_STATES,
    SWITCHES,
)
from chainwright.engines.compiled.binding import Setup, allocate, load_kernel, set_tolerances
from chainwright.engines.compiled.build import KernelTables, build_program
from chainwright.engines.compiled.calls import GradientCalls, SensitivityCalls, address
from chainwright.engines.compiled.equations import find_poles
from chainwright.engines.compiled.lockstep.flows import exact_flow
from chainwright.engines.compiled.program import IDLE, Program
from chainwright.engines.compiled.rows import CHUNK
from chainwright.engines.fisher import Information, Sensitivities
from chainwright.engines.native.cpu import current_cpu
from chainwright.engines.native.lanes import Lanes

DEFAULT_RTOL = 1e-5
ATOL_PER_RTOL = 1e-3
"""The default absolute tolerance is this × rtol × the smallest initial value that is not zero."""

_PROBE_POINTS, _PROBE_MAX_STEPS = 16, 5_000
_EASY_STEPS_PER_LEG = 1_000
_SECOND_TRY = 100
"""How much tighter it is. More saves more points, and spends longer on those that have no solution."""
_CAREFUL_RTOL = 1e-6
"""What the stiff solver fails at below this seldom has a solution, and a second try triples its cost."""


class CompiledEngine:
    """The code for derivatives is compiled when it is first used."""

    name = "compiled"

    def __init__(self, problem: ProblemSpec, setup: Setup, options: SolverOptions) -> None:
        self._problem, self.setup, self._lock = problem, setup, RLock()
        self._library = load_kernel(setup, "values")
        self._batch = self._library.function(
            "batch", c_int64, c_void_p, c_void_p, c_int64, c_void_p, c_void_p, c_int64
        )
        self._memory = allocate(setup, self._library)
        submit, wait, collect = map(self._library.address, ("submit", "wait", "collect"))
        self.lanes = Lanes(setup.width, self._memory.address, submit, wait, collect, self._clear, self._retry)
        self.state_names = [state.name for state in setup.program.states]
        self.behaviour = _behaviour(setup)
        self.retries = True
        self._memories = [self._memory]
        self.retune(options)

    @property
    def description(self) -> str:
        if not self.state_names:
            return f"compiled formulas, vector width {CHUNK} across rows"
        solver = "Rodas4" if self.setup.stiff else "Dormand-Prince 5(4)"
        lockstep = self.setup.lockstep
        if lockstep and exact_flow(lockstep.subject):
            solver = "exact steps"
        across = "subjects" if lockstep else "points"
        return (
            f"compiled {solver} on {len(self.state_names)} states, "
            f"{self.options.description}, vector width {current_cpu().vector_width} across {across}"
        )

    def retune(self, options: SolverOptions) -> None:
        """Take other tolerances and step limits, with no compiling. The solver stays."""
        self.options = replace(options, method="stiff" if self.setup.stiff else "nonstiff")
        for memory in self._memories:
            set_tolerances(memory, self.setup, options)

    def log_likelihood(self, theta: Array) -> Array:
        values, failures = self._attempt(theta)
        if failures:
            self._mend(theta, [values], lambda x: [self._careful.log_likelihood(x)])
        return values

    def predict(self, theta: Array) -> Prediction:
        return self.simulate(theta)[1]

    def simulate(self, theta: Array) -> tuple[Array, Prediction]:
        def again(points: Array) -> list[Array]:
            mended, predicted = self._careful.simulate(points)
            return [mended, *predicted]

        cells = np.empty((len(theta), self.setup.prediction_count))
        values, failures = self._attempt(theta, cells)
        prediction = Prediction(*self.setup.of_rows(cells))
        if failures:
            self._mend(theta, [values, *prediction], again)
        return values, prediction

    def log_likelihood_and_gradient(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array]:
        values, gradients, failures = self._gradients(theta, looseness)
        if failures:
            self._mend(theta, [values, gradients], lambda x: self._careful.log_likelihood_and_gradient(x))
        return values, gradients

    def information(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array, Array]:
        return self._information(self._mended_sensitivities(theta, looseness), theta)

    def count_steps(self, theta: Array, limit: int) -> Array:
        """The solver's steps for each point; inf if it fails, or needs over `limit` for one leg."""
        counts, predictions = np.empty(len(theta)), np.empty((len(theta), self.setup.prediction_count))
        with self._lock:
            self._memory.set(max_steps=limit, step_counts=counts.ctypes.data)
            try:
                self._attempt(theta, predictions)
            finally:
                self._memory.set(max_steps=self.options.max_steps, step_counts=0)
        return np.where(np.isfinite(self.setup.of_rows(predictions)[0]).any(axis=1), counts, np.inf)

    @cached_property
    def _gradients(self) -> GradientCalls:
        calls = GradientCalls(self.setup)
        self._memories.append(calls.memory)
        self.retune(self.options)
        return calls

    @cached_property
    def _sensitivities(self) -> SensitivityCalls:
        calls = SensitivityCalls(self._problem, self.setup)
        self._memories.append(calls.memory)
        self.retune(self.options)
        return calls

    @cached_property
    def _information(self) -> Information:
        return Information(self._problem)

    @cached_property
    def _stiff_twin(self) -> "CompiledEngine":
        try:
            twin = CompiledEngine(self._problem, replace(self.setup, stiff=True), self.options)
        except NotCompilableError:
            twin = CompiledEngine(self._problem, self.setup, self.options)
        twin.retries = False
        return twin

    @property
    def _careful(self) -> "CompiledEngine":
        """The points that fail here go to the stiff solver at a tighter tolerance, in memory of its own."""
        self._stiff_twin.retune(for_second_try(self.options, _SECOND_TRY))
        return self._stiff_twin

    def _retry(self, theta: Array) -> Array:
        return self._careful.log_likelihood(theta) if self._tries_again else np.full(len(theta), -np.inf)

    @property
    def _tries_again(self) -> bool:
        return self.retries and not (self.setup.stiff and (self.options.rtol or 1) < _CAREFUL_RTOL)

    def _mend(
        self, theta: Array, results: Sequence[Array], again: Callable[[Array], Sequence[Array]]
    ) -> None:
        """Replace the results of the points whose value, which is the first of them, is NaN."""
        failed = np.isnan(results[0])
        results[0][failed] = -np.inf
        if self._tries_again and failed.any():
            with self._lock:
                for whole, part in zip(results, again(np.asarray(theta)[failed]), strict=True):
                    whole[failed] = part

    def _mended_sensitivities(self, theta: Array, looseness: float = 1.0) -> Sensitivities:
        found = self._sensitivities(theta, looseness)
        self._mend(theta, found.by_point(), lambda x: self._careful._mended_sensitivities(x).by_point())
        return found

    def _attempt(self, theta: Array, predictions: Array | None = None) -> tuple[Array, int]:
        """Simulate once. Returns the values, which are NaN where that failed, and the number of failures."""
        count = len(theta)
        # The spare value gives an empty batch an address too.
        points, values = np.asarray(theta, dtype=float).tobytes(), np.empty(count + 1)
        kept = (None, 0) if predictions is None else (predictions.ctypes.data, predictions.shape[1])
        with self._lock:
            return values[:count], self._batch(self._memory.address, points, count, address(values), *kept)

    def _clear(self) -> None:
        self._memory.set(status=IDLE)


def _behaviour(setup: Setup) -> dict[str, int]:
    program = setup.program
    used = {
        SWITCHES: program.locates_switches,
        STEADY_STATES: program.reaches_steady_state,
        SINGULARITIES: program.has_floors or bool(find_poles(program.rates, program.moving)),
        KNOTS: program.has_knots,
        LOCKSTEP: setup.lockstep is not None,
    }
    return {part: PART_BEHAVIOUR[part] for part, is_used in used.items() if is_used}


def compile_problem(problem: ProblemSpec) -> CompiledEngine:
    """Unless the problem names its solver, the one that does less work at points from the prior."""
    program, tables = build_program(problem)
    rtol = problem.solver.rtol or DEFAULT_RTOL
    atol = problem.solver.atol or rtol * ATOL_PER_RTOL * _smallest_initial_value(problem, program, tables)

    def engine(stiff: bool) -> CompiledEngine:
        return CompiledEngine(
            problem, Setup(program, tables, stiff), replace(problem.solver, rtol=rtol, atol=atol)
        )

    method = problem.solver.method if program.states else "nonstiff"
    if method != "auto" or program.reaches_steady_state:
        return engine(stiff=method != "nonstiff")
    points = _probe_points(problem)
    explicit = engine(stiff=False)
    explicit_steps = explicit.count_steps(points, _PROBE_MAX_STEPS)
    # In a hierarchy, one subject is stiff at some draws of most priors. Its chains do not go there, so those
    # few are left to the second try. Any other problem's search roams the whole prior.
    usual = np.median if tables.lockstep and problem.prior.parents else np.mean
    if usual(explicit_steps) <= _EASY_STEPS_PER_LEG * len(tables.legs):
        return explicit
    implicit = engine(stiff=True)
    implicit_steps = STIFF_STEP_COST * implicit.count_steps(points, _PROBE_MAX_STEPS)
    return implicit if _burden(implicit_steps) <= _burden(explicit_steps) else explicit


def _burden(steps: Array) -> tuple[int, float]:
    """Failures weigh first: they cut the posterior, where slowness only costs time."""
    finished = np.isfinite(steps)
    return int((~finished).sum()), float(steps[finished].sum())


def _probe_points(problem: ProblemSpec) -> Array:
    return problem.prior.to_natural(problem.prior.draw(np.random.default_rng(0), _PROBE_POINTS))


def _smallest_initial_value(problem: ProblemSpec, program: Program, tables: KernelTables) -> float:
    """The smallest value at the priors' medians sets the scale of a model, be it in moles or in molecules."""
    medians = problem.prior.to_natural(problem.prior.quantile(np.full(len(program.free), 0.5)))
    values = {parameter.name: median for parameter, median in zip(program.free, medians, strict=True)}
    sizes = [abs(float(evaluate(value, values))) for value in dict.fromkeys(tables.initial_states)]
    return min((size for size in sizes if 0 < size < np.inf), default=1.0)
