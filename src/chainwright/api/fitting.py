"""`chainwright.best_fit` and `chainwright.profile`."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.fit import Fit
from chainwright.analysis.answers.profiles import profiled_indices
from chainwright.api.origin import given, task_for
from chainwright.api.progress_bar import progress_bar
from chainwright.engines.problem import Problem


def best_fit(
    problem: Problem, *, seed: int | None = None, effort: float | None = None, progress: bool | None = None
) -> Fit:
    """What fits best? The highest likelihood within the priors' bounds, by a multi-start trust-region search.

    Args:
        problem: From `load_problem`.
        seed: By default the config's, which is 1 unless it says otherwise.
        effort: Multiplies the work of the search. Raise it if only one climb reaches the best fit.
        progress: Whether to show a bar. By default it shows in a terminal and in Jupyter.
    """
    changes = None if effort is None else {"fit": {"effort": effort}}
    with task_for(problem, seed, changes) as task, progress_bar(progress):
        return cast(Fit, task.ask("fit"))


def profile(
    problem: Problem,
    fit: Fit | None = None,
    *,
    parameters: str | Sequence[str] | None = None,
    progress: bool | None = None,
) -> Answer:
    """How far can each parameter move? Profile likelihoods, as the tables `profile_intervals` and `profiles`.

    Args:
        problem: From `load_problem`.
        fit: Where to start from. By default, `best_fit(problem)`.
        parameters: Those to profile; by default the entry's `profiles`, or all.
        progress: As for `best_fit`.
    """
    with task_for(problem, None, given(profiles=parameters)) as task, progress_bar(progress):
        wanted = task.plan.questions["profiles"]
        profiled_indices(problem, wanted)  # before the search, which may be long
        start = (fit or best_fit(problem, progress=progress)).parameters
        best = np.array([start[name] for name in problem.parameter_names])
        return task.ask("profiles", best=best)
