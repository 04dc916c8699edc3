"""What the chains of an earlier run hand on. Every new chain inherits from all of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState
from chainwright.inference.search.peaks import Peaks
from chainwright.inference.space import Space


class WarmStart(NamedTuple):
    starts: Array
    """Points to climb from."""
    draws: Array

    @classmethod
    def of(cls, states: Sequence[ChainState], space: Space) -> "WarmStart":
        """A warm start from the last states of a stationary stage. There may be none."""
        nothing = np.empty((0, space.dimension))
        starts, draws = zip(
            (nothing, nothing), *(_of_chain(state.arrays, space) for state in states), strict=True
        )
        return cls(np.concatenate(starts), np.concatenate(draws))


def can_start_from(state: ChainState) -> bool:
    return "summary_peaks" in state.arrays or "log_evidence_sum" in state.arrays


def _of_chain(arrays: dict[str, Array], space: Space) -> tuple[Array, Array]:
    if "summary_peaks" in arrays:
        peaks, draws = arrays["summary_peaks"], arrays["summary_draws"]
    else:
        peaks, draws = _of_format_1(arrays, Space(space.prior, keeps_bounds=False))
    return space.from_sampling(peaks), space.from_sampling(draws)


def _of_format_1(arrays: dict[str, Array], space: Space) -> tuple[Array, Array]:
    """Format 1's coordinates have no bounds. Besides peaks, it kept the draws that held a chain longest."""
    rare = arrays.get("trap_point", np.empty((0, space.dimension)))
    peaks = np.concatenate([Peaks.load(arrays, "peak").varied().point, rare])
    return space.to_sampling(peaks), space.to_sampling(np.concatenate([arrays["block"][:, :-1], rare]))
