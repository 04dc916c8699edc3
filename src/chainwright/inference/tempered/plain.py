"""The route of plain Hamiltonian chains, for hierarchies and for large problems."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.convergence import mean_ess
from chainwright.inference.hamiltonian.adaptation import adapted, first_dynamics
from chainwright.inference.search.multistart import Search, no_finite_likelihood
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.search.pooled import can_pool, pooled_peaks, pushed_peaks, with_narrow_spreads
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered import evidence
from chainwright.inference.tempered.kernel import BLOCK, Tallies
from chainwright.inference.tempered.route import Arrays, Turn, draw_at
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS, Schedule
from chainwright.inference.tempered.walkers import (
    Walker,
    distinct,
    has_left_out_modes,
    load_walkers,
    part_cells,
    store_walkers,
    walk,
)
from chainwright.inference.tempered.weights import choose, normalised

_SMALL, _LARGE = 12, 50
"""A hierarchy of up to `_SMALL` parameters is quickest by importance sampling. Past `_LARGE`, fitting a
mixture takes longer than plain chains do."""
_CLIMBS_AT_ONCE, _CONFIRMATIONS, _SAME_HEIGHT = 8, 4, 1.5
"""The pooled search ends when so many climbs have reached its best peak. Every chain makes its own."""
_MOST_STARTS, _START_DEPTH, _VALLEY_DEPTH = 3, 30.0, 3.0
"""Separate peaks this far below the best are tried too, since a peak's height says little of its mass."""
_NEGLIGIBLE_MODE = 9.0
"""A mode with this much less log mass than the heaviest is left out. The first estimates are off by a few."""
_LEAST_OVERLAP = 2
"""The draws that a walker must share with its normal law, for its mode to be weighed."""
_NOTABLE_WEIGHT, _LONGEST_PERIOD = 0.02, 16
_FIRST_WINDOWS, _FIRST_LEAPFROGS = (8, 8, 16, 16, 32), 16
_SECOND_WINDOW = 64
_TUNING_WINDOW, _RETUNING_WINDOW = 48, 192
"""A short window can miss the stiff places and leave too long a step, so later rounds get a longer one."""
_SETTLED_ESS, _SLOW_SHARE = 20, 0.1
"""Windows double until one is worth this many draws of all but this share of the coordinates. The slowest few
are often a subject with two modes of its own, which no metric helps."""
_MOST_LEAPFROGS, _MOST_FITTED_DRAWS = 512, 1_000
_ACCEPTANCE = 0.8
_PROBES = 16
_KEPT = ("log_ratios", "windows", "acceptance", "mode_centres", "first_bridge", "draw_cost", "summary_draws")


def suits_plain_chains(space: Space) -> bool:
    """A population does, and so does any large problem."""
    is_population = can_pool(space) and bool(space.prior.parents) and sum(map(len, space.groups.by_size)) > 2
    return space.dimension > (_SMALL if is_population else _LARGE)


class Plain:
    def __init__(self, space: Space, schedule: Schedule, starts: Array, gradient_cost: int) -> None:
        self._space, self._schedule, self._starts = space, schedule, starts
        self._gradient_cost, self._is_pooled = gradient_cost, can_pool(space)

    def begin(self, stage: str, before: Arrays) -> Arrays:
        if stage == "mixing":
            peaks = Peaks.load(before, "peak") if self._is_pooled else Search.load(before).result()
            return peaks.store("peak")
        count = len(before["log_ratios"])
        kept = ("peak_", *(f"walker{number}_" for number in range(count)), *_KEPT)
        arrays = {name: values for name, values in before.items() if name.startswith(kept)}
        return arrays | (Tallies.none(count).store("tally") if stage == "stationary" else {})

    def warm_up(self, turns: Sequence[Turn]) -> list[Arrays]:
        if turns[0].state.stage == "burn_in":
            return [self._search(turn) for turn in turns]
        if turns[0].state.stage == "mixing":
            return self._try_starts(turns)
        chains = [load_walkers(t.state.arrays, t.posterior, t.generator(t.state.iteration)) for t in turns]
        for walkers in chains:  # a light mode gives too few draws to repay a long warm-up
            for walker, period in zip(walkers, _periods(walkers), strict=True):
                if period > 1 and walker.window > 2 * _SECOND_WINDOW:
                    walker.window = 0
        is_ready = [not any(walker.window for walker in walkers) for walkers in chains]
        busy = [walker for walkers in chains for walker in walkers if walker.window]
        for window, alike in {
            one.window: [w for w in busy if w.window == one.window] for one in busy
        }.items():
            self._window(alike, window)
        tuned = iter(self._tune(list(compress(turns, is_ready)), list(compress(chains, is_ready))))
        return [
            next(tuned) if ready else _stored(_without_negligible(walkers))
            for walkers, ready in zip(chains, is_ready, strict=True)
        ]

    def sample(self, turns: Sequence[Turn], blocks: range) -> list[tuple[Arrays, Array]]:
        chains = [load_walkers(turn.state.arrays, turn.posterior, turn.generator(0)) for turn in turns]
        tallies = [Tallies.load(turn.state.arrays, "tally") for turn in turns]
        rows = [list[Array]() for _ in turns]
        for number in blocks:
            rngs, due = [turn.generator(number) for turn in turns], []
            for walkers, rng in zip(chains, rngs, strict=True):
                for walker, own, period in zip(
                    walkers, rng.spawn(len(walkers)), _periods(walkers), strict=True
                ):
                    walker.rng = own
                    due += [walker] if number % period == 0 else []
            paths = dict(zip(due, walk(due, BLOCK), strict=True))
            for row, (turn, walkers) in enumerate(zip(turns, chains, strict=True)):
                sums = np.concatenate([turn.state.arrays["first_bridge"][None], tallies[row].bridge])
                weights = normalised(evidence.corrected(turn.state.arrays["log_ratios"], sums.sum(axis=0)))
                chosen = choose(weights, rngs[row].random(BLOCK))
                rows[row].append(np.array([walker.rows for walker in walkers])[chosen, np.arange(BLOCK)])
                bridge = [
                    one.bridge(paths[one]) if one in paths else last
                    for one, last in zip(walkers, sums[-1].T, strict=True)
                ]
                diverged = sum(paths[one].divergences for one in walkers if one in paths)
                trips, divergences, spent = np.array([[0], [diverged], [turn.posterior.evaluations]])
                tallies[row] += Tallies(
                    np.array(bridge).T[None], trips, divergences, spent, rows[row][-1][None, :, -1]
                )
        return [
            (own.store("tally") | store_walkers(walkers), np.concatenate(drawn))
            for walkers, own, drawn in zip(chains, tallies, rows, strict=True)
        ]

    def relearn(self, turn: Turn, z: Array, half: Sequence[Arrays]) -> Arrays:
        """The chain takes the modes of its whole half, and fits their tuning to all the half's draws."""
        posterior, arrays, points = turn.posterior, turn.state.arrays, z.reshape(-1, z.shape[-1])
        rng = turn.generator(WARM_UP_ITERATIONS)
        walkers = distinct([one for own in half for one in load_walkers(own, posterior, rng)])
        part_cells(walkers)
        for walker in walkers:
            dynamics, inside = walker.dynamics, np.flatnonzero(walker.dynamics.contains(points))
            # Several modes get a window each, which shows whether one is negligible.
            walker.z, walker.window = dynamics.metric.centre, 2 * _SECOND_WINDOW * (len(walkers) > 1)
            if len(inside) >= _SECOND_WINDOW:
                located = self._space.locate(
                    points[[*walker.rng.permutation(inside)[:_MOST_FITTED_DRAWS], inside[0]]]
                )
                values, by_theta = posterior.derivatives.gradient(located.theta, posterior.looseness)
                posterior.record(values, self._gradient_cost)
                walker.dynamics, own = adapted(dynamics, dynamics.space.from_sampling(located.u), by_theta)
                walker.z = own[-1]
        # Divergences call for shorter steps.
        has_diverged = arrays["tally_divergences"][: z.shape[1] // BLOCK].any()
        acceptance = (1 + arrays["acceptance"]) / 2 if has_diverged else arrays["acceptance"]
        left_out = arrays["mode_centres"][: None if has_left_out_modes(arrays) else 0]
        changes = {"acceptance": np.array(acceptance), "mode_centres": left_out}
        return self.begin("adaptation", arrays) | store_walkers(walkers) | changes

    def _search(self, turn: Turn) -> Arrays:
        posterior, state, _ = turn
        if not self._is_pooled:
            return self._schedule.search_on(turn, self._starts)
        given = self._starts[:0] if state.iteration else self._starts[:_CLIMBS_AT_ONCE]
        peaks = pooled_peaks(posterior, _CLIMBS_AT_ONCE, given, turn.generator(state.iteration))
        peaks = (Peaks.load(state.arrays, "peak") + peaks if state.iteration else peaks).ranked()
        is_over = posterior.evaluations >= self._schedule.search or state.iteration == WARM_UP_ITERATIONS - 1
        if is_over and not len(peaks):
            raise no_finite_likelihood(posterior.evaluations)
        confirmations = np.count_nonzero(peaks.value > peaks.value.max(initial=-np.inf) - _SAME_HEIGHT)
        changes = {}
        if is_over or confirmations >= _CONFIRMATIONS * self._schedule.effort:
            peaks = (peaks + pushed_peaks(posterior, peaks.point[0])).ranked()
            changes["is_done"] = np.array(True)
        return changes | peaks.store("peak") | draw_at(posterior.best_point, posterior.best_log_likelihood)

    def _try_starts(self, turns: Sequence[Turn]) -> list[Arrays]:
        """The first windows, from each of a chain's separate peaks. They give a rough mass of each mode."""
        chains, changes = [], []
        for turn in turns:
            posterior, rng = turn.posterior, turn.generator(0)
            starts = _separate(posterior, Peaks.load(turn.state.arrays, "peak"))
            starts = with_narrow_spreads(posterior, starts) if self._is_pooled else starts
            dynamics = (first_dynamics(posterior, z, _FIRST_LEAPFROGS) for z in starts)
            chains.append(
                [
                    Walker(posterior, rng.spawn(1)[0], one, z, z, _SECOND_WINDOW)
                    for one, z in zip(dynamics, starts, strict=True)
                ]
            )
        everyone = [walker for walkers in chains for walker in walkers]
        for window in _FIRST_WINDOWS:
            _learn(everyone, window)
        for turn, walkers in zip(turns, chains, strict=True):
            walkers = distinct(walkers)
            points = np.array([walker.rows[-1, :-1] for walker in walkers])
            peaks = Peaks(points, turn.posterior(points).log_density, np.ones(len(points), bool)).ranked()
            first = {
                "acceptance": np.array(_ACCEPTANCE),
                "mode_centres": points[:0],
                "is_done": np.array(True),
            }
            changes.append(_stored(_without_negligible(walkers)) | peaks.store("peak") | first)
        return changes

    def _window(self, walkers: Sequence[Walker], window: int) -> None:
        affordable = self._schedule.adaptation // (8 * window * self._gradient_cost)
        for walker in walkers:
            walker.dynamics.most_leapfrogs = int(np.clip(affordable, 2, min(window, _MOST_LEAPFROGS)))
        for walker, z in zip(walkers, _learn(walkers, window), strict=True):
            walker.posterior.loosen(walker.rows[:: window // _PROBES, :-1])
            slowest = (
                np.quantile(np.nan_to_num(mean_ess(z[None])), _SLOW_SHARE) if window > _SECOND_WINDOW else 0
            )
            next_cost = 2 * window * walker.dynamics.leapfrogs * self._gradient_cost
            is_affordable = walker.posterior.evaluations + 1.5 * next_cost <= self._schedule.adaptation
            walker.window = (
                2 * window if is_affordable and slowest < _SETTLED_ESS * self._schedule.effort else 0
            )

    def _tune(self, turns: Sequence[Turn], chains: list[list[Walker]]) -> list[Arrays]:
        """The last window settles the steps, and weighs the modes.

        The verdict requires every chain to reach the `mode_centres`, and so sees a mode that was left out.
        """
        chains, changes = [distinct(walkers) for walkers in chains], []
        for walkers in chains:
            part_cells(walkers)
        everyone = [walker for walkers in chains for walker in walkers]
        goals = [
            float(t.state.arrays["acceptance"])
            for t, walkers in zip(turns, chains, strict=True)
            for _ in walkers
        ]
        window = _RETUNING_WINDOW if any(turn.state.round for turn in turns) else _TUNING_WINDOW
        paths = dict(zip(everyone, walk(everyone, window, goals), strict=True))
        for turn, walkers in zip(turns, chains, strict=True):
            sums = np.array([walker.bridge(paths[walker], guess=True) for walker in walkers]).T
            is_weighed = len(walkers) == 1 or window * sums.min() >= _LEAST_OVERLAP
            weights = normalised(np.array([walker.log_mass for walker in walkers]))
            centres = self._space.to_natural(np.array([one.rows[:, :-1].mean(axis=0) for one in walkers]))
            centres[:, self._space.groups.local] = np.nan
            landmarks = centres[(weights >= _NOTABLE_WEIGHT) | (not is_weighed)]
            if not is_weighed:
                walkers, sums = walkers[:1], sums[:, :1]
                part_cells(walkers)
            # A draw is a trajectory, its exact end, and a proposal for the evidence.
            costs = [(1.05 * one.dynamics.leapfrogs + 0.5) * self._gradient_cost + 2 for one in walkers]
            found = {"first_bridge": sums, "is_done": np.array(True)}
            found["mode_centres"] = np.concatenate([turn.state.arrays["mode_centres"], landmarks])
            found["draw_cost"] = np.array(math.ceil(np.sum(costs / _periods(walkers))))
            found["summary_draws"] = self._space.to_sampling(
                np.concatenate([one.rows[:, :-1] for one in walkers])
            )
            changes.append(_stored(walkers) | found)
        return changes


def _learn(walkers: Sequence[Walker], window: int) -> list[Array]:
    """A window, to which each walker's dynamics are then fitted. Returns the draws in their new spaces."""
    found = []
    for walker, path in zip(walkers, walk(walkers, window, [_ACCEPTANCE] * len(walkers)), strict=True):
        walker.dynamics, z = adapted(path.dynamics, path.z, path.by_theta)
        density = path.log_likelihood + walker.dynamics.space.locate(z).log_prior
        # The mean log density plus the metric's entropy, which a metric that is too narrow cannot inflate.
        log_mass = float(density.mean() + walker.dynamics.metric.log_volume + z.shape[1] / 2)
        walker.z, walker.log_mass, walker.change = z[-1], log_mass, abs(log_mass - walker.log_mass)
        found.append(z)
    return found


def _without_negligible(walkers: Sequence[Walker]) -> list[Walker]:
    """The heaviest first. One whose mass is still changing may yet catch up."""
    walkers = distinct(walkers)
    return [one for one in walkers if one.log_mass + 2 * one.change > walkers[0].log_mass - _NEGLIGIBLE_MODE]


def _periods(walkers: Sequence[Walker]) -> Array:
    """The blocks between each one's turns. A light mode gives few draws, and so needs few."""
    weights = normalised(np.array([walker.log_mass for walker in walkers]))
    return np.clip(0.5 // np.maximum(weights, 1e-9), 1, _LONGEST_PERIOD).astype(int)


def _stored(walkers: Sequence[Walker]) -> Arrays:
    return store_walkers(walkers) | draw_at(walkers[0].rows[-1, :-1], walkers[0].rows[-1, -1])


def _separate(posterior: Posterior, peaks: Peaks) -> Array:
    """The best of the ranked peaks, and any high ones that a valley parts from every better one."""
    starts, others = peaks.point[:1], peaks[peaks.value > peaks.value[0] - _START_DEPTH][1:]
    while len(others) and len(starts) < _MOST_STARTS:
        others = others[posterior((others.point + starts[-1]) / 2).log_density < others.value - _VALLEY_DEPTH]
        starts, others = np.concatenate([starts, others.point[:1]]), others[1:]
    return starts
