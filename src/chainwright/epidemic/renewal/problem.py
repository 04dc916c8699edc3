"""One region's last weeks as a `Problem`: incidence whose growth rate drifts. Time 0 is the last fitted day.

Locations and dates differ only in numbers that the engine takes as data, so they share their machine code.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.drift import Drift, integral_of_steps, step_prior
from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.problem import Observation, Period
from chainwright.engines.drifting import with_drift
from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.counts import WEEK, DailyCounts, Reports
from chainwright.epidemic.regions.data import RegionData, date_in, reading_notes
from chainwright.epidemic.renewal import holidays, reporting
from chainwright.epidemic.renewal.expected_growth import expectations
from chainwright.epidemic.renewal.holidays import HOLIDAY

EXPERIMENT = "epidemic"
INCIDENCE = "incidence"
"""The model's name for the expected count per day, without the weekday's effect."""
MIN_REPORTS = 3

# The median and SD in ln of the noise's prior depend on the days in a report.
_NOISE = {1: (0.25, 0.7), WEEK: (0.08, 0.6)}
# Most weekdays are within a fifth of the mean. The tails allow for a Sunday with a tenth of it.
_WEEKDAY = Prior("student_t", spread=0.15, shapes=(3.0,))


class _Expected(NamedTuple):
    growth: Array
    """The growth per week, from the middle of each week to that of the next."""
    rise: Expr
    """The rise in ln of the incidence around holidays."""
    priors: dict[str, Prior]
    notes: tuple[str, ...]


def lone_problem(name: str, definition: Mapping[str, Any], data: RegionData) -> Problem:
    settings, given = definition["renewal"], given_priors(definition)
    counts = data.counts.between(date_in(definition, "start"), None)
    reports = _fitted_reports(counts, settings["window"], data)
    times, days = reporting.times_and_days(counts, reports.first, reports.last)
    weeks = math.ceil((times[-1] - times[0]) / WEEK)
    expected = _expected(counts, times[0], settings)
    drift = Drift("growth", times[-1] - WEEK * weeks, WEEK, weeks, {}, integral="growth_integral")
    drift, priors = _with_steps(drift, settings["steps"], given)
    priors |= _reporting_priors(counts.step, given)
    priors |= {key: given.get(key, prior) for key, prior in expected.priors.items()}

    def log_incidence(time: Expr, own: Expr) -> Expr:
        rates = [number(value / WEEK) for value in expected.growth]
        rise = substitute(expected.rise, {TIME.name: time})
        return own + rise + integral_of_steps(rates, _start_of(times[0]), WEEK, time)

    now, lately = number(times[-1]), _recent_rate(times, days, reports.values, counts.unit)
    change = log_incidence(TIME, symbol(drift.integral)) - log_incidence(now, drift.integral_to(now))
    model = Model(assignments={INCIDENCE: lately * symbol("level") * apply("exp", change)})
    period = Period(end=0.0, changes=drift.changes(), start=float(reports.first[0] - counts.last_day))
    return Problem(
        name,
        with_drift(model, drift),
        {EXPERIMENT: (period,)},
        (_cases(counts, times, days, reports.values),),
        JointPrior(priors),
        notes=fit_notes(counts, reports, expected.notes, settings),
        drifts=(drift,),
    )


def given_priors(definition: Mapping[str, Any]) -> dict[str, Prior]:
    return {name: Prior.from_plain(fields) for name, fields in definition["priors"].items()}


def lognormal(median: float, ln_sd: float) -> Prior:
    return Prior("normal", location=math.log10(median), spread=ln_sd / math.log(10), log_scale=True)


def growth_sd_prior(median: float) -> Prior:
    return lognormal(median, 0.4)


def check_population(values: Array, data: RegionData) -> None:
    if data.population and not data.counts.is_rate and (largest := values.max()) > data.population:
        cause = f"has a count ({largest:,.0f}) above the population ({data.population:,})"
        raise InputError(f"{cause}; check `population` and `counts`", data.path)


def _fitted_reports(counts: DailyCounts, window: int, data: RegionData) -> Reports:
    reports = counts.reports
    kept = reports.last > reports.last.max(initial=0) - window
    if kept.sum() < MIN_REPORTS:
        span = f"in the last {window} days of its counts to {counts.date_of(counts.last_day)}"
        where = f" of location {data.location}" if data.location else ""
        advice = ". Leave it out with `without_locations`" if data.others else ""
        cause = f"has {kept.sum()} reports{where} {span}; a fit needs {MIN_REPORTS}{advice}"
        raise InputError(cause, data.path)
    check_population(reports.values[kept], data)
    return Reports(*(part[kept] for part in reports))


def _recent_rate(times: Array, days: Array, values: Array, unit: float) -> float:
    """The unit of `level`: the median count per day of the last three weeks, which one bad report leaves."""
    ago = (times[-1] - times) // WEEK
    rates = [(values[ago == week].sum() + unit) / days[ago == week].sum() for week in np.unique(ago)[:3]]
    return float(np.median(rates))


def _weeks_since(time: float) -> int:
    """The steps from the middle of one week to that of the next, from `time` to the last week."""
    return max(math.ceil((-(WEEK // 2) - time) / WEEK), 2)


def _start_of(time: float) -> float:
    return -(WEEK // 2) - WEEK * _weeks_since(time)


def _expected(counts: DailyCounts, since: float, settings: Mapping[str, Any]) -> _Expected:
    """The covariates of weekly counts. What drifts is the departure from them."""
    if counts.step != WEEK:
        return _Expected(np.zeros(1), number(0), {}, ())
    last_day, kept = counts.date_of(counts.last_day).toordinal(), settings["steps"]["persistence"]
    found = expectations(
        counts.in_units(counts.row_days())[None], last_day, _weeks_since(since) + 1, kept, settings
    )
    pushed = np.array(list(accumulate(found.pushes[1:], lambda growth, push: kept * growth + push)))
    growth = pushed - np.diff(found.fallen)
    if not len(found.holidays):
        return _Expected(growth, number(0), {}, found.notes)
    rise = symbol(HOLIDAY) * holidays.rise_formula(TIME + WEEK // 2, found.holidays - last_day)
    return _Expected(growth, rise, {HOLIDAY: found.height}, found.notes)


def _with_steps(
    drift: Drift, steps: Mapping[str, float], given: Mapping[str, Prior]
) -> tuple[Drift, dict[str, Prior]]:
    """The drift with its steps, and the priors of the fitted ones."""
    first = given.get("growth", Prior("normal", spread=2.5 * steps["sd"]))
    drift = replace(drift, steps={"": step_prior(first, symbol("growth_sd"), number(steps["persistence"]))})
    sd = given.get("growth_sd", growth_sd_prior(steps["sd"]))
    return drift, {drift.knots()[0]: first, **drift.priors(), "growth_sd": sd}


def _reporting_priors(step: int, given: Mapping[str, Prior]) -> dict[str, Prior]:
    usual = {"level": lognormal(1, 1.5), "noise": lognormal(*_NOISE[step])}
    weekday = given.get("weekday", _WEEKDAY)
    priors = {name: given.get(name, prior) for name, prior in usual.items()}
    return priors | dict.fromkeys(reporting.WEEKDAYS if step == 1 else (), weekday)


def _cases(counts: DailyCounts, times: Array, days: Array, values: Array) -> Observation:
    regular = (days == counts.step).all()
    covered = reporting.effective_days(counts, number(counts.step) if regular else reporting.DAYS)
    expected = symbol(INCIDENCE) * covered
    scale = reporting.noise_scale(expected, counts.unit)
    columns = {} if regular else {reporting.DAYS.name: days}
    return Observation(
        "cases", EXPERIMENT, expected, times, values, "student_t", scale, columns, df=reporting.DF
    )


def fit_notes(
    counts: DailyCounts, reports: Reports, sources: tuple[str, ...], settings: Mapping[str, Any]
) -> tuple[str, ...]:
    first, last = counts.date_of(reports.first[0]), counts.date_of(reports.last[-1])
    generation = "a generation time of {mean:g} days with SD {sd:g}".format(**settings["generation_time"])
    notes = [
        *reading_notes(counts.between(first, None)),
        f"the renewal model is fitted to {len(reports.values)} reports, from {first} to {last}",
        f"R(t) takes {generation} ({settings['source']})",
    ]
    return (*notes, f"expected growth comes from {' and '.join(sources)}") if sources else (*notes,)
