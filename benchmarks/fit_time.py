"""The time to the best fit, beside pyPESTO with Fides on AMICI."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import chainwright
from benchmarks.collection import BEST_KNOWN, NEAR, ask_peer, chosen, without_fit
from benchmarks.measuring import Table, cpu_seconds, duration, rounded

SEEDS = (1, 2, 3)
PEER_SECONDS = float(os.environ.get("CHAINWRIGHT_BENCH_PEER_SECONDS", 240))


class Tries(NamedTuple):
    seconds: float
    reached: int
    count: int

    @classmethod
    def of(cls, seconds: float, ends: Sequence[float], best: float) -> "Tries":
        return cls(seconds, sum(end >= best - NEAR for end in ends), len(ends))

    @property
    def mean(self) -> float:
        """The time to reach the best fit, which is only a lower bound if no try did."""
        return self.seconds / max(self.reached, 1)

    def __str__(self) -> str:
        return f"{'over ' * (not self.reached)}{duration(self.mean)} ({self.reached} of {self.count})"

    def beside(self, peer: "Tries") -> str:
        return f"{'over ' * (not peer.reached)}{rounded(peer.mean / self.mean)}×" if self.reached else ""


def compare(name: str, folder: Path) -> list[object]:
    problem, best = without_fit(name), BEST_KNOWN[name]
    began = cpu_seconds()
    fits = [chainwright.best_fit(problem, seed=seed, progress=False) for seed in SEEDS]
    seconds = cpu_seconds() - began
    searches = Tries.of(seconds, [fit.log_likelihood for fit in fits], best)
    climbs = Tries.of(
        seconds, [end for fit in fits for end in fit.tables["waterfall"]["log_likelihood"]], best
    )
    answer = ask_peer("pypesto_speed", name, folder, task="optimise", seconds=PEER_SECONDS)
    peer = Tries.of(answer["seconds"], answer["log_likelihoods"], best)
    row = [name, searches, climbs, peer, f"**{searches.beside(peer)}**", climbs.beside(peer)]
    print(*row, sep=" | ", flush=True)
    return row


def measure(folder: Path) -> Table:
    header = ["problem", "`best_fit`, by search", "by climb", "pyPESTO with Fides, by start"]
    header += ["ratio by search", "by climb"]
    return Table(header, [compare(name, folder) for name in chosen("Boehm", "Sneyd", "Fiedler")])
