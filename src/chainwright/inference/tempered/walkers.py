"""A plain chain has a walker in each mode that matters, and usually there is one.

The modes part the space into cells, and a walker keeps to its own. Bridge sampling against the metric's
normal law (Meng and Wong 1996) gives each cell's mass, and each draw is from a walker chosen by mass.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState
from chainwright.inference.hamiltonian.move import Chain, Dynamics, Path, move
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered import evidence
from chainwright.inference.tempered.route import Arrays
from chainwright.inference.tempered.rungs import Rungs

_ONE_RUNG = Rungs(np.ones(1))
_REACH = 0.55
"""A chain has reached a point that is within this share of its range from the middle of that range."""
_SAME_MODE = 6.0
"""Two walkers whose centres are within so many standard deviations are in the same mode."""


@dataclass(eq=False)
class Walker:
    posterior: Posterior
    """This is the posterior of the walker's chain, which counts the work."""
    rng: np.random.Generator
    dynamics: Dynamics
    z: Array
    """The walker's position, in the space of its dynamics."""
    rows: Array
    """The last path, in the coordinates that states keep, with the log-likelihood in a last column."""
    window: int = 0
    """The length of its next window, or 0 when it needs no more."""
    log_mass: float = 0.0
    change: float = 0.0
    """How far the log mass moved in the window that the walker has just run."""

    def bridge(self, path: Path, guess: bool = False) -> Array:
        """The two sums of `evidence.bridge_sums`, after a new `guess` of the log mass if asked."""
        metric, space = path.dynamics.metric, path.dynamics.space
        proposals = metric.centre + metric.velocities(self.rng.standard_normal(path.z.shape))
        of_proposals = self.posterior.within(space, proposals).log_density - metric.log_density(proposals)
        of_proposals[~path.dynamics.contains(proposals)] = -np.inf
        of_path = (path.log_likelihood + path.log_prior - metric.log_density(path.z))[:, None]
        if guess:
            self.log_mass = float(evidence.log_ratios(_ONE_RUNG, of_proposals, of_path)[0])
        return evidence.bridge_sums(_ONE_RUNG, np.array([self.log_mass]), of_proposals, of_path)[:, 0]


def walk(walkers: Sequence[Walker], count: int, acceptance: Sequence[float] | None = None) -> list[Path]:
    """Move them all in lockstep."""
    paths = move([Chain(one.posterior, one.dynamics, one.z, one.rng) for one in walkers], count, acceptance)
    for walker, path in zip(walkers, paths, strict=True):
        z = path.dynamics.space.locate(path.z).non_centred
        walker.posterior.notice(z, path.log_likelihood)
        walker.dynamics, walker.z, walker.rows = (
            path.dynamics,
            path.z[-1],
            np.column_stack([z, path.log_likelihood]),
        )
    return paths


def distinct(walkers: Sequence[Walker]) -> list[Walker]:
    """The heaviest first, without those that have come to a heavier one's mode."""
    kept: list[Walker] = []
    for walker in sorted(walkers, key=lambda one: -one.log_mass):
        if all(_normal(walker, other) @ _gap(walker, other) > _SAME_MODE**2 for other in kept):
            kept.append(walker)
    return kept


def part_cells(walkers: Sequence[Walker]) -> None:
    """A walker's cell holds the points nearer to its centre than to any other, in one common metric."""
    shared = walkers[0].dynamics.metric.shared
    centres = np.array([one.dynamics.metric.centre[shared] for one in walkers])
    covariance = sum(one.dynamics.metric.root @ one.dynamics.metric.root.T for one in walkers)
    normals = np.linalg.solve(covariance, centres.T).T
    scores = np.column_stack([normals, -np.vecdot(normals, centres) / 2])
    for own, walker in enumerate(walkers):
        walker.dynamics = replace(walker.dynamics, cell=scores[own] - np.delete(scores, own, axis=0))
        if not walker.dynamics.contains(walker.z[None])[0]:
            walker.z = walker.dynamics.metric.centre


def unreached_modes(states: Sequence[ChainState], theta: Array) -> list[int]:
    """The parameters in which a mode that one chain knows of lies beyond another's draws."""
    centres = np.concatenate([state.arrays["mode_centres"] for state in states])[:, None]
    low, high = theta.min(axis=1), theta.max(axis=1)
    beyond = np.abs(centres - (low + high) / 2) > _REACH * (high - low)
    return np.flatnonzero(beyond.any(axis=(0, 1))).tolist()


def has_left_out_modes(arrays: Arrays) -> bool:
    """Whether a chain knows of modes that it could not weigh, and so has no walkers for."""
    return len(arrays["mode_centres"]) > len(arrays["log_ratios"])


def store_walkers(walkers: Sequence[Walker]) -> Arrays:
    arrays = {"log_ratios": np.array([one.log_mass for one in walkers])}
    arrays["windows"] = np.array([one.window for one in walkers])
    for number, one in enumerate(walkers):
        own = one.dynamics.store() | {"z": one.z.copy(), "rows": one.rows}
        arrays |= {f"walker{number}_{name}": values for name, values in own.items()}
    return arrays


def load_dynamics(arrays: Arrays, space: Space) -> list[Dynamics]:
    """The dynamics of each of a chain's walkers."""
    prefixes = (f"walker{number}_" for number in range(len(arrays["log_ratios"])))
    return [
        Dynamics.load({name.removeprefix(one): arrays[name] for name in arrays}, space) for one in prefixes
    ]


def load_walkers(arrays: Arrays, posterior: Posterior, rng: np.random.Generator) -> list[Walker]:
    walkers = []
    for number, dynamics in enumerate(load_dynamics(arrays, posterior.space)):
        z, rows = (arrays[f"walker{number}_{name}"] for name in ("z", "rows"))
        window, log_mass = int(arrays["windows"][number]), float(arrays["log_ratios"][number])
        walkers.append(Walker(posterior, rng.spawn(1)[0], dynamics, z, rows, window, log_mass))
    return walkers


def _gap(one: Walker, other: Walker) -> Array:
    return (one.dynamics.metric.centre - other.dynamics.metric.centre)[one.dynamics.metric.shared]


def _normal(one: Walker, other: Walker) -> Array:
    covariance = sum(metric.root @ metric.root.T for metric in (one.dynamics.metric, other.dynamics.metric))
    return np.linalg.solve(covariance, _gap(one, other))
