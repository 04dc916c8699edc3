"""Evaluating points under other solver settings, and saying how far two evaluations are apart."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import Prediction, ProblemSpec, SolverOptions
from chainwright.engines.base import LEAST_RTOL, STIFF_STEP_COST, Engine

_WORK = 3e7
"""This much work, in steps times states, takes the compiled engine some tenths of a second."""
_ON_ROADRUNNER = 60
_ROW_COST = 5
_MORE_STEPS = 25


class Level(NamedTuple):
    rtol: float
    atol: float
    """The absolute tolerance of a state of scale 1."""
    share_of_atol: float
    """The most that is left of the usual one."""
    steps: int
    """The fewest in the longest run."""


LEVELS = (
    # No solver can cross a jump in a rate at a very small atol, so the first two are gentle with it.
    Level(1e-7, 1e-10, 1, 300),
    Level(1e-8, 1e-11, 0.1, 3_000),
    Level(1e-10, 1e-15, 1e-5, 10_000),
    Level(1e-12, 1e-20, 1e-10, 30_000),
)


class Trial(NamedTuple):
    values: Array
    """The log-likelihoods."""
    rows: Array
    """Each row's share of them."""
    prediction: Prediction

    def at(self, points: Array | slice) -> "Trial":
        return Trial(
            self.values[points], self.rows[points], Prediction(*(x[points] for x in self.prediction))
        )

    def errors(self, truth: "Trial") -> Array:
        """The error at each point is inf if only one failed. Rows' errors that cancel may not nearby."""
        with np.errstate(invalid="ignore", over="ignore"):
            gaps = self.rows - truth.rows
            errors = np.maximum(np.abs(gaps.sum(axis=1)), np.linalg.norm(gaps, axis=1))
        failures = np.isinf(self.values).astype(int) + np.isinf(truth.values)
        return np.choose(failures, [np.where(np.isnan(errors), np.inf, errors), np.inf, 0])


@contextmanager
def retuned(engine: Engine, options: SolverOptions) -> Iterator[None]:
    """Run the engine at just these settings. A second try would hide that they fail."""
    usual, retries = engine.options, engine.retries
    engine.retune(options)
    engine.retries = False
    try:
        yield
    finally:
        engine.retries = retries
        engine.retune(usual)


def try_out(problem: ProblemSpec, engine: Engine, options: SolverOptions, theta: Array) -> Trial:
    with retuned(engine, options):
        values, prediction = engine.simulate(np.ascontiguousarray(theta))
    with np.errstate(all="ignore"):
        return Trial(values, problem.pointwise_log_likelihood(prediction, theta), prediction)


def tightened(
    problem: ProblemSpec, options: SolverOptions, level: int, scales: Mapping[str, float]
) -> SolverOptions:
    """Settings that are more careful than `options` in every way, and more so at each of the `LEVELS`."""
    assert options.rtol and options.atol
    rtol, atol, deeper, steps = LEVELS[level]
    finer = rtol / LEVELS[0].rtol
    state_atol = {
        name: min(atol * scales.get(name, math.inf), deeper * options.state_atol.get(name, options.atol))
        for name in (*scales, *options.state_atol)
    }
    return replace(
        options,
        rtol=rounded(max(min(rtol, options.rtol / 10 * finer), min(LEAST_RTOL, options.rtol))),
        atol=rounded(deeper * options.atol),
        state_atol={name: rounded(value) for name, value in state_atol.items()},
        longest_step=min(longest_run(problem) / steps, (options.longest_step or math.inf) / 3) or None,
        max_steps=_MORE_STEPS * options.max_steps,
    )


def rounded(tolerance: float) -> float:
    return float(f"{tolerance:.2g}")


def is_simulated(problem: ProblemSpec) -> bool:
    return bool(problem.model.rates or problem.model.beyond_equations)


def longest_run(problem: ProblemSpec) -> float:
    """The longest time for which a period is run, other than towards a steady state."""
    runs = [0.0]
    for series in problem.observations:
        *earlier, last = problem.experiments[series.experiment]
        times = series.read_times
        runs += [period.end - period.start for period in earlier if math.isfinite(period.end)]
        runs.append(float(times[np.isfinite(times)].max(initial=last.start)) - last.start)
    return max(runs)


def affordable_evaluations(problem: ProblemSpec, engine: Engine, theta: Array) -> int:
    """How many points like `theta` can be afforded. Work is counted, so that every machine finds the same."""
    if not (hasattr(engine, "count_steps") and hasattr(engine, "state_names")):
        return _ON_ROADRUNNER
    limit = engine.options.max_steps
    steps = float(np.nan_to_num(engine.count_steps(theta, limit), posinf=limit).mean())
    cost = steps * len(engine.state_names) * (STIFF_STEP_COST if engine.options.method == "stiff" else 1)
    return int(_WORK / (cost + _ROW_COST * problem.row_slices[-1].stop))


def log_prior(problem: ProblemSpec, u: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.array(problem.prior.log_density(u), dtype=float)


def log_posterior(problem: ProblemSpec, engine: Engine, u: Array) -> Array:
    """The points are in sampling coordinates. One outside the prior gets -inf, and is not simulated."""
    values = log_prior(problem, u)
    inside = np.isfinite(values)
    values[inside] += engine.log_likelihood(np.ascontiguousarray(problem.prior.to_natural(u[inside])))
    return np.where(inside, values, -np.inf)
