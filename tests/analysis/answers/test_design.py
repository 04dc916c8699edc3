"""The expected gain of an experiment, against exact ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.analysis import series
from support.known import Line, chain_b, chain_problem, draws_of, line_entry, questions

import chainwright
from chainwright import InputError
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.information import Planned, about_parameters
from chainwright.analysis.answers.verdict import Judged
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.verdict.judge import judge

PLACES = {"near": (0.0, 1), "far": (6.0, 1), "repeated": (3.0, 10)}
CANDIDATES = {name: {"set": {"x": x}, "replicates": count} for name, (x, count) in PLACES.items()}


def run_of(problem, theta, evidence=np.nan):
    draws = draws_of(problem, theta)
    sample = PosteriorSample("am", problem.prior, draws, len(theta) // 4)
    return Judged(problem, sample, judge(problem, draws, "am", None), {}, (evidence, 0))


def ask(runs, derived=None, **design):
    asked = questions(design=design, derived=derived or {})
    return Asked(
        "design", runs[0].problem, asked, {}, 1, {str(i): run for i, run in enumerate(runs)}
    ).answer()


@pytest.fixture(scope="module")
def line():
    return run_of(chainwright.load_problem(line_entry()), Line().theta(), Line().log_evidence)


def variance_after(x, count, weights):
    row = np.array([1, x])
    return weights @ np.linalg.inv(np.linalg.inv(Line().covariance) + count * np.outer(row, row)) @ weights


def test_the_gain_about_the_parameters_is_that_of_the_linear_gaussian_model(line):
    answer = ask([line], candidates=CANDIDATES)
    assert list(answer.table["candidate"]) == ["repeated", "far", "near"]
    for row in answer.table.to_dict("records"):
        x, count = PLACES[row["candidate"]]
        exact = 0.5 * np.log1p(count * np.array([1, x]) @ Line().covariance @ [1, x])
        assert abs(row["information"] - exact) < 4 * row["standard_error"] < 0.12
    assert (
        "Measure y at time 0 under x = 3.0, in 10 replicates (repeated)" in answer.findings[0]
        and answer.figures["design"].axes
    )


def test_the_gain_about_one_quantity_and_its_width_are_exact_too(line):
    weights = np.array([1.0, 2.0])
    before = weights @ Line().covariance @ weights
    for row in ask([line], {"at_2": "a + 2 * b"}, candidates=CANDIDATES, about="at_2").table.to_dict(
        "records"
    ):
        after = variance_after(*PLACES[row["candidate"]], weights)
        assert abs(row["information"] - 0.5 * np.log(before / after)) < 4 * row["standard_error"] < 0.12
        # A 95% width from n draws has a relative error of 0.95 / √n.
        error = np.hypot(row["standard_error"], 0.95 / np.sqrt(3_000))
        assert [row["width_now"], row["width_after"]] == pytest.approx(
            3.92 * np.sqrt([before, after]), rel=4 * error
        )


def test_the_gain_about_the_model_is_the_exact_mutual_information(line):
    flat = Line(False)
    rival = chainwright.load_problem(line_entry(False))
    table = ask(
        [line, run_of(rival, flat.theta(), flat.log_evidence)], candidates={"far": {"set": {"x": 6}}}
    ).table
    odds = np.exp([Line().log_evidence, flat.log_evidence])
    odds, row = odds / odds.sum(), np.array([1, 6])
    laws = stats.norm(
        [Line().mean @ row, flat.mean[0]],
        np.sqrt(1 + np.array([row @ Line().covariance @ row, flat.sd[0] ** 2])),
    )
    exact = integrate.quad(
        lambda y: odds @ (laws.pdf(y) * (laws.logpdf(y) - np.log(odds @ laws.pdf(y)))), -25, 25
    )[0]
    assert abs(table["information"].item() - exact) < 4 * table["standard_error"].item() < 0.3 * exact


def test_once_the_evidence_has_decided_no_candidate_is_recommended(line):
    rival = run_of(chainwright.load_problem(line_entry(False)), Line(False).theta(), Line().log_evidence - 25)
    findings = ask([line, rival], candidates={"far": {"set": {"x": 6}}}).findings
    assert findings[0].startswith("No candidate would teach anything about which model is right")


def test_errors_that_correlate_in_time_make_close_samples_worth_less():
    observed = {"y": {"formula": "a + b * time", "noise": {"normal": 1, "correlation_time": 2}}}
    data = pd.DataFrame({"time": [0, 1, 2], "y": 0.0})
    problem, times = (
        chainwright.load_problem(line_entry(data=data, observations=observed)),
        np.array([3, 3.2, 5]),
    )
    run = run_of(problem, np.random.default_rng(2).normal(0, 0.5, (3_000, 2)))
    (row,) = ask([run], candidates={"c": {"times": list(times), "replicates": 2}}).table.to_dict("records")
    design, errors = np.column_stack([np.ones(3), times]), np.exp(-abs(times - times[:, None]) / 2)
    exact = 0.5 * np.linalg.slogdet(np.eye(2) + 2 * 0.25 * design.T @ np.linalg.solve(errors, design))[1]
    assert abs(row["information"] - exact) < 4 * row["standard_error"] < 0.12


def test_counts_give_their_exact_gain():
    rng, counts = np.random.default_rng(0), np.arange(200)
    rates = rng.gamma(3, 4, (1_000, 1))
    gain = about_parameters(
        [Planned(series("y", "a", [0], family="poisson"), rates, 1 + 0 * rates, 4 + 0 * rates, 0 * rates)],
        rng,
    )
    exact = stats.entropy(stats.nbinom.pmf(counts, 3, 1 / 5)) - stats.gamma(3, scale=4).expect(
        lambda rate: stats.entropy(stats.poisson.pmf(counts, rate)), ub=100
    )
    assert abs(gain.information - exact) < 4 * gain.standard_error


def test_a_gain_beyond_what_the_draws_can_show_is_said_to_be(line):
    answer = ask([line], candidates={"huge": {"set": {"x": 1e6}}, "large": {"set": {"x": 1e4}}})
    assert (answer.table["upper_bound"] > answer.table["information"] + 1).all()
    assert "may be higher" in answer.findings[-1] and len(answer.findings) == 3


def test_ranges_and_a_number_of_samples_give_a_design_that_beats_a_poor_one(tmp_path):
    rng = np.random.default_rng(1)
    theta = np.array([1, 0.2]) * np.exp(rng.normal(0, 0.05, (3_000, 2)))
    free = {"times": {"to": 30, "points": 61}, "samples": 2, "ranges": {"dose": [1, 40]}}
    table = ask(
        [run_of(chain_problem(tmp_path), theta)], candidates={"free": free, "late": {"times": [25, 30]}}
    ).table
    assert (
        len(table) == 8 and table["candidate"][0] == "free, dose=40" and table["information"].iloc[-1] < 0.05
    )
    times = np.linspace(0, 30, 61)
    covariance = np.cov(chain_b(times, *theta.T[:, :, None], 40).T) / 0.2**2
    own = 1 + np.diag(covariance)
    best = 0.5 * np.log((np.outer(own, own) - covariance**2).max())
    assert table["information"][0] > 0.95 * best - 4 * table["standard_error"][0]


class Grid:
    """The posterior of `chain_problem` by quadrature, which shares no code with the estimator."""

    def __init__(self):
        self.k2 = np.geomspace(0.04, 0.6, 600)
        self.k1 = np.geomspace(0.5, 2.2, 151)[:, None] + 1e-7  # never equal to k2

    def posterior(self, times, values):
        misses = chain_b(times, self.k1[..., None], self.k2[:, None]) - values
        log_density = -0.5 * (misses**2).sum(axis=-1) / 0.2**2
        density = np.exp(log_density - log_density.max())
        return density / density.sum()

    def width(self, density):
        marginal = density.sum(axis=0)
        return np.ptp(np.interp([0.025, 0.975], np.cumsum(marginal) - marginal / 2, self.k2))


def test_the_chosen_experiment_narrows_the_posterior_as_promised_and_more_than_a_poor_one(tmp_path):
    rng, grid, truth = np.random.default_rng(0), Grid(), (1, 0.2)
    times = np.array([0.5, 1, 1.5, 2])
    values = rng.normal(chain_b(times, *truth), 0.2)

    def fitted(times, values):
        priors = {"k1": {"loguniform": [0.5, 2.2]}, "k2": {"loguniform": [0.04, 0.6]}}
        data = pd.DataFrame({"time": times, "B": values})
        problem = chain_problem(
            tmp_path, data=data, parameters=priors, tempered={"effort": 0.25, "ess": 2_000}
        )
        return problem, chainwright.sample(problem, cores=1)

    study, new = fitted(times, values), {"chosen": np.array([6.0, 8]), "poor": np.array([0.1, 0.2])}
    candidates = {name: {"times": own} for name, own in new.items()}
    gains, widths = (chainwright.design(*study, candidates, about=about).table for about in (None, "k2"))
    assert list(gains["candidate"]) == list(widths["candidate"]) == ["chosen", "poor"]
    before, refitted = grid.posterior(times, values), {}
    for row, (name, own) in enumerate(new.items()):
        # The promise is an average over the truths that the posterior allows.
        rows, columns = np.unravel_index(rng.choice(before.size, 60, p=before.ravel()), before.shape)
        outcomes = rng.normal(chain_b(own, grid.k1[rows], grid.k2[columns, None]), 0.2)
        after = [grid.posterior(np.r_[times, own], np.r_[values, outcome]) for outcome in outcomes]
        learnt = [stats.entropy(before.ravel()) - stats.entropy(one.ravel()) for one in after]
        error = np.hypot(gains["standard_error"][row], stats.sem(learnt))
        assert abs(gains["information"][row] - np.mean(learnt)) < 4 * error < 0.2
        found, promised = list(map(grid.width, after)), widths["width_after"][row]
        # A 95% width from n independent draws has a relative error of 0.95 / √n.
        relative = np.hypot(widths["standard_error"][row], 0.95 / np.sqrt(2_000))
        assert abs(promised - np.mean(found)) < 4 * np.hypot(stats.sem(found), promised * relative)
        all_times, all_values = np.r_[times, own], np.r_[values, rng.normal(chain_b(own, *truth), 0.2)]
        refitted[name] = np.ptp(np.quantile(fitted(all_times, all_values)[1].posterior["k2"], [0.025, 0.975]))
        exact = grid.width(grid.posterior(all_times, all_values))
        assert refitted[name] == pytest.approx(exact, rel=4 * 0.95 / np.sqrt(2_000))
    assert refitted["chosen"] < 0.5 * refitted["poor"]


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (
            {"candidates": {"c": {"set": {"x": 1}, "observations": "Y"}}},
            r"design\.candidates\.c: .*Did you mean 'y'",
        ),
        ({"candidates": {"c": {"set": {"z": 1}}}}, r"design\.candidates\.c: 'z' is not"),
        ({"candidates": {"c": {"set": {"x": 1}, "times": [-1]}}}, "before the experiment starts"),
        ({"candidates": CANDIDATES, "about": "B"}, r"design\.about: .*Did you mean 'b'"),
    ],
)
def test_a_candidate_that_cannot_be_used_is_explained(line, design, message):
    with pytest.raises(InputError, match=message):
        ask([line], **design)
