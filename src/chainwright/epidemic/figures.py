"""A region's charts: the fan chart of its fit and forecast, and its R(t)."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from chainwright.analysis.figures import style
from chainwright.analysis.figures.bands import add_band_scale, draw_bands
from chainwright.epidemic.forecast.quantiles import COLUMNS, LEVELS, are_rates, origin_date, row_days
from chainwright.epidemic.renewal import reproduction

# These depend on the days that a row covers.
_RECENT_DAYS = {1: 28, 7: 70}
_LABELS = {1: "Daily cases", 7: "Weekly count"}
_RATE_LABELS = {1: "Daily rate", 7: "Weekly rate"}
_ROWS_BEFORE_FIRST_CASE = 7
_MOST_DAYS = 3 * 365


def fan_chart(forecast: pd.DataFrame, anomalies: pd.DataFrame, title: str, converged: bool) -> Figure:
    figure = style.new_figure(height=3.1)
    whole, recent = figure.subplots(1, 2, width_ratios=(3, 2))
    step = row_days(forecast)
    rows = forecast.assign(
        x=style.as_dates(np.array(forecast["horizon"]), origin_date(forecast)), anomaly=False
    )
    rows["mean"] = rows["summed_cases"] / rows["summed_days"] if "summed_days" in rows else np.nan
    for first, last in zip(anomalies["first_date"], anomalies["last_date"], strict=True):
        rows["anomaly"] |= rows["date"].between(first, last)
    first_case = int(np.argmax((rows["cases"] > 0) | (rows["mean"] > 0)))
    shown = rows[max(first_case - _ROWS_BEFORE_FIRST_CASE, 0) :]
    _panel(whole, shown[shown["horizon"] > -_MOST_DAYS], size=8)
    _panel(recent, rows[rows["horizon"] > -_RECENT_DAYS[step]], size=20)
    whole.set_ylabel(_RATE_LABELS[step] if are_rates(forecast) else _LABELS[step])
    warning = "" if converged else " (the fit has not converged)"
    span = f"{rows['horizon'].max() // step}-{'day' if step == 1 else 'week'}"
    figure.suptitle(f"{title}: {span} forecast from {origin_date(forecast)}{warning}")
    legend = {
        label: handle
        for axes in (whole, recent)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=len(legend))
    add_band_scale(figure, recent, label="Prediction interval (%)")
    return figure


def _panel(axes: Axes, rows: pd.DataFrame, size: float) -> None:
    modelled, half = rows.dropna(subset=COLUMNS), row_days(rows) / 2
    draw_bands(axes, modelled["x"].to_numpy(), LEVELS, modelled[COLUMNS].to_numpy().T)
    future = rows["horizon"] > 0
    axes.axvline(
        rows["x"][future].iloc[0] - half,
        color=style.GREY,
        linestyle="--",
        linewidth=0.8,
        label="Forecast begins",
    )
    marks: tuple[tuple[pd.Series, str, dict[str, Any]], ...] = (
        (~future, "Reported", {"marker": "+", "color": style.RED}),
        (future, "Reported later", {"marker": "x", "color": "black"}),
        (
            rows["anomaly"],
            "Anomaly",
            {"marker": "o", "facecolor": "none", "edgecolor": style.ORANGE, "s": 3 * size},
        ),
    )
    for shown, label, look in marks:
        if len(points := rows[shown & rows["cases"].notna()]):
            axes.scatter(points["x"], points["cases"], label=label, **{"s": size, "linewidth": 0.8, **look})
    if len(sums := rows[rows["mean"].notna()]):
        days = (sums["x"] - sums["summed_days"] + 0.5, sums["x"] + 0.5)
        axes.hlines(sums["mean"], *days, color=style.RED, linewidth=1.2, label="Mean of a longer report")
    axes.set_xlim(rows["x"].iloc[0] - half, rows["x"].iloc[-1] + half)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=not are_rates(rows)))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    style.date_axis(axes)


def reproduction_chart(table: pd.DataFrame, title: str) -> Figure:
    figure = style.new_figure(height=2.6)
    axes = figure.subplots()
    dates, last = style.as_dates(np.arange(len(table)), table["date"].iloc[0]), table.iloc[-1]
    draw_bands(axes, dates, reproduction.LEVELS, table[reproduction.COLUMNS].to_numpy().T)
    axes.axhline(1, color=style.GREY, linestyle="--", linewidth=0.8)
    axes.set(xlim=(dates[0], dates[-1]), xlabel="Date of report", ylabel="Reproduction number R(t)")
    style.date_axis(axes)
    estimate = f"{last['q0.5']:.2f} (95%: {last['q0.025']:.2f} to {last['q0.975']:.2f})"
    figure.suptitle(f"{title}: R is {estimate} on {last['date']}")
    add_band_scale(figure, axes, label="Credible interval (%)")
    return figure
