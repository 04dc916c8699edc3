"""Every answer's target, through Snakemake, on nested conjugate models."""

import re
from urllib.parse import unquote

import numpy as np
import pytest
from support.known import Line, Y, line_entry
from support.projects import AWKWARD_NAME, Project

import chainwright
from chainwright.analysis.answers.kinds import KINDS
from chainwright.inference.base import STAGES
from chainwright.store.tables import read_table

pytestmark = pytest.mark.slow

ASKED = {
    "derived": {"at_1": "a + b"},
    "design": {"candidates": {"far": {"set": {"x": 6}}}, "rivals": "flat"},
    "predict": {
        "scenarios": {"far": {"set": {"x": 3}}, "near": {"set": {"x": 1}}},
        "differences": [["far", "near"]],
    },
}
DECAY = """begin parameters
k k__FREE
end parameters
begin seed species
A() 10
end seed species
begin observables
Molecules A A()
end observables
begin reaction rules
A() -> 0 k
end reaction rules
generate_network({})
simulate({method=>"ode",t_end=>2,n_steps=>2,suffix=>"m"})
"""


def project_in(folder, flat_y=Y):
    project = Project(folder)
    entries = {"line": line_entry(**ASKED), "flat": line_entry(False, y=flat_y)}
    for name, entry in entries.items():
        entry["data"].to_csv(folder / f"{name}.csv", index=False)
        entry["data"] = f"{name}.csv"
    project.configure(
        {"models": entries, "compare": list(entries), "overrides": {"recover": {"replicates": 2}}}
    )
    return project


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    project = project_in(tmp_path_factory.mktemp("answers") / AWKWARD_NAME)
    project.early_output = project.snakemake("prior", "fit", "profiles", "recover")
    project.sampled_early = list(project.results.rglob("*.parquet"))
    project.snakemake("all", "export_netcdf")
    return project


def table(project, name):
    return read_table(project.results / "tables" / f"{name}.tsv")


def test_the_targets_that_need_no_draws_make_none(project):
    assert not project.sampled_early
    assert "line: What fits best?" in project.early_output and "results/prior.html" in project.early_output


def test_every_answer_is_a_table_a_figure_and_a_part_of_the_report(project):
    for kind, files in KINDS.items():
        for name in ("index", kind):
            page = (project.results / f"{name}.html").read_text(encoding="utf-8")
            assert files.question in page and all(f"_{figure}.png" in page for figure in files.figures)
            links = {unquote(link) for link in re.findall(r'(?:href|src)="([^"#:]+)"', page)}
            assert all((project.results / link).exists() for link in links)
        assert len(table(project, files.tables[0]))
    assert project.planned() == []


def test_the_answers_are_the_exact_ones(project):
    exact = Line()
    error = 4 / np.sqrt(table(project, "convergence")["min_ess_bulk"].min())
    derived = table(project, "summary").set_index("parameter").loc["at_1"]
    assert abs(derived["mean"] - exact.mean.sum()) < error * np.sqrt(exact.covariance.sum())
    difference = table(project, "predictions").dropna(subset="versus")
    assert abs(difference["mean"].item() - 2 * exact.mean[1]) < error * 2 * exact.sd[1]
    evidence = table(project, "evidence").set_index("problem").loc["line"]
    assert abs(evidence["log_evidence"] - exact.log_evidence) < 4 * evidence["standard_error"]
    flat = table(project, "comparison").set_index("problem").loc["flat"]
    assert 0 < table(project, "design")["information"].item() < np.log(2)
    factor = Line(False).log_evidence - exact.log_evidence
    assert abs(flat["log_bayes_factor"] - factor) < 4 * flat["log_bayes_factor_error"]


def test_python_gives_the_workflows_draws_and_best_fit(project):
    import xarray

    problem = chainwright.load_problem(line_entry(**ASKED), name="line")
    posterior = chainwright.sample(problem).posterior
    assert posterior["at_1"].equals(chainwright.load_posterior(project.results, "line").posterior["at_1"])
    exported = xarray.load_dataset(project.results / "line/tempered/posterior.nc", group="posterior")
    np.testing.assert_array_equal(exported["at_1"], posterior["at_1"])
    stored = table(project, "fit").query("problem == 'line'")["value"]
    np.testing.assert_allclose(stored, list(chainwright.best_fit(problem).parameters.values()), rtol=1e-9)


def test_problems_whose_data_differ_are_not_compared(tmp_path):
    project = project_in(tmp_path, flat_y=Y + 1)
    assert "their data differ" in project.chainwright("check", status=1)
    assert "their data differ" in project.snakemake("--cores=1", status=1)
    assert not list(project.results.glob(f"*/*/{STAGES[-1]}/*.parquet"))


def test_a_job_written_for_an_optimiser_is_fitted(tmp_path):
    project = Project(tmp_path)
    (tmp_path / "m.bngl").write_text(DECAY)
    (tmp_path / "m.exp").write_text(f"# time A\n1 {10 * np.exp(-0.7)}\n2 {10 * np.exp(-1.4)}\n")
    (tmp_path / "job.conf").write_text(
        "model = m.bngl : m.exp\nfit_type = sim\nobjfunc = sos\nvar = k__FREE 0.2 0.1\n"
    )
    project.configure({"models": {"job": "job.conf"}})
    assert "results/index.html" in project.snakemake()
    assert table(project, "fit")["value"].item() == pytest.approx(0.7, rel=1e-3)
    assert "What fits best?" in (project.results / "index.html").read_text(encoding="utf-8")
    assert not list(project.results.rglob("*.parquet"))
