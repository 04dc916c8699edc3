"""A hub's calendar: which week each horizon of a round means, and which round some counts are for.

tasks.json does not say. Most hubs count horizons from the round's date, but RespiCast's horizon 0 ends ten
days before it. So the calendar is worked out from the hub's files, and never assumed where it could differ.
"""

from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chainwright.core.errors import InputError
from chainwright.epidemic.forecast.tasks import END_DATES, HORIZON, ROUND_DATES, HubTask
from chainwright.epidemic.regions.locations import first_named
from chainwright.inputs.readers.long_table import read_long_table

CALENDAR_FILE = "forecasting_weeks.csv"

# Counts that are older than this when a round closes were not meant for it.
_MOST_DAYS_TO_CLOSING = 10
# Counts may lag the hub's open round by so many days or weeks, and still be meant for it.
_MOST_STEPS_BEHIND = 2
_ADVICE = (
    f"Keep the hub's {CALENDAR_FILE} in its place, or name such a table as `submission: {{calendar}}`, "
    "or give the days from a round's date to the end of its horizon 0 as `submission: {horizon_zero}`"
)


class Calendar(NamedTuple):
    """A calendar is plain data, so that a job can be given it."""

    usual: int
    """The days from a round's date to the end of its horizon 0."""
    source: str
    exceptions: dict[str, int]
    """The days for the rounds that differ, by the round's date."""
    open_round: str | None = None
    """The round that the hub marks as its latest."""

    def zero(self, day: date) -> date:
        """The end of that round's horizon 0."""
        return day + timedelta(days=self.exceptions.get(str(day), self.usual))


class Round(NamedTuple):
    tasks: list[HubTask]
    """There are several tasks if the hub splits the target by location or horizon."""
    day: date
    zero: date

    @property
    def closes(self) -> date:
        return self.tasks[0].closes(self.day)

    @property
    def last_known(self) -> date:
        """The latest that a forecaster's counts can end: horizon 1 is still to come, and the round open."""
        return min(self.zero, self.closes - timedelta(days=1))

    @property
    def horizons(self) -> list[int]:
        return sorted({horizon for task in self.tasks for horizon in task.horizons})


def read_calendar(
    tasks: Sequence[HubTask], table: Path | None, zero: int | None, week_end: date | None
) -> Calendar:
    """`table` and `zero` are the user's own. `week_end` is that of any week of the counts, if it is known."""
    path, step = tasks[0].path, tasks[0].step or 1
    ends = sorted({day for task in tasks for day in task.end_dates})
    if zero is not None:
        found = Calendar(zero, "`horizon_zero`", {})
    elif table := table or _beside(path):
        found = _listed(table, tasks)
    else:
        found = _implied(tasks, ends, week_end)
    last = found.zero(max(day for task in tasks for day in task.rounds))
    if ends and (last - ends[-1]).days % step:
        cause = f"by {found.source} its weeks end on a {last:%A}, and by its target dates on a {ends[-1]:%A}"
        raise InputError(cause, path)
    if week_end and (last - week_end).days % step:
        cause = f"its weeks end on a {last:%A}, and those of the counts on a {week_end:%A}"
        raise InputError(f"{cause}; date each week by its last day, as the hub does", path)
    return found


def _hub_folder(path: Path) -> Path | None:
    return path.parents[1] if path.parent.name == "hub-config" else None


def _beside(path: Path) -> Path | None:
    hub = _hub_folder(path)
    elsewhere = [hub / CALENDAR_FILE, *sorted(hub.glob(f"*/{CALENDAR_FILE}"))] if hub else []
    return next((file for file in (path.with_name(CALENDAR_FILE), *elsewhere) if file.is_file()), None)


def _listed(path: Path, tasks: Sequence[HubTask]) -> Calendar:
    """Read the calendar from any table of rounds, horizons and target dates, such as forecasts."""
    long, step = read_long_table(path, [HORIZON]), tasks[0].step or 1
    rounds = first_named(long.head, (tasks[0].round_column, *ROUND_DATES))
    ends = first_named(long.head, END_DATES)
    if not (rounds and ends):
        raise long.head.column_error(END_DATES[0] if rounds else tasks[0].round_column, 0)
    distinct, which = long.distinct(HORIZON, np.arange(len(long)))
    rows = np.flatnonzero(np.isfinite(distinct.numbers(HORIZON, whole=True))[which])
    keys = np.column_stack([long.distinct(name, rows)[1] for name in (rounds, HORIZON, ends)])
    table = long.take(np.sort(rows[np.unique(keys, axis=0, return_index=True)[1]]))
    offsets: dict[date, int] = {}
    days = table.dates(rounds) if len(table) else []
    if not set(days) & {day for task in tasks for day in task.rounds}:
        raise InputError(f"has none of the rounds of {tasks[0].path}", path)
    for row, (day, horizon, end) in enumerate(
        zip(days, table.numbers(HORIZON), table.dates(ends), strict=True)
    ):
        offset = (end - day).days - int(horizon) * step
        if offsets.setdefault(day, offset) != offset:
            raise table.error(row, f"horizon {horizon:.0f} of {day} is out of step with that round's others")
    marks = table.texts("is_latest") if table.has("is_latest") else [""] * len(days)
    latest = max(
        (day for day, mark in zip(days, marks, strict=True) if mark.lower() in ("true", "1")), default=None
    )
    usual = offsets[max(offsets)]
    exceptions = {str(day): offset for day, offset in offsets.items() if offset != usual}
    return Calendar(usual, path.name, exceptions, str(latest) if latest else None)


def _implied(tasks: Sequence[HubTask], ends: list[date], week_end: date | None) -> Calendar:
    path, step = tasks[0].path, tasks[0].step or 1
    rounds = sorted({day for task in tasks for day in task.rounds})
    if ends:
        reached = [day + timedelta(step * h) for task in tasks for day in task.rounds for h in task.horizons]
        # Hubs list too many or too few dates at either end, so one end alone proves nothing.
        if (offset := (ends[0] - min(reached)).days) == (ends[-1] - max(reached)).days:
            return Calendar(offset, "the first and last target dates", {})
    if not (week_end := ends[-1] if ends else week_end) or not (rounds[-1] - week_end).days % step:
        return Calendar(0, "the hubverse's rule", {})
    for file in _own_models_files(path):
        return _listed(file, tasks)
    cause = f"its rounds are on a {rounds[-1]:%A} and its weeks end on a {week_end:%A}"
    raise InputError(f"{cause}, and it does not tell which week a horizon means. {_ADVICE}", path)


def _own_models_files(path: Path) -> Iterator[Path]:
    """The latest files of the hub's baseline or ensemble. Another team's dates may be wrong."""
    hub = _hub_folder(path)
    for folder in sorted(hub.glob("model-output/*")) if hub else ():
        if folder.name.lower().endswith(("baseline", "ensemble")) and not folder.name.startswith(
            "chainwright"
        ):
            yield from sorted([*folder.glob("*.csv"), *folder.glob("*.parquet")])[-1:]


def rounds_of(tasks: Sequence[HubTask], calendar: Calendar) -> list[Round]:
    found: dict[tuple[date, int], list[HubTask]] = {}
    for task in tasks:
        for day in task.rounds:
            found.setdefault((day, task.kind), []).append(task)
    return [Round(found[key], key[0], calendar.zero(key[0])) for key in sorted(found)]


def find_round(tasks: Sequence[HubTask], calendar: Calendar, last: date, wanted: date | None) -> Round | None:
    """The round for counts that end on `last`: the first whose forecasters can know them, or the open one."""
    rounds, step = rounds_of(tasks, calendar), tasks[0].step or 1
    if wanted:
        return next((one for one in rounds if one.day == wanted), None)
    later = [one for one in rounds if one.last_known >= last]
    for one in later:
        if str(one.day) == calendar.open_round and (one.last_known - last).days < step * (
            _MOST_STEPS_BEHIND + 1
        ):
            return one
    soon = (one for one in later if (one.closes - last).days <= _MOST_DAYS_TO_CLOSING or one.zero == last)
    return next(soon, None)


def days_to_forecast(tasks: Sequence[HubTask], calendar: Calendar) -> int:
    """The days from the last count to the end of the hub's last horizon."""
    last, step = rounds_of(tasks, calendar)[-1], tasks[0].step or 1
    to_zero = (last.zero - last.last_known).days // step + 1
    return step * (max(task.horizons[-1] for task in tasks) + to_zero)
