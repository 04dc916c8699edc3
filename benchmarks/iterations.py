"""`am` through all its stages, storage included, beside the bare log-likelihood."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measuring import Table, best_times, rounded
from benchmarks.subjects import SEED, load_problem, method_plan
from chainwright.campaign.stages.run import run_method
from chainwright.inputs.plan import MethodPlan
from chainwright.store.draws import read_draws
from chainwright.store.layout import read_summary

CASES = (("new_york", 10, 4), ("degranulation", 2, 10), ("degranulation", 4, 20))
"""The problem, its chains (10 and 2 are published), and the factor by which the run is shortened."""


def shortened(name: str, chains: int, factor: int) -> MethodPlan:
    """Mixing keeps its length, since a shorter one may accept too few moves."""
    plan = method_plan(name, "am")
    lengths = {stage: n if stage == "mixing" else n // factor for stage, n in plan.lengths.items()}
    return replace(plan, chains=chains, lengths=lengths)


def compare(name: str, chains: int, factor: int, folder: Path) -> list[object]:
    problem, plan, outputs = load_problem(name), shortened(name, chains, factor), []

    def sample() -> None:
        outputs.append(Path(tempfile.mkdtemp(dir=folder)))
        run_method(problem, "am", plan, SEED, outputs[-1])

    sample()
    stages = [outputs[0] / stage for stage in plan.lengths]
    draws = [read_draws(stage, problem.parameter_names) for stage in stages]
    visited = np.column_stack([np.hstack([d[key] for d in draws]).ravel() for key in problem.parameter_names])
    points = visited[:: len(visited) // 4000]
    ours, bare = best_times(sample, lambda: problem.log_likelihood(points), rounds=2)
    simulated = sum(chain["evaluations"] for stage in stages for chain in read_summary(stage)["chains"])
    rate, bare_rate = len(visited) / ours, len(points) / bare
    return [
        f"{name}, {chains} chains",
        rounded(rate),
        rounded(bare_rate),
        f"**{rate / bare_rate:.0%}**",
        f"{simulated / ours / bare_rate:.0%}",
    ]


def measure(folder: Path) -> Table:
    header = ["run", "iterations/s", "bare log-likelihoods/s", "ratio", "counting simulations only"]
    return Table(header, [compare(*case, folder) for case in CASES])
