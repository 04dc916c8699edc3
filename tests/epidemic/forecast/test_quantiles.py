import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.regions import ONE_PERIOD, ORIGIN, POPULATION, definition, simulated_counts, write_counts

from chainwright.epidemic.build import build_region
from chainwright.epidemic.forecast import hub
from chainwright.epidemic.forecast.quantiles import LEVELS, forecast_table, predictive_quantiles
from chainwright.epidemic.regions.counts import DailyCounts


def test_quantiles_are_those_of_the_mixture_of_negative_binomials(tmp_path):
    write_counts(tmp_path / "a.csv", simulated_counts(ONE_PERIOD, 70))
    settings = definition(tmp_path, file="a.csv", population=POPULATION, n=0)
    short = build_region("town", settings | {"end": str(ORIGIN + pd.Timedelta(days=62))})
    points = [list((ONE_PERIOD | change).values()) for change in ({}, {"fD": 0.8, "r": 3})]
    quantiles = predictive_quantiles(short, np.repeat(points, 500, axis=0), 7, seed=1)
    expected, size = (values[:, -7:, None] for values in build_region("town", settings).predict(points))
    below, up_to = (
        stats.nbinom.cdf(quantiles[-7:] - k, size, size / (size + expected)).mean(0) for k in (1, 0)
    )
    error = 4 * np.sqrt(LEVELS * (1 - LEVELS) / 10_000)
    assert quantiles.shape == (70, 23) and expected.min() > 20
    assert (below < LEVELS + error).all() and (up_to > LEVELS - error).all()


def test_the_hub_layout(tmp_path):
    counts, quantiles = DailyCounts(ORIGIN, np.ones(9)), np.arange(10 * 23.0).reshape(10, 23)
    forecasts = [
        (name, forecast_table(quantiles, counts, day)) for name, day in (("a", 7), ("b", 7), ("a", 8))
    ]
    hub.write_model_output(tmp_path, hub.MODEL, forecasts)
    first, second = sorted((tmp_path / "chainwright-seir").iterdir())
    assert (first.name, second.name) == ("2020-01-28-chainwright-seir.csv", "2020-01-29-chainwright-seir.csv")
    assert first.read_text().splitlines()[:3] == [
        "origin_date,target,horizon,location,target_end_date,output_type,output_type_id,value",
        "2020-01-28,inc case,1,a,2020-01-29,quantile,0.01,184",
        "2020-01-28,inc case,1,a,2020-01-29,quantile,0.025,185",
    ]
    table = pd.read_csv(first, parse_dates=["origin_date", "target_end_date"])
    assert table.groupby(["location", "horizon"]).size().tolist() == [23] * 4
    assert ((table["target_end_date"] - table["origin_date"]).dt.days == table["horizon"]).all()
    assert table["output_type_id"][:23].tolist() == pytest.approx(
        [0.01, 0.025, *np.linspace(0.05, 0.95, 19), 0.975, 0.99]
    )
