"""`chainwright.sample`."""

import math
import multiprocessing
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from chainwright.analysis.answers.verdict import Judged
from chainwright.analysis.export.groups import Extras, inference_data
from chainwright.analysis.export.posterior import check_max_draws
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import judge, stage_checks
from chainwright.analysis.verdict.words import warnings_of
from chainwright.api.origin import Request, request_for, retrieve_files
from chainwright.api.progress_bar import progress_bar
from chainwright.campaign.stages.loop import StoppedError
from chainwright.campaign.stages.run import run_method, run_to_verdict, warm_up_evidence
from chainwright.core.arrays import Array
from chainwright.core.errors import ConvergenceWarning, InputError, VerdictWarning, suggest
from chainwright.core.version import __version__
from chainwright.engines.problem import Problem
from chainwright.inference.methods import DEFAULT_METHOD, METHODS
from chainwright.store.derived_file import DERIVED, write_derived
from chainwright.store.locks import exclusively
from chainwright.store.problem_file import problem_to_json, write_problem

if TYPE_CHECKING:
    from arviz import InferenceData


def sample(
    problem: Problem,
    *,
    seed: int | None = None,
    method: str = DEFAULT_METHOD,
    folder: str | PathLike[str] | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    log_likelihood: bool = False,
    posterior_predictive: bool = False,
    prior: bool = False,
    max_draws: int | None = None,
    **settings: Any,
) -> "InferenceData":
    """Draw from a problem's posterior, as the workflow would. The result is like `load_posterior`'s.

    Args:
        problem: From `load_problem`.
        seed: By default the config's, which is 1 unless it says otherwise.
        method: `tempered` needs no settings, and runs until it has converged.
        folder: Store the run there, laid out like a folder of results, and go on from what is there already.
            A second call for the same problem waits for the first. Without one, nothing is written.
        cores: How many to use; by default all. Those beyond the number of chains share a slow model's
            simulations. No draw depends on it.
        progress: Whether to show a bar. By default it shows in a terminal and in Jupyter.
        log_likelihood, posterior_predictive, prior, max_draws: As for `load_posterior`.
        settings: Keys of the method's section of an entry, such as `chains=8` or `ess=2000`.

    Warns:
        ConvergenceWarning: The draws have not converged. The message says why.
        VerdictWarning: Another check of the `verdict` has failed.
    """
    check_max_draws(max_draws)
    if method not in METHODS:
        raise InputError(
            f"unknown method '{method}'; use one of {', '.join(METHODS)}.{suggest(method, METHODS)}"
        )
    changes = {"methods": [method], **({METHODS[method].section: settings} if settings else {})}
    with request_for(problem, seed, changes) as request, progress_bar(progress), stopping_as_python_does():
        plan, derived = request.plan.methods[method], Derived(request.problem, request.plan.questions)
        retrieve_files(request.campaign, plan.files)
        with nullcontext() if folder is None else _laid_out(request, Path(folder).expanduser()) as own:
            stages = None if own is None else own / method
            run = run_to_verdict(request.problem, method, plan, request.seed, stages, cores_to_use(cores))
            checks = (
                judge(request.problem, run.draws, method, run.verdict)
                if stages is None
                else stage_checks(request.problem, stages / METHODS[method].stages[-1])
            )
    _warn(problem.name, checks, stacklevel=3)
    chains, length = run.draws["accepted"].shape
    chain, iteration = np.meshgrid(np.arange(chains), np.arange(length), indexing="ij")
    columns: dict[str, Array] = run.draws | {"chain": chain.astype(np.int32), "iteration": iteration}
    stride = -(-length // max_draws) if max_draws else 1
    draws = {name: values[:, ::stride] for name, values in columns.items()}
    metadata = {
        "problem": problem.name,
        "method": method,
        "seed": request.seed,
        "package_version": __version__,
    }
    metadata |= {"parameters": problem.parameter_names, "iterations": length, "stopping": run.verdict}
    return inference_data(
        request.problem, draws, metadata, derived, Extras(log_likelihood, posterior_predictive, prior), checks
    )


def sample_rivals(
    problems: Mapping[str, Problem], seed: int | None, known: Sequence[float]
) -> dict[str, Judged]:
    """Sample models that are compared, with each other and with runs whose log evidence is `known`.

    All warm up first, as in the workflow, so that none is sampled at length after it has clearly lost.
    """
    method, cores, runs = DEFAULT_METHOD, cores_to_use(None), {}
    *warm_up, last = METHODS[method].stages
    with ExitStack() as stack, progress_bar(None), stopping_as_python_does():
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="chainwright-")))
        requests = {
            name: stack.enter_context(request_for(problem, seed, {"methods": [method]}))
            for name, problem in problems.items()
        }
        folders, rough = {name: scratch / str(index) for index, name in enumerate(problems)}, {}
        for name, request in requests.items():
            plan = request.plan.methods[method]
            retrieve_files(request.campaign, plan.files)
            plan = replace(plan, lengths={stage: plan.lengths[stage] for stage in warm_up})
            rough[name] = warm_up_evidence(
                run_method(request.problem, method, plan, request.seed, folders[name], cores)
            )
        for name, request in requests.items():
            plan, others = request.plan.methods[method], [rough[other] for other in rough if other != name]
            to_beat = max(filter(math.isfinite, [*others, *known]), default=-math.inf)
            rule = plan.stage_settings[last] | {"evidence_to_beat": to_beat}
            plan = replace(plan, stage_settings=plan.stage_settings | {last: rule})
            stage = run_method(request.problem, method, plan, request.seed, folders[name], cores)
            runs[name] = Judged.read(request.problem, stage, request.plan.presentation)
            if runs[name].checks["convergence"].facts["stopped_at"] != "lost":
                _warn(name, runs[name].checks, stacklevel=5)
    return runs


def _warn(name: str, checks: Checks, stacklevel: int) -> None:
    for index, text in enumerate(warnings_of(name, checks)):
        warnings.warn(text, VerdictWarning if index or checks.converged else ConvergenceWarning, stacklevel)


def cores_to_use(cores: int | None) -> int:
    if cores is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(cores, int | np.integer) or cores < 1:
        raise InputError(f"cores must be a whole number from 1 on, not {cores!r}")
    # The worker of a pool may start no processes.
    return 1 if multiprocessing.current_process().daemon else int(cores)


@contextmanager
def stopping_as_python_does() -> Iterator[None]:
    """A stage answers a signal with a checkpoint and an error, which a caller's `except` must not swallow."""
    try:
        yield
    except StoppedError as stopped:
        raise (KeyboardInterrupt if "SIGINT" in str(stopped) else SystemExit)(str(stopped)) from None


@contextmanager
def _laid_out(request: Request, results: Path) -> Iterator[Path]:
    """The problem's own folder, for this call alone, with what `load_posterior` reads beside the draws."""
    name = request.problem.name
    if Path(name).name != name or name == "..":
        raise InputError(f"'{name}' cannot name a folder; give load_problem another `name`")
    own = results / name
    with ExitStack() as stack:
        try:
            stack.enter_context(exclusively(own / ".lock", "another call of `sample`"))
            stored = own / "problem.json"
            # A workflow that shares the folder goes by this file's age.
            if not stored.is_file() or stored.read_text(encoding="utf-8") != problem_to_json(request.problem):
                write_problem(request.problem, stored)
            write_derived(request.plan.questions, own / DERIVED)
        except OSError as error:
            raise InputError(f"cannot be written to ({error.strerror})", results) from None
        yield own
