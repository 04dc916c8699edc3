"""SBML's events as plain data."""

from collections.abc import Callable, Mapping

import libsbml

from chainwright.core.expressions import Expr, substitute, symbol
from chainwright.core.model import Event
from chainwright.core.sbml.document import unused_id


def can_fire(event: libsbml.Event) -> bool:
    return bool(event.isSetTrigger() and event.getTrigger().isSetMath())


def assigned_names(event: libsbml.Event) -> list[str]:
    return [item.getVariable() for item in event.getListOfEventAssignments() if item.isSetMath()]


def read_event(
    event: libsbml.Event, formula: Callable[[libsbml.SBase], Expr], sizes: Mapping[str, Expr]
) -> Event:
    """`sizes` has the compartment's size for each concentration, in names that follow no formula."""

    def optional(element: libsbml.SBase | None) -> Expr | None:
        return formula(element) if element is not None and element.isSetMath() else None

    values = {name: formula(event.getEventAssignment(name)) for name in assigned_names(event)}
    captured = {}
    if event.getUseValuesFromTriggerTime():
        captured = {name: value for name, value in values.items() if not value.is_number}
    held = {name: unused_id(event.getModel(), f"_captured_{name}") for name in captured}
    values |= {name: symbol(holder) for name, holder in held.items()}
    # Amounts outlast a change of size. A concentration that the same event assigns is meant at the old size.
    resized = {name: substitute(size, values) for name, size in sizes.items()}
    diluted = {
        name: values.get(name, symbol(name)) * size / resized[name]
        for name, size in sizes.items()
        if resized[name] is not size
    }
    trigger = event.getTrigger()
    return Event(
        trigger=formula(trigger),
        assignments=values | diluted,
        captured={held[name]: value for name, value in captured.items()},
        delay=optional(event.getDelay()),
        priority=optional(event.getPriority()),
        initially_true=trigger.getInitialValue(),
        persistent=trigger.getPersistent(),
    )
