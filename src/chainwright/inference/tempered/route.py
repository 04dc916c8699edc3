"""What the sampler asks of each of its two routes: plain Hamiltonian chains, and the ladder."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState, Seed
from chainwright.inference.space import Posterior

Arrays = dict[str, Array]


class Turn(NamedTuple):
    """One chain's part in a call. The posterior counts its work."""

    posterior: Posterior
    state: ChainState
    seed: Seed

    def generator(self, number: int) -> np.random.Generator:
        """The random numbers for an iteration of a warm-up, or for a block of draws."""
        state = self.state
        later = f" {'learning' if is_learning(state) else 'round'} {state.round}" if state.round else ""
        return self.seed.generator(state.chain, state.stage + later, number)


class Route(Protocol):
    """It gives the arrays that it changes. With `z` it gives `log_likelihood`, and the two are the draw."""

    def begin(self, stage: str, before: Arrays) -> Arrays:
        """What a stage after the first starts from, given the last arrays of the one before."""

    def warm_up(self, turns: Sequence[Turn]) -> list[Arrays]:
        """One iteration of each chain. A chain that gives `is_done` has no further turn in its stage."""

    def sample(self, turns: Sequence[Turn], blocks: range) -> list[tuple[Arrays, Array]]:
        """For each chain its changes, and rows of z and the log-likelihood."""

    def relearn(self, turn: Turn, z: Array, half: Sequence[Arrays]) -> Arrays:
        """The start of a further warm-up, from the draws and the arrays of the chains that share a round.

        `z` has the shape (chains, draws, d). The turn's own chain comes first.
        """


def draw_at(z: Array, log_likelihood: float) -> Arrays:
    return {"z": z.copy(), "log_likelihood": np.array(log_likelihood)}


def is_plain(state: ChainState) -> bool:
    return "is_plain" in state.arrays


def is_learning(state: ChainState) -> bool:
    """Whether a chain in the stationary stage is between two rounds."""
    return "is_learning" in state.arrays


def spent(state: ChainState) -> int:
    """A chain's evaluations in all its stages and rounds."""
    return int(state.arrays["earlier_evaluations"]) + state.evaluations
