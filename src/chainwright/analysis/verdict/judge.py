"""The one place where draws are judged, and where the verdict is kept beside them."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.analysis.predictive.draws import spread_points
from chainwright.analysis.verdict import sampling
from chainwright.analysis.verdict.checks import Check, Checks
from chainwright.analysis.verdict.priors import prior_check
from chainwright.analysis.verdict.residuals import residual_checks
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.convergence import measure
from chainwright.store.draws import read_draws, read_metadata
from chainwright.store.fingerprint import canonical, code_fingerprint, digest
from chainwright.store.layout import (
    STATE_FOLDER,
    VERDICT,
    DamagedFileError,
    read_record,
    read_summary,
    write_record,
)
from chainwright.store.locks import exclusively
from chainwright.store.problem_digest import problem_digests

MAX_DRAWS = 250_000
"""A run with more draws than this over all chains is thinned evenly."""

_SIMULATED_DRAWS, _PRIOR_CHECK_DRAWS = 100, 4_000


def judge(
    problem: Problem, draws: Mapping[str, Array], method: str, stopping: Mapping[str, Any] | None
) -> Checks:
    """`draws` holds each parameter and `log_likelihood`, of shape (chains, draws).

    The same draws always get the same verdict.
    """
    return Checks(list(_checks(problem, draws, method, stopping)))


def has_converged(
    problem: Problem, draws: Mapping[str, Array], method: str, stopping: Mapping[str, Any] | None
) -> bool:
    """Whether `judge` would find the draws converged. It skips the checks that do not bear on that."""
    checks = takewhile(lambda check: check.name != "chains", _checks(problem, draws, method, stopping))
    return all(check.passed for check in checks)


def _checks(
    problem: Problem, draws: Mapping[str, Array], method: str, stopping: Mapping[str, Any] | None
) -> Iterator[Check]:
    names, (chains, length) = problem.parameter_names, draws["log_likelihood"].shape
    stride = -(-length // max(1, MAX_DRAWS // chains))
    draws = {name: draws[name][:, ::stride] for name in (*names, "log_likelihood")}
    theta, rng = np.stack([draws[name] for name in names], axis=-1), np.random.default_rng(0)
    u = problem.prior.to_sampling(theta)
    measures = measure(u)
    yield sampling.convergence(names, u, measures, method, stopping)
    yield from sampling.simulation(problem, theta, draws["log_likelihood"])
    yield Check("chains", chains > 1, {"chains": chains})
    yield sampling.modes(names, u, measures)
    yield from residual_checks(problem, spread_points(draws, names, _SIMULATED_DRAWS), rng)
    yield prior_check(
        problem, problem.prior.to_sampling(spread_points(draws, names, _PRIOR_CHECK_DRAWS)), rng
    )


def version() -> str:
    """A fingerprint of the code that judges. A verdict that other code gave is given again."""
    return code_fingerprint("analysis.verdict.judge")


def stored_checks(problem: Problem, stage_dir: Path) -> Checks | None:
    """The verdict in a stage's folder, if it is of these draws and this problem."""
    with suppress(DamagedFileError):
        record = read_record(stage_dir / VERDICT)
        if record.get("fingerprint") == _fingerprint(problem, stage_dir):
            return Checks.from_plain(record["checks"])
    return None


def stage_checks(problem: Problem, stage_dir: Path) -> Checks:
    """A stage's verdict, which is given and stored by whichever job first needs it."""
    with exclusively(stage_dir / STATE_FOLDER / "verdict.lock"):
        if (checks := stored_checks(problem, stage_dir)) is None:
            metadata, columns = read_metadata(stage_dir), [*problem.parameter_names, "log_likelihood"]
            draws = read_draws(stage_dir, columns, max(1, MAX_DRAWS // metadata["chains"]))
            checks = judge(problem, draws, metadata["method"], metadata["stopping"])
            record = {"fingerprint": _fingerprint(problem, stage_dir), "checks": checks.plain()}
            write_record(stage_dir / VERDICT, record)
    return checks


def _fingerprint(problem: Problem, stage_dir: Path) -> str:
    return digest(version(), canonical([read_summary(stage_dir), problem_digests(problem, None)]))
