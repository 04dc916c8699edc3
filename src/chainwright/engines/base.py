"""What every engine offers."""

from typing import NamedTuple, Protocol

from chainwright.arrays import Array
from chainwright.errors import ChainwrightError


class Prediction(NamedTuple):
    """Each row's expected value and noise scale, of shape (points, rows); NaN where a simulation failed."""

    expected: Array
    scale: Array


class Engine(Protocol):
    """`theta` is a C-contiguous float array of shape (n, d), in natural units."""

    name: str
    description: str
    """One line for the log: the solver, its tolerances and the vector width."""

    def log_likelihood(self, theta: Array) -> Array:
        """n normalised values; -inf where the simulation failed or the value is not finite."""

    def predict(self, theta: Array) -> Prediction: ...

    def simulate(self, theta: Array) -> tuple[Array, Prediction]:
        """Both of those, for the price of one."""


class NotCompilableError(ChainwrightError):
    """The compiled engine does not cover this problem; the message says why."""
