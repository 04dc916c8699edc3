"""The checks `fit` and `autocorrelation`: whether the data are as the model and its noise say.

At a draw of the posterior, each measurement's place in its noise distribution is uniform and independent of
the others, if the model is right (Johnson 2007, Bayesian Analysis 2:719). As normal scores they have known
statistics under any noise. A statistic is averaged over the draws, which only makes its test more cautious.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from chainwright.analysis.verdict.checks import Check
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, evaluate, symbol
from chainwright.core.problem import Observation, Prediction
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import whole_name

FIT_LEVEL, AUTOCORRELATION_LEVEL = 0.005, 0.02
"""Bounds on each check's false alarms, over all of a problem's observables."""

# With thousands of measurements any model fails a test, so a failure must also be large enough to matter.
# Each of these leaves an interval about a fifth too narrow.
_LEAST_SPREAD, _LEAST_CORRELATION = 1.2, 0.2
_FARTHEST = 30.0
"""The score of a measurement that the noise cannot reach."""


class _Series(NamedTuple):
    """Scores of shape (draws, n), of one curve or of several."""

    rows: Array
    points: Array
    """The replicates at each point pooled into one standard score, in order along the curve."""
    follows: Array
    """Whether each point is on the same curve as the one before."""


def residual_checks(problem: Problem, theta: Array, rng: np.random.Generator) -> Iterator[Check]:
    """`theta` holds some draws, of shape (n, d)."""
    from scipy.special import ndtr

    scores = normal_scores(problem, problem.predict(theta), rng, theta)
    judged = np.isfinite(scores).any(axis=0)
    scores = scores[np.isfinite(scores[:, judged]).all(axis=1)]
    series = _by_observable(problem, scores, np.asarray(judged & bool(len(scores))))
    rows = {name: ndtr(one.rows).mean(axis=0) for name, one in series.items()}
    inside = {name: [int((abs(places - 0.5) <= 0.475).sum()), len(places)] for name, places in rows.items()}
    wide = _failing(series, _spread, FIT_LEVEL, _LEAST_SPREAD)
    yield Check("fit", not wide, {"inside": inside, "spread": wide})
    curves = {name: one for name, one in series.items() if one.follows.any()}
    alike = _failing(curves, _correlation, AUTOCORRELATION_LEVEL, _LEAST_CORRELATION)
    pairs = sum(int(one.follows.sum()) for one in curves.values())
    yield Check("autocorrelation", not alike, {"pairs": pairs, "correlation": alike})


def normal_scores(
    problem: Problem, prediction: Prediction, rng: np.random.Generator, theta: Array | None = None
) -> Array:
    """Scores of shape (draws, rows). They are NaN without a measurement, a prediction or a known law."""
    scores = np.full(prediction.expected.shape, np.nan)
    alike: dict[tuple[noise.NoiseFamily, Expr | float], list[tuple[Observation, slice]]] = {}
    for series, rows in zip(problem.observations, problem.row_slices, strict=True):
        if series.correlation_time is not None:
            residuals = series.residuals(prediction.expected[:, rows], prediction.scale[:, rows])
            whitened = series.chain.whitened(residuals, problem.noise_at(series.correlation_time, theta))
            scores[:, rows] = np.clip(whitened, -_FARTHEST, _FARTHEST)
        elif series.log_density is None:
            alike.setdefault((series.family, series.fitted_df or series.df), []).append((series, rows))
    for (family, _), members in alike.items():
        values = np.concatenate([one.values for one, _ in members])
        sides = np.concatenate([0 * one.values if one.sides is None else one.sides for one, _ in members])
        measured = ~np.isnan(values)
        places = np.r_[tuple(rows for _, rows in members)][measured]
        given = {"limit": values[measured], **{k: v[:, places] for k, v in prediction._asdict().items()}}
        given["df"] = np.asarray(problem.df_at(members[0][0], theta))
        scores[:, places] = _scores(family, given, sides[measured], rng)
    return np.where(np.isfinite(prediction.expected), scores, np.nan)


def _scores(
    family: noise.NoiseFamily, given: dict[str, Array], sides: Array, rng: np.random.Generator
) -> Array:
    """A count or a limit stands for a range of places, and gets one at random (Dunn and Smyth 1996)."""
    from scipy.special import ndtri

    tail = noise.log_tail_formula(
        family, symbol("limit"), symbol("side"), symbol("expected"), symbol("scale"), symbol("df")
    )
    with np.errstate(all="ignore"):
        below, above = (np.exp(evaluate(tail, given | {"side": side})) for side in (noise.BELOW, noise.ABOVE))
    if family in noise.COUNT_FAMILIES:  # the formula is not meant for the ends of a count's range
        below = np.where(given["limit"] > 0, below, 0)
        above = np.where((family == "binomial") & (given["limit"] >= given["scale"]), 0, above)
    within = np.maximum(1 - below - above, 0) * (family in noise.COUNT_FAMILIES)
    below, within, above = (
        np.select([sides == noise.BELOW, sides == noise.ABOVE], censored, plain)
        for *censored, plain in ((0, 1 - above, below), (below, above, within), (1 - below, 0, above))
    )
    share = rng.random(below.shape)
    below, above = below + share * within, above + (1 - share) * within
    return np.clip(np.where(below < above, ndtri(below), -ndtri(above)), -_FARTHEST, _FARTHEST)


def _by_observable(problem: Problem, scores: Array, judged: Array) -> dict[str, _Series]:
    curves: dict[tuple[Any, ...], list[tuple[Array, Array]]] = {}
    for one, rows in zip(problem.observations, problem.row_slices, strict=True):
        # The doses of a dose-response curve are each an experiment.
        along = whole_name(problem, one.experiment) if one.abscissa == "time" else None
        key = one.name, one.formula, one.abscissa, along
        if (kept := judged[rows]).any():
            x = one.columns.get(one.abscissa, one.times)
            curves.setdefault(key, []).append((x[kept], scores[:, rows][:, kept]))
    found: dict[str, list[_Series]] = {}
    for (name, *_), parts in curves.items():
        x, own = (np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True))
        order = np.argsort(x, kind="stable")
        _, starts, counts = np.unique(x[order], return_index=True, return_counts=True)
        points = np.add.reduceat(own[:, order], starts, axis=1) / np.sqrt(counts)
        found.setdefault(name, []).append(_Series(own, points, starts > 0))
    return {name: _joined(parts) for name, parts in found.items()}


def _joined(parts: list[_Series]) -> _Series:
    return _Series(*(np.concatenate(pieces, axis=-1) for pieces in zip(*parts, strict=True)))


def _failing(
    series: dict[str, _Series], test: Callable[[_Series], tuple[float, float]], level: float, least: float
) -> dict[str, float]:
    """The size of the fault in each observable that has it. Half the level goes to a test of all together."""
    found = {name: test(one) for name, one in series.items()}
    level /= 1 + (len(series) > 1)
    failing = {name: size for name, (size, p) in found.items() if size > least and p < level / len(series)}
    if len(series) > 1 and not failing:
        size, p = test(_joined(list(series.values())))
        if size > least and p < level:
            failing = {name: own for name, (own, _) in found.items() if own > least}
    return dict(sorted(failing.items(), key=lambda item: -item[1]))


def _spread(series: _Series) -> tuple[float, float]:
    """The scores' root mean square and its p-value, by χ²: of single rows, or of replicates together."""
    from scipy.special import chdtrc

    tested = [series.rows] if series.rows.shape == series.points.shape else [series.rows, series.points]
    found = [(float(np.sqrt(np.mean(one**2))), one.shape[1]) for one in tested]
    p, size = min((len(found) * float(chdtrc(count, count * size**2)), size) for size, count in found)
    return size, p


def _correlation(series: _Series) -> tuple[float, float]:
    """The correlation of neighbours and its one-sided p-value. Neither depends on the size of the noise."""
    from scipy.special import ndtr

    points, pairs, count = series.points, series.follows.sum(), series.points.shape[1]
    products = (points[:, 1:] * points[:, :-1])[:, series.follows[1:]].sum(axis=1)
    ratio = np.mean(products / np.maximum((points**2).sum(axis=1), 1e-300))
    return min(1.0, float(ratio * count / pairs)), float(ndtr(-ratio * np.sqrt(count * (count + 2) / pairs)))
