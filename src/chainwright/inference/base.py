"""What every sampler takes and gives."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError
from chainwright.core.priors import JointPrior

if TYPE_CHECKING:
    from chainwright.engines.native.lanes import Lanes

STAGES = ("burn_in", "mixing", "adaptation", "stationary")


class SamplingError(ChainwrightError):
    """Sampling cannot go on; the message says which setting to change."""


class Derivatives(NamedTuple):
    """A log-likelihood's derivatives at natural values of shape (n, d). Each function gives it first.

    They also take a looseness. Above 1, they may multiply a solver's tolerances by it.
    """

    gradient: Callable[[Array, float], tuple[Array, Array]]
    information: Callable[[Array, float], tuple[Array, Array, Array]]
    """The gradients too, and the Fisher information, of shape (n, d, d)."""
    gradient_cost: int
    """The evaluations that a gradient counts for."""


@dataclass(frozen=True)
class Target:
    """A posterior. `log_likelihood` maps natural values of shape (n, d) to n values, -inf on failure."""

    prior: JointPrior
    log_likelihood: Callable[[Array], Array]
    lanes: "Lanes | None" = None
    """The same log-likelihood as machine code that takes points one by one, if there is such."""
    derivatives: Derivatives | None = None

    def evaluate(self, u: Array) -> tuple[Array, Array]:
        """Log-likelihoods and log priors at sampling coordinates. Nothing outside the prior is simulated."""
        log_prior = self.prior.log_density(u)
        inside = np.isfinite(log_prior)
        log_likelihood = np.full(len(u), -np.inf)
        if inside.any():
            log_likelihood[inside] = self.log_likelihood(self.prior.to_natural(u[inside]))
        return log_likelihood, log_prior


@dataclass(frozen=True)
class Seed:
    """The root of one method's random numbers on one problem."""

    seed: int
    problem: str
    method: str

    def generator(self, chain: int, purpose: str, block: int = 0) -> np.random.Generator:
        """A stream of its own for each chain, purpose (a stage, say) and block of iterations.

        A state therefore needs no generator: its chain, stage and iteration name the numbers that come next.
        """
        words = (zlib.crc32(text.encode()) for text in (self.problem, self.method, purpose))
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(*words, chain, block)))


@dataclass(frozen=True, eq=False)
class ChainState:
    """All that one chain needs to go on. The counts are of the current stage."""

    chain: int
    stage: str
    arrays: dict[str, Array] = field(default_factory=dict)
    """The sampler's own numbers. `position` is the current point in sampling coordinates."""
    iteration: int = 0
    accepted: int = 0
    evaluations: int = 0
    failures: int = 0

    @property
    def round(self) -> int:
        """The round that a stage with a stopping rule has reached, counted from 0."""
        return int(self.arrays.get("round", 0))


class Draws(NamedTuple):
    """One chain's consecutive draws, one row per iteration, with `theta` in natural units."""

    theta: Array
    log_likelihood: Array
    log_prior: Array
    accepted: Array


class Sampler(Protocol):
    """A chain's draws depend neither on how its iterations are split into calls nor on the other chains.

    One that can give its chains a core each is also `Parallel`.
    """

    def start(self, chain: int) -> ChainState:
        """The state at iteration 0 of the first stage."""

    def begin(self, stage: str, state: ChainState) -> ChainState:
        """The state at iteration 0 of `stage`, from the last state of the stage before."""

    def advance(self, states: Sequence[ChainState], count: int) -> tuple[list[ChainState], list[Draws]]:
        """`count` more iterations of each chain. They share a stage, but not always an iteration."""


@runtime_checkable
class Parallel(Protocol):
    """A sampler that is given a few chains and at least a block of iterations in each call."""

    def block_length(self, state: ChainState) -> int:
        """The iterations that it computes at once."""

    def moves_in_lockstep(self, state: ChainState) -> bool:
        """Whether the chains of one core are quicker together than in turn."""


class Learning(Sampler, Protocol):
    """A sampler with a stopping rule. Its last stage is a loop of rounds, and only there do chains share."""

    def next_round(
        self, states: Sequence[ChainState], theta: Array, bar: Sequence[float]
    ) -> list[ChainState]:
        """States that learn from the draws for the rule's `learning_length`, and then `begin` again."""


class Decision(Protocol):
    """A named tuple of plain data, which the stage's summary stores."""

    @property
    def stop(self) -> bool: ...
    @property
    def converged(self) -> bool: ...
    @property
    def ends_round(self) -> bool: ...
    @property
    def message(self) -> str: ...
    def _asdict(self) -> dict[str, Any]: ...


class Stopping(Protocol):
    def lengths(self, states: Sequence[ChainState]) -> Iterable[int]:
        """The lengths at which to judge the chains, the same however far they have got."""

    def head_start(self, states: Sequence[ChainState], chains: int) -> int:
        """A length that these, of `chains` in all, can reach in a job of their own before the first check."""

    def can_resume(self, states: Sequence[ChainState]) -> bool:
        """Whether a run under this rule would have reached the stored chains' round."""

    def learning_length(self, states: Sequence[ChainState]) -> int:
        """The iterations of learning that come before the chains draw. 0 if they are drawing."""

    def conditions(self, states: Sequence[ChainState], length: int) -> list[float]:
        """What the states of the next round keep for `can_resume`."""

    def judge(self, theta: Array, states: Sequence[ChainState], names: Sequence[str]) -> Decision:
        """`theta` has the shape (chains, draws, d)."""
