"""Ten times the draws, the regions or the days, through the whole workflow."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.campaign import job_costs
from benchmarks.measuring import ROOT, Table, best_times, duration, rounded
from benchmarks.subjects import campaign, load_problem, posterior_points, snakemake
from chainwright.campaign.config.resolve import read_config
from chainwright.core.problem import Period
from chainwright.engines.problem import Problem

DRAWS = 1_200_000
"""As many as the paper's longest runs have."""


def run_workflow(folder: Path, config: dict[str, Any], *targets: str) -> float:
    folder.mkdir()
    config |= {"data_folders": campaign().options["retrieval"]["folders"]}
    (folder / "config.json").write_text(json.dumps(config))
    return snakemake(folder, *targets, "--configfile", folder / "config.json")


def time_row(what: str, usual: float, tenfold: float) -> list[str]:
    return [what, duration(usual), duration(tenfold), f"**{rounded(tenfold / usual)}×**"]


def draws(folder: Path) -> list[list[str]]:
    places = {factor: folder / f"draws_{factor}" for factor in (1, 10)}
    times = []
    for factor, place in places.items():
        settings = {"methods": ["am"], "sampling": {"chains": 4, "stationary": factor * DRAWS // 4}}
        times.append(run_workflow(place, {"problems": ["hiv_303"], "overrides": settings}))
    rows = [time_row("draws: hiv_303, to its report", *times)]
    for job, pattern in (
        ("sampling", "*/am/stationary*"),
        ("tables", "*/analyse*"),
        ("figures", "figures/*"),
    ):
        usual, tenfold = (job_costs(place / "results", pattern)["max_rss"].max() for place in places.values())
        sizes = (f"{rounded(size)} MB" for size in (usual, tenfold))
        rows.append([f"draws: memory of {job}", *sizes, f"**{rounded(tenfold / usual)}×**"])
    return rows


def regions(folder: Path) -> list[str]:
    """Copies of one region, so that each is the same work."""
    detroit = read_config(ROOT / "config" / "paper" / "covid19.yaml")["regions"]["detroit"]
    short = {"chains": 4, "burn_in": 1000, "mixing": 3000, "adaptation": 3000, "stationary": 5000}
    entry = {key: detroit[key] for key in ("file", "population", "n")}
    entry |= {"methods": ["am"], "sampling": detroit["sampling"] | short}
    times = []
    for count in (2, 20):
        entries = {f"copy_{i}": entry for i in range(count)}
        config = {"regions": entries, "problems": list(entries)}
        times.append(run_workflow(folder / f"regions_{count}", config, "draws"))
    return time_row("regions: 2 and 20, to their draws", *times)


def with_days(problem: Problem, count: int) -> Problem:
    (cases,), days = problem.observations, np.arange(float(count))
    longer = replace(cases, times=days, values=np.resize(cases.values, count), windows=np.c_[days, days + 1])
    (period,) = problem.experiments[cases.experiment]
    experiments = {cases.experiment: (Period(count, period.changes),)}
    return replace(problem, observations=(longer,), experiments=experiments)


def days(folder: Path) -> list[str]:
    problem, points = load_problem("new_york"), posterior_points("new_york", 200, folder)
    usual, tenfold = with_days(problem, 171), with_days(problem, 1710)
    times = best_times(lambda: usual.log_likelihood(points), lambda: tenfold.log_likelihood(points))
    return time_row("days: new_york's log-likelihood, 171 and 1,710", *(time / len(points) for time in times))


def measure(folder: Path) -> Table:
    rows = [*draws(folder), regions(folder), days(folder)]
    return Table(["ten times the", "usual", "tenfold", "ratio"], rows)
