"""Forecasts as a hub's submission, and its check against the hub's tasks.json."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chainwright.core.errors import InputError
from chainwright.epidemic.forecast.quantiles import column, origin_date
from chainwright.epidemic.forecast.rounds import Round
from chainwright.epidemic.forecast.tasks import END_DATES, HORIZON, LOCATION, MEDIAN, QUANTILE, HubTask

_KIND, _ID, _VALUE = "output_type", "output_type_id", "value"


def submission_rows(
    wanted: Round, location: str, forecast: pd.DataFrame, given: Mapping[str, str], are_rates: bool = False
) -> pd.DataFrame:
    """One location's rows, from each part of the target that has it."""
    parts = [
        _task_rows(task, wanted, location, forecast, given, are_rates)
        for task in wanted.tasks
        if task.allows(LOCATION, location)
    ]
    columns = [*wanted.tasks[0].columns, _KIND, _ID, _VALUE]
    table = pd.DataFrame([row for part in parts for row in part], columns=columns, dtype=object)
    return table.drop_duplicates(columns[:-1]).astype({_ID: float, _VALUE: float})


def _task_rows(
    task: HubTask,
    wanted: Round,
    location: str,
    forecast: pd.DataFrame,
    given: Mapping[str, str],
    are_rates: bool,
) -> Iterator[dict[str, Any]]:
    """A horizon is left out if the forecast does not reach it, or if it is optional and already known."""
    last, by_date = date.fromisoformat(origin_date(forecast)), forecast.set_index("date")
    outputs: list[tuple[str, float | None, str]] = [(QUANTILE, level, column(level)) for level in task.levels]
    outputs += [(MEDIAN, None, column(0.5))] * task.requires(MEDIAN)
    constants, most = task.constants(given), _maximum(task, outputs[0][0])
    if (highest := forecast["cases"].max()) > most:
        cause = f"'{task.target}' is at most {most:g}, and location {location} has a value of {highest:g}"
        raise InputError(f"{cause}; give the values in the hub's units", task.path)
    for horizon in task.horizons:
        end = wanted.zero + timedelta(days=horizon * (task.step or 1))
        is_required = horizon in map(int, task.columns[HORIZON].required)
        # Hubs list no target dates past their season's end, although its last rounds have every horizon.
        is_over = end > max(task.end_dates, default=end)
        if str(end) not in by_date.index or ((end <= last or is_over) and not is_required):
            continue
        own = {task.round_column: str(wanted.day), HORIZON: horizon, LOCATION: location}
        own = constants | own | dict.fromkeys(END_DATES, str(end))
        ids = {name: own[name] if task.columns[name].values else None for name in task.columns}
        for kind, level, name in outputs:
            value = min(float(by_date.at[str(end), name]), _maximum(task, kind))
            is_whole = not are_rates or task.outputs[kind].get("value", {}).get("type") == "integer"
            yield ids | {
                _KIND: kind,
                _ID: level,
                _VALUE: np.round(value) if is_whole else float(f"{value:.6g}"),
            }


def _maximum(task: HubTask, kind: str) -> float:
    return float(
        task.outputs[kind].get("value", {}).get("maximum", 1 if "proportion" in task.units else np.inf)
    )


def check_submission(tasks: Sequence[HubTask], table: pd.DataFrame) -> None:
    """Refuse what the hub would."""
    if fault := next(_faults(tasks, table), None):
        raise InputError(f"the submission for '{tasks[0].target}' would be refused: {fault}", tasks[0].path)


def _faults(tasks: Sequence[HubTask], table: pd.DataFrame) -> Iterator[str]:
    names = list(tasks[0].columns)
    if list(table) != [*names, _KIND, _ID, _VALUE]:
        yield f"its columns are {', '.join(table)}"
    if table.empty:
        yield "the forecast reaches none of its horizons; raise `forecast: {horizon}`"
    texts = table[names].map(lambda value: "NA" if pd.isna(value) else str(value))
    allowed = [
        pd.DataFrame(
            {name: texts[name].isin([*map(str, task.columns[name].values)] or ["NA"]) for name in names}
        )
        for task in tasks
    ]
    for name in names:
        for value in texts[name][~np.any([own[name] for own in allowed], axis=0)]:
            advice = "; the counts' weeks must be dated as the hub's are" if name in END_DATES else ""
            yield f"{value} is not among the values of '{name}'{advice}"
    within = [
        own.all(axis=1) & table[_KIND].isin(list(task.outputs))
        for own, task in zip(allowed, tasks, strict=True)
    ]
    for row in texts[~np.any(within, axis=0)].itertuples(index=False):
        yield f"none of its tasks has {', '.join(row)}"
    if texts.join(table[[_KIND, _ID]]).duplicated().any():
        yield "two regions have the same location"
    for task, rows in zip(tasks, within, strict=True):
        yield from _lacking(task, texts[rows])
        for kind, part in table[rows].groupby(_KIND):
            yield from _output_faults(
                task, str(kind), part, [name for name in names if task.columns[name].values]
            )


def _lacking(task: HubTask, texts: pd.DataFrame) -> Iterator[str]:
    # Dates follow from the round and the horizon, so a file need not have all those that the hub lists.
    required = {
        name: list(map(str, allowed.required))
        for name, allowed in task.columns.items()
        if allowed.required and name not in (task.round_column, *END_DATES)
    }
    # A part whose locations are all optional asks nothing of a file that has none of them.
    if texts.empty and LOCATION in task.columns and not task.columns[LOCATION].required:
        return
    present = set(texts[list(required)].itertuples(index=False, name=None))
    for values in product(*required.values()) if required else ():
        if values not in present:
            lacking = ", ".join(f"{name} {value}" for name, value in zip(required, values, strict=True))
            yield f"it lacks the required {lacking}; check `locations` and `forecast: {{horizon}}`"


def _output_faults(task: HubTask, kind: str, rows: pd.DataFrame, ids: list[str]) -> Iterator[str]:
    limits: Mapping[str, Any] = task.outputs[kind].get("value", {})
    values = rows[_VALUE].to_numpy(dtype=float)
    low, high = limits.get("minimum", -np.inf), limits.get("maximum", np.inf)
    for value in values[~((low <= values) & (values <= high))]:
        yield f"the value {value:g} is not within {low:g} to {high:g}"
    if limits.get("type") == "integer" and (values % 1).any():
        yield "its values must be whole numbers"
    for key, case in rows.groupby(ids) if kind == QUANTILE else ():
        if not {*map(float, task.output_ids(kind).required)} <= {*case[_ID]} <= {*task.levels}:
            yield f"{key} does not have the hub's quantile levels"
        if (np.diff(case.sort_values(_ID)[_VALUE]) < 0).any():
            yield f"the quantiles of {key} decrease"


def submission_path(wanted: Round, model: str, folder: str | None = None) -> Path:
    """A folder, by default the target's, and in it what goes into the hub's model-output."""
    texts = folder or wanted.tasks[0].target, wanted.tasks[0].round_name or str(wanted.day)
    folder, name = (re.sub(r"[^\w-]+", "_", text) for text in texts)
    return Path(folder, model, f"{name}-{model}.csv")


def submission_text(table: pd.DataFrame) -> str:
    return table.to_csv(index=False, float_format="%.10g", na_rep="NA", lineterminator="\n")
