"""A comparison in the workflow does not wait for a model that has clearly lost."""

import numpy as np
import pytest
from support.known import Y, line_entry
from support.projects import Project

from chainwright.store.layout import read_summary

pytestmark = pytest.mark.slow


def test_a_loser_stops_early_and_goes_on_once_its_rival_is_no_longer_ahead(tmp_path):
    project, y = Project(tmp_path), Y + np.linspace(-3, 3, len(Y))
    # A bar that is out of reach stands for parameters that mix slowly.
    slow = {"effort": 0.25, "ess": 10**6, "max_evaluations": 150_000}
    line_entry(y=y)["data"].to_csv(tmp_path / "data.csv", index=False)

    def run(flat_sd, line_sd):
        entries = {
            "flat": line_entry(False, prior_sd=flat_sd, data="data.csv", tempered=slow),
            "line": line_entry(prior_sd=line_sd, data="data.csv"),
        }
        project.configure({"models": entries, "compare": list(entries)})
        stages = [project.results / name / "tempered" / "stationary" for name in entries]
        project.snakemake(*(f"results/{name}/tempered/stationary/_stage.json" for name in entries))
        return read_summary(stages[0]), (stages[1] / "_stage.json").stat().st_mtime_ns

    (lost, winner), (_, winner_again) = run(2.0, 2.0), run(3.0, 2.0)
    assert lost["stopping"]["cause"] == "lost" and winner_again == winner
    said = project.snakemake("compare")
    assert "very strongly favours line over flat" in said and "NOT CONVERGED" not in said
    resumed, _ = run(3.0, 0.01)
    assert resumed["stopping"]["cause"] == "slow" and resumed["iterations"] > 2 * lost["iterations"]
