"""The COVID-19 model of Lin et al. 2021 and its likelihood, written out for numba.

Classical Runge-Kutta steps eight walkers together, so that the loops over them become vector instructions.
Each walker has its own clock and step, so its value does not depend on the others.
"""

import math

import numpy as np
from numba import njit

from chainwright.core.arrays import Array

_compiled = njit(cache=True, error_model="numpy", fastmath={"contract"})
# Reference counting would keep a loop from being vectorised, and these allocate nothing.
_bare = njit(cache=True, error_model="numpy", fastmath={"contract"}, _nrt=False)  # type: ignore[call-overload]
_inlined = njit(inline="always", error_model="numpy")

GROUP = 8
"""Walkers stepped together. Row k of a state is its elements k * GROUP to (k + 1) * GROUP."""

# Rows of mixing people; the protected ones of each are one row on. The quarantined infect nobody.
S, E1, E2, E3, E4, E5, A, I, ONSETS = (2 * row * GROUP for row in range(9))  # noqa: E741
PROTECTED = GROUP
SIZE = ONSETS + GROUP

# One array holds everything at fixed offsets, which lets the compiler see that the parts do not overlap:
# the state at a step's start, the point of its next slope, the step's result so far, and the walkers' rates.
Y, TRIAL, TOTAL = (part * SIZE for part in range(3))
STEP, CONTACT, ENTER, LEAVE, WORK_SIZE = (3 * SIZE + row * GROUP for row in range(5))

# Single precision doubles the speed, and its rounding is far below the error of a step.
_real = np.float32
_K_L, _K_Q, _F_A = 0.94, 0.0038, 0.44
K_L, TO_A, TO_I, NONE = np.array([_K_L, _K_L * _F_A, _K_L * (1 - _F_A), 0], _real)
FROM_E, FROM_A, FROM_I = np.array([_K_L + _K_Q, 0.26 + _K_Q, 0.12 + _K_Q + 0.4], _real)
RHO_E, RHO_A, M_B = np.array([1.1, 0.9, 0.1], _real)
CLIP = 1e-10

# For each slope of a step: how far along it the next one is taken, and its weight in the result.
_STAGES = tuple(
    (_real(reach), _real(weight)) for reach, weight in ((0.5, 1 / 6), (0.5, 1 / 3), (1, 1 / 3), (0, 1 / 6))
)


@_inlined
def _infectious(x: Array, at: int) -> float:
    return x[I + at] + RHO_E * (x[E2 + at] + x[E3 + at] + x[E4 + at] + x[E5 + at]) + RHO_A * x[A + at]


@_inlined
def _follow(x: Array, at: int, slope: float, stage: tuple[float, float]) -> None:
    x[TRIAL + at] = x[Y + at] + stage[0] * slope
    x[TOTAL + at] += stage[1] * slope


@_inlined
def _flow(
    x: Array, row: int, w: int, into: tuple[float, float], loss: float, stage: tuple[float, float]
) -> None:
    """One compartment: what flows into its mixing and protected halves, and the rate of moving on."""
    mixing, protected = x[TRIAL + row + w], x[TRIAL + row + PROTECTED + w]
    distancing = x[ENTER + w] * mixing - x[LEAVE + w] * protected
    _follow(x, row + w, into[0] - loss * mixing - distancing, stage)
    _follow(x, row + PROTECTED + w, into[1] - loss * protected + distancing, stage)


@_bare
def _take_slope(x: Array, reach: float, weight: float) -> None:
    """Compartments are updated in place, so each comes before the one that feeds it."""
    for w in range(GROUP):
        m, p = TRIAL + w, TRIAL + PROTECTED + w
        stage = (reach * x[STEP + w], weight * x[STEP + w])
        force = x[CONTACT + w] * (_infectious(x, m) + M_B * _infectious(x, p))
        infected = (force * x[S + m], M_B * force * x[S + p])
        x[TOTAL + ONSETS + w] += stage[1] * TO_I * (x[E5 + m] + x[E5 + p])
        _flow(x, I, w, (TO_I * x[E5 + m], TO_I * x[E5 + p]), FROM_I, stage)
        _flow(x, A, w, (TO_A * x[E5 + m], TO_A * x[E5 + p]), FROM_A, stage)
        _flow(x, E5, w, (K_L * x[E4 + m], K_L * x[E4 + p]), FROM_E, stage)
        _flow(x, E4, w, (K_L * x[E3 + m], K_L * x[E3 + p]), FROM_E, stage)
        _flow(x, E3, w, (K_L * x[E2 + m], K_L * x[E2 + p]), FROM_E, stage)
        _flow(x, E2, w, (K_L * x[E1 + m], K_L * x[E1 + p]), FROM_E, stage)
        _flow(x, E1, w, infected, K_L, stage)
        _flow(x, S, w, (-infected[0], -infected[1]), NONE, stage)


@_bare
def _runge_kutta(x: Array) -> None:
    """One step from the state in TOTAL."""
    for i in range(ONSETS):
        x[Y + i] = x[TRIAL + i] = x[TOTAL + i]
    for reach, weight in _STAGES:
        _take_slope(x, reach, weight)


@_inlined
def _next_stretch(x: Array, w: int, point: Array, periods: int, time: float) -> tuple[float, int]:
    """Set a walker's rates and step from `time` on. Returns when they next change, and the steps until then.

    A point is t0, the delays, beta, each period's lambda and p, fD and r.
    """
    beta, began, rate, level = point[periods + 1], point[0], 0.0, 0.0
    end = math.floor(time) + 1.0
    for period in range(periods):
        switch = began + point[period + 1]
        if time < switch:
            end = min(end, switch)
            break
        began, rate, level = switch, point[periods + 2 + 2 * period], point[periods + 3 + 2 * period]
    fastest = 1.0 + rate + beta
    # Short steps follow the transient after a switch; later ones need only be stable and follow the epidemic.
    settled = began + 4.0 / fastest
    if time < settled:
        end, per_day = min(end, settled), 2.0 * fastest
    else:
        per_day = max(0.4 * fastest, 1.0 + 1.5 * math.sqrt(beta))
    steps = max(1, math.ceil((end - time) * per_day))
    x[STEP + w], x[ENTER + w], x[LEAVE + w] = (end - time) / steps, rate * level, rate * (1 - level)
    return end, steps


@_compiled
def _daily_onsets(points: Array, population: float, periods: int, onsets: Array) -> None:
    """Fill `onsets`, of shape (walkers, days), for up to GROUP points."""
    x, days = np.zeros(WORK_SIZE, _real), onsets.shape[1]
    clock, steps_left = np.full(GROUP, np.inf), np.zeros(GROUP, np.int64)
    for w in range(len(points)):
        clock[w], x[CONTACT + w] = points[w, 0], points[w, periods + 1] / population
        x[TOTAL + S + w], x[TOTAL + I + w] = population, 1.0
    running = True
    while running:
        running = False
        for w in range(GROUP):
            if steps_left[w] == 0:
                if x[TOTAL + ONSETS + w] != 0.0:
                    onsets[w, math.ceil(clock[w]) - 1] += x[TOTAL + ONSETS + w]
                    x[TOTAL + ONSETS + w] = 0.0
                if clock[w] >= days:
                    x[STEP + w] = 0.0
                    continue
                clock[w], steps_left[w] = _next_stretch(x, w, points[w], periods, clock[w])
            steps_left[w] -= 1
            running = True
        _runge_kutta(x)


@_inlined
def _log_gamma(z: float) -> float:
    """Stirling's series where it is exact to 1e-9, since it takes a third of the time."""
    if z < 15.0:
        return math.lgamma(z)
    return (z - 0.5) * math.log(z) - z + 0.9189385332046727 + (1 / 12 - 1 / (360 * z * z)) / z


@_bare
def _negative_binomial(counts: Array, onsets: Array, detected: float, size: float) -> float:
    """The log-likelihood of the counts, without their factorials."""
    total, log_gamma_size = 0.0, math.lgamma(size)
    for day in range(len(counts)):
        count = counts[day]
        if count >= 0:
            p = min(max(size / (size + max(detected * onsets[day], 0.0)), CLIP), 1 - CLIP)
            total += size * math.log(p)
            if count > 0:
                total += _log_gamma(count + size) - log_gamma_size + count * math.log(1 - p)
    return total if math.isfinite(onsets[-1]) else math.nan


@_compiled
def _log_likelihoods(points: Array, counts: Array, population: float) -> Array:
    periods = (points.shape[1] - 4) // 3
    # A group takes as long as its slowest walker, so like goes with like.
    order = np.argsort(points[:, periods + 2] + points[:, -4])
    points = points[order]
    onsets, values = np.zeros((len(points), len(counts))), np.empty(len(points))
    for first in range(0, len(points), GROUP):
        _daily_onsets(points[first : first + GROUP], population, periods, onsets[first : first + GROUP])
    for w, point in enumerate(points):
        values[order[w]] = _negative_binomial(counts, onsets[w], point[-2], point[-1])
    return values


class Covid19:
    """`counts` are those of days 0, 1, 2 and so on; a missing or negative one adds nothing."""

    def __init__(self, counts: Array, population: float) -> None:
        self.counts, self.population = np.array(counts, dtype=float), float(population)
        self.factorials = sum(math.lgamma(count + 1) for count in self.counts if count >= 0)

    def allowed(self, points: Array) -> Array:
        return points[:, -1] > 0

    @staticmethod
    def in_logs(name: str) -> bool:
        return name in ("beta", "fD") or name.startswith("lambda")

    def log_likelihood(self, points: Array) -> Array:
        return _log_likelihoods(np.ascontiguousarray(points), self.counts, self.population) - self.factorials
