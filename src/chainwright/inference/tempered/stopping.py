"""When the stationary stage ends: at convergence, or at the cap on evaluations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from chainwright.core.arrays import Array
from chainwright.inference.base import ChainState
from chainwright.inference.convergence import MAX_RHAT, MIN_ESS
from chainwright.inference.tempered.checks import Findings
from chainwright.inference.tempered.kernel import BLOCK
from chainwright.inference.tempered.ladder import Tuning
from chainwright.inference.tempered.route import is_learning, is_plain, spent
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS, default_cap
from chainwright.inference.tempered.weights import log_sum

_FEWEST_DRAWS, _MOST_DRAWS = 256, 1_000_000
_SHARE_OF_WARM_UP = 0.15
"""A posterior that was hard to learn has rare corners, and a short chain can pass without seeing them."""
_GROWTH = 1.25
"""The chains grow by this factor between checks. Less stops sooner, and gives luck more tries."""
_PLAIN_DRAWS, _PLAIN_WORK = 1024, 64_000
"""Plain chains are first judged after so many draws or evaluations. Many parameters make a check costly."""
_WORTH_LEARNING, _WORTH_RETUNING = 2.0, 10.0
"""A round ends if it would have to grow by more; a smaller shortfall is made up sooner by drawing on. The
second is for plain chains, which have less to gain from a new tuning than a ladder has."""
_LEAST_ROUND = 50_000
"""A chain draws for at least so many evaluations before its round fails. Learning costs about as much."""
_ROOM_FOR_A_ROUND = 2
"""A further round is begun only if the cap is this many times the work so far."""
_CLEARLY_BEHIND = 10.0
"""Nats of evidence by which a model has lost a comparison. Less gives up sooner, on rough estimates."""
_SLOWEST_KEPT = 10
_MORE_EFFORT, _MOST_EFFORT = 4, 100
_CAUSES = {
    "modes": "The chains have probably found different modes, or pass between them too seldom: {}",
    "jump": "The likelihood probably has a jump or a very sharp corner: look for a noise level that can "
    "go to zero or a solver tolerance that is too loose, and narrow the priors there",
    "ridges": "The data probably leave those parameters on long or separate ridges: narrow their priors if "
    "you can, or {}",
    "slow": "The chains agree but move slowly: {}, and they go on",
}


class Judgement(NamedTuple):
    """R-hat and ESS are those of the worst parameter, or None if the draws cannot give them."""

    stop: bool
    converged: bool
    rhat: float | None
    ess_bulk: float | None
    ess_tail: float | None
    evaluations: int
    log_evidence: float | None
    standard_error: float | None
    round_trips: int | None
    """The fewest round trips that any chain made. Plain chains have no ladder."""
    divergences: int
    message: str
    failed: list[str]
    """The names of the checks that failed."""
    slowest: list[str]
    """The first few of the parameters that miss the bar, the worst first."""
    cause: str | None
    """A key of `_CAUSES` if the run ended at its cap, or `lost` if it ended far behind a rival."""
    advice: dict[str, float]
    """The settings to try next."""
    attempts: int
    """The rounds so far."""
    ends_round: bool
    """Whether the chains should learn from these draws, and draw afresh."""


@dataclass(frozen=True)
class StoppingRule:
    rhat: float
    ess: float
    max_evaluations: int | None
    effort: float = 1.0
    section: str = "tempered"
    """Where the settings stand in the config."""
    evidence_to_beat: float = -math.inf
    """The highest log evidence of the models that this one is compared with."""

    @property
    def round_bar(self) -> tuple[float, float]:
        """Chains that meet the usual bar only need more draws, so a stricter one does not end a round."""
        return max(self.rhat, MAX_RHAT), min(self.ess, MIN_ESS)

    def can_resume(self, states: Sequence[ChainState]) -> bool:
        """Whether these settings would have ended the earlier rounds too, and the chains are in one."""
        if len({(state.round, is_learning(state)) for state in states}) > 1:
            return False
        if not states[0].round:
            return True
        *bar, needed = states[0].arrays["round_bar"].tolist()
        return tuple(bar) == self.round_bar and needed <= self._cap(states, len(states))

    def learning_length(self, states: Sequence[ChainState]) -> int:
        return WARM_UP_ITERATIONS if is_learning(states[0]) else 0

    def conditions(self, states: Sequence[ChainState], length: int) -> list[float]:
        """What `can_resume` will need to know of a round that ends at this length."""
        warm_up, block = _costs(states)
        return [*self.round_bar, _ROOM_FOR_A_ROUND * (warm_up + block * length // BLOCK)]

    def lengths(self, states: Sequence[ChainState]) -> list[int]:
        """The lengths at which to judge the chains. The last is the longest that the cap allows."""
        last, lengths = _blocks_within(self._cap(states, len(states)), states), []
        warm_up, block = _costs(states)
        planned = max(map(_first_blocks, states))
        blocks = max(planned, math.ceil(_SHARE_OF_WARM_UP * warm_up / block))
        while blocks < last:
            lengths.append(blocks * BLOCK)
            blocks = math.ceil(blocks * _GROWTH)
        return [*lengths, last * BLOCK]

    def head_start(self, states: Sequence[ChainState], chains: int) -> int:
        """How far some of the `chains` can go before any check, whatever the others are like."""
        if states[0].round:
            return 0
        affordable = _blocks_within(self._cap(states, chains) * len(states) // chains, states)
        return BLOCK * min(affordable, max(map(_first_blocks, states)))

    def judge(self, theta: Array, states: Sequence[ChainState], names: Sequence[str]) -> Judgement:
        """`theta` has the shape (chains, draws, d)."""
        found, evaluations = Findings.of(theta, states), sum(map(spent, states))
        rhat, bulk, tail = found.worst
        doubts = found.doubts(names, self.rhat, self.ess)
        capped = theta.shape[1] >= self.lengths(states)[-1]
        measures = f"R-hat {rhat:.3f}, bulk ESS {bulk:,.0f} and tail ESS {tail:,.0f} at worst"
        sentences, cause, advice = " ".join(dict.fromkeys(doubts.values())), None, {}
        if not doubts:
            message = f"converged after {evaluations:,} evaluations, with {measures}"
        elif self._has_lost(found, states, theta.shape[1]):
            cause = "lost"
            message = (
                f"stopped before converging, with {measures}, since its log evidence is "
                f"{self.evidence_to_beat - found.evidence.value:.0f} below that of another model"
            )
        elif capped:
            warm_up, block = _costs(states)
            needed = warm_up + found.growth_needed(self.rhat, self.ess) * block * theta.shape[1] / BLOCK
            cap, cause = self._cap(states, len(states)), found.cause
            advice = self._advice(cause, cap, evaluations, needed)
            changes = " and ".join(
                f"{self.section}.{key} to about {value:,.12g}" for key, value in advice.items()
            )
            message = (
                f"NOT converged at the cap of {cap:,} evaluations, with {measures}; the bar is "
                f"R-hat ≤ {self.rhat:g} and ESS ≥ {self.ess:,g}. {sentences} "
                + _CAUSES[cause].format(f"raise {changes}")
            )
        else:
            message = f"going on after {evaluations:,} evaluations, with {measures}. {sentences}"
        return Judgement(
            stop=capped or not doubts or cause == "lost",
            converged=not doubts,
            rhat=_known(rhat),
            ess_bulk=_known(bulk),
            ess_tail=_known(tail),
            evaluations=evaluations,
            log_evidence=_known(found.evidence.value),
            standard_error=_known(found.evidence.error),
            round_trips=None if found.round_trips is None else int(found.round_trips.min()),
            divergences=found.divergences,
            message=message,
            failed=list(doubts),
            slowest=found.slowest(names, self.rhat, self.ess)[:_SLOWEST_KEPT],
            cause=cause,
            advice=advice,
            attempts=states[0].round + 1,
            ends_round=not capped and self._ends_round(found, states, names, theta.shape[1]),
        )

    def _has_lost(self, found: Findings, states: Sequence[ChainState], length: int) -> bool:
        """Whether every chain puts the model far behind a rival, and converging would take much longer.

        Chains that an earlier run took further are not cut back.
        """
        is_behind = all(
            one.value + 3 * one.error < self.evidence_to_beat - _CLEARLY_BEHIND for one in found.evidences
        )
        is_slow = found.cause != "slow" or found.growth_needed(self.rhat, self.ess) > _WORTH_LEARNING
        return is_behind and is_slow and not found.unreached and states[0].iteration == length

    def _ends_round(
        self, found: Findings, states: Sequence[ChainState], names: Sequence[str], length: int
    ) -> bool:
        """A round lasts as long as all the work since the search, which so doubles (Syed et al. 2022)."""
        warm_up, block = _costs(states)
        is_affordable = self.conditions(states, length)[-1] <= self._cap(states, len(states))
        if not (is_affordable and found.doubts(names, *self.round_bar)):
            return False
        bearable = _WORTH_RETUNING if is_plain(states[0]) else _WORTH_LEARNING
        falls_short = found.cause in ("modes", "jump") or found.growth_needed(*self.round_bar) > bearable
        since_search = warm_up - sum(int(state.arrays["searched"]) for state in states)
        has_lasted = block * length / BLOCK >= max(since_search, _LEAST_ROUND * len(states))
        return falls_short and (has_lasted or bool(found.unreached))

    def _advice(self, cause: str, cap: int, used: int, needed: float) -> dict[str, float]:
        if cause == "jump":
            return {}
        advice: dict[str, float] = {}
        if cause != "slow" and self.effort < _MOST_EFFORT:
            advice["effort"] = min(_MORE_EFFORT * self.effort, _MOST_EFFORT)
        needed = _MORE_EFFORT * max(cap, used) if cause == "modes" else max(needed, _GROWTH * cap)
        return advice | {"max_evaluations": int(float(f"{needed:.1e}"))}

    def _cap(self, states: Sequence[ChainState], chains: int) -> int:
        return self.max_evaluations or chains * default_cap(len(states[0].arrays["z"]), max(1, self.effort))


def rough_evidence(states: Sequence[ChainState]) -> float:
    """The lowest of the chains' guesses at the log evidence, as their warm-up has left them."""
    guesses = ((state.arrays["log_ratios"], is_plain(state)) for state in states)
    return min(float(log_sum(ratios) if by_mode else ratios.sum()) for ratios, by_mode in guesses)


def _first_blocks(state: ChainState) -> int:
    """The least that a chain draws before it is judged."""
    draws = min(_PLAIN_DRAWS, _PLAIN_WORK / _draw_cost(state)) if is_plain(state) else 0
    return math.ceil(max(_FEWEST_DRAWS, draws) / BLOCK)


def _blocks_within(cap: int, states: Sequence[ChainState]) -> int:
    warm_up, block = _costs(states)
    return max(1, min((cap - warm_up) // block, _MOST_DRAWS // BLOCK))


def _costs(states: Sequence[ChainState]) -> tuple[int, int]:
    """The evaluations of all chains in their warm-up, and at most in a block."""
    warm_up = sum(int(state.arrays["earlier_evaluations"]) for state in states)
    return warm_up, BLOCK * sum(map(_draw_cost, states))


def _draw_cost(state: ChainState) -> int:
    if is_plain(state):
        return int(state.arrays["draw_cost"])
    tuning = Tuning.load(state.arrays)
    return tuning.scans_per_draw * tuning.scan_cost(int(state.arrays["gradient_cost"]))


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None
