"""The job that writes forecasts as their hubs ask. No rule declares those files, so earlier ones stay."""

import logging
from collections import defaultdict
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from chainwright.core.errors import InputError
from chainwright.core.progress import progress
from chainwright.epidemic.forecast import submission
from chainwright.epidemic.forecast.quantiles import fit_summary, origin_date
from chainwright.epidemic.forecast.rounds import Calendar, Round, find_round
from chainwright.epidemic.forecast.tasks import HORIZON, LOCATION, read_tasks, with_columns
from chainwright.epidemic.regions.counts import MOST_SILENT_DAYS
from chainwright.files import write_atomically
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings

_COLUMNS = ["file", "target", "round", "locations", "horizons", "rows"]
_ALL_TARGETS = "all_targets"

_tasks = cache(read_tasks)
log = logging.getLogger(__name__)


def submit(forecasts: list[Path], fits: list[Path], output: Path, settings: Settings) -> None:
    """Write and check each hub's file, and list them in the output."""
    folder, warnings = output.parents[1] / "forecasts" / "submissions", set[str]()
    parts: dict[Path, list[pd.DataFrame]] = defaultdict(list)
    found: dict[Path, tuple[Round, dict[str, Any]]] = {}
    silent = []
    for (name, own), path, fit in zip(settings["regions"].items(), forecasts, fits, strict=True):
        forecast = read_table(path)
        if (wanted := _round(own, forecast, warnings)) is None:
            continue
        if _is_silent(forecast):
            silent.append(name)
            continue
        if not fit_summary(fit.parent)["converged"]:
            warnings.add(f"The submission holds {name}, whose fit has not converged")
        file = submission.submission_path(wanted, own["model"])
        found[file] = wanted, own
        parts[file].append(
            submission.submission_rows(wanted, own["location"], forecast, own["columns"], own["are_rates"])
        )
    if silent:
        warnings.add(f"Not submitted, with no count in {MOST_SILENT_DAYS} days: {', '.join(silent)}")
    rows, by_hub = [], defaultdict(list)
    for file, (wanted, own) in found.items():
        table = pd.concat(parts[file], ignore_index=True)
        submission.check_submission(wanted.tasks, table)
        if table[HORIZON].max() < wanted.horizons[-1]:
            advice = "raise `forecast: {horizon}` for them, unless the hub's season ends before"
            warnings.add(f"The hub takes horizons to {wanted.horizons[-1]}; {advice}")
        rows.append(_written(folder, file, [(wanted, table)], own))
        by_hub[own["tasks"], file.name].append((wanted, table, own))
    # A hub takes one file from a model in a round.
    for targets in (targets for targets in by_hub.values() if len(targets) > 1):
        wanted, _, own = targets[0]
        file = submission.submission_path(wanted, own["model"], _ALL_TARGETS)
        rows.append(_written(folder, file, [one[:2] for one in targets], own))
    write_table(pd.DataFrame(rows, columns=_COLUMNS), output)
    for warning in sorted(warnings):
        log.warning("%s", warning)


def _round(settings: dict[str, Any], forecast: pd.DataFrame, warnings: set[str]) -> Round | None:
    tasks = with_columns(_tasks(settings["tasks"], settings["target"], settings["step"]), settings["columns"])
    last, named = date.fromisoformat(origin_date(forecast)), settings["round"]
    calendar = Calendar(**settings["calendar"])
    if (found := find_round(tasks, calendar, last, named and date.fromisoformat(named))) is None:
        advice = "update the counts or the hub's tasks.json, or set `as_of` or `submission: {round}`"
        warnings.add(f"No submission: {settings['tasks']} has no round for counts to {last}; {advice}")
    elif (found.zero - last).days % settings["step"]:
        cause = f"its weeks end on a {found.zero:%A}, and those of the counts on a {last:%A}"
        raise InputError(cause, settings["tasks"])
    elif calendar.open_round and str(found.day) < calendar.open_round:
        warnings.add(
            f"The round of {found.day} has closed: {calendar.source} has {calendar.open_round} as open"
        )
    elif last > found.last_known:
        warnings.add(
            f"The round of {found.day} is forecast from counts to {last}, which came too late for it"
        )
    return found


def _is_silent(forecast: pd.DataFrame) -> bool:
    """Whether the location has stopped reporting."""
    recent = forecast[forecast["horizon"].between(-MOST_SILENT_DAYS, 0)]
    return bool(recent.filter(["cases", "summed_cases", "suppressed"]).isna().all(axis=None))


def _written(
    folder: Path, file: Path, targets: list[tuple[Round, pd.DataFrame]], settings: dict[str, Any]
) -> tuple[object, ...]:
    """Write one submission, and return its row of the table of submissions."""
    wanted, table = targets[0][0], pd.concat([table for _, table in targets], ignore_index=True)
    write_atomically(folder / file, submission.submission_text(table))
    progress.info("Submission, checked against %s: %s", wanted.tasks[0].path.name, folder / file)
    source = settings["calendar"]["source"]
    progress.info("Horizon 0 of the round of %s ends on %s, by %s.", wanted.day, wanted.zero, source)
    names = ", ".join(one.tasks[0].target for one, _ in targets)
    locations = table[LOCATION].nunique() if LOCATION in table else 1
    horizons = f"{table[HORIZON].min()} to {table[HORIZON].max()}"
    return (
        str((folder / file).relative_to(folder.parents[1])),
        names,
        wanted.day,
        locations,
        horizons,
        len(table),
    )
