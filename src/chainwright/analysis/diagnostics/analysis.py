"""A problem's share of the tables and its predictive bands, from one method's draws or from two methods'."""

import logging
import platform
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.diagnostics import rows
from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES, columns_of
from chainwright.analysis.diagnostics.exact import linear_posterior
from chainwright.analysis.diagnostics.sample import BestFit, PosteriorSample
from chainwright.analysis.predictive.bands import coverage_rows, posterior_bands
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.words import rows_of
from chainwright.engines.problem import Problem
from chainwright.inference.base import ChainState, Seed
from chainwright.inference.convergence import diagnose
from chainwright.inference.target import target_for

logger = logging.getLogger(__name__)
PROVENANCE = "provenance.json"

_ENGINE_PACKAGES = {"compiled": "llvmlite", "roadrunner": "libRoadRunner"}


class Analysis:
    def __init__(self, problem: Problem, seed: int, exact: bool) -> None:
        self.problem, self._seed, self.exact = problem, seed, linear_posterior(problem) if exact else None
        self.bands: list[pd.DataFrame] = []
        self._rows: dict[str, list[rows.Row]] = {name: [] for name in ANALYSIS_TABLES}
        self._samples: list[PosteriorSample] = []
        self._diagnoses: list[rows.Diagnoses] = []

    def add(self, table: str, method: str, added: Iterable[rows.Row]) -> None:
        self._rows[table] += [{"problem": self.problem.name, "method": method, **row} for row in added]

    def add_draws(
        self, sample: PosteriorSample, checks: Checks, stopping: Mapping[str, Any] | None, best: BestFit
    ) -> None:
        method, names = sample.method, self.problem.parameter_names
        measured = np.array(checks["convergence"].facts["each"], dtype=float).T.tolist()
        diagnoses = {
            name: diagnose(sample.coordinate(name), own) for name, own in zip(names, measured, strict=True)
        }
        for name, values in sample.derived.items():
            if undefined := int((~np.isfinite(values)).sum()):
                cause = "%s: %s is not finite at %d of %d draws, which its summary leaves out."
                logger.warning(cause, self.problem.name, name, undefined, values.size)
        self.add("verdict", method, rows_of(checks))
        self.add("convergence", method, [rows.convergence_row(sample, checks, stopping)])
        if stopping and "log_evidence" in stopping:
            self.add("evidence", method, [rows.evidence_row(checks, stopping)])
        self.add("diagnostics", method, rows.diagnostics_rows(sample, diagnoses))
        self.add("summary", method, rows.summary_rows(sample, diagnoses))
        if self.exact is not None:
            self.add("exact", method, rows.exact_rows(sample, diagnoses, self.exact))
        pairs = zip(names, best.theta, strict=True)
        fit = ({"parameter": n, "value": value, "log_likelihood": best.log_likelihood} for n, value in pairs)
        self.add("best_fit", method, fit)
        self._add_bands(sample, best)
        self._samples.append(sample)
        self._diagnoses.append(diagnoses)
        if len(self._samples) == 2:
            self.add(
                "agreement", self._samples[0].method, rows.agreement_rows(self._samples, self._diagnoses)
            )

    def add_modes(self, sample: PosteriorSample, states: Sequence[ChainState]) -> BestFit:
        """Add the rows of the modes. Returns the search's best point, which fits better than any draw."""
        from chainwright.analysis.diagnostics.modes import mode_rows, modes_of

        modes = modes_of(target_for(self.problem), sample, list(states))
        for table, row in mode_rows(modes, self.problem.parameter_names):
            self.add(table, sample.method, [row])
        return BestFit(*modes.best_fit())

    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.DataFrame(own, columns=columns_of(name)) for name, own in self._rows.items()}

    def _add_bands(self, sample: PosteriorSample, best: BestFit) -> None:
        rng = Seed(self._seed, self.problem.name, sample.method).generator(0, "predictive")
        bands = posterior_bands(self.problem, sample.columns, best.theta, rng)
        bands.insert(0, "method", sample.method)
        self.bands.append(bands)
        self.add("coverage", sample.method, coverage_rows(bands))


def provenance_of(problem: Problem, stored: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """The solver, seeds and software behind a result. `stored` holds the metadata of each method's draws."""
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
