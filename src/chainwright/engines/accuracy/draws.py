"""Whether solver error could have moved a posterior.

Some draws are evaluated again at tight tolerances. The ratios of the likelihoods are the importance weights
that would correct the sample. No posterior mean moves by more standard deviations than the weights' spread.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import SolverOptions
from chainwright.engines.accuracy.trials import (
    affordable_evaluations,
    is_simulated,
    retuned,
    rounded,
    tightened,
)
from chainwright.engines.problem import Problem

SOLVER_FAULT = "Solver error may have moved the posterior"
MAX_SPREAD = 0.1
"""Twice the Monte Carlo error of a mean at the least effective sample size that counts as converged."""
_MOST_DRAWS, _FEWEST_DRAWS = 200, 24
_MOST_FAILURES = 0.1


class SolverError(NamedTuple):
    spread: float
    """The standard deviation of the importance weights over their mean; NaN if too many draws failed."""
    draws: int
    message: str
    """The message is empty if the check passed."""
    settings: Mapping[str, float] = {}
    """The tighter settings, as keys of `solver`."""

    @property
    def passed(self) -> bool:
        return self.spread <= MAX_SPREAD


def solver_error(problem: Problem, theta: Array, log_likelihood: Array | None = None) -> SolverError:
    """Check draws of shape (..., d) in natural units, given the log-likelihoods that the sampler saw."""
    if not is_simulated(problem):
        return SolverError(0.0, 0, "")
    engine, theta = problem.engine(), theta.reshape(-1, theta.shape[-1])
    tight = reference_options(problem, engine.options)
    with retuned(engine, tight):
        affordable = affordable_evaluations(problem, engine, np.ascontiguousarray(theta[-1:]))
        count = min(max(affordable, _FEWEST_DRAWS), _MOST_DRAWS, len(theta))
        chosen = np.linspace(0, len(theta) - 1, count).astype(int)
        accurate = engine.log_likelihood(theta[chosen])
    seen = engine.log_likelihood(theta[chosen]) if log_likelihood is None else log_likelihood.ravel()[chosen]
    with np.errstate(invalid="ignore"):
        gaps = accurate - seen
    gaps = gaps[np.isfinite(gaps)]
    if len(gaps) < (1 - _MOST_FAILURES) * count:
        message = (
            f"{SOLVER_FAULT}: {count - len(gaps)} of {count} draws cannot be "
            f"simulated at tighter settings ({tight.description})."
        )
        return SolverError(math.nan, count, message, as_settings(tight))
    weights = np.exp(gaps - gaps.max())
    spread = float(weights.std() / weights.mean())
    message = (
        f"{SOLVER_FAULT}: at tighter settings, the importance weights of {count} "
        f"draws spread by {spread:.2g}, and {MAX_SPREAD} is the limit. Under the problem's `solver`, set "
        f"`rtol: {tight.rtol:.1e}`, `atol: {as_settings(tight)['atol']:.1e}`"
        + (f" and `longest_step: {tight.longest_step:.2g}`." if tight.longest_step else ".")
    )
    return SolverError(spread, count, "" if spread <= MAX_SPREAD else message, as_settings(tight))


def as_settings(options: SolverOptions) -> dict[str, float]:
    """The keys of `solver` that are at least as careful as these options."""
    settings = {
        "rtol": options.rtol,
        "atol": min([options.atol or 1, *options.state_atol.values()]),
        "longest_step": options.longest_step and rounded(options.longest_step),
        "max_steps": options.max_steps,
    }
    return {key: value for key, value in settings.items() if value}


def reference_options(problem: Problem, usual: SolverOptions) -> SolverOptions:
    """Tighter than the usual settings, and no looser than those that were found to be accurate."""
    tight = tightened(problem, usual, 1, {})
    known = problem.accuracy.reference if problem.accuracy else None
    if known is None:
        return tight
    assert known.rtol and known.atol and tight.rtol and tight.atol
    atol = {
        name: min(value, tight.state_atol.get(name, tight.atol)) for name, value in known.state_atol.items()
    }
    return replace(
        tight,
        rtol=min(known.rtol, tight.rtol),
        atol=min(known.atol, tight.atol),
        state_atol=atol,
    )
