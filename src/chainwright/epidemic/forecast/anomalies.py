"""Runs of days with more cases than the forecast made before them allowed."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.core.arrays import Array
from chainwright.epidemic.forecast import history, quantiles
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.store.tables import read_table

LEVEL = 0.975

log = logging.getLogger(__name__)


class Anomaly(NamedTuple):
    first_day: int
    last_day: int
    forecast_day: int
    """The last day fitted by the forecast that the first two days exceeded."""


def find_anomalies(counts: Array, limits: Mapping[int, Array]) -> list[Anomaly]:
    """`limits` has, by each forecast's last fitted day, its 97.5% quantiles for the days that follow.

    Two days in a row are judged by the last forecast made before both, so that a refit which has seen the
    first cannot excuse the second. A day without a count ends a run.
    """

    def judge(day: int, before: int) -> int | None:
        covering = (made for made, values in limits.items() if made < before and day <= made + len(values))
        return max(covering, default=None)

    def exceeds(day: int, made: int | None) -> bool:
        return made is not None and bool(counts[day] > limits[made][day - made - 1])

    found: list[Anomaly] = []
    for day in range(min(limits, default=len(counts)) + 1, len(counts) - 1):
        first, second = judge(day, day), judge(day + 1, day)
        second = judge(day + 1, day + 1) if second is None else second
        if first is not None and exceeds(day, first) and exceeds(day + 1, second):
            if found and found[-1].last_day == day:
                found[-1] = found[-1]._replace(last_day=day + 1)
            else:
                found.append(Anomaly(day, day + 1, first))
    return found


def anomaly_table(name: str, counts: DailyCounts, latest: Path, place: Any) -> pd.DataFrame:
    """Judge the counts by the history that `latest` is part of, and warn of the anomalies that are new."""
    dates = [counts.date_of(day).isoformat() for day in counts.row_days()]
    rows, limits = {date: row for row, date in enumerate(dates)}, {}
    for entry in history.entries(latest.parent, place):
        if entry.folder.name in rows:
            ahead = quantiles.ahead(read_table(entry.folder / history.FORECAST))
            limits[rows[entry.folder.name]] = np.array(ahead[quantiles.column(LEVEL)])
    news_after = max((row for row in limits if dates[row] < latest.name), default=-1)
    found = []
    for anomaly in find_anomalies(counts.on(counts.row_days()), limits):
        first, last, made = (dates[row] for row in anomaly)
        found.append((name, first, last, counts.step * (anomaly.last_day - anomaly.first_day + 1), made))
        if anomaly.last_day > news_after:
            message = "%s: anomaly: from %s to %s, cases were above the 97.5%% quantile of the forecast of %s"
            log.warning(message, name, first, last, made)
    return pd.DataFrame(found, columns=["problem", "first_date", "last_date", "days", "origin_date"])
