"""The information that simulated measurements give, from draws of a posterior and with no new sampling.

Each draw simulates one outcome, and the likelihoods of that outcome at the other draws give its marginal
density (nested Monte Carlo; Ryan 2003, J Comput Graph Stat 12:585). With the draw's own likelihood among them
the estimate is too low on average, and without it too high (Foster et al. 2020, AISTATS), so both are given.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.problem import Observation

_BATCHES = 20
"""Neighbouring draws form batches, which give the standard errors. No batch weighs its own outcomes."""
_GAUSSIAN = ("normal", "lognormal")
_GAUSSIAN_DRAWS, _OTHER_DRAWS = 3_000, 1_000
"""The work grows as the square. Gaussian likelihoods are a product of matrices, and far cheaper."""


class Planned(NamedTuple):
    """Measurements of one observation, as draws predict them: arrays of shape (draws, measurements)."""

    series: Observation
    expected: Array
    scale: Array
    df: Array
    """The degrees of freedom, of shape (draws, 1)."""
    kept: Array
    """Each error's correlation with that of the measurement before."""

    def simulated(self, rng: np.random.Generator) -> Array:
        if not self.kept.any():
            return noise.draw(self.series.family, self.expected, self.scale, rng, self.df)
        errors = rng.normal(size=self.expected.shape) * np.sqrt(1 - self.kept**2)
        for index in range(1, errors.shape[1]):
            errors[:, index] += self.kept[:, index] * errors[:, index - 1]
        errors *= self.scale
        return self.expected * np.exp(errors) if self.series.family == "lognormal" else self.expected + errors


class Gain(NamedTuple):
    information: float
    standard_error: float
    upper_bound: float
    """The most that the gain could be, were it not for the estimator's bias."""
    width_after: float = math.nan


def affordable_draws(series: Sequence[Observation]) -> int:
    return _GAUSSIAN_DRAWS if all(one.family in _GAUSSIAN for one in series) else _OTHER_DRAWS


def about_parameters(plan: Sequence[Planned], rng: np.random.Generator) -> Gain:
    low, high = [], []
    for _, own, others in _outcomes(plan, [one.simulated(rng) for one in plan]):
        total, count = _log_sum(others), others.shape[1]
        low.append(np.mean(own - np.logaddexp(total, own)) + math.log(count + 1))
        high.append(np.mean(own - total) + math.log(count))
    return Gain(*_mean_and_error(low), max(float(np.mean(high)), float(np.mean(low))))


def about_a_quantity(plan: Sequence[Planned], values: Array, rng: np.random.Generator) -> Gain:
    """The gain, by how well an outcome predicts its draw's normal score (Barber and Agakov 2003, NeurIPS).

    That is exact for a Gaussian posterior. The upper bound goes by the reweighted draws' own variances.
    """
    from scipy.special import ndtr, ndtri
    from scipy.stats import rankdata

    scores, predicted, variances = ndtri((rankdata(values) - 0.5) / len(values)), [], []
    for batch, _, others in _outcomes(plan, [one.simulated(rng) for one in plan]):
        weights, rest = np.exp(others - others.max(axis=1, keepdims=True)), np.delete(scores, batch)
        mean, square = (weights @ np.column_stack([rest, rest**2])).T / weights.sum(axis=1)
        predicted.append(mean)
        variances.append(np.maximum(square - mean**2, 1e-12))
    means = np.concatenate(predicted)
    misses, before = (
        np.array([part.mean() for part in np.array_split(x**2, _BATCHES)]) for x in (scores - means, scores)
    )
    gain, error = (
        0.5 * math.log(before.mean() / misses.mean()),
        _mean_and_error(before / before.mean() - misses / misses.mean())[1] / 2,
    )
    low, high = (np.quantile(values, ndtr(means + z * math.sqrt(misses.mean()))) for z in (-1.96, 1.96))
    return Gain(
        max(gain, 0),
        error,
        max(gain, -0.5 * float(np.log(np.concatenate(variances)).mean())),
        float(np.mean(high - low)),
    )


def about_the_model(
    plans: Sequence[Sequence[Planned]], probabilities: Array, rng: np.random.Generator
) -> Gain:
    """`plans` has the same measurements in each model."""
    gains = np.zeros((2, _BATCHES))
    for index, plan in enumerate(plans):
        outcome = [one.simulated(rng) for one in plan]
        for number, (batch, own, others) in enumerate(_outcomes(plan, outcome)):
            fits = (
                others if i == index else _fits(rival, [one[batch] for one in outcome])
                for i, rival in enumerate(plans)
            )
            marginals = np.array([_log_sum(one) - math.log(one.shape[1]) for one in fits])
            with_own = marginals.copy()
            with_own[index] = np.logaddexp(_log_sum(others), own) - math.log(others.shape[1] + 1)
            for row, found in enumerate((marginals, with_own)):
                with np.errstate(divide="ignore"):
                    mixture = _log_sum(found.T + np.log(probabilities))
                gains[row, number] += probabilities[index] * np.mean(found[index] - mixture)
    return Gain(*_mean_and_error(gains[0]), float(gains.mean(axis=1).max()))


def _outcomes(plan: Sequence[Planned], outcome: Sequence[Array]) -> Iterator[tuple[Array, Array, Array]]:
    """Each batch, with its outcomes' log-likelihoods at their own draws and at those of the other batches."""
    for batch in np.array_split(np.arange(len(outcome[0])), _BATCHES):
        fits = _fits(plan, [one[batch] for one in outcome])
        yield batch, fits[np.arange(len(batch)), batch], np.delete(fits, batch, axis=1)


def _fits(plan: Sequence[Planned], outcome: Sequence[Array]) -> Array:
    """Log-likelihoods of shape (outcomes, draws). An impossible outcome gets a finite one, to avoid NaN."""
    total = np.zeros((len(outcome[0]), len(plan[0].expected)))
    with np.errstate(all="ignore"):
        for one, values in zip(plan, outcome, strict=True):
            if one.series.family in _GAUSSIAN:
                total += _gaussian(values, one)
                continue
            for value, mean, spread in zip(values.T, one.expected.T, one.scale.T, strict=True):
                total += noise.log_density(one.series.family, value[:, None], mean, spread, one.df[:, 0])
    return np.fmax(total, -1e100)


def _gaussian(values: Array, planned: Planned) -> Array:
    """A measurement's fresh, standard error is `own` × itself - `last` × the one before - `offset`."""
    logarithmic = planned.series.family == "lognormal"
    values, expected = (np.log(one) if logarithmic else one for one in (values, planned.expected))
    constant = -logarithmic * values.sum(axis=1, keepdims=True) - values.shape[1] * math.log(2 * math.pi) / 2
    centre = np.median(expected[:: len(expected) // 50 + 1], axis=0)
    values, expected = values - centre, expected - centre  # or the squares would lose the digits that matter
    fresh, before = np.sqrt(1 - planned.kept**2), np.roll(values, 1, axis=1)
    own, last = 1 / (planned.scale * fresh), planned.kept / (np.roll(planned.scale, 1, axis=1) * fresh)
    offset = own * expected - last * np.roll(expected, 1, axis=1)
    per_draw = (np.log(own) - offset**2 / 2).sum(axis=1, keepdims=True)
    terms = [(values**2, -(own**2) / 2), (values, own * offset), (np.ones_like(constant), per_draw)]
    if planned.kept.any():
        terms += [(before**2, -(last**2) / 2), (values * before, own * last), (before, -last * offset)]
    left, right = map(np.hstack, zip(*terms, strict=True))
    return np.asarray(left @ right.T + constant)


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=1)
    return np.asarray(top + np.log(np.exp((terms - top[:, None]).clip(-80).astype(np.float32)).sum(axis=1)))


def _mean_and_error(batches: Sequence[float] | Array) -> tuple[float, float]:
    return float(np.mean(batches)), float(np.std(batches, ddof=1) / math.sqrt(len(batches)))


def signals(planned: Planned) -> Array:
    """Each draw's departure from the mean prediction, in SDs of the noise."""
    series, expected, scale, df, _ = planned
    if series.family in noise.LOG_FAMILIES:
        expected, weights = np.log(expected), 1 / scale
    else:
        with np.errstate(all="ignore"):
            weights = noise.information_roots(series.family, expected, scale, df)[0]
    return np.asarray(
        (expected - expected.mean(axis=0)) * np.nan_to_num(np.median(weights, axis=0), posinf=0)
    )


def choose_times(signal: Array, target: Array | None, count: int) -> tuple[list[int], Array]:
    """Choose times greedily, as if all were Gaussian. `signal` has the shape (draws, times, observations).

    It also returns each time's own gain. With a `target`, of shape (draws, k), gains are about that.
    """
    draws, times, observations = signal.shape
    signal = (signal - signal.mean(axis=0)).reshape(draws, -1)
    parts = [signal]
    if target is not None:  # what is left of the signal once the target is known says nothing of it
        centred = target - target.mean(axis=0)
        parts.append(signal - centred @ np.linalg.lstsq(centred, signal)[0])
    chosen, gains = list[int](), []
    for _ in range(count):
        blocks = [part.reshape(draws, times, observations).transpose(1, 0, 2) for part in parts]
        spreads = [np.eye(observations) + block.mT @ block / draws for block in blocks]
        sizes = [np.linalg.slogdet(spread)[1] / 2 for spread in spreads]
        gains.append(sizes[0] - sum(sizes[1:]))
        chosen.append(best := int(np.argmax(gains[-1])))
        for index, (block, spread) in enumerate(zip(blocks, spreads, strict=True)):
            # A square-root Kalman update: the draws now vary as they would after that measurement.
            sizes_of, axes = np.linalg.eigh(spread[best])
            shrink = (axes / (sizes_of + np.sqrt(sizes_of))) @ axes.T
            parts[index] = parts[index] - block[best] @ shrink @ (block[best].T @ parts[index]) / draws
    return sorted(chosen), gains[0]
