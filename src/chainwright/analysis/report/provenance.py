"""What made a result: the solver, the seeds and the software. The analysis records it for the page."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any

from chainwright.engines.problem import Problem

PROVENANCE = "provenance.json"

_ENGINE_PACKAGES = {"compiled": "llvmlite", "roadrunner": "libRoadRunner"}


def provenance_of(problem: Problem, stored: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """`stored` holds the metadata of each method's draws."""
    engine, versions = problem.engine(), {"Python": platform.python_version()}
    for package in ("NumPy", _ENGINE_PACKAGES[engine.name], "Snakemake"):
        with suppress(metadata.PackageNotFoundError):  # a job's own environment needs no Snakemake
            versions[package] = metadata.version(package)
    return {
        "engine": engine.description,
        "tolerances": engine.options.description,
        "versions": versions,
        "draws": {name: _of_draws(one) for name, one in stored.items()},
    }


def _of_draws(stored: Mapping[str, Any]) -> dict[str, Any]:
    """The default method tempers only where plain chains will not do, and then counts its round trips."""
    plain = (stored["stopping"] or {}).get("round_trips", 0) is None
    return {"seed": stored["seed"], "version": stored["package_version"], "plain_chains": plain}
