"""How often the verdict fails a model that is right, and how often it finds a planted fault.

Each run simulates data at true values from the prior, and samples with adaptive Metropolis: the checks see
only draws, and it gives those of so small a problem soonest.
"""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import chainwright
from benchmarks.measuring import ROOT, Table

Entry = dict[str, Any]
MEDIANS, LOG10_SD = {"start": 100.0, "k": 0.2, "noise": 0.1}, 0.25
PRIORS = {name: {"lognormal": {"median": median, "log10_sd": LOG10_SD}} for name, median in MEDIANS.items()}

SAMPLING: dict[str, Any] = {"method": "am", "chains": 4, "stationary": 10_000, "step": 0.003}
SAMPLING |= dict.fromkeys(("burn_in", "mixing", "adaptation"), 3_000)


class Study(NamedTuple):
    name: str
    entry: Callable[[np.random.Generator], Entry]
    check: str = ""
    """The one that should fail, if a fault is planted."""
    start_k: float = 0.18
    """Adaptive Metropolis needs to start near the posterior."""


def decay(
    rng: np.random.Generator,
    points: int,
    correlation: float = 0,
    k: float | None = None,
    slow_share: float = 0,
) -> tuple[pd.DataFrame, np.ndarray, float]:
    """The table of times, the true curve, and the true size of the noise, with its errors in `error`."""
    start, rate, noise = (median * 10 ** rng.normal(0, LOG10_SD) for median in MEDIANS.values())
    times, shocks = np.linspace(0.5, 10, points), rng.normal(size=points)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    curve = start * ((1 - slow_share) * np.exp(-(k or rate) * times) + slow_share)
    return pd.DataFrame({"time": times, "error": lfilter([1], [1, -correlation], shocks)}), curve, noise


def entry(table: pd.DataFrame, values: Any, noise: Any) -> Entry:
    parameters = {name: prior for name, prior in PRIORS.items() if name != "noise" or "noise" in str(noise)}
    observed = {"y": {"formula": "A", "noise": noise}}
    data = table.drop(columns="error").assign(y=values)
    return {"data": data, "parameters": parameters, "observations": observed}


def relative(points: int, limit: float = 0, **fault: float) -> Callable[[np.random.Generator], Entry]:
    def make(rng: np.random.Generator) -> Entry:
        table, curve, noise = decay(rng, points, **fault)
        values = curve * np.exp(noise * table["error"])
        return entry(
            table, [f"<{limit}" if one < limit else str(one) for one in values], {"lognormal": "noise"}
        )

    return make


def understated(points: int, factor: float) -> Callable[[np.random.Generator], Entry]:
    def make(rng: np.random.Generator) -> Entry:
        table, curve, _ = decay(rng, points)
        return entry(table, curve + 2 * factor * table["error"], {"normal": 2})

    return make


def counts(size: float | None) -> Callable[[np.random.Generator], Entry]:
    """Fitted as Poisson counts, and negative binomial ones if they have a `size`."""

    def make(rng: np.random.Generator) -> Entry:
        table, curve, _ = decay(rng, 30)
        return entry(table, rng.poisson(curve * (rng.gamma(size, 1 / size, 30) if size else 1)), "poisson")

    return make


def capped(rng: np.random.Generator) -> Entry:
    found = relative(14, k=0.3)(rng)
    return found | {"parameters": PRIORS | {"k": {"loguniform": [0.002, 0.2]}}}


STUDIES = (
    Study("14 points, known noise", understated(14, 1)),
    Study("60 points, fitted noise, a detection limit", relative(60, limit=10)),
    Study("30 Poisson counts", counts(None)),
    Study("14 points, noise 3 times the stated", understated(14, 3), "fit"),
    Study("60 points, noise 1.5 times the stated", understated(60, 1.5), "fit"),
    Study("30 counts, overdispersed with size 10", counts(10), "fit"),
    Study("30 points, autocorrelation 0.5", relative(30, correlation=0.5), "autocorrelation"),
    Study("60 points, autocorrelation 0.5", relative(60, correlation=0.5), "autocorrelation"),
    Study("30 points, a fifth that does not decay", relative(30, k=0.6, slow_share=0.2), "autocorrelation"),
    Study("14 points, a rate 4 prior SDs out", relative(14, k=2.0), "prior", 2.0),
    Study("14 points, a rate 1.5 times its upper bound", capped, "prior"),
)


def row(study: Study, runs: int, model: Path) -> list[object]:
    failures: Counter[str] = Counter()
    for seed in range(1, runs + 1):
        problem = chainwright.load_problem(study.entry(np.random.default_rng(seed)) | {"model": model})
        start = {name: 0.9 * MEDIANS[name] for name in problem.parameter_names} | {"k": study.start_k}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            table = chainwright.verdict(
                problem, chainwright.sample(problem, seed=seed, cores=1, start=start, **SAMPLING)
            ).table
        failed = list(table.loc[~table["passed"], "check"])
        failures.update([*failed, *["any"] * bool(failed)])
    shown = study.check or "any"
    others = ", ".join(
        f"`{name}` {count}" for name, count in failures.most_common() if name not in ("any", shown)
    )
    found = [
        study.name,
        f"`{shown}`" if study.check else "none",
        runs,
        f"{failures[shown] / runs:.0%}",
        others,
    ]
    print(*found, flush=True)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checks", description=__doc__)
    parser.add_argument("right", type=int, nargs="?", default=100, help="runs of each right model")
    parser.add_argument("faulty", type=int, nargs="?", default=20, help="runs of each fault")
    runs = parser.parse_args()
    with TemporaryDirectory() as folder:
        (model := Path(folder, "decay.ant")).write_text("A -> ; k * A\nA = start; start = 1; k = 1\n")
        rows = [row(study, runs.faulty if study.check else runs.right, model) for study in STUDIES]
    table = Table(["data", "should fail", "runs", "it fails, or any does", "other failures, in runs"], rows)
    print(table.markdown())
    table.write_into(ROOT / "docs" / "report.md", "checks")


if __name__ == "__main__":
    main()
