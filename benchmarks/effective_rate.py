"""The least ESS per second of `tempered`, beside emcee and PINTS over libRoadRunner.

Over libRoadRunner a peer would need hours for a chain whose ESS can be estimated. So its ESS per simulation
comes from a long run on the compiled engine, and its time per simulation from a short one on libRoadRunner.
"""

from collections.abc import Callable
from pathlib import Path

import emcee
import numpy as np
import pints

from benchmarks.measuring import Table, rounded, seconds
from benchmarks.subjects import SEED, fastest_roadrunner, load_problem, posterior_points, tempered_run
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.base import Target
from chainwright.inference.convergence import diagnose

PROPOSALS = {"new_york": (400_000, 3_000), "degranulation": (160_000, 640), "hiv_303": (200_000, 10_000)}
"""Of the long run and of the short one."""
WALKERS, CHAINS = 64, 4

Density = Callable[[Array], Array]


def run_emcee(density: Density, draws: Array, proposals: int) -> Array:
    moves = [(emcee.moves.DEMove(), 0.8), (emcee.moves.DESnookerMove(), 0.2)]  # as its manual advises
    starts = np.unique(draws, axis=0)
    sampler = emcee.EnsembleSampler(WALKERS, draws.shape[1], density, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(SEED).get_state()
    sampler.run_mcmc(np.random.default_rng(SEED).choice(starts, WALKERS, replace=False), proposals // WALKERS)
    return sampler.get_chain().transpose(1, 0, 2)


def run_pints(density: Density, draws: Array, proposals: int) -> Array:
    np.random.seed(SEED)  # noqa: NPY002 (PINTS draws from the global generator)
    samplers = [pints.HaarioBardenetACMC(start, np.cov(draws.T)) for start in draws[:CHAINS]]
    chains = np.empty((CHAINS, proposals // CHAINS, draws.shape[1]))
    for iteration in range(chains.shape[1]):
        if iteration == 200:  # as its own controller does
            for sampler in samplers:
                sampler.set_initial_phase(False)
        values = density(np.array([sampler.ask() for sampler in samplers]))
        chains[:, iteration] = [
            sampler.tell(value)[0] for sampler, value in zip(samplers, values, strict=True)
        ]
    return chains


def least_ess(chains: Array) -> float:
    return min(diagnose(chains[..., i]).ess_bulk for i in range(chains.shape[-1]))


def log_posterior(problem: Problem) -> Density:
    target = Target(problem.prior, problem.log_likelihood)
    return lambda u: np.add(*target.evaluate(u))


def peer_rate(run: Callable[[Density, Array, int], Array], name: str, folder: Path) -> float:
    """The peer starts from posterior draws and pays for no warm-up."""
    problem, (long, short) = load_problem(name), PROPOSALS[name]
    draws = problem.prior.to_sampling(posterior_points(name, 1000, folder))
    per_proposal = least_ess(run(log_posterior(problem), draws, long)) / long
    slow = log_posterior(fastest_roadrunner(name, folder))
    return per_proposal * short / seconds(lambda: run(slow, draws, short))


def compare(name: str, folder: Path) -> list[object]:
    least_ess(np.random.default_rng(SEED).random((4, 100, 1)))  # its imports are not to be timed
    found = tempered_run(name, folder)
    ours = least_ess(found.theta) / found.seconds
    peers = [peer_rate(run, name, folder) for run in (run_emcee, run_pints)]
    ratio = ours / max(peers)
    return [name, *map(rounded, (ours, *peers)), f"**{rounded(ratio)}×**"]


def measure(folder: Path) -> Table:
    header = ["problem", "`tempered`, ESS/s", "emcee", "PINTS", "ratio to the better"]
    return Table(header, [compare(name, folder) for name in PROPOSALS])
