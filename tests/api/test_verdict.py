"""The verdict and the report in Python, and that draws stay with their problem."""

import multiprocessing
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support.known import Y, chain_problem, line_entry
from support.reports import Page

import chainwright
from chainwright import InputError, VerdictWarning
from chainwright.analysis.export.groups import load_arviz
from chainwright.analysis.verdict import judge
from chainwright.core.progress import watched_by

SHORT = {"method": "am", "chains": 2, "burn_in": 500, "mixing": 500, "adaptation": 500, "stationary": 8_000}
FITTING, SCATTERED = Y / 2, Y + np.tile([5, -5], 6)


def line(**keys):
    return chainwright.load_problem(line_entry(**keys), name="line")


@pytest.fixture(scope="module")
def misfit(tmp_path_factory):
    problem, folder = line(y=SCATTERED), tmp_path_factory.mktemp("misfit")
    with pytest.warns(VerdictWarning, match="stray further from the model") as warned:
        posterior = chainwright.sample(problem, folder=folder, **SHORT)
    return problem, posterior, folder, [str(one.message) for one in warned]


def test_the_warning_the_verdict_every_answer_and_the_page_say_the_same(misfit, tmp_path):
    problem, posterior, _, warned = misfit
    verdict = chainwright.verdict(problem, posterior)
    table = verdict.table.set_index("check")
    assert {"convergence", "solver", "failures", "fit", "autocorrelation", "prior"} <= set(table.index)
    assert list(table.index[~table["passed"]]) == ["fit"] and verdict.converged and not verdict.ok
    message = table.loc["fit", "message"]
    assert warned == verdict.warnings == [f"line: {message}"] and f"FAILED fit: {message}" in repr(verdict)
    answer = chainwright.predict(problem, posterior, scenarios={"far": {"set": {"x": 3}}})
    assert answer.warnings == warned and answer.verdict.table.equals(verdict.table)
    assert "data:image/png" in verdict._repr_html_() and len(verdict.bands) == 2 * len(Y)
    page = Page(chainwright.report(problem, posterior, tmp_path / "new" / "fit.html").read_text("utf-8"))
    assert message in page.text and "quote the estimates with care" in page.text
    assert all(link.startswith(("data:", "#")) for link in page.values("href", "src"))
    assert sum(link.startswith("data:image/png") for link in page.values("src")) == 7
    assert "y = a + b * x; normal noise, scale = 1; x from the data" in page.text
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["fit.html"]


def test_draws_are_judged_once_unless_they_are_changed(misfit, monkeypatch):
    problem, posterior, folder, _ = misfit
    cut = posterior.isel(draw=slice(50))
    assert not chainwright.verdict(problem, cut).converged
    assert not chainwright.verdict(
        problem, chainwright.load_posterior(folder, "line", "am", max_draws=50)
    ).converged
    monkeypatch.setattr(judge, "_checks", None)
    with pytest.warns(VerdictWarning):
        again = chainwright.sample(problem, folder=folder, **SHORT)
    for draws in (posterior, again, chainwright.load_posterior(folder, "line", "am", max_draws=500)):
        assert chainwright.verdict(problem, draws).converged


def test_a_posterior_without_a_verdict_gets_the_same_one(misfit):
    problem, posterior, *_ = misfit
    bare = posterior.copy()
    bare.posterior.attrs = {"method": "am"}
    assert chainwright.verdict(problem, bare).table.equals(chainwright.verdict(problem, posterior).table)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"prior_sd": 200}, "another prior"),
        ({"constraints": ["b > -100"]}, "other constraints"),
        ({"slope": False}, "another model"),
    ],
)
def test_a_posterior_of_another_problem_is_refused(misfit, changes, cause):
    problem, posterior, *_ = misfit
    with pytest.raises(InputError, match=f"not a posterior of line: .*{cause}"):
        chainwright.compare({"own": (problem, posterior), "other": (line(y=SCATTERED, **changes), posterior)})


def test_a_comparison_says_which_runs_have_no_evidence_and_carries_each_verdict(misfit):
    answer = chainwright.compare({"one": misfit[:2], "two": misfit[:2]})
    assert "no evidence for one and two" in answer.findings[0]
    assert list(answer.verdict.table.query("not passed")["problem"]) == ["one", "two"]


def test_an_interrupted_refit_does_not_pair_old_draws_with_new_data(misfit, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    folder = shutil.copytree(misfit[2], tmp_path / "copy")
    with watched_by(interrupt), pytest.raises(KeyboardInterrupt):
        chainwright.sample(line(y=SCATTERED + 1e-4), folder=folder, **SHORT)
    with pytest.raises(InputError, match="earlier version of the problem"):
        chainwright.load_posterior(folder, "line", "am")


def test_failed_simulations_that_cut_the_posterior_off_are_named(tmp_path):
    model = "-> B; sqrt(1 - k1) * 1e-9 + k2\nB = 0; k1 = 0; k2 = 0"
    problem = chain_problem(tmp_path, model, parameters={"k1": [0, 2], "k2": [0, 1]})
    with pytest.warns(UserWarning) as warned:
        posterior = chainwright.sample(problem, start={"k1": 0.5, "k2": 0.1}, **SHORT)
    assert warned[0].category is chainwright.ConvergenceWarning and "near k1 = " in str(warned[0].message)
    passed = chainwright.verdict(problem, posterior).table.set_index("check")["passed"]
    assert passed["convergence"] and passed["solver"] and not passed["failures"]


def draws_in(problem, folder=None, seed=1):
    return chainwright.sample(problem, folder=folder, seed=seed, **SHORT).posterior["a"].values


def test_two_calls_in_one_folder_each_get_their_own_draws(tmp_path):
    problems, seeds = [line(y=FITTING), line(y=FITTING)], [1, 2]
    alone = list(map(draws_in, problems, [None] * 2, seeds))
    with ThreadPoolExecutor(2) as threads:
        np.testing.assert_array_equal(list(threads.map(draws_in, problems, [tmp_path] * 2, seeds)), alone)


def test_a_problem_goes_to_the_worker_of_a_pool_and_is_sampled_there(tmp_path):
    chain = chain_problem(tmp_path)
    for _ in range(2):  # before and after it has an engine
        assert pickle.loads(pickle.dumps(chain)).log_likelihood([1, 0.2]) == chain.log_likelihood([1, 0.2])  # noqa: S301
    problem = line(y=FITTING)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        drawn = pool.apply(chainwright.sample, [problem], SHORT | {"cores": 2})
    np.testing.assert_array_equal(drawn.posterior["a"], draws_in(problem))


def test_a_measurement_that_no_parameter_affects_is_left_out_at_no_cost():
    entry = line_entry(slope=False, y=FITTING)
    entry["observations"]["y"]["formula"] = "a * max(x, 0)"
    problem = chainwright.load_problem(entry)
    posterior = chainwright.sample(problem, log_likelihood=True, max_draws=1_000, **SHORT)
    loo, exact = load_arviz().loo(posterior, pointwise=True), stats.norm.logpdf(FITTING[:6])
    np.testing.assert_allclose((loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)[:6], exact)
    rows = chainwright.compare(dict.fromkeys("ab", (problem, posterior))).tables["pointwise_loo"]
    assert rows["pareto_k"].isna().sum() == 12 and not (np.asarray(loo.pareto_k) > 0.7).any()
