"""Sampling a problem again on simulated data."""

from collections.abc import Callable
from dataclasses import replace

from chainwright.analysis.answers.recovery import Refit
from chainwright.analysis.verdict.judge import has_converged
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.core.progress import PASSING, Position, progress, quietly, report
from chainwright.engines.problem import Problem
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import MethodPlan


def refitter(plan: MethodPlan, seed: int, cores: int, count: int) -> Callable[[Problem, int], Refit]:
    """The function that makes one of `count` refits. `plan` is the default method's."""
    # A fit to the real data knows nothing of the simulated ones.
    cold = replace(plan, settings=plan.settings | {"warm_start": None}, files=())

    def refit(problem: Problem, replicate: int) -> Refit:
        report(Position("recover", f"{replicate} of {count} refits", replicate / count))
        # The name picks the random numbers.
        named = replace(problem, name=f"{problem.name}, replicate {replicate}")
        with quietly():
            run = run_to_verdict(named, DEFAULT_METHOD, cold, seed, cores=cores)
        progress.info("%s: %d of %d refits", problem.name, replicate + 1, count, extra=PASSING)
        theta = run.theta
        return Refit(
            theta.reshape(-1, theta.shape[-1]), has_converged(problem, run.draws, DEFAULT_METHOD, run.verdict)
        )

    return refit
