"""Choosing an engine for a problem."""

import logging

from chainwright.engines.base import Engine, NotCompilableError
from chainwright.errors import InputError, suggest
from chainwright.problem import Problem

ENGINES = ("auto", "compiled", "roadrunner")

logger = logging.getLogger(__name__)


def create_engine(problem: Problem, name: str) -> Engine:
    """`auto` follows the problem's own setting, and otherwise compiles whatever can be compiled."""
    if name not in ENGINES:
        raise InputError(f"unknown engine '{name}'; use one of {', '.join(ENGINES)}.{suggest(name, ENGINES)}")
    if name == "compiled":
        from chainwright.engines.compiled.engine import compile_problem

        return compile_problem(problem)
    if name == "roadrunner":
        from chainwright.engines.roadrunner import RoadRunnerEngine

        return RoadRunnerEngine(problem)
    if problem.solver.engine != "auto":
        return problem.engine(problem.solver.engine)
    try:
        return problem.engine("compiled")
    except NotCompilableError as reason:
        logger.warning("%s: using libRoadRunner, because %s", problem.name, reason)
        return problem.engine("roadrunner")
