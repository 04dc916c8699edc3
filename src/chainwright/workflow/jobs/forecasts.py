"""Jobs that forecast a region from its fit, and gather the forecasts of all."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from chainwright.analysis.report.outlook import amount
from chainwright.core.progress import progress
from chainwright.epidemic.forecast import history, hub, quantiles
from chainwright.epidemic.forecast.quantiles import fit_summary
from chainwright.store.layout import read_record
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings

_LINE = "{problem}: {median} cases on {date} (95% interval {lower_95} to {upper_95})"
_WEEK_LINE = _LINE.replace("cases on", "in the week to")
_LEVELS = {"median": 0.5, "lower_95": 0.025, "upper_95": 0.975}
_MOST_LINES = 20


def forecast(problem: Path, fit: Path, output: Path, settings: Settings) -> None:
    """Forecast one region, and add that to its history. Its anomalies and R(t) go beside the output."""
    from chainwright.epidemic.series import RegionSeries, write_forecast
    from chainwright.store.problem_file import read_problem

    series = RegionSeries.read(settings["definition"])
    write_forecast(series, read_problem(problem), fit.parent, output, settings["forecast"])


def gather(
    forecasts: list[Path],
    anomalies: list[Path],
    fits: list[Path],
    earlier_fits: list[Path],
    forecast_table: Path,
    anomaly_table: Path,
    model_output: Path,
) -> None:
    """Gather the regions' forecasts and anomalies, and write every forecast so far in a hub's layout."""
    choices = {path.parents[1].name: read_record(path)["date"] for path in earlier_fits}
    rows = [_row(*paths, choices) for paths in zip(forecasts, fits, strict=True)]
    write_table(pd.DataFrame(rows), forecast_table)
    write_table(pd.concat(map(read_table, anomalies)), anomaly_table)
    # Regions that this run left out keep their place in the hub's files.
    results = forecasts[0].parents[1]
    every = defaultdict(list)
    for folder in sorted(results.glob(f"*/{history.HISTORY}")):
        for entry in history.entries(folder):
            kind = entry.record["place"].get("model")
            model = hub.model_id(kind) if kind else hub.MODEL
            every[model].append((folder.parent.name, read_table(entry.folder / history.FORECAST)))
    for model, tables in every.items():
        hub.write_model_output(model_output, model, tables)
    if len(rows) > _MOST_LINES:
        progress.info("%d of %d fits converged.", sum(row["converged"] for row in rows), len(rows))
    for row in rows:
        if len(rows) <= _MOST_LINES or not row["converged"]:
            line = (_WEEK_LINE if row["days_counted"] > 1 else _LINE).format(
                **row | {key: amount(row[key]) for key in _LEVELS}
            )
            progress.info("%s%s", line, "" if row["converged"] else "; the fit has not converged")
    progress.info("Quantiles: %s\nFan charts: %s", model_output, results / "figures" / "*_forecast.png")


def _row(path: Path, fit: Path, choices: dict[str, str | None]) -> dict[str, Any]:
    name, forecast = path.parent.name, read_table(path)
    last = forecast.iloc[-1]
    return {
        "problem": name,
        "origin_date": quantiles.origin_date(forecast),
        "date": last["date"],
        **{key: last[quantiles.column(level)] for key, level in _LEVELS.items()},
        **fit_summary(fit.parent),
        "started_from": choices.get(name),
        "days_counted": quantiles.row_days(forecast),
    }
