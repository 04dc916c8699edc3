"""What ArviZ is given besides the draws, whether in memory or in a NetCDF file."""

import json
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from chainwright.analysis.population import knots_of, labels_of
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.judge import version
from chainwright.core.arrays import Array
from chainwright.core.expressions import to_text
from chainwright.engines.problem import Problem

FORMAT_VERSION = 1

# ArviZ takes a statistic named log_likelihood for the pointwise one, so the total is only part of lp.
STATISTICS: dict[str, Callable[[Mapping[str, Array]], Array]] = {
    "lp": lambda draws: draws["log_likelihood"] + draws["log_prior"],
    "log_prior": lambda draws: draws["log_prior"],
    "accepted": lambda draws: draws["accepted"].astype(np.int8),
}


def draws_checksum(draws: Mapping[str, Array], names: Sequence[str], before: int = 0) -> int:
    """This tells whether draws are still those that were judged. `before` covers the earlier batches."""
    return zlib.crc32(np.stack([draws[name] for name in names], axis=-1, dtype="<f8").data, before)


def run_attributes(
    problem: Problem, metadata: Mapping[str, Any], checks: Checks | None, checksum: int
) -> dict[str, str]:
    """The attributes that only the group `posterior` has, as JSON: how the run ended, and any verdict."""
    found: dict[str, Any] = {"stopping": metadata.get("stopping"), "constraints": constraints_of(problem)}
    if checks is not None:
        found["verdict"] = {"version": version(), "draws": checksum, "checks": checks.plain()}
    return {name: json.dumps(value) for name, value in found.items()}


def constraints_of(problem: Problem) -> list[str]:
    return sorted(map(to_text, problem.prior.constraints))


def attributes(metadata: Mapping[str, Any]) -> dict[str, Any]:
    stopping = metadata.get("stopping") or {}
    evidence = {"log_evidence": "log_evidence", "log_evidence_standard_error": "standard_error"}
    return {
        **{name: stopping[key] for name, key in evidence.items() if stopping.get(key) is not None},
        "format_version": FORMAT_VERSION,
        "inference_library": "chainwright",
        "inference_library_version": metadata["package_version"],
        "problem": metadata["problem"],
        "method": metadata["method"],
        "seed": str(metadata["seed"]),
    }


def measurements(problem: Problem) -> dict[str, Array]:
    """For each row that has a measurement: its value `y`, its observable, its experiment and its time."""
    series = problem.observations
    lengths = [len(each.values) for each in series]
    columns = {
        "y": np.concatenate([each.values for each in series]),
        "observable": np.repeat([each.name for each in series], lengths).astype(object),
        "experiment": np.repeat([each.experiment for each in series], lengths).astype(object),
        "time": np.concatenate([each.times for each in series]),
    }
    return {name: values[~np.isnan(columns["y"])] for name, values in columns.items()}


def by_subject(problem: Problem, names: Iterable[str]) -> dict[str, tuple[str, list[str]]]:
    """For each quantity that has a copy for each subject, the name of that dimension and its labels."""
    knots, dimensions = knots_of(problem), dict[tuple[str, ...], str]()
    labels = labels_of(name for name in names if name not in knots)
    for name in sorted(labels, key=lambda name: -len(labels[name])):
        first = not dimensions and "subject" not in labels
        dimensions.setdefault(tuple(labels[name]), "subject" if first else f"{name}_group")
    return {name: (dimensions[tuple(own)], own) for name, own in labels.items()}
