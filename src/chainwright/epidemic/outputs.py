"""What a region's finished fit leaves in its folder: the forecast, its history, anomalies and R(t)."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.engines.problem import Problem
from chainwright.epidemic.build import is_renewal
from chainwright.epidemic.forecast import anomalies, history, quantiles
from chainwright.epidemic.models import Series
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.store.tables import read_table, write_table

ANOMALIES, REPRODUCTION = "anomalies.tsv", "reproduction.tsv"

log = logging.getLogger(__name__)


def write_forecast(series: Series, problem: Problem, stage_dir: Path, settings: Mapping[str, Any]) -> None:
    """`settings` are the horizon, the seed and any further quantile levels."""
    folder, counts, renewal = stage_dir.parents[1], series.reported, is_renewal(series.definition)
    theta = quantiles.posterior_points(problem, stage_dir)
    forecast = series.forecast(problem, theta, counts, **settings)
    write_table(forecast, folder / history.FORECAST)
    if renewal:
        write_table(series.reproduction(problem, theta, settings["seed"]), folder / REPRODUCTION)
        place = {"model": "renewal", "location": series.known.location, "step": counts.step}
        description = {"last_day": series.known.counts.last_day, "place": place, "priors": None}
    else:
        description = history.describe(problem, series.definition["origin"])
    entry = folder / history.HISTORY / quantiles.origin_date(forecast)
    history.archive(entry, description, folder / history.FORECAST, None if renewal else stage_dir)
    write_table(_anomalies(problem.name, counts, entry, description["place"]), folder / ANOMALIES)


def _anomalies(name: str, counts: DailyCounts, latest: Path, place: Any) -> pd.DataFrame:
    dates = [counts.date_of(day).isoformat() for day in counts.row_days()]
    rows, limits = {date: row for row, date in enumerate(dates)}, {}
    for entry in history.entries(latest.parent, place):
        if entry.folder.name in rows:
            ahead = quantiles.ahead(read_table(entry.folder / history.FORECAST))
            limits[rows[entry.folder.name]] = np.array(ahead[quantiles.column(anomalies.LEVEL)])
    news_after = max((row for row in limits if dates[row] < latest.name), default=-1)
    found = []
    for anomaly in anomalies.find_anomalies(counts.on(counts.row_days()), limits):
        first, last, made = (dates[row] for row in anomaly)
        found.append((name, first, last, counts.step * (anomaly.last_day - anomaly.first_day + 1), made))
        if anomaly.last_day > news_after:
            message = "%s: anomaly: from %s to %s, cases were above the 97.5%% quantile of the forecast of %s"
            log.warning(message, name, first, last, made)
    return pd.DataFrame(found, columns=["problem", "first_date", "last_date", "days", "origin_date"])
