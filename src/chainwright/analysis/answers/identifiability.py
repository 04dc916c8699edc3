"""What do the data determine? Each parameter beside its prior, and the combinations that are tight."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.combinations import Combination, tight_combinations, width
from chainwright.analysis.population import MOST_OF_SUBJECTS, subjects_parameters
from chainwright.analysis.predictive.draws import spread_points
from chainwright.analysis.verdict.checks import Checks
from chainwright.analysis.verdict.priors import WEAKLY_DETERMINED, bound_leant_on, conflicts
from chainwright.analysis.words import listed, number
from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate, symbol
from chainwright.core.priors import JointPrior
from chainwright.engines.problem import Problem

DETERMINED = 0.9
"""A parameter is determined from this contraction on, where it has a third of its prior's width."""

_MOST_DECADES = 1.0
"""An interval that is wider determines little, however vague the prior was."""
_DRAWS, _VALUES, _PRIOR_VALUES = 20_000, 500_000, 150_000
"""A problem with many parameters gets fewer draws, above all of its prior, which gives only a width."""
_COMBINATION_COLUMNS = ("combination", "kind", "q2.5", "q50", "q97.5", "gain", "parameters")
_SENTENCES = 6
SENSITIVE = 0.05
"""Kallioinen et al. (2023, Stat Comput 34:57) recommend this threshold for a sensitivity to power scaling."""

_POWER = 1.01


def answer(asked: Asked) -> Answer:
    return identifiability(asked.problem, asked.run.draws, asked.run.checks, asked.generator(), asked.look)


def identifiability(
    problem: Problem,
    draws: Mapping[str, Array],
    checks: Checks,
    rng: np.random.Generator,
    look: Mapping[str, Any],
) -> Answer:
    """`draws` holds each parameter and `log_likelihood`, and `checks` are their verdict."""
    prior, names = problem.prior, problem.parameter_names
    count = int(np.clip(_VALUES // len(names), _DRAWS // 20, _DRAWS))
    points = spread_points(draws, [*names, "log_likelihood"], count)
    theta, log_likelihood = points[:, :-1], points[:, -1]
    u, prior_u = (
        prior.to_sampling(theta),
        prior.draw(rng, min(count, max(_DRAWS // 20, _PRIOR_VALUES // len(names)))),
    )
    log_prior = top_level_log_prior(prior, u)
    table = pd.DataFrame(
        {
            "parameter": names,
            "contraction": 1 - (width(u) / width(prior_u)) ** 2,
            "leans_on": list(map(bound_leant_on, u.T, prior.lower, prior.upper)),
            "prior_sensitivity": [sensitivity(values, log_prior) for values in u.T],
            "likelihood_sensitivity": [sensitivity(values, log_likelihood) for values in u.T],
        }
    )
    rows = table.to_dict("records")
    decades = np.ptp(np.quantile(u, [0.025, 0.975], axis=0), axis=0) * prior.log_scale
    table.insert(1, "verdict", list(map(_verdict, rows, decades)))
    table["prior_influence"] = [_influence(row, conflicts(checks["prior"])) for row in rows]
    subjects = subjects_parameters(problem)
    told = np.flatnonzero([name not in subjects or len(subjects) <= MOST_OF_SUBJECTS for name in names])
    found = tight_combinations(theta[:, told], prior.to_natural(prior_u)[:, told])
    tight = [one._replace(members=tuple(told[list(one.members)].tolist())) for one in found]
    table.loc[_tied_to_a_prior(table, tight), "verdict"] = "only in combination"
    combinations = pd.DataFrame(_combination_rows(tight, theta, names), columns=_COMBINATION_COLUMNS)

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.identifiability import identifiability_figure

        ridges = [(one.text(names), one.members[:2]) for one in tight if len(one.members) == 2]
        return {
            "identifiability": identifiability_figure(problem, table, u, prior_u, ridges, SENSITIVE, look)
        }

    findings = [
        *_on_parameters(own := table.iloc[told]),
        *_on_combinations(tight, theta, table),
        *_on_priors(own),
    ]
    findings += ["That is of the population; the table has each subject's parameters too."] * (
        len(own) < len(table)
    )
    return Answer(findings, {"identifiability": table, "combinations": combinations}, draw)


def _verdict(row: Mapping[Any, Any], decades: float) -> str:
    """`decades` are those that its 95% interval spans, if its prior is logarithmic."""
    if row["contraction"] < WEAKLY_DETERMINED or row["leans_on"] == "both":
        return "not determined"
    if row["leans_on"] in ("lower", "upper"):
        return "upper limit only" if row["leans_on"] == "lower" else "lower limit only"
    return (
        "determined" if row["contraction"] >= DETERMINED and decades <= _MOST_DECADES else "weakly determined"
    )


def _tied_to_a_prior(table: pd.DataFrame, tight: Sequence[Combination]) -> list[int]:
    """The members of combinations of which one part is held by its prior, and so holds the others."""
    verdicts, leaning = table["verdict"], table["prior_sensitivity"] >= SENSITIVE
    determined, weakly = (verdicts == words for words in ("determined", "weakly determined"))
    loose, tied = set(np.flatnonzero(~(determined | (weakly & ~leaning)))), set[int]()
    for _ in tight:  # one combination can loosen the next
        for one in tight:
            if (loose | tied).intersection(one.members) or not determined[list(one.members)].any():
                tied.update(one.members)
    return sorted(tied)


def _influence(row: Mapping[Any, Any], conflicts: Collection[str]) -> str | None:
    if row["parameter"] in conflicts:
        return "prior and data conflict"
    outweighs = (
        row["prior_sensitivity"] > row["likelihood_sensitivity"] or row["contraction"] < WEAKLY_DETERMINED
    )
    return "the prior decides" if row["prior_sensitivity"] >= SENSITIVE and outweighs else None


def _interval(one: Combination, theta: Array) -> Array:
    ends = np.quantile(one.coordinate(theta), [0.025, 0.5, 0.975])
    with np.errstate(over="ignore"):
        return np.exp(ends) if one.is_product else ends


def _combination_rows(
    tight: Sequence[Combination], theta: Array, names: list[str]
) -> Iterator[tuple[Any, ...]]:
    for one in tight:
        members = ", ".join(names[member] for member in one.members)
        sloppy = one.sloppy(theta)
        yield one.text(names), "tight", *_interval(one, theta), one.gain, members
        yield sloppy.text(names), "sloppy", *_interval(sloppy, theta), math.nan, members


def _named(table: pd.DataFrame, column: str, value: str) -> list[str]:
    return list(table.loc[table[column] == value, "parameter"])


def _on_parameters(table: pd.DataFrame) -> Iterator[str]:
    sentences = {
        "determined": "The data determine {}.",
        "weakly determined": "The data only weakly determine {}.",
        "upper limit only": "The data set only an upper limit on {}: the posterior leans on the lower bound.",
        "lower limit only": "The data set only a lower limit on {}: the posterior leans on the upper bound.",
        "not determined": "The data say little or nothing of {}.",
    }
    for verdict, sentence in sentences.items():
        if names := _named(table, "verdict", verdict):
            yield sentence.format("every parameter" if len(names) == len(table) > 1 else listed(names))


def _on_combinations(tight: Sequence[Combination], theta: Array, table: pd.DataFrame) -> Iterator[str]:
    names = list(table["parameter"])
    for one in tight[:_SENTENCES]:
        low, median, high = (number(value, 3) for value in _interval(one, theta))
        text, value = one.text(names), f"{median} (95%: {low} to {high})"
        members = table.iloc[list(one.members)]
        if (members["verdict"] == "determined").any():
            parts = listed(list(members["parameter"]))
            yield f"{text} is {value}, at least {one.gain:.0f} times tighter than each of {parts}."
        else:
            parts, sloppy = listed(list(members["parameter"])), one.sloppy(theta).text(names)
            yield f"Of {parts}, only {text} is determined: it is {value}, while {sloppy} is sloppy."
    if len(tight) > _SENTENCES:
        yield f"The table of combinations has {len(tight) - _SENTENCES} more."


def _on_priors(table: pd.DataFrame) -> Iterator[str]:
    if names := _named(table, "prior_influence", "prior and data conflict"):
        yield f"The prior is at odds with the data for {listed(names)}; check it."
    if names := _named(table, "prior_influence", "the prior decides"):
        yield f"The prior, more than the data, decides {listed(names)}."


def top_level_log_prior(prior: JointPrior, u: Array) -> Array:
    """A prior that has parents is part of the model: scaling it as well would count its top level twice."""
    total = np.zeros(len(u))
    for marginal, values in zip(prior.marginals.values(), u.T, strict=True):
        if not marginal.parents:
            total += evaluate(marginal.log_density(symbol("u")), {"u": values})
    return total


def sensitivity(values: Array, log_density: Array) -> float:
    """How fast one quantity's distribution moves, per doubling of the power of `log_density`.

    The draws are reweighted, not redrawn. The powers are so near 1 that the weights need no smoothing.
    """
    order = np.argsort(values)
    gaps, centred = np.diff(values[order]), log_density[order] - log_density.mean()
    if not gaps.any():
        return math.nan
    distances = []
    for power in (1 / _POWER, _POWER):
        exponents = (power - 1) * centred
        weights = np.exp(exponents - exponents.max())
        # The distance is not the same for x and -x, so the larger counts.
        distances.append(max(_distance(gaps, weights), _distance(gaps[::-1], weights[::-1])))
    return sum(distances) / (2 * math.log2(_POWER))


def _distance(gaps: Array, weights: Array) -> float:
    """The cumulative Jensen-Shannon distance between sorted draws with equal weights and with these."""
    p, q = np.arange(1, len(weights)) / len(weights), np.cumsum(weights)[:-1] / weights.sum()
    q = np.maximum(q, 1e-300)
    divergence = gaps @ (p * np.log2(2 * p / (p + q)) + q * np.log2(2 * q / (p + q)))
    return math.sqrt(max(divergence, 0) / (gaps @ (p + q)))
