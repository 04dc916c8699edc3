"""Fitting the reference to weighted points, by expectation-maximisation with splits and merges."""

from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.space import Space
from chainwright.inference.tempered.mixture import Basis, Components, Mixture
from chainwright.inference.tempered.moments import Moments, merged
from chainwright.inference.tempered.native.memory import CURVES
from chainwright.inference.tempered.weights import choose, effective_size, log_sum, spread_out

USUAL_COMPONENTS = 32
"""More would share out the points too thinly to learn the tails. Separate modes may add to them."""
_MOST_COMPONENTS = 96
_LEAST_LOSS = 5e-4
"""A component stays only if the mean log density would fall by this much without it."""
_ALONE = 2.0
"""A component stands for a mode if its own points would lose this much. Less keeps more, and costs time."""
_POINTS_PER_SLOPE = 1.0
"""With more, components may overlap, which serves the tails. With fewer, each must earn its place."""
_SPLITS_TRIED = 8
_FIRST_REFITS = 3


@dataclass(eq=False)
class Sample(Table):
    point: Array
    weight: Array
    fold: Array
    """True or false. Points in different folds are nearly independent."""


def one_component(basis: Basis, z: Array) -> Components:
    """A single component, fitted to independent points."""
    return _components([Moments.of(_table(basis, z), np.ones(len(z)), alternating(len(z)))])


def first_fit(space: Space, z: Array, rng: np.random.Generator) -> Mixture:
    """Fit a mixture to independent points, from the cells around a few that are well spread."""
    dimension, basis = space.dimension, Basis.around(space, z)
    cells = spread_out(z, max(1, min(USUAL_COMPONENTS, len(z) // (6 * dimension + dimension**2 // 2))), rng)[
        1
    ]
    sizes, table = np.bincount(cells), _table(basis, z)
    full = np.flatnonzero(sizes >= min(sizes.max(), 2 * dimension + 4))
    parts = [
        Moments.of(table[cells == cell], np.ones(sizes[cell]), alternating(sizes[cell])) for cell in full
    ]
    mixture = Mixture(_components(parts), basis)
    for _ in range(_FIRST_REFITS):
        mixture = refit(space, mixture, Sample(z, np.full(len(z), 1 / len(z)), alternating(len(z))), rng)
    return mixture


def refit(space: Space, mixture: Mixture, sample: Sample, rng: np.random.Generator) -> Mixture:
    """One step of expectation-maximisation, with its splits and merges. The weights sum to 1."""
    joint, dimension, weights = mixture.log_joint(sample.point), space.dimension, sample.weight
    kept, shares = _prune(np.exp(np.maximum(joint - log_sum(joint), -100)), weights)
    typical = sample.point[choose(np.minimum(weights, np.quantile(weights, 0.99)), rng.random(500))]
    basis = Basis.around(space, typical)
    # Draws from a component itself steady it when it has few points of its own.
    own = np.split(_table(basis, typical_draws(mixture, kept, 10 * dimension, rng)), len(kept))
    tabled = replace(sample, point=_table(basis, sample.point))
    groups = [_group(tabled, share, draws) for share, draws in zip(shares, own, strict=True)]
    groups.sort(key=lambda group: -group.weight.sum())
    parts = [Moments.of(group.point, group.weight, group.fold) for group in groups]
    affordable = int(effective_size(weights) / (_POINTS_PER_SLOPE * dimension**2))
    if len(parts) < affordable:
        if effective_size(groups[0].weight) > 12 * dimension:
            parts += _halves(groups[0], rng)
            del parts[0]
        return Mixture(_components(parts), basis)
    # Trying the heavy ones more often, split those whose halves predict better.
    luck = np.log([part.mass for part in parts]) / 2 + rng.gumbel(size=len(parts))
    for row in np.argsort(-luck)[: min(_SPLITS_TRIED, 1 + len(parts) // 3)]:
        if (halves := _halves(groups[row], rng))[0].score + halves[1].score > parts[row].score:
            parts[row] = halves[0]
            parts.append(halves[1])
    return Mixture(_components(merged(parts, affordable)), basis)


def alternating(count: int) -> Array:
    """Folds for independent points."""
    return np.arange(count) % 2 == 1


def typical_draws(mixture: Mixture, chosen: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` draws of each chosen component in turn, without its heavy tails."""
    residuals = 1.05 * rng.standard_normal((len(chosen) * count, len(mixture.basis)))
    return mixture.place(np.repeat(chosen, count), residuals)


def _table(basis: Basis, z: Array) -> Array:
    return np.concatenate([z, basis.curves(z)], axis=1)


def _components(parts: list[Moments]) -> Components:
    regressions = map(np.array, zip(*(part.regression() for part in parts), strict=True))
    return Components(np.log([part.mass for part in parts]), *regressions).with_share(1)


def _prune(shares: Array, weights: Array) -> tuple[Array, Array]:
    """Remove the components that would be missed least. Returns the others, and their share of each point."""
    kept = np.arange(len(shares))
    while True:
        mass = shares @ weights
        loss = -np.log(np.maximum(1 - shares, 1e-6)) @ weights - mass
        if loss.min() >= _LEAST_LOSS and len(kept) <= _MOST_COMPONENTS:
            alone = (loss > _ALONE * mass) & (mass > 1e-3)
            if len(kept) <= USUAL_COMPONENTS or np.count_nonzero(~alone) <= USUAL_COMPONENTS // 2:
                return kept, shares
            loss[alone] = np.inf
        removed = loss.argmin()
        kept, shares = np.delete(kept, removed), np.delete(shares, removed, axis=0)
        shares /= shares.sum(axis=0)


def _group(sample: Sample, share: Array, own_draws: Array) -> Sample:
    """The points that one component is fitted to. The weights sum to its mass."""
    rows = np.flatnonzero(share > 0.02)
    own = share[rows] * sample.weight[rows]
    if len(own) > 3:
        # Cut the largest weights within each component, so that a rare arm keeps its mass.
        cut = int(1.5 * np.sqrt(len(own)))
        own = np.minimum(own, np.partition(own, -cut)[-cut])
    own = own / max(own.max(initial=0), 1e-300)
    size = effective_size(own)
    # They fade as the component gains points, since they are no thinner than it was before.
    steadying = np.full(len(own_draws), 0.2 / (1 + (2 * size / len(own_draws)) ** 2))
    group = replace(sample[rows], weight=own * size / max(own.sum(), 1e-300))
    group += Sample(own_draws, steadying, alternating(len(own_draws)))
    return replace(group, weight=group.weight * (share @ sample.weight / group.weight.sum()))


def _halves(group: Sample, rng: np.random.Generator) -> list[Moments]:
    """Across a coordinate drawn with a preference for the wide ones."""
    z, weights = group.point[:, : group.point.shape[1] // (1 + CURVES)], group.weight
    centred = z - weights @ z / weights.sum()
    deviation = np.sqrt(weights @ centred**2 / weights.sum())
    column = choose(deviation, rng.random(1))[0]
    side = 0.5 + 0.49999 * np.tanh(4 * centred[:, column] / deviation[column])
    return [Moments.of(group.point, weights * share, group.fold) for share in (side, 1 - side)]
