"""The CPU time from a large table to a first log-likelihood, at a usual size and at ten times that."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import chainwright
from benchmarks.measuring import Table, cpu_seconds, duration, rounded

MODEL = "Gut -> A; 1.1 * Gut\nA -> ; k * A\nconc := A / 20\nGut = 0; A = 0; k = 0.1\n"
NOISE = {"noise": {"normal": 0.3}}

Entry = dict[str, Any]


def observables(count: int, data: Path) -> Entry:
    rows = (f"{time},y{i},{1 + time / 100 + i / 1e4:.4f}" for i in range(count) for time in range(20))
    data.write_text("\n".join(["time,observable,value", *rows]))
    return {"observations": {f"y{i}": {"formula": "conc", **NOISE} for i in range(count)}}


def doses(count: int, data: Path) -> Entry:
    rows = (f"{12 * i},100,." + f"\n{12 * i + 4},.,5.2" * (i % 100 == 99) for i in range(count))
    data.write_text("\n".join(["TIME,AMT,DV", *rows]))
    return {"doses": {"into": "Gut"}, "observations": {"conc": NOISE}}


def times(write: Callable[[int, Path], Entry], count: int, folder: Path) -> tuple[float, float]:
    """To load, and from the start to the first log-likelihood, whose tolerances are measured."""
    entry = {"model": folder / "oral.ant", "data": folder / "large.csv", **write(count, folder / "large.csv")}
    began = cpu_seconds()
    problem = chainwright.load_problem(entry | {"parameters": {"k": {"loguniform": [0.01, 1]}}})
    loaded = cpu_seconds()
    problem.log_likelihood([0.1])
    return loaded - began, cpu_seconds() - began


def measure(folder: Path) -> Table:
    (folder / "oral.ant").write_text(MODEL)
    rows = []
    for what, write, count in (("observables of 20 rows", observables, 200), ("doses", doses, 10_000)):
        times(write, count, folder)  # the machine code is cached from here on
        usual, large = (times(write, size, folder) for size in (count, 10 * count))
        for step, small, big in zip(("loading", "to a first log-likelihood"), usual, large, strict=True):
            rows.append(
                [f"{count:,} {what}", step, duration(small), duration(big), f"{rounded(big / small)}×"]
            )
    return Table(["table", "step", "CPU time", "at ten times the size", "ratio"], rows)
