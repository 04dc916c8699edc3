"""Solver error counts against a stopping rule's verdict, which forecasts and comparisons go by."""

from typing import Any

from chainwright.campaign.stages.methods import Subject
from chainwright.core.arrays import Array
from chainwright.engines.accuracy import solver_error
from chainwright.engines.problem import Problem
from chainwright.store.layout import VALUE_COLUMNS


def with_solver_checked(verdict: dict[str, Any], problem: Subject, rows: Array) -> dict[str, Any]:
    """`rows` are a stage's draws, of shape (chains, length, parameters and then `VALUE_COLUMNS`)."""
    if not (verdict["converged"] and isinstance(problem, Problem)):
        return verdict
    count = len(problem.parameter_names)
    error = solver_error(problem, rows[..., :count], rows[..., count + VALUE_COLUMNS.index("log_likelihood")])
    if error.passed:
        return verdict
    return verdict | {"converged": False, "failed": ["solver"], "message": error.message}
