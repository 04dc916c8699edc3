"""A problem's posterior in the form that samplers take."""

import logging
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.engines.compiled.engine import CompiledEngine
from chainwright.engines.problem import Problem
from chainwright.inference.base import Derivatives, Target

_EXACT_GRADIENT_COST = 4
"""A gradient counts as so many likelihoods. Timing it would make the draws depend on the machine's load."""
_LEAST_SECONDS = 1e-3
"""A thread gets at least this much work. Less uses more cores, and loses more to starting the threads."""

logger = logging.getLogger(__name__)


def target_for(problem: Problem, cores: int = 1) -> Target:
    """With several `cores`, the compiled engine shares costly batches among them."""
    engine = problem.engine()
    logger.info("%s: %s", problem.name, engine.description)
    cost = _EXACT_GRADIENT_COST if engine.name == "compiled" else 2 * len(problem.parameter_names) + 1
    names = ("log_likelihood", "log_likelihood_and_gradient", "information")
    if cores > 1 and isinstance(engine, CompiledEngine):
        threads = _Threads(problem, engine, cores)
        values, gradient, information = (partial(threads.call, name) for name in names)
    else:
        values, gradient, information = (getattr(engine, name) for name in names)
    return Target(
        problem.prior, values, getattr(engine, "lanes", None), Derivatives(gradient, information, cost)
    )


class _Threads:
    """Each thread has an engine of its own. No value depends on its batch, so the split changes no draw."""

    def __init__(self, problem: Problem, engine: CompiledEngine, cores: int) -> None:
        self._problem, self._engines, self._cores = problem, [engine], cores
        self._seconds_per_point: dict[str, float] = {}

    def call(self, name: str, theta: Array, *arguments: float) -> Any:
        first, work = self._engines[0], len(theta) * self._seconds_per_point.get(name, 0)
        # Fewer points than the vector lanes take as long as a full vector, unless subjects fill the lanes.
        vectors = len(theta) // (1 if first.setup.lockstep else first.setup.width)
        parts = np.array_split(theta, max(1, min(self._cores, vectors, int(work / _LEAST_SECONDS))))
        while len(self._engines) < len(parts):
            self._engines.append(CompiledEngine(self._problem, first.setup, first.options))
        calls = [
            partial(getattr(one, name), part, *arguments)
            for one, part in zip(self._engines, parts, strict=False)
        ]
        # The threads last for one call, since the process may fork later.
        with ThreadPoolExecutor(len(calls)) as pool:
            others, began = [pool.submit(call) for call in calls[1:]], time.perf_counter()
            found = [calls[0]()]
            self._seconds_per_point[name] = (time.perf_counter() - began) / max(1, len(parts[0]))
            found += [other.result() for other in others]
        if isinstance(found[0], tuple):
            return tuple(map(np.concatenate, zip(*found, strict=True)))
        return np.concatenate(found)
