"""The adaptation stage: rounds of parallel tempering, after each of which the reference is fitted again.

The danger is a reference that settles on the easy bulk and loses the thin arms. So the anchors take part in
every fit, light components get more than their share of draws, the fit leans towards points that the
reference neglects, and replicas go out from the most neglected to bring back more anchors.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import SamplingError
from chainwright.inference.convergence import mean_ess
from chainwright.inference.space import Posterior
from chainwright.inference.tempered import evidence, tune
from chainwright.inference.tempered.fit import refit, seed_components
from chainwright.inference.tempered.kernel import LONE_LEAPFROGS, Kernel
from chainwright.inference.tempered.ladder import Trace, Tuning, scan
from chainwright.inference.tempered.local_move import Hamiltonian
from chainwright.inference.tempered.metric import Curvatures, Slopes
from chainwright.inference.tempered.mixture import Mixture
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.pool import Pool, emphasised
from chainwright.inference.tempered.schedule import LONG_ROUND, Rounds, Schedule
from chainwright.inference.tempered.weights import choose, normalised, spread_out

_MEMORY = 0.92
"""What is left of the earlier rounds' weight after each round."""
_BIRTHS = 3
_PROBES = 16
_HIGHEST_START = 0.5
"""A ladder starts no higher. There is always one in a round, so that local moves find what proposals miss."""
_POINTS_PER_COORDINATE = 200
_SCOUTS, _SCOUTED_NEGLECT = 8, 8.0
_MOST_REFITS, _WORK_PER_REFIT = 3, 150
"""A step of the fit is worth repeating only after a round that cost far more, in evaluations per d²."""


@dataclass(eq=False)
class Learner:
    mixture: Mixture
    anchors: Pool
    pool: Pool
    slopes: Slopes
    replicas: Replicas
    tuning: Tuning
    rounds: Rounds
    rejection: Array = field(default_factory=lambda: np.empty(0))

    def round(self, posterior: Posterior, scans: int, schedule: Schedule, rng: np.random.Generator) -> None:
        """`scans` scans, and a new fit."""
        before, reference = posterior.evaluations, self._reference(power=0.5)
        room = _POINTS_PER_COORDINATE * posterior.space.dimension + 2 * schedule.round_size
        proposals = self._proposals(posterior, reference, scans, schedule, rng)
        lowest, efficiency = tune.lowest_power(proposals.log_ratio), tune.efficiency(proposals.log_ratio)
        start = min(lowest, _HIGHEST_START) if schedule.affords_ladder else 1
        trace, curvatures = self._scan(posterior, reference, proposals, start, scans, rng)
        slowest = np.nan_to_num(mean_ess(trace.states.point[None, :, -1])).min() if scans >= 16 else 0
        # A low efficiency is an estimate that has not yet met the weights that decide it.
        trust = min(1, efficiency / tune.LEAST_EFFICIENCY) ** 2
        effective = max(trust * efficiency * len(proposals), min(slowest, trace.round_trips))
        fresh = Pool.of_round(self.tuning.rungs, proposals, trace.states).thinned(room // 2, rng)
        self.rounds += Rounds.one(scans, effective, efficiency, lowest)
        self.tuning.ceiling = tune.ceiling(trace.states.log_ratio[:, -1])
        earlier = replace(self.pool, weight=_MEMORY * self.pool.weight)
        self.pool = (earlier + fresh.with_total(posterior.evaluations - before)).thinned(room, rng)
        if scans >= LONG_ROUND and schedule.affords_ladder:
            self._scout(posterior, reference, curvatures, scans // 3, room, rng)
        affordable = (posterior.evaluations - before) // (_WORK_PER_REFIT * posterior.space.dimension**2)
        for _ in range(int(np.clip(affordable, 1, _MOST_REFITS))):
            self._refit(posterior, rng)
        if len(self.rounds) > 2 and scans < LONG_ROUND:
            worst = np.argsort(-fresh.neglect(reference), kind="stable")[:_BIRTHS]
            born = seed_components(self.mixture, fresh.point[worst])
            components = self.mixture.components.with_share(0.97) + born.with_share(0.03)
            self.mixture = replace(self.mixture, components=components)

    def freeze(
        self, posterior: Posterior, scans: int, schedule: Schedule, rng: np.random.Generator
    ) -> Kernel:
        """Settle the reference and the ladder, and tune the steps to them."""
        if not self.rounds.needed_no_moves:
            self._refit(posterior, rng)
        reference, lowest = self._reference(power=0.7), 1.0
        proposals = self._proposals(posterior, reference, scans, schedule, rng)
        if schedule.affords_ladder:
            # One batch can look even by missing the few points that carry the weight.
            lowest = tune.lowest_power(proposals.log_ratio)
            earlier = np.where(self.rounds.efficiency < tune.LEAST_EFFICIENCY, self.rounds.lowest_power, 1)
            lowest = min(lowest, float(np.median([*earlier[-2:], lowest])))
            lowest = 1.0 if lowest == 1 else min(lowest, _HIGHEST_START)
        trace, curvatures = self._scan(posterior, reference, proposals, lowest, scans, rng)
        guesses = evidence.log_ratios(self.tuning.rungs, proposals.log_ratio, trace.states.log_ratio)
        self.anchors, self.slopes = self.anchors[:0], self.slopes[:0]  # the last state need not keep them
        return Kernel.of(reference, curvatures, self.tuning, guesses, tune.efficiency(proposals.log_ratio))

    def store(self) -> dict[str, Array]:
        arrays = self.mixture.store("reference") | self.tuning.store() | {"rejection": self.rejection}
        for name in ("anchors", "pool", "slopes", "replicas", "rounds"):
            arrays |= getattr(self, name).store(name)
        return arrays

    @classmethod
    def load(cls, arrays: dict[str, Array]) -> "Learner":
        return cls(
            Mixture.load(arrays, "reference"),
            Pool.load(arrays, "anchors"),
            Pool.load(arrays, "pool"),
            Slopes.load(arrays, "slopes"),
            Replicas.load(arrays, "replicas"),
            Tuning.load(arrays),
            Rounds.load(arrays, "rounds"),
            arrays["rejection"],
        )

    def _reference(self, power: float) -> Mixture:
        return replace(self.mixture, components=self.mixture.components.with_share(1, power))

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
        rejection = self.rejection if self.tuning.powers[0] < 1 else np.zeros(len(self.replicas) - 1)
        tuning, nearest = tune.placed(self.tuning, rejection, lowest)
        known = self.pool if len(self.pool) else self.anchors
        posterior.loosen(known.point[choose(known.weight, rng.random(_PROBES))])
        self.replicas.gradient[:] = np.nan
        curvatures = Curvatures.fit(reference, self.slopes, rng)
        hamiltonian = Hamiltonian(posterior, reference, curvatures, tuning.rungs)
        if len(tuning.powers) == 1:
            tuning = replace(tuning, leapfrogs=LONE_LEAPFROGS, persistence=0.0)
        elif len(self.pool):
            tuning = tune.paced(tuning, hamiltonian, reference.components.log_weight, self.pool.point)
        replicas = self.replicas[nearest]
        self.replicas, trace = scan(replicas, hamiltonian, tuning, proposals, scans, rng, tune.ACCEPTANCE)
        self.tuning, self.rejection = tuning, trace.rejection
        upper = tuning.powers >= _HIGHEST_START
        self.slopes = self.slopes.renewed(
            trace.states.point[:, upper], trace.gradient[:, upper], reference, rng
        )
        return trace, curvatures

    def _scout(
        self,
        posterior: Posterior,
        reference: Mixture,
        curvatures: Curvatures,
        scans: int,
        room: int,
        rng: np.random.Generator,
    ) -> None:
        """On the ladder only the top rung enters a neglected arm. Here a whole vector of replicas does."""
        neglect = self.pool.neglect(reference)
        excess = np.minimum(neglect - np.median(neglect), _SCOUTED_NEGLECT)
        candidates = self.pool.point[choose(normalised(excess) * self.pool.weight, rng.random(32 * _SCOUTS))]
        scouts = Replicas.at(posterior, candidates[spread_out(candidates, _SCOUTS, rng)[0]], rng)
        tuning = replace(self.tuning, powers=np.ones(_SCOUTS), steps=np.full(_SCOUTS, self.tuning.steps[-1]))
        trace = wander(posterior, reference, curvatures, scouts, tuning, scans, rng)[1]
        self.slopes = self.slopes.renewed(trace.states.point, trace.gradient, reference, rng)
        found = Pool.of_paths(trace.states)
        anchors = self.anchors + found[rng.permutation(len(found))[: room // 4]]
        # The anchors that are best served make way, so a mode that has been learned can still be found again.
        luck = np.minimum(anchors.neglect(reference) - np.median(neglect), 3) + rng.gumbel(size=len(anchors))
        self.anchors = anchors[np.sort(np.argsort(-luck)[: max(room, len(self.anchors))])]

    def _refit(self, posterior: Posterior, rng: np.random.Generator) -> None:
        sample = emphasised(self.pool, self.anchors, self.mixture, leaning=len(self.rounds) > 3)
        self.mixture = refit(posterior.space, self.mixture, sample, rng)


def wander(
    posterior: Posterior,
    reference: Mixture,
    curvatures: Curvatures,
    replicas: Replicas,
    tuning: Tuning,
    scans: int,
    rng: np.random.Generator,
) -> tuple[Replicas, Trace, Hamiltonian]:
    """Local moves alone, on the posterior itself. Each replica tunes a step of its own, in `tuning.steps`."""
    hamiltonian = Hamiltonian(posterior, reference, curvatures, tuning.rungs)
    nothing, alone = Points.drawn(posterior, reference, 0, rng), replace(tuning, proposals=0)
    return *scan(replicas, hamiltonian, alone, nothing, scans, rng, tune.ACCEPTANCE), hamiltonian
