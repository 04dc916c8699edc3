"""Digests of what draws depend on in a problem, whatever form it is stored in."""

import json
import re
from dataclasses import MISSING, Field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from chainwright.core.expressions import Expr, to_text
from chainwright.core.problem import ProblemSpec
from chainwright.store.fingerprint import digest

_ONLY_SHOWN = {"notes", "abscissa", "derived", "units", "beyond_equations", "accuracy", "drifts"}
_ONLY_SHOWN |= {"restarts", "part_of", "sampled_as"}
"""Fields, at any depth, that no sampler or engine computes with."""
_PARTS = {
    "model": "the model",
    "experiments": "the experiments",
    "observations": "the data or their noise",
    "prior": "the priors",
    "solver": "the solver's settings",
    "nominal": "the nominal values",
}
_XML_COMMENT = re.compile(r"<!--.*?-->", re.DOTALL)


def problem_digests(problem: ProblemSpec, engine: str | None) -> dict[str, str]:
    """Digest each part, under its name in a message. Only libRoadRunner reads the SBML itself."""
    sbml = _XML_COMMENT.sub("", problem.model.sbml) if engine == "roadrunner" else ""
    parts = essentials(
        replace(problem, name=problem.sampled_as or problem.name, model=replace(problem.model, sbml=sbml))
    )
    return {
        _PARTS.get(name, f"the problem's {name}"): digest(json.dumps(part, default=essentials))
        for name, part in parts.items()
    }


def essentials(value: Any) -> Any:
    """The `default` of `json.dumps`. A field at its default is left out, so a new one changes no digest."""
    if isinstance(value, Expr):
        return to_text(value)
    if isinstance(value, np.ndarray | np.generic):
        as_stored = isinstance(value, np.ndarray) and value.dtype.kind in "biu"
        return (value.astype(float) if as_stored else value).tolist()
    if not is_dataclass(value):
        raise TypeError(f"{type(value).__name__} is not plain data")
    kept = (field for field in fields(value) if field.name not in _ONLY_SHOWN)
    found = {field.name: getattr(value, field.name) for field in kept if not _is_default(value, field)}
    return dict(sorted(found.items()))


def _is_default(owner: Any, field: Field[Any]) -> bool:
    default = field.default if field.default_factory is MISSING else field.default_factory()
    value = getattr(owner, field.name)
    if isinstance(value, Expr) or isinstance(default, Expr):
        return value is default
    if is_dataclass(value) and is_dataclass(default):
        return json.dumps(value, default=essentials) == json.dumps(default, default=essentials)
    return not isinstance(value, np.ndarray) and bool(value == default)
