import io
import signal
import sys

import numpy as np
import pytest
import yaml
from scipy import stats
from support.known import Line, Y, line_entry

import chainwright
from chainwright import ConvergenceWarning, InputError
from chainwright.analysis.export.groups import load_arviz
from chainwright.core.progress import watched_by
from chainwright.inference.convergence import mean_ess

SHORT = {"method": "am", "chains": 2, "burn_in": 500, "mixing": 500, "adaptation": 500, "stationary": 8_000}


@pytest.fixture(scope="module")
def line():
    return chainwright.load_problem(line_entry(derived={"at_1": "a + b"}), name="line")


@pytest.fixture(scope="module")
def posterior(line, tmp_path_factory):
    folder = tmp_path_factory.mktemp("here")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        found = chainwright.sample(line, seed=1, log_likelihood=True, posterior_predictive=True, prior=True)
    assert not list(folder.iterdir())
    return found


def test_the_posterior_and_a_derived_quantity_are_the_conjugate_ones(posterior):
    exact = Line()
    for name, weights in (("a", [1, 0]), ("b", [0, 1]), ("at_1", [1, 1])):
        values, sd = posterior.posterior[name].values, np.sqrt(weights @ exact.covariance @ weights)
        assert abs(values.mean() - exact.mean @ weights) < 4 * sd / np.sqrt(
            mean_ess(values[..., None]).item()
        )


def test_the_groups_on_request_have_their_exact_laws_and_serve_arviz(posterior):
    exact, arviz = Line(), load_arviz()
    fitted = (
        posterior.posterior["a"].values[..., None]
        + posterior.posterior["b"].values[..., None] * exact.design[:, 1]
    )
    noise = posterior.posterior_predictive["y"].values - fitted
    assert abs(noise.std() - 1) < 4 / np.sqrt(2 * noise.size)
    assert abs(posterior.prior["at_1"].std() - np.sqrt(8)) < 4 * np.sqrt(8 / 2_000)
    assert abs(posterior.prior_predictive["y"][0, :, -1].std() - 3) < 4 * 3 / np.sqrt(2_000)
    terms = posterior.log_likelihood["y"].values
    np.testing.assert_allclose(terms, stats.norm.logpdf(Y - fitted))
    loo, weights = arviz.loo(posterior, pointwise=True), np.exp(-terms)
    error = weights.std(axis=(0, 1)) / weights.mean(axis=(0, 1)) / np.sqrt(mean_ess(weights))
    # With a Pareto k above 0.5 the weights have no variance, and so the score has no standard error.
    sound = np.asarray(loo.pareto_k) < 0.5
    misses = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i) - exact.leave_one_out()
    assert sound.sum() >= 9 and (abs(misses) < 4 * error)[sound].all()
    if hasattr(arviz, "plot_ppc"):
        arviz.plot_ppc(posterior, num_pp_samples=5)
    else:
        arviz.plot_ppc_dist(posterior, num_samples=5)


def test_nested_models_get_their_exact_bayes_factor(line, posterior):
    table = chainwright.compare(
        {"line": (line, posterior), "flat": chainwright.load_problem(line_entry(False))}
    ).table
    exact = np.array([Line(True).log_evidence, Line(False).log_evidence])
    assert (abs(table["log_evidence"] - exact) < 4 * table["standard_error"]).all()
    assert (
        abs(table["log_bayes_factor"] - (exact - exact.max())) <= 4 * table["log_bayes_factor_error"]
    ).all()


def test_a_dataframe_and_a_file_give_the_same_draws_and_another_seed_others(line, tmp_path):
    entry = line_entry()
    entry["data"].to_csv(tmp_path / "line.csv", index=False)
    (tmp_path / "mine.yaml").write_text(
        yaml.safe_dump({"seed": 7, "models": {"line": entry | {"data": str(tmp_path / "line.csv")}}})
    )
    configured = chainwright.sample(
        chainwright.load_problem("line", tmp_path / "mine.yaml"), **SHORT
    ).posterior["a"]
    assert configured.shape == (2, 8_000)
    assert configured.equals(chainwright.sample(line, seed=7, cores=1, **SHORT).posterior["a"])
    assert not configured.equals(chainwright.sample(line, seed=8, **SHORT).posterior["a"])


def test_ctrl_c_stops_a_stored_run_which_then_goes_on_to_the_same_draws(line, tmp_path):
    seen = []

    def interrupt(position):
        label, done = position.label, position.share
        if position.detail:  # the end of a stage has none
            seen.append((label, done))
        if len(seen) > 1 and "stationary" in label and not stopped:
            stopped.append(done)
            signal.raise_signal(signal.SIGINT)

    stopped, handler = [], signal.getsignal(signal.SIGINT)
    with watched_by(interrupt), pytest.raises(KeyboardInterrupt, match="goes on from the checkpoint"):
        chainwright.sample(line, folder=tmp_path, **SHORT)
    assert signal.getsignal(signal.SIGINT) is handler
    seen.clear()
    with watched_by(interrupt):
        resumed = chainwright.sample(line, folder=tmp_path, max_draws=1_000, **SHORT)
    assert all("stationary" in label and done > stopped[0] for label, done in seen)
    whole = chainwright.sample(line, max_draws=1_000, **SHORT)
    stored = chainwright.load_posterior(tmp_path, "line", "am", max_draws=1_000)
    assert type(stored) is type(whole)
    for group in ("posterior", "sample_stats", "observed_data"):
        assert resumed[group].identical(whole[group]) and stored[group].identical(whole[group])


def test_a_run_that_has_not_converged_warns_and_so_do_its_answers(line):
    with pytest.warns(ConvergenceWarning, match="line have NOT CONVERGED.*ESS is below 400 for a and b"):
        brief = chainwright.sample(line, **SHORT | {"stationary": 100})
    assert "NOT CONVERGED" in repr(chainwright.identifiability(line, brief)).splitlines()[0]


def test_the_bar_shows_in_a_terminal_only_and_is_wiped(line, monkeypatch, capsys):
    chainwright.sample(line, **SHORT)
    assert capsys.readouterr() == ("", "")
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    chainwright.sample(line, **SHORT)
    drawn = terminal.getvalue()
    assert "%" in drawn and "line am burn_in" in drawn and drawn.endswith("\x1b[1A\x1b[2K")  # up, and erase


def test_an_answer_shows_in_a_notebook_with_its_text_escaped_and_leaves_the_style_alone(line, posterior):
    import matplotlib as mpl

    with mpl.rc_context({"font.size": 13}):
        answer = chainwright.predict(line, posterior, scenarios={"<b>far": {"set": {"x": 3}}})
        page = answer._repr_html_()
        assert mpl.rcParams["font.size"] == 13
    assert "&lt;b&gt;far" in page and "<b>" not in page and "data:image/png" in page
    assert answer.table["mean"].item() == pytest.approx(Line().mean @ [1, 3], abs=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda line, _: chainwright.sample(line, method="tempred"), "Did you mean 'tempered'"),
        (lambda line, _: chainwright.sample(line, chain=8), r"^tempered\.chain: .*Did you mean 'chains'"),
        (lambda line, _: chainwright.sample(line, seed=-1), "^seed: .*greater than or equal to 0"),
        (lambda line, _: chainwright.sample(line_entry()), "a problem from load_problem, not a dict"),
        (lambda *_: chainwright.load_problem(line_entry(derive={})), "^derive: .*Did you mean 'derived'"),
        (lambda *_: chainwright.load_problem(line_entry(), name="../up"), "cannot name a file or folder"),
        (
            lambda _, draws: chainwright.identifiability(
                chainwright.load_problem(line_entry(y=Y + 1)), draws
            ),
            "not a posterior of",
        ),
        (
            lambda line, _: chainwright.compare(
                {"a": line, "b": chainwright.load_problem(line_entry(y=Y + 1))}
            ),
            "data differ",
        ),
    ],
)
def test_a_wrong_call_is_explained(line, posterior, call, message):
    with pytest.raises(InputError, match=message):
        call(line, posterior)
