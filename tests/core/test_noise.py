import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from chainwright.core import noise
from chainwright.core.expressions import evaluate, parse, symbol, to_text
from chainwright.core.expressions.calculus import gradients
from chainwright.core.special import log_normal_cdf

LIMIT, SIDE, EXPECTED, SCALE = map(symbol, ("limit", "side", "expected", "scale"))
DF = 2.5
LAWS = {
    "normal": stats.norm,
    "laplace": stats.laplace,
    "student_t": lambda mean, scale: stats.t(DF, mean, scale),
    "lognormal": lambda median, scale: stats.lognorm(scale, scale=median),
    "loglaplace": lambda median, scale: stats.loglaplace(1 / scale, scale=median),
    "gamma": lambda mean, shape: stats.gamma(shape, scale=mean / shape),
    "poisson": lambda mean, scale: stats.poisson(mean),
    "negative_binomial": lambda mean, size: stats.nbinom(size, size / (size + mean)),
    "binomial": lambda mean, trials: stats.binom(trials, mean / trials),
}
SCALES = {"binomial": 40.0, "negative_binomial": 2.7}
MEANS = np.array([0.3, 2.0, 4.9, 5.0, 6.1, 12.0, 30.0])
both_sides = pytest.mark.parametrize("side", [noise.BELOW, noise.ABOVE])


def tail(family, limit, side, expected, scale, slope_in=None):
    formula = noise.log_tail_formula(family, LIMIT, SIDE, EXPECTED, SCALE, DF)
    if slope_in is not None:
        formula = gradients([formula], {slope_in})[0][slope_in]
    return evaluate(formula, {"limit": limit, "side": side, "expected": expected, "scale": scale})


@pytest.mark.parametrize("family", LAWS)
def test_densities_and_draws_follow_the_law(family):
    scale = SCALES.get(family, 0.4)
    law, counts = LAWS[family](MEANS, scale), family in noise.COUNT_FAMILIES
    found = noise.log_density(family, 5.0, MEANS, scale, DF)
    np.testing.assert_allclose(found, law.logpmf(5) if counts else law.logpdf(5), rtol=1e-9)
    count, below = 20_000, LAWS[family](4.5, scale).cdf(5)
    drawn = noise.draw(family, np.full(count, 4.5), np.full(count, scale), np.random.default_rng(1), DF)
    assert abs(np.mean(drawn <= 5) - below) < 4 * math.sqrt(below * (1 - below) / count)


@both_sides
@pytest.mark.parametrize("family", LAWS)
def test_a_limit_has_the_probability_of_its_tail(family, side):
    scale = SCALES.get(family, 0.9)
    law, last_below = LAWS[family](MEANS, scale), 4 if family in noise.COUNT_FAMILIES else 5
    known = law.logcdf(last_below) if side == noise.BELOW else law.logsf(5)
    np.testing.assert_allclose(tail(family, 5.0, side, MEANS, scale), known, rtol=1e-8, atol=1e-13)


@both_sides
@pytest.mark.parametrize("family", LAWS)
def test_slopes_of_a_tail_match_finite_differences(family, side):
    scale, step = SCALES.get(family, 0.9), 1e-5
    varied = {EXPECTED: (step, 0)} | ({} if family in ("poisson", "binomial") else {SCALE: (0, step)})
    for variable, (shift, widening) in varied.items():
        up, down = (tail(family, 5.0, side, MEANS + s * shift, scale + s * widening) for s in (1, -1))
        slope = tail(family, 5.0, side, MEANS, scale, variable)
        np.testing.assert_allclose(slope, (up - down) / (2 * step), rtol=2e-5, atol=1e-8)


@pytest.mark.parametrize(
    ("family", "limit", "side", "mean", "scale"),
    [
        ("poisson", 5, noise.BELOW, 1e5, 1),
        ("poisson", 3000, noise.ABOVE, 2, 1),
        ("poisson", 40_000, noise.BELOW, 40_000, 1),
        ("negative_binomial", 5, noise.BELOW, 1e6, 400),
        ("negative_binomial", 5000, noise.ABOVE, 2, 3.5),
        ("binomial", 5, noise.BELOW, 4500, 5000),
        ("binomial", 4990, noise.ABOVE, 3, 5000),
    ],
)
def test_tails_of_counts_hold_where_the_probability_underflows(family, limit, side, mean, scale):
    counts = np.arange(limit) if side == noise.BELOW else limit + 1 + np.arange(2000)
    known = special.logsumexp(LAWS[family](mean, scale).logpmf(counts))
    assert tail(family, float(limit), side, float(mean), float(scale)) == pytest.approx(known, rel=1e-8)


def test_continuous_tails_hold_where_the_probability_underflows():
    z, x = np.array([-1e8, -500, -38, -30.001, -29.999, -5, 0, 5, 50]), symbol("x")
    formula = log_normal_cdf(x)
    np.testing.assert_allclose(evaluate(formula, {"x": z}), special.log_ndtr(z), rtol=1e-13, atol=1e-15)
    hazard = math.sqrt(2 / math.pi) / special.erfcx(-z / math.sqrt(2))
    np.testing.assert_allclose(evaluate(gradients([formula], {x})[0][x], {"x": z}), hazard, rtol=1e-11)
    assert tail("laplace", 0.0, noise.BELOW, 5000.0, 1.0) == pytest.approx(-5000 - math.log(2))
    assert tail("student_t", 0.0, noise.BELOW, 1e30, 1.0) == pytest.approx(stats.t(DF).logcdf(-1e30))


def test_a_prediction_of_nothing_is_below_any_limit_on_a_log_scale():
    assert tail("lognormal", 0.5, noise.BELOW, np.array([0, -1e-12]), 0.2).tolist() == [0, 0]


@given(st.text(max_size=8))
def test_any_label_in_a_name_survives_as_text(label):
    formula = symbol(f"k[{label}]") * symbol(f"j[{label}]") + 1
    assert parse(to_text(formula)) is formula


@pytest.mark.parametrize("size", [9_999, 10_001, 1e7, 1e11, 1e15, 1e30])
def test_the_negative_binomial_keeps_its_digits_on_the_way_to_poisson(size):
    for count in (0, 1, 41, 3000):
        mean = 1.2 * count + 0.01
        ways = sum(math.log1p(i / size) for i in range(count)) - math.lgamma(count + 1)
        known = ways + count * math.log(mean) - (size + count) * math.log1p(mean / size)
        assert noise.log_density("negative_binomial", count, mean, size) == pytest.approx(known, abs=1e-8)
        formula = noise.log_density_formula("negative_binomial", LIMIT, EXPECTED, SCALE)
        slope = evaluate(
            gradients([formula], {EXPECTED})[0][EXPECTED], {"limit": count, "expected": mean, "scale": size}
        )
        assert slope == pytest.approx(count / mean - (size + count) / (size + mean), rel=1e-7)


def test_tails_and_draws_of_a_nearly_poisson_count():
    for side, known in (
        (noise.BELOW, stats.poisson(40).logcdf(29)),
        (noise.ABOVE, stats.poisson(40).logsf(30)),
    ):
        assert tail("negative_binomial", 30.0, side, 40.0, 1e15) == pytest.approx(known, abs=1e-4)
    count = 5_000
    drawn = noise.draw(
        "negative_binomial", np.full(count, 40.0), np.full(count, 1e17), np.random.default_rng(1)
    )
    assert abs(drawn.mean() - 40) < 4 * math.sqrt(40 / count)


def test_the_clip_prices_a_case_where_none_is_expected_and_spares_huge_counts():
    assert noise.log_density("negative_binomial", 1.0, 0.0, 24.0) == pytest.approx(math.log(24e-10), abs=1e-5)
    known = stats.nbinom(5, 5 / (5 + 1e12)).logpmf(1e12)
    assert noise.log_density("negative_binomial", 1e12, 1e12, 5.0) == pytest.approx(known, abs=0.02)
