"""When the stationary stage ends: at convergence, or at the cap on evaluations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chainwright.arrays import Array
from chainwright.arviz_import import load_arviz
from chainwright.samplers.base import ChainState
from chainwright.samplers.tempered.hamiltonian import Hamiltonian
from chainwright.samplers.tempered.kernel import BLOCK, block_evaluations

_FEWEST_DRAWS = 4 * BLOCK
_SHARE_OF_WARM_UP = 0.3
"""A posterior that was hard to learn has rare corners, and a short chain can pass without seeing them."""
_GROWTH = 1.4


class Verdict(NamedTuple):
    """The measures are those of the worst parameter, or None if the draws cannot give them."""

    stop: bool
    converged: bool
    rhat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    evaluations: int
    message: str


@dataclass(frozen=True)
class StoppingRule:
    rhat: float
    ess: float
    max_evaluations: int

    def lengths(self, states: Sequence[ChainState]) -> list[int]:
        """The lengths at which to judge the chains. The last is the longest that the cap allows."""
        warm_up = _warm_up_evaluations(states)
        per_block = sum(block_evaluations(Hamiltonian.load(state.arrays)) for state in states)
        last = max(1, int((self.max_evaluations - warm_up) / per_block))
        blocks = math.ceil(max(_FEWEST_DRAWS / BLOCK, _SHARE_OF_WARM_UP * warm_up / per_block))
        lengths = []
        while blocks < last:
            lengths.append(blocks * BLOCK)
            blocks = math.ceil(blocks * _GROWTH)
        return [*lengths, last * BLOCK]

    def judge(self, theta: Array, states: Sequence[ChainState]) -> Verdict:
        """`theta` has the shape (chains, draws, d)."""
        evaluations = _warm_up_evaluations(states) + sum(state.evaluations for state in states)
        rhat, bulk, tail = _worst_measures(theta)
        converged = rhat <= self.rhat and bulk >= self.ess and tail >= self.ess
        capped = theta.shape[1] >= self.lengths(states)[-1]
        measures = f"R-hat {rhat:.3f}, bulk ESS {bulk:,.0f} and tail ESS {tail:,.0f} at worst"
        bar = f"R-hat ≤ {self.rhat:g} and ESS ≥ {self.ess:,g}"
        if converged:
            message = f"converged after {evaluations:,} evaluations, with {measures}"
        elif capped:
            message = (
                f"NOT converged at the cap of {self.max_evaluations:,} evaluations, with {measures}; "
                f"the bar is {bar}. Raise tempered.max_evaluations, and tempered.effort too if the chains "
                "found different modes"
            )
        else:
            message = f"going on after {evaluations:,} evaluations, with {measures}"
        known = [value if math.isfinite(value) else None for value in (rhat, bulk, tail)]
        return Verdict(converged or capped, converged, known[0], known[1], known[2], evaluations, message)


def _warm_up_evaluations(states: Sequence[ChainState]) -> int:
    return sum(int(state.arrays["earlier_evaluations"]) for state in states)


def _worst_measures(theta: Array) -> tuple[float, float, float]:
    arviz = load_arviz()
    with np.errstate(all="ignore"):
        columns = np.moveaxis(theta, 2, 0)
        rhat = np.max([arviz.rhat(column, method="rank") for column in columns])
        bulk, tail = (np.min([arviz.ess(c, method=kind) for c in columns]) for kind in ("bulk", "tail"))
    return float(rhat), float(bulk), float(tail)
