"""Other models' forecasts, as a hub keeps them, and their scores beside ours on the cases that all cover."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.epidemic.forecast.quantiles import COLUMNS, LEVELS
from chainwright.epidemic.forecast.scores import covered, weighted_interval_score
from chainwright.epidemic.forecast.tasks import END_DATES, HORIZON
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.locations import first_named, location_key
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.long_table import LongTable, read_long_table

CASE = ["location", "origin_date", "date"]

# A reference date lies after the last count; an origin date may be that count's own.
_LEAST_DAYS_AFTER_COUNTS = {"reference_date": 1, "origin_date": 0, "forecast_date": 0}
_MOST_DAYS_TO_ROUND = 3 * WEEK
_SCORES = ["wis", "coverage_50", "coverage_95"]

log = logging.getLogger(__name__)


def read_forecasts(
    paths: Sequence[str],
    origins: Collection[str],
    target: str | None,
    step: int,
    last_known: Mapping[str, str] | None = None,
) -> pd.DataFrame:
    """Read each model's cases that have all 23 quantiles, in the rounds that followed `origins`.

    `last_known` has, by a round's date, the latest that its forecasters' counts can end, if the hub tells.
    """
    last_days = sorted(map(date.fromisoformat, origins))
    files = (file for path in paths for file in _files(Path(path), last_days))
    parts = [_read(file, last_days, target, step, last_known or {}) for file in files]
    rows = pd.concat(parts).drop_duplicates() if parts else pd.DataFrame()
    if rows.empty:
        cause = f"has no quantiles of a round that follows our dates, {last_days[0]} to {last_days[-1]}"
        raise InputError(cause, ", ".join(paths))
    if (twice := rows.duplicated(["model", *CASE, "level"])).any():
        row = rows[twice].iloc[0]
        cause = (
            f"{row['model']} has two forecasts of location {row['location']} for {row['date']} in one round"
        )
        raise InputError(cause, ", ".join(paths))
    wide = rows.pivot(index=["model", *CASE], columns="level", values="value")
    whole = wide.reindex(columns=LEVELS.round(6)).set_axis(COLUMNS, axis=1).dropna()
    if len(whole) < len(wide):
        log.warning(
            "%d forecasts of other models lack some quantiles, and are left out", len(wide) - len(whole)
        )
    return whole.reset_index()


def choose_target(paths: Sequence[Path], origins: Collection[str], hint: str | None) -> str | None:
    """The only target with quantiles, or `hint`. Only a folder's first and last round are read."""
    last_days, found = sorted(map(date.fromisoformat, origins)), None
    for files in (_files(path, last_days) for path in paths):
        for file in dict.fromkeys(files[:1] + files[-1:]):
            long = read_long_table(file, ["location", "value"])
            if hint and key(hint) in map(key, _targets(long, _of_kind(long, "output_type", "quantile"))):
                found = hint
            else:
                _quantile_rows(long, None)
    return found


def _files(path: Path, last_days: list[date]) -> list[Path]:
    """In a hub's folder, a file's name begins with its round's date."""
    if not path.is_dir():
        return [path]
    rounds = tuple(
        str(day + timedelta(days=later)) for day in last_days for later in range(_MOST_DAYS_TO_ROUND + 1)
    )
    return sorted(file for file in path.rglob("*") if file.name.startswith(rounds) and file.is_file())


def _read(
    path: Path, last_days: list[date], target: str | None, step: int, told: Mapping[str, str]
) -> pd.DataFrame:
    long = read_long_table(path, ["location", "value"])
    head, rows = long.head, _quantile_rows(long, target)

    def named(*names: str) -> str:
        if (found := first_named(head, names)) is None:
            raise head.column_error(names[0], 0)
        return found

    def column(name: str, reading: str) -> Any:
        table, which = long.distinct(name, rows)
        return pd.Series(getattr(table, reading)(name)).to_numpy()[which]

    round_column = named(*_LEAST_DAYS_AFTER_COUNTS)
    if not len(rows):
        return pd.DataFrame()
    rounds, model = column(round_column, "dates"), first_named(head, ("model", "model_id"))
    ends = column(named(*END_DATES), "dates")
    horizons = column(HORIZON, "numbers") if head.has(HORIZON) else np.full(len(rows), np.nan)
    origins = {}
    for day, own in pd.DataFrame({"end": ends, "horizon": horizons}).groupby(rounds):
        assert isinstance(day, date)
        latest = _last_known(day, _LEAST_DAYS_AFTER_COUNTS[round_column], own.drop_duplicates(), step)
        latest = min(latest, date.fromisoformat(told.get(str(day), str(latest))))
        # A date may be that of a release, some days after the last week that it knows of.
        latest -= timedelta(days=(latest - own["end"].iloc[0]).days % step)
        origins[day] = str(latest) if any(0 <= (last - latest).days < step for last in last_days) else None
    frame = pd.DataFrame(
        {
            "model": column(model, "texts") if model else path.parent.name,
            "location": map(location_key, column("location", "texts")),
            "origin_date": map(origins.get, rounds),
            "date": map(str, ends),
            "level": column(named("output_type_id", "level", "quantile"), "numbers").round(6),
            "value": column("value", "numbers"),
        }
    )
    return frame.dropna()


def _last_known(day: date, least: int, targets: pd.DataFrame, step: int) -> date:
    """The latest that the counts behind a round's forecasts can end. They knew nothing of its horizon 1."""
    latest, pairs = day - timedelta(days=least), targets.dropna().itertuples(index=False)
    if len(zeros := {end - timedelta(days=step * horizon) for end, horizon in pairs}) == 1:
        return min(latest, *zeros)
    # A round in midweek may come before last week's counts or after. Our forecast must not know more.
    first = targets["end"].min()
    return min(latest, first - timedelta(days=step)) if (day - first).days % step else latest


def _of_kind(long: LongTable, name: str, wanted: str | None, rows: Array | None = None) -> Array:
    rows = np.arange(len(long)) if rows is None else rows
    if not (wanted and long.head.has(name)):
        return rows
    table, which = long.distinct(name, rows)
    return rows[np.array([key(text) == key(wanted) for text in table.texts(name)], dtype=bool)[which]]


def _targets(long: LongTable, rows: Array) -> list[str]:
    return long.distinct("target", rows)[0].texts("target") if long.head.has("target") else []


def _quantile_rows(long: LongTable, target: str | None) -> Array:
    """The rows of the target's quantiles. A hub's files also hold categories and undated targets."""
    rows = _of_kind(long, "target", target, _of_kind(long, "output_type", "quantile"))
    if not target and len(targets := _targets(long, rows)) > 1:
        cause = f"has the targets {', '.join(map(repr, targets))}; name one as the region's `target`"
        raise InputError(cause, long.head.path)
    return rows


def common_scores(ours: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Score each model on each case that all cover. `ours` has our scores, by `model` and case."""
    cases = ours.drop(columns=["model", *_SCORES]).drop_duplicates(CASE)
    scored = others.merge(cases, on=CASE)
    quantiles, observed = scored[COLUMNS].to_numpy(dtype=float), scored["cases"].to_numpy(dtype=float)
    scored["wis"] = weighted_interval_score(quantiles, observed)
    for percent in (50, 95):
        scored[f"coverage_{percent}"] = covered(quantiles, observed, percent / 100)
    every = pd.concat([ours, scored.drop(columns=COLUMNS)], ignore_index=True)
    models = others["model"].nunique() + 1
    return every[every.groupby(CASE)["model"].transform("size") == models]


def baseline_among(models: Collection[str], wanted: str | None) -> str:
    found = [model for model in models if (model == wanted if wanted else "baseline" in model.lower())]
    if len(found) != 1:
        cause = f"name one of {', '.join(sorted(models))}.{suggest(wanted or '', models)}"
        raise InputError(cause, place="backtest.baseline")
    return found[0]


def model_summary(scores: pd.DataFrame, baseline: str) -> pd.DataFrame:
    def rows() -> Iterator[dict[str, Any]]:
        grouped = scores.assign(all="all").astype(dict.fromkeys(_SCORES, float))
        for by in ("all", "season", "origin_date", "horizon", "problem"):
            for group, part in grouped.groupby(by):
                means = part.groupby("model")[_SCORES].mean().sort_values("wis")
                means.insert(0, "relative_wis", means["wis"] / means.at[baseline, "wis"])
                for model, own in means.iterrows():
                    yield {
                        "by": by,
                        "group": str(group),
                        "model": model,
                        "cases": len(part) // len(means),
                        **own,
                    }

    return pd.DataFrame(rows())
