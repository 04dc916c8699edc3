import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support.analysis import analysed, formula_problem, line_problem, series
from support.stores import write_stage

from chainwright.analysis.diagnostics.exact import linear_posterior
from chainwright.analysis.diagnostics.rows import ess_ratios, stage_row
from chainwright.analysis.diagnostics.sample import read_best_fit, read_sample
from chainwright.analysis.predictive.bands import read_predictions
from chainwright.core.errors import InputError
from chainwright.store.tables import read_table, write_table

DRAWS = 8_000


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    """`am` draws from the exact posterior; `mh` is half an SD off in `a`."""
    rng = np.random.default_rng(1)
    problem, mean, covariance = line_problem(rng)
    right, wrong = rng.multivariate_normal(mean, covariance, (2, 4, DRAWS // 4))
    wrong[..., 0] += 0.5 * np.sqrt(covariance[0, 0])
    folder = analysed(
        tmp_path_factory.mktemp("line"), problem, {"am": right, "mh": wrong}, exact="linear_gaussian"
    )
    return problem, mean, covariance, folder


def verdicts(path, *keys):
    return read_table(path).set_index(list(keys))["verdict"].to_dict()


def test_only_the_parameter_that_differs_disagrees(line):
    *_, folder = line
    assert verdicts(folder / "agreement.tsv", "parameter") == {"a": "disagree", "b": "agree"}
    assert verdicts(folder / "exact.tsv", "method", "parameter") == {
        ("am", "a"): "agree",
        ("am", "b"): "agree",
        ("mh", "a"): "disagree",
        ("mh", "b"): "agree",
    }


def test_the_summary_has_the_exact_moments_and_percentiles(line):
    _, mean, covariance, folder = line
    summary = read_table(folder / "summary.tsv").query("method == 'am'")
    sd = np.sqrt(np.diag(covariance))
    assert (np.abs(summary["mean"] - mean) < 4 * sd / np.sqrt(DRAWS)).all()
    assert (np.abs(summary["sd"] - sd) < 4 * sd / np.sqrt(2 * DRAWS)).all()
    for level in (0.025, 0.5, 0.9):
        reached = stats.norm.cdf(summary[f"q{100 * level:g}"], mean, sd)
        assert (np.abs(reached - level) < 4 * np.sqrt(level * (1 - level) / DRAWS)).all()


@pytest.mark.parametrize("with_noise", [False, True])
def test_bands_are_the_exact_predictive_quantiles(line, with_noise):
    _, mean, covariance, folder = line
    bands = read_predictions(folder / "predictive.parquet").query("method == 'am' and noise == @with_noise")
    design = np.column_stack([np.ones(len(bands)), bands["time"]])
    sd = np.sqrt(np.diag(design @ covariance @ design.T) + 0.25 * with_noise)
    for level in (0.025, 0.25, 0.5, 0.95):
        reached = stats.norm.cdf(bands[f"q{100 * level:g}"], design @ mean, sd)
        assert np.abs(reached - level).max() < 4 * np.sqrt(level * (1 - level) / bands["draws"].min())
    assert pq.read_schema(folder / "predictive.parquet").metadata[b"format_version"] == b"1"


def test_a_true_model_covers_its_data_only_with_noise(tmp_path):
    rng = np.random.default_rng(2)
    problem, mean, covariance = line_problem(rng, points=1_000)
    folder = analysed(tmp_path, problem, {"am": rng.multivariate_normal(mean, covariance, (2, 200))})
    coverage = read_table(folder / "coverage.tsv")
    noisy, plain = coverage[coverage["noise"]], coverage[~coverage["noise"]]
    assert list(noisy["interval"]) == [0.5, 0.8, 0.95] and set(coverage["measurements"]) == {1_000}
    error = np.sqrt(noisy["interval"] * (1 - noisy["interval"]) / 1_000)
    assert (np.abs(noisy["coverage"] - noisy["interval"]) < 4 * error).all()
    assert (plain["coverage"] < 0.15).all()


def test_a_stuck_run_is_flagged_in_the_table_and_the_log(tmp_path, caplog):
    problem, mean, _ = line_problem(np.random.default_rng(3))
    folder = analysed(tmp_path, problem, {"am": np.tile(mean, (2, 500, 1))})
    (row,) = read_table(folder / "convergence.tsv").to_dict("records")
    assert row["verdict"] == "not converged" and "2 of 2 chains never moved" in row["note"]
    assert "NOT CONVERGED" in caplog.text
    assert read_table(folder / "diagnostics.tsv")["ess_bulk"].isna().all()


@pytest.mark.parametrize(
    ("met", "expected"), [(True, ("converged", "bar")), (False, ("not converged", "cap"))]
)
def test_a_stopping_rule_has_the_last_word_against_convergence(tmp_path, met, expected):
    rng = np.random.default_rng(4)
    problem, mean, covariance = line_problem(rng)
    draws = {"am": rng.multivariate_normal(mean, covariance, (4, 500))}
    folder = analysed(tmp_path, problem, draws, stopping={"converged": met, "message": "Its own words."})
    (row,) = read_table(folder / "convergence.tsv").to_dict("records")
    assert (row["verdict"], row["stopped_at"]) == expected and row["note"].endswith("Its own words.")


def test_long_runs_are_thinned_but_the_best_fit_is_of_all_draws(tmp_path, monkeypatch):
    monkeypatch.setattr("chainwright.store.chain._BLOCK_BYTES", 4_000)  # the best is in one batch of many
    theta = np.arange(4_000.0).reshape(2, 1_000, 2)
    fit = np.zeros((2, 1_000))
    fit[1, 333] = 5
    stage = write_stage(tmp_path / "stationary", theta, ["a", "b"], fit)
    sample = read_sample(stage, line_problem(np.random.default_rng(0))[0].prior, max_draws=300)
    assert sample.thinning == 7 and sample.iterations == 1_000
    np.testing.assert_array_equal(sample.columns["b"], theta[:, ::7, 1])
    best = read_best_fit(stage, ["a", "b"])
    assert best.log_likelihood == 5 and list(best.theta) == list(theta[1, 333])


def test_stage_counts():
    chains = [
        {"accepted": 20, "evaluations": 90, "failures": 3},
        {"accepted": 40, "evaluations": 80, "failures": 1},
    ]
    row = stage_row({"iterations": 100, "chains": chains})
    assert (row["acceptance"], row["min_acceptance"]) == pytest.approx((0.3, 0.2))
    assert (row["evaluations"], row["failed_simulations"]) == (170, 4)
    assert np.isnan(stage_row({"iterations": 0, "chains": chains})["acceptance"])


def test_the_exact_posterior_is_the_least_squares_one(line):
    problem, mean, covariance, _ = line
    exact = linear_posterior(problem)
    np.testing.assert_allclose(exact.mean, mean)
    np.testing.assert_allclose(exact.covariance, covariance)


@pytest.mark.parametrize(
    ("formula", "scale", "cause"),
    [
        ("a + a * b * time", "1", "linear in the parameters"),
        ("a + b * time", "1 + b^2", "noise of known size"),
        ("a + b", "1", "fix every parameter"),
        ("a + b * time", "100", "prior bounds"),
    ],
)
def test_no_exact_posterior_is_claimed_where_there_is_none(formula, scale, cause):
    with pytest.raises(InputError, match=cause):
        linear_posterior(formula_problem(series("y", formula, [0, 1, 2], scale=scale)))


def test_table_s1_sets_published_ratios_beside_ours():
    rows = [
        ("p", "am", "k", 600.0),
        ("p", "mh", "k", 50.0),
        ("q", "am", "k", 1.0),
        ("r", "tempered", "k", 9.0),
    ]
    diagnostics = pd.DataFrame(rows, columns=["problem", "method", "parameter", "ess_tfp"])
    published = {"am": {"k": 400}, "mh": {"k": 80}}
    table = ess_ratios(diagnostics, {"p": published, "r": published}).set_index("problem")
    assert list(table.index) == ["p", "r"]
    assert (table.loc["p", "ratio"], table.loc["p", "published_ratio"]) == (12, 5)
    assert np.isnan(table.loc["r", "ratio"])


names = st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0\r"), min_size=1)


@given(
    st.lists(
        names | st.sampled_from(["001", "NA", "=1+1", "'x", "a\tb", "a\nb", '"']), min_size=1, max_size=5
    )
)
def test_any_name_survives_a_table(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "names.tsv"
    write_table(pd.DataFrame({"experiment": names, "value": -1.5}), path)
    assert read_table(path).to_dict("list") == {"experiment": names, "value": [-1.5] * len(names)}


def test_a_spreadsheet_finds_no_formula_in_a_table(tmp_path):
    write_table(pd.DataFrame({"experiment": ["=SUM(A1)\r"], "value": [-2.0]}), tmp_path / "t.tsv")
    assert (tmp_path / "t.tsv").read_text() == "experiment\tvalue\tformat_version\n'=SUM(A1) \t-2\t1\n"


def test_a_table_of_a_later_release_is_refused(tmp_path):
    (tmp_path / "t.tsv").write_text("problem\tformat_version\nx\t2\n")
    with pytest.raises(InputError, match="upgrade"):
        read_table(tmp_path / "t.tsv")
