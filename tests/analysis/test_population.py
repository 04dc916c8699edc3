"""What a population's user sees: its own parameters first, each subject's fit, and a predictive check."""

import base64
from xml.etree import ElementTree

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.known import draws_of, questions
from support.reports import Page
from support.stores import write_stage

import chainwright
from chainwright.analysis.export.files import write_netcdf
from chainwright.analysis.figures.scene import Scene
from chainwright.analysis.population import with_new_subjects
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.predictive.population_check import population_check
from chainwright.store.derived_file import read_derived, write_derived
from chainwright.store.problem_file import write_problem

LABELS, TIMES = [f"<{number:02d}>" for number in range(20)], np.array([0, 1, 2, 4.0])
LEVELS = 5 + 2 * stats.norm.ppf((np.arange(20) + 0.5) / 20)


def study(folder, **keys):
    """Each subject stays at its own level, which is N(mu, 2²), under noise of SD 1/2."""
    (folder / "flat.ant").write_text("y = level; level = 1; y' = 0")
    values = np.repeat(LEVELS, 4) + np.random.default_rng(0).normal(0, 0.5, 80)
    entry = {
        "model": folder / "flat.ant",
        "data": pd.DataFrame({"ID": np.repeat(LABELS, 4), "time": np.tile(TIMES, 20), "y": values}),
        "parameters": {"level": {"normal": {"mean": "mu", "sd": 2}, "per": "ID"}, "mu": [-20, 20]},
        "observations": {"y": {"noise": {"normal": 0.5}}},
        "derived": {"twice": "2 * level"},
        "order": ["level", "mu"],
    }
    return chainwright.load_problem(entry | keys, name="study"), values.reshape(20, 4).mean(axis=1)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """With exact draws, stored."""
    folder, rng = tmp_path_factory.mktemp("study"), np.random.default_rng(1)
    problem, means = study(folder)
    mu = rng.normal(means.mean(), np.sqrt((4 + 1 / 16) / 20), (2_000, 1))
    theta = np.hstack([rng.normal((16 * means + mu / 4) / 16.25, 16.25**-0.5), mu])
    write_problem(problem.checked, folder / "study" / "problem.json")
    write_derived(questions(derived={"twice": "2 * level"}), folder / "study" / "derived.json")
    stage, fit = folder / "study" / "am" / "stationary", problem.log_likelihood(theta).reshape(4, -1)
    write_stage(stage, theta.reshape(4, 500, -1), problem.parameter_names, fit, "study", prior=problem.prior)
    return problem, theta, chainwright.load_posterior(folder, "study", "am"), stage


def test_arviz_takes_a_subjects_parameter_as_one_variable_and_the_copies_stay(fitted, tmp_path):
    problem, _, posterior, stage = fitted
    assert posterior.by_subject["level"].dims == ("chain", "draw", "subject")
    for name in ("level", "twice"):
        own = posterior.by_subject[name].sel(subject="<07>")
        np.testing.assert_array_equal(own, posterior.posterior[f"{name}[<07>]"])
    assert arviz.summary(posterior).index.is_unique
    assert len(arviz.summary(posterior, group="by_subject", var_names=["level"])) == 20
    write_netcdf(
        problem, stage, tmp_path / "a.nc", Derived(problem, read_derived(stage.parents[1] / "derived.json"))
    )
    assert arviz.from_netcdf(tmp_path / "a.nc")["by_subject"].equals(posterior["by_subject"])


def test_the_check_has_the_percentiles_of_the_population_and_sees_a_wrong_one(fitted):
    problem, theta, *_ = fitted
    rng = np.random.default_rng(2)
    table = population_check(problem, draws_of(problem, theta), rng)
    assert sorted(set(table["x"])) == list(TIMES)
    # The same studies without the library. A median of n has a standard error of 1.25 SD / √n.
    studies = np.percentile(rng.normal(theta[:, -1:], np.sqrt(4.25), (2_000, 20)), [10, 50, 90], axis=1)
    error = 1.25 * studies.std(axis=1) * np.sqrt(1 / 400 + 1 / 2_000)
    assert (abs(table["q50"].to_numpy().reshape(4, 3) - np.median(studies, axis=1)) < 4 * error).all()
    assert table["measured"].between(table["q2.5"], table["q97.5"]).all()
    shifted = theta + 4 * (np.arange(21) == 20)  # each subject's own fit is as good as before
    table = population_check(problem, draws_of(problem, shifted), rng)
    assert (table["measured"] < table["q2.5"]).all()


def test_new_subjects_keep_to_the_constraints(tmp_path):
    problem, _ = study(tmp_path, constraints=["level > mu"])
    new = with_new_subjects(problem, np.full((500, 21), 3.0), np.random.default_rng(3))
    assert (new[:, -1] == 3).all() and stats.kstest(
        new[:, :-1].ravel(), stats.halfnorm(3, 2).cdf
    ).pvalue > 1e-3


def test_the_page_opens_on_the_population_and_has_every_subjects_fit(fitted, tmp_path):
    problem, _, posterior, _ = fitted
    page = Page(chainwright.report(problem, posterior, tmp_path / "fit.html").read_text("utf-8"))
    order = ["The population", " mu ", "level , 20 values", "Visual predictive check", "Each subject's fit"]
    assert (places := list(map(page.text.index, order))) == sorted(places)
    assert not any("open" in found for _, found in page.elements if found.get("class") == "family")
    assert Scene(problem, ()).parameter_names == ["mu"]
    sources = [source.partition(",")[2] for source in page.values("src") if "image/svg" in source]
    pictures = [ElementTree.fromstring(base64.b64decode(source)) for source in sources]
    assert [picture[-1].text for picture in pictures] == [f"ID={label}" for label in LABELS]
    # A picture's points stand where its axis says.
    ticks = {one.text: float(one.get("x")) for one in pictures[0].findall("{*}text[@y='1850']")}
    points = [float(one.get("cx")) for one in pictures[0].findall("{*}circle")]
    assert points == [ticks[f"{time:g}"] for time in TIMES]
