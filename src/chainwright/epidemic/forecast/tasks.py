"""What a hub asks for, from its tasks.json. Planning reads it, so a mismatch stops a run at once."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from chainwright.core.errors import InputError, suggest
from chainwright.epidemic.regions.locations import location_key
from chainwright.inputs.readers.text import read_text

HORIZON, LOCATION = "horizon", "location"
END_DATES = ("target_end_date", "target_date")
ROUND_DATES = ("reference_date", "origin_date", "forecast_date")
QUANTILE, MEDIAN = "quantile", "median"

_UNIT_DAYS = {"day": 1, "week": 7}
_NOT_COUNTS = ("rate", "proportion", "percent", "per 100", "%")
_COUNTS = ("count", "number")


class Allowed(NamedTuple):
    """The values of one column."""

    required: tuple[Any, ...]
    optional: tuple[Any, ...]

    @property
    def values(self) -> tuple[Any, ...]:
        return (*self.required, *self.optional)


@dataclass(frozen=True)
class HubTask:
    """One target of one of the hub's kinds of round, or the part of it that one of `model_tasks` has."""

    path: Path
    target: str
    metadata: Mapping[str, Any]
    columns: dict[str, Allowed]
    """The columns of a submission that say what is forecast. One that this task lacks allows nothing."""
    outputs: Mapping[str, Any]
    """The hub's description of each output type."""
    round_column: str
    round_name: str | None
    """The round's name, if it is not named by its date."""
    closing: Mapping[str, Any]
    kind: int
    """The position of its kind of round."""

    @property
    def step(self) -> int | None:
        return _UNIT_DAYS.get(self.metadata.get("time_unit") or "")

    @property
    def levels(self) -> list[float]:
        return sorted(map(float, self.output_ids(QUANTILE).values))

    @property
    def horizons(self) -> list[int]:
        return sorted(map(int, self.columns[HORIZON].values))

    @property
    def rounds(self) -> list[date]:
        return sorted(map(date.fromisoformat, self.columns[self.round_column].values))

    @property
    def end_dates(self) -> list[date]:
        return [
            date.fromisoformat(day) for name in END_DATES for day in self.columns.get(name, _NOTHING).values
        ]

    @property
    def units(self) -> str:
        return str(self.metadata.get("target_units", "")).lower()

    @property
    def is_rate(self) -> bool:
        return any(word in self.units for word in _NOT_COUNTS)

    def allows(self, column: str, value: object) -> bool:
        """A column that this task lacks is left empty, whatever the value."""
        values = self.columns.get(column, _NOTHING).values
        return not values or str(value) in map(str, values)

    def output_ids(self, kind: str) -> Allowed:
        return _allowed(self.outputs.get(kind, {}).get("output_type_id") or {})

    def requires(self, kind: str) -> bool:
        """Before version 4 of the hubverse's schema, only a required id said so."""
        return bool(self.outputs.get(kind, {}).get("is_required", self.output_ids(kind).required))

    def closes(self, day: date) -> date:
        """The last day on which that round takes submissions."""
        end = self.closing.get("end", 0)
        return date.fromisoformat(end) if isinstance(end, str) else day + timedelta(days=end)

    def constants(self, given: Mapping[str, str]) -> dict[str, Any]:
        """The value of each column that is the same for every location, round and horizon."""
        keys = self.metadata.get("target_keys") or {}
        for name in given.keys() - self.columns.keys():
            raise InputError(f"has no column '{name}'.{suggest(name, self.columns)}", self.path)
        found = {}
        for name, allowed in self.columns.items():
            if name in (self.round_column, HORIZON, LOCATION, *END_DATES):
                continue
            wanted = keys.get(name, given.get(name))
            values = [value for value in allowed.values if wanted is None or str(value) == str(wanted)]
            if allowed.values and len(values) != 1:
                raise InputError(_choice(name, allowed.values), self.path)
            found[name] = values[0] if values else None
        return found


_NOTHING = Allowed((), ())


def _allowed(given: Mapping[str, Any]) -> Allowed:
    return Allowed(*(tuple(given.get(key) or ()) for key in Allowed._fields))


def _tasks(path: Path, config: Any) -> Iterator[HubTask]:
    for position, kind in enumerate(config["rounds"]):
        names = dict.fromkeys(name for task in kind["model_tasks"] for name in task["task_ids"])
        dated = next((name for name in ROUND_DATES if name in names), "")
        by_date = kind["round_id_from_variable"]
        for task in kind["model_tasks"]:
            columns = {name: _allowed(task["task_ids"].get(name, {})) for name in names}
            for metadata in task["target_metadata"]:
                yield HubTask(
                    *(path, metadata["target_id"], metadata, columns, task["output_type"]),
                    round_column=kind["round_id"] if by_date else dated,
                    round_name=None if by_date else kind["round_id"],
                    closing=kind.get("submissions_due") or {},
                    kind=position,
                )


def _obstacle(task: HubTask, step: int) -> str | None:
    """The reason why our forecasts cannot answer the task, if there is one."""
    if not (task.levels or task.requires(MEDIAN)):
        return "takes no quantiles"
    if not (
        task.columns.get(HORIZON, _NOTHING).values and task.columns.get(task.round_column, _NOTHING).values
    ):
        return "has no column of horizons and of the rounds' dates"
    if task.step != step:
        ours = "daily" if step == 1 else "weekly"
        return f"is by the {task.metadata.get('time_unit')}, and the counts are {ours}"
    if other := [kind for kind in task.outputs if kind not in (QUANTILE, MEDIAN) and task.requires(kind)]:
        return f"requires the output type {other[0]}, and only quantiles and medians are written"
    _ = task.end_dates  # reading them is their check
    return None if task.rounds and task.horizons else "has no round"


def read_tasks(
    path: str | Path, target: str | None, step: int, are_rates: bool = False, hint: str | None = None
) -> list[HubTask]:
    """The tasks that values of `step` days answer. `hint` is the target, if the hub has it."""
    path = Path(path)
    try:
        tasks = list(_tasks(path, json.loads(read_text(path))))
        obstacles = [_obstacle(task, step) for task in tasks]
    except json.JSONDecodeError as error:
        raise InputError(f"is not valid JSON: {error.msg}", path, f"line {error.lineno}") from None
    except InputError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, RecursionError) as error:
        fault = f"a key {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"is not a hub's tasks.json: {fault}", path) from None
    names = list(dict.fromkeys(task.target for task in tasks))
    if target and target not in names:
        raise InputError(f"has no target '{target}'; it has {', '.join(map(repr, names))}", path)
    pairs, target = zip(tasks, obstacles, strict=True), target or (hint if hint in names else None)
    wanted = [
        pair for pair in pairs if (pair[0].target == target if target else pair[0].is_rate == are_rates)
    ]
    usable = [task for task, why in wanted if why is None]
    if not usable:
        reasons = "; ".join(dict.fromkeys(f"'{task.target}' {why}" for task, why in wanted))
        what = "rate" if are_rates else "count"
        raise InputError(f"has no target for these {what}s: {reasons or f'none is a {what}'}", path)
    if len(names := list(dict.fromkeys(task.target for task in usable))) > 1:
        raise InputError(
            f"has the targets {', '.join(map(repr, names))}; name one as `submission: {{target}}`", path
        )
    if are_rates and not usable[0].is_rate and any(word in usable[0].units for word in _COUNTS):
        raise InputError(f"its target '{names[0]}' is a count, and the region's values are rates", path)
    return usable


def with_columns(tasks: Sequence[HubTask], given: Mapping[str, str]) -> list[HubTask]:
    """The parts of the target that have the user's choice of each further column, such as an age group."""
    chosen = [task for task in tasks if all(task.allows(*pair) for pair in given.items())] or list(tasks)
    constants = [task.constants(given) for task in chosen]
    for name in dict.fromkeys(name for own in constants for name in own):
        if len(values := dict.fromkeys(str(own[name]) for own in constants if own.get(name) is not None)) > 1:
            raise InputError(_choice(name, list(values)), tasks[0].path)
    return chosen


def _choice(column: str, values: Sequence[object]) -> str:
    listed = ", ".join(map(str, values[:8]))
    return f"its column '{column}' takes one of {listed}; choose under `submission: {{columns}}`"


def code_of(tasks: Sequence[HubTask], location: str) -> str:
    """The location's code, as the hub spells it."""
    listed = (str(code) for task in tasks for code in task.columns.get(LOCATION, _NOTHING).values)
    codes = {location_key(code): code for code in listed}
    if codes and location_key(location) not in codes:
        hint = suggest(location, codes.values()) or f" It has {', '.join(list(codes.values())[:8])}, ..."
        advice = "Set the region's `location` to the hub's code, or leave it out with `without_locations`."
        raise InputError(f"has no location '{location}' for {tasks[0].target}.{hint} {advice}", tasks[0].path)
    return codes.get(location_key(location), location)
