"""What the page links to, as the plain data that its job is given."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from chainwright.analysis.report.scope import Group, ReportScope, captions
from chainwright.workflow.rules.answers import AnswerJobs

# Other targets make these. The page links to those that exist when it is written.
_REGION_FILES = {
    "forecast figure": "figures/{problem}_forecast.png",
    "forecast figure (PDF)": "figures/{problem}_forecast.pdf",
    "forecast quantiles": "{problem}/forecast.tsv",
    "distancing periods": "{problem}/periods.tsv",
}
_REGION_TABLES = "forecasts anomalies submissions periods backtest backtest_summary backtest_models"
_SHARED_FILES = {
    **{name: f"tables/{name}.tsv" for name in _REGION_TABLES.split()},
    "forecasts for a hub": "forecasts/model-output/",
}
_TABLE_OF_TARGET = {"forecast": "forecasts", "periods": "periods", "backtest": "backtest"}


def awaited(targets: Collection[str]) -> list[str]:
    """The tables that the run's other targets are about to make, so that the page is written after them."""
    names = (name for target, name in _TABLE_OF_TARGET.items() if target in targets)
    return [f"<results>/{_SHARED_FILES[name]}" for name in names]


def page_contents(scope: ReportScope, answers: AnswerJobs, targets: Collection[str]) -> dict[str, Any]:
    groups = scope.groups(targets)
    return {
        "seed": scope.campaign.seed,
        "captions": captions(),
        "problems": [
            _entry(scope, name, [g for g in groups if g.problem == name]) for name in scope.campaign.problems
        ],
        "answers": answers.on_page(targets),
        "regions": _regions(scope),
        "links": _SHARED_FILES,
        # Only so that the page is written again once one of these targets has run.
        "also_run": [
            target
            for target, name in _TABLE_OF_TARGET.items()
            if target in targets or Path(scope.results, _SHARED_FILES[name]).exists()
        ],
    }


def forecast_contents(scope: ReportScope) -> dict[str, Any]:
    return {"seed": scope.campaign.seed, "regions": _regions(scope), "links": _SHARED_FILES}


def _entry(scope: ReportScope, name: str, groups: Sequence[Group]) -> dict[str, Any]:
    files = {label: path.format(problem=name) for label, path in _REGION_FILES.items()}
    for group in groups:
        made = {f"predictive bands ({', '.join(group.methods)})": scope.analysis(group, "predictive.parquet")}
        made |= {f"trajectories ({Path(path).stem})": path for path in scope.trajectories(group)}
        files |= {label: path.removeprefix(f"{scope.results}/") for label, path in made.items()}
    look = {"title": name, "units": {}} | scope.look(name, "title", "units")
    return {"name": name, **look, "groups": list(groups), "files": files}


def _regions(scope: ReportScope) -> dict[str, str]:
    """The title of each region, by its name."""
    every = scope.campaign.problems | scope.campaign.batched
    plans = [plan for plan in every.values() if plan.definition.get("kind") == "region"]
    return {plan.name: plan.presentation.get("title") or plan.name for plan in plans}
