"""What the report says of numbers, priors and forecasts."""

import os

import numpy as np
import pytest
from support.entries import build_entry
from support.reports import Page, write_region

from chainwright.analysis.report.model import prior_words
from chainwright.analysis.report.outlook import read_outlooks
from chainwright.analysis.words import rounded
from chainwright.workflow.jobs import pages


@pytest.mark.parametrize(
    ("ends", "words"),
    [
        ((0.9123, 0.7149, 1.2031), ("0.91", "0.71 to 1.20")),
        ((1234.5678, 1234.5012, 1234.6349), ("1,234.57", "1,234.50 to 1,234.63")),
        ((95.2, 8.04, 1512.0), ("95", "8.0 to 1,500")),
        ((-0.0004, -2.31, 2.29), ("0", "−2.3 to 2.3")),
        ((1.94e-6, 5.9e-7, 9.96e-6), ("1.9×10⁻⁶", "5.9×10⁻⁷ to 1.00×10⁻⁵")),
        ((-7.53e8, -8.1e8, -7.0e8), ("−7.5×10⁸", "−8.1×10⁸ to −7.0×10⁸")),
        ((2.5, 2.5, 2.5), ("2.5", "")),
        ((np.nan, np.nan, np.nan), ("undefined", "")),
    ],
)
def test_an_estimate_has_the_digits_that_its_interval_earns(ends, words):
    assert rounded(*ends) == words


def test_a_prior_reads_as_it_was_written(tmp_path):
    cases = {
        "k": ({"loguniform": [0.01, 100]}, "log-uniform, 0.01 to 100"),
        "b": ({"half_cauchy": {"scale": 2}}, "half-Cauchy, scale 2"),
        "c": ({"lognormal": {"median": "k", "log10_sd": "b"}}, "log-normal, median k, log₁₀ SD b"),
        "d": ({"normal": {"mean": 1, "sd": 2, "lower": 0}}, "normal, mean 1, SD 2, above 0"),
        "e": ({"gamma": {"shape": 3, "rate": 4}}, "gamma, shape 3, scale 0.25"),
        "f": ({"beta": {"alpha": 2, "beta": 5}}, "beta, α 2, β 5"),
        "g": ({"exponential": {"scale": 2, "upper": 9}}, "exponential, scale 2, above 0 and below 9"),
    }
    model = "A -> ; k * c * d * e * f * g * A\nA = 1\n" + "".join(f"{name} = 1\n" for name in "kcdefg")
    parameters = {name: prior for name, (prior, _) in cases.items()}
    marginals = build_entry(tmp_path, "time,A\n1,1\n", model, parameters=parameters).prior.marginals
    assert {name: prior_words(marginals[name]) for name in cases} == {n: w for n, (_, w) in cases.items()}


def test_the_forecasts_have_a_page_that_leaves_out_one_older_than_its_fit(tmp_path):
    for name, growth in (("up", 1.1), ("down", 0.93), ("old", 1)):
        write_region(tmp_path, name, 1_000, growth, converged=name != "down")
    os.utime(tmp_path / "old" / "forecast.tsv", (0, 0))
    spec = {"regions": {"up": "<i>Up", "down": "Down", "old": "Old"}, "links": {}, "seed": 1}
    pages.forecasts(tmp_path / "forecast.html", spec)
    text = Page((tmp_path / "forecast.html").read_text(encoding="utf-8")).text
    assert "<i>Up 1,000 1,464 (732 to 2,928) 1.10 (1.03 to 1.18) growing" in text and "Old" not in text
    assert "Down Not converged" in text and "likely declining: 1" in text and "Do not use this" in text
    assert "reached in 1 of 2 fits" in text and "the week to 2025-02-01" in text


def test_a_chart_s_points_stand_where_its_axes_say(tmp_path):
    write_region(tmp_path, "town", 1_000, 1.0)
    chart = read_outlooks(tmp_path, {"town": "Town"})[0].counts_chart
    assert chart.points("count")[-1] == (chart.date_ticks["4 Jan"], chart.value_ticks["1,000"]) == (75, 52.38)
