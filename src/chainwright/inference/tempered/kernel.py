"""The frozen Markov chain of the stationary stage. A draw is the state of the top rung."""

import math
from dataclasses import dataclass, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.record import Table
from chainwright.inference.space import Posterior
from chainwright.inference.tempered.evidence import Estimate, bridge_sums, estimate
from chainwright.inference.tempered.ladder import Tuning, scan
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.metric import Curvatures
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.tune import PROPOSALS_PER_SCAN
from chainwright.inference.tempered.weights import log_sum, normalised

BLOCK = 32
"""Draws that are computed together."""

# A single rung leaves the other lanes empty when it makes a local move, so it does that seldom and briefly.
_LONE_SCANS_PER_TRAJECTORY, LONE_LEAPFROGS = (4, 32), 4
_LONE_PROPOSALS = (8, 32)
_LEAST_OVERLAP = 10
"""A plain chain that shares fewer draws with its normal law cannot give the evidence an honest error."""


@dataclass(eq=False)
class Tallies(Table):
    """A row for each block."""

    bridge: Array
    """See `evidence.bridge_sums`."""
    round_trips: Array
    divergences: Array
    evaluations: Array
    """The evaluations from the start of the round to the end of the block."""
    log_likelihood: Array

    @classmethod
    def none(cls, rungs: int) -> "Tallies":
        counts = np.empty(0, int)
        return cls(np.empty((0, 2, rungs)), counts, counts, counts, np.empty((0, BLOCK)))


def chain_evidence(arrays: dict[str, Array], blocks: int | None = None) -> Estimate:
    """A chain's log evidence from the first `blocks` of its stationary state, or from all."""
    guesses, sums, of_prior = (
        arrays["log_ratios"],
        arrays["tally_bridge"][:blocks],
        Estimate(*arrays["log_prior_mass"]),
    )
    if "is_plain" not in arrays:
        return estimate(guesses, sums, of_prior)
    if BLOCK * sums[..., guesses.argmax()].sum(axis=0).min() < _LEAST_OVERLAP:
        return Estimate(math.nan, math.nan)
    # A plain chain has a bridge for each mode, where a ladder has one for each rung.
    modes = (estimate(guesses[[k]], sums[..., [k]], of_prior) for k in range(len(guesses)))
    values, errors = np.array(list(modes)).T
    return Estimate(float(log_sum(values)), float(normalised(values) @ errors))


@dataclass(frozen=True, eq=False)
class Kernel:
    reference: Mixture
    curvatures: Curvatures
    tuning: Tuning
    log_ratios: Array
    """Guesses of those between the rungs' normalising constants."""

    @classmethod
    def of(
        cls, reference: Mixture, curvatures: Curvatures, tuning: Tuning, log_ratios: Array, efficiency: float
    ) -> "Kernel":
        tuning = replace(tuning, proposals=PROPOSALS_PER_SCAN)
        if len(tuning.inverse_temperatures) == 1:
            proposals = int(np.clip(1.5 / efficiency, *_LONE_PROPOSALS))
            scans_per_trajectory = int(np.clip(100 * efficiency, *_LONE_SCANS_PER_TRAJECTORY))
            tuning = replace(tuning, proposals=proposals, scans_per_trajectory=scans_per_trajectory)
        return cls(reference, curvatures, tuning, log_ratios)

    def hamiltonian(self, posterior: Posterior) -> Hamiltonian:
        return Hamiltonian(posterior, self.reference, self.curvatures, self.tuning.rungs)

    def block(
        self, posterior: Posterior, hamiltonian: Hamiltonian, replicas: Replicas, rng: np.random.Generator
    ) -> tuple[Replicas, Points, Tallies]:
        """Run one block. Its states are by scan and rung, and `draws` picks the draws from them."""
        every = self.tuning.scans_per_draw
        proposals = Points.drawn(posterior, self.reference, BLOCK * every * self.tuning.proposals, rng)
        replicas, trace = scan(replicas, hamiltonian, self.tuning, proposals, BLOCK * every, rng)
        bridge = bridge_sums(self.tuning.rungs, self.log_ratios, proposals.log_ratio, trace.states.log_ratio)
        draws = self.draws(trace.states)
        trips, divergences, spent = np.array(
            [[trace.round_trips], [trace.divergences], [posterior.evaluations]]
        )
        return (
            replicas,
            trace.states,
            Tallies(bridge[None], trips, divergences, spent, draws.log_likelihood[None]),
        )

    def draws(self, states: Points) -> Points:
        every = self.tuning.scans_per_draw
        return states[every - 1 :: every, -1]

    def store(self) -> dict[str, Array]:
        tables = self.reference.store("reference") | self.curvatures.store("curvature") | self.tuning.store()
        return tables | {"log_ratios": self.log_ratios}

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Kernel":
        reference, curvatures = Mixture.load(arrays, "reference"), Curvatures.load(arrays, "curvature")
        return cls(reference, curvatures, Tuning.load(arrays), arrays["log_ratios"])
