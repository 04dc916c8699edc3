"""What follows from a problem's experiments: how each starts, and which periods several of them share."""

from collections.abc import Mapping
from dataclasses import dataclass

from chainwright.core.expressions import TIME, Expr, number, resolve, substitute, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import Period, ProblemSpec


def starting_values(model: Model, first: Period, free: Mapping[str, Expr]) -> dict[str, Expr]:
    """Write the values with which an experiment starts as formulas of the free parameters alone.

    `free` says what stands for each of those parameters. The result has every name in `model.initial` and
    in the first period's changes, and the free parameters that these use.
    """
    rules = model.resolved_assignments
    initial = {name: substitute(value, rules) for name, value in model.initial.items()}
    changes = {name: substitute(new, rules) for name, new in first.changes.items()}
    named = (*initial, *symbols_in(*initial.values(), *changes.values()))
    values = initial | {name: free[name] for name in named if name in free}
    for name, new in changes.items():  # in `k: 2 * k`, the k on the right is the value being replaced
        values[name] = substitute(new, {name: values.get(name, symbol(name))})
    defined = {name: value for name, value in values.items() if value.name != name}
    resolved = resolve(defined | {TIME.name: number(first.start)})
    return {name: resolved.get(name, value) for name, value in values.items()}


@dataclass(frozen=True, eq=False)
class SharedPeriod:
    """A period of all the experiments that are the same up to its end."""

    period: Period
    parent: "SharedPeriod | None"
    depth: int


def period_tree(problem: ProblemSpec) -> tuple[list[SharedPeriod], dict[str, SharedPeriod]]:
    """Join the observed experiments in a tree, so that a beginning which several share is integrated once.

    Returns its periods, with parents first, and the last period of each experiment.
    """
    known: dict[object, SharedPeriod] = {}
    last: dict[str, SharedPeriod] = {}
    for name in dict.fromkeys(series.experiment for series in problem.observations):
        for depth, period in enumerate(problem.experiments[name]):
            parent, changes = last.get(name), frozenset(period.changes.items())
            key = parent, period.start, period.end, changes, period.timetable, period.cycle
            last[name] = known.setdefault(key, SharedPeriod(period, parent, depth))
    return list(known.values()), last
