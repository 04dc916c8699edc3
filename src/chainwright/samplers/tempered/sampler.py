"""The `tempered` method's four stages. Each chain goes through them alone."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chainwright.arrays import Array
from chainwright.samplers.base import ChainState, Draws, Seed, Target
from chainwright.samplers.tempered.hamiltonian import Hamiltonian
from chainwright.samplers.tempered.kernel import BLOCK, Point, run_block
from chainwright.samplers.tempered.learn import Learner
from chainwright.samplers.tempered.mixture import Mixture, choose, normalised
from chainwright.samplers.tempered.schedule import WARM_UP_ITERATIONS, Schedule
from chainwright.samplers.tempered.search import Peaks, Search, varied_points
from chainwright.samplers.tempered.space import Posterior, Space

Arrays = dict[str, Array]

_TUNING_ROUNDS = 4
_TUNING_POINTS = 12
_SHARED = ("z", "log_likelihood", "position", "best_point", "best_log_likelihood")


class Tempered:
    """`earlier` holds the final states of a run to start from; each chain draws on one of them."""

    def __init__(self, target: Target, seed: Seed, schedule: Schedule, earlier: Sequence[ChainState]) -> None:
        self.target, self.seed, self.schedule, self.earlier = target, seed, schedule, earlier
        self.space = Space(target.prior)

    def start(self, chain: int) -> ChainState:
        z = self.space.draw(self.seed.generator(chain, "start"), 1)[0]
        best = {"best_point": z, "best_log_likelihood": np.array(-np.inf)}
        arrays = self._at(z, -np.inf) | best | {"earlier_evaluations": np.array(0)}
        return ChainState(chain, "burn_in", arrays)

    def begin(self, stage: str, state: ChainState) -> ChainState:
        before = state.arrays
        peaks = Search.load(before).result() if stage == "mixing" else Peaks.load(before, "peak")
        arrays = {key: before[key] for key in _SHARED} | peaks.store("peak")
        arrays["earlier_evaluations"] = np.array(before["earlier_evaluations"] + state.evaluations)
        if stage == "adaptation":
            arrays |= Learner.load(before).store() | {"mixing_rounds": np.array(len(before["efficiencies"]))}
            arrays["search_evaluations"] = before["earlier_evaluations"]
        if stage == "stationary":
            proposal = Learner.load(before).final_proposal(self.seed.generator(state.chain, "freeze"))
            arrays |= proposal.store("proposal") | {"log_evidence_sum": np.array(-np.inf)}
            if hamiltonian := Hamiltonian.load(before):
                arrays |= hamiltonian.store()
        return ChainState(state.chain, stage, arrays)

    def block_length(self, stage: str) -> int:
        return BLOCK if stage == "stationary" else 1

    def advance(self, states: Sequence[ChainState], count: int) -> tuple[list[ChainState], list[Draws]]:
        results = [self._advance(state, count) for state in states]
        return [state for state, _ in results], [draws for _, draws in results]

    def _advance(self, state: ChainState, count: int) -> tuple[ChainState, Draws]:
        posterior = Posterior(self.target, self.space)
        posterior.best_point = state.arrays["best_point"]
        posterior.best_log_likelihood = float(state.arrays["best_log_likelihood"])
        run = self._sample if state.stage == "stationary" else self._warm_up
        arrays, z, log_likelihood = run(posterior, state, count)
        path = np.concatenate([state.arrays["z"][None], z])
        moved = (path[1:] != path[:-1]).any(axis=1)
        best = {"best_point": posterior.best_point, "best_log_likelihood": posterior.best_log_likelihood}
        arrays = arrays | {key: np.array(value) for key, value in best.items()}
        if count:
            arrays |= self._at(z[-1], log_likelihood[-1])
        u, prior = self.space.to_sampling(z)[0], self.target.prior
        state = replace(
            state,
            arrays=arrays,
            iteration=state.iteration + count,
            accepted=state.accepted + int(moved.sum()),
            evaluations=state.evaluations + posterior.evaluations,
            failures=state.failures + posterior.failures,
        )
        return state, Draws(prior.to_natural(u), log_likelihood, self.space.log_prior(u), moved)

    def _at(self, z: Array, log_likelihood: float) -> Arrays:
        position = self.space.to_sampling(z[None])[0][0]
        return {"z": z.copy(), "log_likelihood": np.array(log_likelihood), "position": position}

    def _warm_up(self, posterior: Posterior, state: ChainState, count: int) -> tuple[Arrays, Array, Array]:
        step = self._search if state.stage == "burn_in" else self._learn
        z, log_likelihood = np.empty((count, self.space.dimension)), np.empty(count)
        for row in range(count):
            changes = step(posterior, state)
            state = replace(state, arrays=state.arrays | changes, iteration=state.iteration + 1)
            z[row], log_likelihood[row] = state.arrays["z"], state.arrays["log_likelihood"]
        return state.arrays, z, log_likelihood

    def _search(self, posterior: Posterior, state: ChainState) -> Arrays:
        """An iteration spends its share of the search's budget, and its draw is the best fit so far."""
        if state.iteration:
            search = Search.load(state.arrays)
        elif earlier := self._earlier(state.chain):
            search = Search.begin(posterior, varied_points(Peaks.load(earlier, "peak")))
        else:
            search = Search.begin(posterior, np.empty((0, self.space.dimension)))
        budget, rng = self.schedule.search_budget, self._generator(state, state.iteration)
        due = budget * (state.iteration + 1) / WARM_UP_ITERATIONS
        while search.spent < due and not search.is_finished(budget):
            search.step(posterior, rng)
        return search.store() | self._at(posterior.best_point, posterior.best_log_likelihood)

    def _learn(self, posterior: Posterior, state: ChainState) -> Arrays:
        """An iteration is a round of importance sampling, and its draw is one of the weighted points."""
        arrays = state.arrays
        if "efficiencies" in arrays:
            learner = Learner.load(arrays)
        else:
            earlier = self._earlier(state.chain)
            proposal = Mixture.load(earlier, "proposal") if earlier else None
            learner = Learner.begin(posterior, Peaks.load(arrays, "peak"), proposal)
        if state.stage == "mixing":
            power = self.schedule.mixing_power(learner.efficiencies)
        else:
            own = learner.efficiencies[int(arrays["mixing_rounds"]) :]
            if self.schedule.needs_gradients(own):
                return self._tune(posterior, state, learner)
            power = self.schedule.adaptation_power(own, int(arrays["search_evaluations"]))
        if power is None:
            return {}
        rng = self._generator(state, state.iteration)
        learner.round(posterior, rng, power, self.schedule.round_size)
        row = choose(normalised(learner.pool.log_weights(power)), rng.random(1))[0]
        return learner.store() | self._at(learner.pool.point[row], learner.pool.log_likelihood[row])

    def _tune(self, posterior: Posterior, state: ChainState, learner: Learner) -> Arrays:
        """An iteration flies some points to tune the Hamiltonian step, and its draw is the first of them."""
        rounds = int(state.arrays.get("tuning_rounds", 0))
        if rounds == _TUNING_ROUNDS:
            return {}
        rng = self._generator(state, state.iteration)
        if hamiltonian := Hamiltonian.load(state.arrays):
            points = state.arrays["tuning_points"]
        else:
            weights = learner.pool.cut_weights()
            hamiltonian = Hamiltonian.fit(posterior, learner.pool.point, weights, rng)
            points = learner.pool.point[choose(weights, rng.random(_TUNING_POINTS))]
        points, acceptance = hamiltonian.fly(posterior, points, rng)
        arrays = {"tuning_rounds": np.array(rounds + 1), "tuning_points": points}
        draw = self._at(points[0], posterior(points[:1]).log_likelihood[0])
        return arrays | hamiltonian.tuned(acceptance).store() | draw

    def _sample(self, posterior: Posterior, state: ChainState, count: int) -> tuple[Arrays, Array, Array]:
        """Draws are computed a whole block at a time, and wait in the state until they are asked for."""
        arrays, proposal = dict(state.arrays), Mixture.load(state.arrays, "proposal")
        rows, done = np.empty((count, self.space.dimension + 1)), 0
        while done < count:
            number, first = divmod(state.iteration + done, BLOCK)
            if first == 0:
                start = Point.at(arrays["block"][-1, :-1] if number else arrays["z"], posterior, proposal)
                rng = self._generator(state, number)
                block = run_block(posterior, proposal, start, rng, Hamiltonian.load(arrays))
                columns = [p.z for p in block.points], [p.log_likelihood for p in block.points]
                arrays["block"] = np.column_stack(columns)
                arrays["log_evidence_sum"] = np.logaddexp(arrays["log_evidence_sum"], block.log_evidence)
            taken = arrays["block"][first : first + count - done]
            rows[done : done + len(taken)] = taken
            done += len(taken)
        return arrays, rows[:, :-1], rows[:, -1]

    def _earlier(self, chain: int) -> Arrays | None:
        return self.earlier[chain % len(self.earlier)].arrays if self.earlier else None

    def _generator(self, state: ChainState, block: int) -> np.random.Generator:
        return self.seed.generator(state.chain, state.stage, block)
