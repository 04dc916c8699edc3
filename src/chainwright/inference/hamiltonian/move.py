"""The Hamiltonian move, with trajectories of random length (Mackenzie 1989; Bou-Rabee and Sanz-Serna 2017).

Chains move in lockstep, but each has its own tuning and random numbers, so none depends on another.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.hamiltonian.integrator import Integrator
from chainwright.inference.hamiltonian.memory import DIVERGED, STOPPED
from chainwright.inference.hamiltonian.metric import Metric
from chainwright.inference.space import Posterior, Space
from chainwright.inference.space.centring import Centring

_GOLDEN = (math.sqrt(5) - 1) / 2
_SHORT_STEP_SHARE, _SHORT_STEP = 1 / 8, 0.4
"""Some trajectories take short steps. They free a chain from a stiff corner, and cover less ground."""


@dataclass(eq=False)
class Dynamics:
    """One chain's tuning."""

    space: Space
    metric: Metric
    step: float
    duration: float
    """The mean length of a trajectory, in time."""
    most_leapfrogs: int
    cell: Array
    """Rows of a normal in the shared coordinates and an offset. It keeps to the positive side of each."""

    def contains(self, z: Array) -> Array:
        return (z[:, self.metric.shared] @ self.cell[:, :-1].T + self.cell[:, -1] >= 0).all(axis=1)

    @property
    def leapfrogs(self) -> float:
        """The mean number of steps in a trajectory."""
        return min(max(1.0, self.duration / self.step), self.most_leapfrogs)

    def store(self) -> dict[str, Array]:
        numbers = {"dynamics": np.array([self.step, self.duration, self.most_leapfrogs]), "cell": self.cell}
        metric = {f"metric_{name}": np.ascontiguousarray(value) for name, value in vars(self.metric).items()}
        return self.space.centring.store("centring") | metric | numbers

    @classmethod
    def load(cls, arrays: dict[str, Array], space: Space) -> "Dynamics":
        metric = Metric(*(arrays[f"metric_{name}"] for name in ("centre", "deviation", "root", "shared")))
        step, duration, most = arrays["dynamics"].tolist()
        return cls(
            space.with_centring(Centring.load(arrays, "centring")),
            metric,
            step,
            duration,
            int(most),
            arrays["cell"],
        )


class Chain(NamedTuple):
    posterior: Posterior
    """It counts the chain's work."""
    dynamics: Dynamics
    z: Array
    rng: np.random.Generator


class Path(NamedTuple):
    """A chain's state after each trajectory."""

    z: Array
    log_likelihood: Array
    log_prior: Array
    by_theta: Array
    """The gradient of the log-likelihood by the natural values."""
    divergences: int
    dynamics: Dynamics
    """The dynamics have the step that the path ended on."""


def move(chains: Sequence[Chain], count: int, acceptance: Sequence[float] | None = None) -> list[Path]:
    """`count` trajectories of each chain. With a goal for each one's `acceptance`, its step adapts."""
    paths: dict[int, Path] = {}
    for looseness in {chain.posterior.looseness for chain in chains}:
        rows = [row for row, chain in enumerate(chains) if chain.posterior.looseness == looseness]
        goals = None if acceptance is None else np.array(acceptance)[rows]
        paths.update(zip(rows, _move([chains[row] for row in rows], count, goals), strict=True))
    return [paths[row] for row in range(len(chains))]


def _move(chains: Sequence[Chain], count: int, goals: Array | None) -> list[Path]:
    derivatives, looseness = chains[0].posterior.derivatives, chains[0].posterior.looseness
    integrator = _integrator(chains)
    at, now = integrator.at, _start(chains)
    kept = [name for name in now if name != "exact"]
    momenta, velocities, factors, thresholds = (
        np.stack(one, axis=1) for one in zip(*(_draw(c, count) for c in chains), strict=True)
    )
    steps, durations, most = np.array(
        [[c.dynamics.step, c.dynamics.duration, c.dynamics.most_leapfrogs] for c in chains]
    ).T
    seen = {name: np.empty((count, *now[name].shape)) for name in ("z", "exact", "log_prior", "by_theta")}
    statuses, simulated = np.empty((2, count, len(chains)), np.int64)
    failed, log_steps = np.empty((count, len(chains)), bool), np.empty((count, len(chains)))
    confined = [row for row, chain in enumerate(chains) if len(chain.dynamics.cell)]
    for number in range(count):
        for name in kept:
            at[name][:] = now[name]
        at["momentum"][:], at["velocity"][:], at["step"][:] = (
            momenta[number],
            velocities[number],
            steps * factors[number],
        )
        # All chains take the same share of their own length, so that few lanes wait.
        share = 0.5 + number * _GOLDEN % 1
        leapfrogs = np.rint(share * np.clip(durations / steps, 1, most))
        fall = integrator.run(derivatives.gradient, looseness, leapfrogs)
        exact = at["log_likelihood"]
        if looseness > 1:  # the rough likelihood has guided the trajectory, and the exact one judges it
            exact = _exact(chains, at["z"], arrived := np.isfinite(fall))
            fall[arrived] += (exact[arrived] - at["log_likelihood"][arrived]) - (
                now["exact"] - now["log_likelihood"]
            )[arrived]
        moved = fall > thresholds[number]
        for row in confined:
            moved[row] &= chains[row].dynamics.contains(at["z"][[row]])[0]
        for name, values in now.items():
            values[moved] = (exact if name == "exact" else at[name])[moved]
        for name, rows in seen.items():
            rows[number] = now[name]
        statuses[number], simulated[number] = at["status"], at["simulated"]
        failed[number] = ~np.isfinite(at["log_likelihood"])
        if goals is not None:
            steps = _steered(steps, fall, at["status"], goals, number)
            log_steps[number] = np.log(steps)
    paths = []
    for row, (posterior, dynamics, _, _) in enumerate(chains):
        z, log_likelihood, log_prior, by_theta = (np.ascontiguousarray(one[:, row]) for one in seen.values())
        posterior.evaluations += int(simulated[:, row].sum()) * derivatives.gradient_cost
        posterior.failures += int(failed[:, row].sum())
        if goals is not None:
            dynamics = replace(
                dynamics, step=math.exp(math.fsum(log_steps[count // 2 :, row]) / (count - count // 2))
            )
        divergences = int(np.count_nonzero(statuses[:, row] == DIVERGED))
        paths.append(Path(z, log_likelihood, log_prior, by_theta, divergences, dynamics))
    return paths


def _integrator(chains: Sequence[Chain]) -> Integrator:
    shared = chains[0].dynamics.metric.shared
    integrator = Integrator([chain.dynamics.space for chain in chains], shared)
    for row, chain in enumerate(chains):
        metric, variance = chain.dynamics.metric, integrator.at["variance"][row]
        variance[:], variance[shared] = metric.deviation**2, 0
        integrator.at["covariance"][row][:, shared] = metric.root @ metric.root.T
    return integrator


def _start(chains: Sequence[Chain]) -> dict[str, Array]:
    """The first state, by the integrator's names, with the `exact` log-likelihood beside the rough one."""
    rows = []
    for posterior, dynamics, z, _ in chains:
        located, derivatives = dynamics.space.locate(z[None]), posterior.derivatives
        rough, by_theta = derivatives.gradient(located.theta, posterior.looseness)
        rough = posterior.record(rough, derivatives.gradient_cost)
        exact = posterior.within(dynamics.space, z[None]).log_likelihood if posterior.looseness > 1 else rough
        rows.append(
            (z[None], rough, located.log_prior, dynamics.space.gradient(located, by_theta), by_theta, exact)
        )
    names = ("z", "log_likelihood", "log_prior", "gradient", "by_theta", "exact")
    return dict(zip(names, map(np.concatenate, zip(*rows, strict=True)), strict=True))


def _draw(chain: Chain, count: int) -> tuple[Array, Array, Array, Array]:
    """Each trajectory's momentum, velocity, factor on the step, and least acceptable fall in energy."""
    metric, rng = chain.dynamics.metric, chain.rng
    standard = rng.standard_normal((count, len(chain.z)))
    factors = rng.uniform(0.85, 1.15, count) * np.where(rng.random(count) < _SHORT_STEP_SHARE, _SHORT_STEP, 1)
    return metric.momenta(standard), metric.velocities(standard), factors, -rng.standard_exponential(count)


def _exact(chains: Sequence[Chain], z: Array, arrived: Array) -> Array:
    values, rows = np.full(len(chains), -np.inf), np.flatnonzero(arrived).tolist()
    if rows:
        theta = np.concatenate([chains[row].dynamics.space.locate(z[[row]]).theta for row in rows])
        for row, value in zip(rows, chains[0].posterior.target.log_likelihood(theta), strict=True):
            values[row] = chains[row].posterior.record(np.array([value]))[0]
    return values


def _steered(steps: Array, fall: Array, status: Array, goals: Array, number: int) -> Array:
    """Robbins and Monro's new steps. Shorter ones would not keep a trajectory from an impossible region."""
    excess = np.where(status == STOPPED, (0.5 - goals) / 2, np.exp(np.minimum(fall, 0)) - goals)
    return np.minimum(steps * np.exp(excess / math.sqrt(1 + number / 2)), 2.0)
