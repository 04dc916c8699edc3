"""The equations of an SBML model. Antimony and BNGL arrive here too, as SBML."""

import math
import re
from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import libsbml

from chainwright.core.errors import InputError, suggest
from chainwright.core.expressions import TIME, Expr, number, resolve, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.calculus import gradients
from chainwright.core.expressions.steps import has_steps
from chainwright.core.model import Event, Model
from chainwright.core.sbml.algebraic import replace_rules, solve_rules
from chainwright.core.sbml.events import assigned_names, can_fire, read_event
from chainwright.core.sbml.mathml import HISTORY, RATE_PREFIX, Functions, bind, from_ast, rate_of


def read_equations(document: libsbml.SBMLDocument, named: Iterable[str] = ()) -> Model:
    """`document` comes from `document.open_document`. A name that the file gives no value starts as NaN.

    A reaction's id stands for its rate, if the model's own formulas or `named` have it.
    """
    reader = _SbmlReader(document.getModel())
    reader.read_values()
    reader.read_rules()
    reader.read_reactions()
    reader.note_event_formulas()
    reader.name_fluxes(named)
    reader.check_names()
    reader.solve_algebraic_rules()
    reader.dilute()
    events = reader.finish()
    sbml, beyond = libsbml.writeSBMLToString(document), " and ".join(reader.beyond)
    return Model(reader.initial, reader.rates, reader.assignments, sbml, beyond, events)


def with_reaction_rates(model: Model, names: Iterable[str]) -> Model:
    """`model`, in which those of `names` that are reactions stand for their rates."""
    unknown = set(names).difference(model.names)
    if unknown.isdisjoint(re.findall(r'<reaction\b[^>]*? id="(\w+)"', model.sbml)):
        return model
    return read_equations(libsbml.readSBMLFromString(model.sbml), [*unknown, *model.assignments])


def is_concentration(species: libsbml.Species) -> bool:
    """Whether the species' name means amount per size in a formula."""
    compartment = species.getModel().getCompartment(species.getCompartment())
    if compartment is None:
        raise InputError(f"the species '{species.getId()}' is in no compartment of the model")
    return not species.getHasOnlySubstanceUnits() and compartment.getSpatialDimensionsAsDouble() != 0


def read_functions(model: libsbml.Model) -> Functions:
    functions: dict[str, tuple[list[str], Expr]] = {}
    for definition in _in_calling_order(model):
        arguments = [definition.getArgument(i).getName() for i in range(definition.getNumArguments())]
        functions[definition.getId()] = arguments, from_ast(definition.getBody(), functions)
    return functions


def local_values(law: libsbml.KineticLaw) -> dict[str, Expr]:
    return {item.getId(): number(item.getValue()) for item in law.getListOfLocalParameters()}


class _SbmlReader:
    def __init__(self, model: libsbml.Model) -> None:
        self.model = model
        self.initial: dict[str, Expr] = {}
        self.rates: dict[str, Expr] = {}
        self.assignments: dict[str, Expr] = {}
        self.fluxes: dict[str, Expr] = {}
        self.residuals: list[Expr] = []
        self.used: list[Expr] = []
        self.ruled = {rule.getVariable() for rule in model.getListOfRules() if rule.isSetMath()}
        self.events = [event for event in model.getListOfEvents() if can_fire(event)]
        self.beyond: dict[str, None] = dict.fromkeys(["events"] if self.events else [])
        self.functions = read_functions(model)

    def formula(self, element: libsbml.SBase, name: str, local: Mapping[str, Expr] | None = None) -> Expr:
        try:
            formula = bind(from_ast(element.getMath(), self.functions), local or {})
            if HISTORY.name in symbols_in(formula):
                raise InputError(
                    "delay() is not supported; a chain of transit compartments can stand in for it"
                )
        except InputError as error:
            raise InputError(f"in the {element.getElementName()} of '{name}': {error.cause}") from None
        self.used.append(formula)
        return formula

    def read_values(self) -> None:
        for compartment in self.model.getListOfCompartments():
            self.initial[compartment.getId()] = number(
                compartment.getSize() if compartment.isSetSize() else 1
            )
        for parameter in self.model.getListOfParameters():
            value = parameter.getValue() if parameter.isSetValue() else math.nan
            self.initial[parameter.getId()] = number(value)
        for species in self.model.getListOfSpecies():
            self.initial[species.getId()] = _starting_value(species)
        for reaction in self.model.getListOfReactions():
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.isSetId():
                    self.initial[reference.getId()] = _stoichiometry(reference)
        for assignment in _with_math(self.model.getListOfInitialAssignments()):
            name = self.existing(assignment.getSymbol())
            self.initial[name] = self.formula(assignment, name)

    def existing(self, name: str) -> str:
        if name not in self.initial:
            raise InputError(f"'{name}' is used but never declared.{suggest(name, self.initial)}")
        return name

    def read_rules(self) -> None:
        for rule in _with_math(self.model.getListOfRules()):
            if rule.isAlgebraic():
                self.residuals.append(self.formula(rule, rule.getIdAttribute()))
                continue
            name = self.existing(rule.getVariable())
            (self.rates if rule.isRate() else self.assignments)[name] = self.formula(rule, name)
        self.initial = {name: value for name, value in self.initial.items() if name not in self.assignments}

    def read_reactions(self) -> None:
        produced: dict[str, Expr] = {}
        for reaction in self.model.getListOfReactions():
            flux = self.fluxes[reaction.getId()] = self.flux(reaction)
            for name, count in net_stoichiometry(reaction).items():
                total = produced.get(name, number(0))
                produced[name] = total - -count * flux if count.value < 0 else total + count * flux
        for name, total in produced.items():
            species = self.model.getSpecies(name)
            if species is None:
                raise InputError(f"a reaction uses '{name}', which is not a species")
            if species.getBoundaryCondition() or species.getConstant() or total.equals(0):
                continue
            if name in self.rates or name in self.assignments:
                raise InputError(f"both a rule and reactions change '{name}'; make it a boundary species")
            if factor := species.getConversionFactor() or self.model.getConversionFactor():
                total *= symbol(factor)
            self.rates[name] = (
                total / symbol(species.getCompartment()) if is_concentration(species) else total
            )

    def flux(self, reaction: libsbml.Reaction) -> Expr:
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise InputError(f"the reaction '{reaction.getId()}' has no rate law")
        return self.formula(law, reaction.getId(), local_values(law))

    def note_event_formulas(self) -> None:
        for event in self.events:
            parts = (event.getTrigger(), event.getDelay(), event.getPriority())
            for part in _with_math((*parts, *event.getListOfEventAssignments())):
                self.formula(part, event.getId())
            for name in assigned_names(event):
                if name in self.assignments:
                    raise InputError(f"'{name}' follows a formula, so an event cannot change it")
                self.existing(name)

    def name_fluxes(self, others: Iterable[str]) -> None:
        named = {*others, *symbols_in(*self.used)}
        self.assignments |= {name: flux for name, flux in self.fluxes.items() if name in named}

    def solve_algebraic_rules(self) -> None:
        if not self.residuals:
            return
        known = resolve(self.assignments)
        solved = solve_rules(self.model, [substitute(rule, known) for rule in self.residuals], self.initial)
        if solved is None:
            self.beyond["algebraic rules that are not linear in their unknowns"] = None
            return
        replace_rules(self.model, solved)
        self.assignments |= solved
        self.initial = {name: value for name, value in self.initial.items() if name not in solved}

    def sizes(self) -> dict[str, Expr]:
        """The compartment's size for each concentration that follows no formula."""
        known = resolve(self.assignments)
        return {
            species.getId(): substitute(symbol(species.getCompartment()), known)
            for species in self.model.getListOfSpecies()
            if is_concentration(species) and species.getId() in self.initial
        }

    def dilute(self) -> None:
        """A compartment that changes size keeps its amounts, so its concentrations change."""
        varying = {TIME, *map(symbol, self.rates)}
        diluted = {}
        for name, formula in self.sizes().items():
            size = symbol(self.model.getSpecies(name).getCompartment())
            if name in self.ruled or varying.isdisjoint(walk([formula])):
                continue
            if has_steps(formula, varying):
                self.beyond["a compartment whose size jumps"] = None
            diluted[name] = self.rates.get(name, number(0)) - symbol(name) * rate_of(size) / size
        rates = Rates(self.rates | diluted, self.assignments)
        try:
            self.rates |= {name: rates.written_out(rate) for name, rate in diluted.items()}
        except RateCycle:
            self.beyond["a compartment whose size follows its own concentrations"] = None

    def finish(self) -> tuple[Event, ...]:
        """Write out `rateOf` everywhere, which needs every rate, and read the events."""
        written_out = Rates(self.rates, self.assignments).written_out
        if any(name.startswith(RATE_PREFIX) for name in symbols_in(*self.used)):
            for formulas in (self.initial, self.rates, self.assignments):
                formulas.update({name: written_out(formula) for name, formula in formulas.items()})
        resolve(self.initial | self.assignments)
        sizes = self.sizes() if self.events else {}
        return tuple(
            read_event(e, lambda part: written_out(self.formula(part, "")), sizes) for e in self.events
        )

    def check_names(self) -> None:
        for name in symbols_in(*self.used):
            if (plain := name.removeprefix(RATE_PREFIX)) != "time" and plain not in self.assignments:
                self.existing(plain)


def _with_math(elements: Iterable[libsbml.SBase | None]) -> list[libsbml.SBase]:
    """An element without a formula has no effect."""
    return [element for element in elements if element is not None and element.isSetMath()]


def _in_calling_order(model: libsbml.Model) -> list[libsbml.FunctionDefinition]:
    bodies = {item.getId(): item.getBody() for item in model.getListOfFunctionDefinitions()}
    calls: dict[str, set[str]] = {name: set() for name, body in bodies.items() if body is not None}
    for name, called in calls.items():
        pending = [bodies[name]]
        while pending:
            node = pending.pop()
            pending.extend(map(node.getChild, range(node.getNumChildren())))
            if node.getType() == libsbml.AST_FUNCTION and node.getName() in calls:
                called.add(node.getName())
    try:
        return [model.getFunctionDefinition(name) for name in TopologicalSorter(calls).static_order()]
    except CycleError as cycle:
        raise InputError(f"these functions call each other: {' -> '.join(cycle.args[1])}") from None


def _starting_value(species: libsbml.Species) -> Expr:
    size = symbol(species.getCompartment())
    if species.isSetInitialAmount():
        amount = number(species.getInitialAmount())
        return amount / size if is_concentration(species) else amount
    # A species without a value starts at 0, as it does in libRoadRunner and as Antimony's users expect.
    concentration = number(species.getInitialConcentration() if species.isSetInitialConcentration() else 0)
    return concentration if is_concentration(species) else concentration * size


def _stoichiometry(reference: libsbml.SpeciesReference) -> Expr:
    return number(reference.getStoichiometry() if reference.isSetStoichiometry() else 1)


def net_stoichiometry(reaction: libsbml.Reaction) -> dict[str, Expr]:
    net: dict[str, Expr] = {}
    for sign, references in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
        for reference in references:
            count = symbol(reference.getId()) if reference.isSetId() else _stoichiometry(reference)
            net[reference.getSpecies()] = net.get(reference.getSpecies(), number(0)) + sign * count
    return net


class RateCycle(InputError):
    """A rate that is needed to compute itself."""


class Rates:
    """Writes `rateOf` out as a formula of the present values."""

    def __init__(self, rates: Mapping[str, Expr], assignments: Mapping[str, Expr]) -> None:
        self._rates, self._assignments = dict(rates), resolve(assignments)
        self._found: dict[str, Expr] = {TIME.name: number(1)}
        self._open: list[str] = []

    def written_out(self, formula: Expr) -> Expr:
        wanted = [name for name in symbols_in(formula) if name.startswith(RATE_PREFIX)]
        return substitute(formula, {name: self._of(name.removeprefix(RATE_PREFIX)) for name in wanted})

    def _of(self, name: str) -> Expr:
        if name in self._open:
            raise RateCycle(f"these rates depend on each other: {' -> '.join([*self._open, name])}")
        if name not in self._found:
            self._open.append(name)
            if name in self._assignments:
                body = self.written_out(self._assignments[name])
                (gradient,) = gradients([body], set(map(symbol, symbols_in(body))))
                rate = sum((part * self._of(x.name) for x, part in gradient.items()), number(0))
            else:
                rate = self.written_out(substitute(self._rates.get(name, number(0)), self._assignments))
            self._found[self._open.pop()] = rate
        return self._found[name]
