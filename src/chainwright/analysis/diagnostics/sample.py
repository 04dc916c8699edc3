"""One method's stationary draws, thinned to a size that does not grow with the run."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.verdict.judge import MAX_DRAWS
from chainwright.core.arrays import Array
from chainwright.core.priors import JointPrior
from chainwright.store.draws import iter_batches, read_draws, read_metadata

_SIMULATED_DRAWS = 8_000


class BestFit(NamedTuple):
    theta: Array
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class PosteriorSample:
    method: str
    prior: JointPrior
    columns: dict[str, Array]
    """Each parameter in natural units, and `log_likelihood`, of shape (chains, draws)."""
    iterations: int
    """The length of each chain before thinning."""
    thinning: int = 1
    derived: dict[str, Array] = field(default_factory=dict)
    """Derived quantities. Those that need a simulation are of fewer draws."""

    @property
    def chains(self) -> int:
        return len(self.columns["log_likelihood"])

    @property
    def best(self) -> BestFit:
        row = np.argmax(self.columns["log_likelihood"])
        theta = np.array([self.columns[name].flat[row] for name in self.prior.names])
        return BestFit(theta, float(self.columns["log_likelihood"].flat[row]))

    def coordinate(self, name: str) -> Array:
        """A parameter's draws in sampling coordinates, by chain; or a derived quantity's finite values."""
        if name in self.derived:
            return self.derived[name][np.isfinite(self.derived[name])]
        return np.log10(self.columns[name]) if self.prior.marginals[name].log_scale else self.columns[name]

    def with_derived(self, derived: Derived) -> "PosteriorSample":
        stride = -(-self.columns["log_likelihood"].size // _SIMULATED_DRAWS) if derived.simulates else 1
        return replace(
            self, derived=derived.of({name: one[:, ::stride] for name, one in self.columns.items()})
        )


def read_sample(stage_dir: Path, prior: JointPrior, max_draws: int = MAX_DRAWS) -> PosteriorSample:
    metadata = read_metadata(stage_dir)
    per_chain = max(1, max_draws // metadata["chains"])
    columns = read_draws(stage_dir, [*prior.names, "log_likelihood"], per_chain)
    thinning = -(-metadata["iterations"] // per_chain)
    return PosteriorSample(metadata["method"], prior, columns, metadata["iterations"], thinning)


def read_best_fit(stage_dir: Path, names: list[str]) -> BestFit:
    """The draw with the highest log-likelihood, of all and not only the thinned ones."""

    def best_of(batch: dict[str, Array]) -> BestFit:
        row = np.argmax(batch["log_likelihood"])
        return BestFit(np.array([batch[name][row] for name in names]), float(batch["log_likelihood"][row]))

    batches = iter_batches(stage_dir, [*names, "log_likelihood"])
    return max(map(best_of, batches), key=lambda fit: fit.log_likelihood)
