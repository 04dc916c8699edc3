"""Sampling a problem again on simulated data."""

from collections.abc import Callable
from dataclasses import replace

from chainwright.analysis.answers.recovery import Refit
from chainwright.analysis.verdict.judge import has_converged
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.engines.problem import Problem
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import MethodPlan


def refitter(
    plan: MethodPlan, seed: int, cores: int, report: Callable[[int], None]
) -> Callable[[Problem, int], Refit]:
    """`plan` is the default method's. `report` hears how many refits are done."""
    # A fit to the real data knows nothing of the simulated ones.
    cold = replace(plan, settings=plan.settings | {"warm_start": None}, files=())

    def refit(problem: Problem, replicate: int) -> Refit:
        named = replace(
            problem, name=f"{problem.name}, replicate {replicate}"
        )  # the name picks the random numbers
        run = run_to_verdict(named, DEFAULT_METHOD, cold, seed, watcher=lambda *_: None, cores=cores)
        report(replicate + 1)
        theta = run.theta
        return Refit(
            theta.reshape(-1, theta.shape[-1]), has_converged(problem, run.draws, DEFAULT_METHOD, run.verdict)
        )

    return refit
