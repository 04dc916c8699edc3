"""Parameters whose priors are one formula of their parents, as the subjects of a population are.

A plate is computed, and compiled, once for all its members.
"""

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, symbol
from chainwright.core.priors.marginal import Prior

OWN = symbol("prior:own")
"""This symbol stands for a member's own coordinate."""


def parent_symbol(place: int) -> Expr:
    return symbol(f"prior:parent {place}")


class Plate(NamedTuple):
    prior: Prior
    """The prior names the natural value of each parent by `parent_symbol`."""
    members: Array
    parents: Array
    """There is a row of parents for each member. Both arrays hold positions among all the parameters."""

    def parent_values(self, theta: Array) -> dict[str, Array]:
        """Pick the parents' values by member, from natural values whose last axis is by parameter."""
        return {parent_symbol(place).name: theta[..., own] for place, own in enumerate(self.parents.T)}


def find_plates(marginals: Mapping[str, Prior], parents_first: Iterable[str]) -> list[Plate]:
    position, depth = {name: i for i, name in enumerate(marginals)}, dict[str, int]()
    for name in parents_first:
        depth[name] = 1 + max((depth[parent] for parent in _template(marginals[name])[1]), default=0)
    rows: dict[tuple[int, Prior], list[list[int]]] = {}
    for name in sorted(marginals, key=depth.__getitem__):
        template, parents = _template(marginals[name])
        rows.setdefault((depth[name], template), []).append([position[one] for one in (name, *parents)])
    tables = ((template, np.array(table)) for (_, template), table in rows.items())
    return [Plate(template, table[:, 0], table[:, 1:]) for template, table in tables]


@lru_cache(maxsize=256)
def _template(prior: Prior) -> tuple[Prior, list[str]]:
    parents = prior.parents
    return prior.substitute({name: parent_symbol(place) for place, name in enumerate(parents)}), parents
