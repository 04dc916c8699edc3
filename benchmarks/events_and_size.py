"""Published models with events beside libRoadRunner, and one of 500 species beside AMICI."""

import itertools
from pathlib import Path

import numpy as np

from benchmarks.collection import ask_peer, chosen, near_fit, published, seconds_until_ready
from benchmarks.measuring import Table, cpu_times, duration, rounded
from benchmarks.subjects import ACCURACY, largest_error, with_solver
from chainwright.core.arrays import Array
from chainwright.core.problem import SolverOptions
from chainwright.engines.problem import Problem

BATCH = 8


def on_roadrunner(problem: Problem, method: str, rtol: float, atol: float) -> Problem:
    return with_solver(problem, SolverOptions("roadrunner", method, rtol, atol, max_steps=100_000))


def roadrunner_seconds(problem: Problem, points: Array, exact: Array) -> float:
    """For one point, at the loosest accurate `rtol` of the best `atol`."""
    times = []
    for atol in (1e-4, 1e-8, 1e-12):
        peers = (on_roadrunner(problem, "stiff", 10.0**-digits, atol) for digits in range(3, 11))
        for peer in itertools.islice((p for p in peers if largest_error(p, points, exact) <= ACCURACY), 1):
            times += cpu_times(lambda peer=peer: peer.log_likelihood(points), rounds=2)
    return min(times, default=np.nan) / len(points)


def compare(name: str, folder: Path) -> list[object]:
    problem, points = published(name), near_fit(name, BATCH)
    if name == "Chen":
        few, peer = points[:1], "AMICI"
        answer = ask_peer("amici_speed", name, folder, few, sensitivities=["none"], atols=[1e-4, 1e-8])
        exact, theirs = answer["exact"], answer["seconds"]["none"]
    else:
        few, peer = points[:2], "libRoadRunner"
        exact = on_roadrunner(problem, "stiff", 1e-12, 1e-14).log_likelihood(few)
        theirs = roadrunner_seconds(problem, few, exact)
    error = largest_error(problem, few, exact)
    (ours,) = cpu_times(lambda: problem.log_likelihood(points), rounds=2)
    ratio, ready = theirs / (ours / BATCH), seconds_until_ready(name, folder)
    row = [
        name,
        f"{duration(ours / BATCH)} ({error:.0e})",
        f"{duration(theirs)} ({peer})",
        f"**{rounded(ratio)}×**",
        duration(ready),
    ]
    print(*row, problem.engine().description, sep=" | ", flush=True)
    return row


def measure(folder: Path) -> Table:
    header = ["problem", "likelihood (largest error)", "the peer's", "ratio", "ready in"]
    return Table(header, [compare(name, folder) for name in chosen("Smith", "Liu", "Chen")])
