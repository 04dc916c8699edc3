"""The prior of all the parameters together."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.core.expressions import Expr, evaluate, number, substitute, symbol, to_text
from chainwright.core.priors.marginal import Prior
from chainwright.core.priors.non_centred import natural_formula, where_all
from chainwright.core.priors.plates import OWN, Plate, find_plates

_CONSTRAINT_ATTEMPTS = 1_000


@lru_cache(maxsize=1024)
def _own_density(prior: Prior) -> Expr:
    return where_all(prior.support_tests(OWN), prior.log_density(OWN))


@dataclass(frozen=True)
class JointPrior:
    """Each parameter's prior given its parents, cut by constraints on the natural values.

    A constraint's cut is not renormalised.
    """

    marginals: dict[str, Prior]
    constraints: tuple[Expr, ...] = ()

    def __post_init__(self) -> None:
        for name, prior in self.marginals.items():
            for parent in prior.parents:
                if parent not in self.marginals:
                    cause = f"the prior of '{name}' names '{parent}', which is not a parameter."
                    raise InputError(cause + suggest(parent, self.marginals))
        self._parents_first()

    def _parents_first(self) -> list[str]:
        needs = {name: prior.parents for name, prior in self.marginals.items()}
        try:
            return list(TopologicalSorter(needs).static_order())
        except CycleError as cycle:
            raise InputError(f"these priors depend on each other: {' -> '.join(cycle.args[1])}") from None

    @property
    def parents(self) -> set[str]:
        """The parameters that some prior's arguments name."""
        return {parent for prior in self.marginals.values() for parent in prior.parents}

    @cached_property
    def plates(self) -> list[Plate]:
        """Every parameter is in one, and its parents are in earlier ones."""
        return find_plates(self.marginals, self._parents_first())

    @property
    def names(self) -> list[str]:
        return list(self.marginals)

    @cached_property
    def log_scale(self) -> Array:
        return np.array([prior.log_scale for prior in self.marginals.values()], dtype=bool)

    @cached_property
    def lower(self) -> Array:
        return np.array([prior.lower for prior in self.marginals.values()])

    @cached_property
    def upper(self) -> Array:
        return np.array([prior.upper for prior in self.marginals.values()])

    @cached_property
    def natural_formulas(self) -> dict[str, Expr]:
        """Each natural value, where a parameter's name stands for its sampling coordinate."""
        return {name: natural_formula(prior, symbol(name)) for name, prior in self.marginals.items()}

    @cached_property
    def density_formula(self) -> Expr:
        """The log density, where a parameter's name stands for its sampling coordinate."""
        total = number(0)
        tests = [substitute(constraint, self.natural_formulas) for constraint in self.constraints]
        for name, prior in self.marginals.items():
            given = prior.substitute(self.natural_formulas)
            total += given.log_density(symbol(name))
            tests += given.support_tests(symbol(name))
        return where_all(tests, total)

    def to_natural(self, u: Array) -> Array:
        theta = np.array(u, dtype=float)
        with np.errstate(over="ignore"):
            theta[..., self.log_scale] = 10.0 ** theta[..., self.log_scale]
        return theta

    def to_sampling(self, theta: Array) -> Array:
        u = np.array(theta, dtype=float)
        with np.errstate(all="ignore"):
            u[..., self.log_scale] = np.log10(u[..., self.log_scale])
        return u

    def log_density(self, u: Array) -> Array:
        """The log density at points of shape (n, d), which is -inf outside the support."""
        theta, terms = self.to_natural(u), np.empty(u.shape)
        for plate in self.plates:
            given = plate.parent_values(theta) | {OWN.name: u[..., plate.members]}
            terms[..., plate.members] = evaluate(_own_density(plate.prior), given)
        allowed = (terms != -np.inf).all(axis=-1)
        natural = dict(zip(self.names, np.moveaxis(theta, -1, 0), strict=True)) if self.constraints else {}
        for constraint in self.constraints:
            allowed &= evaluate(constraint, natural) != 0
        with np.errstate(invalid="ignore"):
            # The terms are added in turn, as in `density_formula`, so that the two round alike.
            return np.where(allowed, np.cumsum(terms, axis=-1)[..., -1], -np.inf)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """`count` independent draws, in sampling coordinates."""
        kept = np.empty((0, len(self.marginals)))
        for _ in range(_CONSTRAINT_ATTEMPTS):
            u = self.quantile(rng.random((max(count, 64), len(self.marginals))))
            kept = np.concatenate([kept, u[np.isfinite(self.log_density(u))]])
            if len(kept) >= count:
                return kept[:count]
        raise InputError("the constraints leave almost none of the prior; loosen them or narrow the priors")

    def quantile(self, probability: Array) -> Array:
        """Sampling coordinates for probabilities of shape (..., d): each quantile given the parents' own."""
        u, theta = np.empty((2, *probability.shape))
        for plate in self.plates:
            own = plate.prior.quantile(probability[..., plate.members], plate.parent_values(theta))
            u[..., plate.members] = own
            theta[..., plate.members] = evaluate(natural_formula(plate.prior, OWN), {OWN.name: own})
        return u

    def violation(self, theta: Array) -> str | None:
        """Why a point in natural units is outside the support, or None if it is inside."""
        low, high = self.to_natural(self.lower), self.to_natural(self.upper)
        for i, (name, u) in enumerate(zip(self.names, self.to_sampling(theta), strict=True)):
            if not (self.lower[i] <= u <= self.upper[i] and math.isfinite(u)):
                return f"{name} = {theta[i]:g} is outside its prior, from {low[i]:g} to {high[i]:g}"
        natural = dict(zip(self.names, theta, strict=True))
        for (name, prior), u in zip(self.marginals.items(), self.to_sampling(theta), strict=True):
            if not all(evaluate(test, natural) for test in prior.support_tests(number(u))):
                given = ", ".join(f"{parent} = {natural[parent]:g}" for parent in prior.parents)
                return f"{name} = {natural[name]:g} has no prior density{' at ' if given else ''}{given}"
        for constraint in self.constraints:
            if not evaluate(constraint, natural):
                return f"it breaks the constraint {to_text(constraint)}"
        return None
