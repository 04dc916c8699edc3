"""A gradient, beside our own log-likelihood and beside AMICI's forward and adjoint gradients."""

from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.collection import ask_peer, chosen, near_fit, published, seconds_until_ready
from benchmarks.measuring import Table, cpu_times, duration, rounded

PROBLEMS = (
    *("Boehm", "Sneyd", "Elowitz", "Raia", "Zheng", "Bachmann"),
    *("Blasi", "Bruno", "Okuonghae", "Fiedler", "Brannmark", "Zhao"),
)
"""Crauste is left out: it blows up right beside its fit, and the search for AMICI's settings does not end."""
BATCH, COMPARED = 64, 4
"""Points in one of our calls, and those of them that AMICI's setting is chosen and timed on."""


class Timing(NamedTuple):
    """Seconds for one point, but for `ready`."""

    name: str
    ready: float
    likelihood: float
    gradient: float
    lone_gradient: float
    amici: dict[str, float]
    value_error: float
    gradient_error: float

    @property
    def cost(self) -> float:
        return self.gradient / self.likelihood

    @property
    def in_batches(self) -> float:
        return min(self.amici["forward"], self.amici["adjoint"]) / self.gradient

    @property
    def alone(self) -> float:
        return self.in_batches * self.gradient / self.lone_gradient

    def row(self) -> list[object]:
        ours = map(duration, (self.ready, self.likelihood, self.gradient))
        theirs = (duration(time) if np.isfinite(time) else "fails" for time in self.amici.values())
        ratios = f"**{rounded(self.in_batches)}×**", f"{rounded(self.alone)}×"
        label = f"{self.name} ({len(published(self.name).parameter_names)})"
        return [
            label,
            *ours,
            rounded(self.cost),
            *theirs,
            *ratios,
            f"{self.value_error:.0e}, {self.gradient_error:.0e}",
        ]


def time_problem(name: str, folder: Path) -> Timing:
    problem, points = published(name), near_fit(name, BATCH)
    few = points[:COMPARED]
    peer = ask_peer("amici_speed", name, folder, few, sensitivities=["none", "forward", "adjoint"])
    values, gradients = problem.log_likelihood_and_gradient(few)
    likelihood, gradient, alone = cpu_times(
        lambda: problem.log_likelihood(points),
        lambda: problem.log_likelihood_and_gradient(points),
        lambda: [problem.log_likelihood_and_gradient(point) for point in few],
    )
    # By the logarithms of the parameters, so that none outweighs the rest by its units.
    theirs = few[0] * [(peer["gradient"] or {}).get(key, np.nan) for key in problem.parameter_names]
    errors = (
        np.abs(values - peer["exact"]).max(),
        np.abs(few[0] * gradients[0] - theirs).max() / np.abs(theirs).max(),
    )
    times = likelihood / BATCH, gradient / BATCH, alone / COMPARED
    timing = Timing(name, seconds_until_ready(name, folder), *times, peer["seconds"], *errors)
    print(*timing.row(), problem.engine().description, peer["settings"], sep=" | ", flush=True)
    return timing


def summary(timings: list[Timing]) -> Table:
    cost, alone = median(t.cost for t in timings), median(t.alone for t in timings)
    batches = median(t.in_batches for t in timings)
    dearest, slowest = max(timings, key=lambda t: t.cost), max(timings, key=lambda t: t.ready)
    least = min(timings, key=lambda t: t.in_batches)
    rows = [
        ["a gradient in our likelihoods, at the median", rounded(cost)],
        [f"at most ({dearest.name})", rounded(dearest.cost)],
        ["beside AMICI in batches, at the median", f"**{rounded(batches)}×**"],
        [f"at least ({least.name})", f"**{rounded(least.in_batches)}×**"],
        ["for one point alone, at the median", f"**{rounded(alone)}×**"],
        [f"ready, at most ({slowest.name})", duration(slowest.ready)],
    ]
    return Table(["what", "measured"], rows)


def measure(folder: Path) -> Table:
    timings = [time_problem(name, folder) for name in chosen(*PROBLEMS)]
    header = ["problem (parameters)", "ready in", "likelihood", "gradient", "in likelihoods"]
    header += ["AMICI's likelihood", "forward", "adjoint", "ratio in batches", "alone", "errors"]
    return Table(header, [timing.row() for timing in timings], followed_by=summary(timings))
