"""A region's forecast and reproduction number, as the page gives them."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.report.charts import Chart
from chainwright.analysis.report.numbers import Rounded, rounded
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.store.draws import read_metadata
from chainwright.store.layout import SUMMARY
from chainwright.store.problem_file import read_problem
from chainwright.store.tables import read_table

_KINDS = ("forecast", "reproduction")

# The least probability that R is above 1 for each word.
TRENDS = {
    "growing": 0.9,
    "likely growing": 0.75,
    "no clear trend": 0.25,
    "likely declining": 0.1,
    "declining": 0,
}
_HISTORY, _LEAST_HISTORY = 3, 35  # times the forecast's length; days


def amount(value: float) -> str:
    """A count, or a rate to three digits."""
    if value % 1 == 0 or value >= 100:
        return f"{value:,.0f}"
    return np.format_float_positional(value, precision=3, fractional=False, trim="-")


@dataclass(frozen=True, eq=False)
class Outlook:
    name: str
    title: str
    forecast: pd.DataFrame
    reproduction: pd.DataFrame | None
    """None if the region's model has none."""
    fit: Mapping[str, Any]
    """The metadata of its draws."""
    notes: tuple[str, ...]
    figures: Mapping[str, str]
    """By kind, as paths within the results and without a suffix."""

    amount = staticmethod(amount)

    @property
    def converged(self) -> bool:
        return bool(self.fit["stopping"]["converged"])

    @cached_property
    def ahead(self) -> list[Mapping[Any, Any]]:
        return list(self.forecast[self.forecast["horizon"] > 0].to_dict("records"))

    @cached_property
    def latest(self) -> Mapping[Any, Any] | None:
        """The last fitted count."""
        rows = self.forecast[(self.forecast["horizon"] <= 0) & self.forecast["cases"].notna()]
        return rows.iloc[-1].to_dict() if len(rows) else None

    @property
    def is_weekly(self) -> bool:
        before, last = map(date.fromisoformat, self.forecast["date"].iloc[-2:])
        return (last - before).days == 7

    def when(self, row: Mapping[Any, Any]) -> str:
        return f"for the week to {row['date']}" if self.is_weekly else f"for {row['date']}"

    @cached_property
    def now(self) -> Mapping[Any, Any] | None:
        """The last row of `reproduction`."""
        return None if self.reproduction is None else self.reproduction.iloc[-1].to_dict()

    @property
    def r(self) -> Rounded | None:
        return rounded(self.now["q0.5"], self.now["q0.025"], self.now["q0.975"]) if self.now else None

    @property
    def trend(self) -> str:
        share = self.now["share_above_1"] if self.now else np.nan
        return next((word for word, least in TRENDS.items() if share >= least), "")

    @cached_property
    def counts_chart(self) -> Chart:
        """A report of several days stands as their mean."""
        horizon = self.forecast["horizon"]
        rows = self.forecast[horizon >= -max(_HISTORY * horizon.max(), _LEAST_HISTORY)]
        means = rows["summed_cases"] / rows["summed_days"] if "summed_days" in rows else np.nan
        counts, future = rows["cases"].astype(float).fillna(means), rows["horizon"] > 0
        bands = {name: rows[name].where(rows["horizon"] >= 0) for name in rows if str(name).startswith("q")}
        return Chart.of(rows.assign(**bands, count=counts, fitted=counts.mask(future)), including=0)

    @property
    def reproduction_chart(self) -> Chart | None:
        return None if self.reproduction is None else Chart.of(self.reproduction.assign(count=np.nan), 1)


def read_outlooks(results: Path, titles: Mapping[str, str]) -> list[Outlook]:
    """Of those regions that have a forecast from their present draws."""
    return list(filter(None, (_read_outlook(results, name, title) for name, title in titles.items())))


def _read_outlook(results: Path, name: str, title: str) -> Outlook | None:
    stage = results / name / DEFAULT_METHOD / "stationary"

    def is_current(path: Path) -> bool:
        fit = stage / SUMMARY
        return path.is_file() and fit.is_file() and fit.stat().st_mtime <= path.stat().st_mtime

    forecast, reproduction = (results / name / f"{kind}.tsv" for kind in _KINDS)
    if not is_current(forecast):
        return None
    stems = {kind: f"figures/{name}_{kind}" for kind in _KINDS}
    return Outlook(
        name,
        title,
        read_table(forecast),
        read_table(reproduction) if is_current(reproduction) else None,
        read_metadata(stage),
        read_problem(results / name / "problem.json").notes,
        {kind: stem for kind, stem in stems.items() if is_current(results / f"{stem}.png")},
    )
