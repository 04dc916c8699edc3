"""Products and sums of a few parameters that the data determine far better than any of their parts.

An eigenvector of the whole posterior mixes every parameter and cannot be put into words. So each parameter is
regressed on the few others that predict it best, and the coefficients are rounded where that costs little.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array

MAX_TERMS = 4
MIN_GAIN = 4.0
"""A combination must be this many times tighter than its tightest part, or any correlation would count."""

_MIN_NARROWING = 2.0  # beside the prior, in which a hierarchy or a constraint may already tie the parameters
_ROUNDING_COST = 1.15


class Combination(NamedTuple):
    members: tuple[int, ...]
    weights: Array
    """Exponents of a product, or coefficients of a sum."""
    is_product: bool
    gain: float = math.nan

    def coordinate(self, theta: Array) -> Array:
        """The combination's value at each point. For a product this is its natural logarithm."""
        parts = theta[:, self.members]
        return (np.log(parts) if self.is_product else parts) @ self.weights

    def text(self, names: Sequence[str]) -> str:
        """The combination as a formula, such as `a × b / c`. The first weight must be positive."""
        words = []
        for member, weight in zip(self.members, self.weights, strict=True):
            name, size = names[member], f"{abs(weight):.3g}"
            if self.is_product:
                words += ["×" if weight > 0 else "/", name if size == "1" else f"{name}^{size}"]
            else:
                words += ["+" if weight > 0 else "−", name if size == "1" else f"{size} {name}"]
        return " ".join(words[1:])

    def sloppy(self, theta: Array) -> "Combination":
        """The direction in which the same parameters vary most."""
        covariance = np.cov(
            np.log(theta[:, self.members]) if self.is_product else theta[:, self.members], rowvar=False
        )
        direction = np.linalg.eigh(covariance)[1][:, -1]
        kept = np.abs(direction) > (0.1 if self.is_product else 1e-12) * np.abs(direction).max()
        weights = direction[kept] / np.abs(direction[kept]).min()
        weights = np.where(np.abs(weights - np.round(weights)) < 0.15, np.round(weights), weights)
        return _ordered(np.array(self.members)[kept], weights, self.is_product)


def tight_combinations(theta: Array, prior_theta: Array) -> list[Combination]:
    """Find combinations from posterior and prior draws in natural units. None follows from another."""
    varies = np.ptp(theta, axis=0) > 0
    positive = varies & (theta > 0).all(axis=0) & (prior_theta >= 0).all(axis=0)
    found = [
        *_candidates(theta, np.flatnonzero(positive), True),
        *_candidates(theta, np.flatnonzero(varies), False),
    ]
    # Over a narrow range a product and a sum are alike, and a product needs no units.
    found.sort(key=lambda one: (len(one.members), -one.gain * (1.5 if one.is_product else 1)))
    kept: list[Combination] = []
    for one in found:
        with np.errstate(all="ignore"):
            narrowing = width(one.coordinate(prior_theta)) / width(one.coordinate(theta))
        if narrowing > _MIN_NARROWING and not _is_implied(one, kept):
            kept.append(one)
    return kept


def width(values: Array) -> Array:
    """Half the central 68% interval: the SD of a Gaussian, and finite whatever the tails."""
    low, high = np.nanquantile(values, [0.1587, 0.8413], axis=0)
    return (high - low) / 2


def _is_implied(new: Combination, kept: Sequence[Combination]) -> bool:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    if any(set(one.members) <= set(new.members) for one in kept):
        return True
    # Pairs tie parameters into groups that move as one. A combination within one group adds nothing.
    pairs = np.array([one.members for one in kept if len(one.members) == 2], dtype=int).reshape(-1, 2)
    size = 1 + max(*new.members, *(member for one in kept for member in one.members), 0)
    group = connected_components(csr_array((np.ones(len(pairs)), pairs.T), (size, size)), directed=False)[1]
    own = set(group[list(new.members)])
    return len(own) < len(new.members) or any(set(group[list(one.members)]) == own for one in kept)


def _candidates(theta: Array, usable: Array, is_product: bool) -> Iterator[Combination]:
    if len(usable) < 2:
        return
    covariance = np.cov(np.log(theta[:, usable]) if is_product else theta[:, usable], rowvar=False)
    sd = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(sd, sd)
    for chosen in sorted({_tight_set(correlation, first) for first in range(len(usable))} - {()}):
        block = np.ix_(chosen, chosen)
        weights = _rounded(np.linalg.eigh(correlation[block])[1][:, 0] / sd[list(chosen)], covariance[block])
        spread = math.sqrt(max(weights @ covariance[block] @ weights, 1e-300))
        gain = float(np.min(np.abs(weights) * sd[list(chosen)]) / spread)
        if gain >= MIN_GAIN:
            yield _ordered(usable[list(chosen)], weights, is_product)._replace(gain=gain)


def _tight_set(correlation: Array, first: int) -> tuple[int, ...]:
    """Forward selection of the parameters that predict `first`, until it is known `MIN_GAIN` times better."""
    chosen, left = [first], correlation
    for _ in range(min(MAX_TERMS, len(correlation)) - 1):
        explained = left[first] ** 2 / np.maximum(np.diag(left), 1e-12)
        explained[chosen] = -1
        chosen.append(best := int(np.argmax(explained)))
        left = left - np.outer(left[best], left[best]) / max(left[best, best], 1e-12)
        if left[first, first] < MIN_GAIN**-2:
            return tuple(sorted(chosen))
    return ()


def _rounded(weights: Array, covariance: Array) -> Array:
    """Round the weights to whole numbers or halves if that costs little, or else scale the smallest to 1."""
    weights = weights / max(np.abs(weights).min(), 1e-12 * np.abs(weights).max())
    least = weights @ covariance @ weights / (weights @ weights)
    for step in (1, 0.5):
        simple = np.round(weights / step) * step
        if (
            np.abs(simple).max() <= 4
            and simple @ covariance @ simple / (simple @ simple) <= _ROUNDING_COST**2 * least
        ):
            return simple
    return weights


def _ordered(members: Array, weights: Array, is_product: bool) -> Combination:
    """The combination with its sign chosen so that most weights are positive, and with those first."""
    balance = np.sign(weights).sum() or weights[0]
    weights = weights * np.sign(balance)
    order = np.argsort(weights < 0, kind="stable")
    return Combination(tuple(members[order].tolist()), weights[order], is_product)
