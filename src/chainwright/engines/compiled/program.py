"""A problem reduced to what the generated code depends on. Data and tolerances are not part of it."""

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Literal, NamedTuple

from chainwright.core.expressions import TIME, Expr, walk
from chainwright.core.model import Event
from chainwright.engines.compiled.switches import Switch
from chainwright.engines.compiled.templates import Template
from chainwright.engines.native.layout import Layout

LEG_COLUMNS = (
    *("template", "constants", "parent", "continues", "has_children", "first_slot", "repeats"),
    *("timetable", "timetable_constants", "first_row", "settling"),
)
SERIES_COLUMNS = ("template", "constants", "chunks")
IDLE, RUNNING, FINISHED, FAILED = range(4)
CHECKPOINTS = 24

Purpose = Literal["values", "gradients", "sensitivities"]


class RowChanges(NamedTuple):
    """What each row of a timetable does."""

    template: Template
    targets: tuple[int, ...]
    """The state that each formula sets."""
    column_count: int


@dataclass(frozen=True)
class Program:
    free: list[Expr]
    states: list[Expr]
    moving: list[Expr]
    """The states that have a rate. The others change only between segments."""
    settings: list[Expr]
    """Symbols in the rates and events whose value differs from leg to leg."""
    rates: list[Expr]
    switches: list[Switch]
    watched: list[Expr]
    events: list[Event]
    entries: list[Template]
    """What a leg sets when it starts: the states, and then the settings."""
    timetables: list[RowChanges]
    recorded: list[int]
    """The states that observations read."""
    series: list[tuple[Template, int]]
    """The formulas of a `rows.SeriesFormulas`, and its number of columns."""
    reaches_steady_state: bool
    has_cycles: bool
    has_floors: bool
    has_knots: bool

    @property
    def states_jump(self) -> bool:
        return bool(self.events or self.timetables)

    @property
    def locates_switches(self) -> bool:
        """Whether there is more to them than known times between which the rates ignore the clock."""
        follows_time = TIME in set(walk(self.rates))
        return bool(self.watched) or any(
            follows_time or one.searched or not one.jumps for one in self.switches
        )

    @property
    def timings(self) -> list[Expr]:
        """The formulas that decide when the rates or the states jump."""
        delays = [event.delay for event in self.events if event.delay is not None]
        return [*(switch.formula for switch in self.switches if switch.jumps), *self.watched, *delays]

    @property
    def fitted_settings(self) -> list[Expr]:
        """The settings that depend on a free parameter in some leg."""
        return [
            setting
            for i, setting in enumerate(self.settings, start=len(self.states))
            if any(not set(entry.picks).isdisjoint(walk([entry.formulas[i]])) for entry in self.entries)
        ]

    def fingerprint(self, *more: object) -> str:
        order: dict[Expr, int] = {}

        def plain(part: Any) -> Any:
            if isinstance(part, Expr):
                for node in walk([part], order.__contains__):
                    order.setdefault(node, len(order))
                return order[part]
            if is_dataclass(part):
                return [plain(getattr(part, field.name)) for field in fields(part)]
            if isinstance(part, dict):
                return plain(list(part.items()))
            return [plain(item) for item in part] if isinstance(part, list | tuple) else part

        described = plain([self, *more])
        nodes = [(node.op, node.name, node.value, [order[arg] for arg in node.args]) for node in order]
        return hashlib.sha256(repr((described, nodes)).encode()).hexdigest()


def shared_layout(program: Program, width: int) -> Layout:
    """Lay out the fields of memory that Python fills or reads. The solver's own fields follow them."""
    layout = Layout()
    layout.add("slot_times", "leg_times", "leg_table", "series_table", "table", "constants", integer=True)
    layout.add("records", "leg_ends", "predictions", "step_counts", integer=True)
    layout.add("leg_count", "series_count", "slot_count", "prediction_count", integer=True)
    layout.add("tape", "tape_limit", "tape_end", "cells", "directions", "moving_directions", integer=True)
    layout.add("subjects", "stop_counts", "stop_derivatives", "group_count", integer=True)
    layout.add("stops", "planned_stops", integer=True)
    layout.add("rtol", "max_steps", "max_step")
    layout.add("atol", length=len(program.states))
    layout.add("status", width=width, integer=True)
    layout.add("free", length=len(program.free), width=width)
    return layout
