"""The table of docs/samplers.md on the PEtab benchmark collection: `tempered` with its defaults, from cold.

Each run is stored in a folder and is not repeated, so the table can be filled a run at a time. One that was
cut off goes on if it is given more minutes.
"""

import argparse
import json
import logging
import math
import os
import re
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.collection import BEST_KNOWN, near_fit, published
from benchmarks.convergence import Run, agreement
from benchmarks.measuring import ROOT, Table, cpu_seconds, rounded
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.core.progress import Position, watched_by
from chainwright.inference.base import STAGES
from chainwright.inputs.config.tempered import TemperedSettings
from chainwright.store.state import read_states

HEADER = (
    *("problem", "parameters", "converged", "CPU-minutes", "evaluations (millions)", "R-hat"),
    *("bulk ESS", "tail ESS", "best fit (best known)", "log evidence", "seeds"),
)
_CHECK = re.compile(r"after ([\d,]+) evaluations, with R-hat (\S+), bulk ESS (\S+) and tail ESS (\S+)")


class OutOfTime(Exception):
    pass


class LastCheck(logging.Handler):
    """What the stopping rule last said, for a run that is cut off."""

    def __init__(self, before: dict[str, Any]) -> None:
        super().__init__()
        self.found = dict(before)

    def emit(self, record: logging.LogRecord) -> None:
        print(" ", record.getMessage(), flush=True)
        if match := _CHECK.search(record.getMessage()):
            values = (float(text.replace(",", "")) for text in match.groups())
            self.found |= dict(zip(("evaluations", "rhat", "ess_bulk", "ess_tail"), values, strict=True))


def sample(name: str, seed: int, folder: Path, cores: int = 1, minutes: float = math.inf) -> dict[str, Any]:
    """The verdict, with the time taken."""
    record = folder / f"{name}_{seed}.json"
    before = json.loads(record.read_text()) if record.exists() else {"converged": False, "cpu_minutes": 0}
    if before.get("stop") or before["cpu_minutes"] >= minutes:
        return before
    problem, check, log = published(name), LastCheck(before), logging.getLogger("chainwright")
    problem.log_likelihood_and_gradient(near_fit(name, 1))  # compiling is not timed
    problem.engine().information(near_fit(name, 1))
    began, cpu = time.monotonic(), cpu_seconds()
    left, plan = 60 * (minutes - before["cpu_minutes"]), TemperedSettings().plan(None)

    def watch(position: Position) -> None:
        check.found["stage"] = position.label.split()[-1]
        if (time.monotonic() - began if cores > 1 else cpu_seconds() - cpu) * cores > left:
            raise OutOfTime

    log.setLevel(logging.INFO)
    log.addHandler(check)
    try:
        with watched_by(watch):
            run = run_to_verdict(problem, "tempered", plan, seed, record.with_suffix(""), cores)
        found = dict(run.verdict)
        np.save(record.with_suffix(".npy"), run.theta)
    except OutOfTime:
        found = check.found
    finally:
        log.removeHandler(check)
    found["cpu_minutes"] = before["cpu_minutes"] + (cpu_seconds() - cpu) / 60
    record.write_text(json.dumps(found | {"parameters": len(problem.parameter_names)}))
    return found


def best_fit(folder: Path) -> float | None:
    """From the checkpoints, so that a run which was cut off has one too."""
    states = [state for stage in folder.iterdir() if stage.name in STAGES for state in read_states(stage)]
    return max((float(state.arrays["best_log_likelihood"]) for state in states), default=None)


def row(name: str, records: list[Path]) -> list[str]:
    runs = [json.loads(record.read_text()) | {"best": best_fit(record.with_suffix(""))} for record in records]

    def each(key: str, form: str, unit: float = 1) -> str:
        return " / ".join("–" if run.get(key) is None else format(run[key] / unit, form) for run in runs)

    seeds = "–"
    if len(runs) == 2 and all(run["converged"] for run in runs):
        draws = (np.load(record.with_suffix(".npy")) for record in records)
        seeds = agreement(*(Run(theta, 0, run) for theta, run in zip(draws, runs, strict=True)))
    evidence = (
        f"{r['log_evidence']:.2f} ± {r['standard_error']:.2f}"
        if r["converged"] and r["log_evidence"] is not None
        else "–"
        for r in runs
    )
    return [
        *(name, str(runs[0]["parameters"])),
        " / ".join("yes" if run["converged"] else "**no**" for run in runs),
        " / ".join(rounded(float(f"{run['cpu_minutes']:.2g}")) for run in runs),
        *(
            each("evaluations", ".1f", 1e6),
            each("rhat", ".3f"),
            each("ess_bulk", ",.0f"),
            each("ess_tail", ",.0f"),
        ),
        *(f"{each('best', '.1f')} ({BEST_KNOWN[name]})", " / ".join(evidence), seeds),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.published", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(BEST_KNOWN), metavar="NAME")
    parser.add_argument("--seeds", type=int, nargs="*", default=[1, 2])
    parser.add_argument("--cores", type=int, default=len(os.sched_getaffinity(0)))
    parser.add_argument("--minutes", type=float, default=20, help="core-minutes after which a run is cut off")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.names:
        for seed in arguments.seeds:
            sample(name, seed, arguments.folder, arguments.cores, arguments.minutes)
    found = {name: sorted(arguments.folder.glob(f"{name}_*.json")) for name in BEST_KNOWN}
    table = Table(HEADER, [row(name, records) for name, records in found.items() if records])
    print(table.markdown())
    table.write_into(ROOT / "docs" / "samplers.md", "published")


if __name__ == "__main__":
    main()
