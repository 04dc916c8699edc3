"""The sampler of each method. Each is imported on demand, since start-up time counts in every job."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chainwright.problem import Problem
from chainwright.samplers.base import Sampler, Seed
from chainwright.stages.task import StageTask
from chainwright.stages.warm_start import earlier_states, metropolis_start


def build_sampler(problem: Problem, task: StageTask) -> Sampler:
    seed = Seed(task.seed, problem.name, task.method)
    build = {"am": _metropolis, "mh": _metropolis, "tempered": _tempered, "reference": _reference}
    return build[task.method](problem, seed, task)


def _metropolis(problem: Problem, seed: Seed, task: StageTask) -> Sampler:
    from chainwright.engines.target import target_for
    from chainwright.samplers.metropolis import AdaptiveMetropolis, FixedStep

    settings = dict(task.settings)
    for options in task.stage_settings.values():
        settings |= options
    folder = settings.pop("warm_start", None)
    given = {
        key: _in_order(value, problem.parameter_names) for key, value in settings.items() if value is not None
    }
    arguments = (metropolis_start(folder, problem.prior) if folder else {}) | given
    if task.method == "am":
        return AdaptiveMetropolis(target_for(problem), seed, **arguments)
    fixed = {key: arguments[key] for key in ("start", "step") if key in arguments}
    return FixedStep(target_for(problem), seed, **fixed)


def _tempered(problem: Problem, seed: Seed, task: StageTask) -> Sampler:
    from chainwright.engines.target import target_for
    from chainwright.samplers.tempered import build

    folder = task.settings.get("warm_start")
    earlier = earlier_states(folder, problem.prior) if folder else None
    return build(target_for(problem), seed, task.settings, earlier=earlier)


def _reference(problem: Problem, seed: Seed, task: StageTask) -> Sampler:
    from chainwright.reference.sampler import build

    return build(problem, seed, task.settings)


def _in_order(value: Any, names: Sequence[str]) -> Any:
    """A setting by parameter name, or a matrix, as an array."""
    if isinstance(value, Mapping):
        return np.array([value[name] for name in names], dtype=float)
    return np.array(value, dtype=float) if isinstance(value, list) else value
