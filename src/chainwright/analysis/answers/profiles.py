"""How far can each parameter move? Profile likelihoods, and the confidence intervals that they give."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.words import listed
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.engines.problem import Problem
from chainwright.inference.profiles import Profile, profiles
from chainwright.inference.target import target_for

DROP_95 = 1.9207
"""Half the 95th percentile of χ² with one degree of freedom."""

_BETTER_FIT = 0.05


def check(problem: Problem, questions: Mapping[str, Any]) -> None:
    profiled_indices(problem, questions["profiles"])


def answer(asked: Asked) -> Answer:
    assert asked.best is not None
    return profile_likelihoods(asked.problem, asked.best, asked.questions["profiles"], asked.look)


def profiled_indices(problem: Problem, wanted: Sequence[str] | None) -> list[int]:
    names = problem.parameter_names
    for name in wanted or ():
        if name not in names:
            raise InputError(f"'{name}' is not a parameter.{suggest(name, names)}", problem.name, "profiles")
    if problem.prior.parents:
        cause = "a hierarchy has no profile likelihood, since its upper levels act only through the prior"
        raise InputError(f"{cause}; use the target identifiability", problem.name, "profiles")
    return [names.index(name) for name in dict.fromkeys(wanted or names)]


def profile_likelihoods(
    problem: Problem,
    best: Array,
    wanted: Sequence[str] | None,
    look: Mapping[str, Any],
) -> Answer:
    indices, target, notes = profiled_indices(problem, wanted), target_for(problem), []
    found = profiles(target, best, indices)
    highest = max(found, key=lambda one: one.log_likelihood.max())
    if (gain := highest.log_likelihood.max() - problem.log_likelihood(best)[0]) > _BETTER_FIT:
        notes.append(
            f"The profiles found a fit that is better by {gain:.2f}, and were walked again from there."
        )
        found = profiles(target, highest.theta[highest.log_likelihood.argmax()], indices)
    top = max(one.log_likelihood.max() for one in found)
    pairs = list(zip(indices, found, strict=True))
    if short := [problem.parameter_names[index] for index, one in pairs if one.is_cut_short]:
        cause = "by a constraint, failed simulations or too many steps"
        notes.append(f"The walk of {listed(short)} was cut short, {cause}; a limit may lie beyond.")
    table = pd.DataFrame(_interval(problem, index, one, top) for index, one in pairs)
    points = pd.concat(
        pd.DataFrame(
            {
                "parameter": problem.parameter_names[index],
                "value": one.theta[:, index],
                "log_likelihood": one.log_likelihood,
            }
        )
        for index, one in pairs
    ).reset_index(drop=True)

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.fits import profiles_figure

        return {"profiles": profiles_figure(problem, points, table, DROP_95, look)}

    return Answer([*_findings(table), *notes], {"profile_intervals": table, "profiles": points}, draw)


def _interval(problem: Problem, index: int, profile: Profile, top: float) -> dict[str, Any]:
    """The outermost crossings of the threshold. A side that has none has no limit."""
    name = problem.parameter_names[index]
    u, root = problem.prior.to_sampling(profile.theta)[:, index], np.sqrt(2 * (top - profile.log_likelihood))
    threshold = np.sqrt(2 * DROP_95)
    inside = np.flatnonzero(root <= max(threshold, root.min()))
    limits = np.full(2, np.nan)
    for side, pair in enumerate(([inside[0], inside[0] - 1], [inside[-1], inside[-1] + 1])):
        if 0 <= pair[1] < len(u):
            limits[side] = np.interp(threshold, root[pair], u[pair])
    lower, upper = 10**limits if problem.prior.log_scale[index] else limits
    verdicts = {
        (True, True): "identifiable",
        (True, False): "lower limit only",
        (False, True): "upper limit only",
    }
    verdict = verdicts.get((bool(np.isfinite(lower)), bool(np.isfinite(upper))), "no limit")
    return {
        "parameter": name,
        "verdict": verdict,
        "best": profile.theta[root.argmin(), index],
        "lower": lower,
        "upper": upper,
    }


def _findings(table: pd.DataFrame) -> Iterator[str]:
    sentences = {
        "identifiable": "The 95% confidence interval is closed on both sides for {}.",
        "lower limit only": "There is only a lower limit on {}.",
        "upper limit only": "There is only an upper limit on {}.",
        "no limit": "Within the prior's range, the data set no limit on {}.",
    }
    for verdict, sentence in sentences.items():
        if names := list(table.loc[table["verdict"] == verdict, "parameter"]):
            yield sentence.format(listed(names))
