"""The modes of a posterior that `tempered` or `hmc` has sampled, their weights, and where other draws lie.

Landmarks, which are the searches' peaks and some of the draws, are joined by straight paths along which the
density is evaluated. Two peaks belong to one mode unless every route between them crosses a deep valley,
so a long curved ridge is one mode however many searches ended on it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.diagnostics.valleys import Landmarks, heads_of
from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState, Target
from chainwright.inference.search.climbers import Climbers, finish_climbs
from chainwright.inference.search.peaks import Gaussians, Peaks
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered.evidence import pooled
from chainwright.inference.tempered.kernel import chain_evidence
from chainwright.inference.tempered.route import is_plain
from chainwright.inference.tempered.walkers import load_dynamics
from chainwright.inference.tempered.weights import normalised

MINOR_WEIGHT = 0.05

_PEAKS = 60
_PEAK_DEPTH = 30
_LEAST_GAIN, _LONGEST_CLIMB = 1e-3, 200
_LANDMARK_DRAWS = 400
_WEIGHED_DRAWS = 4_000
_LOCATED_DRAWS = 400
_UNVISITED_MODES = 5
_BATCHES_PER_CHAIN = 5


class Mode(NamedTuple):
    weight: float
    """The mode's share of the draws. One with no draws has the Laplace approximation, which is rough."""
    weight_error: float
    """The Monte Carlo standard error; NaN for a mode without draws."""
    chains: int
    """How many chains' own searches found it."""
    best_log_likelihood: float
    best_fit: Array


class ModeLocation(NamedTuple):
    """The mode that holds most of some draws; None stands for everywhere outside the listed modes."""

    mode: int | None
    share: float
    weight: float
    minor: bool
    message: str


@dataclass(frozen=True, eq=False)
class Modes:
    modes: list[Mode]
    """The modes, heaviest first. Tables number them from 1."""
    landmarks: Landmarks
    labels: Array
    """Each landmark's index in `modes`, or -1."""

    def table(self) -> pd.DataFrame:
        summary = pd.DataFrame([mode[:-1] for mode in self.modes], columns=list(Mode._fields[:-1]))
        summary.insert(0, "mode", np.arange(1, len(summary) + 1))
        names = self.landmarks.posterior.space.prior.names
        return pd.concat([summary, pd.DataFrame([m.best_fit for m in self.modes], columns=names)], axis=1)

    def best_fit(self) -> tuple[Array, float]:
        """The point of highest likelihood that any stage met, in natural units, and its log-likelihood."""
        best = self.landmarks.log_likelihood.argmax()
        theta = self.landmarks.posterior.space.to_natural(self.landmarks.point[best][None])[0]
        return theta, float(self.landmarks.log_likelihood[best])

    def locate(self, theta: Array) -> ModeLocation:
        """Where draws of shape (n, d), in natural units, lie."""
        z = _to_z(self.landmarks.posterior.space, _spread(theta, _LOCATED_DRAWS))
        nearest, reached = self.landmarks.reach(z)
        counts = np.bincount(np.where(reached, self.labels[nearest], -1) + 1)
        number, share = int(counts.argmax()), float(counts.max() / len(z))
        if number == 0:
            message = f"{share:.0%} of the draws lie outside every mode that holds posterior weight"
            return ModeLocation(None, share, 0.0, True, message)
        mode, main = self.modes[number - 1], self.modes[0]
        message = f"{share:.0%} of the draws lie in mode {number}, which has a weight of {mode.weight:.2g}"
        minor = number > 1 and (mode.weight < MINOR_WEIGHT or share > 0.5 + mode.weight)
        if minor:
            message += (
                f" and a best log-likelihood of {mode.best_log_likelihood:.1f};"
                f" mode 1 has {main.weight:.2g} and {main.best_log_likelihood:.1f}"
            )
        return ModeLocation(number, share, mode.weight, minor, message)


def find_modes(target: Target, states: Sequence[ChainState], theta: Array) -> Modes:
    """Find the modes from the final states and the draws, of shape (chains, draws, d) in natural units."""
    posterior = Posterior(target, Space(target.prior))
    if is_plain(states[0]):
        return _cells(posterior, states, theta)
    searches = [Peaks.load(state.arrays, "peak") for state in states]
    peaks = _summits(posterior, sum(searches[1:], searches[0]).ranked())
    per_chain = _WEIGHED_DRAWS // len(theta)
    draws = _to_z(posterior.space, np.concatenate([_spread(chain, per_chain) for chain in theta]))
    best = np.array([state.arrays["best_point"] for state in states])
    others = np.unique(np.concatenate([best, _spread(draws, _LANDMARK_DRAWS)]), axis=0)
    landmarks = Landmarks.at(posterior, np.concatenate([peaks.point, others]))
    heads = heads_of(landmarks, len(peaks))

    alone = len(set(heads[len(peaks) :])) == 1
    visits = np.full(len(draws), heads[-1]) if alone else heads[landmarks.reach(draws)[0]]
    found = [_heads_reached(landmarks, heads, search) for search in searches]
    masses = _laplace_weights(peaks, states)
    modes = {}
    for head in np.unique(heads):
        members = np.flatnonzero(heads == head)
        top = members[landmarks.log_likelihood[members].argmax()]
        modes[head] = Mode(
            *_weight(visits.reshape(len(theta), -1) == head, float(masses[head])),
            max(1, sum(head in reached for reached in found)),  # every summit came from some search
            float(landmarks.log_likelihood[top]),
            posterior.space.to_natural(landmarks.point[top][None])[0],
        )
    ranked = sorted(modes, key=lambda head: (head not in visits, -modes[head].weight))
    listed = ranked[: len(set(visits)) + _UNVISITED_MODES]
    labels = np.array([listed.index(head) if head in listed else -1 for head in heads])
    return Modes([modes[head] for head in listed], landmarks, labels)


def _cells(posterior: Posterior, states: Sequence[ChainState], theta: Array) -> Modes:
    """Plain chains have parted their modes already. The cells are those of the chain that has most."""
    chains = [load_dynamics(state.arrays, posterior.space) for state in states]
    fullest = max(range(len(chains)), key=lambda chain: len(chains[chain]))
    per_chain = _WEIGHED_DRAWS // len(theta)
    draws = _to_z(posterior.space, np.concatenate([_spread(chain, per_chain) for chain in theta]))
    known = [np.vstack([state.arrays["best_point"], state.arrays["peak_point"]]) for state in states]
    ends = [states[fullest].arrays[f"walker{k}_rows"][-1:, :-1] for k in range(len(chains[fullest]))]
    landmarks = Landmarks.at(posterior, np.concatenate([*known, *ends, _spread(draws, _LANDMARK_DRAWS)]))
    modes, members = [], []
    for cell, weight in zip(chains[fullest], normalised(states[fullest].arrays["log_ratios"]), strict=True):
        members.append(np.flatnonzero(cell.contains(landmarks.point)))
        top = members[-1][landmarks.log_likelihood[members[-1]].argmax()]
        modes.append(
            Mode(
                *_weight(cell.contains(draws).reshape(len(theta), -1), float(weight)),
                sum(any(cell.contains(one.metric.centre[None])[0] for one in chain) for chain in chains),
                float(landmarks.log_likelihood[top]),
                posterior.space.to_natural(landmarks.point[top][None])[0],
            )
        )
    ranked, labels = (
        sorted(range(len(modes)), key=lambda k: -modes[k].weight),
        np.full(len(landmarks.point), -1),
    )
    for label, k in enumerate(ranked):
        labels[members[k]] = label
    return Modes([modes[k] for k in ranked], landmarks, labels)


def _summits(posterior: Posterior, peaks: Peaks) -> Gaussians:
    """The distinct local maxima. A search abandons slow climbs on a ridge, and here they are finished."""
    distinct = _distinct(posterior, peaks)
    climbers = finish_climbs(
        posterior, Climbers.at(distinct.point, distinct.value), 1, _LEAST_GAIN, _LONGEST_CLIMB
    )
    return _distinct(posterior, Peaks.of(climbers).ranked())


def _distinct(posterior: Posterior, peaks: Peaks) -> Gaussians:
    """The ranked peaks that are not far below the first, and lie outside the Gaussian of every higher one."""
    peaks, found = peaks[peaks.value > peaks.value[0] - _PEAK_DEPTH], list[Gaussians]()
    while len(peaks) and len(found) < _PEAKS:
        found.append(Gaussians.at(posterior, peaks[:1]))
        gaps = peaks.point - peaks.point[0]
        peaks = peaks[np.vecdot(gaps, np.linalg.solve(found[-1].covariance[0], gaps.T).T) >= gaps.shape[1]]
    return sum(found[1:], found[0])


def _heads_reached(landmarks: Landmarks, heads: Array, search: Peaks) -> set[int]:
    nearest, reached = landmarks.reach(search.point[search.value > search.value[0] - _PEAK_DEPTH])
    return set(heads[nearest[reached]].tolist())


def _laplace_weights(peaks: Gaussians, states: Sequence[ChainState]) -> Array:
    log_evidence = pooled([chain_evidence(state.arrays) for state in states]).value
    return np.exp(np.minimum(peaks.log_mass - states[0].arrays["log_prior_mass"][0] - log_evidence, 0))


def _weight(inside: Array, approximation: float) -> tuple[float, float]:
    """A mode's weight and its error, from whether each chain's draws are in it."""
    if not inside.any():
        return approximation, math.nan
    batches = [batch.mean() for chain in inside for batch in np.array_split(chain, _BATCHES_PER_CHAIN)]
    return float(inside.mean()), float(np.std(batches, ddof=1) / math.sqrt(len(batches)))


def _spread(rows: Array, most: int) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _to_z(space: Space, theta: Array) -> Array:
    return space.from_sampling(space.prior.to_sampling(theta))


def modes_of(target: Target, sample: PosteriorSample, states: list[ChainState]) -> Modes:
    theta = np.stack([sample.columns[name] for name in target.prior.names], axis=-1)
    return find_modes(target, states, theta)


def mode_rows(modes: Modes, names: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The rows of the tables `modes` and `mode_fits`, each with its table's name."""
    table = modes.table()
    # By position, since a parameter may itself be called `weight`.
    described, points = table.iloc[:, : -len(names)], table.iloc[:, -len(names) :]
    for row, values in zip(described.to_dict("records"), points.to_numpy(), strict=True):
        yield "modes", row
        for name, value in zip(names, values, strict=True):
            yield "mode_fits", {"mode": row["mode"], "parameter": name, "value": value}
