"""Which of a problem's parameters are its subjects', and what new subjects would look like."""

import re
from collections.abc import Iterable, Mapping
from graphlib import TopologicalSorter

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate, symbols_in
from chainwright.core.problem import ProblemSpec

MOST_OF_SUBJECTS = 12
"""With more parameters of subjects than this, figures and sentences keep to the population's own."""

_COPY = re.compile(r"(\w+)\[(.*)\]", re.DOTALL)
_MOST_REDRAWS = 50


def knots_of(problem: ProblemSpec) -> set[str]:
    """The parameters that are a drift's values."""
    return {knot for drift in problem.drifts for label in drift.steps for knot in drift.knots(label)}


def labels_of(names: Iterable[str]) -> dict[str, list[str]]:
    """The labels of each quantity's copies: `CL[7]` and `CL[8]` give `{"CL": ["7", "8"]}`."""
    labels: dict[str, list[str]] = {}
    for copy in filter(None, map(_COPY.fullmatch, names)):
        labels.setdefault(copy[1], []).append(copy[2])
    return labels


def subjects_parameters(problem: ProblemSpec) -> set[str]:
    """The copies that are drawn from a population, whose own parameters are their priors' parents."""
    copies = {
        name for name, prior in problem.prior.marginals.items() if prior.parents and _COPY.fullmatch(name)
    }
    return copies - knots_of(problem)


def with_new_subjects(problem: ProblemSpec, theta: Array, rng: np.random.Generator) -> Array:
    """The points, of shape (n, d), with every subject's parameters drawn anew from the point's population."""
    prior, subjects = problem.prior, subjects_parameters(problem)
    values = dict(zip(prior.names, theta.T, strict=True))
    order = list(
        TopologicalSorter({name: one.parents for name, one in prior.marginals.items()}).static_order()
    )
    wanted: Mapping[str, Array] = dict.fromkeys(subjects, np.ones(len(theta), bool))
    for _ in range(_MOST_REDRAWS):
        for name in filter(wanted.__contains__, order):
            drawn = prior.marginals[name].quantile(rng.random(len(theta)), values)
            natural = 10.0**drawn if prior.marginals[name].log_scale else drawn
            values[name] = np.where(wanted[name], natural, values[name])
        if not (wanted := _against_constraints(problem, subjects, values)):
            break
    return np.column_stack(list(values.values()))


def _against_constraints(
    problem: ProblemSpec, subjects: set[str], values: dict[str, Array]
) -> dict[str, Array]:
    """For each subject's parameter, the points at which it takes part in a broken constraint."""
    found: dict[str, Array] = {}
    for constraint in problem.prior.constraints:
        if np.any(broken := np.logical_not(evaluate(constraint, values))):
            found |= {name: broken | found.get(name, False) for name in subjects & {*symbols_in(constraint)}}
    return found
