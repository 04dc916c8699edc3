"""The check `prior`: whether the data put a parameter where its prior says that it cannot well be.

Only priors without parents are judged. The others are part of the model.
"""

import numpy as np

from chainwright.analysis.verdict.checks import Check
from chainwright.core.arrays import Array
from chainwright.core.expressions import evaluate, symbol
from chainwright.core.priors import Prior
from chainwright.engines.problem import Problem

PRIOR_LEVEL = 0.005
"""A bound on the false alarms, shared among the parameters and between the two tests."""
WEAKLY_DETERMINED = 0.3
"""The contraction of a posterior that has five sixths of its prior's width."""

_SCORES = np.linspace(-6, 6, 241)
_LEAST_CONTRACTION = 0.15
"""A lower floor would find a conflict with a still tighter prior, and take Monte Carlo error for one."""
_LEANING = 0.25
"""The density at a bound, over that in the middle half. A Gaussian's is this at 1.7 SDs from its mean."""
_PUSHED_DRAWS, _PUSHES, _PRIOR_DRAWS = 8, 2.0 ** np.arange(2, 9), 1_000


def prior_check(problem: Problem, u: Array, rng: np.random.Generator) -> Check:
    """`u` holds draws of shape (n, d), in sampling coordinates."""
    from scipy.special import ndtr, ndtri

    prior = problem.prior
    judged = [(i, name, one) for i, (name, one) in enumerate(prior.marginals.items()) if not one.parents]
    least = -ndtri(PRIOR_LEVEL / 4 / len(judged))
    constrained = prior.draw(rng, _PRIOR_DRAWS) if prior.constraints else None
    tails, bounds, decided = {}, {}, []
    for index, name, marginal in judged:
        values, grid = u[:, index], marginal.quantile(ndtr(_SCORES), {})
        scores = np.interp(values, grid, _SCORES)
        if constrained is not None:
            before = np.interp(constrained[:, index], grid, _SCORES)
            scores = (scores - before.mean()) / before.std()
        if _in_a_tail(marginal, values, grid) and _surprise(scores) > least:
            ends = np.array([np.median(values), *np.interp([-1.96, 1.96], _SCORES, grid)])
            tails[name] = (10**ends if marginal.log_scale else ends).tolist()
        elif (side := bound_leant_on(values, marginal.lower, marginal.upper)) in ("lower", "upper") and (
            _gain_beyond(problem, u, index, 1 if side == "upper" else -1) > least**2 / 2
        ):
            bounds[name] = side
        elif 1 - scores.var() < WEAKLY_DETERMINED:
            decided.append(name)
    return Check("prior", not (tails or bounds), {"tails": tails, "bounds": bounds, "decided": decided})


def conflicts(check: Check) -> list[str]:
    return [*check.facts["tails"], *check.facts["bounds"]]


def _in_a_tail(prior: Prior, values: Array, grid: Array) -> bool:
    """The flat end of a prior is no tail: a half-normal one does not object to a value near 0."""
    medians = np.array([np.median(values), grid[len(grid) // 2]])
    found, usual = np.broadcast_to(evaluate(prior.log_density(symbol("u")), {"u": medians}), 2)
    return bool(found < usual - 1e-9)


def _surprise(scores: Array) -> float:
    """How far the posterior mean lies from the prior's, in SDs of that distance over all possible data.

    The scores are standard normal under the prior. For Gaussian data this is Box's (1980) test.
    """
    return float(abs(scores.mean()) / np.sqrt(max(1 - scores.var(), _LEAST_CONTRACTION)))


def bound_leant_on(values: Array, lower: float, upper: float) -> str | None:
    reach = 0.2 * np.ptp(
        np.quantile(values, [0.25, 0.75])
    )  # the middle half has a tenth of the draws in this
    shares = {"lower": np.mean(values <= lower + reach), "upper": np.mean(values >= upper - reach)}
    sides = [side for side, share in shares.items() if share > 0.1 * _LEANING]
    return "both" if sides[1:] else sides[0] if sides else None


def _gain_beyond(problem: Problem, u: Array, index: int, sign: int) -> float:
    """How much better the data fit past a bound: a likelihood-ratio test, with the others following along."""
    prior, centred = problem.prior, u - u.mean(axis=0)
    if not (spread := centred[:, index].std()):
        return 0.0
    direction = sign * (centred[:, index] @ centred) / len(u) / spread
    chosen = u[np.linspace(0, len(u) - 1, _PUSHED_DRAWS).astype(int)]
    pushed = (chosen + np.append(0, _PUSHES)[:, None, None] * direction).reshape(-1, u.shape[1])
    inside = np.clip(pushed, prior.lower, prior.upper)
    pushed = np.where(np.arange(u.shape[1]) == index, pushed, inside)
    with np.errstate(all="ignore"):
        heights = problem.log_likelihood(prior.to_natural(pushed)) + prior.log_density(inside)
        gains = np.median(heights.reshape(-1, _PUSHED_DRAWS) - heights[:_PUSHED_DRAWS], axis=1)
    return float(np.nan_to_num(gains, nan=0).max()) - 1  # reaching the bound itself gains up to 1
