"""The route of a fitted reference and a ladder. Each chain runs alone, and fills the lanes itself."""

from collections.abc import Sequence

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.multistart import Search
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Space
from chainwright.inference.tempered.explore import begin_exploring, end_exploring, explore, learner_from
from chainwright.inference.tempered.kernel import Kernel, Tallies
from chainwright.inference.tempered.learn import Learner
from chainwright.inference.tempered.points import Replicas
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.route import Arrays, Turn, draw_at, is_plain
from chainwright.inference.tempered.schedule import Rounds, Schedule
from chainwright.inference.tempered.warm_start import WarmStart
from chainwright.inference.tempered.weights import choose

_SUMMARY_DRAWS = 500
_FEWEST_TUNING_SCANS = 12


class WithLadder:
    def __init__(self, space: Space, schedule: Schedule, warm_start: WarmStart, gradient_cost: int) -> None:
        self._space, self._schedule, self._warm_start = space, schedule, warm_start
        self._gradient_cost = gradient_cost

    def begin(self, stage: str, before: Arrays) -> Arrays:
        peaks = Search.load(before).result() if stage == "mixing" else Peaks.load(before, "peak")
        arrays = peaks.store("peak")
        if stage == "adaptation":
            arrays |= end_exploring(Learner.load(before)).store()
        if stage == "stationary":
            kernel, pool = Kernel.load(before), Pool.load(before, "pool")
            arrays |= kernel.store() | Tallies.none(len(kernel.log_ratios)).store("tally")
            arrays |= Replicas.load(before, "replicas").store("replicas")
            arrays["gradient_cost"] = np.array(self._gradient_cost)
            arrays["scans_per_effective"] = np.array(Rounds.load(before, "rounds").scans_per_effective)
            rows = np.unique(choose(pool.weight, np.linspace(0, 1, _SUMMARY_DRAWS)))
            arrays["summary_draws"] = self._space.to_sampling(pool.point[rows])
        return arrays

    def warm_up(self, turns: Sequence[Turn]) -> list[Arrays]:
        if (stage := turns[0].state.stage) == "burn_in":
            return [self._schedule.search_on(turn, self._warm_start.starts) for turn in turns]
        return list(map(self._explore if stage == "mixing" else self._adapt, turns))

    def sample(self, turns: Sequence[Turn], blocks: range) -> list[tuple[Arrays, Array]]:
        return [self._sample(turn, blocks) for turn in turns]

    def relearn(self, turn: Turn, z: Array) -> Arrays:
        """The draws become the anchors, with the peaks of any modes that plain chains left out."""
        posterior, state, _ = turn
        peaks, kernel = (
            Peaks.load(state.arrays, "peak"),
            None if is_plain(state) else Kernel.load(state.arrays),
        )
        learner = learner_from(posterior, z, peaks, kernel, self._schedule, turn.generator(0))
        return peaks.store("peak") | learner.store()

    def _explore(self, turn: Turn) -> Arrays:
        """The first iteration follows the ridges. Each later one is a round, and its draw is a replica."""
        posterior, state, schedule, rng = *turn[:2], self._schedule, turn.generator(turn.state.iteration)
        if not state.iteration:
            peaks = Peaks.load(state.arrays, "peak")
            learner = begin_exploring(posterior, peaks, self._warm_start.draws, schedule, rng)
            return learner.store() | {"limit": np.array(posterior.evaluations + schedule.exploration)}
        learner = Learner.load(state.arrays)
        goes_on = explore(learner, posterior, int(state.arrays["limit"]) - posterior.evaluations, rng)
        return _after_round(learner) | ({} if goes_on else {"is_done": np.array(True)})

    def _adapt(self, turn: Turn) -> Arrays:
        """An iteration is a round, and its draw is the top rung's state. The last freezes the kernel."""
        posterior, state, schedule, rng = *turn[:2], self._schedule, turn.generator(turn.state.iteration)
        learner = Learner.load(state.arrays)
        cost = learner.tuning.scan_cost(self._gradient_cost)
        if scans := schedule.next_scans(learner.rounds, posterior.evaluations, cost):
            learner.round(posterior, scans, schedule, rng)
            return _after_round(learner)
        scans = max(_FEWEST_TUNING_SCANS, int(learner.rounds.scans[-1]) // 2)
        kernel = learner.freeze(posterior, scans, schedule, rng)
        return _after_round(learner) | kernel.store() | {"is_done": np.array(True)}

    def _sample(self, turn: Turn, blocks: range) -> tuple[Arrays, Array]:
        posterior, arrays = turn.posterior, turn.state.arrays
        kernel, replicas, rows = Kernel.load(arrays), Replicas.load(arrays, "replicas"), []
        hamiltonian, tallies = kernel.hamiltonian(posterior), [Tallies.load(arrays, "tally")]
        for number in blocks:
            replicas, draws, tally = kernel.block(posterior, hamiltonian, replicas, turn.generator(number))
            rows.append(np.column_stack([draws.point, draws.log_likelihood]))
            tallies.append(tally)
        return replicas.store("replicas") | Tallies.joined(tallies).store("tally"), np.concatenate(rows)


def _after_round(learner: Learner) -> Arrays:
    return learner.store() | draw_at(learner.replicas.point[-1], learner.replicas.log_likelihood[-1])
