"""The adaptation stage: short rounds of parallel tempering, with a new fit of the reference after each.

The danger is a reference that settles on the easy bulk and loses the thin arms. So the anchors take part in
every fit, light components get more than their share of draws, and the fit leans towards high weights.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import SamplingError
from chainwright.inference.convergence import mean_ess
from chainwright.inference.space import Posterior
from chainwright.inference.tempered import evidence, tune
from chainwright.inference.tempered.fit import refit
from chainwright.inference.tempered.kernel import LONE_LEAPFROGS, Kernel
from chainwright.inference.tempered.ladder import Trace, Tuning, scan
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.metric import Curvatures, Gradients
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.pool import Pool, emphasised
from chainwright.inference.tempered.schedule import Rounds, Schedule
from chainwright.inference.tempered.weights import choose

_MEMORY = 0.92
"""What is left of the earlier rounds' weight after each round."""
_PROBES, _FEWEST_TUNING_SCANS = 16, 12
_HIGHEST_START = 0.5
"""A ladder starts no higher. There is always one in a round, so that local moves find what proposals miss."""
_LONE_EFFICIENCY = 0.02
"""A reference that is this efficient gets no ladder at first. Less saves work, and fails more rounds."""
_MOST_REFITS, _WORK_PER_REFIT = 3, 150
"""A step of the fit is worth repeating only after a round that cost far more, in evaluations per d²."""


@dataclass(eq=False)
class Learner:
    mixture: Mixture
    anchors: Pool
    pool: Pool
    gradients: Gradients
    replicas: Replicas
    tuning: Tuning
    rounds: Rounds
    rejection: Array = field(default_factory=lambda: np.empty(0))

    def round(self, posterior: Posterior, scans: int, schedule: Schedule, rng: np.random.Generator) -> None:
        """`scans` scans, and a new fit."""
        before, reference = posterior.evaluations, self._reference(exponent=0.5)
        room = schedule.pool_size(posterior.space.dimension)
        proposals = self._proposals(posterior, reference, scans, schedule, rng)
        efficiency = tune.efficiency(proposals.log_ratio)
        start = _lowest_rung(proposals) if schedule.affords_ladder else 1
        trace = self._scan(posterior, reference, proposals, start, scans, rng)[0]
        slowest = np.nan_to_num(mean_ess(trace.states.point[None, :, -1])).min() if scans >= 16 else 0
        # A low efficiency is an estimate that has not yet met the weights that decide it.
        trust = min(1, efficiency / tune.LEAST_EFFICIENCY) ** 2
        effective = max(trust * efficiency * len(proposals), min(slowest, trace.round_trips))
        ratios = evidence.log_ratios(self.tuning.rungs, proposals.log_ratio, trace.states.log_ratio)
        fresh = Pool.of_round(self.tuning.rungs, ratios, proposals, trace.states).thinned(room // 2, rng)
        self.rounds += Rounds.one(scans, effective)
        self.tuning.ceiling = tune.ceiling(trace.states.log_ratio[:, -1])
        earlier = replace(self.pool, weight=_MEMORY * self.pool.weight)
        self.pool = (earlier + fresh.with_total(posterior.evaluations - before)).thinned(room, rng)
        affordable = (posterior.evaluations - before) // (_WORK_PER_REFIT * posterior.space.dimension**2)
        for _ in range(int(np.clip(affordable, 1, _MOST_REFITS))):
            self.refit(posterior, rng)

    def freeze(
        self, posterior: Posterior, needs_ladder: bool, schedule: Schedule, rng: np.random.Generator
    ) -> Kernel:
        """Settle the reference and the ladder, and tune the steps to them."""
        scans = max(_FEWEST_TUNING_SCANS, int(self.rounds.scans[-1]) // 2)
        reference = self._reference(exponent=0.7)
        proposals = self._proposals(posterior, reference, scans, schedule, rng)
        efficiency = tune.efficiency(proposals.log_ratio)
        needs_ladder = needs_ladder or efficiency < _LONE_EFFICIENCY
        lowest = _lowest_rung(proposals) if needs_ladder and schedule.affords_ladder else 1
        trace, curvatures = self._scan(posterior, reference, proposals, lowest, scans, rng)
        guesses = evidence.log_ratios(self.tuning.rungs, proposals.log_ratio, trace.states.log_ratio)
        self.gradients = self.gradients[:0]  # the last state need not keep them
        if len(self.anchors):
            self._thin_anchors(schedule.anchors // 2, rng)
        return Kernel.of(reference, curvatures, self.tuning, guesses, efficiency)

    def refit(self, posterior: Posterior, rng: np.random.Generator) -> None:
        sample = emphasised(self.pool, self.anchors, self.mixture, leaning=True)
        self.mixture = refit(posterior.space, self.mixture, sample, rng)

    def _reference(self, exponent: float) -> Mixture:
        """The mixture, with its weights evened out by that exponent."""
        return replace(self.mixture, components=self.mixture.components.with_share(1, exponent))

    def store(self) -> dict[str, Array]:
        arrays = self.mixture.store("reference") | self.tuning.store() | {"rejection": self.rejection}
        for name in ("anchors", "pool", "replicas", "rounds"):
            arrays |= getattr(self, name).store(name)
        return arrays | self.gradients.store("slopes")

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Learner":
        return cls(
            Mixture.load(arrays, "reference"),
            Pool.load(arrays, "anchors"),
            Pool.load(arrays, "pool"),
            Gradients.load(arrays, "slopes"),
            Replicas.load(arrays, "replicas"),
            Tuning.load(arrays),
            Rounds.load(arrays, "rounds"),
            arrays["rejection"],
        )

    def _proposals(
        self,
        posterior: Posterior,
        reference: Mixture,
        scans: int,
        schedule: Schedule,
        rng: np.random.Generator,
    ) -> Points:
        self.tuning.proposals = max(tune.PROPOSALS_PER_SCAN, schedule.round_size // scans)
        proposals = Points.drawn(posterior, reference, scans * self.tuning.proposals, rng)
        if not np.isfinite(proposals.log_ratio).any():
            raise SamplingError(
                f"none of {len(proposals):,} points drawn around the best fits has a finite likelihood; "
                "look for simulations that fail, or for constraints that leave the parameters no room"
            )
        return proposals

    def _scan(
        self,
        posterior: Posterior,
        reference: Mixture,
        proposals: Points,
        lowest: float,
        scans: int,
        rng: np.random.Generator,
    ) -> tuple[Trace, Curvatures]:
        rejection = (
            self.rejection if self.tuning.inverse_temperatures[0] < 1 else np.zeros(len(self.replicas) - 1)
        )
        tuning, nearest = tune.placed(self.tuning, rejection, lowest)
        known = self.pool if len(self.pool) else self.anchors
        posterior.loosen(known.point[choose(known.weight, rng.random(_PROBES))])
        self.replicas.gradient[:] = np.nan
        curvatures = Curvatures.fit(reference, self.gradients, rng)
        hamiltonian = Hamiltonian(posterior, reference, curvatures, tuning.rungs)
        if len(tuning.inverse_temperatures) == 1:
            tuning = replace(tuning, leapfrogs=LONE_LEAPFROGS, persistence=0.0)
        elif len(self.pool):
            tuning = tune.paced(tuning, hamiltonian, reference.components.log_weight, self.pool.point)
        replicas = self.replicas[nearest]
        self.replicas, trace = scan(replicas, hamiltonian, tuning, proposals, scans, rng, tune.ACCEPTANCE)
        self.tuning, self.rejection = tuning, trace.rejection
        upper = tuning.inverse_temperatures >= _HIGHEST_START
        self.gradients = self.gradients.renewed(
            trace.states.point[:, upper], trace.gradient[:, upper], reference, rng
        )
        return trace, curvatures

    def _thin_anchors(self, count: int, rng: np.random.Generator) -> None:
        """The best served anchors make way, so a mode that has been learned can still be found again."""
        known = self.anchors + replace(self.pool, weight=np.ones(len(self.pool)))
        excess = known.log_weights(self.mixture) - np.median(self.pool.log_weights(self.mixture))
        luck = np.minimum(excess, 3) + rng.gumbel(size=len(known))
        self.anchors = known[np.sort(np.argsort(-luck)[:count])]


def _lowest_rung(proposals: Points) -> float:
    return min(tune.lowest_inverse_temperature(proposals.log_ratio), _HIGHEST_START)
