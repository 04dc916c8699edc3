"""The questions that can be asked in Python. Each is answered by the code of the workflow's target."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from chainwright.analysis.answers import comparison, prior_check, recovery
from chainwright.analysis.answers import identifiability as determined
from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.predict import predictions
from chainwright.analysis.answers.verdict import resting_on
from chainwright.api.origin import given, task_for
from chainwright.api.posteriors import judged
from chainwright.api.progress_bar import ProgressBar
from chainwright.api.sampling import cores_to_use, sample, stopping_as_python_does
from chainwright.campaign.refits import refitter
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem
from chainwright.inference.methods import DEFAULT_METHOD

if TYPE_CHECKING:
    from arviz import InferenceData


def check_prior(problem: Problem, *, seed: int | None = None) -> Answer:
    """Is the prior sensible? What it predicts beside the data, as `prior_check` and `prior_bands`."""
    with task_for(problem, seed) as task:
        return prior_check.prior_check(task.problem, task.generator("prior"), task.plan.presentation)


def identifiability(problem: Problem, posterior: "InferenceData", *, seed: int | None = None) -> Answer:
    """What do the data determine? The tables are `identifiability` and `combinations`."""
    with task_for(problem, seed) as task:
        run, rng = judged(task, posterior), task.generator("identifiability")
        answer = determined.identifiability(task.problem, run.draws, run.checks, rng, run.look)
        return resting_on(answer, {problem.name: run})


def predict(
    problem: Problem,
    posterior: "InferenceData",
    *,
    outputs: str | Sequence[str] | Mapping[str, str] | None = None,
    times: ArrayLike | Mapping[str, float] | None = None,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    differences: Sequence[Sequence[str]] | None = None,
) -> Answer:
    """What would happen if? Bands in each scenario, and paired differences, as the table `predictions`.

    The keywords are the keys of an entry's `predict`, and are laid over those that the problem's entry has.
    """
    if times is not None and not isinstance(times, Mapping):
        times = [
            "steady_state" if time == math.inf else time for time in np.array(times, dtype=object).ravel()
        ]
    asked = given(outputs=outputs, times=times, scenarios=scenarios, differences=differences)
    with task_for(problem, None, {"predict": asked}) as task:
        run = judged(task, posterior)
        answer = predictions(task.problem, run.draws, task.plan.questions, run.look)
        return resting_on(answer, {problem.name: run})


def compare(
    problems: Mapping[str, "Problem | tuple[Problem, InferenceData]"], *, seed: int | None = None
) -> Answer:
    """Which model is better? By the evidence and by PSIS-LOO, as the tables `comparison` and `pointwise_loo`.

    Args:
        problems: By name, each problem with its posterior, or alone to have it sampled.
        seed: For those that are sampled here.

    Raises:
        InputError: The problems' data differ, or a posterior is not its problem's.
    """
    if not isinstance(problems, Mapping) or len(problems) < 2:
        raise InputError("compare takes a dict of two or more problems by name")
    pairs = {name: one if isinstance(one, tuple) else (one, None) for name, one in problems.items()}
    comparison.matching_rows({name: problem for name, (problem, _) in pairs.items()})
    contenders, runs = {}, {}
    # A wrong posterior is refused before any sampling.
    for name, (problem, posterior) in sorted(pairs.items(), key=lambda item: item[1][1] is None):
        found: Any = sample(problem, seed=seed) if posterior is None else posterior
        with task_for(problem, None) as task:
            runs[name], attributes = judged(task, found), found.posterior.attrs
        evidence = (attributes.get(key, math.nan) for key in ("log_evidence", "log_evidence_standard_error"))
        contenders[name] = comparison.Contender(problem, runs[name].draws, *evidence)
    answer = comparison.comparison({name: contenders[name] for name in pairs})
    return resting_on(answer, {name: runs[name] for name in pairs})


def recover(
    problem: Problem,
    posterior: "InferenceData | None" = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
) -> Answer:
    """Would it work if the model were true? Refits to simulated data, as `recovery` and `recovery_ranks`.

    Args:
        problem: From `load_problem`.
        posterior: Where to draw the true values from. By default they come from the prior.
        replicates: How many sets of data to simulate and refit; by default the entry's, or 20.
        seed, cores, progress: As for `sample`.
    """
    changes = {"methods": [DEFAULT_METHOD], "recover": given(replicates=replicates)}
    with task_for(problem, seed, changes) as task, ProgressBar(progress) as bar, stopping_as_python_does():
        count = task.plan.questions["recover"]["replicates"]
        run = None if posterior is None else judged(task, posterior)
        refit = refitter(
            task.plan.methods[DEFAULT_METHOD],
            task.seed,
            cores_to_use(cores),
            lambda done: bar.show("refits", done, count),
        )
        bar.show("refits", 0)
        draws, rng = None if run is None else run.draws, task.generator("recover")
        answer = recovery.recovery(task.problem, draws, count, refit, rng, task.plan.presentation)
        return answer if run is None else resting_on(answer, {problem.name: run})
