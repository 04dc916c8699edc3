"""A whole entry under `regions:`: the place and its counts, the keys of its model, and its submission."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from chainwright.epidemic.forecast.schema import SubmissionOrPath
from chainwright.epidemic.regions.parameters import REPRODUCTION_NUMBERS
from chainwright.epidemic.regions.schema import Region
from chainwright.epidemic.renewal.schema import RenewalKeys
from chainwright.inputs.config.base import KeyedError
from chainwright.inputs.config.locator import Locator


class ModelledRegion(RenewalKeys, Region):
    submission: SubmissionOrPath | None = None
    """A hub's tasks.json, or that with further settings, for the forecast to be written as the hub asks."""

    @model_validator(mode="after")
    def _keys_of_the_model(self) -> Self:
        if self.model_kind == "renewal":
            self.check_renewal_priors(self._overrides())
            if self.holidays and self.counts != "weekly":
                raise KeyedError("this applies only with `counts: weekly`", "holidays")
            return self
        for key, field in RenewalKeys.model_fields.items():
            if getattr(self, key) != field.default:
                raise KeyedError(
                    "this applies only with `model: renewal`; the default is of COVID-19 in 2020", key
                )
        return self

    def definition(self, locator: Locator, folder: Path) -> dict[str, Any]:
        if self.model_kind != "renewal":
            return super().definition(locator, folder)
        settings = self.renewal_definition(self.counts == "weekly")
        settings["shared"] = self.may_be_joint
        return super().definition(locator, folder) | {"renewal": settings}

    @property
    def may_be_joint(self) -> bool:
        """Whether the region is fitted with its file's other locations, if enough of them have counts."""
        weekly = self.model_kind == "renewal" and self.counts == "weekly"
        return weekly and self.growth.shared and not self.needs_own_course

    @property
    def needs_own_course(self) -> bool:
        """Whether the entry asks about what a joint fit integrates out. Every problem has these sections."""
        sections = self.model_dump(include={"derived", "profiles", "sampling"}, exclude_defaults=True)
        named = re.search(r"\b(growth|level|incidence|cases)\b", str([sections, list(self.priors)]))
        return bool(named or getattr(self, "predict", None))

    def presentation(self) -> dict[str, Any]:
        return self.renewal_presentation() if self.model_kind == "renewal" else super().presentation()

    def built_in_formulas(self) -> dict[str, str]:
        """Derived quantities that every region of its model has."""
        return REPRODUCTION_NUMBERS if self.model_kind == "seir" else {}
