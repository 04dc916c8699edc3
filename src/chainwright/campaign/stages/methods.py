"""A task's sampler: its settings and its warm start, handed to the method's own code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chainwright.campaign.stages.task import StageTask
from chainwright.campaign.stages.warm_start import earlier_states, metropolis_start, warm_start_files
from chainwright.core.errors import InputError, suggest
from chainwright.engines.problem import Problem
from chainwright.inference.base import Sampler, Seed, Target
from chainwright.inference.methods import METHODS

Subject = Problem | Target
"""What is sampled. A bare target, such as a toy with a known answer, can run only in memory."""


def name_of(problem: Subject) -> str:
    return (problem.sampled_as or problem.name) if isinstance(problem, Problem) else "target"


def build_sampler(problem: Subject, task: StageTask, cores: int = 1) -> Sampler:
    """`cores` are those that each chain may use."""
    method, seed = METHODS[task.method], Seed(task.seed, name_of(problem), task.method)
    settings, earlier = dict(task.settings), None
    for own in task.shaping_settings.values():
        settings |= own
    if method.needs == "problem":
        return method.build(problem, seed, settings, None)
    folder = settings.get("warm_start")
    if method.warm_start == "proposal":
        given = {key: value for key, value in settings.items() if value is not None and key != "warm_start"}
        settings = metropolis_start(folder, problem.prior) if folder else {}
        settings |= {key: _in_order(key, value, problem) for key, value in given.items()}
    elif folder and (warm_start_files(folder) or not settings.get("cold_if_empty")):
        earlier = earlier_states(folder, problem.prior)
    return method.build(_target(problem, cores if method.chains_run_alone else 1), seed, settings, earlier)


def _target(problem: Subject, cores: int) -> Target:
    from chainwright.inference.target import target_for

    return target_for(problem, cores) if isinstance(problem, Problem) else problem


def _in_order(key: str, value: Any, problem: Subject) -> Any:
    """A setting by parameter name as an array. Only now are an imported problem's names known."""
    names, place = problem.prior.names, f"{name_of(problem)}, sampling.{key}"
    if isinstance(value, Mapping):
        # The value for k serves k[Leeds] and every other subject's.
        stems = {name: name.partition("[")[0] for name in names}
        shared = {name: value[stem] for name, stem in stems.items() if stem in value}
        value = shared | {name: given for name, given in value.items() if name not in stems.values()}
        if unknown := [name for name in value if name not in names]:
            raise InputError(f"'{unknown[0]}' is not a parameter.{suggest(unknown[0], names)}", place=place)
        if missing := [name for name in names if name not in value]:
            raise InputError(f"this needs a value for {', '.join(missing)} too", place=place)
        return np.array([value[name] for name in names], dtype=float)
    if key == "covariance" and [len(row) for row in value] != [len(names)] * len(names):
        raise InputError(f"this must have {len(names)} rows of {len(names)} numbers", place=place)
    return value
