"""Each template of `chainwright new`, run as it comes."""

import pandas as pd
import pytest
from support.projects import AWKWARD_NAME, Project, assert_converged
from support.template_data import TRUTH


def finished(template, tmp_path):
    project = Project(tmp_path / AWKWARD_NAME)
    project.chainwright("new", ".", "--template", template)
    output = project.chainwright("run")
    assert_converged(project, output)
    return project, output


@pytest.mark.parametrize("template", ["starter", pytest.param("population", marks=pytest.mark.slow)])
def test_a_model_s_template_finds_the_values_that_its_data_came_from(template, tmp_path):
    project, output = finished(template, tmp_path)
    summary = pd.read_csv(project.results / "tables" / "summary.tsv", sep="\t", index_col="parameter")
    for name, truth in TRUTH[template].items():
        assert abs(summary.loc[name, "mean"] - truth) < 4 * summary.loc[name, "sd"], name
        assert f" {name} " in output
    again = project.chainwright("run")
    assert again.startswith("All is up to date.") and output.endswith(again.partition("\n")[2])


@pytest.mark.slow
def test_the_blots_template_finds_the_mechanism_that_its_data_came_from(tmp_path):
    project = Project(tmp_path / AWKWARD_NAME)
    project.chainwright("new", ".", "--template", "blots")
    project.chainwright("run")
    summary, ranks = (
        pd.read_csv(project.results / f"tables/{x}.tsv", sep="\t") for x in ("summary", "comparison")
    )
    summary = summary[summary["problem"] == "feedback_on_ERK"].set_index("parameter")
    for name, truth in TRUTH["blots"].items():
        assert abs(summary.loc[name, "mean"] - truth) < 4 * summary.loc[name, "sd"], name
    assert ranks["problem"][0] == "feedback_on_ERK"


@pytest.mark.slow
def test_the_forecast_template_forecasts_four_weeks(tmp_path):
    project, _ = finished("forecast", tmp_path)
    forecast = pd.read_csv(project.results / "town" / "forecast.tsv", sep="\t")
    assert list(forecast.loc[forecast["horizon"] > 0, "horizon"]) == [7, 14, 21, 28]
    assert "town_forecast.png" in (project.results / "index.html").read_text(encoding="utf-8")
