"""Jobs that go from counts to a forecast by themselves: a backtest's refits, and batches of locations."""

import logging
import shutil
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from chainwright.analysis.predictive.draws import spread_points
from chainwright.campaign.build import with_solver
from chainwright.campaign.stages.prepare import check_problem
from chainwright.campaign.stages.run import run_method, run_to_verdict
from chainwright.core.errors import InputError
from chainwright.core.progress import Position, progress, quietly, report
from chainwright.engines.problem import Problem
from chainwright.epidemic.forecast.quantiles import fit_columns, fit_summary, posterior_points
from chainwright.epidemic.regions.own_counts import RELEASED_LATER
from chainwright.epidemic.regions.periods import chosen, compare_periods
from chainwright.epidemic.regions.problem import region_problem
from chainwright.epidemic.renewal.problem import lone_problem
from chainwright.epidemic.series import ANOMALIES, REPRODUCTION, RegionSeries, write_forecast
from chainwright.files import write_atomically
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import SUMMARY, write_record
from chainwright.store.problem_file import read_problem, write_problem
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Settings

log = logging.getLogger(__name__)


def refit(region: str, date: str, periods: Path, forecast: Path, fit: Path, settings: Settings) -> None:
    """Choose n, fit and forecast one region as of one past date."""
    name, series = f"{region} {date}", RegionSeries.as_of(settings["definition"], date)
    definition, data, seed = dict(series.definition), series.whole, settings["forecast"]["seed"]
    table = compare_periods(name, definition, data, seed)
    write_table(table, periods)
    problem = check_problem(with_solver(region_problem(name, definition, data, chosen(table)), definition))
    plan = MethodPlan(**settings["plan"])
    stage_dir = run_method(problem, DEFAULT_METHOD, plan, seed, forecast.with_name(DEFAULT_METHOD))
    theta = posterior_points(problem, stage_dir)
    write_table(series.forecast(problem, theta, series.fitted, **settings["forecast"]), forecast)
    write_record(fit, {"fit": fit_summary(stage_dir)})


def refit_batch(date: str, forecasts: list[Path], fits: list[Path], settings: Settings) -> None:
    """Fit the renewal model to several locations as of one past date, and forecast. No draws are kept."""
    members = settings["members"]
    tables, records = (dict(zip(members, paths, strict=True)) for paths in (forecasts, fits))
    series, problems, refusals, prepared = {}, {}, {}, _Preparer()
    for name, member in members.items():
        try:
            one = RegionSeries.as_of(member["definition"], date)
            one.require_recent_count()
            series[name], problems[name] = one, prepared(f"{name} {date}", one)
        except InputError as error:
            refusals[name] = error
    # A location that had not begun to report, or a date before any had, is no reason to score none.
    if refusals:
        names, first = ", ".join(refusals) if problems else settings["label"], next(iter(refusals.values()))
        log.warning("Left out of the backtest of %s: %s. The first: %s", date, names, first)
    for name, refusal in refusals.items():
        write_table(pd.DataFrame(columns=["date", "horizon"]), tables[name])
        write_record(records[name], {"left_out": str(refusal)})
    _say_how_read(series)
    joint = None
    for name in _one_by_one(f"{settings['label']} {date}", problems):
        problem, own, wanted = problems[name], series[name], members[name]["forecast"]
        if not (fit := joint if own.joint else None):
            with quietly():
                task = _to_sample(problem, own, settings, f"{settings['entry']} {date}")
                fit = run_to_verdict(*task, wanted["seed"])
            joint = fit if own.joint else joint
        theta = spread_points(fit.draws, problem.parameter_names)
        write_table(own.forecast(problem, theta, own.fitted, **wanted), tables[name])
        write_record(records[name], {"fit": fit_columns(problem.parameter_names, fit.verdict or {})})


def forecast_batch(
    problems: list[Path],
    forecasts: list[Path],
    fan_charts: list[Path],
    reproduction_charts: list[Path],
    settings: Settings,
) -> None:
    """Fit, forecast and draw several locations, as a region's own rules would. Finished chains are kept."""
    from chainwright.workflow.jobs import charts

    members, prepared, joint = settings["members"], _Preparer(), None
    series = {name: RegionSeries.read(member["definition"]) for name, member in members.items()}
    built = {name: prepared(name, series[name]) for name in members}
    for problem, path in zip(built.values(), problems, strict=True):
        write_problem(problem, path)
    _say_how_read(series)
    for row, name in enumerate(_one_by_one(settings["label"], members)):
        own, member, problem, table = series[name], members[name], built[name], forecasts[row]
        folder = problems[row].with_name(DEFAULT_METHOD)
        if own.joint and joint:
            stage_dir = _copied(joint, folder)
        else:
            problem = read_problem(problems[row])  # as a region's own rules would sample it
            with quietly():
                task = _to_sample(problem, own, settings, settings["entry"])
                stage_dir = run_method(*task, member["forecast"]["seed"], folder)
            joint = stage_dir if own.joint else joint
        write_forecast(own, problem, stage_dir, table, member["forecast"])
        charts.fan(table, table.with_name(ANOMALIES), stage_dir / SUMMARY, fan_charts[row], member)
        charts.reproduction(table.with_name(REPRODUCTION), reproduction_charts[row], member)


class _Preparer:
    """This leaves each problem of a batch as the rule `prepare` would, and checks a joint one once."""

    def __init__(self) -> None:
        self._joint: Problem | None = None

    def __call__(self, name: str, series: RegionSeries) -> Problem:
        if not series.joint:
            return _checked(lone_problem(name, series.definition, series.known), series)
        self._joint = self._joint or _checked(series.joint.problem(name, series.known), series)
        return replace(self._joint, name=name, notes=series.joint.notes(series.known))


def _checked(problem: Problem, series: RegionSeries) -> Problem:
    with quietly():
        return check_problem(with_solver(problem, dict(series.definition)))


def _to_sample(
    problem: Problem, series: RegionSeries, settings: Settings, joint_name: str
) -> tuple[Problem, str, MethodPlan]:
    """The problem, method and plan. A name seeds the chains, and a joint fit is the same in every batch."""
    plan = MethodPlan(**settings["plan" if series.joint else "lone_plan"])
    return replace(problem, sampled_as=joint_name) if series.joint else problem, DEFAULT_METHOD, plan


def _one_by_one(label: str, names: Collection[str]) -> Iterator[str]:
    for done, name in enumerate(names):
        report(Position(label, f"{done} of {len(names)} fits", done / len(names)))
        yield name


def _say_how_read(series: Mapping[str, RegionSeries]) -> None:
    """Say in one line for all locations what the notes of each say at length in the log."""
    counts = {name: one.fitted for name, one in series.items()}
    findings = {
        "some reports are fitted as sums over skipped days": lambda one: (one.spans > one.step).any(),
        "the latest count is missing": lambda one: one.last_day not in one.reports.last,
    }
    notes = (note for one in counts.values() for note in one.notes)
    for note in dict.fromkeys(note for note in notes if note.startswith(RELEASED_LATER)):
        log.warning("%s", note)
    for finding, holds in findings.items():
        if names := [name for name, one in counts.items() if holds(one)]:
            progress.info("%s: %s", ", ".join(names), finding)


def _copied(stage_dir: Path, folder: Path) -> Path:
    """Put all the stages of a joint fit in place of another location's own."""
    if folder.exists():
        shutil.rmtree(folder)
    # A stage's summary says that it is whole, so those come last.
    shutil.copytree(
        stage_dir.parent, folder, ignore=shutil.ignore_patterns(SUMMARY), copy_function=shutil.copy
    )
    for summary in sorted(stage_dir.parent.glob(f"*/{SUMMARY}"), key=lambda path: path.stat().st_mtime_ns):
        write_atomically(folder / summary.parent.name / SUMMARY, summary.read_bytes())
    return folder / stage_dir.name
