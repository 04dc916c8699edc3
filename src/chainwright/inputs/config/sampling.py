"""The settings of `am` and `mh`, and their plans."""

from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Discriminator, Field, Tag

from chainwright.core.arrays import Array
from chainwright.core.priors import JointPrior
from chainwright.inference.methods import Method
from chainwright.inputs.config.base import Count, KeyedError, Number, Positive, Section, require_known
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.plan import MethodPlan

Chains = Annotated[Count, Field(ge=1, le=1_000)]
Length = Annotated[Count, Field(le=1_000_000_000)]
# Split R-hat needs two draws in each half of a chain.
StationaryLength = Annotated[Count, Field(ge=4, le=1_000_000_000)]
Step = Annotated[
    Annotated[Positive, Tag("<one>")] | Annotated[dict[str, Positive], Tag("<each>")],
    Discriminator(lambda given: "<each>" if isinstance(given, dict) else "<one>"),
]


def in_order(values: Mapping[str, float], names: Sequence[str]) -> Array:
    return np.array([values[name] for name in names], dtype=float)


class Sampling(Section):
    """The settings that `am` and `mh` share. Lengths are iterations of each chain."""

    chains: Chains = 4
    burn_in: Length = 10_000
    mixing: Length = 10_000
    adaptation: Length = 20_000
    stationary: StationaryLength = 80_000
    start: dict[str, Number] | None = None
    """Every parameter's first value, in natural units. Without it, each chain starts at a prior draw."""
    step: Step = 0.2
    """The fixed proposal's size in sampling coordinates: one number, or one for each parameter."""
    covariance: list[list[Number]] | None = None
    """The covariance of `am`'s first proposal in sampling coordinates, in place of `step`."""
    scale: Positive | None = None
    """The factor f on the covariance of `am`'s proposal."""
    warm_start: str | None = None
    """A finished run's stage folder, or a PyBNF adaptive_files folder."""
    stabilizer: Positive | None = None
    """A variance that `am` adds to its covariance if mixing accepted too few moves."""
    keep_adapting: bool = False
    """Whether `am` goes on adapting in the stationary stage."""

    @property
    def names_parameters(self) -> bool:
        return isinstance(self.step, dict) or self.start is not None or self.covariance is not None

    def check(self, prior: JointPrior) -> None:
        names = prior.names
        for key, values in (("start", self.start), ("step", self.step)):
            if isinstance(values, dict):
                require_known(values, names, "a parameter", "sampling", key)
                if missing := [name for name in names if name not in values]:
                    raise KeyedError(f"this needs a value for {', '.join(missing)} too", "sampling", key)
        if self.start is not None and (reason := prior.violation(in_order(self.start, names))):
            raise KeyedError(f"the start cannot be used: {reason}", "sampling", "start")
        if self.covariance is not None:
            _check_covariance(self.covariance, len(names))

    def check_mixing(self, parameters: int) -> None:
        if self.mixing <= parameters and self.stabilizer is None:
            cause = f"`am` cannot learn the covariance of {parameters} parameters from {self.mixing} draws"
            raise KeyedError(f"{cause}; use at least {100 * parameters:,}", "sampling", "mixing")

    def plan(self, method: Method, locator: Locator) -> MethodPlan:
        noted = len(locator.files)
        settings = {key: getattr(self, key) for key in method.settings}
        if settings.get("warm_start"):
            settings["warm_start"] = locator.folder(settings["warm_start"], "sampling", "warm_start")
        later = {
            stage: {key: getattr(self, key) for key in keys} for stage, keys in method.stage_settings.items()
        }
        lengths = {stage: getattr(self, stage) for stage in method.stages}
        return MethodPlan(self.chains, lengths, settings, later, tuple(locator.files[noted:]))


def _check_covariance(rows: list[list[float]], size: int) -> None:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise KeyedError(f"this must have {size} rows of {size} numbers", "sampling", "covariance")
    matrix = np.array(rows)
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise KeyedError("this matrix is not positive definite", "sampling", "covariance") from None
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=0):
        raise KeyedError("this matrix is not symmetric", "sampling", "covariance")
