"""The memory that an engine and its generated code share."""

from typing import Literal

from chainwright.engines.compiled.program import Program
from chainwright.engines.native.layout import Layout

IDLE, RUNNING, FINISHED, FAILED = range(4)
CHECKPOINTS = 24

Purpose = Literal["values", "gradients", "sensitivities"]


def shared_layout(program: Program, width: int) -> Layout:
    """The fields that Python fills or reads. The solver's own follow them."""
    layout = Layout()
    layout.add("slot_times", "leg_times", "leg_table", "series_table", "table", "constants", integer=True)
    layout.add("records", "leg_ends", "predictions", "step_counts", integer=True)
    layout.add("leg_count", "series_count", "slot_count", "prediction_count", integer=True)
    layout.add("tape", "tape_limit", "tape_end", "cells", "directions", "moving_directions", integer=True)
    layout.add("subjects", "stops", "stop_counts", "stop_slopes", "group_count", integer=True)
    layout.add("rtol", "max_steps", "max_step")
    layout.add("atol", length=len(program.states))
    layout.add("status", width=width, integer=True)
    layout.add("free", length=len(program.free), width=width)
    return layout
