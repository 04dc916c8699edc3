"""The whole default target on two cores, beside the time that libRoadRunner would need to simulate it."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measuring import Table, best_times, duration, rounded
from benchmarks.subjects import campaign, fastest_roadrunner, snakemake
from chainwright.store.draws import read_draws
from chainwright.store.problem_file import read_problem

CORES = 2
STEPS = {
    "`am` and `mh`": "*/[am][mh]/*",
    "`reference`": "*/reference/*",
    "diagnostics and predictive checks": "*/analyse*",
    "figures": "figures/*",
}


def roadrunner_seconds(name: str, results: Path, folder: Path) -> float:
    """For one point that `am` visited. Every region takes the settings that were best for new_york."""
    problem = read_problem(results / name / "problem.json")
    tuned_on = "degranulation" if name == "degranulation" else "new_york"
    peer = replace(problem, solver=fastest_roadrunner(tuned_on, folder).solver)
    draws = read_draws(results / name / "am" / "stationary", problem.parameter_names, max_per_chain=50)
    points = np.column_stack([draws[key].ravel() for key in problem.parameter_names])
    points = points[:: len(points) // 50]
    return best_times(lambda: peer.log_likelihood(points), rounds=2)[0] / len(points)


def job_costs(results: Path, pattern: str) -> pd.DataFrame:
    """From the files that Snakemake's `benchmark` directive writes."""
    return pd.concat(pd.read_csv(path, sep="\t") for path in results.glob(f"logs/{pattern}.benchmark.tsv"))


def measure(folder: Path) -> Table:
    results, config = folder / "campaign" / "results", folder / "campaign.json"
    config.write_text(json.dumps({"data_folders": campaign().options["retrieval"]["folders"]}))
    whole = snakemake(results.parent, "--configfile", config)
    stages = pd.read_csv(results / "tables" / "stages.tsv", sep="\t")
    per_point = {name: roadrunner_seconds(name, results, folder) for name in campaign().problems}
    stages["seconds"] = stages["evaluations"] * stages["problem"].map(per_point) / CORES
    size = sum(path.stat().st_size for path in results.rglob("*") if path.is_file())
    rows = [[f"the default target, on two cores ({rounded(size / 1e9)} GB of results)", duration(whole), ""]]
    for step, pattern in STEPS.items():
        jobs = job_costs(results, pattern)
        what = f"its {len(jobs)} jobs of {step}, added up (the largest: {rounded(jobs['max_rss'].max())} MB)"
        rows.append([what, duration(jobs["s"].sum()), ""])
    for which, part in (("all", stages), ("`am`'s and `mh`'s", stages[stages["method"] != "reference"])):
        theirs, count = part["seconds"].sum(), rounded(part["evaluations"].sum() / 1e6)
        ratio = theirs / whole
        what = f"libRoadRunner on two cores, for {which} {count} million simulations"
        rows.append([what, duration(theirs), f"**{rounded(ratio)}×**"])
    return Table(["what", "time", "ratio"], rows)
