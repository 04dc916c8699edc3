"""An experiment as PEtab has it: changes at distinct times on one clock, each before any reading there."""

import math
from typing import NamedTuple

from chainwright.analysis.export.petab.language import cannot_express, estimated
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import Expr, number, substitute, symbol, symbols_in
from chainwright.core.problem import Period, ProblemSpec


class TimedChange(NamedTuple):
    time: float
    """When the change is made; -inf stands for a run to steady state before the rest."""
    values: dict[str, Expr]


def dose_times(period: Period) -> list[float]:
    return [change.time for change in _doses(period)]


def _doses(period: Period) -> list[TimedChange]:
    if (table := period.timetable) is None:
        return []
    doses = []
    for row in table.within(period.start, period.end):
        given = {name: number(column[row]) for name, column in table.columns.items()}
        doses.append(
            TimedChange(table.times[row], {n: substitute(f, given) for n, f in table.changes.items()})
        )
    return doses


def changes_of(problem: ProblemSpec, experiment: str, until: float = math.inf) -> list[TimedChange]:
    """An experiment's changes in order. The last period's doses from `until` on are left out."""
    periods, model = problem.experiments[experiment], problem.model
    rules = model.resolved_assignments
    start = _starting_values(problem, periods[0])
    settles = len(periods) > 1 and math.isinf(periods[0].end)
    if settles and (periods[0].start != 0 or periods[0].timetable):
        raise cannot_express(
            f"the run to steady state of '{experiment}', which has doses or a start other than 0"
        )
    changes = [
        TimedChange(-math.inf if settles else periods[0].start, {n: start[n] for n in periods[0].changes})
    ]
    for index, period in enumerate(periods):
        later = [dose for dose in _doses(period) if index < len(periods) - 1 or dose.time < until]
        if index:
            end = periods[index - 1].end
            if not (math.isclose(end, period.start, rel_tol=1e-15) or (settles and index == 1)):
                raise cannot_express(
                    f"'{experiment}', whose clock starts again or which reaches a steady state midway"
                )
            later.insert(0, TimedChange(period.start, period.changes))
        for change in map(_without_clock, later):
            if _is_due(problem, start, change.time) and not (
                index and periods[index - 1].end < change.time == period.start
            ):
                cause = f"an event at time {change.time:g}, because it would come after the change there"
                raise cannot_express(f"{cause} in '{experiment}', and not before")
            if change.time > changes[-1].time:
                changes.append(change)
            elif model.events:
                raise cannot_express(
                    f"two changes at one time in '{experiment}', as an event could come between"
                )
            else:
                changes[-1] = _joined(
                    problem, changes[-1], change, rules, start if len(changes) == 1 else None
                )
    return changes


def _without_clock(change: TimedChange) -> TimedChange:
    """The specification allows `time` in a condition, but the `petab` library's validator does not."""
    now = {"time": number(change.time)}
    return TimedChange(change.time, {name: substitute(value, now) for name, value in change.values.items()})


def _is_due(problem: ProblemSpec, start: dict[str, Expr], time: float) -> bool:
    """Whether the clock alone sets off an event at exactly this time."""
    if not problem.model.events:
        return False
    before, then = (start | {"time": number(moment)} for moment in (math.nextafter(time, -math.inf), time))
    triggers = (event.trigger for event in problem.model.events)
    return any(substitute(one, before).equals(0) and substitute(one, then).equals(1) for one in triggers)


def _starting_values(problem: ProblemSpec, first: Period) -> dict[str, Expr]:
    """Every name's value as the experiment starts, from the free parameters alone, as PEtab demands."""
    model = problem.model
    free = {name: symbol(estimated(name)) for name in problem.parameter_names}
    values = free | starting_values(model, first, free) | {"time": number(first.start)}
    return values | {name: substitute(rule, values) for name, rule in model.resolved_assignments.items()}


def _joined(
    problem: ProblemSpec,
    first: TimedChange,
    second: TimedChange,
    rules: dict[str, Expr],
    start: dict[str, Expr] | None,
) -> TimedChange:
    """One change with the effect of two in a row. `start` is given if they begin the experiment."""
    before = (start or {}) | first.values
    values = {name: substitute(substitute(value, rules), before) for name, value in second.values.items()}
    if start is None:
        return TimedChange(first.time, first.values | values)
    # An initial value that is a formula of a changed one would follow it, which it must not do for a dose.
    formulas = {name: substitute(formula, rules) for name, formula in problem.model.initial.items()}
    followers = [
        n for n, f in formulas.items() if n not in problem.parameter_names and values.keys() & symbols_in(f)
    ]
    return TimedChange(first.time, {name: before[name] for name in followers} | first.values | values)
