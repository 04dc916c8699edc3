"""Algebraic rules that are linear in their unknowns, solved into assignment rules."""

import math
from collections.abc import Mapping

import libsbml

from chainwright.core.expressions import Expr, number, resolve, substitute, symbol, symbols_in
from chainwright.core.expressions.calculus import gradients
from chainwright.core.expressions.steps import has_steps
from chainwright.core.sbml.events import assigned_names
from chainwright.core.sbml.mathml import to_ast


def solve_rules(
    model: libsbml.Model, residuals: list[Expr], initial: Mapping[str, Expr]
) -> dict[str, Expr] | None:
    """The unknowns that make every residual zero, by elimination; None if that cannot find them."""
    used = symbols_in(*residuals)
    unknowns = [name for name in _undetermined(model) if name in used]
    if len(unknowns) > len(residuals):  # SBML leaves the choice open; a missing value settles it
        unknowns = [name for name in unknowns if math.isnan(initial[name].value)]
    if len(unknowns) != len(residuals):
        return None
    solved: dict[str, Expr] = {}
    while residuals:
        pivots = [(residual, name) for residual in residuals for name in unknowns if name not in solved]
        for residual, name in pivots:
            if (solution := _solution(residual, name)) is not None:
                break
        else:
            return None
        solved[name] = solution
        residuals = [substitute(other, {name: solution}) for other in residuals if other is not residual]
    return resolve(solved) if len(solved) == len(unknowns) else None


def replace_rules(model: libsbml.Model, solved: Mapping[str, Expr]) -> None:
    for index in reversed(range(model.getNumRules())):
        if model.getRule(index).isAlgebraic():
            model.removeRule(index)
    for name, formula in solved.items():
        model.removeInitialAssignment(name)
        rule = model.createAssignmentRule()
        rule.setVariable(name)
        rule.setMath(to_ast(formula))


def _solution(residual: Expr, name: str) -> Expr | None:
    unknown = symbol(name)
    derivative = gradients([residual], {unknown})[0].get(unknown)
    if derivative is None or name in symbols_in(derivative) or has_steps(residual, {unknown}):
        return None
    return -substitute(residual, {name: number(0)}) / derivative


def _undetermined(model: libsbml.Model) -> list[str]:
    """What may vary, and is changed by no other rule, reaction or event."""
    references = [
        reference
        for reaction in model.getListOfReactions()
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
    ]
    reacting = {reference.getSpecies() for reference in references}
    species = [s for s in model.getListOfSpecies() if s.getBoundaryCondition() or s.getId() not in reacting]
    determined = {rule.getVariable() for rule in model.getListOfRules()}
    determined.update(*map(assigned_names, model.getListOfEvents()))
    return [
        element.getId()
        for element in (*model.getListOfCompartments(), *species, *model.getListOfParameters(), *references)
        if element.isSetId() and not element.getConstant() and element.getId() not in determined
    ]
