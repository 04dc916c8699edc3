"""From a problem to its `Program`, and to the tables of data that the generated code reads."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, number, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import gradients
from chainwright.core.expressions.graph import replace_nodes
from chainwright.core.problem import ProblemSpec
from chainwright.engines.base import NotCompilableError
from chainwright.engines.compiled.knots import cut_at_knots
from chainwright.engines.compiled.lockstep.plan import Lockstep, plan_lockstep
from chainwright.engines.compiled.program import Program, RowChanges
from chainwright.engines.compiled.rows import RowTables, SeriesFormulas, lay_out_rows
from chainwright.engines.compiled.schedule import Leg, LegSchedule, build_schedule, free_symbol, rewrite_event
from chainwright.engines.compiled.switches import split_at_switches
from chainwright.engines.compiled.templates import Template, make_template
from chainwright.engines.floors import Floors
from chainwright.engines.settling import carried_over, causes_of

_OUR_NAMES = ("free:", "at0:", "slope:", "captured:", "row:")


@dataclass(frozen=True)
class KernelTables:
    rows: RowTables
    legs: Array
    """The table has `program.LEG_COLUMNS`. It has -1 for no parent, and for no timetable."""
    series: Array
    """The table has `program.SERIES_COLUMNS`."""
    constants: Array
    """The data of every template, and the rows of every timetable."""
    initial_states: list[Expr]
    simulated: Array
    """Whether each parameter reaches any series through a simulation."""
    reach: list[frozenset[int]]
    """The parameters that reach each series, through a simulation or through its own formulas."""
    lockstep: Lockstep | None


def build_program(problem: ProblemSpec) -> tuple[Program, KernelTables]:
    if problem.model.only_in_sbml:
        raise NotCompilableError(f"the model has {problem.model.only_in_sbml}")
    floors = Floors(problem)
    problem = floors.applied_to(problem)
    uncut = build_schedule(problem)
    schedule = cut_at_knots(uncut)
    free = {free_symbol(i): i for i in range(len(problem.parameter_names))}
    states = [symbol(name) for name in schedule.rates]
    values, settings = _values_for_all_legs(schedule)
    rates = replace_nodes(schedule.rates.values(), values)
    events = [rewrite_event(event, lambda x: replace_nodes([x], values)[0]) for event in schedule.events]
    entries = {
        leg: [leg.entry.get(state.name, state) for state in states] + [by[leg] for by in settings.values()]
        for leg in schedule.legs
    }
    timed = {leg: _timed_changes(leg, states) for leg in schedule.legs}
    shared = [*rates, *(formula for event in events for formula in event.formulas)]
    own = {leg: [*entries[leg], *timed[leg].values()] for leg in schedule.legs}
    used = symbols_in(*shared, *(formula for formulas in own.values() for formula in formulas))
    known = {*schedule.rates, TIME.name}
    if unknown := [name for name in used if name not in known and not name.startswith(_OUR_NAMES)]:
        raise InputError(f"'{unknown[0]}' is neither in the model nor a free parameter", place=problem.name)
    moving = [state for state, rate in zip(states, rates, strict=True) if not rate.equals(0)]
    piecewise = split_at_switches(rates, [event.trigger for event in events], moving)
    rows = lay_out_rows(problem, schedule)
    data = _Data(free, schedule.legs)
    settling = _settling(problem, schedule, rows)
    leg_table = [
        [*data.add_leg(leg, entries[leg], timed[leg], first_slot), data.add(settling.get(leg, np.empty(0)))]
        for leg, first_slot in zip(schedule.legs, rows.first_slots, strict=True)
    ]
    series_table = [data.add_series(*pair) for pair in zip(rows.series, rows.chunk_counts, strict=True)]
    reach: dict[Leg | None, frozenset[int]] = {None: _named(shared, free)}
    for leg in schedule.legs:
        reach[leg] = reach[leg.parent] | _named(own[leg], free)
    simulated = [reach[schedule.last_legs[series.experiment]] for series in problem.observations]
    program = Program(
        free=list(free),
        states=states,
        moving=moving,
        settings=list(settings),
        rates=piecewise.rates,
        switches=piecewise.switches,
        watched=piecewise.watched,
        events=[replace(event, trigger=x) for event, x in zip(events, piecewise.triggers, strict=True)],
        entries=list(data.entries),
        timetables=list(data.timetables),
        recorded=rows.recorded,
        series=list(data.series),
        reaches_steady_state=bool(states and settling),
        has_floors=bool(floors.floored),
        has_knots=schedule is not uncut,
        has_cycles=any(leg.repeats for leg in schedule.legs),
    )
    lockstep = plan_lockstep(schedule, program, rows, data.add)
    return program, KernelTables(
        rows,
        legs=np.array(leg_table, dtype=np.int64),
        series=np.array(series_table, dtype=np.int64),
        constants=np.concatenate(data.parts),
        initial_states=[x for leg in entries if leg.parent is None for x in entries[leg][: len(states)]],
        simulated=np.isin(np.arange(len(free)), list(frozenset().union(*simulated))),
        reach=[
            own | _named(series.formulas, free) for own, series in zip(simulated, rows.series, strict=True)
        ],
        lockstep=lockstep,
    )


class _Data:
    """Numbers the kinds of legs, timetables and series, and gathers their constants."""

    def __init__(self, free: dict[Expr, int], legs: list[Leg]) -> None:
        self.entries: dict[Template, int] = {}
        self.timetables: dict[RowChanges, int] = {}
        self.series: dict[tuple[Template, int], int] = {}
        self.parts: list[Array] = []
        self._free, self._count, self._parents = free, 0, {leg.parent for leg in legs}
        self._positions = {None: -1} | {leg: i for i, leg in enumerate(legs)}

    def add_leg(self, leg: Leg, entry: list[Expr], timed: dict[int, Expr], first_slot: int) -> list[int]:
        template, constants = self._template(entry)
        kind = self.entries.setdefault(template, len(self.entries))
        row = [
            kind,
            constants,
            self._positions[leg.parent],
            bool(leg.continues),
            leg in self._parents,
            first_slot,
            leg.repeats,
        ]
        if not (leg.timetable and timed):
            return [*row, -1, 0, self.add(np.array([math.inf]))]
        template, constants = self._template(list(timed.values()))
        changes = RowChanges(template, tuple(timed), len(leg.timetable.columns))
        cells = leg.timetable.cells(leg.start, leg.end)
        kind = self.timetables.setdefault(changes, len(self.timetables))
        return [*row, kind, constants, self.add(np.append(cells, math.inf))]

    def add_series(self, series: SeriesFormulas, chunks: int) -> list[int]:
        template, constants = self._template(series.formulas)
        return [self.series.setdefault((template, series.column_count), len(self.series)), constants, chunks]

    def _template(self, formulas: list[Expr]) -> tuple[Template, int]:
        template, data = make_template(formulas, self._free)
        return template, self.add(data)

    def add(self, data: Array) -> int:
        """Where the data begin among the constants."""
        self.parts.append(data)
        self._count += len(data)
        return self._count - len(data)


def _settling(problem: ProblemSpec, schedule: LegSchedule, rows: RowTables) -> dict[Leg, Array]:
    """Mark with 1 the states that must come to rest, in each leg that runs to steady state."""
    ends = zip(schedule.legs, rows.leg_times[:, 1], strict=True)
    read: dict[Leg | None, list[Expr]] = {leg: [] for leg, end in ends if math.isinf(end)}
    for series in problem.observations:
        read.get(schedule.last_legs[series.experiment], []).extend([series.formula, series.scale])
    for leg in schedule.legs:
        if leg.parent in read:
            read[leg.parent] += carried_over(schedule.rates, leg.entry)
    formulas = schedule.assignments | schedule.rates
    needed = {leg: causes_of(read[leg], formulas, schedule.events) for leg in schedule.legs if leg in read}
    return {leg: np.array([x in names for x in schedule.rates], dtype=float) for leg, names in needed.items()}


def _timed_changes(leg: Leg, states: list[Expr]) -> dict[int, Expr]:
    changes = leg.timetable.changes if leg.timetable else {}
    return {i: substitute(changes[x.name], leg.values) for i, x in enumerate(states) if x.name in changes}


def _named(formulas: list[Expr], free: dict[Expr, int]) -> frozenset[int]:
    return frozenset(free[node] for node in walk(formulas) if node in free)


def _values_for_all_legs(schedule: LegSchedule) -> tuple[dict[Expr, Expr], dict[Expr, dict[Leg, Expr]]]:
    """One set of rates and events serves every leg. What differs between legs becomes a setting."""
    settings: dict[Expr, dict[Leg, Expr]] = {}

    def shared(name: str, values: list[Expr]) -> Expr:
        if len(set(values)) == 1:
            return values[0]
        settings[symbol(name)] = dict(zip(schedule.legs, values, strict=True))
        return symbol(name)

    replacements = {}
    for name in symbols_in(
        *schedule.rates.values(), *(x for event in schedule.events for x in event.formulas)
    ):
        if all(name in leg.values for leg in schedule.legs):
            values = [leg.values[name] for leg in schedule.legs]
            slopes = [gradient.get(TIME, number(0)) for gradient in gradients(values, {TIME})]
            offsets = replace_nodes(values, {TIME: number(0)})
            replacements[symbol(name)] = (
                shared(f"at0:{name}", offsets) + shared(f"slope:{name}", slopes) * TIME
            )
    return replacements, settings
