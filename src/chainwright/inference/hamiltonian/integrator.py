"""Leapfrog trajectories of several replicas in lockstep, so that their simulations share the vector lanes."""

from collections.abc import Callable, Sequence
from ctypes import c_int64, c_void_p
from functools import cache
from pathlib import Path

import numpy as np

from chainwright.core.arrays import Array
from chainwright.engines.native.cache import Library, load_library, source_digest
from chainwright.engines.native.cpu import current_cpu
from chainwright.engines.native.layout import Memory
from chainwright.inference.hamiltonian.memory import INTEGERS, LAYOUT, NUMBERS, VECTORS
from chainwright.inference.space import Space

PADDING = 8
"""Vectors by coordinate are padded to a multiple of this, the widest register."""


class Integrator:
    """Write each replica's start, step and metric into `at`, call `run`, and read the ends there.

    A metric is the `covariance` of the coupled coordinates with all, and the `variance` of each other one.
    """

    def __init__(self, spaces: Sequence[Space], coupled: Array, potential: tuple[int, int] = (0, 0)) -> None:
        """The replicas' `spaces` differ at most in their centring. Every bounded coordinate is `coupled`.

        The potential energy is minus the log posterior. For another, give the addresses of a function
        `(memory, count)` that sets `force` and `energy`, and of its memory.
        """
        self._spaces, space, count = spaces, spaces[0], len(spaces)
        dimension, padded = space.dimension, -(-space.dimension // PADDING) * PADDING
        self.padded: dict[str, Array] = {name: np.zeros((count, padded)) for name in VECTORS}
        self.padded["covariance"] = np.zeros((count, len(coupled), padded))
        self.at = {name: values[..., :dimension] for name, values in self.padded.items()}
        others: dict[str, Array] = {name: np.zeros(count) for name in (*NUMBERS, "values")}
        others |= {name: np.zeros(count, np.int64) for name in INTEGERS}
        others |= {name: np.zeros((count, dimension)) for name in ("theta", "gradients")}
        others["map"][:] = [one.memory.address for one in spaces]
        self.at |= others
        self.padded |= others
        row_of = np.zeros(dimension, np.int64)
        row_of[coupled] = np.arange(len(coupled))
        self._memory = memory = Memory(LAYOUT)
        memory.link(**self.padded, tape=np.zeros((count, space.compiled.cells)))
        memory.link(lower=space.lower, upper=space.upper, coupled=coupled, row_of=row_of)
        memory.set(dimension=dimension, padded=padded, rows=len(coupled), tape_cells=space.compiled.cells)
        memory.set(**space.compiled.addresses, potential=potential[0], potential_memory=potential[1])
        self._launch, self._kick = (
            _library().function(name, c_int64, c_void_p, c_int64) for name in ("launch", "kick")
        )

    def run(
        self,
        gradient: Callable[[Array, float], tuple[Array, Array]],
        looseness: float,
        leapfrogs: int | Array,
    ) -> Array:
        """Returns the fall in each replica's energy, which is -inf if it did not arrive."""
        at, address, count = self.at, self._memory.address, len(self._spaces)
        theta, values, gradients = at["theta"], at["values"], at["gradients"]
        at["steps_left"][:], at["simulated"][:] = leapfrogs, 0
        moving = self._launch(address, count)
        while moving:
            values[:moving], gradients[:moving] = gradient(theta[:moving], looseness)
            moving = self._kick(address, count)
        return at["fall"].copy()


@cache
def _library() -> Library:
    """It serves every problem, so it is compiled once."""

    def generate() -> object:
        from chainwright.inference.hamiltonian.leapfrog import generate_module

        return generate_module(current_cpu().vector_width)

    sources = (Path(__file__).with_name(f"{name}.py") for name in ("frame", "leapfrog", "memory"))
    return load_library(f"leapfrog {source_digest(*sources)}", generate)
