"""Which model is better? By the evidence, and by leave-one-out cross-validation with PSIS."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.diagnostics.rows import NO_EVIDENCE
from chainwright.analysis.export.contents import measurements
from chainwright.analysis.export.groups import DITHER, container, load_arviz, pointwise_terms
from chainwright.analysis.words import listed, number
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.engines.problem import Problem

LOO_DRAWS = 4_000
"""Leave-one-out uses at most this many draws, over all chains."""
MAX_PARETO_K = 0.7

# Kass and Raftery 1995, J Am Stat Assoc 90:773, on the natural logarithm of a Bayes factor.
_STRENGTHS = ((5, "very strongly"), (3, "strongly"), (1, "moderately"))
_SMALL_ELPD = 4  # below this the models predict alike, and the standard error of the difference misleads


def answer(asked: Asked) -> Answer:
    return comparison(
        {name: Contender(run.problem, run.draws, *run.evidence) for name, run in asked.runs.items()}
    )


class Contender(NamedTuple):
    problem: Problem
    draws: Mapping[str, Array]
    """Each parameter's draws, of shape (chains, draws)."""
    log_evidence: float
    standard_error: float


def matching_rows(problems: Mapping[str, Problem]) -> dict[str, Array]:
    """For each problem, the order in which its measurements match the others'. Different data are refused.

    Observations and experiments may be named and ordered differently; the times and the values decide.
    """
    data = {name: _data(problem) for name, problem in problems.items()}
    orders = {name: np.lexsort(rows.T[::-1]) for name, rows in data.items()}
    first, *others = problems
    for other in others:
        ours, theirs = data[first][orders[first]], data[other][orders[other]]
        cause = f"{first} and {other} cannot be compared, because their data differ"
        if len(ours) != len(theirs):
            raise InputError(f"{cause}: they have {len(ours):,} and {len(theirs):,} measurements")
        for row in np.flatnonzero(~np.isclose(ours, theirs, rtol=1e-9, atol=0).all(axis=1))[:1]:
            raise InputError(
                f"{cause}: {first} has {_words(ours[row])} where {other} has {_words(theirs[row])}"
            )
    return orders


def _data(problem: Problem) -> Array:
    parts = [
        np.column_stack([one.times, one.values, np.zeros(len(one.times)) if one.sides is None else one.sides])
        for one in problem.observations
    ]
    rows = np.concatenate(parts)
    return rows[~np.isnan(rows[:, 1])]


def _words(row: Array) -> str:
    time, value, side = row
    return f"{'<' if side < 0 else '>' if side > 0 else ''}{value:g} at time {time:g}"


def comparison(contenders: Mapping[str, Contender]) -> Answer:
    orders = matching_rows({name: one.problem for name, one in contenders.items()})
    pointwise = {name: _loo(one) for name, one in contenders.items()}
    elpd = {name: rows["elpd_loo"].to_numpy()[orders[name]] for name, rows in pointwise.items()}
    best = max(elpd, key=lambda name: elpd[name].sum())
    table = pd.DataFrame(
        {
            "problem": name,
            "log_evidence": one.log_evidence,
            "standard_error": one.standard_error,
            "elpd_loo": elpd[name].sum(),
            "elpd_error": _error_of_sum(elpd[name]),
            "elpd_difference": (elpd[name] - elpd[best]).sum(),
            "elpd_difference_error": _error_of_sum(elpd[name] - elpd[best]),
            "p_loo": pointwise[name]["p_loo"].sum(),
            "max_pareto_k": pointwise[name]["pareto_k"].max(),
            "high_pareto_k": int((pointwise[name]["pareto_k"] > MAX_PARETO_K).sum()),
        }
        for name, one in contenders.items()
    )
    _add_bayes_factors(table)
    rows = pd.concat(pointwise, names=["problem"]).reset_index(level=0).reset_index(drop=True)

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.answers import comparison_figure

        return {"comparison": comparison_figure(table, rows, MAX_PARETO_K)}

    findings = [
        *_on_evidence(table),
        *_on_prediction(table),
        *_on_counts([one.problem for one in contenders.values()]),
    ]
    return Answer(findings, {"comparison": table, "pointwise_loo": rows}, draw)


def _loo(contender: Contender) -> pd.DataFrame:
    import xarray
    from scipy.special import logsumexp

    names = contender.problem.parameter_names
    stride = -(-contender.draws[names[0]].size // LOO_DRAWS)
    draws = {name: contender.draws[name][:, ::stride] for name in names}
    terms = pointwise_terms(contender.problem, draws)
    axes = ("chain", "draw", "row")
    groups: dict[str, dict[str, Any]] = {
        "posterior": {str(index): (axes[:2], values) for index, values in enumerate(draws.values())},
        "log_likelihood": {"y": (axes, terms)},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of high values of k, which the findings name
        data = container({name: xarray.Dataset(group) for name, group in groups.items()})
        found = load_arviz().loo(data, pointwise=True)
    elpd = np.asarray(found.elpd_i if hasattr(found, "elpd_i") else found.loo_i)
    terms = terms.reshape(-1, len(elpd))
    # A row that no parameter affects needs no reweighting, and has no tail to fit.
    constant = np.ptp(terms, axis=0) < 10 * DITHER * np.maximum(1, np.abs(terms[0]))
    elpd, k = np.where(constant, terms[0], elpd), np.where(constant, np.nan, found.pareto_k)
    labels = measurements(contender.problem)
    rows = pd.DataFrame({key: labels[key] for key in ("observable", "experiment", "time")})
    fitted = logsumexp(terms, axis=0) - math.log(len(terms))
    return rows.assign(measured=labels["y"], elpd_loo=elpd, p_loo=fitted - elpd, pareto_k=k)


def _error_of_sum(terms: Array) -> float:
    return math.sqrt(len(terms) * terms.var())


def _add_bayes_factors(table: pd.DataFrame) -> None:
    """Add each model's Bayes factor against the best, and its probability for equal odds beforehand."""
    evidence, error = table["log_evidence"], table["standard_error"]
    is_best = np.arange(len(table)) == evidence.fillna(-np.inf).argmax()
    factors = evidence - evidence.max()
    table.insert(3, "log_bayes_factor", factors)
    table.insert(4, "log_bayes_factor_error", np.hypot(error, error[is_best].item()) * ~is_best)
    table.insert(5, "probability", np.exp(factors) / np.exp(factors).sum(skipna=False))


def _on_evidence(table: pd.DataFrame) -> Iterator[str]:
    if lacking := list(table.loc[table["log_evidence"].isna(), "problem"]):
        yield f"There is no evidence for {listed(lacking)}, and so no Bayes factor. {NO_EVIDENCE}"
    ranked = (
        table.dropna(subset="log_evidence").sort_values("log_evidence", ascending=False).to_dict("records")
    )
    for row in ranked[1:]:
        size, error = abs(row["log_bayes_factor"]), row["log_bayes_factor_error"]
        best, other = ranked[0]["problem"], row["problem"]
        strength = next((words for least, words in _STRENGTHS if size >= max(least, 2 * error)), None)
        said = f"{strength} favours {best} over {other}" if strength else f"does not tell {best} from {other}"
        yield f"The evidence {said}: the log Bayes factor is {size:.2f} ± {number(error, 2)}."


def _on_prediction(table: pd.DataFrame) -> Iterator[str]:
    best, *others = table.sort_values("elpd_loo", ascending=False).to_dict("records")
    for row in others:
        size, error = abs(row["elpd_difference"]), row["elpd_difference_error"]
        how = "better than" if size > max(_SMALL_ELPD, 2 * error) else "about as well as"
        pair = f"{best['problem']} predicts left-out measurements {how} {row['problem']}"
        yield f"{pair}: the difference in ELPD is {size:.1f} ± {error:.1f}."
    for row in (best, *others):
        if row["high_pareto_k"]:
            count = f"{row['high_pareto_k']} of its measurements"
            yield f"The ELPD of {row['problem']} is unreliable: Pareto k is above {MAX_PARETO_K} for {count}."


def _on_counts(problems: Sequence[Problem]) -> Iterator[str]:
    counted = {
        sum(
            int(np.isfinite(one.values).sum())
            for one in problem.observations
            if one.family in noise.COUNT_FAMILIES
        )
        for problem in problems
    }
    if len(counted) > 1:
        yield "Only some take the data as counts; that is fair only if the noise is well above 1."
