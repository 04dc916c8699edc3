"""Coordinates v for gradient samplers: a fixed box, in which priors are nearly independent and light-tailed.

A prior whose arguments are parameters is standardised, which removes the funnel of a small group variance
(Papaspiliopoulos, Roberts and Sköld 2007, Statistical Science 22:59). A law that is singular or heavy-tailed
beside a bound is unfolded by a log or a logit. For any other prior, v is the sampling coordinate itself.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache, reduce
from typing import NamedTuple

from chainwright.core.expressions import Expr, apply, number
from chainwright.core.expressions.graph import exp, ln, replace_nodes
from chainwright.core.priors.laws import softplus
from chainwright.core.priors.marginal import Prior, as_formula
from chainwright.core.priors.plates import OWN

_TINY, _HUGE = 1e-300, 1e300


def natural_formula(prior: Prior, u: Expr) -> Expr:
    return exp(u * math.log(10)) if prior.log_scale else u


def where_all(tests: Iterable[Expr], log_density: Expr) -> Expr:
    return apply("if", reduce(lambda a, b: apply("and", a, b), tests, number(1)), log_density, -math.inf)


@dataclass(frozen=True)
class _Map:
    """A standard variable z as a function of v, and back."""

    z: Expr
    inverse: Expr
    """v, as a formula of the z that the map was given."""
    log_jacobian: Expr = field(default_factory=lambda: number(0))
    box: tuple[float, float] = (-math.inf, math.inf)
    exact: dict[Expr, Expr] = field(default_factory=dict)
    """Logarithms that the law may take of z, in forms that survive z's rounding to a bound."""


def safe_ln(x: Expr) -> Expr:
    return ln(apply("max", x, _TINY))


def _unfolding(prior: Prior, v: Expr, z: Expr) -> _Map:
    """A log beside one fixed bound, and a logit between two."""
    start, end = (bound.value for bound in prior.standard_bounds)
    shapes = list(map(as_formula, prior.shapes))
    centre, width = number(0), number(1)
    if prior.law.unfolded_moments and not all(shape.is_number for shape in shapes):
        centre, variance = prior.law.unfolded_moments(*shapes)
        width = apply("sqrt", variance)
    w = centre + width * v
    if math.isinf(end):
        value, inverse, log_jacobian = start + exp(w), safe_ln(z - start), w
        exact = {ln(value - start): w} if start == 0 else {}
    elif math.isinf(start):
        value, inverse, log_jacobian, exact = end - exp(-w), -safe_ln(end - z), -w, {}
    else:
        above, below = (math.log(end - start) - softplus(x) for x in (-w, w))
        value, inverse = start + exp(above), safe_ln(z - start) - safe_ln(end - z)
        log_jacobian = above + below - math.log(end - start)
        exact = ({ln(value): above} if start == 0 else {}) | {ln(end - value): below}
    return _Map(value, (inverse - centre) / width, log_jacobian + ln(width), exact=exact)


def _soft_clipping(prior: Prior, v: Expr, z: Expr) -> _Map:
    """Where the bounds on z move with the parents, z is v far from them, and nears them exponentially."""
    start, end = prior.standard_bounds
    has_start, has_end = not start.equals(-math.inf), not end.equals(math.inf)

    def clipped(w: Expr) -> Expr:
        value = apply("max", w, start) if has_start else w
        value = apply("min", end, value) if has_end else value
        value += ln(1 + exp(-apply("abs", w - start))) if has_start else 0
        return value - (ln(1 + exp(-apply("abs", w - end))) if has_end else 0)

    centre = clipped(number(0))
    w, inverse, log_jacobian = centre + v, z - centre, number(0)
    if has_start:
        inverse, log_jacobian = inverse + safe_ln(1 - exp(start - z)), log_jacobian - softplus(start - w)
    if has_end:
        inverse, log_jacobian = inverse - safe_ln(1 - exp(z - end)), log_jacobian - softplus(w - end)
    if has_start and has_end:
        log_jacobian += ln(1 - exp(start - end))
    return _Map(clipped(w), inverse, log_jacobian)


class Coordinate(NamedTuple):
    """One parameter's formulas, in which `OWN` stands for its v."""

    u: Expr
    v: Expr
    """The inverse, in which `OWN` stands for u."""
    log_density: Expr
    box: tuple[float, float]


@lru_cache(maxsize=1024)
def non_centred(prior: Prior) -> Coordinate:
    """The formulas name the parents as the prior's arguments do."""
    own, (start, end) = OWN, prior.standard_bounds
    bounded = not (start.equals(-math.inf) and end.equals(math.inf))
    unfolded = prior.law.unfolded and bounded
    if not (prior.parents or unfolded):
        return Coordinate(own, own, prior.log_density(own), (prior.lower, prior.upper))
    z = (own - prior.location) / prior.spread
    if not (start.is_number and end.is_number):
        chosen = _soft_clipping(prior, own, z)
    else:
        chosen = _unfolding(prior, own, z) if unfolded else _Map(own, z, box=(start.value, end.value))
    kernel = prior.law.log_kernel(chosen.z, *map(as_formula, prior.shapes))
    kernel = replace_nodes([kernel], chosen.exact)[0]
    density = kernel + chosen.log_jacobian - prior.log_mass() - math.log(prior.law.divisor)
    u = _within_bounds(prior, prior.location + prior.spread * chosen.z)
    return Coordinate(u, chosen.inverse, density, chosen.box)


def _within_bounds(prior: Prior, u: Expr) -> Expr:
    """Rounding must not put u on a singular end, or past a bound."""
    lower, upper = prior.lower, prior.upper
    if prior.law.singular:
        lower = math.nextafter(lower, math.inf) if lower else _TINY
        upper = min(math.nextafter(upper, -math.inf), _HUGE)
    u = apply("max", u, lower) if math.isfinite(lower) else u
    return apply("min", u, upper) if math.isfinite(upper) else u
