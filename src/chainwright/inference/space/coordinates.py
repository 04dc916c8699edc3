"""Coordinates z in which ridges tend to be straight and every prior is about 2 wide."""

import math
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, apply, evaluate, number, substitute
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.priors.non_centred import natural_formula, non_centred, safe_ln, where_all
from chainwright.core.priors.plates import OWN
from chainwright.inference.space.centring import Centring, Groups, centred, find_groups
from chainwright.inference.space.machine_code import CompiledMap, Located, Node

# The quantiles that z puts at -1, 0 and 1. They are those at which a logit is.
_LANDMARKS = 1 / (1 + np.exp([1.0, 0.0, -1.0]))
_LARGEST_EXPONENT = 300.0


class _Axis(NamedTuple):
    """How z follows from the non-centred coordinate of each member of a plate."""

    lower: float
    upper: float
    """The box of the non-centred coordinate."""
    unfolded: bool
    centre: float = 0.0
    scale: float = 1.0

    @property
    def sides(self) -> tuple[bool, bool]:
        """Whether each bound is taken away by a log."""
        return self.unfolded and math.isfinite(self.lower), self.unfolded and math.isfinite(self.upper)

    @property
    def bounds(self) -> tuple[float, float]:
        ends = (-math.inf, math.inf) if self.unfolded else (self.lower, self.upper)
        return (ends[0] - self.centre) / self.scale, (ends[1] - self.centre) / self.scale

    def unfold(self, v: Expr) -> Expr:
        above, below = self.sides
        if above or below:
            v = (safe_ln(v - self.lower) if above else number(0)) - (safe_ln(self.upper - v) if below else 0)
        return (v - self.centre) / self.scale

    def fold(self, z: Expr) -> tuple[Expr, Expr]:
        """The inverse of `unfold`, and the log of its slope."""
        (above, below), lower, upper = self.sides, self.lower, self.upper
        x, log_scale = z * self.scale + self.centre, math.log(self.scale)
        if above and below:
            odds = apply("exp", -apply("abs", x))
            gap = (upper - lower) * odds / (1 + odds)
            log_slope = math.log(upper - lower) + log_scale - apply("abs", x) - 2 * apply("ln", 1 + odds)
            return apply("if", apply("lt", x, 0), lower + gap, upper - gap), log_slope
        if above or below:
            exponent = apply("min", x if above else -x, _LARGEST_EXPONENT)
            gap = apply("exp", exponent)
            return lower + gap if above else upper - gap, exponent + log_scale
        if math.isfinite(lower) or math.isfinite(upper):  # rounding must not cross a bound
            x = apply("min", apply("max", x, lower), upper)
        return x, number(log_scale)


class Space:
    """It starts from the prior's non-centred coordinates, and `with_centring` moves towards centred ones.

    A parameter that is sampled in logs keeps its bounds: a logit would bend the ridges along which
    a product of rates is constant. Any other is unfolded by a logit between two bounds or a log beside one,
    so that a rate far below its upper bound is seen in logs too. With `keeps_bounds=False`, all are unfolded.
    """

    groups: Groups

    def __init__(self, prior: JointPrior, keeps_bounds: bool = True) -> None:
        self.prior, self.dimension = prior, len(prior.names)
        medians = prior.to_natural(prior.quantile(np.full(self.dimension, 0.5)))
        axes: dict[Prior, _Axis] = {}
        self._inverses: dict[Prior, Expr] = {}
        self.lower, self.upper = np.empty((2, self.dimension))
        self.is_flat, self.is_logit = np.empty((2, self.dimension), bool)
        """`is_logit` holds where z is exactly the logit of the way from the lower bound to the upper."""
        for plate in prior.plates:
            if (own := plate.prior) not in axes:
                coordinate = non_centred(own)
                axis = _Axis(*coordinate.box, unfolded=not (own.log_scale and keeps_bounds))
                parents = {name: values[0] for name, values in plate.parent_values(medians).items()}
                given = parents | {OWN.name: own.quantile(_LANDMARKS, parents)}
                low, middle, high = evaluate(axis.unfold(coordinate.v), given).tolist()
                axes[own] = axis._replace(centre=middle, scale=(high - low) / 2)
                self._inverses[own] = axes[own].unfold(coordinate.v)
            self.lower[plate.members], self.upper[plate.members] = axes[own].bounds
            self.is_flat[plate.members] = own.family == "uniform"
            self.is_logit[plate.members] = own.family == "uniform" and all(axes[own].sides)
        self.groups = find_groups(prior, np.isinf(self.lower) & np.isinf(self.upper))
        self.compiled = CompiledMap(prior, self.groups, lambda own, local: _node(own, axes[own], local))
        self.centring = Centring.none(self.groups)
        self.memory = self.compiled.memory(self.centring)

    def with_centring(self, centring: Centring) -> "Space":
        space = copy(self)
        space.centring, space.memory = centring, self.compiled.memory(centring)
        return space

    def from_sampling(self, u: Array) -> Array:
        theta, z = self.prior.to_natural(u), np.empty(u.shape)
        for plate in self.prior.plates:
            given = plate.parent_values(theta) | {OWN.name: u[..., plate.members]}
            z[..., plate.members] = evaluate(self._inverses[plate.prior], given)
        z = np.clip(z, self.lower, self.upper)
        if self.centring.is_none:
            return z
        located = self.compiled.locate(self.compiled.memory(Centring.none(self.groups)), z)
        return self.centring.standardised(self.groups, z, located.location, located.width)

    def from_natural(self, theta: Array) -> Array:
        return self.from_sampling(self.prior.to_sampling(theta))

    def to_sampling(self, z: Array) -> Array:
        return np.clip(self.locate(z).u, self.prior.lower, self.prior.upper)

    def to_natural(self, z: Array) -> Array:
        return self.prior.to_natural(self.to_sampling(z))

    def locate(self, z: Array) -> Located:
        return self.compiled.locate(self.memory, z)

    def gradient(self, located: Located, of_likelihood: Array | None = None) -> Array:
        """The gradient in z of the log prior, plus the log-likelihood's, which is given by natural values."""
        return self.compiled.pull_back(self.memory, located, of_likelihood)

    def jacobian(self, located: Located) -> Array:
        """Shape (n, d, d): the derivative of each natural value by each non-centred coordinate."""
        assert self.centring.is_none
        matrices = np.zeros((len(located.theta), self.dimension, self.dimension))
        for plate in self.prior.plates:
            own, *by_parents = self.compiled.partials(located, plate)
            matrices[:, plate.members, plate.members] = own
            for parents, slope in zip(plate.parents.T, by_parents, strict=True):
                matrices[:, plate.members] += slope[..., None] * matrices[:, parents]
        return matrices

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Independent draws from the prior."""
        return self.from_sampling(self.prior.draw(rng, count))


@lru_cache(maxsize=1024)
def _node(prior: Prior, axis: _Axis, is_local: bool) -> Node:
    coordinate, z, log_slope = non_centred(prior), OWN, number(0)

    def at(formula: Expr, z: Expr) -> Expr:
        return substitute(formula, {OWN.name: axis.fold(z)[0]})

    location, width = number(0), number(1)
    if is_local:
        unbounded = _Axis(prior.lower, prior.upper, unfolded=True).unfold(coordinate.u)
        low, high = at(unbounded, number(-1)), at(unbounded, number(1))
        location, width = (high + low) / 2, (high - low) / 2
        z, log_slope = centred(location, width)
    u, (lower, upper) = at(coordinate.u, z), axis.bounds
    tests = [apply("le", lower, z), apply("le", z, upper), *prior.argument_tests()]
    log_prior = where_all(tests, at(coordinate.log_density, z) + axis.fold(z)[1] + log_slope)
    return Node(natural_formula(prior, u), location + width * z, log_prior, u, z, location, width)
