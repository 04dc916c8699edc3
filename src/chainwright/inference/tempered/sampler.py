"""The stages and rounds of `tempered` and `hmc`. A route does the work, and this keeps the chains' states."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState, Draws, Seed, Target
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered.evidence import log_prior_mass
from chainwright.inference.tempered.kernel import BLOCK
from chainwright.inference.tempered.plain import Plain, suits_plain_chains
from chainwright.inference.tempered.route import Arrays, Route, Turn, draw_at, is_learning, is_plain, spent
from chainwright.inference.tempered.schedule import LARGEST_MIXTURE, WARM_UP_ITERATIONS, Schedule
from chainwright.inference.tempered.walkers import has_left_out_modes, unreached_modes
from chainwright.inference.tempered.warm_start import WarmStart
from chainwright.inference.tempered.with_ladder import WithLadder

_OF_POSTERIOR = ("best_point", "best_log_likelihood", "looseness")
_CARRIED = ("z", "log_likelihood", "position", "is_plain", "round", "round_bar", "searched", *_OF_POSTERIOR)


class Tempered:
    def __init__(
        self,
        target: Target,
        seed: Seed,
        schedule: Schedule,
        earlier: Sequence[ChainState],
        only_plain: bool = False,
    ) -> None:
        assert target.derivatives
        self.target, self.seed, self.space, self._only_plain = target, seed, Space(target.prior), only_plain
        warm_start, cost = WarmStart.of(earlier, self.space), target.derivatives.gradient_cost
        self._schedule = schedule
        self._plain = Plain(self.space, schedule, warm_start.starts, cost)
        self._with_ladder = WithLadder(self.space, schedule, warm_start, cost)

    def start(self, chain: int) -> ChainState:
        z = self.space.draw(self.seed.generator(chain, "start"), 1)[0]
        arrays = {"best_point": z, "best_log_likelihood": np.array(-np.inf), "looseness": np.array(1.0)}
        arrays |= self._at(z, -np.inf) | {"earlier_evaluations": np.array(0)}
        if self._only_plain or suits_plain_chains(self.space):
            arrays["is_plain"] = np.array(True)
        return ChainState(chain, "burn_in", arrays)

    def begin(self, stage: str, state: ChainState) -> ChainState:
        """The stationary stage also begins again, after the learning between two of its rounds."""
        before = state.arrays
        arrays = {key: before[key] for key in _CARRIED if key in before} | self._route(state).begin(
            stage, before
        )
        arrays["earlier_evaluations"] = np.array(spent(state))
        if stage == "mixing":
            arrays["searched"] = arrays["earlier_evaluations"]
        if stage == "stationary":
            arrays |= {
                "warm_up_best": before["best_log_likelihood"],
                "warm_up_best_point": before["best_point"],
            }
            rng = self.seed.generator(state.chain, "prior mass")
            arrays["log_prior_mass"] = np.array(log_prior_mass(self.target.prior, rng))
            # For warm starts, in coordinates that outlast a change of the priors.
            arrays["summary_peaks"] = self.space.to_sampling(Peaks.load(arrays, "peak").varied().point)
        return ChainState(state.chain, stage, arrays)

    def next_round(
        self, states: Sequence[ChainState], theta: Array, bar: Sequence[float]
    ) -> list[ChainState]:
        """Each chain learns from its half of the chains. The halves stay independent, for the verdict."""
        z, blocks = self.space.from_natural(theta), theta.shape[1] // BLOCK
        stays_plain = is_plain(states[0]) and not self._needs_ladder(states, theta)
        route, learners = self._plain if stays_plain else self._with_ladder, []
        for half in np.array_split(np.arange(len(states)), 2):
            for row in half:
                # The chain may have gone further than `theta`, and nothing may depend on that.
                before = states[row].arrays
                best = {
                    "best_point": before["warm_up_best_point"],
                    "best_log_likelihood": before["warm_up_best"],
                }
                phase = {"round": np.array(states[row].round + 1), "is_learning": np.array(True)}
                turn = self._turn(ChainState(states[row].chain, "stationary", before | best | phase))
                sharing = [row, *half[half != row]]
                arrays = route.relearn(turn, z[sharing], [states[one].arrays for one in sharing])
                arrays |= phase | {"round_bar": np.array(bar), "searched": before["searched"]}
                arrays |= {"is_plain": np.array(True)} if stays_plain else {}
                arrays["earlier_evaluations"] = np.array(_spent_in(before, theta.shape[1]))
                arrays |= self._at(z[row, -1], before["tally_log_likelihood"][blocks - 1, -1])
                learners.append(_counted(replace(turn.state, arrays=arrays), turn.posterior))
        return learners

    def block_length(self, state: ChainState) -> int:
        return BLOCK if _is_drawing(state) else WARM_UP_ITERATIONS if "is_done" in state.arrays else 1

    def moves_in_lockstep(self, state: ChainState) -> bool:
        return is_plain(state)

    def advance(self, states: Sequence[ChainState], count: int) -> tuple[list[ChainState], list[Draws]]:
        results: dict[int, tuple[ChainState, Draws]] = {}
        for iteration in {state.iteration for state in states}:
            turns = [self._turn(state) for state in states if state.iteration == iteration]
            run = self._sample if _is_drawing(turns[0].state) else self._warm_up
            for turn, (arrays, rows) in zip(turns, run(turns, count), strict=True):
                results[turn.state.chain] = self._after(turn, arrays, rows)
        return [results[state.chain][0] for state in states], [results[state.chain][1] for state in states]

    def _needs_ladder(self, states: Sequence[ChainState], theta: Array) -> bool:
        """Plain chains give way if they have cost what a ladder's warm-up would, or lack a mode for good."""
        if self._only_plain or self.space.dimension > LARGEST_MIXTURE:
            return False
        work = min(_spent_in(state.arrays, theta.shape[1]) for state in states)
        can_share = not states[0].round and not any(has_left_out_modes(state.arrays) for state in states)
        return work >= self._schedule.exploration or (bool(unreached_modes(states, theta)) and not can_share)

    def _route(self, state: ChainState) -> Route:
        return self._plain if is_plain(state) else self._with_ladder

    def _turn(self, state: ChainState) -> Turn:
        posterior = Posterior(self.target, self.space)
        posterior.evaluations, posterior.failures = state.evaluations, state.failures
        posterior.best_point = state.arrays["best_point"]
        posterior.best_log_likelihood = float(state.arrays["best_log_likelihood"])
        posterior.looseness = float(state.arrays["looseness"])
        return Turn(posterior, state, self.seed)

    def _after(self, turn: Turn, arrays: Arrays, rows: Array) -> tuple[ChainState, Draws]:
        state, z, prior = turn.state, rows[:, :-1], self.target.prior
        moved = (z != np.concatenate([state.arrays["z"][None], z])[:-1]).any(axis=1)
        # A row that repeats the one before, as most in a warm-up do, is not computed again.
        is_new = moved | (np.arange(len(z)) == 0)
        u, each = self.space.to_sampling(z[is_new]), np.cumsum(is_new) - 1
        if len(rows):
            arrays = arrays | draw_at(z[-1], rows[-1, -1]) | {"position": u[-1].copy()}
        counts = {"iteration": state.iteration + len(rows), "accepted": state.accepted + int(moved.sum())}
        draws = Draws(prior.to_natural(u)[each], rows[:, -1], prior.log_density(u)[each], moved)
        return _counted(ChainState(state.chain, state.stage, arrays, **counts), turn.posterior), draws

    def _at(self, z: Array, log_likelihood: float) -> Arrays:
        return draw_at(z, log_likelihood) | {"position": self.space.to_sampling(z[None])[0]}

    def _warm_up(self, turns: Sequence[Turn], count: int) -> list[tuple[Arrays, Array]]:
        route, states = self._route(turns[0].state), [turn.state for turn in turns]
        rows = np.empty((len(turns), count, self.space.dimension + 1))
        for number in range(count):
            busy = [row for row, state in enumerate(states) if "is_done" not in state.arrays]
            found = route.warm_up([turns[row]._replace(state=states[row]) for row in busy]) if busy else []
            for row, changes in zip(busy, found, strict=True):
                states[row] = replace(
                    states[row], arrays=states[row].arrays | changes, iteration=states[row].iteration + 1
                )
            for own, state in zip(rows, states, strict=True):
                own[number, :-1], own[number, -1] = state.arrays["z"], state.arrays["log_likelihood"]
        return [(state.arrays, own) for state, own in zip(states, rows, strict=True)]

    def _sample(self, turns: Sequence[Turn], count: int) -> list[tuple[Arrays, Array]]:
        """Draws are computed a whole block at a time, and wait in the state until they are asked for."""
        first = turns[0].state.iteration
        blocks, results = range(-(-first // BLOCK), -(-(first + count) // BLOCK)), []
        nothing: tuple[Arrays, Array] = {}, np.empty((0, self.space.dimension + 1))
        found = self._route(turns[0].state).sample(turns, blocks) if blocks else [nothing] * len(turns)
        for turn, (changes, rows) in zip(turns, found, strict=True):
            arrays = turn.state.arrays | changes | ({"block": rows[-BLOCK:].copy()} if blocks else {})
            waiting = turn.state.arrays["block"][first % BLOCK :] if first % BLOCK else rows[:0]
            results.append((arrays, np.concatenate([waiting, rows])[:count]))
        return results


def _spent_in(arrays: Arrays, draws: int) -> int:
    """A chain's evaluations up to so many draws of its round."""
    return int(arrays["earlier_evaluations"] + arrays["tally_evaluations"][draws // BLOCK - 1])


def _is_drawing(state: ChainState) -> bool:
    return state.stage == "stationary" and not is_learning(state)


def _counted(state: ChainState, posterior: Posterior) -> ChainState:
    arrays = state.arrays | {key: np.array(getattr(posterior, key)) for key in _OF_POSTERIOR}
    return replace(state, arrays=arrays, evaluations=posterior.evaluations, failures=posterior.failures)
