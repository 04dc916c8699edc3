"""A region's forecast and reproduction number, as the page gives them.

A template writes their small charts as SVG, since Matplotlib takes a tenth of a second over each.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.words import Rounded, plain, rounded
from chainwright.core.arrays import Array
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
_INTERVALS = {"outer": ("q0.025", "q0.975"), "inner": ("q0.25", "q0.75")}
_REACH = 2.5  # times the other values, past which the outer band runs off the chart and does not flatten it
_DATE_STEPS = (1, 2, 7, 14, 28, 56, 91, 182, 364)
_MOST_VALUES, _MOST_DATES = 6, 4


@dataclass(frozen=True, eq=False)
class Chart:
    """Places run from 0 to 100, from the left and from the top."""

    rows: pd.DataFrame
    """A row for each `date`, with quantiles where there is a band and a `count` where there is a point."""
    low: float
    high: float

    @classmethod
    def of(cls, rows: pd.DataFrame, including: float) -> "Chart":
        usual = np.nanmax([including, *rows["count"], *rows["q0.75"]])
        high = min(np.nanmax([usual, *rows["q0.975"]]), _REACH * usual) or 1
        low = max(0, np.nanmin([including, *rows["q0.025"]]))
        return cls(rows, max(0, low - 0.05 * (high - low)), high + 0.05 * (high - low) or 1)

    @property
    def _days(self) -> Array:
        return np.array([date.fromisoformat(day).toordinal() for day in self.rows["date"]])

    def x(self, day: str) -> float:
        days = self._days
        return round(100 * float(date.fromisoformat(day).toordinal() - days[0]) / max(1, np.ptp(days)), 2)

    def y(self, value: float) -> float:
        return round(100 * max(-10, float(self.high - value) / (self.high - self.low)), 2)

    def points(self, column: str) -> list[tuple[float, float]]:
        days, values = self._days, self.rows[column].to_numpy(dtype=float)
        x = np.round(100 * (days - days[0]) / max(1, np.ptp(days)), 2)
        return [(float(a), self.y(b)) for a, b in zip(x, values, strict=True) if not math.isnan(b)]

    def line(self, column: str) -> str:
        return _joined(self.points(column))

    @property
    def bands(self) -> dict[str, str]:
        return {kind: _joined(self.points(a) + self.points(b)[::-1]) for kind, (a, b) in _INTERVALS.items()}

    @property
    def value_ticks(self) -> dict[str, float]:
        least = (self.high - self.low) / _MOST_VALUES
        unit = 10 ** math.floor(math.log10(least))
        step = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
        values = step * np.arange(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return {plain(value): self.y(value) for value in values}

    @property
    def date_ticks(self) -> dict[str, float]:
        """The dates to label and their places, counted back from the last date."""
        last, span = date.fromisoformat(self.rows["date"].iloc[-1]), int(np.ptp(self._days))
        step = next((step for step in _DATE_STEPS if span <= _MOST_DATES * step), span // 3)
        days = [last - timedelta(back) for back in range(0, span + 1, step)]
        return {f"{day.day} {day:%b}" if step < 91 else f"{day:%b %Y}": self.x(str(day)) for day in days}


def _joined(points: list[tuple[float, float]]) -> str:
    return " ".join(f"{x:g},{y:g}" for x, y in points)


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
    """The table of R, or None if the region's model has none."""
    fit: Mapping[str, Any]
    """The metadata of the region's draws."""
    notes: tuple[str, ...]
    figures: Mapping[str, str]
    """Each kind of figure's path within the results, without a suffix."""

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
    """The outlooks of the regions that have a forecast from their present draws."""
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
