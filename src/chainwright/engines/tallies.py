"""What a model can keep count of as it runs: an integral, and the extremes that its events jump from or to.

An event's time differs from draw to draw, so no grid of times could find these.
"""

from dataclasses import replace

from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol, symbols_in
from chainwright.core.model import Event, Model
from chainwright.engines.scenarios import Scenario

_NONE_YET = -1e300

_COUNTING = "_tally_on"
"""This is 1 once the clock starts. A tally that grew in a run to steady state would never let that end."""


class ModelTallies:
    """Each method gives the scenario to run, and the names to read in it."""

    def __init__(self) -> None:
        self._initial = {_COUNTING: 0.0}
        self._integrals: dict[Expr, str] = {}
        self._extremes: dict[tuple[Expr, float, float], tuple[str, str]] = {}

    def __bool__(self) -> bool:
        return bool(self._integrals or self._extremes)

    def integral(self, scenario: Scenario, formula: Expr) -> tuple[Scenario, Expr]:
        scenario, formula = self._within_the_model(scenario, formula)
        name = self._integrals.setdefault(formula, f"_tally_area_{len(self._integrals)}")
        self._initial[name] = 0.0
        return scenario, symbol(name)

    def highest_at_events(
        self, scenario: Scenario, formula: Expr, start: float, end: float
    ) -> tuple[Scenario, Expr, Expr]:
        """Keep the time and height of the formula's peak on either side of any event in the span."""
        scenario, formula = self._within_the_model(scenario, formula)
        names = f"_tally_time_{len(self._extremes)}", f"_tally_height_{len(self._extremes)}"
        when, height = self._extremes.setdefault((formula, start, end), names)
        self._initial |= {when: 0.0, height: _NONE_YET}
        return scenario, symbol(when), symbol(height)

    def add_to(self, model: Model) -> Model:
        rates = {
            name: apply("if", symbol(_COUNTING), formula, 0) for formula, name in self._integrals.items()
        }
        known = model.resolved_assignments if self._extremes else {}
        return replace(
            model,
            initial=model.initial | {name: number(value) for name, value in self._initial.items()},
            rates=model.rates | rates,
            events=tuple(self._noting(event, known) for event in model.events),
            sbml=model.sbml and self._in_sbml(model.sbml, rates),
        )

    def _within_the_model(self, scenario: Scenario, formula: Expr) -> tuple[Scenario, Expr]:
        """A parameter that the model lacks enters through a slot, so that all subjects share one tally."""
        known = {TIME.name, *scenario.problem.model.names}
        outside = [name for name in symbols_in(formula) if name not in known]
        slots = {name: f"_tally_slot_{index}" for index, name in enumerate(outside)}
        self._initial |= dict.fromkeys(slots.values(), 1.0)
        periods, first = list(scenario.periods), scenario.on_clock[0]
        changes = {slot: symbol(name) for name, slot in slots.items()} | {_COUNTING: number(1)}
        periods[first] = replace(periods[first], changes=periods[first].changes | changes)
        for index, period in enumerate(periods[first + 1 :], start=first + 1):
            if any(one.cycle for one in periods[index - 1 : index + 1]):
                counting = {_COUNTING: number(period.cycle is None)}
                periods[index] = replace(period, changes=period.changes | counting)
        inside = substitute(formula, {name: symbol(slot) for name, slot in slots.items()})
        return replace(scenario, periods=tuple(periods)), inside

    def _noting(self, event: Event, known: dict[str, Expr]) -> Event:
        noted: dict[str, Expr] = {}
        for (formula, start, end), (when, height) in self._extremes.items():
            before, highest = substitute(formula, known), symbol(height)
            counts = apply("and", symbol(_COUNTING), apply("le", TIME, end))
            for value, begun in ((before, "lt"), (substitute(before, event.assignments), "le")):
                higher = apply("and", apply(begun, start, TIME), apply("lt", highest, value))
                highest = apply("if", apply("and", counts, higher), value, highest)
            noted |= {
                height: highest,
                when: apply("if", apply("lt", symbol(height), highest), TIME, symbol(when)),
            }
        return replace(event, assignments=event.assignments | noted)

    def _in_sbml(self, text: str, rates: dict[str, Expr]) -> str:
        """libRoadRunner takes the events from the `Model`, and all else from the SBML."""
        import libsbml

        from chainwright.core.sbml.document import add_parameter, set_rate

        document = libsbml.readSBMLFromString(text)
        for name, value in self._initial.items():
            add_parameter(document.getModel(), name, value).setConstant(False)
        for name, rate in rates.items():
            set_rate(document.getModel(), name, rate)
        return str(libsbml.writeSBMLToString(document))
