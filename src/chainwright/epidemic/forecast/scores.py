"""Scores of quantile forecasts, the baseline that they are compared with, and a backtest's tables of them."""

from collections.abc import Iterator
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from chainwright.core.arrays import Array
from chainwright.epidemic.forecast.quantiles import COLUMNS, LEVELS, ahead, origin_date, row_days
from chainwright.epidemic.regions.counts import WEEK, DailyCounts

_SCORES = [prefix + name for prefix in ("", "baseline_") for name in ("wis", "coverage_50", "coverage_95")]


def weighted_interval_score(quantiles: Array, observed: Array) -> Array:
    """Each day's score in cases, for quantiles of shape (days, levels). Lower is better.

    With the usual weights, the score of 11 intervals and the median is twice the mean pinball loss.
    """
    excess = observed[:, None] - quantiles
    return 2 * np.mean(excess * (LEVELS - (excess < 0)), axis=1)


def covered(quantiles: Array, observed: Array, interval: float) -> Array:
    """Whether each count lies in the central interval, ends included."""
    low, high = (quantiles[:, np.isclose(LEVELS, 0.5 + side * interval / 2)].ravel() for side in (-1, 1))
    return (low <= observed) & (observed <= high)


def baseline_quantiles(counts: Array, horizon: int, window: int = WEEK) -> Array:
    """The mean of the last `window` counts, with the errors that this rule has made since the first case.

    Errors at each horizon count with both signs, so that the median stays at the mean.
    """
    reported = np.flatnonzero(~np.isnan(counts))
    if not len(reported):  # every count so far was suppressed
        return np.zeros((horizon, len(LEVELS)))
    first_case = max(int(np.argmax(counts > 0)), int(reported[0]))
    totals = np.append(0, np.cumsum(counts[reported]))
    so_far = np.searchsorted(reported, np.arange(first_case, len(counts)), side="right")
    means = (totals[so_far] - totals[np.maximum(so_far - window, 0)]) / np.minimum(so_far, window)
    spread = np.zeros(len(LEVELS))
    quantiles = []
    for days_ahead in range(1, horizon + 1):
        errors = counts[first_case + days_ahead :] - means[:-days_ahead]
        errors = errors[~np.isnan(errors)]
        if len(errors):  # a horizon longer than the past keeps the last spread
            spread = np.quantile(np.concatenate([errors, -errors]), LEVELS)
        quantiles.append(np.maximum(means[-1] + spread, 0))
    return np.array(quantiles)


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
    """The scores, with a row for each day or week ahead that has a count."""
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


def score_summary(days: pd.DataFrame, by_season: bool = False) -> pd.DataFrame:
    def rows() -> Iterator[dict[str, Any]]:
        yield {"by": "all", "group": "all", **mean_scores(days)}
        for by in (*["season"] * by_season, "origin_date", "horizon", "problem"):
            for group, part in days.groupby(by):
                yield {"by": by, "group": str(group), **mean_scores(part)}

    return pd.DataFrame(rows())
