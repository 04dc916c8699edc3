"""A region's problem, by either model. It imports no analysis, so that editing one prepares nothing again."""

from collections.abc import Mapping
from typing import Any

from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.data import RegionData, known_data, read_region
from chainwright.epidemic.regions.problem import region_problem
from chainwright.epidemic.renewal.joint import JointModel
from chainwright.epidemic.renewal.problem import lone_problem


def is_renewal(definition: Mapping[str, Any]) -> bool:
    return definition.get("model_kind") == "renewal"


def as_fitted(definition: Mapping[str, Any], whole: RegionData) -> RegionData:
    # The published counts have a lone zero, which the paper fits as a count.
    return known_data(definition, whole, lone_zeros=is_renewal(definition))


def renewal_problem(name: str, definition: Mapping[str, Any], data: RegionData) -> Problem:
    joint = JointModel.of(definition, data)
    return joint.problem(name, data) if joint else lone_problem(name, definition, data)


def build(name: str, definition: Mapping[str, Any]) -> Problem:
    if is_renewal(definition):
        return renewal_problem(name, definition, as_fitted(definition, read_region(definition)))
    return build_region(name, definition)


def build_region(name: str, definition: Mapping[str, Any]) -> Problem:
    data = read_region(definition)
    n = definition["n"]
    if n == "auto":
        from chainwright.epidemic.regions.periods import chosen_n

        n = chosen_n(name, definition, data)
    return region_problem(name, definition, data, n)
