"""The rows that a method's draws add to the result tables."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.diagnostics.agreement import FALSE_ALARM_RATE, compare_marginals, compare_with_law
from chainwright.analysis.diagnostics.exact import LinearPosterior
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.words import shortfall, words_of
from chainwright.core.arrays import Array
from chainwright.inference.convergence import MAX_RHAT, MIN_ESS, Diagnosis, measure

Row = dict[str, Any]
Diagnoses = Mapping[str, Diagnosis]

NO_EVIDENCE = (
    "Metropolis chains give none, and plain Hamiltonian chains only if the posterior is near enough to "
    "normal in their coordinates."
)

_PERCENTILES = (2.5, 10, 25, 50, 75, 90, 97.5)
_METHODS = ["am", "mh"]
_COLUMNS = ["ess_am", "ess_mh", "ratio", "published_ess_am", "published_ess_mh", "published_ratio"]

Published = Mapping[str, Mapping[str, float]]


def diagnostics_rows(sample: PosteriorSample, diagnoses: Diagnoses) -> Iterator[Row]:
    for name, diagnosis in diagnoses.items():
        scale = "log10" if sample.prior.marginals[name].log_scale else "linear"
        yield {**_parameter_row(sample, name, diagnosis), **diagnosis._asdict(), "scale": scale}


def summary_rows(sample: PosteriorSample, diagnoses: Diagnoses) -> Iterator[Row]:
    for name, diagnosis in diagnoses.items():
        yield _parameter_row(sample, name, diagnosis) | _summary(sample.columns[name])
    parameters_converged = all(diagnosis.converged for diagnosis in diagnoses.values())
    for name, values in sample.derived.items():
        rhat, *sizes = (one.item() for one in measure(values[:, :, None]))
        # A constant has no measures, nor has a quantity that is undefined at some draws.
        converged = parameters_converged and not (rhat > MAX_RHAT or min(sizes) < MIN_ESS)
        thinning = round(sample.thinning * sample.columns["log_likelihood"].size / values.size)
        row = {"parameter": name, "converged": converged, "thinning": thinning}
        yield row | _summary(values[np.isfinite(values)])


def _summary(values: Array) -> Row:
    if not values.size:
        return {}
    percentiles = zip(_PERCENTILES, np.percentile(values, _PERCENTILES), strict=True)
    return {"mean": values.mean(), "sd": values.std()} | {f"q{p:g}": q for p, q in percentiles}


def _parameter_row(sample: PosteriorSample, name: str, diagnosis: Diagnosis) -> Row:
    return {"parameter": name, "converged": diagnosis.converged, "thinning": sample.thinning}


def convergence_row(sample: PosteriorSample, checks: Checks, stopping: Mapping[str, Any] | None) -> Row:
    """`stopping` is the record of the method's own stopping rule, if it has one."""
    facts, notes = checks["convergence"].facts, [shortfall(checks)]
    if checks.converged:
        alone = [] if checks["chains"].passed else [words_of(checks["chains"]).message]
        notes = [*([stopping["message"]] if stopping else []), *alone]
    return {
        "verdict": "converged" if checks.converged else "not converged",
        "chains": sample.chains,
        "iterations": sample.iterations,
        "max_rhat": facts["rhat"],
        "min_ess_bulk": facts["ess_bulk"],
        "min_ess_tail": facts["ess_tail"],
        "stopped_at": facts["stopped_at"],
        "note": " ".join(notes),
        "solver_error": checks["solver"].facts["spread"],
    }


def evidence_row(checks: Checks, stopping: Mapping[str, Any]) -> Row:
    found = {key: stopping.get(key) for key in ("log_evidence", "standard_error")}
    note = f"This run has no evidence. {NO_EVIDENCE}" if found["log_evidence"] is None else None
    return found | {"converged": checks.converged, "note": note}


def stage_row(summary: Mapping[str, Any]) -> Row:
    """A stage's row, from its stored summary. A stage of no iterations has no acceptance."""
    chains, iterations = summary["chains"], summary["iterations"]
    rates = [chain["accepted"] / iterations if iterations else np.nan for chain in chains]
    return {
        "chains": len(chains),
        "iterations": iterations,
        "acceptance": np.mean(rates),
        "min_acceptance": np.min(rates),
        "evaluations": sum(chain["evaluations"] for chain in chains),
        "failed_simulations": sum(chain["failures"] for chain in chains),
    }


def agreement_rows(samples: Sequence[PosteriorSample], diagnoses: Sequence[Diagnoses]) -> Iterator[Row]:
    first, second = samples
    names = first.prior.names
    for name in names:
        found = compare_marginals(first.columns[name], second.columns[name], FALSE_ALARM_RATE / len(names))
        verdict = found.verdict(all(of_run[name].converged for of_run in diagnoses))
        methods = {"method": first.method, "versus": second.method}
        yield {"parameter": name, **methods, **found._asdict(), "verdict": verdict}


def exact_rows(sample: PosteriorSample, diagnoses: Diagnoses, exact: LinearPosterior) -> Iterator[Row]:
    for index, (name, diagnosis) in enumerate(diagnoses.items()):
        values = sample.columns[name]
        found = compare_with_law(values, partial(exact.quantile, index), FALSE_ALARM_RATE / len(diagnoses))
        yield {
            "parameter": name,
            "mean": values.mean(),
            "exact_mean": exact.mean[index],
            "sd": values.std(),
            "exact_sd": exact.sd[index],
            **found._asdict(),
            "verdict": found.verdict(diagnosis.converged),
        }


def ess_ratios(diagnostics: pd.DataFrame, published: Mapping[str, Published]) -> pd.DataFrame:
    """The paper's table S1: the ESS of `am` and `mh`, beside the `published` ones."""
    ours = diagnostics.set_index(["problem", "parameter", "method"])["ess_tfp"].to_dict()
    rows = []
    for problem, sizes in published.items():
        for name in diagnostics.loc[diagnostics["problem"] == problem, "parameter"].unique():
            row = {"problem": problem, "parameter": name}
            row |= {f"ess_{method}": ours.get((problem, name, method)) for method in _METHODS}
            rows.append(row | {f"published_ess_{m}": sizes.get(m, {}).get(name) for m in _METHODS})
    table = pd.DataFrame(rows, columns=["problem", "parameter", *_COLUMNS])
    table = table.astype(dict.fromkeys(_COLUMNS, float))
    for prefix in ("", "published_"):
        table[f"{prefix}ratio"] = table[f"{prefix}ess_am"] / table[f"{prefix}ess_mh"]
    return table
