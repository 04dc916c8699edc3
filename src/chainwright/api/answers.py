"""The questions that can be asked in Python. Each is answered by the code of the workflow's target."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from chainwright.analysis.answers import comparison
from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.fit import Fit
from chainwright.analysis.answers.profiles import profiled_indices
from chainwright.analysis.answers.verdict import Judged
from chainwright.api.origin import given, request_for
from chainwright.api.posteriors import judged
from chainwright.api.progress_bar import progress_bar
from chainwright.api.sampling import cores_to_use, sample_rivals, stopping_as_python_does
from chainwright.campaign.refits import refitter
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem
from chainwright.inference.methods import DEFAULT_METHOD

if TYPE_CHECKING:
    from arviz import InferenceData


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
    with request_for(problem, seed, changes) as request, progress_bar(progress):
        return cast(Fit, request.ask("fit"))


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
    with request_for(problem, None, given(profiles=parameters)) as request, progress_bar(progress):
        wanted = request.plan.questions["profiles"]
        profiled_indices(problem, wanted)  # before the search, which may be long
        start = (fit or best_fit(problem, progress=progress)).parameters
        best = np.array([start[name] for name in problem.parameter_names])
        return request.ask("profiles", best=best)


def check_prior(problem: Problem, *, seed: int | None = None) -> Answer:
    """Is the prior sensible? What it predicts beside the data, as `prior_check` and `prior_bands`."""
    with request_for(problem, seed) as request:
        return request.ask("prior")


def identifiability(problem: Problem, posterior: "InferenceData", *, seed: int | None = None) -> Answer:
    """What do the data determine? The tables are `identifiability` and `combinations`."""
    with request_for(problem, seed) as request:
        return request.ask("identifiability", runs={problem.name: judged(request, posterior)})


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
    asked = given(outputs=outputs, times=_times(times), scenarios=scenarios, differences=differences)
    with request_for(problem, None, {"predict": asked}) as request:
        return request.ask("predict", runs={problem.name: judged(request, posterior)})


def _times(times: Any) -> Any:
    if times is None or isinstance(times, Mapping):
        return times
    return ["steady_state" if time == math.inf else time for time in np.array(times, dtype=object).ravel()]


def design(
    problem: Problem,
    posterior: "InferenceData",
    candidates: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    about: str | None = None,
    rivals: Mapping[str, "Problem | tuple[Problem, InferenceData]"] | None = None,
    seed: int | None = None,
) -> Answer:
    """Which experiment next? Candidates ranked by the expected gain in information, as the table `design`.

    Args:
        problem, posterior: The fit so far.
        candidates: By name, the keys of a scenario with `times`, and optionally `observations`, `replicates`,
            `samples` and `ranges`. By default, those of the entry's `design`.
        about: A parameter or a derived quantity to learn about, in place of all the parameters.
        rivals: Other models of the same data, as for `compare`. The gain is then about which is right.
        seed: For the simulated measurements.
    """
    if isinstance(candidates, Mapping):
        candidates = {
            name: {**one, **given(times=_times(one.get("times")))} if isinstance(one, Mapping) else one
            for name, one in candidates.items()
        }
    with request_for(problem, seed, {"design": given(candidates=candidates, about=about)}) as request:
        settings = request.plan.questions["design"]
        settings["candidates"] = {
            name: settings["candidates"][name] for name in candidates or settings["candidates"]
        }
        if problem.name in (rivals or {}):
            raise InputError(f"a rival cannot have the problem's own name, '{problem.name}'")
        return request.ask("design", runs=_runs({problem.name: (problem, posterior), **(rivals or {})}, seed))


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
    runs = _runs(problems, seed)
    return Asked("compare", next(iter(runs.values())).problem, {}, {}, 0, runs).answer()


def _runs(problems: Mapping[str, Any], seed: int | None) -> dict[str, Judged]:
    """The runs of models of the same data. A model that comes without a posterior is sampled."""
    pairs = {name: one if isinstance(one, tuple) else (one, None) for name, one in problems.items()}
    comparison.matching_rows({name: problem for name, (problem, _) in pairs.items()})
    runs = {}
    for name, (problem, posterior) in pairs.items():  # a wrong posterior is refused before any sampling
        if posterior is not None:
            with request_for(problem, None) as request:
                runs[name] = judged(request, posterior)
    unsampled = {name: problem for name, (problem, _) in pairs.items() if name not in runs}
    runs |= sample_rivals(unsampled, seed, [run.evidence[0] for run in runs.values()])
    return {name: runs[name] for name in pairs}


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
    with request_for(problem, seed, changes) as request, progress_bar(progress), stopping_as_python_does():
        count = request.plan.questions["recover"]["replicates"]
        runs = {} if posterior is None else {problem.name: judged(request, posterior)}
        refit = refitter(request.plan.methods[DEFAULT_METHOD], request.seed, cores_to_use(cores), count)
        return request.ask("recover", runs=runs, refit=refit)
