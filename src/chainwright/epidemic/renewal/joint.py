"""Weekly counts of many locations as one `Problem`: ln(count + 1) = shared + local + holiday.

The shared course is fitted to the locations' mean growth, and each local one to what that leaves. Both are
integrated out by a Kalman filter, which runs as a timetable, so four parameters remain however many locations
there are. Every location of a file has the same problem. Time 0 is the last fitted day.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, number, symbol
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.problem import Accuracy, Observation, Period, Timetable
from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.counts import WEEK
from chainwright.epidemic.regions.data import RegionData, date_in
from chainwright.epidemic.renewal import holidays, kalman, reporting
from chainwright.epidemic.renewal.diseases import FEWEST_LOCATIONS
from chainwright.epidemic.renewal.expected_growth import Expectations, expectations
from chainwright.epidemic.renewal.holidays import HOLIDAY
from chainwright.epidemic.renewal.kalman import Belief, GrowthDynamics, Value, Week
from chainwright.epidemic.renewal.problem import (
    check_population,
    fit_notes,
    given_priors,
    growth_sd_prior,
    lognormal,
)

_SHARED = "shared"
_NOISE = (0.055, 0.6)
# The SD of what all locations' reports have in common in one week alone. More is slower to believe a turn.
_SHARED_NOISE = 0.06
# The SDs of weekly growth before the first report.
_FIRST_GROWTH = {True: 0.2, False: 0.15}
# A location's backlog is so far out. A whole country's turn may be too, so the mean is always believed.
_FURTHEST = {True: 1e3, False: 4.0}
# One report has this weight in a location's scale. More suits unlike locations, and makes intervals erratic.
_LEARNING = 0.1
# These are the degrees of freedom of a report in the likelihood, and of a forecast, whose scale is uncertain.
_REPORT_DF, _FORECAST_DF = 8.0, 12.0


class WeeklyCourse(NamedTuple):
    """The shared course or a location's, by fitted week. `pushes` go on for the weeks ahead."""

    is_shared: bool
    values: Array
    counting: Array
    pushes: Array

    @property
    def first(self) -> int:
        return int(np.argmax(np.isfinite(self.values)))

    def weeks(self) -> Week:
        """The course's weeks from its first report on."""
        known = np.isfinite(self.values)
        learning = known * (np.cumsum(known) > 1) * (0 if self.is_shared else _LEARNING)
        columns = np.nan_to_num(self.values), 1.0 * known, self.counting, learning, self.pushes[1:]
        return Week(*(column[self.first : len(known)] for column in columns))


@dataclass(frozen=True, eq=False)
class JointModel:
    settings: Mapping[str, Any]
    priors: Mapping[str, Prior]
    expected: Expectations
    courses: dict[str, WeeklyCourse]
    """Each course, by the name of its experiment."""
    own: str
    last_day: int
    """The last fitted day, as `date.toordinal` numbers it."""
    entry: str
    """The name that all its locations' draws go by."""

    @classmethod
    def of(cls, definition: Mapping[str, Any], data: RegionData) -> "JointModel | None":
        """The region's joint model, or None if it is to be fitted alone."""
        settings, counts = definition["renewal"], data.counts
        if counts.step != WEEK or not settings["shared"] or not data.location:
            return None
        ends, weeks = counts.row_days(), -(-settings["window"] // WEEK)
        every = {
            code: one.counts.between(date_in(definition, "start"), None).in_units(ends)
            for code, one in sorted({**data.others, data.location: data}.items())
        }
        reports = {code: np.isfinite(values[-weeks:]).sum() for code, values in every.items()}
        if not reports[data.location] or sum(count > 1 for count in reports.values()) < FEWEST_LOCATIONS:
            return None
        codes, last_day = [code for code in every if reports[code]], counts.date_of(ends[-1]).toordinal()
        table, weeks = np.array([every[code] for code in codes]), min(weeks, len(ends))
        expected = expectations(table, last_day, weeks, settings["shared_steps"]["persistence"], settings)
        courses = {_SHARED: WeeklyCourse(True, expected.mean, expected.variance, expected.pushes)}
        recent = table[:, -weeks:]
        parts = np.log1p(recent) - expected.mean, reporting.counting_variance(recent), expected.local_pushes
        courses |= {
            f"location {code}": WeeklyCourse(False, *own) for code, *own in zip(codes, *parts, strict=True)
        }
        usual = {
            "growth_sd": growth_sd_prior(settings["local_steps"]["sd"]),
            "shared_sd": growth_sd_prior(settings["shared_steps"]["sd"]),
            "noise": lognormal(*_NOISE),
        } | ({HOLIDAY: expected.height} if len(expected.holidays) else {})
        priors = {name: given_priors(definition).get(name, prior) for name, prior in usual.items()}
        own, entry = f"location {data.location}", definition.get("entry", "")
        return cls(settings, priors, expected, courses, own, last_day, entry)

    @property
    def times(self) -> Array:
        """The end of each fitted week."""
        return WEEK * np.arange(1.0 - len(self.expected.mean), 1)

    @property
    def first_time(self) -> float:
        """The time of the region's first fitted day."""
        return float(self.times[self.courses[self.own].first]) - WEEK + 1

    def notes(self, data: RegionData) -> tuple[str, ...]:
        counts = data.counts.between(data.counts.date_of(data.counts.last_day + self.first_time + 1), None)
        check_population(counts.reports.values, data)
        sources = (f"{len(self.courses) - 2} other locations", *self.expected.notes)
        return fit_notes(counts, counts.reports, sources, self.settings)

    def problem(self, name: str, data: RegionData) -> Problem:
        values = {key: symbol(key) for key in self.priors}
        formulas = {is_shared: self._formulas(is_shared, values) for is_shared in (True, False)}
        experiments: dict[str, tuple[Period, ...]] = {}
        observations = []
        for label, course in self.courses.items():
            # The first report only sets the level.
            if not (later := np.flatnonzero(np.isfinite(course.values))[1:]).size:
                continue
            changes, expected, scale = formulas[course.is_shared]
            columns, times = course.weeks()._asdict(), self.times[course.first :]
            rows = {"counting": course.counting[later]}
            if course.is_shared:
                for key, part in zip(("rise", "fallen"), self._holidays(len(self.times)), strict=True):
                    columns[key], rows[key] = part[course.first :], part[later]
            listed = {key: tuple(column.tolist()) for key, column in columns.items()}
            start = {"growth_variance": number(_FIRST_GROWTH[course.is_shared] ** 2)}
            table = Timetable(changes, tuple(times.tolist()), listed)
            experiments[label] = (Period(0.0, start, float(times[0]), table),)
            measured = _SHARED if course.is_shared else "local", label, expected, self.times[later]
            observations.append(
                Observation(*measured, course.values[later], "student_t", scale, rows, df=_REPORT_DF)
            )
        model = Model({key: number(value) for key, value in kalman.diffuse(1.0)._asdict().items()})
        prior, notes = JointPrior(dict(self.priors)), self.notes(data)
        # Nothing changes between the weeks, so there is no solver whose error could be measured.
        problem = Problem(name, model, experiments, tuple(observations), prior, accuracy=Accuracy())
        return replace(problem, notes=notes, sampled_as=self.entry)

    def draw(self, theta: Array, ahead: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of ln(count + 1) from the first fitted week on, without and with reports' errors."""
        values = dict(zip(self.priors, theta.T, strict=True))
        weeks, first = len(self.times) + ahead, self.courses[self.own].first
        rise, fallen = self._holidays(weeks)
        holiday = rise[:, None] * values.get(HOLIDAY, 0.0) - fallen[:, None]
        course, errors = holiday[first:], np.zeros((weeks - first, len(theta)))
        for one in (self.courses[_SHARED], self.courses[self.own]):
            dynamics, fitted = self._dynamics(one.is_shared, values), one.weeks()
            reports = fitted.report[:, None] - one.is_shared * holiday[one.first : len(self.times)]
            rows = [Week(*row) for row in zip(reports, *fitted[1:], strict=True)]
            beliefs = list(kalman.filtered(kalman.diffuse(_FIRST_GROWTH[one.is_shared]), rows, dynamics))
            wider = np.sqrt(_FORECAST_DF / rng.chisquare(_FORECAST_DF, len(theta)))
            normal = wider * rng.standard_normal((weeks - one.first + 1, len(theta)))
            future_sd = self._steps(one.is_shared)["ahead"] * dynamics.step_sd
            levels = kalman.draw_levels(beliefs, one.pushes[one.first + 1 :], dynamics, future_sd, normal)
            course = course + levels[first - one.first :]
            errors += wider * dynamics.noise * np.sqrt(beliefs[-1].scale) * rng.standard_normal(errors.shape)
        return course.T, (course + errors).T

    def _holidays(self, weeks: int) -> tuple[Array, Array]:
        ends = self.last_day + self.times[0] + WEEK * np.arange(weeks)
        return holidays.rise(ends, self.expected.holidays), self.expected.fallen[:weeks]

    def _steps(self, is_shared: bool) -> Mapping[str, float]:
        return dict(self.settings["shared_steps" if is_shared else "local_steps"])

    def _dynamics(self, is_shared: bool, values: Mapping[str, Value]) -> GrowthDynamics:
        sd, noise = (
            (values["shared_sd"], _SHARED_NOISE) if is_shared else (values["growth_sd"], values["noise"])
        )
        return GrowthDynamics(self._steps(is_shared)["persistence"], WEEK * sd, noise, _FURTHEST[is_shared])

    def _formulas(self, is_shared: bool, values: Mapping[str, Expr]) -> tuple[dict[str, Expr], Expr, Expr]:
        """What a week changes, and the centre and scale of its report just before."""
        belief, week = Belief(*map(symbol, Belief._fields)), Week(*map(symbol, Week._fields))
        dynamics, holiday = self._dynamics(is_shared, values), number(0)
        if is_shared:
            holiday = symbol("rise") * values.get(HOLIDAY, 0.0) - symbol("fallen")
        after = kalman.observed(belief, week._replace(report=week.report - holiday), dynamics)
        scale = apply("sqrt", belief.scale * kalman.report_variance(belief, week.counting, dynamics))
        return kalman.advanced(after, week.push, dynamics)._asdict(), belief.level + holiday, scale
