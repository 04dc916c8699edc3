"""The route of plain Hamiltonian chains, for hierarchies and for large problems."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.convergence import mean_ess
from chainwright.inference.hamiltonian.adaptation import adapted, first_dynamics
from chainwright.inference.hamiltonian.move import Chain, Dynamics, Path, move
from chainwright.inference.search.multistart import Search, no_finite_likelihood
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.search.pooled import pooled_peaks
from chainwright.inference.space import Posterior, Space
from chainwright.inference.tempered import evidence
from chainwright.inference.tempered.kernel import BLOCK, Tallies
from chainwright.inference.tempered.route import Arrays, Turn, draw_at
from chainwright.inference.tempered.rungs import Rungs
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS, Schedule

_CLIMBS_AT_ONCE, _CONFIRMATIONS, _SAME_HEIGHT = 8, 3, 1.5
"""The pooled search ends when so many climbs have reached its best peak. Every chain makes its own."""
_MOST_STARTS, _START_DEPTH, _VALLEY_DEPTH = 3, 30.0, 3.0
"""Separate peaks this far below the best are tried too, since a peak's height says little of its mass."""
_RIVAL_DEPTH = 5.0
"""A start whose mode has this much less log mass than the best is left out of the posterior."""
_FIRST_WINDOWS, _FIRST_LEAPFROGS = (8, 8, 16, 16, 32), 16
_SECOND_WINDOW, _TUNING_WINDOW = 64, 48
_SETTLED_ESS = 20
"""Windows double until one is worth this many draws of its slowest coordinate."""
_MOST_LEAPFROGS, _MOST_FITTED_DRAWS = 512, 1_000
_ACCEPTANCE = 0.8
_PROBES = 16
_ONE_RUNG = Rungs(np.ones(1))


def is_hierarchy(space: Space) -> bool:
    """Whether most parameters are members of several groups, with parents."""
    members = [plate.members for plate in space.prior.plates if plate.parents.size]
    local = np.intersect1d(np.concatenate([np.empty(0, int), *members]), space.groups.local)
    return 2 * len(local) >= space.dimension and sum(map(len, space.groups.by_size)) > 2


class Plain:
    def __init__(self, space: Space, schedule: Schedule, starts: Array, gradient_cost: int) -> None:
        self._space, self._schedule, self._starts, self._gradient_cost = (
            space,
            schedule,
            starts,
            gradient_cost,
        )
        self._is_hierarchy = is_hierarchy(space)

    def begin(self, stage: str, before: Arrays) -> Arrays:
        if stage == "mixing":
            peaks = Peaks.load(before, "peak") if self._is_hierarchy else Search.load(before).result()
            return peaks.store("peak")
        names = ("walker", "rivals", "acceptance", "log_ratios", "summary_draws")
        kept = {name: before[name] for name in names if name in before}
        kept |= (
            Peaks.load(before, "peak").store("peak")
            | (dynamics := Dynamics.load(before, self._space)).store()
        )
        if stage == "adaptation":
            return kept | {"window": np.array(_SECOND_WINDOW)}
        # A draw is a trajectory, its exact end, and a proposal for the evidence.
        cost = math.ceil((1.05 * dynamics.leapfrogs + 0.5) * self._gradient_cost) + 2
        return kept | Tallies.none(1).store("tally") | {"draw_cost": np.array(cost)}

    def warm_up(self, turns: Sequence[Turn]) -> list[Arrays]:
        stage = turns[0].state.stage
        if stage == "burn_in":
            return [self._search(turn) for turn in turns]
        if stage == "mixing":
            return self._try_start(turns)
        changes: dict[int, Arrays] = {}
        for window in {int(turn.state.arrays["window"]) for turn in turns}:
            alike = [turn for turn in turns if turn.state.arrays["window"] == window]
            found = self._window(alike, window) if window else self._tune(alike)
            changes.update(zip((turn.state.chain for turn in alike), found, strict=True))
        return [changes[turn.state.chain] for turn in turns]

    def sample(self, turns: Sequence[Turn], blocks: range) -> list[tuple[Arrays, Array]]:
        chains = [self._chain(turn) for turn in turns]
        tallies, rows = [[Tallies.load(turn.state.arrays, "tally")] for turn in turns], [list[Array]() for _ in turns]
        for number in blocks:
            chains = [
                chain._replace(rng=turn.generator(number)) for chain, turn in zip(chains, turns, strict=True)
            ]
            paths = move(chains, BLOCK)
            for chain, path, turn, own, drawn in zip(chains, paths, turns, tallies, rows, strict=True):
                bridge = evidence.bridge_sums(
                    _ONE_RUNG, turn.state.arrays["log_ratios"], *_log_ratios(chain, path)
                )
                trips, divergences, spent = np.array([[0], [path.divergences], [chain.posterior.evaluations]])
                own.append(Tallies(bridge[None], trips, divergences, spent, path.log_likelihood[None]))
                drawn.append(np.column_stack([_non_centred(chain.posterior, path), path.log_likelihood]))
            chains = [chain._replace(z=path.z[-1]) for chain, path in zip(chains, paths, strict=True)]
        return [
            (Tallies.joined(own).store("tally") | {"walker": chain.z.copy()}, np.concatenate(drawn))
            for chain, own, drawn in zip(chains, tallies, rows, strict=True)
        ]

    def relearn(self, turn: Turn, z: Array) -> Arrays:
        """The tuning is fitted to all the draws. Divergences call for a higher rate of acceptance."""
        posterior, dynamics, _, rng = self._chain(turn)
        arrays, points = turn.state.arrays, z.reshape(-1, z.shape[-1])
        rows = np.append(rng.permutation(len(points))[:_MOST_FITTED_DRAWS], z.shape[1] - 1)
        located = self._space.locate(points[rows])
        values, by_theta = posterior.derivatives.gradient(located.theta, posterior.looseness)
        posterior.record(values, self._gradient_cost)
        dynamics, own = adapted(dynamics, dynamics.space.from_sampling(located.u), by_theta)
        acceptance = arrays["acceptance"]
        if arrays["tally_divergences"][: z.shape[1] // BLOCK].any():
            acceptance = (1 + acceptance) / 2
        changes = {"walker": own[-1], "window": np.array(0), "acceptance": np.array(acceptance)}
        return self.begin("adaptation", arrays) | dynamics.store() | changes

    def _search(self, turn: Turn) -> Arrays:
        posterior, state, _ = turn
        if not self._is_hierarchy:
            return self._schedule.search_on(turn, self._starts)
        given = self._starts[:0] if state.iteration else self._starts[:_CLIMBS_AT_ONCE]
        peaks = pooled_peaks(posterior, _CLIMBS_AT_ONCE, given, turn.generator(state.iteration))
        peaks = (Peaks.load(state.arrays, "peak") + peaks if state.iteration else peaks).ranked()
        is_over = posterior.evaluations >= self._schedule.search or state.iteration == WARM_UP_ITERATIONS - 1
        if is_over and not len(peaks):
            raise no_finite_likelihood(posterior.evaluations)
        confirmations = np.count_nonzero(peaks.value > peaks.value.max(initial=-np.inf) - _SAME_HEIGHT)
        done = (
            {"is_done": np.array(True)}
            if is_over or confirmations >= _CONFIRMATIONS * self._schedule.effort
            else {}
        )
        return peaks.store("peak") | draw_at(posterior.best_point, posterior.best_log_likelihood) | done

    def _try_start(self, turns: Sequence[Turn]) -> list[Arrays]:
        """The first windows, from each chain's next start. It keeps the one whose mode has most mass."""
        number, chains, starts = turns[0].state.iteration, [], []
        for turn in turns:
            posterior, arrays = turn.posterior, turn.state.arrays
            starts.append(arrays["starts"] if number else _separate(posterior, Peaks.load(arrays, "peak")))
            dynamics = first_dynamics(posterior, starts[-1][number], _FIRST_LEAPFROGS)
            chains.append(Chain(posterior, dynamics, starts[-1][number], turn.generator(number)))
        for window in _FIRST_WINDOWS:
            paths = move(chains, window, [_ACCEPTANCE] * len(chains))
            fitted = list(map(_adapted, chains, paths))
            chains = [chain for chain, _ in fitted]
        changes = []
        for turn, (chain, z), path, own in zip(turns, fitted, paths, starts, strict=True):
            arrays, space = turn.state.arrays, chain.dynamics.space
            density = path.log_likelihood + space.locate(z).log_prior
            mass = np.mean(density - chain.dynamics.metric.log_density(z))
            tried = Peaks(_non_centred(chain.posterior, path)[-1:], np.array([mass]), np.ones(1, bool))
            tried = (Peaks.load(arrays, "tried") + tried if number else tried).ranked()
            rivals = self._space.to_natural(tried[1:].point[tried.value[1:] > tried.value[0] - _RIVAL_DEPTH])
            rivals[:, self._space.groups.local] = np.nan
            change = tried.store("tried") | {"starts": own, "rivals": rivals}
            if mass >= tried.value[0]:
                change |= self._reached(chain, path) | {"acceptance": np.array(_ACCEPTANCE)}
            if number == len(own) - 1:
                heights = chain.posterior(tried.point).log_density
                change |= replace(tried, value=heights).store("peak") | {"is_done": np.array(True)}
            changes.append(change)
        return changes

    def _window(self, turns: Sequence[Turn], window: int) -> list[Arrays]:
        chains, changes = [self._chain(turn) for turn in turns], []
        for chain in chains:
            affordable = self._schedule.adaptation // (8 * window * self._gradient_cost)
            chain.dynamics.most_leapfrogs = int(np.clip(affordable, 2, min(window, _MOST_LEAPFROGS)))
        for chain, path in zip(chains, move(chains, window, [_ACCEPTANCE] * len(chains)), strict=True):
            chain, z = _adapted(chain, path)
            posterior, dynamics = chain.posterior, chain.dynamics
            posterior.loosen(_non_centred(posterior, path)[:: window // _PROBES])
            is_settled = window > _SECOND_WINDOW and _slowest(z) >= _SETTLED_ESS * self._schedule.effort
            next_cost = 2 * window * dynamics.leapfrogs * self._gradient_cost
            is_over = is_settled or posterior.evaluations + 1.5 * next_cost > self._schedule.adaptation
            changes.append(self._reached(chain, path) | {"window": np.array(0 if is_over else 2 * window)})
        return changes

    def _tune(self, turns: Sequence[Turn]) -> list[Arrays]:
        """The last window settles the step, and gives a first guess of the evidence."""
        chains, changes = [self._chain(turn) for turn in turns], []
        paths = move(chains, _TUNING_WINDOW, [float(turn.state.arrays["acceptance"]) for turn in turns])
        for chain, path in zip(chains, paths, strict=True):
            guess = evidence.log_ratios(_ONE_RUNG, *_log_ratios(chain, path))
            summary = {"log_ratios": guess, "summary_draws": path.dynamics.space.to_sampling(path.z)}
            chain = chain._replace(dynamics=path.dynamics, z=path.z[-1])
            changes.append(self._reached(chain, path) | summary | {"is_done": np.array(True)})
        return changes

    def _chain(self, turn: Turn) -> Chain:
        arrays = turn.state.arrays
        dynamics = Dynamics.load(arrays, self._space)
        return Chain(turn.posterior, dynamics, arrays["walker"], turn.generator(turn.state.iteration))

    def _reached(self, chain: Chain, path: Path) -> Arrays:
        draw = draw_at(_non_centred(chain.posterior, path)[-1], path.log_likelihood[-1])
        return chain.dynamics.store() | {"walker": chain.z.copy()} | draw


def _adapted(chain: Chain, path: Path) -> tuple[Chain, Array]:
    dynamics, z = adapted(path.dynamics, path.z, path.by_theta)
    return chain._replace(dynamics=dynamics, z=z[-1]), z


def _non_centred(posterior: Posterior, path: Path) -> Array:
    """The path in the coordinates that states keep. The posterior notes its best fit."""
    z = path.dynamics.space.locate(path.z).non_centred
    posterior.notice(z, path.log_likelihood)
    return z


def _slowest(z: Array) -> float:
    return float(np.nan_to_num(mean_ess(z[None])).min())


def _log_ratios(chain: Chain, path: Path) -> tuple[Array, Array]:
    """Of the posterior to the metric's normal law: at as many draws of that, and along the path."""
    metric, normal = path.dynamics.metric, chain.rng.standard_normal(path.z.shape)
    proposals = metric.centre + metric.velocities(normal)
    of_proposals = chain.posterior.within(path.dynamics.space, proposals).log_density - metric.log_density(
        proposals
    )
    return of_proposals, (path.log_likelihood + path.log_prior - metric.log_density(path.z))[:, None]


def _separate(posterior: Posterior, peaks: Peaks) -> Array:
    """Of ranked peaks, the best, and high ones that a valley parts from every better one."""
    starts, others = peaks.point[:1], peaks[peaks.value > peaks.value[0] - _START_DEPTH][1:]
    while len(others) and len(starts) < _MOST_STARTS:
        others = others[posterior((others.point + starts[-1]) / 2).log_density < others.value - _VALLEY_DEPTH]
        starts, others = np.concatenate([starts, others.point[:1]]), others[1:]
    return starts
