"""The route of a fitted reference and a ladder. Each chain runs alone, and fills the lanes itself."""

from collections.abc import Sequence

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.search.multistart import Search
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Space
from chainwright.inference.tempered.explore import begin_exploring, end_exploring, explore
from chainwright.inference.tempered.kernel import Kernel, Tallies
from chainwright.inference.tempered.learn import Learner
from chainwright.inference.tempered.points import Points, Replicas
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.relearn import after_ladder, after_plain_chains, fit_again, remembered
from chainwright.inference.tempered.route import Arrays, Turn, draw_at, is_plain
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS, Schedule
from chainwright.inference.tempered.warm_start import WarmStart
from chainwright.inference.tempered.weights import choose

_SUMMARY_DRAWS = 500
_LONE_ROUNDS = 2
"""After so many failed rounds a chain takes a ladder, however efficient its reference looks."""


class WithLadder:
    def __init__(self, space: Space, schedule: Schedule, warm_start: WarmStart, gradient_cost: int) -> None:
        self._space, self._schedule, self._warm_start = space, schedule, warm_start
        self._gradient_cost, self._room = gradient_cost, schedule.pool_size(space.dimension) // 2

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
            arrays |= Pool.load(before, "anchors").store("anchors") | {"rejection": before["rejection"]}
            arrays["log_weights"] = np.empty(0)
            rows = np.unique(choose(pool.weight, np.linspace(0, 1, _SUMMARY_DRAWS)))
            arrays["summary_draws"] = self._space.to_sampling(pool.point[rows])
        return arrays

    def warm_up(self, turns: Sequence[Turn]) -> list[Arrays]:
        if (stage := turns[0].state.stage) == "burn_in":
            return [self._schedule.search_on(turn, self._warm_start.starts) for turn in turns]
        return list(map(self._explore if stage == "mixing" else self._adapt, turns))

    def sample(self, turns: Sequence[Turn], blocks: range) -> list[tuple[Arrays, Array]]:
        return [self._sample(turn, blocks) for turn in turns]

    def relearn(self, turn: Turn, z: Array, half: Sequence[Arrays]) -> Arrays:
        posterior, state, rng = *turn[:2], turn.generator(WARM_UP_ITERATIONS)
        peaks = Peaks.load(state.arrays, "peak")
        if is_plain(state):
            return peaks.store("peak") | after_plain_chains(posterior, z, peaks, self._schedule, rng).store()
        return peaks.store("peak") | after_ladder(posterior, half, z.shape[1], self._room, rng).store()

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
        if len(learner.pool) and not len(learner.rounds):  # the pool is that of a stationary round
            fit_again(learner, posterior, schedule, rng)
        elif scans := schedule.next_scans(learner.rounds, posterior.evaluations, cost):
            learner.round(posterior, scans, schedule, rng)
            return _after_round(learner)
        kernel = learner.freeze(posterior, state.round >= _LONE_ROUNDS, schedule, rng)
        return _after_round(learner) | kernel.store() | {"is_done": np.array(True)}

    def _sample(self, turn: Turn, blocks: range) -> tuple[Arrays, Array]:
        posterior, arrays = turn.posterior, turn.state.arrays
        kernel, replicas, drawn = Kernel.load(arrays), Replicas.load(arrays, "replicas"), []
        hamiltonian, tallies = kernel.hamiltonian(posterior), [Tallies.load(arrays, "tally")]
        seen = [Points.load(arrays, "seen")] if blocks[0] else []
        for number in blocks:
            replicas, states, tally = kernel.block(posterior, hamiltonian, replicas, turn.generator(number))
            scans = number * len(states) + np.arange(len(states))
            seen.append(states[remembered(scans, len(replicas), self._room)])
            drawn.append(kernel.draws(states))
            tallies.append(tally)
        draws, changes = Points.joined(drawn), replicas.store("replicas") | Points.joined(seen).store("seen")
        changes["log_weights"] = np.append(arrays["log_weights"], draws.log_ratio)
        return changes | Tallies.joined(tallies).store("tally"), np.column_stack(
            [draws.point, draws.log_likelihood]
        )


def _after_round(learner: Learner) -> Arrays:
    return learner.store() | draw_at(learner.replicas.point[-1], learner.replicas.log_likelihood[-1])
