"""A log-likelihood, beside one reused libRoadRunner instance, at points spread over the posterior."""

from pathlib import Path

from benchmarks.measuring import Table, best_times, duration, rounded
from benchmarks.subjects import (
    exact_values,
    fastest_roadrunner,
    largest_error,
    load_problem,
    posterior_points,
)

PROBLEMS = ("new_york", "degranulation")
"""One point at a time, and in batches."""


def compare(name: str, folder: Path) -> list[list[object]]:
    ours, peer = load_problem(name), fastest_roadrunner(name, folder)
    points = posterior_points(name, 200, folder)
    exact = exact_values(ours, points)
    singly, batched, theirs = best_times(
        lambda: [ours.log_likelihood(point) for point in points],
        lambda: ours.log_likelihood(points),
        lambda: peer.log_likelihood(points),
    )
    print(name, ours.engine().description, "|", peer.engine().description)
    return [
        [
            f"{name}, {how}",
            f"{duration(time / len(points))} ({largest_error(ours, points, exact):.0e})",
            f"{duration(theirs / len(points))} ({largest_error(peer, points, exact):.0e})",
            f"**{rounded(theirs / time)}×**",
        ]
        for how, time in (("one by one", singly), ("in batches", batched))
    ]


def measure(folder: Path) -> Table:
    header = ["problem", "compiled (largest error)", "libRoadRunner (largest error)", "ratio"]
    return Table(header, [row for name in PROBLEMS for row in compare(name, folder)])
