"""Coordinates between the centred and the non-centred ones, for the members of a hierarchy.

Given its parents, a member's prior is about normal on some scale c, and so is what the data say of c. The
coordinate is c standardised by the product of the two (Kleppe 2019). It is the non-centred one where the data
say nothing and the centred one where they say much, whatever the spread of the population turns out to be.
"""

from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, symbol
from chainwright.core.priors import JointPrior
from chainwright.core.priors.plates import OWN
from chainwright.inference.record import Table

NORMAL_PRECISION = NormalDist().inv_cdf(1 / (1 + np.exp(-1))) ** 2
"""The precision of a normal prior in z."""
PRECISION, PULL = symbol("centring:precision"), symbol("centring:pull")

_LARGEST_GROUP = 24
"""A larger group follows more of a subject's correlations, and needs more draws to learn them."""


@dataclass(frozen=True, eq=False)
class Groups:
    """The local parameters, in groups such as a subject's. Given the shared ones, groups are independent."""

    shared: Array
    by_size: list[Array]
    """Each of shape (groups, members), with the members in the order in which they are computed."""

    @cached_property
    def local(self) -> Array:
        return np.concatenate([np.empty(0, int), *(table.ravel() for table in self.by_size)])

    @cached_property
    def neighbours(self) -> Array:
        """A row for each of `local`: the shared parameters, then its group's earlier members, then -1."""
        rows = np.full((len(self.local), len(self.shared) + self.largest - 1), -1)
        rows[:, : len(self.shared)], first = self.shared, 0
        for table in self.by_size:
            count, size = table.shape
            earlier = np.where(np.tri(size, size - 1, -1, bool), table[:, None, :-1], -1)
            rows[first : first + table.size, len(self.shared) :][:, : size - 1] = earlier.reshape(
                count * size, -1
            )
            first += table.size
        return rows

    @property
    def largest(self) -> int:
        return max((table.shape[1] for table in self.by_size), default=1)


def find_groups(prior: JointPrior, unbounded: Array) -> Groups:
    """Parameters with one label, as in `CL[7]`, are a group, which their children join if there is room."""
    labels = [name.partition("[")[2] for name in prior.names]
    rows = [
        (int(i), own) for plate in prior.plates for i, own in zip(plate.members, plate.parents, strict=True)
    ]
    keys: dict[int, str | int] = {}
    members: dict[str | int, list[int]] = {}
    for i, parents in rows:
        if unbounded[i] and (labels[i] or len(parents)):
            inherited = [keys[parent] for parent in parents if parent in keys and labels[parent]]
            keys[i] = inherited[0] if inherited and labels[i] not in members else labels[i] or i
            members.setdefault(keys[i], []).append(i)
    for key in [key for key, group in members.items() if len(group) > _LARGEST_GROUP]:
        keys |= {i: labels[i] or i for i in members[key]}
    # A parent of several groups ties them together, and so is shared.
    for i, parents in reversed(rows):
        for parent in parents:
            if keys.get(parent) != keys.get(i):
                keys.pop(parent, None)
    members = {}
    for i, key in keys.items():
        members.setdefault(key, []).append(i)
    sizes = sorted({len(group) for group in members.values()})
    tables = [np.array([group for group in members.values() if len(group) == size]) for size in sizes]
    return Groups(np.array([i for i in range(len(labels)) if i not in keys], int), tables)


def centred(location: Expr, width: Expr) -> tuple[Expr, Expr]:
    """The non-centred z as a formula of `OWN`, and the log of its slope, where c = location + width × z."""
    narrowing = 1 / apply("sqrt", 1 + PRECISION * (width * width / NORMAL_PRECISION))
    mean = width / NORMAL_PRECISION * (PULL - PRECISION * location) * narrowing * narrowing
    return mean + narrowing * OWN, apply("ln", narrowing)


@dataclass(eq=False)
class Centring(Table):
    """Without its own prior, a local parameter's log density is about pull × c − precision × c² / 2."""

    precision: Array
    pull: Array
    coupling: Array
    """What each of `Groups.neighbours` adds to the pull, per unit of its own c. A shared one's c is its z."""

    @classmethod
    def none(cls, groups: Groups) -> "Centring":
        shape = groups.neighbours.shape
        return cls(np.zeros(shape[0]), np.zeros(shape[0]), np.zeros(shape))

    @property
    def is_none(self) -> bool:
        return not (self.precision.any() or self.pull.any() or self.coupling.any())

    def standardised(self, groups: Groups, z: Array, location: Array, width: Array) -> Array:
        """The inverse of `centred`, for points in rows."""
        c, local, x = location + width * z, groups.local, z.copy()
        pull = self.pull + np.zeros((len(z), 1))
        for neighbour, coupling in zip(groups.neighbours.T, self.coupling.T, strict=True):
            pull += coupling * c[:, neighbour]
        location, width = location[:, local], width[:, local]
        precision = NORMAL_PRECISION + self.precision * width**2
        mean = width * (pull - self.precision * location) / precision
        x[:, local] = (z[:, local] - mean) * np.sqrt(precision / NORMAL_PRECISION)
        return x
