"""The default target and `converged` in turn, through Snakemake, on a posterior with a known minor mode."""

import zipfile

import numpy as np
import pytest
from support.projects import SHORT, Project, copy_checkout

from chainwright.analysis.predictive.bands import read_predictions
from chainwright.store.tables import read_table

pytestmark = pytest.mark.slow

# The data fix a² = 4, and the prior gives a = -2 about exp(-4) of the odds of a = 2.
TWO_MODES = {
    "data": "square.csv",
    "parameters": {"a": {"normal": {"mean": 1, "sd": 1}}},
    "observations": {"y": {"formula": "a^2 + 0 * time", "noise": {"normal": 0.05}}},
    "methods": ["am", "mh"],
    "sampling": {"start": {"a": -2}, "step": 0.02, **SHORT},
    "figures": {"output_noise_trajectory": ["y"]},
}
MINOR_WEIGHT = 1 / (1 + np.exp(4))


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("targets")
    project = Project(folder / "project", copy_checkout(folder / "checkout"))
    (project.folder / "square.csv").write_text("time,y\n0,4\n1,4\n2,4\n")
    project.configure({"models": {"square": TWO_MODES}})
    project.snakemake()
    project.paper = {path: path.stat().st_mtime_ns for path in project.results.glob("figures/square_[A-E].*")}
    project.output = project.snakemake("converged")
    return project


def test_neither_target_undoes_the_other(project):
    assert len(project.paper) == 10
    assert {path: path.stat().st_mtime_ns for path in project.paper} == project.paper
    assert len(list(project.results.glob("figures/tempered/square_[A-D].p??"))) == 8
    assert list(read_table(project.results / "tables" / "diagnostics.tsv")["method"]) == [
        "am",
        "mh",
        "tempered",
    ]
    assert project.planned() == project.planned("converged") == []


def test_a_converged_run_in_a_minor_mode_is_exposed(project):
    tables = project.results / "tables"
    convergence = read_table(tables / "convergence.tsv").set_index("method")
    assert (
        convergence.loc["am", "verdict"] == "converged" and convergence.loc["tempered", "stopped_at"] == "bar"
    )
    _, minor = read_table(tables / "modes.tsv").to_dict("records")
    assert abs(minor["weight"] - MINOR_WEIGHT) < 4 * np.sqrt(
        MINOR_WEIGHT / convergence["min_ess_bulk"].iloc[-1]
    )
    assert list(read_table(tables / "mode_fits.tsv")["value"]) == pytest.approx([2, -2], abs=0.02)
    assert "am sits in a MINOR MODE" in project.output
    assert "am sits in a MINOR MODE" in (project.results / "index.html").read_text(encoding="utf-8")


def test_each_method_has_its_trajectories(project):
    for method in ("am", "mh", "tempered"):
        values = read_predictions(project.results / "square" / "trajectories" / f"{method}.parquet")["value"]
        assert values.std() == pytest.approx(0.05 * np.sqrt(1 + 1 / 3), rel=0.1)


def test_a_deleted_panel_is_drawn_again_with_no_sampling(project):
    panel = project.results / "figures" / "tempered" / "square_B.pdf"
    kept = panel.rename(project.folder / "kept.pdf")
    assert {job.rule for job in project.planned()} == {"panels_of_one_method", "page", "all"}
    kept.rename(panel)


def test_snakemakes_report_has_captions(project):
    project.snakemake("--report", "report.zip")
    with zipfile.ZipFile(project.folder / "report.zip") as archive:
        text = archive.read("report/report.html").decode()
        assert sum(name.endswith(".png") for name in archive.namelist()) >= 9
    assert "Marginal posteriors." in text and "rank-normalised split R-hat" in text
