"""What only tables and figures depend on."""

from datetime import date
from typing import Any, Literal

from chainwright.inputs.config.base import Positive, Section, require_known


class ObservableLook(Section):
    label: str | None = None
    """The axis label, with its unit."""
    log_axis: bool | None = None


class Figures(Section):
    label: str | None = None
    """The prefix of the figures' file names. By default, the problem's name."""
    title: str | None = None
    units: dict[str, str] | None = None
    """The unit of each parameter."""
    time_unit: str | None = None
    time_origin: date | None = None
    """The date of time 0, for a time axis in days."""
    observables: dict[str, ObservableLook] | None = None
    panel_a: Literal["bands", "percentiles", "time_course", "regression"] | None = None
    with_noise: bool | None = None
    """Whether panel A includes measurement noise."""
    experiments: list[str] | None = None
    """The experiments that a time_course panel shows."""
    output_trajectory: list[str] | None = None
    """Names in the model whose predictive bands are wanted as well."""
    output_noise_trajectory: list[str] | None = None
    """Names in the model whose predictive bands are wanted with measurement noise."""
    exact: Literal["linear_gaussian"] | None = None
    """Draw the exact posterior of a formula that is linear in its parameters."""
    published_ess: dict[Literal["am", "mh"], dict[str, Positive]] | None = None
    """The paper's ESS by method and parameter, to set beside ours in table S1."""
    figure_1: list[str] | None = None
    """The parameters whose marginals make figure 1."""

    def check(self, parameters: list[str]) -> None:
        for key in ("units", "figure_1"):
            require_known(getattr(self, key) or (), parameters, "a parameter", "figures", key)
        for method, sizes in (self.published_ess or {}).items():
            require_known(sizes, parameters, "a parameter", "figures", "published_ess", method)

    def presentation(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True, exclude={"label"})
