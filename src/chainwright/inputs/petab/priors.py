"""The prior of a row of PEtab's parameter table."""

import math
from collections.abc import Mapping

from chainwright.core.errors import in_file
from chainwright.core.priors import Prior
from chainwright.inputs.imported_priors import named_prior
from chainwright.inputs.petab.tables import PetabRow

# How many decades one unit of each scale is.
_DECADES = {"lin": None, "log": 1 / math.log(10), "log10": 1.0}
_TYPES = (
    *("uniform", "normal", "laplace", "logNormal", "logLaplace"),
    *("parameterScaleUniform", "parameterScaleNormal", "parameterScaleLaplace"),
)
# The number of priorParameters that each distribution of v2 takes.
_V2_ARGUMENTS = {
    **dict.fromkeys(("uniform", "normal", "laplace", "log-uniform", "log-normal", "log-laplace"), 2),
    **{"cauchy": 2, "gamma": 2, "chisquare": 1, "exponential": 1, "rayleigh": 1},
}


def nominal_point(free: Mapping[str, PetabRow]) -> dict[str, float]:
    """The nominal values, or nothing unless every parameter has one."""
    whole = all("nominalValue" in record.cells for record in free.values())
    return {name: record.number("nominalValue") for name, record in free.items() if whole}


def v2_prior_of(record: PetabRow) -> Prior:
    """A log- distribution is sampled on the log scale. The bounds cut each."""
    kind = record.choice("priorDistribution", _V2_ARGUMENTS, "uniform")
    bounds = [record.number("lowerBound"), record.number("upperBound")]
    given = [record.number("priorParameters", part) for part in record.parts("priorParameters")]
    if given and "priorDistribution" not in record.cells:
        raise record.error("priorParameters need a priorDistribution")
    if kind.endswith("uniform") and not given:
        given = bounds
    if len(given) != _V2_ARGUMENTS[kind]:
        raise record.error(f"a {kind} prior needs {_V2_ARGUMENTS[kind]} priorParameters, not {len(given)}")
    if kind.endswith("uniform"):
        bounds = [max(bounds[0], given[0]), min(bounds[1], given[1])]
    if logarithmic := kind.startswith("log-"):
        bounds = [math.log10(bound) if bound > 0 else -math.inf for bound in bounds]
    with in_file(record.path, record.line):
        if kind.endswith("uniform"):
            return Prior("uniform", bounds[0], bounds[1], log_scale=logarithmic)
        decades = _DECADES["log"] if logarithmic else None
        return named_prior(kind.removeprefix("log-"), given, bounds[0], bounds[1], decades)


def prior_of(record: PetabRow) -> Prior:
    """Read a prior of v1. Sampling is on the scale on which it is stated, and the bounds cut it."""
    scale = record.choice("parameterScale", _DECADES)
    kind = record.choice("objectivePriorType", _TYPES, "parameterScaleUniform")
    unit = _DECADES[
        scale if kind.startswith("parameterScale") else "log" if kind.startswith("log") else "lin"
    ]
    lower, upper = record.number("lowerBound"), record.number("upperBound")
    if unit:
        if lower < 0 or upper <= 0:
            raise record.error(
                "the bounds of a log-scale parameter are in natural units, and cannot be negative"
            )
        lower, upper = math.log10(lower) if lower else -math.inf, math.log10(upper)
    given = [
        record.number("objectivePriorParameters", part) * (unit or 1)
        for part in record.parts("objectivePriorParameters")
    ]
    is_uniform = kind.lower().endswith("uniform")
    if len(given) != 2 and (given or not is_uniform):
        raise record.error(f"a {kind} prior needs two objectivePriorParameters, as in 0;1")
    with in_file(record.path, record.line):
        if is_uniform:
            first, last = given or (lower, upper)
            return Prior("uniform", max(lower, first), min(upper, last), log_scale=bool(unit))

        return Prior(
            "normal" if kind.lower().endswith("normal") else "laplace",
            lower,
            upper,
            given[0],
            given[1],
            bool(unit),
        )
