"""The stages of `am` and `mh`."""

import logging
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inference.base import STAGES, ChainState, Draws, SamplingError, Seed, Target
from chainwright.inference.metropolis.memory import Adaptation
from chainwright.inference.metropolis.walk import RandomWalk

_BLOCK = 512
"""Iterations that share a stream of random numbers. Changing it changes every chain's draws."""
_START_ATTEMPTS = 1_000
_SMALLEST_EIGENVALUE = 1e-13

logger = logging.getLogger(__name__)


def _for_chain(setting: ArrayLike, dimensions: int, chain: int) -> Array:
    """A setting may have one more axis than it needs, and is then dealt out to the chains."""
    values = np.asarray(setting, dtype=float)
    return np.asarray(values if values.ndim == dimensions else values[chain % len(values)])


class _Metropolis:
    def __init__(
        self, target: Target, seed: Seed, start: ArrayLike | None = None, step: ArrayLike = 0.2
    ) -> None:
        self.target, self.seed, self.starts = target, seed, start
        self.dimension = len(target.prior.names)
        self.step = np.broadcast_to(np.asarray(step, dtype=float), self.dimension)
        self._walk = RandomWalk(target)

    def start(self, chain: int) -> ChainState:
        d, position = self.dimension, self._first_position(chain)
        (log_likelihood,), (log_prior,) = self.target.evaluate(position[None])
        if not math.isfinite(log_likelihood):
            raise SamplingError(
                "the simulation fails, or the data are impossible, at `start`; choose another"
            )
        arrays = {"position": position, "theta": self.target.prior.to_natural(position), "mean": position}
        arrays |= {"factor": self._first_factor(chain), "covariance": np.zeros((d, d))}
        numbers = {"log_likelihood": log_likelihood, "log_prior": log_prior}
        numbers |= {"log_scale": 0.0, "moment_count": 0.0, "scale_count": 0.0}
        return ChainState(chain, STAGES[0], arrays | {name: np.array(x) for name, x in numbers.items()})

    def begin(self, stage: str, state: ChainState) -> ChainState:
        return ChainState(state.chain, stage, state.arrays)

    def advance(self, states: Sequence[ChainState], count: int) -> tuple[list[ChainState], list[Draws]]:
        noise = np.empty((len(states), count, self.dimension))
        thresholds = np.empty((len(states), count))
        for i, state in enumerate(states):
            self._draw_random_numbers(state, noise[i], thresholds[i])
        return self._walk.advance(states, self._shape(noise), thresholds, self._learning(states[0].stage))

    def _draw_random_numbers(self, state: ChainState, noise: Array, thresholds: Array) -> None:
        done = 0
        while done < len(noise):
            block, skipped = divmod(state.iteration + done, _BLOCK)
            taken = min(_BLOCK - skipped, len(noise) - done)
            rng = self.seed.generator(state.chain, state.stage, block)
            thresholds[done : done + taken] = -rng.standard_exponential(_BLOCK)[skipped : skipped + taken]
            noise[done : done + taken] = rng.standard_normal((skipped + taken, self.dimension))[skipped:]
            done += taken

    def _first_position(self, chain: int) -> Array:
        prior = self.target.prior
        if self.starts is not None:
            theta = _for_chain(self.starts, 1, chain)
            if violation := prior.violation(theta):
                raise InputError(f"the starting point is impossible: {violation}")
            return prior.to_sampling(theta)
        rng = self.seed.generator(chain, "start")
        for _ in range(_START_ATTEMPTS):
            position = prior.draw(rng, 1)
            if np.isfinite(self.target.evaluate(position)[0][0]):
                return position[0]
        raise SamplingError(
            f"the simulation fails at all of {_START_ATTEMPTS:,} draws from the prior; "
            "give a `start`, narrow the priors or raise the solver's `max_steps`"
        )

    def _first_factor(self, chain: int) -> Array:
        return np.diag(self.step)

    def _shape(self, noise: Array) -> Array:
        return noise

    def _learning(self, stage: str) -> Adaptation:
        return Adaptation.NOTHING


class FixedStep(_Metropolis):
    """`mh`: a step of fixed length in a uniformly random direction, in every stage."""

    def _shape(self, noise: Array) -> Array:
        return np.asarray(noise / np.sqrt(np.square(noise).sum(axis=-1, keepdims=True)))


class AdaptiveMetropolis(_Metropolis):
    """`am`. With `covariance` (a warm start) the first stages propose from `scale` × `covariance`.

    `stabilizer` is a variance to add to each parameter's if, and only if, mixing gives too few moves for Σ.
    """

    def __init__(
        self,
        target: Target,
        seed: Seed,
        start: ArrayLike | None = None,
        step: ArrayLike = 0.2,
        covariance: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        keep_adapting: bool = False,
        stabilizer: float | None = None,
    ) -> None:
        super().__init__(target, seed, start, step)
        self.covariance, self.keep_adapting, self.stabilizer = covariance, keep_adapting, stabilizer
        self.scale = 2.38**2 / self.dimension if scale is None else scale

    def begin(self, stage: str, state: ChainState) -> ChainState:
        if stage != "adaptation":
            return super().begin(stage, state)
        log_scale = np.array(math.log(_for_chain(self.scale, 0, state.chain)))
        learned = {"log_scale": log_scale, "covariance": self._mixing_covariance(state)}
        return ChainState(state.chain, stage, state.arrays | learned)

    def _mixing_covariance(self, state: ChainState) -> Array:
        covariance = state.arrays["covariance"]
        spread = np.sqrt(np.diag(covariance))
        enough = state.accepted > self.dimension and (spread > 0).all()
        if enough and np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0] > _SMALLEST_EIGENVALUE:
            return covariance
        cause = (
            f"chain {state.chain} accepted {state.accepted:,} of its {state.iteration:,} mixing moves, "
            f"too few to estimate the covariance of {self.dimension} parameters"
        )
        if not self.stabilizer:
            raise SamplingError(f"{cause}; lower `step` or lengthen `mixing`")
        logger.warning("%s: %s; it adapts from the stabilizer instead", self.seed.problem, cause)
        return covariance + self.stabilizer * np.eye(self.dimension)

    def _first_factor(self, chain: int) -> Array:
        if self.covariance is None:
            return super()._first_factor(chain)
        proposal = _for_chain(self.scale, 0, chain) * _for_chain(self.covariance, 2, chain)
        try:
            return np.linalg.cholesky(proposal + 1e-10 * np.diag(np.diag(proposal)))
        except np.linalg.LinAlgError:
            raise InputError("the warm start's covariance is not positive definite") from None

    def _learning(self, stage: str) -> Adaptation:
        if stage == "adaptation" or (stage == "stationary" and self.keep_adapting):
            return Adaptation.PROPOSAL
        return Adaptation.MOMENTS if stage == "mixing" else Adaptation.NOTHING


def learned_proposal(state: ChainState) -> tuple[Array, float]:
    """Σ and f of an `am` chain that has adapted."""
    lower = np.tril(state.arrays["covariance"])
    return lower + np.tril(lower, -1).T, math.exp(state.arrays["log_scale"])
