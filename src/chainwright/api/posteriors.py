"""A posterior that a caller hands back: whether it is the problem's, and its verdict."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chainwright.analysis.answers.verdict import Judged
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.export.contents import constraints_of, draws_checksum
from chainwright.analysis.export.posterior import mismatch
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import judge, version
from chainwright.api.origin import Request
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inference.methods import DEFAULT_METHOD


def judged(request: Request, posterior: Any) -> Judged:
    """The draws with the verdict that they carry, or a new one if they or the judging code have changed."""
    problem, draws = request.problem, _draws(request, posterior)
    attrs = posterior.posterior.attrs
    method, stored = attrs.get("method", DEFAULT_METHOD), record(posterior, "verdict")
    if stored and (stored["version"], stored["draws"]) == (
        version(),
        draws_checksum(draws, problem.parameter_names),
    ):
        checks = Checks.from_plain(stored["checks"])
    else:
        checks = judge(problem, draws, method, record(posterior, "stopping"))
    sample = PosteriorSample(method, problem.prior, draws, draws["log_likelihood"].shape[1])
    value, error = (attrs.get(key, math.nan) for key in ("log_evidence", "log_evidence_standard_error"))
    return Judged(problem, sample, checks, request.plan.presentation, (value, error))


def record(posterior: Any, name: str) -> Any:
    """Read one of a posterior's JSON attributes. It is None if missing, as in files of released versions."""
    return json.loads(posterior.posterior.attrs.get(name, "null"))


def _draws(request: Request, posterior: Any) -> dict[str, Array]:
    problem = request.problem
    refusal = f"this is not a posterior of {problem.name}"
    try:
        draws = _by_chain(
            posterior.posterior, [n for n in problem.parameter_names if n in posterior.posterior]
        )
        draws |= _by_chain(posterior.sample_stats, ["lp", "log_prior"])
        draws["log_likelihood"] = draws.pop("lp") - draws["log_prior"]
        (shape,) = {values.shape for values in draws.values()}
    except (AttributeError, KeyError, ValueError, TypeError):
        raise InputError(f"{refusal}, as `sample` or `load_posterior` gives it") from None
    cause = mismatch(problem, draws) if all(shape) else "it holds no draws"
    # A constraint changes no density where it holds.
    if not cause and record(posterior, "constraints") not in (None, constraints_of(problem)):
        cause = "it was drawn under other constraints"
    if cause:
        raise InputError(f"{refusal}: {cause}")
    return draws


def _by_chain(group: Mapping[str, Any], names: list[str]) -> dict[str, Array]:
    return {name: np.asarray(group[name].transpose("chain", "draw"), dtype=float) for name in names}
