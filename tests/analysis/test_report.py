import shutil
from dataclasses import replace
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from support.analysis import line_problem
from support.reports import Page, write_report

from chainwright.analysis.diagnostics.columns import columns_of
from chainwright.analysis.report import page as report_page
from chainwright.analysis.report.closing import closing_lines, verdicts
from chainwright.analysis.report.scope import main_method
from chainwright.analysis.report.sections import ProblemSection, comparison_checks
from chainwright.core.version import __version__
from chainwright.store.tables import read_table

TITLE = "<script>document.title = 'ran'</script> & {{ 7 * 7 }}"
NOTE = "Row 3 of <b>data</b>.csv is left out."
UNIT = '"><img src=x>'


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Both methods of `good` converge, and `mh` does not in the others. `drifting` has a minor mode."""
    folder, rng = tmp_path_factory.mktemp("l'été #1"), np.random.default_rng(1)
    problem, mean, covariance = line_problem(rng)
    runs = []
    for name, drift in (("good", 0), ("drifting", 1), ("compared", 1)):
        first, second = rng.multivariate_normal(mean, covariance, (2, 4, 500))
        second += drift * np.linspace(0, 1, 500)[:, None]
        draws = {"am": first, "mh": second}
        runs.append((replace(problem, name=name, notes=(NOTE,)), draws))
    minor = [("drifting", "am", 2, 0.99, 0.01, True, "it holds 1% of the posterior")]
    (folder / "figures").mkdir()
    (folder / "figures" / "good_forecast.png").touch()
    write_report(folder, runs, {"title": TITLE, "units": {"b": UNIT}}, minor)
    return folder


@pytest.fixture(scope="module")
def page(results):
    return Page((results / "index.html").read_text(encoding="utf-8"))


def test_the_shared_tables_hold_every_problem_and_the_promised_columns(results):
    diagnostics = read_table(results / "tables" / "diagnostics.tsv")
    assert list(diagnostics)[:7] == [
        "problem",
        "method",
        "parameter",
        "ess_tfp",
        "ess_bulk",
        "ess_tail",
        "rhat",
    ]
    assert len(diagnostics.drop_duplicates(["problem", "method", "parameter"])) == len(diagnostics) == 12
    assert read_table(results / "tables" / "exact.tsv").empty


def part_on(page, name):
    """The words of one problem's section."""
    return page.text.split(f"{name} top ")[1].split(" top ")[0]


def test_a_problem_opens_on_its_answer_and_the_diagnostics_come_last(page):
    assert next(found for tag, found in page.elements if tag == "table")["id"] == "overview"
    text = part_on(page, "good")
    order = ["the estimates can be quoted", "The fit", "Estimates", "Checks passed", "Methods", "Diagnostics"]
    places = [text.index(words) for words in order]
    assert places == sorted(places) and "R-hat" not in text[: places[3]]


def test_the_estimates_are_the_main_method_s_with_their_units(results, page):
    _, mean, covariance = line_problem(np.random.default_rng(1))
    rows = read_table(results / "tables" / "estimates.tsv")
    assert list(rows["unit"].fillna("")) == ["", UNIT] * 3
    # A 2.5% quantile of n draws has a standard error of 2.67 SD / √n. The drifting runs are several SDs away.
    sd = np.tile(np.sqrt(np.diag(covariance)), 3)
    for column, z in (("median", 0), ("lower_95", -1.96), ("upper_95", 1.96)):
        assert (abs(rows[column] - np.tile(mean, 3) - z * sd) < 4 * 2.67 * sd / np.sqrt(2_000)).all()
    assert f"b {rows['median'][1]:.2f} {rows['interval'][1]} {UNIT} uniform, −50 to 50" in page.text


def test_only_the_main_method_decides_the_verdict(results, page):
    rows = read_table(results / "tables" / "overview.tsv").set_index(["problem", "method"])
    assert rows.loc[("compared", "mh"), ["convergence", "role"]].tolist() == ["not converged", "comparison"]
    assert rows["trust"].dropna().to_dict() == {
        ("good", "am"): "good",
        ("drifting", "am"): "bad",
        ("compared", "am"): "good",
    }
    assert (main_method(["am", "mh", "tempered"]), main_method(["mh", "am"])) == ("tempered", "mh")
    assert "A second sampler agrees" in part_on(page, "good")
    assert "(mh) comparison not converged" in part_on(page, "compared")
    drifting = part_on(page, "drifting")
    assert "Do not quote" in drifting and "What to do. Run chainwright run converged" in drifting
    assert "am sits in a MINOR MODE: it holds 1% of the posterior." in drifting


def test_the_methods_give_the_seed_and_version_of_the_draws_and_only_what_they_cite(page):
    text = part_on(page, "good")
    assert f"2 parameters from 40 measurements by Bayesian inference with chainwright {__version__}" in text
    assert "4 chains of 500 draws each after warm-up, with random seed 0." in text  # the config's is 1
    assert f"NumPy {np.__version__}" in text and "integrated" not in text
    assert "A tutorial on adaptive MCMC" in text and "Syed" not in text


def test_the_fit_is_inside_the_page(page):
    fits = [found["src"] for _, found in page.elements if "the model and the data" in found.get("alt", "")]
    assert len(fits) == 3 and all(source.startswith("data:image/png;base64,iVBOR") for source in fits)


def test_pictures_that_would_make_the_page_too_large_stay_links(tmp_path, monkeypatch):
    for name in ("a", "b c", "d"):
        (tmp_path / name).write_bytes(b"12345")
    monkeypatch.setattr(report_page, "MAX_BYTES", 14)
    found = report_page.Pictures(tmp_path, [["a"], ["b c", "d"]])
    assert [found.source(name) for name in ("a", "b c", "d")] == [
        "data:image/png;base64,MTIzNDU=",
        "b%20c",
        "d",
    ]


def test_every_link_leads_to_something_in_the_results_folder(results, page):
    links = [unquote(link) for link in page.values("href", "src") if not link.startswith("data:")]
    anchors = {f"#{name}" for name in page.values("id")}
    assert [link for link in links if link not in anchors and not (results / link).is_file()] == []
    assert {"figures/good_E.pdf", "tables/agreement.tsv", "figures/good_forecast.png"} <= set(links)
    assert not any(link.startswith("/") for link in links)


def test_users_text_stays_text(page):
    assert TITLE in page.text and NOTE in page.text
    assert "script" not in [tag for tag, _ in page.elements] and "x" not in page.values("src")


def test_a_run_ends_on_the_page_s_estimates_and_verdicts(results, tmp_path):
    *blocks, last = "\n".join(closing_lines(results)).split("\n\n")
    said = {block.partition(",")[0]: block for block in blocks}
    assert "95% intervals" in said["good"] and "Converged" in said["good"]
    assert "95% intervals" not in said["drifting"] and "has not converged" in said["drifting"]
    assert "(mh) has not converged" in said["compared"] and last == f"Report: {results / 'index.html'}"
    assert closing_lines(tmp_path) == []


def test_a_verdict_is_withheld_once_the_draws_have_changed(results, tmp_path):
    copy = shutil.copytree(results, tmp_path / "copy")
    assert verdicts(copy)["drifting", "mh"] == "not converged" and verdicts(copy)["good", "am"] == "converged"
    (copy / "good" / "am" / "stationary" / "_stage.json").touch()
    assert ("good", "am") not in verdicts(copy) and closing_lines(copy) == []


@pytest.mark.parametrize(
    ("found", "overall"),
    [
        (["agree", "agree"], "agree"),
        (["agree", "not converged"], "not converged"),
        (["agree", "not converged", "disagree"], "disagree"),
    ],
)
def test_a_problem_agrees_only_if_every_parameter_does(found, overall):
    rows = pd.DataFrame({"method": "am", "versus": "mh", "distance": 0.1, "verdict": found})
    assert next(ProblemSection("p", "p", [], {"agreement": rows}, [], {}).agreement).verdict == overall


@pytest.mark.parametrize(("minor", "levels"), [(False, ["caution"]), (True, [])])
def test_a_comparison_in_a_minor_mode_casts_no_doubt_on_the_main_result(minor, levels):
    rows = pd.DataFrame([{"parameter": "k", "method": "tempered", "versus": "am", "verdict": "disagree"}])
    checks = comparison_checks("tempered", rows, [{"method": "am", "minor": minor, "message": ""}])
    assert [check.level for check in checks] == levels


@pytest.mark.parametrize(("stopped_at", "words"), [("bar", "met the bar"), ("cap", "hit its cap")])
def test_the_verdict_says_how_tempered_stopped(stopped_at, words):
    row = ["p", "tempered", "converged", 4, 100, 1.004, 900.0, 612.0, stopped_at, "", 0.001]
    rows = pd.DataFrame([row], columns=columns_of("convergence"))
    (verdict,) = ProblemSection("p", "p", [], {"convergence": rows}, [], {}).convergence
    assert verdict.detail == f"R-hat 1.004, ESS 612, {words}"
