"""The table of methods. The config, the plan, the stages and the report ask it, and name no method.

A sampler's code is named here and imported on demand, since start-up time counts in every job.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pkgutil import resolve_name
from typing import Any, Literal

from chainwright.inference.base import STAGES, Sampler, Stopping


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    """What figures call it."""
    sampler: str
    """`module:function`, within `inference`. It takes a `Target`, a `Seed`, the settings, and the last states
    of a run to start from or None, and gives a `Sampler`."""
    behaviour: int
    """Raise it whenever the same problem, settings and seed give other draws: stored ones are then stale."""
    section: str = "sampling"
    """The key of a problem's entry under which its settings stand."""
    settings: tuple[str, ...] = ()
    """What it takes of `sampling`, besides the chains and the lengths."""
    stage_settings: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """These settings matter only from one stage on, so an edit of them leaves the stages before alone."""
    stages: tuple[str, ...] = STAGES
    needs: Literal["likelihood", "gradient", "problem"] = "likelihood"
    """One that needs the `problem` simulates by itself, and is given that in place of a `Target`."""
    warm_start: Literal["proposal", "states"] = "proposal"
    """What it takes of an earlier run: `start`, `covariance` and `scale` as settings, or the last states."""
    stopping_rule: str | None = None
    """`module:class`. It is given the last stage's settings, and decides that stage's length."""
    searches: bool = False
    """Whether it starts with a search for modes, which the analysis then reports."""
    chains_run_alone: bool = False
    """Whether each chain fills the vector lanes by itself, and so can use a core of its own."""
    effective_settings: str | None = None
    """`module:function`. From the settings and the number of parameters, those that the draws depend on."""
    minutes_per_chain: int | None = None
    """What to ask of a cluster for a stage, if that does not follow from the number of iterations."""

    @property
    def label(self) -> str:
        return f"{self.title} ({self.name})"

    @property
    def build(self) -> Callable[..., Sampler]:
        return _imported(self.sampler)

    def stops(self, stage: str) -> bool:
        """Whether a stopping rule ends this stage."""
        return self.stopping_rule is not None and stage == self.stages[-1]

    def effective(self, settings: dict[str, Any], dimension: int) -> dict[str, Any]:
        return (
            _imported(self.effective_settings)(settings, dimension) if self.effective_settings else settings
        )

    def rule(self, settings: Mapping[str, Any]) -> Stopping:
        assert self.stopping_rule is not None
        return _imported(self.stopping_rule)(**settings, section=self.section)


def _imported(name: str) -> Callable[..., Any]:
    return resolve_name(f"chainwright.inference.{name}")


_TABLE: tuple[Method, ...] = (
    Method(
        "am",
        "Adaptive Metropolis",
        "metropolis:adaptive",
        behaviour=1,
        settings=("start", "step", "covariance", "scale", "warm_start"),
        stage_settings={"adaptation": ("stabilizer",), "stationary": ("keep_adapting",)},
    ),
    Method(
        "mh",
        "Fixed-step Metropolis",
        "metropolis:fixed_step",
        behaviour=1,
        settings=("start", "step", "warm_start"),
    ),
    Method(
        "reference",
        "Problem-specific code",
        "reference.sampler:build",
        behaviour=1,
        section="reference",
        stages=("stationary",),
        needs="problem",
    ),
    Method(
        "tempered",
        "Tempered sampler",
        "tempered:build",
        behaviour=4,
        section="tempered",
        needs="gradient",
        warm_start="states",
        stopping_rule="tempered.stopping:StoppingRule",
        searches=True,
        chains_run_alone=True,
        effective_settings="tempered.schedule:effective_settings",
        minutes_per_chain=5,
    ),
)
_TABLE += (
    replace(
        _TABLE[-1], name="hmc", title="Hamiltonian Monte Carlo", sampler="tempered:build_plain", section="hmc"
    ),
)

METHODS = {method.name: method for method in _TABLE}

DEFAULT_METHOD = "tempered"
"""This method also serves the target `converged` and forecasts, and judges other methods' modes."""
