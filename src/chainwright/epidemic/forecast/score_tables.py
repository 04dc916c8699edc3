"""A backtest's scores: by day, by forecast, and in summary."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from chainwright.epidemic.forecast.quantiles import COLUMNS, ahead, origin_date, row_days
from chainwright.epidemic.forecast.scores import baseline_quantiles, covered, weighted_interval_score
from chainwright.epidemic.regions.counts import WEEK, DailyCounts

_SCORES = [prefix + name for prefix in ("", "baseline_") for name in ("wis", "coverage_50", "coverage_95")]


def baseline_forecast(forecast: pd.DataFrame) -> pd.DataFrame:
    """The baseline's table for the same days, from only the counts that `forecast` was fitted to."""
    past = np.array(forecast["cases"][forecast["horizon"] <= 0], dtype=float)
    if "summed_days" in forecast:
        for row, (cases, days) in forecast[["summed_cases", "summed_days"]][: len(past)].dropna().iterrows():
            past[max(row - int(days) + 1, 0) : row + 1] = cases / days
    is_ahead, quantiles = forecast["horizon"].to_numpy() > 0, np.full((len(forecast), len(COLUMNS)), np.nan)
    quantiles[is_ahead] = baseline_quantiles(past, int(is_ahead.sum()), WEEK // row_days(forecast))
    own = pd.DataFrame(quantiles, forecast.index, COLUMNS)
    return pd.concat([forecast.drop(columns=COLUMNS), own], axis=1)


def season(origin: str) -> str:
    """The northern winter that lies around a date, as 2023-24. One begins on the first of August."""
    day = date.fromisoformat(origin)
    year = day.year - (day.month < 8)
    return f"{year}-{(year + 1) % 100:02}"


def daily_scores(
    region: str, forecast: pd.DataFrame, truth: DailyCounts, baseline: pd.DataFrame | None = None
) -> pd.DataFrame:
    """A row for each day or week ahead that has a count."""
    days = ahead(forecast)
    observed = truth.on(np.array([truth.day_of(date.fromisoformat(text)) for text in days["date"]]))
    origin, known = origin_date(forecast), ~np.isnan(observed)
    columns = {name: days[name].to_numpy() for name in ("date", "horizon")}
    scores = {"cases": observed}
    baseline = baseline_forecast(forecast) if baseline is None else baseline
    for prefix, rows in (("", days), ("baseline_", ahead(baseline))):
        quantiles = rows[COLUMNS].to_numpy(dtype=float)
        scores[f"{prefix}wis"] = weighted_interval_score(quantiles, observed)
        for percent in (50, 95):
            scores[f"{prefix}coverage_{percent}"] = covered(quantiles, observed, percent / 100)
    labels = {"problem": region, "origin_date": origin, "season": season(origin)}
    return pd.DataFrame(columns | labels | scores, days.index)[known]


def mean_scores(days: pd.DataFrame) -> dict[str, float]:
    means = days[_SCORES].astype(float).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return {"days": len(days), "relative_wis": means["wis"] / means["baseline_wis"], **means.to_dict()}


def summary(days: pd.DataFrame, by_season: bool = False) -> pd.DataFrame:
    def rows() -> Iterator[dict[str, Any]]:
        yield {"by": "all", "group": "all", **mean_scores(days)}
        for by in (*["season"] * by_season, "origin_date", "horizon", "problem"):
            for group, part in days.groupby(by):
                yield {"by": by, "group": str(group), **mean_scores(part)}

    return pd.DataFrame(rows())
