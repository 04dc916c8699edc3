"""Giving a model the parameters through which a timetable drives it. Both engines see an edit of the SBML."""

import libsbml

from chainwright.core.expressions import Expr, number, symbol
from chainwright.core.model import Model
from chainwright.core.sbml.document import add_parameter, unused_id
from chainwright.core.sbml.equations import is_concentration, read_equations
from chainwright.core.sbml.mathml import to_ast
from chainwright.inputs.config.base import KeyedError, require_known

_FIRST = 1e9


class DrivenModel:
    def __init__(self, model: Model) -> None:
        self._original = model
        self._document = libsbml.readSBMLFromString(model.sbml)
        self._model = self._document.getModel()

    def model(self) -> Model:
        return read_equations(self._document, list(self._original.assignments))

    def size_of(self, name: str) -> Expr:
        """What an amount is divided by to be in the units of `name`."""
        species = self._model.getSpecies(name)
        return (
            symbol(species.getCompartment())
            if species is not None and is_concentration(species)
            else number(1)
        )

    @property
    def sizes(self) -> dict[str, Expr]:
        """The size of every concentration's compartment."""
        species = (one for one in self._model.getListOfSpecies() if one.getId() in self._original.initial)
        return {one.getId(): symbol(one.getCompartment()) for one in species if is_concentration(one)}

    def require_constant(self, name: str) -> None:
        require_known([name], self._original.names, "in the model", "inputs", name)
        if name in self._original.rates or name in self._original.assignments:
            raise KeyedError(f"the model computes '{name}', so it cannot follow a table", "inputs", name)

    def add_inflow(self, name: str, factor: Expr) -> str:
        """Returns the parameter for the amount that flows in per unit of time."""
        inflow = self._new_parameter(f"{name}_infusion")
        flow, species = factor * symbol(inflow), self._model.getSpecies(name)
        if species is None or species.getBoundaryCondition() or self._model.getRateRule(name) is not None:
            self._add_to_rate(name, flow / self.size_of(name))
            return inflow
        species.setConstant(False)
        reaction = self._model.createReaction()
        reaction.setId(unused_id(self._model, f"{name}_infused"))
        reaction.setReversible(False)
        reaction.addProduct(species, 1.0)
        conversion = species.getConversionFactor() or self._model.getConversionFactor()
        reaction.createKineticLaw().setMath(to_ast(flow / symbol(conversion) if conversion else flow))
        return inflow

    def add_slope(self, name: str) -> str:
        """Returns the parameter for the rate at which `name` changes."""
        slope = self._new_parameter(f"{name}_slope")
        if (species := self._model.getSpecies(name)) is not None:
            species.setBoundaryCondition(True)
        self._add_to_rate(name, symbol(slope))
        return slope

    def add_variable(self, wanted: str) -> str:
        """Returns a parameter that starts at 0, and that events may set."""
        name = self._new_parameter(wanted)
        self._model.getParameter(name).setConstant(False)
        return name

    def add_event(self, trigger: Expr, changes: dict[str, Expr], delay: Expr | None = None) -> None:
        """An event with a delay computes its changes when it fires. One without goes before all others."""
        event = self._model.createEvent()
        event.setUseValuesFromTriggerTime(delay is not None)
        condition = event.createTrigger()
        condition.setInitialValue(False)
        condition.setPersistent(True)
        condition.setMath(to_ast(trigger, as_test=True))
        if delay is None:
            event.createPriority().setMath(to_ast(number(_FIRST)))
        else:
            event.createDelay().setMath(to_ast(delay))
        for name, formula in changes.items():
            self._model.getElementBySId(name).setConstant(False)
            assignment = event.createEventAssignment()
            assignment.setVariable(name)
            assignment.setMath(to_ast(formula))

    def _add_to_rate(self, name: str, term: Expr) -> None:
        self._model.getElementBySId(name).setConstant(False)
        total = to_ast(term)
        if (rule := self._model.getRateRule(name)) is None:
            rule = self._model.createRateRule()
            rule.setVariable(name)
        else:
            added, total = total, libsbml.ASTNode(libsbml.AST_PLUS)
            for part in (rule.getMath(), added):
                total.addChild(part.deepCopy())
        rule.setMath(total)

    def _new_parameter(self, wanted: str) -> str:
        return str(add_parameter(self._model, unused_id(self._model, wanted), 0).getId())
