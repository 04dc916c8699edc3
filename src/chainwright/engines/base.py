"""What every engine offers."""

from dataclasses import replace
from typing import Protocol

from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError
from chainwright.core.problem import Prediction, SolverOptions

LEAST_RTOL = 1e-13
STIFF_STEP_COST = 4
"""A step of the stiff solver costs about as much as this many of the other."""


def for_second_try(options: SolverOptions, tighter: float) -> SolverOptions:
    """The settings for a simulation that has failed. A tighter `atol` would drown in rounding more often."""
    assert options.rtol
    return replace(options, method="stiff", rtol=min(options.rtol, max(options.rtol / tighter, LEAST_RTOL)))


class Engine(Protocol):
    """`theta` is a C-contiguous float array of shape (n, d), in natural units."""

    name: str
    behaviour: dict[str, int]
    """The versions, by name, of the parts that only some problems use, and that this one does."""
    retries: bool
    """Whether a simulation that fails is tried again, `for_second_try`, before it counts as impossible."""

    @property
    def description(self) -> str:
        """One line for the log: the solver, its tolerances and the vector width."""

    @property
    def options(self) -> SolverOptions:
        """The options in force, with the tolerances filled in."""

    def retune(self, options: SolverOptions) -> None:
        """Take other tolerances and step limits."""

    def log_likelihood(self, theta: Array) -> Array:
        """The normalised log-likelihoods; -inf where the simulation failed or the value is not finite."""

    def predict(self, theta: Array) -> Prediction: ...

    def simulate(self, theta: Array) -> tuple[Array, Prediction]:
        """The log-likelihoods and the predictions, from one simulation."""

    def log_likelihood_and_gradient(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array]:
        """The very values of `log_likelihood`, and their gradients, which are NaN where a value is -inf.

        For rougher ones in less time, an engine may multiply its tolerances by `looseness`.
        """

    def information(self, theta: Array, looseness: float = 1.0) -> tuple[Array, Array, Array]:
        """Values, gradients, and the Fisher information of shape (n, d, d), which is NaN where they are."""


class NotCompilableError(ChainwrightError):
    """The compiled engine does not cover this problem; the message says why."""
