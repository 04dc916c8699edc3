"""A run's doses, covariates and measured inputs as timetables, and its steady states as periods."""

import math
from bisect import bisect_right
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from chainwright.core.expressions import Expr, number, parse, substitute, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import STEADY_STATE, Period, Timetable, an_instant
from chainwright.inputs.own.doses import MODELLED_RATE, Dose, DoseTable
from chainwright.inputs.own.driven_model import DrivenModel
from chainwright.inputs.own.followers import Followers
from chainwright.inputs.own.histories import SubjectRun
from chainwright.inputs.own.inputs import InputCourse
from chainwright.inputs.own.model_file import formulas
from chainwright.inputs.own.protocol import Interlude
from chainwright.inputs.own.routes import DoseRoute, dose_formulas
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.readers.times import on_the_clock


class _TimedRow(NamedTuple):
    time: float
    cells: dict[str, float]
    route: DoseRoute | None
    """The route is None for a row that empties a species."""


class _Infusion(NamedTuple):
    column: str
    begin: float
    end: float
    rate: float


class Treatment(NamedTuple):
    timetable: Timetable | None
    initial: dict[str, Expr]
    """The inputs' values at the start, on which initial values may depend."""
    steady_states: list[Interlude]


class Timetables:
    """Every timetable of a problem has the same changes, so that only their numbers differ."""

    def __init__(
        self,
        spec: OwnProblem,
        model: Model,
        table: DoseTable | None,
        conditions: Collection[str],
        changing: Collection[str],
    ) -> None:
        """All rows have a value for each of the `conditions`. The `changing` ones change during a run."""
        self._spec, self._table, self._original = spec, table, model
        self._routes: dict[str, DoseRoute] = {}
        self.changes: dict[str, Expr] = {}
        self.model, self._driven = model, DrivenModel(model) if table or spec.inputs else None
        dosed = table.species if table else []
        self._fixed = {*spec.parameters, *spec.set_by_experiments, *spec.inputs}
        sizes, initial = self._driven.sizes if self._driven else {}, formulas(spec.set) if spec.model else {}
        self.followers = Followers(model, initial, sizes, {*self._fixed, *conditions, *dosed})
        self._starts = {n: x for n, x in (model.initial | initial).items() if n not in self._fixed}
        self.covariates = [name for name in changing if self._acts(name)]
        """The covariates that the model follows between doses."""
        self._slopes: dict[str, str] = {}
        self._kept: dict[str, str] = {}
        if self._driven:
            self._drive(self._driven, conditions, changing)
            self.model = self._driven.model()

    def _acts(self, name: str) -> bool:
        """Whether it matters between doses."""
        model, spec = self._original, self._spec
        texts = [one.formula or own for own, one in spec.observations.items()]
        texts += [one.family_and_scale()[1] for one in spec.observations.values()]
        texts += spec.set.values()
        texts += [text for changes in spec.period_changes for text in changes.values()]
        used = [*model.rates.values(), *model.assignments.values(), *model.initial.values()]
        used += [formula for event in model.events for formula in event.formulas]
        used += map(parse, texts)
        if self._table and spec.doses:
            used += [one["scale"] for one in dose_formulas(spec.doses, self._table, model).values()]
        return name in model.initial and (name in symbols_in(*used) or bool(model.only_in_sbml))

    def _drive(self, driven: DrivenModel, conditions: Collection[str], changing: Collection[str]) -> None:
        spec, table = self._spec, self._table
        new = {name: symbol(f"value[{name}]") for name in self.covariates}
        following = self.followers.changes(new)
        inputs = {name: symbol(f"value[{name}]") for name in sorted(spec.inputs)}
        resized = {n: substitute(x, new) for n, x in self.followers.written_out(new).items()} | new | inputs
        if table and spec.doses:
            for name in sorted({*table.emptied.values()}):
                following[name] = following.get(name, symbol(name)) * (1 - symbol(f"emptied[{name}]"))
            timings = [name for name in conditions if name not in self._original.initial]
            dosewise = [*changing, *inputs, *timings]
            written = self.followers.written_out(dosewise)
            for target, own in dose_formulas(spec.doses, table, self._original).items():
                own = {what: x if what == "scale" else substitute(x, written) for what, x in own.items()}
                doses = [dose for dose in table.doses.values() if dose.target == target]
                route = self._routes[target] = DoseRoute(target, doses, own, [*conditions, *inputs], dosewise)
                self.changes |= route.drive(driven, following.get(target, symbol(target)), resized)
            if any(dose.steady == 2 for dose in table.doses.values()):
                self._prepare_to_superpose(driven, table)
        # The order is part of the fingerprint of stored draws: boluses, and then infusions.
        self.changes = following | dict(
            sorted(self.changes.items(), key=lambda item: item[0] not in self._routes)
        )
        for name, value in inputs.items():
            driven.require_constant(name)
            self.changes[name] = value
            if spec.inputs[name].interpolation == "linear":
                self._slopes[name] = driven.add_slope(name)
                self.changes[self._slopes[name]] = symbol(f"slope[{name}]")

    def _prepare_to_superpose(self, driven: DrivenModel, table: DoseTable) -> None:
        """SS 2 adds a regimen's steady state to what is there, so the states need a place to wait."""
        model = self._original
        states = sorted({*(name for name, rate in model.rates.items() if not rate.equals(0)), *table.targets})
        empty, rules = dict.fromkeys(states, number(0)), model.resolved_assignments
        for name in states:
            if not substitute(substitute(model.rates.get(name, number(0)), rules), empty).equals(0):
                row = next(dose.row for dose in table.doses.values() if dose.steady == 2)
                cause = (
                    f"SS 2 adds two simulations, which would count the model's own supply of '{name}' twice"
                )
                raise table.whole.error(row, f"{cause}; write out the earlier doses with ADDL and II")
        table.whole.note(
            "SS 2 adds a regimen's steady state to the amounts there, as is exact for a linear model"
        )
        states += [route.inflow for route in self._routes.values() if route.booked and route.inflow]
        self._kept = {name: driven.add_variable(f"_{name}_kept") for name in states}

    def treatment(
        self,
        run: SubjectRun,
        inputs: Mapping[str, InputCourse],
        conditions: Mapping[str, float],
        start: float,
    ) -> Treatment:
        if not self.changes:
            return Treatment(None, {}, [])
        courses = dict(inputs)
        for name in self.covariates:
            times, values = np.array(run.courses[name]).T
            courses[name] = InputCourse(times, values, linear=False)
        rows: list[_TimedRow] = []
        infusions: list[_Infusion] = []
        steady = []
        for dose, moment, cells in run.doses:
            if dose.empties:
                rows.append(_TimedRow(moment, {f"emptied[{dose.target}]": 1}, None))
                continue
            try:
                if dose.steady:
                    now = {name: course.at(moment) for name, course in courses.items()}
                    interlude, running = self._steady_state(dose, moment, now, {**conditions, **now, **cells})
                    steady.append(interlude)
                    infusions += running
                for index, time in enumerate(_times_of(dose, moment, run.until)):
                    now = {name: course.at(time) for name, course in courses.items()}
                    values = {**conditions, **cells, **now} if index else {**conditions, **now, **cells}
                    self._give(dose, time, values, rows, infusions)
            except ValueError as error:
                assert self._table is not None
                raise self._table.whole.error(dose.row, str(error)) from None
        marks = [one.time for one in steady if one.time > start]
        initial = {name: number(course.at(start)) for name, course in inputs.items()}
        return Treatment(self._timetable(rows, infusions, courses, start, marks), initial, steady)

    def _give(
        self,
        dose: Dose,
        time: float,
        values: Mapping[str, float],
        rows: list[_TimedRow],
        infusions: list[_Infusion],
    ) -> None:
        route = self._routes[dose.target]
        amount, lag, duration, cells = route.arrival(dose, values)
        begin = on_the_clock(time + lag) if lag else time
        if duration:
            end = max(on_the_clock(begin + duration), math.nextafter(begin, math.inf))
            infusions.append(_Infusion(route.column("rate"), begin, end, amount / (end - begin)))
        elif route.booked or route.has_boluses:
            # As in NONMEM, a lagged dose that falls on a sample's time comes before the sample.
            early = min(float(an_instant(begin)), lag / 2) if lag else 0
            rows.append(_TimedRow(begin - early, cells | {route.column("bolus"): amount}, route))

    def _steady_state(
        self, dose: Dose, moment: float, inputs: Mapping[str, float], values: Mapping[str, float]
    ) -> tuple[Interlude, list[_Infusion]]:
        """The period in which it is reached, and the earlier infusions that are still running after it."""
        route = self._routes[dose.target]
        before: dict[str, Expr] = {}
        after: dict[str, Expr] = {}
        for name, kept in self._kept.items() if dose.steady == 2 else ():
            before |= {kept: symbol(name), name: number(0)}
            after[name] = symbol(name) + symbol(kept)
        if dose.is_endless:
            if dose.steady == 2 and any(one.booked for one in self._routes.values()):
                raise ValueError("a steady infusion with SS 2 cannot be added to doses that the model times")
            still = [*self._slopes.values(), *(one.inflow for one in self._routes.values() if one.inflow)]
            rate = number(dose.rate)
            if dose.rate == MODELLED_RATE:
                rate = substitute(route.formulas["rate"], self._numbers(route, "rate", values))
            before |= dict.fromkeys(still, number(0)) | {route.inflow: rate}
            period = Period(STEADY_STATE, before, moment)
            return Interlude(moment, period, after | {route.inflow: number(0)}, dose.steady == 2), []
        self._check_lag(route, dose, values)
        _, lag, duration, _ = route.arrival(dose, values)
        rows: list[_TimedRow] = []
        infusions: list[_Infusion] = []
        start = on_the_clock(dose.time - dose.interval)
        for back in range(1 if route.booked else math.ceil((lag + duration) / dose.interval) + 1, 0, -1):
            self._give(dose, on_the_clock(dose.time - back * dose.interval), values, rows, infusions)
        inside = [one._replace(begin=max(one.begin, start)) for one in infusions if one.end > start]
        courses = {
            name: InputCourse(np.array([start]), np.array([x]), name in self._slopes)
            for name, x in inputs.items()
        }
        table = self._timetable([row for row in rows if row.time >= start], inside, courses, start, [start])
        running = [one._replace(begin=max(one.begin, moment)) for one in infusions if one.end > moment]
        period = Period(STEADY_STATE, before, start, table, cycle=dose.interval)
        return Interlude(moment, period, after, dose.steady == 2), running

    def _numbers(self, route: DoseRoute, setting: str, values: Mapping[str, float]) -> dict[str, Expr]:
        return {name: number(values[name]) for name in symbols_in(route.formulas[setting]) if name in values}

    def _check_lag(self, route: DoseRoute, dose: Dose, values: Mapping[str, float]) -> None:
        """Programs disagree on what such a record means. A fitted lag may pass the interval on its way."""
        lag, known = route.formulas["lag"], self._original.assignments | self._starts
        for _ in range(len(known) + 1):
            given = {
                n: number(values[n]) if n in values else known.get(n, symbol(n)) for n in symbols_in(lag)
            }
            if (written := substitute(lag, given)) is lag:
                break
            lag = written
        if lag.is_number and lag.value >= dose.interval:
            cause = f"a steady state (SS) needs a lag below its interval, and the lag is {lag.value:g}"
            raise ValueError(f"{cause}; write out the earlier doses with ADDL and II")

    def _timetable(
        self,
        rows: list[_TimedRow],
        infusions: list[_Infusion],
        courses: Mapping[str, InputCourse],
        start: float,
        marks: list[float],
    ) -> Timetable:
        """A row for each of the `marks` too, which says again what holds there."""
        merged = _merged(sorted(rows, key=lambda row: row.time))
        edges = {*marks, *(time for one in infusions for time in (one.begin, one.end))}
        for course in courses.values():
            edges.update([start, *course.times[course.times > start].tolist()])
        edges.difference_update(row.time for row in merged)
        merged = sorted([*merged, *(_TimedRow(time, {}, None) for time in edges)], key=lambda row: row.time)
        times = np.array([row.time for row in merged], dtype=float)
        filler = {name: value for route in self._routes.values() for name, value in route.filler.items()}
        names = [name for name in symbols_in(*self.changes.values()) if name not in self._names]
        columns = {
            name: np.array([row.cells.get(name, filler.get(name, 0.0)) for row in merged]) for name in names
        }
        for one in infusions:
            first, last = np.searchsorted(times, [one.begin, one.end])
            columns[one.column][first:last] += one.rate
        for name, course in courses.items():
            columns |= course.columns(name, times)
        plain = {name: tuple(columns[name].astype(float).tolist()) for name in names}
        return Timetable(self.changes, tuple(times.tolist()), plain)

    @property
    def _names(self) -> set[str]:
        return {"time", *self.model.names}


def _times_of(dose: Dose, moment: float, until: float) -> Iterator[float]:
    if not dose.is_endless:
        later = [on_the_clock(dose.time + count * dose.interval) for count in range(1, dose.additional + 1)]
        yield from (moment, *later[: bisect_right(later, math.nextafter(until, -math.inf))])


def _merged(rows: list[_TimedRow]) -> list[_TimedRow]:
    """Doses of one time share a row where they can."""
    merged: list[_TimedRow] = []
    for row in rows:
        last = merged[-1] if merged and merged[-1].time == row.time and merged[-1].route else None
        if last and row.route and (row.route.adds_up or last.cells.keys().isdisjoint(row.cells)):
            last.cells.update({name: last.cells.get(name, 0) + x for name, x in row.cells.items()})
        else:
            merged.append(row)
    return merged
