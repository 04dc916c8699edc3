"""What planning adds for regions: a problem for each location of an entry, and what forecasts need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chainwright.campaign.config.entries import RegionEntry
from chainwright.campaign.config.schema import Config
from chainwright.epidemic.forecast.schema import DEFAULT_HORIZON, MAX_HORIZON
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.schema import locate_table
from chainwright.epidemic.renewal.diseases import FEWEST_LOCATIONS
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.config.base import KeyedError
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.plan import ProblemPlan
from chainwright.inputs.retrieve import advice, local_copies

if TYPE_CHECKING:
    from chainwright.epidemic.forecast.rounds import Calendar
    from chainwright.epidemic.forecast.tasks import HubTask
    from chainwright.epidemic.regions.counts_file import CountsFile

# A chain makes this many evaluations before it samples. Hundreds of counts leave one plain mode, which a
# longer search would only find again.
_JOINT_WARM_UP = 3_000


class RegionPlanner:
    def __init__(self, config: Config, locator: Locator, folders: Sequence[str]) -> None:
        self._config, self._locator, self._folders = config, locator, folders
        self.notices: list[str] = []
        self._hubs: dict[str, tuple[list[HubTask], Calendar, bool]] = {}

    def members(self, name: str, entry: RegionEntry) -> Iterator[tuple[str, RegionEntry]]:
        """The entry as it would be written for each of its `locations`."""
        from chainwright.epidemic.regions.members import members

        places, ended = members(name, entry, self._readable, self._config.backtest.dates or ())
        if ended:
            self.notices.append(
                f"{name} leaves out {', '.join(ended)}, whose counts ended over a year before."
            )
        for member, place in places.items():
            title = ": ".join(filter(None, [entry.figures.title, place.title or place.code]))
            figures = entry.figures.model_copy(update={"title": title, "label": None})
            one = {"location": place.code, "locations": None, "figures": figures}
            yield member, entry.model_copy(update=one)

    def completed(
        self, plan: ProblemPlan, entry_name: str, entry: RegionEntry, locator: Locator
    ) -> ProblemPlan:
        """The plan with its `forecasting`. `locator` notes the third-party files that this names."""
        alone = plan.methods[DEFAULT_METHOD]
        file = self._counts_file(entry) if entry.location and entry.may_be_joint else None
        is_joint = bool(file and len(file.locations) >= FEWEST_LOCATIONS)
        if is_joint and not alone.settings["warm_up_evaluations"]:
            brief = {"warm_up_evaluations": round(_JOINT_WARM_UP * max(alone.settings["effort"], 1) ** 2)}
            joint = replace(alone, settings=alone.settings | brief)
            plan = replace(plan, methods=plan.methods | {DEFAULT_METHOD: joint})
        if is_joint:
            plan = replace(plan, definition=plan.definition | {"entry": entry_name})
        found = self._forecasting(plan.name, entry_name, entry, locator)
        return replace(plan, forecasting=found | {"is_joint": is_joint, "alone": alone})

    def _forecasting(
        self, name: str, entry_name: str, entry: RegionEntry, locator: Locator
    ) -> dict[str, Any]:
        step, given = WEEK if entry.counts == "weekly" else 1, self._config.forecast.horizon
        found = {
            "entry": entry_name,
            "horizon": given or DEFAULT_HORIZON[step],
            "levels": [],
            "submission": None,
        }
        if entry.submission:
            found |= self._submission(name, entry, step, locator)
        if entry.file:
            dated = entry.vintages or entry.file
            copies = self._copies(dated, "vintages" if entry.vintages else "file")
            found["dated_counts"] = str(copies[0]) if copies else None
        elif dates := self._config.backtest.dates:
            found["backtest_reports"] = entry.reports(locator, max(dates) + timedelta(days=given or WEEK))
        return found

    def _submission(self, name: str, entry: RegionEntry, step: int, locator: Locator) -> dict[str, Any]:
        from chainwright.epidemic.forecast.rounds import days_to_forecast
        from chainwright.epidemic.forecast.tasks import code_of

        assert entry.submission
        key = entry.model_dump_json(exclude={"location", "figures"})
        if key not in self._hubs:
            self._hubs[key] = self._hub(entry, step)
        tasks, calendar, are_rates = self._hubs[key]
        needed = max(days_to_forecast(tasks, calendar), DEFAULT_HORIZON[step])
        settings = entry.submission.model_dump(mode="json", exclude={"horizon_zero"})
        return {
            "horizon": self._config.forecast.horizon or min(needed, MAX_HORIZON),
            "levels": sorted({level for task in tasks for level in task.levels}),
            "submission": settings
            | {
                "tasks": locator.file(settings["tasks"], "submission"),
                "target": tasks[0].target,
                "step": step,
                "are_rates": are_rates,
                "calendar": calendar._asdict(),
                "model": settings["model"] or f"chainwright-{entry.model_kind}",
                "location": code_of(tasks, self._code(entry) or name),
            },
        }

    def _hub(self, entry: RegionEntry, step: int) -> tuple["list[HubTask]", "Calendar", bool]:
        """The parts of the target, the hub's calendar, and whether the values are rates."""
        from chainwright.epidemic.forecast.rounds import read_calendar
        from chainwright.epidemic.forecast.tasks import read_tasks, with_columns

        assert entry.submission
        given, file = entry.submission, self._counts_file(entry)
        are_rates = file.are_rates if file else entry.values == "rates"
        path = self._readable(given.tasks, "submission")
        tasks = read_tasks(path, given.target or entry.target, step, are_rates, file.target if file else None)
        tasks = with_columns(tasks, given.columns)
        if given.round and not any(given.round in task.rounds for task in tasks):
            raise KeyedError(f"the hub has no round of {given.round}", "submission", "round")
        table = self._readable(given.calendar, "submission") if given.calendar else None
        calendar = read_calendar(tasks, table, given.horizon_zero, file.week_end if file else None)
        # The round that is open now says nothing of a forecast that is made as of an earlier day.
        return tasks, calendar._replace(open_round=None) if entry.as_of or entry.end else calendar, are_rates

    def _counts_file(self, entry: RegionEntry) -> "CountsFile | None":
        """The region's own file of counts, or None if it has none at hand."""
        from chainwright.epidemic.regions.counts_file import FILE_KEYS, open_counts

        if not (entry.file and (copies := self._copies(entry.file, "file"))):
            return None
        return open_counts(str(copies[0]), entry.model_dump(include={*FILE_KEYS, "location"}))

    def _code(self, entry: RegionEntry) -> str | None:
        """A location may be given by its name."""
        if not (entry.location and (file := self._counts_file(entry)) and file.location_column):
            return entry.location or entry.state
        return file.locations[file.find(entry.location)].code

    def _copies(self, text: str, key: str) -> list[Path]:
        """Where a file can be read now. A third party's may not have been retrieved yet."""
        locator = self._locator.fresh()
        path = Path(
            locate_table(locator, text, key) if key in ("file", "vintages") else locator.file(text, key)
        )
        folders = [*self._folders, str(locator.retrieved_dir)]
        return [copy for one in locator.sources.values() for copy in local_copies(one, folders)] or (
            [] if locator.sources else [path]
        )

    def _readable(self, text: str, key: str) -> Path:
        if copies := self._copies(text, key):
            return copies[0]
        source = self._locator.declared[str(Path(text))]
        how = advice(source, self._folders, self._locator.retrieved_dir / source.path)
        raise KeyedError(
            f"the jobs cannot be planned without this file, and no data folder has it. {how}", key
        )
