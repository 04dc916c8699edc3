"""A region's counts under either model, what a fit of them forecasts, and the files that this leaves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.predictive.bands import quantiles_of
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem
from chainwright.epidemic.build import as_fitted, is_renewal
from chainwright.epidemic.forecast import anomalies, history, quantiles
from chainwright.epidemic.forecast.quantiles import LEVELS, forecast_table, predictive_quantiles
from chainwright.epidemic.regions.counts import MOST_SILENT_DAYS, DailyCounts
from chainwright.epidemic.regions.data import RegionData, date_in, read_region
from chainwright.epidemic.regions.own_counts import has_vintages
from chainwright.epidemic.renewal.forecast import JointFit, LoneFit, RenewalFit
from chainwright.epidemic.renewal.joint import JointModel
from chainwright.epidemic.renewal.reproduction import reproduction_table
from chainwright.inference.base import Seed
from chainwright.store.tables import write_table

ANOMALIES, REPRODUCTION = "anomalies.tsv", "reproduction.tsv"


@dataclass(frozen=True, eq=False)
class RegionSeries:
    """A region's counts, and the forecasts of its fits."""

    definition: Mapping[str, Any]
    whole: RegionData
    """All the counts, those after the region's end included."""
    known: RegionData
    """The counts that a fit sees."""

    @classmethod
    def read(cls, definition: Mapping[str, Any]) -> "RegionSeries":
        whole = read_region(definition)
        return cls(definition, whole, as_fitted(definition, whole))

    @classmethod
    def as_of(cls, definition: Mapping[str, Any], day: str) -> "RegionSeries":
        """The series with nothing that came later: that day's vintage, or else the counts up to it."""
        if has_vintages(definition["counts"]):
            return cls.read({**definition, "counts": definition["counts"] | {"as_of": day}, "end": None})
        series = cls.read({**definition, "end": day})
        counts = series.whole.counts.between(None, date.fromisoformat(day))
        return replace(series, whole=replace(series.whole, counts=counts, others={}))

    @property
    def reported(self) -> DailyCounts:
        """Every count, with skipped days as parts of sums."""
        endless = {**self.definition, "end": None}
        return as_fitted(endless, replace(self.whole, others={})).counts

    @property
    def fitted(self) -> DailyCounts:
        return self.known.counts.between(date_in(self.definition, "start"), None)

    def require_recent_count(self) -> None:
        """A location may have stopped reporting years before the others of its file."""
        counts = self.known.counts
        last = counts.reports.last.max(initial=0)
        if counts.last_day - last > MOST_SILENT_DAYS:
            cause = f"has no count of location {self.known.location} after {counts.date_of(last)}"
            raise InputError(cause, self.known.path)

    @cached_property
    def joint(self) -> JointModel | None:
        """The joint model, or None unless the region is fitted with the other locations of its file."""
        return JointModel.of(self.definition, self.known) if is_renewal(self.definition) else None

    def _fit(self, problem: Problem, theta: Array, seed: int, purpose: str) -> RenewalFit:
        rng = Seed(seed, problem.name, "forecast").generator(0, purpose)
        data = replace(self.known, counts=self.fitted)
        return JointFit(self.joint, theta, data, rng) if self.joint else LoneFit(problem, theta, data, rng)

    def forecast(
        self,
        problem: Problem,
        theta: Array,
        shown: DailyCounts,
        horizon: int,
        seed: int,
        more_levels: Sequence[float] = (),
    ) -> pd.DataFrame:
        """The table of forecast.tsv, with the counts of `shown`."""
        counts, levels = self.known.counts, np.union1d(LEVELS, more_levels)
        days = counts.row_days(horizon)
        if is_renewal(self.definition):
            fit = self._fit(problem, theta, seed, "noise")
            # A window of a few weeks is fitted, and years of history may lie before it.
            first = days - counts.step + 1
            modelled = first >= counts.last_day + fit.first_time
            draws = fit.reports(first[modelled], days[modelled])
            quantiles = np.full((len(days), len(levels)), np.nan)
            quantiles[modelled] = quantiles_of(draws, levels, whole=True).T
        else:
            ahead = int(days[-1]) - counts.last_day
            quantiles = predictive_quantiles(problem, theta, ahead, seed, days, counts.step, levels)
        return forecast_table(quantiles, shown, counts.last_day, days, levels)

    def reproduction(self, problem: Problem, theta: Array, seed: int) -> pd.DataFrame:
        return reproduction_table(self._fit(problem, theta, seed, "course"), self.definition, self.known)


def write_forecast(
    series: RegionSeries, problem: Problem, stage_dir: Path, output: Path, settings: Mapping[str, Any]
) -> None:
    """Write the forecast and archive it, with anomalies and R(t) beside it. `settings` are its own."""
    folder, counts, renewal = output.parent, series.reported, is_renewal(series.definition)
    theta = quantiles.posterior_points(problem, stage_dir)
    forecast = series.forecast(problem, theta, counts, **settings)
    write_table(forecast, output)
    if renewal:
        write_table(series.reproduction(problem, theta, settings["seed"]), folder / REPRODUCTION)
        place = {"model": "renewal", "location": series.known.location, "step": counts.step}
        description = {"last_day": series.known.counts.last_day, "place": place, "priors": None}
    else:
        description = history.describe(problem, series.definition["origin"])
    entry = folder / history.HISTORY / quantiles.origin_date(forecast)
    history.archive(entry, description, output, None if renewal else stage_dir)
    write_table(
        anomalies.anomaly_table(problem.name, counts, entry, description["place"]), folder / ANOMALIES
    )
