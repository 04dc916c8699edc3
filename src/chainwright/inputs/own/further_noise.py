"""What noise may have besides a scale: an inferred `df`, a `correlation_time`, a `log_density`."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from chainwright.core.expressions import Expr, parse, substitute, symbols_in
from chainwright.core.problem import Observation
from chainwright.inputs.config.base import KeyedError, require_known
from chainwright.inputs.own.observation_spec import ObservationSpec

OWN_NAMES = ("value", "expected")
"""What a `log_density` calls the measurement and its prediction."""


def noise_formulas(
    name: str,
    spec: ObservationSpec,
    shorthands: Mapping[str, Expr],
    parameters: Sequence[str],
    drifting: Collection[str],
    in_model: Collection[str],
) -> dict[str, Any]:
    """Read the noise's further formulas, as fields of an `Observation`."""
    found = {}
    for key, text in spec.noise_formulas.items():
        keys = "observations", name, "noise", key
        own = OWN_NAMES if key == "log_density" else ()
        formula = substitute(parse(text), {x: value for x, value in shorthands.items() if x not in own})
        named = [part for part in symbols_in(formula) if part not in own]
        if spec.simulate or (spec.interval and key == "correlation_time"):
            raise KeyedError(f"this cannot go with `{'simulate' if spec.simulate else 'interval'}`", *keys)
        for part in named:
            if part in drifting or (part in in_model and part not in parameters):
                cause = (
                    f"'{part}' {'drifts' if part in drifting else 'is in the model'}, so it cannot stand here"
                )
                raise KeyedError(f"{cause}; write its value, or a parameter that is constant", *keys)
        if not own:
            require_known(named, parameters, "a parameter", *keys)
            if formula.is_number and not formula.value > 0:
                raise KeyedError("this must be above 0", *keys)
        elif clash := [part for part in own if part in parameters]:
            raise KeyedError(f"'{clash[0]}' has its own meaning here; rename that parameter", *keys)
        elif not set(own) <= set(symbols_in(formula)):
            raise KeyedError("this must name both `value`, the measurement, and `expected`", *keys)
        found["fitted_df" if key == "df" else key] = formula
    return found


def noise_notes(observations: Sequence[Observation]) -> Iterator[str]:
    """Say how the noise was read, and refuse replicates that cannot be told apart."""
    for series in observations:
        if series.log_density is not None:
            yield (
                f"Nothing can be drawn from the log_density of {series.name}, so its bands with noise "
                "and the checks of its residuals are left out."
            )
        if series.correlation_time is None:
            continue
        times, counts = np.unique(series.times, return_counts=True)
        if counts.min() < counts.max():
            cause = (
                f"in '{series.experiment}' there are {counts.max()} rows at time {times[counts.argmax()]:g} "
                f"and {counts.min()} at time {times[counts.argmin()]:g}, so it is not clear which are one "
                "series. Give each replicate a column, or a row at every time"
            )
            raise KeyedError(cause, "observations", series.name, "noise", "correlation_time")
        if counts.max() > 1:
            yield (
                f"{series.name} has {counts.max()} replicates at each time. In the order given, each is "
                "taken as a series of its own, within which residuals correlate."
            )
        if ", period " in series.experiment:
            yield f"The residuals of {series.name} correlate within each period, and not across two."
