"""The keys of a region that belong to the renewal model."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from chainwright.core.priors import Prior
from chainwright.epidemic.renewal.diseases import DISEASES, DiseaseName
from chainwright.inputs.config.base import KeyedError, Number, Positive, PositiveCount, Section, require_known

PRIOR_NAMES = ("level", "growth", "growth_sd", "shared_sd", "noise", "weekday", "holiday")
_POSITIVE = ("level", "growth_sd", "shared_sd", "noise")
# Weekly counts get the longer window. A longer one learns the noise better, and is slower to see it change.
_WINDOW = {False: 56, True: 70}
_MOST_HOLIDAYS = 100

Share = Annotated[Number, Field(ge=0, le=1)]


def _holiday(given: Any) -> Any:
    text = str(given)
    try:
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            # A year that has no 29 February, as a holiday of every year cannot be on it.
            date.fromisoformat(text if text.count("-") == 2 else f"2001-{text}")
            return text
    except ValueError:
        pass
    raise ValueError(f"write '{text}' as month-day, such as 01-01, or for one year alone as 2026-02-17")


Holiday = Annotated[str, BeforeValidator(_holiday)]


class GenerationTime(Section):
    """A gamma distribution of the days from an infection to those that it causes."""

    mean: Annotated[Positive, Field(ge=1, le=60)]
    sd: Annotated[Positive, Field(le=60)]


class Growth(Section):
    """How growth goes on. What is not given comes from `disease`."""

    persistence: Share | None = None
    """The share of this week's growth rate that is expected to last into the next."""
    seasonality: Share | None = None
    """With weekly counts, growth fades towards this share of the same weeks' growth in earlier years."""
    depletion: Share | None = None
    """With weekly counts, how much weekly growth falls each week while counts are as high as past peaks."""
    shared: bool = True
    """With weekly counts of six or more locations in one file, fit them jointly, with a growth in common."""


class RenewalKeys(Section):
    disease: DiseaseName = "covid19"
    """For the renewal model, sets the generation time, the priors and `growth`."""
    generation_time: GenerationTime | None = None
    """A generation time that replaces that of `disease`."""
    growth: Growth = Growth()
    window: Annotated[PositiveCount, Field(ge=21, le=730)] | None = None
    """How many days, up to the last report, the renewal model fits. By default 56, or 70 of weekly counts."""
    holidays: Annotated[list[Holiday], Field(max_length=_MOST_HOLIDAYS)] | None = None
    """With weekly counts, the days around which they rise and then fall. By default 01-01; [] for none."""

    def renewal_definition(self, weekly: bool) -> dict[str, Any]:
        disease, own = DISEASES[self.disease], self.generation_time
        growth = self.growth.model_dump(exclude_none=True)
        kept = {"persistence": growth.pop("persistence")} if "persistence" in growth else {}
        return {
            "generation_time": own.model_dump() if own else disease.generation_time,
            "source": "as configured" if own else disease.source,
            "window": self.window or _WINDOW[weekly],
            "steps": (disease.weekly if weekly else disease.daily)._asdict() | kept,
            "shared_steps": disease.shared._asdict() | kept,
            "local_steps": disease.local._asdict(),
            "holidays": ["01-01"] if self.holidays is None else self.holidays,
            **{key: getattr(disease, key) for key in ("seasonality", "depletion", "holiday", "holiday_fall")},
            **growth,
        }

    @staticmethod
    def check_renewal_priors(priors: Mapping[str, Prior]) -> None:
        for name, prior in priors.items():
            require_known([name], PRIOR_NAMES, "a parameter of the renewal model", "priors", name)
            if prior.parents:
                raise KeyedError("the arguments of a region's priors must be numbers", "priors", name)
            if name in _POSITIVE and prior.lower < 0 and not prior.log_scale:
                raise KeyedError("this prior allows negative values; bound it below by 0", "priors", name)
            if name not in _POSITIVE and prior.log_scale:
                raise KeyedError(
                    "this can be negative, so its prior cannot be on a log scale", "priors", name
                )

    @staticmethod
    def renewal_presentation() -> dict[str, Any]:
        return {
            "time_unit": "d from the last fitted day",
            "units": {"growth": "1/d", "growth_sd": "1/d", "shared_sd": "1/d"},
            "observables": {"cases": {"label": "Reported count", "log_axis": False}},
            "panel_a": "bands",
            "with_noise": True,
        }
