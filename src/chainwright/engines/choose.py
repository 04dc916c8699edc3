"""Choosing an engine for a problem."""

import logging
from dataclasses import replace

from chainwright.core.errors import InputError, suggest
from chainwright.core.problem import ProblemSpec
from chainwright.engines.base import Engine, NotCompilableError

ENGINES = ("auto", "compiled", "roadrunner")

logger = logging.getLogger(__name__)


def engine_for(problem: ProblemSpec, name: str, made: dict[str, Engine]) -> Engine:
    """`made` holds the problem's engines so far, by name."""
    if name not in made:
        made[name] = _create(problem, name, made)
    return made[name]


def _create(problem: ProblemSpec, name: str, made: dict[str, Engine]) -> Engine:
    """`auto` follows the problem's own setting, and otherwise compiles whatever can be compiled."""
    if name not in ENGINES:
        raise InputError(f"unknown engine '{name}'; use one of {', '.join(ENGINES)}.{suggest(name, ENGINES)}")
    if name == "compiled":
        from chainwright.engines.compiled.engine import compile_problem

        return compile_problem(problem)
    if name == "roadrunner":
        from chainwright.engines.roadrunner import RoadRunnerEngine

        measured = problem.accuracy.reference_solver if problem.accuracy else None
        if measured and problem.solver.engine != "roadrunner":
            return RoadRunnerEngine(replace(problem, solver=measured))
        return RoadRunnerEngine(problem)
    if problem.solver.engine != "auto":
        return engine_for(problem, problem.solver.engine, made)
    try:
        return engine_for(problem, "compiled", made)
    except NotCompilableError as reason:
        logger.warning("%s: using libRoadRunner, because %s", problem.name, reason)
        return engine_for(problem, "roadrunner", made)
