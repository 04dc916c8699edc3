"""`chainwright.load_posterior`."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from chainwright.analysis.export.groups import Extras, inference_data
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.predictive.draws import spread_points
from chainwright.analysis.verdict.judge import stored_checks
from chainwright.analysis.words import listed
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.engines.problem import Problem
from chainwright.store.derived_file import DERIVED, read_derived
from chainwright.store.draws import read_draws, read_metadata
from chainwright.store.layout import SUMMARY, DamagedFileError, state_path
from chainwright.store.problem_digest import problem_digests
from chainwright.store.problem_file import read_problem
from chainwright.store.state import read_checkpoint

if TYPE_CHECKING:
    from arviz import InferenceData

# Five times the accuracy of the engines and of the reference method.
_STALE_DIFFERENCE = 0.05
_PRIOR_DIFFERENCE = 1e-4
_CHECKED_DRAWS = 64


def load_posterior(
    results_dir: str | PathLike[str],
    problem: str,
    method: str = "tempered",
    *,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    prior: bool = False,
    max_draws: int | None = None,
) -> "InferenceData":
    """A method's stationary draws, with the groups `posterior`, `sample_stats` and `observed_data`.

    The posterior holds the parameters and the derived quantities. Those with a copy for each subject, such
    as `CL[7]`, are also in the group `by_subject`, as `CL`. Under ArviZ 1 the result is a DataTree.

    Args:
        results_dir: The workflow's folder of results, or the `folder` that `sample` was given.
        problem: The problem's name.
        method: The method whose draws to read.
        log_likelihood: Add the group of that name, with each measurement's term, which `arviz.loo` needs.
        posterior_predictive: Add simulated measurements at each draw, for ArviZ's predictive plots.
        prior: Add the groups `prior` and `prior_predictive`, of 1,000 draws.
        max_draws: Thin each chain evenly to at most that many.

    Raises:
        InputError: There are no such draws, or the problem beside them has changed since they were drawn.
    """
    check_max_draws(max_draws)
    stage_dir = _stationary_folder(Path(results_dir).expanduser(), problem, method)
    draws = read_draws(stage_dir, max_per_chain=max_draws)
    prepared = read_problem(stage_dir.parents[1] / "problem.json")
    if not _is_current(prepared, stage_dir, draws):
        cause = "these draws are of an earlier version of the problem, whose refit has not finished"
        raise InputError(f"{cause}; run the workflow or `sample` again", stage_dir)
    derived = _stored_derived(prepared, stage_dir.parents[1] / DERIVED)
    extras, checks = Extras(log_likelihood, posterior_predictive, prior), stored_checks(prepared, stage_dir)
    return inference_data(prepared, draws, read_metadata(stage_dir), derived, extras, checks)


def check_max_draws(max_draws: int | None) -> None:
    if max_draws is not None and max_draws < 1:
        raise InputError(f"max_draws must be at least 1, not {max_draws}")


def mismatch(problem: Problem, draws: Mapping[str, Array]) -> str | None:
    """How this problem differs from the one that gave the draws, by the values that came with them."""
    names = problem.parameter_names
    if missing := [name for name in names if name not in draws]:
        return f"it lacks {listed(missing)}"
    points = spread_points(draws, [*names, "log_likelihood", "log_prior"], _CHECKED_DRAWS)
    theta, (log_likelihood, log_prior) = points[:, :-2], points[:, -2:].T
    with np.errstate(invalid="ignore"):
        if not np.median(np.abs(problem.log_likelihood(theta) - log_likelihood)) <= _STALE_DIFFERENCE:
            return "it was drawn with another model, other data or other noise"
        gaps = problem.prior.log_density(problem.prior.to_sampling(theta)) - log_prior
    # A few draws may lose digits in the round trip through natural units, as on a bound.
    return None if np.mean(np.abs(gaps) <= _PRIOR_DIFFERENCE) >= 0.95 else "it was drawn under another prior"


def _is_current(problem: Problem, stage_dir: Path, draws: Mapping[str, Array]) -> bool:
    """Whether the draws are of this problem. Where only the model was rewritten, their values decide."""
    try:
        then = read_checkpoint(state_path(stage_dir, 0)).provenance
    except DamagedFileError:  # draws can be read without their states
        then = {}
    now = problem_digests(problem, "roadrunner" if "the roadrunner engine" in then else None)
    changed = {part for part, digest in now.items() if then.get(part) != digest}
    if then and changed & {"the data or their noise", "the priors"}:
        return False
    return not changed or mismatch(problem, draws) is None


def _stored_derived(problem: Problem, path: Path) -> Derived | None:
    """A formula that no longer fits must not stand between a user and the draws."""
    questions = read_derived(path)
    if not questions.get("derived"):
        return None
    try:
        return Derived(problem, questions)
    except InputError as error:
        warnings.warn(f"the derived quantities are left out: {error}", stacklevel=3)
        return None


def _stationary_folder(results_dir: Path, problem: str, method: str) -> Path:
    finished = [path.parts[-4:-2] for path in sorted(results_dir.glob(f"*/*/stationary/{SUMMARY}"))]
    if not finished:
        raise InputError("holds no finished draws; run the workflow first", results_dir)
    problems = list(dict.fromkeys(name for name, _ in finished))
    methods = [name for owner, name in finished if owner == problem]
    for kind, wanted, known in (("problem", problem, problems), ("method", method, methods)):
        if wanted not in known:
            hint = suggest(wanted, known) or f" It has: {', '.join(known)}."
            raise InputError(f"has no finished draws of the {kind} '{wanted}'.{hint}", results_dir)
    return results_dir / problem / method / "stationary"
