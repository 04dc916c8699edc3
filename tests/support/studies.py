"""Studies that are drawn at random, their concentrations by matrix exponentials, and ways to save them."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.linalg import expm
from scipy.stats import norm

MODEL = """Gut -> Blood; ka * Gut
Blood -> ; k * (WT / 70)^(-0.25) * Blood
conc := Blood / V
Gut = 0; Blood = 0; ka = 1.1; k = 0.2; V = 20; WT = 70
"""
TRUTH = {"F": 0.7, "k": 0.2, "tlag": 0.6, "D0": 1.7}
NOISE = 0.2
_EARLIER_DOSES = 25  # of a steady state; the slowest case keeps 1e-11 of the first


@dataclass
class Given:
    time: float
    amount: float
    route: int
    """1 by mouth and 2 into the blood."""
    rate: float = 0
    steady: int = 0
    interval: float = 0
    additional: int = 0


@dataclass
class Occasion:
    doses: list[Given]
    times: list[float]
    weights: list[tuple[float, float]]
    values: list[float] = field(default_factory=list)


def _pulses(dose, times, theta):
    """Each as (begin, end, compartment, amount)."""
    share, lag = (theta["F"], theta["tlag"]) if dose.route == 1 else (1, 0)
    duration = theta["D0"] if dose.rate == -2 else share * dose.amount / dose.rate if dose.rate else 0
    return [(time + lag, time + lag + duration, dose.route - 1, share * dose.amount) for time in times]


def _advance(state, pulses, start, end, rate_at, changes=()):
    """A bolus at `start` is given, and one at `end` is not."""
    edges = {start, end, *changes, *(edge for pulse in pulses for edge in pulse[:2])}
    for begin, until in pairwise(sorted(edge for edge in edges if start <= edge <= end)):
        matrix = np.array([[-1.1, 0, 0], [1.1, -rate_at(begin), 0], [0, 0, 0]])
        state = np.append(state, 1.0)
        for first, last, place, amount in pulses:
            state[place] += amount * (first == last == begin)
            matrix[place, 2] += amount / (last - first) if first <= begin < last else 0
        state = (expm(matrix * (until - begin)) @ state)[:2]
    return state


def concentrations(occasion, theta):
    def rate_at(time):
        weight = [value for since, value in occasion.weights if since <= max(time, 0)][-1]
        return theta["k"] * (weight / 70) ** -0.25

    found, state, pulses, now = [], np.zeros(2), [], 0.0
    changes = [since for since, _ in occasion.weights]
    records = [(time, None) for time in occasion.times] + [(dose.time, dose) for dose in occasion.doses]
    for time, dose in sorted(records, key=lambda record: record[0]):
        state, now = _advance(state, pulses, now, time, rate_at, changes), time
        if dose is None:
            found.append(state[1] / 20)
            continue
        if dose.steady == 1:
            state, pulses = np.zeros(2), []
        if dose.steady:
            earlier = _pulses(dose, time - dose.interval * np.arange(_EARLIER_DOSES, 0, -1), theta)
            rate = rate_at(time)
            state = state + _advance(np.zeros(2), earlier, earlier[0][0], time, lambda _, rate=rate: rate)
            pulses += [pulse for pulse in earlier if pulse[1] > time]
        pulses += _pulses(dose, time + dose.interval * np.arange(dose.additional + 1), theta)
    return np.array(found)


def draw_study(rng):
    """For each subject, its occasions. Each occasion has a clock of its own."""

    def dose(time):
        route, rate = int(rng.integers(1, 3)), float(rng.choice([0, 0, 40, 9, -2]))
        steady, more = int(rng.choice([0, 0, 0, 0, 1, 2])), int(rng.choice([0, 0, 2]))
        interval = float(rng.choice([6, 12])) if steady or more else 0
        return Given(time, float(rng.choice([50, 100, 150])), route, rate, steady, interval, more)

    def occasion():
        doses = [dose(time) for time in (0.0, 7.0, 16.0)[: rng.integers(1, 4)]]
        weights = [(one.time, float(rng.integers(40, 110))) for one in doses[: rng.integers(1, 3)]]
        drawn = Occasion(
            doses, sorted(rng.choice(np.arange(0.25, 30, 0.5), 5, replace=False).tolist()), weights
        )
        drawn.values = (concentrations(drawn, TRUTH) + NOISE * rng.normal(size=5)).round(4).tolist()
        return drawn

    occasions = rng.integers(1, 3)
    return [[occasion() for _ in range(occasions)] for _ in range(3)]


def log_likelihood(study, theta):
    occasions = (one for subject in study for one in subject)
    return sum(norm.logpdf(one.values, concentrations(one, theta), NOISE).sum() for one in occasions)


def records_of(study):
    """NONMEM's, with the weight only where it is new."""
    rows = []
    for subject, occasions in enumerate(study, start=1):
        for number, one in enumerate(occasions, start=1):
            own = [{"TIME": t, "EVID": 0, "DV": x} for t, x in zip(one.times, one.values, strict=True)]
            for dose in one.doses:
                cells = {
                    "TIME": dose.time,
                    "EVID": 1,
                    "AMT": dose.amount,
                    "CMT": dose.route,
                    "RATE": dose.rate,
                }
                cells |= {"SS": dose.steady, "II": dose.interval, "ADDL": dose.additional}
                own.append(cells | {"WT": dict(one.weights).get(dose.time)})
            rows += [
                {"ID": f"S{subject}", "OCC": number} | row for row in sorted(own, key=lambda r: r["TIME"])
            ]
    return pd.DataFrame(rows)
