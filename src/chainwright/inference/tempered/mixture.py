"""The reference distribution: a mixture of heavy-tailed components that can bend along a ridge.

In a component, each coordinate is a regression on curves of the coordinates before it, plus a Student-t
residual. The map from a point to its residuals is triangular, so the density is exact. The residuals are
independent, so a draw can go far along a ridge without also falling off it. What would fall beyond a bound is
mirrored in it, which suits a parameter that is flat up to its bound.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chainwright.core.arrays import Array
from chainwright.engines.native.layout import Memory, aligned_zeros
from chainwright.inference.hamiltonian.integrator import PADDING
from chainwright.inference.record import Table
from chainwright.inference.space import Space
from chainwright.inference.tempered.native import routines
from chainwright.inference.tempered.native.memory import CURVES, LAYOUT
from chainwright.inference.tempered.weights import choose, log_sum


@dataclass(eq=False)
class Basis(Table):
    """For each coordinate, its bounds and where its curves bend."""

    lower: Array
    upper: Array
    is_logit: Array
    floor: Array
    centre: Array
    spread: Array

    @classmethod
    def around(cls, space: Space, z: Array) -> "Basis":
        low, high = np.quantile(z, [0.05, 0.95], axis=0)
        floor = 0.5 / (1 + np.exp(-np.maximum(low, -200)))
        spread = np.maximum(high - low, 1e-9) / 3
        return cls(space.lower, space.upper, space.is_logit.astype(float), floor, (low + high) / 2, spread)

    def memory(self) -> Memory:
        memory = Memory(LAYOUT)
        memory.set(dimension=len(self), padded=-(-len(self) // PADDING) * PADDING)
        memory.link(**{name: np.ascontiguousarray(values) for name, values in vars(self).items()})
        return memory

    def curves(self, z: Array) -> Array:
        """The curves of each coordinate. For z of shape (n, d), they have the shape (n, d * CURVES)."""
        memory, table = self.memory(), np.empty((len(z), len(self) * CURVES))
        memory.link(z=np.ascontiguousarray(z), table=table)
        routines().curves(memory.address, len(z))
        return table


@dataclass(eq=False)
class Components(Table):
    """A coordinate's residual is `diagonal` × itself + `slope` × the curves + `offset`."""

    log_weight: Array
    order: Array
    """Shape (k, d): the order in which a component draws the coordinates."""
    diagonal: Array
    slope: Array
    """The slopes have the shape (k, d, d * CURVES), and are zero for all but the earlier coordinates."""
    offset: Array

    def with_share(self, share: float, exponent: float = 1.0) -> "Components":
        """The same components, with weights that sum to `share`. An exponent below 1 first evens them out."""
        log_weight = exponent * self.log_weight
        return replace(self, log_weight=log_weight - log_sum(log_weight) + math.log(share))


@dataclass(frozen=True, eq=False)
class Mixture:
    components: Components
    basis: Basis

    @property
    def squarings(self) -> int:
        """Heavy tails cost some acceptance in every coordinate, so many coordinates afford less."""
        return 1 if len(self.basis) <= 12 else 2 if len(self.basis) <= 27 else 3

    @property
    def degrees_of_freedom(self) -> int:
        """3, 7 or 15, for which the density needs no power but squares."""
        return int(2 ** (self.squarings + 1) - 1)

    def log_joint(self, z: Array) -> Array:
        """Shape (k, n): each component's weight times its density, in logs."""
        joint = np.empty((len(z), len(self.components)))
        self._memory.link(z=np.ascontiguousarray(z), log_joint=joint)
        routines().log_joint(self._memory.address, len(z))
        return joint.T

    def log_density(self, z: Array) -> Array:
        return log_sum(self.log_joint(z))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws. The few that are beyond a bound even when mirrored have no posterior density."""
        chosen = choose(np.exp(self.components.log_weight), rng.random(count))
        return self.place(chosen, rng.standard_t(self.degrees_of_freedom, (count, len(self.basis))))

    def place(self, chosen: Array, residuals: Array) -> Array:
        """The points that have these residuals in their chosen components."""
        z, scaled = np.empty(residuals.shape), residuals / math.sqrt(self.degrees_of_freedom)
        self._memory.link(z=z, chosen=np.ascontiguousarray(chosen, np.int64), residual=scaled)
        routines().place(self._memory.address, len(z))
        return z

    def memory(self) -> Memory:
        """The mixture, laid out for the generated code."""
        parts, freedom, memory = self.components, self.degrees_of_freedom, self.basis.memory()
        count, dimension = parts.order.shape
        constant = math.lgamma((freedom + 1) / 2) - math.lgamma(freedom / 2) - math.log(freedom * math.pi) / 2
        memory.set(components=count, squarings=self.squarings, freedom=freedom)
        memory.link(log_constant=parts.log_weight + np.log(parts.diagonal).sum(axis=1) + dimension * constant)
        memory.link(order=np.ascontiguousarray(parts.order, np.int64))
        for name in ("diagonal", "slope", "offset"):
            memory.link(**{name: np.ascontiguousarray(getattr(parts, name) / math.sqrt(freedom))})
        lengths = dict.fromkeys(("features", "feature_slopes", "pull"), dimension * CURVES)
        lengths |= dict.fromkeys(("by_regression", "by_own"), count * dimension)
        lengths |= {"joint": count, "own_pull": dimension}
        memory.link(**{name: aligned_zeros(length * PADDING) for name, length in lengths.items()})
        return memory

    def store(self, prefix: str) -> dict[str, Array]:
        return self.components.store(prefix) | self.basis.store(prefix)

    @classmethod
    def load(cls, arrays: dict[str, Array], prefix: str) -> "Mixture":
        return cls(Components.load(arrays, prefix), Basis.load(arrays, prefix))

    @cached_property
    def _memory(self) -> Memory:
        return self.memory()
