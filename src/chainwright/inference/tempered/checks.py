"""What the verdict weighs: R-hat, ESS, round trips, divergences, and whether the chains found the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState
from chainwright.inference.convergence import Measures, mean_ess, measure
from chainwright.inference.tempered.evidence import Estimate, pooled
from chainwright.inference.tempered.kernel import BLOCK, Tallies, chain_evidence
from chainwright.inference.tempered.ladder import Tuning
from chainwright.inference.tempered.route import is_plain
from chainwright.inference.tempered.walkers import unreached_modes

_FEWEST_ROUND_TRIPS = 10
"""With fewer, a chain's weights of modes are those that it began with."""
_DIVERGENT_SHARE = 0.005
_EVIDENCE_ERRORS = 4.5
_EVIDENCE_GAP = 0.02
"""Chains whose evidence differs by less share all but that much of the mass, which the bar cannot resolve."""
_BETTER_FIT, _BETTER_SHARE = 2.0, 0.01
"""A chain has missed something if this share of all draws beats its best log-likelihood by this much."""
_HIGH_WEIGHT_SHARE = 0.05
"""The share is that of the tail ESS. A smaller one would need longer chains to tell anything."""
_STALLED_RHAT = 1.1
_NAMED = 3


@dataclass(frozen=True)
class Findings:
    measures: Measures
    evidences: list[Estimate]
    round_trips: Array | None
    """None for plain chains."""
    divergences: int
    trajectories: int
    outfitted: Array
    """For each chain, the share of all draws that fit clearly better than anything it has seen."""
    unreached: list[int]
    """See `unreached_modes`."""
    high_weight_ess: float = math.inf
    """The ESS of the share of the draws at which their reference falls shortest."""

    @classmethod
    def of(cls, theta: Array, states: Sequence[ChainState]) -> "Findings":
        length, chains = theta.shape[1], [state.arrays for state in states]
        tallies = [Tallies.load(arrays, "tally")[: math.ceil(length / BLOCK)] for arrays in chains]
        evidences = [chain_evidence(arrays, len(tallies[0])) for arrays in chains]
        fits = np.array([own.log_likelihood.ravel() for own in tallies])
        bests = np.maximum(fits.max(axis=1), [arrays["warm_up_best"] for arrays in chains])
        trips, trajectories, unreached, weight_ess = None, length * len(chains), [], math.inf
        if is_plain(states[0]):
            unreached = unreached_modes(states, theta)
        else:
            trips = np.array([own.round_trips.sum() for own in tallies])
            weight_ess = _high_weight_ess(np.array([arrays["log_weights"][:length] for arrays in chains]))
            trajectories = sum(
                length * own.scans_per_draw // own.scans_per_trajectory for own in map(Tuning.load, chains)
            )
        divergences = int(sum(own.divergences.sum() for own in tallies))
        outfitted = np.array([(fits > best + _BETTER_FIT).mean() for best in bests])
        return cls(
            measure(theta), evidences, trips, divergences, trajectories, outfitted, unreached, weight_ess
        )

    @property
    def worst(self) -> tuple[float, float, float]:
        rhat, bulk, tail = self.measures
        return float(rhat.max()), float(bulk.min()), float(tail.min())

    @property
    def evidence(self) -> Estimate:
        return pooled(self.evidences)

    def slowest(self, names: Sequence[str], rhat: float, ess: float) -> list[str]:
        """The parameters that miss the bar, the worst first."""
        shortfalls = self._shortfalls(rhat, ess)
        return [names[i] for i in np.argsort(-shortfalls, kind="stable") if shortfalls[i] > 1]

    def doubts(self, names: Sequence[str], rhat: float, ess: float) -> dict[str, str]:
        """A sentence for each check that fails, by the check's name. R-hat and ESS share theirs."""
        doubts, (worst_rhat, *sizes) = dict[str, str](), self.worst
        if slow := self.slowest(names, rhat, ess):
            others = f" and {len(slow) - _NAMED} more" if len(slow) > _NAMED else ""
            passes = {"rhat": worst_rhat <= rhat, "ess": all(size >= ess for size in sizes)}
            failed = (check for check, passed in passes.items() if not passed)
            doubts |= dict.fromkeys(failed, f"Short of the bar: {', '.join(slow[:_NAMED])}{others}.")
        if self._evidence_differs:
            low, *_, high = sorted(one.value for one in self.evidences)
            doubts["evidence"] = f"The chains' log evidence differs, from {low:.2f} to {high:.2f}."
        if self.outfitted.max() > _BETTER_SHARE:
            doubts["best_fit"] = (
                f"{self.outfitted.max():.0%} of the draws fit better than anything that "
                f"chain {self.outfitted.argmax()} has found."
            )
        if self.unreached:
            named = ", ".join(names[i] for i in self.unreached[:_NAMED])
            doubts["modes"] = (
                f"Some chain has no draws of a mode that may matter, with other values of {named}."
            )
        if self.round_trips is not None and (trips := self.round_trips.min()) < _FEWEST_ROUND_TRIPS:
            doubts["round_trips"] = f"Chain {self.round_trips.argmin()} made only {trips} round trips."
        if self.high_weight_ess < ess:
            doubts["reference"] = (
                f"The draws that the reference covers worst have an ESS of only {self.high_weight_ess:,.0f}."
            )
        if self._diverges:
            how = "" if self.round_trips is None else " at a short step"
            doubts["divergences"] = (
                f"{self.divergences:,} of {self.trajectories:,} trajectories diverged{how}."
            )
        return doubts

    def growth_needed(self, rhat: float, ess: float) -> float:
        """How many times longer the chains must be. ESS grows, and R-hat's excess falls, in proportion."""
        of_trips = 1 if self.round_trips is None else _FEWEST_ROUND_TRIPS / max(1, self.round_trips.min())
        shortfall = max(self._shortfalls(rhat, ess).max(), of_trips, ess / self.high_weight_ess)
        return float(np.clip(1.2 * shortfall, 1.5, 100))

    @property
    def cause(self) -> str:
        """The likeliest reason why the chains have not converged."""
        if self.outfitted.max() > _BETTER_SHARE or self._evidence_differs or self.unreached:
            return "modes"
        if self._diverges:
            return "jump"
        return "ridges" if self.worst[0] > _STALLED_RHAT else "slow"

    def _shortfalls(self, rhat: float, ess: float) -> Array:
        """Each parameter's worst ratio to the bar, which is over 1 if it misses."""
        own, bulk, tail = self.measures
        with np.errstate(all="ignore"):
            return np.nan_to_num(np.max([(own - 1) / (rhat - 1), ess / bulk, ess / tail], axis=0), nan=np.inf)

    @property
    def _evidence_differs(self) -> bool:
        values, errors = np.array(self.evidences).T
        allowed = np.maximum(_EVIDENCE_ERRORS * np.hypot(errors, errors[:, None]), _EVIDENCE_GAP)
        return bool((np.abs(values - values[:, None]) > allowed).any())

    @property
    def _diverges(self) -> bool:
        return self.divergences > max(2, _DIVERGENT_SHARE * self.trajectories)


def _high_weight_ess(log_weights: Array) -> float:
    """A thin arm may lie in no parameter's tail, but it holds a chain's highest weights."""
    is_high = log_weights >= np.quantile(log_weights, 1 - _HIGH_WEIGHT_SHARE, axis=1, keepdims=True)
    return float(np.nan_to_num(mean_ess(is_high[..., None].astype(float))[0], nan=1))
