"""What the rules of forecasts and backtests take from the campaign."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from chainwright.campaign.stages.provenance import behaviour
from chainwright.core.errors import InputError
from chainwright.epidemic.forecast.schema import DEFAULT_DATES
from chainwright.epidemic.regions.counts import WEEK
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import Campaign, MethodPlan, ProblemPlan
from chainwright.inputs.retrieve import local_copies
from chainwright.workflow.rules.session import local


class RegionJobs:
    """Which regions each rule serves, and the data files and settings of their jobs."""

    def __init__(self, campaign: Campaign) -> None:
        every, options = campaign.problems | campaign.batched, campaign.options
        self.plans = {name: plan for name, plan in every.items() if plan.definition["kind"] == "region"}
        self.backtest, self.seed, self._campaign = options["backtest"], campaign.seed, campaign
        self._batched, self._per_job = campaign.batched, options["forecast"]["locations_per_job"]

    def named(self, model: str, batched: bool = False) -> list[str]:
        """The regions of that model that have jobs of their own, and with `batched` the others too."""
        own = (name for name in self.plans if batched or name not in self._batched)
        return [name for name in own if self.plans[name].definition["model_kind"] == model]

    def with_periods(self) -> list[str]:
        if self.plans and not self.named("seir"):
            raise InputError("only regions with `model: seir` have distancing periods")
        return self.named("seir")

    @property
    def submitted(self) -> dict[str, Any]:
        """The settings of each region that has a submission."""
        settings = {name: plan.forecasting["submission"] for name, plan in self.plans.items()}
        return {name: own for name, own in settings.items() if own}

    @property
    def warm_started(self) -> list[str]:
        """The regions whose fit starts from their last one."""
        settings = {name: plan.methods[DEFAULT_METHOD].settings for name, plan in self.plans.items()}
        return [name for name, own in settings.items() if own.get("cold_if_empty")]

    @property
    def configured_n(self) -> dict[str, int | str]:
        return {name: self.plans[name].definition["n"] for name in self.named("seir")}

    def each(self, pattern: str, names: Iterable[str] | None = None) -> list[str]:
        """The paths that `pattern` gives for those regions or for all, and for each backtest date."""
        if not self.plans:
            raise InputError("none of the selected problems is a region; add one under `regions`")
        return [
            pattern.replace("{problem}", name).replace("{date}", date)
            for name in (self.plans if names is None else names)
            for date in (self._dates(name) if "{date}" in pattern else [""])
        ]

    def _dates(self, name: str) -> list[str]:
        if self.backtest["dates"]:
            return list(dict.fromkeys(self.backtest["dates"]))
        from chainwright.epidemic.regions.counts_file import open_counts

        counts, path = self.plans[name].definition["counts"], self.plans[name].forecasting.get("dated_counts")
        of_a_hub = counts.get("counts") == "weekly" or counts.get("location") or counts.get("vintages")
        if not of_a_hub:
            return list(map(str, DEFAULT_DATES))
        if not (path and (vintages := open_counts(path, counts).vintages)):
            raise InputError(f"{name} has no vintages to take dates from; list them as `backtest: {{dates}}`")
        return list(map(str, vintages))

    def batches(self, names: Iterable[str], refits: bool = False) -> dict[str, list[str]]:
        """Each entry's regions in even parts, by the name of a part's first.

        A joint refit is one fit, and draws no charts, so its locations stay together.
        """
        entries: dict[str, list[str]] = {}
        for name in names:
            entries.setdefault(self.plans[name].forecasting["entry"], []).append(name)
        parts = (
            members[len(members) * part // count : len(members) * (part + 1) // count]
            for members in entries.values()
            for count in [
                1
                if refits and self.plans[members[0]].forecasting["is_joint"]
                else math.ceil(len(members) / self._per_job)
            ]
            for part in range(count)
        )
        return {part[0]: part for part in parts}

    def data_files(self, *names: str) -> list[str]:
        """The files of the regions' model and counts, without the table that chose n."""
        plans = [self.plans[name] for name in names]
        files = (
            path for plan in plans for path in plan.files if str(path) != plan.definition.get("periods_table")
        )
        return [local(path) for path in dict.fromkeys(files)]

    def backtest_files(self, *names: str) -> list[str]:
        later = (path for name in names for path in self.plans[name].forecasting.get("backtest_reports", ()))
        return list(dict.fromkeys([*self.data_files(*names), *map(local, later)]))

    def compared_files(self) -> list[str]:
        paths = map(Path, self.backtest["compare"])
        inside = (sorted(path.rglob("*.*")) if path.is_dir() else [path] for path in paths)
        return [local(file) for files in inside for file in files]

    def title(self, name: str) -> str:
        return str(self.plans[name].presentation.get("title") or name)

    def choice(self, name: str) -> dict[str, Any]:
        return {"definition": _without_n(self.plans[name]), "seed": self.seed}

    def forecast(self, name: str) -> dict[str, Any]:
        plan = self.plans[name]
        settings = {"horizon": plan.forecasting["horizon"], "more_levels": plan.forecasting["levels"]}
        return {"definition": plan.definition, "forecast": settings | {"seed": self.seed}}

    def forecast_batch(self, names: list[str]) -> dict[str, Any]:
        members = {name: self.forecast(name) | {"title": self.title(name)} for name in names}
        return self._batch(members, self.plans[names[0]].methods[DEFAULT_METHOD])

    def refit(self, name: str, date: str) -> dict[str, Any]:
        """The settings of a refit as of `date`. The region's n, warm start and priors are later knowledge."""
        plan = self.plans[name]
        changes = {"end": date, "priors": plan.definition["priors"] if self.backtest["keep_priors"] else {}}
        if plan.definition["model_kind"] == "seir":
            changes["max_n"] = self.backtest["max_n"]
        return {
            "definition": _without_n(plan) | changes | {"counts": _all_counts(plan)},
            "plan": _cold(plan),
            "behaviour": behaviour(DEFAULT_METHOD),
            "forecast": {"horizon": plan.forecasting["horizon"], "seed": self.seed},
        }

    def refit_batch(self, names: list[str], date: str) -> dict[str, Any]:
        members = {
            name: {key: self.refit(name, date)[key] for key in ("definition", "forecast")} for name in names
        }
        return self._batch(members, _cold(self.plans[names[0]]))

    def _batch(self, members: dict[str, Any], plan: MethodPlan) -> dict[str, Any]:
        first, *rest = members
        label = f"{first} to {rest[-1]}" if rest else first
        names = {"label": label, "entry": self.plans[first].forecasting["entry"]}
        # A location that has long been silent is fitted alone, which takes a full warm-up.
        warm_up = self.plans[first].forecasting["alone"].settings["warm_up_evaluations"]
        plans = {
            "plan": plan,
            "lone_plan": replace(plan, settings=plan.settings | {"warm_up_evaluations": warm_up}),
        }
        return {"members": members, "behaviour": behaviour(DEFAULT_METHOD), **plans, **names}

    def scoring(self) -> dict[str, Any]:
        regions = {}
        for name, plan in self.plans.items():
            counts, submission = _all_counts(plan), plan.forecasting["submission"] or {}
            regions[name] = {
                "data": {key: plan.definition[key] for key in ("origin", "population")} | {"counts": counts},
                "model": plan.definition["model_kind"],
                "dates": self._dates(name),
                "location": submission.get("location") or counts.get("location") or name,
            }
        return {"regions": regions, "comparison": self.comparison if self.backtest["compare"] else None}

    @cached_property
    def comparison(self) -> dict[str, Any]:
        """Which of the other models' forecasts are wanted."""
        dates, kinds = sorted(set(self.each("{date}"))), set(map(_counted, self.plans.values()))
        if len(kinds) > 1:
            cause = "the regions count different targets; choose those of one with `problems`"
            raise InputError(cause, place="backtest.compare")
        ((target, step),) = kinds
        given = {"files": self.backtest["compare"], "baseline": self.backtest["baseline"]}
        found = {"target": target or self._only_target(dates), "last_known": self._last_known()}
        return given | found | {"dates": dates, "step": step}

    def _only_target(self, dates: list[str]) -> str | None:
        """The target is chosen while planning, so that a file of several stops the run before any fit."""
        from chainwright.epidemic.forecast.other_models import choose_target
        from chainwright.epidemic.regions.counts_file import open_counts

        plan = next(iter(self.plans.values()))
        counts = plan.forecasting.get("dated_counts")
        hint = open_counts(counts, plan.definition["counts"]).target if counts else None
        copies = map(self._at_hand, self.backtest["compare"])
        return choose_target([path for path in copies if path.exists()], dates, hint)

    def _last_known(self) -> dict[str, str]:
        """The latest day on which forecasters' counts can end, by the date of each of the hub's rounds."""
        from chainwright.epidemic.forecast.rounds import Calendar, rounds_of
        from chainwright.epidemic.forecast.tasks import read_tasks

        if not (given := next(iter(self.submitted.values()), None)):
            return {}
        tasks = read_tasks(self._at_hand(given["tasks"]), given["target"], given["step"])
        return {str(one.day): str(one.last_known) for one in rounds_of(tasks, Calendar(**given["calendar"]))}

    def _at_hand(self, path: str) -> Path:
        """A third party's file may not have been retrieved yet, and lie in a data folder."""
        campaign = self._campaign
        sources = (one for one in campaign.sources.values() if str(campaign.retrieved_dir / one.path) == path)
        folders = campaign.options["retrieval"]["folders"]
        return next((copy for one in sources for copy in local_copies(one, folders)), Path(path))


def _counted(plan: ProblemPlan) -> tuple[str | None, int]:
    """The hub's target, if it is known, and the days in a count."""
    counts, submission = plan.definition["counts"], plan.forecasting["submission"] or {}
    return submission.get("target") or counts.get("target"), WEEK if counts.get("counts") == "weekly" else 1


def _without_n(plan: ProblemPlan) -> dict[str, Any]:
    return {key: value for key, value in plan.definition.items() if key not in ("n", "periods_table")}


def _all_counts(plan: ProblemPlan) -> dict[str, Any]:
    """The settings of counts that take the latest vintage, and reach to the backtest's last day."""
    counts = plan.definition["counts"]
    if "file" in counts:
        return counts | {"as_of": None}
    first, *later = plan.forecasting.get("backtest_reports") or [counts["reports"]]
    return counts | {"reports": first, "later_reports": later}


def _cold(plan: ProblemPlan) -> MethodPlan:
    tempered = plan.methods[DEFAULT_METHOD]
    settings = {key: value for key, value in tempered.settings.items() if key != "cold_if_empty"}
    return replace(tempered, settings=settings | {"warm_start": None}, files=())
