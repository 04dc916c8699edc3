"""A kernel's machine code, with memory that holds a problem's tables and tolerances."""

import logging
import math
from ctypes import c_int64
from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import SolverOptions
from chainwright.engines.compiled.build import KernelTables
from chainwright.engines.compiled.lockstep.plan import Lockstep
from chainwright.engines.compiled.program import Program, Purpose, shared_layout
from chainwright.engines.compiled.rows import CHUNK
from chainwright.engines.native.cache import Library, load_library
from chainwright.engines.native.cpu import current_cpu
from chainwright.engines.native.layout import Memory, aligned_zeros

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Setup:
    """A setup is all that an engine runs, but for its tolerances."""

    program: Program
    tables: KernelTables
    stiff: bool

    @property
    def width(self) -> int:
        """The points that it works on at once."""
        return current_cpu().vector_width if self.program.states and not self.lockstep else 1

    @property
    def lockstep(self) -> Lockstep | None:
        return None if self.stiff else self.tables.lockstep

    @property
    def prediction_count(self) -> int:
        """The cells of one point's expected values and scales, padding included."""
        return 2 * CHUNK * int(self.tables.rows.chunk_counts.sum())

    def of_rows(self, predictions: Array) -> tuple[Array, Array]:
        """The expected values and the scales among a prediction's cells, which are along axis 1."""
        chunk, row = np.divmod(self.tables.rows.real_rows, CHUNK)
        return predictions[:, 2 * CHUNK * chunk + row], predictions[:, (2 * chunk + 1) * CHUNK + row]


def load_kernel(setup: Setup, purpose: Purpose) -> Library:
    program, stiff, subject = setup.program, setup.stiff, setup.lockstep.subject if setup.lockstep else None
    width = current_cpu().vector_width if subject else setup.width

    def generate() -> object:
        from chainwright.engines.compiled.kernel import generate  # a job with a warm cache never needs it

        solver = "stiff" if stiff else "non-stiff"
        logger.info(
            "compiling the %s of %d equations for the %s solver", purpose, len(program.states), solver
        )
        return generate(program, stiff, width, purpose, subject)

    return load_library(f"kernel {program.fingerprint(subject)} {stiff} {width} {purpose}", generate)


def allocate(setup: Setup, library: Library, copies: int = 1) -> Memory:
    """All that a simulation changes lies in the one block, so that a copy of it is a checkpoint."""
    program, tables, rows, width = setup.program, setup.tables, setup.tables.rows, setup.width
    layout = shared_layout(program, width)
    layout.cells = library.function("memory_cells", c_int64)()
    sized = {
        "records": len(rows.slot_times) * len(program.recorded),
        "leg_ends": len(tables.legs) * library.function("leg_end_length", c_int64)(),
    }
    if setup.lockstep:
        subject, lanes = setup.lockstep.subject, current_cpu().vector_width
        entries, counts, stops = setup.lockstep.in_groups(lanes)
        sized["leg_ends"] = len(entries) * len(subject.inputs)  # they hold the subjects' inputs
    for name, length in sized.items():
        layout.add(f"{name} themselves", length=length, width=width)
    memory = Memory(layout, copies)
    memory.link(**{name: memory[f"{name} themselves"] for name in sized})
    memory.link(slot_times=rows.slot_times, leg_times=rows.leg_times, table=rows.table)
    memory.link(leg_table=tables.legs, series_table=tables.series, constants=tables.constants)
    memory.link(predictions=np.zeros(setup.prediction_count))
    memory.set(leg_count=len(tables.legs), series_count=len(tables.series), cells=memory.cells)
    memory.set(slot_count=len(rows.slot_times), prediction_count=setup.prediction_count)
    if setup.lockstep:
        derivatives = aligned_zeros(len(stops) * len(program.recorded) * len(subject.fitted) * lanes)
        memory.link(subjects=entries, stops=stops, stop_counts=counts, stop_derivatives=derivatives)
        if subject.has_delays:
            memory.link(planned_stops=stops, stops=stops.copy())
        memory.set(group_count=len(counts))
    return memory


def set_tolerances(memory: Memory, setup: Setup, options: SolverOptions) -> None:
    memory["rtol"][:] = options.rtol
    memory["atol"][:] = [options.state_atol.get(state.name, options.atol) for state in setup.program.states]
    memory.set(max_step=options.longest_step or math.inf, max_steps=options.max_steps)
