"""Remembering rows of output, for formulas that need more than one moment of one simulation.

An observation sees one moment of one experiment. So the experiment first goes through the rows that are
needed, keeping what it finds in parameters of its own, and then starts again.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import groupby, pairwise
from typing import NamedTuple

from chainwright.core.errors import InputError
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import Expr, apply, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import Period
from chainwright.inputs.pybnf.simulations import OutputRow, Simulation

# The solver starts afresh at each stop, and carries each kept value through every one.
MAX_STOPS = 2_000
MAX_KEPT = 500


class _Fold(NamedTuple):
    simulation: Simulation
    rows: tuple[int, ...]
    formula: Expr
    op: str


class Survey:
    def __init__(self, label: str) -> None:
        self._label = label
        self._symbols: dict[_Fold, Expr] = {}

    def fold(self, simulation: Simulation, rows: Iterable[int], formula: Expr, op: str = "add") -> Expr:
        """A symbol for the sum, min or max of `formula` over rows in order. It costs nothing until used."""
        fold = _Fold(simulation, tuple(rows), formula, op)
        if formula.is_number or not fold.rows:
            return formula * len(fold.rows) if op == "add" else formula
        return self._symbols.setdefault(fold, symbol(f"_kept_{self._label}_{len(self._symbols)}"))

    def needed(self, formulas: Iterable[Expr]) -> dict[str, _Fold]:
        """The folds that these formulas use, by the parameter that the model must have for each."""
        used, found = set(symbols_in(*formulas)), {}
        for fold, kept in reversed(self._symbols.items()):  # a fold may use earlier ones
            if kept.name in used:
                found[kept.name] = fold
                used.update(symbols_in(fold.formula))
        return dict(reversed(found.items()))

    def lead_to(
        self,
        periods: tuple[Period, ...] | None,
        formulas: Iterable[Expr],
        model: Model,
        free: Collection[str],
    ) -> tuple[Period, ...]:
        """`periods`, after those that gather what `formulas` use. Without any, an instant at time 0."""
        chain: list[Period] = []
        update: dict[str, Expr] = {}
        for stops in self._stops(formulas):
            *earlier, last = stops[0][0].periods
            pieces = [[*earlier, replace(last, end=stops[0][0].time)]]
            pieces += [[Period(b.time, {}, a.time)] for (a, _), (b, _) in pairwise(stops)]
            pieces[0][0] = _restarted(pieces[0][0], chain, model, free)
            for (first, *rest), (_, found) in zip(pieces, stops, strict=True):
                chain += [replace(first, changes=first.changes | update), *rest]
                update = found
        first = _restarted(periods[0], chain, model, free) if periods else Period(0.0)
        return (*chain, replace(first, changes=first.changes | update), *(periods or ())[1:])

    def _stops(self, formulas: Iterable[Expr]) -> list[Sequence[tuple[OutputRow, dict[str, Expr]]]]:
        """The rows at which each run from the start stops, and what it keeps there."""
        needed = self.needed(formulas)
        updates: dict[Simulation, dict[int, dict[str, Expr]]] = defaultdict(lambda: defaultdict(dict))
        for name, (simulation, rows, formula, op) in needed.items():
            for row in rows:
                updates[simulation][row][name] = (
                    formula if row == rows[0] else apply(op, symbol(name), formula)
                )
        stops = [(simulation.rows[i], rows[i]) for simulation, rows in updates.items() for i in sorted(rows)]
        for count, most, what in (
            (len(stops), MAX_STOPS, "rows"),
            (len(needed), MAX_KEPT, "separate values"),
        ):
            if count > most:
                cause = f"this takes {count:,} {what} of output; the limit is {most:,}"
                raise InputError(f"{cause}. Give the simulation fewer steps")
        return [list(group) for _, group in groupby(stops, key=lambda stop: id(stop[0].periods))]


def _restarted(first: Period, before: list[Period], model: Model, free: Collection[str]) -> Period:
    """An experiment's first period, made to mean the same after other periods."""
    if not before:
        return first
    initial = {name: formula for name, formula in model.initial.items() if name not in free} | first.changes
    starts = starting_values(model, first, {name: symbol(name) for name in free})
    touched = {name for period in (*before, first) for name in period.changes}.union(model.rates)
    derived = {name for name, formula in initial.items() if not formula.is_number}
    names = [name for name in initial if name in touched or name in derived or model.beyond_equations]
    return replace(first, changes={name: starts[name] for name in names}, restarts=True)
