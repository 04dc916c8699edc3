"""The settings of the methods `tempered` and `hmc`."""

from typing import Annotated

from pydantic import Field

from chainwright.inputs.config.base import Number, Positive, PositiveCount, Section
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.plan import MethodPlan

# The sampler decides how much of a warm-up stage it needs; the iterations that remain cost nothing.
_WARM_UP = {"burn_in": 100, "mixing": 100, "adaptation": 100}
_WARM_UP_SHARE_OF_CAP = 0.8
_LONGEST_CHAIN = 1_000_000


class TemperedSettings(Section):
    """A search for modes from the prior, then sampling until the chains have converged."""

    chains: Annotated[PositiveCount, Field(ge=4)] = 4
    """Each makes its own search."""
    effort: Annotated[Positive, Field(ge=0.25, le=100)] = 1.0
    """Multiplies the work that a chain may spend on warm-up. Raise it if chains find different modes."""
    warm_start: str | None = None
    """The `stationary` folder of a finished `tempered` or `hmc` run on the same parameters, to refit from."""
    rhat: Annotated[Number, Field(gt=1)] = 1.01
    """Sampling stops when every R-hat is at most this, and every ESS at least `ess`."""
    ess: PositiveCount = 400
    """The bulk and tail ESS that every parameter must reach, over all chains."""
    max_evaluations: PositiveCount | None = None
    """The cap on the work of all stages and chains. By default it grows with the parameters."""

    def plan(self, locator: Locator) -> MethodPlan:
        folder = locator.folder(self.warm_start, "warm_start") if self.warm_start else None
        cap = self.max_evaluations
        warm_up = None if cap is None else round(_WARM_UP_SHARE_OF_CAP * cap / self.chains)
        rule = {"rhat": self.rhat, "ess": self.ess, "max_evaluations": cap, "effort": self.effort}
        return MethodPlan(
            chains=self.chains,
            lengths={**_WARM_UP, "stationary": _LONGEST_CHAIN},
            settings={"effort": self.effort, "warm_up_evaluations": warm_up, "warm_start": folder},
            stage_settings={"stationary": rule},
        )
