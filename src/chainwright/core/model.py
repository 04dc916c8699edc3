"""A model as both engines see it."""

from dataclasses import dataclass, field
from functools import cached_property

from chainwright.core.expressions import Expr, resolve


@dataclass(frozen=True)
class Event:
    """An SBML event. It fires when its trigger turns true, and is executed `delay` later.

    Events that are due together are executed one at a time, and every trigger is tested again after each.
    A period's changes can fire an event too. A reading at the time of an event shows its effect.
    """

    trigger: Expr
    assignments: dict[str, Expr]
    """New values of names in `Model.initial`, from `captured` and the values just before execution.

    They include the concentrations that change because a compartment does.
    """
    captured: dict[str, Expr] = field(default_factory=dict)
    """These values are computed when the event fires. These names are known only to its own `assignments`."""
    delay: Expr | None = None
    """The delay is computed when the event fires. The event can fire again while it waits."""
    priority: Expr | None = None
    """The waiting event of the highest priority goes first, and a tie is broken at random."""
    initially_true: bool = True
    """The trigger's value before an experiment starts. If False, the event can fire at the very start."""
    persistent: bool = True
    """If False, a waiting execution is dropped as soon as the trigger turns false."""

    @property
    def formulas(self) -> list[Expr]:
        timing = [formula for formula in (self.delay, self.priority) if formula is not None]
        return [self.trigger, *timing, *self.captured.values(), *self.assignments.values()]


@dataclass(frozen=True)
class Model:
    """Equations for the compiled engine, and the SBML that they came from for libRoadRunner.

    Names are SBML ids, and a species stands for what it means in an SBML formula: its concentration, or
    its amount if it has only substance units. `time` is the model's clock.
    """

    initial: dict[str, Expr] = field(default_factory=dict)
    """The starting value of every parameter, compartment and species that is not in `assignments`."""
    rates: dict[str, Expr] = field(default_factory=dict)
    """The time derivative of each name in `initial` that changes between events."""
    assignments: dict[str, Expr] = field(default_factory=dict)
    """Formulas that hold at all times."""
    sbml: str = ""
    """The text is empty for a problem that is only formulas."""
    beyond_equations: str = ""
    """What the SBML holds and the three above do not, such as 'events'."""
    events: tuple[Event, ...] = ()

    @property
    def names(self) -> list[str]:
        return [*self.initial, *self.assignments]

    @cached_property
    def resolved_assignments(self) -> dict[str, Expr]:
        """The assignments, written out so that none names another."""
        return resolve(self.assignments)

    @property
    def only_in_sbml(self) -> str:
        """What `events` do not hold either. Only libRoadRunner runs such a model."""
        return "" if self.events and self.beyond_equations == "events" else self.beyond_equations
