"""Gamma noise, an inferred df, correlated residuals and the user's own density, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from support.entries import ENGINES, build_entry

from chainwright.analysis.predictive.draws import add_noise
from chainwright.analysis.verdict.residuals import normal_scores
from chainwright.core.errors import InputError
from chainwright.store.problem_file import problem_from_json, problem_to_json

TIMES = np.array([0, 0.1, 0.5, 2, 2.2, 5, 9.0])
VALUES = np.array([10.5, 10.1, 9.0, 5.2, 4.7, 2.4, 0.8])
WEIGHTS = np.linspace(1, 2, len(TIMES))
TABLE = "time,A,w\n" + "\n".join(f"{t},{y},{w}" for t, y, w in zip(TIMES, VALUES, WEIGHTS, strict=True))
POINT = np.array([0.3, 0.4, 1.7])


def built(folder, noise, data=TABLE, more=None, **keys):
    parameters = {"k": [0, 2], "s": [0.01, 2], "x": [0.1, 30]} | (more or {})
    return build_entry(folder, data, parameters=parameters, observations={"A": {"noise": noise} | keys})


def gaussian(times, sd, tau):
    return stats.multivariate_normal(cov=np.outer(sd, sd) * np.exp(-abs(times[:, None] - times) / tau))


KNOWN = {
    "gamma": ({"gamma": "x / s"}, lambda m, s, x: stats.gamma(x / s, scale=m * s / x).logpdf(VALUES).sum()),
    "df": ({"student_t": "s", "df": "x + 1"}, lambda m, s, x: stats.t(x + 1, m, s).logpdf(VALUES).sum()),
    "own": (
        {"log_density": "-abs(value - expected) / (s * w + x * time) - ln(2 * (s * w + x * time))"},
        lambda m, s, x: stats.laplace(m, s * WEIGHTS + x * TIMES).logpdf(VALUES).sum(),
    ),
    "correlated": (
        {"normal": "s * w + 0.1 * A", "correlation_time": "x"},
        lambda m, s, x: gaussian(TIMES, s * WEIGHTS + 0.1 * m, x).logpdf(VALUES - m),
    ),
    "correlated logarithms": (
        {"lognormal": "s", "correlation_time": "x"},
        lambda m, s, x: gaussian(TIMES, s + 0 * m, x).logpdf(np.log(VALUES / m)) - np.log(VALUES).sum(),
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_values_gradients_and_the_stored_problem(name, tmp_path):
    noise, law = KNOWN[name]
    problem = problem_from_json(problem_to_json(built(tmp_path, noise)))

    def known(k, s, x):
        return law(10 * np.exp(-k * TIMES), s, x)

    for engine in ENGINES:
        assert problem.log_likelihood(POINT, engine) == pytest.approx(known(*POINT), abs=1e-3)
    slopes = [(known(*(POINT + step)) - known(*(POINT - step))) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(problem.log_likelihood_and_gradient(POINT)[1][0], slopes, rtol=2e-3, atol=1e-3)
    assert (np.linalg.eigvalsh(problem.engine().information(POINT[None])[2][0])[1:] > 0).all()


def test_limits_under_gamma_noise_and_an_inferred_df(tmp_path):
    table, mean = "time,A\n1,<6\n2,>7", 10 * np.exp(-0.3 * np.array([1, 2]))
    laws = {"gamma": stats.gamma(1.7 / 0.4, scale=mean * 0.4 / 1.7), "df": stats.t(2.7, mean, 0.4)}
    for name, law in laws.items():
        value, gradient = built(tmp_path, KNOWN[name][0], table).log_likelihood_and_gradient(POINT)
        assert value == pytest.approx(law.logcdf(6)[0] + law.logsf(7)[1], abs=1e-3)
        assert np.isfinite(gradient).all()


def test_replicates_are_series_of_their_own_and_an_empty_cell_is_passed_over(tmp_path):
    table = "time,a,b\n2,5.2,5.9\n0,10.5,\n1,,7.0\n3,4.4,3.8"
    problem = built(tmp_path, {"normal": "s", "correlation_time": "x"}, table, column=["a", "b"])
    known = 0
    for times, values in (([0, 2, 3], [10.5, 5.2, 4.4]), ([1, 2, 3], [7.0, 5.9, 3.8])):
        known += gaussian(np.array(times), [0.4] * 3, 1.7).logpdf(
            values - 10 * np.exp(-0.3 * np.array(times))
        )
    for engine in ENGINES:
        assert problem.log_likelihood(POINT, engine) == pytest.approx(known, abs=1e-3)


def test_each_subject_may_have_a_correlation_time(tmp_path):
    table = "ID,time,A\n1,0,10.5\n1,1,7.9\n2,0,9.5\n2,1,7"
    noise, more = {"normal": "s", "correlation_time": "x"}, {"x": {"uniform": [0.1, 30], "per": "ID"}}
    problem, mean, times = built(tmp_path, noise, table, more), 10 * np.exp([0, -0.3]), np.array([0, 1])
    known = sum(gaussian(times, [0.4] * 2, x).logpdf(y - mean) for x, y in ((1, [10.5, 7.9]), (9, [9.5, 7])))
    assert problem.log_likelihood({"k": 0.3, "s": 0.4, "x[1]": 1, "x[2]": 9}) == pytest.approx(
        known, abs=1e-3
    )


def test_leave_one_out_terms_are_given_all_other_rows(tmp_path):
    problem = built(tmp_path, {"normal": "s", "correlation_time": "x"})
    prediction = problem.predict(POINT)
    residuals, sd = VALUES - prediction.expected[0], np.full(len(TIMES), 0.4)
    whole = gaussian(TIMES, sd, 1.7).logpdf(residuals)
    others = ~np.eye(len(TIMES), dtype=bool)
    known = [whole - gaussian(TIMES[rest], sd[rest], 1.7).logpdf(residuals[rest]) for rest in others]
    np.testing.assert_allclose(problem.leave_one_out_terms(prediction, POINT[None])[0], known)


@pytest.mark.parametrize("name", [name for name in KNOWN if name != "own"])
def test_simulated_measurements_have_independent_standard_scores(name, tmp_path):
    count, rng = 300, np.random.default_rng(0)
    problem, scores = built(tmp_path, KNOWN[name][0]), []
    prediction = problem.predict(POINT)
    for _ in range(count):
        (values,) = add_noise(problem, *prediction, rng, POINT[None])
        copy = replace(problem, observations=(replace(problem.observations[0], values=values),))
        scores.append(normal_scores(copy, prediction, rng, POINT[None])[0])
    moments = np.transpose(scores) @ scores / count
    assert np.abs(moments - np.eye(len(TIMES))).max() < 4 * np.sqrt(2 / count)


@pytest.mark.parametrize(
    ("noise", "table", "cause"),
    [
        ({"normal": "s * x", "correlation_time": "tua"}, TABLE, "tua"),
        ({"normal": "s * x", "correlation_time": "B"}, TABLE, "'B' is in the model"),
        ({"normal": "s * x", "correlation_time": -1}, TABLE, "above 0"),
        ({"student_t": "s * x", "df": -1}, TABLE, "above 0"),
        ({"normal": "s", "correlation_time": "x"}, "time,A\n0,9\n1,7\n1,8", "which are one series"),
        ({"normal": "s", "correlation_time": "x"}, "time,A\n0,9\n1,<7", "line 3.*independent"),
        ({"log_density": "-s * x * value"}, TABLE, "must name both"),
        ({"log_density": "-s * x * (value - expected)^2 * oops"}, TABLE, "oops"),
        ({"gamma": "s * x"}, "time,A\n0,9\n1,0", "above 0"),
    ],
)
def test_bad_noise_is_refused_with_its_cause(noise, table, cause, tmp_path):
    with pytest.raises((InputError, ValueError), match=cause):
        built(tmp_path, noise, table)
