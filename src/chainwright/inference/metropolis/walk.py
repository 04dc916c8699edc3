"""Calling the generated Metropolis loop."""

from collections.abc import Sequence
from ctypes import c_double, c_int64, c_void_p
from dataclasses import replace
from importlib import import_module
from types import ModuleType

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import to_text
from chainwright.engines.native.cache import load_library
from chainwright.engines.native.layout import Memory
from chainwright.inference.base import ChainState, Draws, Target
from chainwright.inference.metropolis import memory
from chainwright.inference.metropolis.memory import Adaptation

_STATE = (*memory.CHAIN_NUMBERS, *memory.CHAIN_VECTORS, *memory.CHAIN_MATRICES)
_OUTCOME = [name for name in memory.ARRAYS if name not in memory.LANE_COUNTS]


def _generators() -> ModuleType:
    return import_module("chainwright.inference.metropolis.loop")  # a job with a warm cache never needs them


class RandomWalk:
    """Proposes u + L z, where L is a state's `factor` and z the given noise."""

    def __init__(self, target: Target) -> None:
        prior = target.prior
        formulas = map(to_text, (prior.density_formula, *prior.natural_formulas.values()))
        self._target = target
        self._loop = load_library("metropolis", lambda: _generators().generate_loop())
        self._prior = load_library(f"prior {list(formulas)}", lambda: _generators().generate_prior(prior))
        self._factorise = self._loop.function("factorise", None, c_void_p, c_int64)
        self._propose = self._loop.function("propose", None, c_void_p, c_int64)
        self._deliver = self._loop.function("deliver", None, c_void_p, c_int64, c_double)
        self._drive = self._loop.function("drive", c_int64, c_void_p)

    def advance(
        self, states: Sequence[ChainState], noise: Array, thresholds: Array, learning: Adaptation
    ) -> tuple[list[ChainState], list[Draws]]:
        """`noise` has shape (chains, iterations, d). A move is accepted if ln α is over its threshold."""
        lanes, (chains, iterations, dimension) = self._target.lanes, noise.shape
        width = chains if lanes is None else lanes.width
        arrays = {name: np.array([state.arrays[name] for state in states], dtype=float) for name in _STATE}
        arrays |= {name: np.zeros(chains, dtype=np.int64) for name in memory.CHAIN_COUNTS}
        arrays |= {name: np.empty(thresholds.shape) for name in memory.ROW_NUMBERS}
        arrays |= {name: np.empty(thresholds.shape, dtype=np.int64) for name in memory.ROW_COUNTS}
        arrays |= {name: np.empty(noise.shape) for name in memory.ROW_VECTORS}
        arrays |= {name: np.full(width, -1, dtype=np.int64) for name in memory.LANE_COUNTS}
        arrays |= {"noise": np.ascontiguousarray(noise), "threshold": np.ascontiguousarray(thresholds)}
        shared = Memory(memory.LAYOUT)
        shared.link(**arrays)
        shared.set(chains=chains, iterations=iterations, dimension=dimension, width=width, learning=learning)
        shared.set(prior=self._prior.address("prior"))
        if learning == Adaptation.PROPOSAL:
            for chain in range(chains):
                self._factorise(shared.address, chain)
        if lanes is None:
            self._drive_in_batches(shared, arrays)
        else:
            # While the proposal adapts, the next one depends on the last one's value and cannot be guessed.
            shared.set(speculates=learning != Adaptation.PROPOSAL, engine=lanes.memory)
            shared.set(submit=lanes.submit, wait=lanes.wait, collect=lanes.collect)
            lanes.clear()
            while (lane := self._drive(shared.address)) >= 0:
                failed = arrays["row_theta"][arrays["lane_chain"][lane], arrays["lane_row"][lane]]
                self._deliver(shared.address, lane, lanes.retry(failed[None])[0])
        results = [
            _outcome(state, {name: arrays[name][i] for name in _OUTCOME}) for i, state in enumerate(states)
        ]
        return [state for state, _ in results], [draws for _, draws in results]

    def _drive_in_batches(self, shared: Memory, arrays: dict[str, Array]) -> None:
        """Drive a log-likelihood that is written in Python, with one proposal of every chain at a time."""
        chains, rows = arrays["lane_chain"], arrays["lane_row"]
        while True:
            for lane in range(len(chains)):
                self._propose(shared.address, lane)
            busy = np.flatnonzero(chains >= 0)
            if not len(busy):
                return
            values = self._target.log_likelihood(arrays["row_theta"][chains[busy], rows[busy]])
            for lane, value in zip(busy.tolist(), values.tolist(), strict=True):
                self._deliver(shared.address, lane, value)


def _outcome(state: ChainState, chain: dict[str, Array]) -> tuple[ChainState, Draws]:
    accepted = chain["row_accepted"].astype(bool)
    advanced = replace(
        state,
        arrays={name: np.asarray(chain[name]) for name in _STATE},
        iteration=state.iteration + len(accepted),
        accepted=state.accepted + int(accepted.sum()),
        evaluations=state.evaluations + int(chain["evaluations"]),
        failures=state.failures + int(chain["failures"]),
    )
    return advanced, Draws(chain["row_theta"], chain["row_log_likelihood"], chain["row_log_prior"], accepted)
