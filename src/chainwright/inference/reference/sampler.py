"""The `reference` method: emcee on a written-out posterior, with one independent ensemble for each chain.

The walkers of an ensemble are not independent chains, and interleaving them would hide their autocorrelation.
So a stored chain lays its walkers' paths end to end: all the first halves, then all the second halves. The
ESS then sees each walker's autocorrelation, and split R-hat compares early sweeps with late ones as well as
one ensemble with another.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import emcee
import numpy as np

from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.base import ChainState, Draws, SamplingError, Seed
from chainwright.inference.reference.layout import DRAWS_PER_WALKER
from chainwright.inference.reference.posterior import WrittenPosterior

_PATH = DRAWS_PER_WALKER // 2
_BALL = 1e-3
"""The walkers' first spread around the start, relative to its size."""
_BALL_ATTEMPTS = 1_000


def build(problem: Problem, seed: Seed, settings: Mapping[str, Any], earlier: None = None) -> "Ensembles":
    return Ensembles(
        WrittenPosterior(problem, settings["equations"]), problem.parameter_names, seed, settings
    )


class _WholeArraySampler(emcee.EnsembleSampler):
    """emcee's own method inspects each walker's value in Python, which costs more than computing it."""

    def compute_log_prob(self, coords: Array) -> tuple[Array, None]:
        return self.log_prob_fn.f(coords), None


class Ensembles:
    """A state holds the ensemble, and the half of the chain that it has run and is handing out."""

    def __init__(
        self, posterior: WrittenPosterior, names: list[str], seed: Seed, settings: Mapping[str, Any]
    ) -> None:
        self.posterior, self.seed = posterior, seed
        self.columns = [posterior.names.index(name) for name in names]
        self.first_point = np.array([settings["start"][name] for name in posterior.names], dtype=float)
        self.walkers, self.warm_up = settings["walkers"], settings["warm_up"]
        self.thinning = settings["sweeps"] // DRAWS_PER_WALKER
        size = len(names)
        # Short jumps get along curved ridges, and whole ones from one lobe of a posterior to another.
        self.moves = [
            (emcee.moves.DEMove(sigma=0.1), 0.4),
            (emcee.moves.DEMove(sigma=0.1, gamma0=0.6 / np.sqrt(2 * size)), 0.3),
            (emcee.moves.DEMove(sigma=0.1, gamma0=1.0), 0.1),
            (emcee.moves.StretchMove(), 0.2),
        ]

    def start(self, chain: int) -> ChainState:
        walkers = self._ball(self.seed.generator(chain, "start"))
        arrays = {"position": self.first_point[self.columns], "walkers": walkers}
        return ChainState(chain, "stationary", arrays)

    def begin(self, stage: str, state: ChainState) -> ChainState:
        """There is only one stage, and `start` is already in it."""
        return state

    def block_length(self, stage: str) -> int:
        return int(_PATH * self.walkers)

    def advance(self, states: Sequence[ChainState], count: int) -> tuple[list[ChainState], list[Draws]]:
        advanced = [self._advance(state, count) for state in states]
        return [state for state, _ in advanced], [draws for _, draws in advanced]

    def _advance(self, state: ChainState, count: int) -> tuple[ChainState, Draws]:
        end, parts = state.iteration + count, [np.empty((0, len(self.columns) + 2))]
        while state.iteration < end:
            half, offset = divmod(state.iteration, self.block_length(state.stage))
            if offset == 0:
                state = self._run_half(state, half)
            parts.append(state.arrays["rows"][offset : offset + end - state.iteration])
            state = replace(state, iteration=state.iteration + len(parts[-1]))
        rows = np.concatenate(parts)
        theta, accepted = rows[:, self.columns], rows[:, -1] > 0
        arrays = state.arrays | ({"position": theta[-1]} if count else {})
        state = replace(state, arrays=arrays, accepted=state.accepted + int(accepted.sum()))
        return state, Draws(theta, rows[:, -2], np.full(count, self.posterior.log_prior), accepted)

    def _run_half(self, state: ChainState, half: int) -> ChainState:
        """`rows` become each walker's path in turn: a point, its log-likelihood, and whether it moved."""
        posterior, walkers = self.posterior, state.arrays["walkers"]
        posterior.evaluations = posterior.failures = 0
        skipped = self.warm_up if half == 0 else 0
        rng = self.seed.generator(state.chain, "stationary", half)
        kept = []
        with np.errstate(all="ignore"):
            sweeps = self._sweeps(walkers, skipped + _PATH * self.thinning, rng)
            for number, sweep in enumerate(sweeps, start=1 - skipped):
                if number > 0 and number % self.thinning == 0:
                    likelihood = sweep.log_prob - posterior.log_jacobian(sweep.coords)
                    moved = (sweep.coords != walkers).any(axis=1)
                    kept.append(np.column_stack([posterior.natural(sweep.coords), likelihood, moved]))
                walkers = sweep.coords.copy()
        return replace(
            state,
            arrays=state.arrays | {"walkers": walkers, "rows": np.concatenate(np.stack(kept, axis=1))},
            evaluations=state.evaluations + posterior.evaluations,
            failures=state.failures + posterior.failures,
        )

    def _sweeps(self, walkers: Array, count: int, rng: np.random.Generator) -> Iterator[emcee.State]:
        legacy = np.random.RandomState(rng.integers(2**32, size=8, dtype=np.uint32))  # the kind emcee takes
        first = emcee.State(walkers, random_state=legacy.get_state())
        sampler = _WholeArraySampler(*walkers.shape, self.posterior, moves=self.moves)
        return sampler.sample(first, iterations=count, store=False, skip_initial_state_check=True)

    def _ball(self, rng: np.random.Generator) -> Array:
        spread = _BALL * np.maximum(self.first_point, _BALL * (self.posterior.upper - self.posterior.lower))
        kept = np.empty((0, len(spread)))
        for _ in range(_BALL_ATTEMPTS):
            points = rng.normal(self.first_point, spread, (self.walkers, len(spread)))
            kept = np.concatenate([kept, points[self.posterior.inside(points)]])
            if len(kept) >= self.walkers:
                return self.posterior.coordinates(kept[: self.walkers])
        raise SamplingError(
            "the reference method finds no room around `sampling.start`; move it inside the prior"
        )
