"""Forecasts in the hubverse's model-output layout, which has no room for a format version."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.core.arrays import Array
from chainwright.epidemic.forecast.quantiles import COLUMNS, LEVELS, origin_date, row_days
from chainwright.files import write_atomically

MODEL = "chainwright-seir"
"""The model of a forecast whose history names no other."""
BASELINE = "chainwright-baseline"
TARGETS = {1: "inc case", 7: "wk inc case"}
"""The hub's target, by the days that a row covers, which are the unit of its horizon too."""


def model_id(kind: str) -> str:
    return f"chainwright-{kind}"


def write_model_output(folder: Path, model: str, forecasts: Iterable[tuple[str, pd.DataFrame]]) -> None:
    """Write one file for each origin date, from pairs of a region and its forecast table."""
    rounds = defaultdict(list)
    for location, forecast in forecasts:
        rounds[origin_date(forecast)].append(_rows(location, forecast))
    for origin, parts in rounds.items():
        columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        text = pd.DataFrame(columns).to_csv(index=False, float_format="%.10g", lineterminator="\n")
        write_atomically(folder / model / f"{origin}-{model}.csv", text)


def _rows(location: str, forecast: pd.DataFrame) -> dict[str, Array]:
    """The rows are plain arrays, since a backtest has thousands of forecasts and frames are slow."""
    horizons, step = forecast["horizon"].to_numpy(), row_days(forecast)
    rows = np.flatnonzero(horizons > 0)
    columns: dict[str, Any] = {
        "origin_date": origin_date(forecast),
        "target": TARGETS[step],
        "horizon": horizons[rows, None] // step,
        "location": location,
        "target_end_date": forecast["date"].to_numpy()[rows, None],
        "output_type": "quantile",
        "output_type_id": LEVELS,
        "value": forecast[COLUMNS].to_numpy()[rows],
    }
    return {name: np.broadcast_to(own, (len(rows), len(LEVELS))).ravel() for name, own in columns.items()}
