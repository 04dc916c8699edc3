"""The checks of the draws themselves: whether they are the posterior, and whether a median sums them up."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from chainwright.analysis.verdict.checks import Check, known
from chainwright.core.arrays import Array
from chainwright.engines.accuracy import probe_edges, solver_error
from chainwright.engines.accuracy.draws import SOLVER_FAULT
from chainwright.engines.problem import Problem
from chainwright.inference.convergence import MAX_RHAT, MIN_ESS, Measures
from chainwright.inference.methods import METHODS

_LESSER_MODE = 0.025
"""With less weight than this, a mode hardly reaches into a 95% interval."""
_BINS, _VALLEY_DEPTH, _VALLEY_ERRORS = 24, 0.1, 4.0
"""A valley is under this share of the lower peak beside it, and this many standard errors below it."""


def convergence(
    names: Sequence[str], u: Array, measures: Measures, method: str, stopping: Mapping[str, Any] | None
) -> Check:
    """`u` has the shape (chains, draws, d), and `stopping` is the record of the method's stopping rule."""
    rhat, bulk, tail = measures
    faults = {
        "high_rhat": rhat > MAX_RHAT,
        "low_ess": np.fmin(bulk, tail) < MIN_ESS,
        "unmeasured": np.isnan(measures).any(axis=0),
    }
    short = {fault: [names[i] for i in np.flatnonzero(applies).tolist()] for fault, applies in faults.items()}
    stuck, rule = int((np.ptp(u, axis=1) == 0).sum(axis=0).max()), _rule_facts(method, stopping)
    worst = {"rhat": known(rhat.max()), "ess_bulk": known(bulk.min()), "ess_tail": known(tail.min())}
    facts = {"parameters": len(names), "chains": len(u), "stuck": stuck, **worst, **short, **rule}
    facts["each"] = [list(map(known, values)) for values in measures]
    return Check(
        "convergence", not (any(short.values()) or stuck or rule["stopped_at"] in ("cap", "lost")), facts
    )


def _rule_facts(method: str, stopping: Mapping[str, Any] | None) -> dict[str, Any]:
    if stopping is None:
        return {"stopped_at": "length"}
    # A released version's record has nothing but its message.
    released, section = "failed" not in stopping, METHODS[method].section
    only_solver = (
        stopping["message"].startswith(SOLVER_FAULT) if released else stopping["failed"] == ["solver"]
    )
    if stopping["converged"] or only_solver:
        return {"stopped_at": "bar", "section": section}
    if released:
        return {"stopped_at": "cap", "released_message": stopping["message"]}
    kept = {key: stopping[key] for key in ("failed", "cause", "advice")}
    return {"stopped_at": "lost" if stopping["cause"] == "lost" else "cap", "section": section, **kept}


def simulation(problem: Problem, theta: Array, log_likelihood: Array) -> Iterator[Check]:
    """`solver` and `failures`: whether the numerics moved the posterior, or cut it off."""
    error, edges = solver_error(problem, theta, log_likelihood), probe_edges(problem, theta)
    facts = {"spread": known(error.spread), "draws": error.draws, "moved": not error.passed}
    cut = {"cut": edges.bounded_by_error, "at": edges.error_at}
    settings = edges.settings if edges.bounded_by_error else error.settings
    yield Check("solver", error.passed and not edges.bounded_by_error, facts | cut | {"settings": settings})
    yield Check(
        "failures", not edges.bounded_by_failures, {"share": edges.cut_by_failures, "at": edges.failure_at}
    )


def modes(names: Sequence[str], u: Array, measures: Measures) -> Check:
    """A median misleads where a parameter's own distribution has separate peaks."""
    sizes = np.nan_to_num(measures.ess_bulk)
    found = {name: _peak_weights(u[..., i].ravel(), sizes[i]) for i, name in enumerate(names)}
    several = {name: weights for name, weights in found.items() if len(weights) > 1}
    return Check("modes", not several, {"weights": several})


def _peak_weights(values: Array, ess: float) -> list[float]:
    """The shares of the draws between the valleys of a histogram, in the order of the values."""
    low, high = np.quantile(values, [0.005, 0.995])
    if not 1e-9 * abs(high) < high - low < np.inf:
        return [1.0]
    shares = np.histogram(values, _BINS, (low, high))[0] / len(values)
    peak = np.minimum(np.maximum.accumulate(shares), np.maximum.accumulate(shares[::-1])[::-1])
    error = np.sqrt((peak + shares) / np.clip(ess, 1, len(values)))
    deep = (shares < _VALLEY_DEPTH * peak) & (peak - shares > _VALLEY_ERRORS * error)
    weights = np.bincount(np.cumsum(deep & ~np.roll(deep, 1)), shares) / shares.sum()
    return [float(weight) for weight in weights if weight >= _LESSER_MODE]
