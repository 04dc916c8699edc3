"""Periodic steady states, rows of one time, and readings after a change."""

import numpy as np
import pytest
from scipy.stats import norm

from chainwright.core.expressions import number, parse
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior
from chainwright.core.problem import STEADY_STATE, Observation, Period, Timetable
from chainwright.engines.problem import Problem
from chainwright.inputs.config.priors import PriorChoice

pytestmark = pytest.mark.parametrize("engine", ["compiled", "roadrunner"])
MODEL = Model({"A": number(0), "k": number(1)}, {"A": parse("-k * A")})
PRIOR = JointPrior({"k": PriorChoice(uniform=(0, 2)).build()})


def problem_of(periods, times, values=None, **keys):
    values = np.ones(len(times)) if values is None else np.array(values, dtype=float)
    series = Observation("A", "main", parse("A"), np.array(times, dtype=float), values, **keys)
    return Problem("cycles", MODEL, {"main": periods}, (series,), PRIOR)


def dose(*times):
    return Timetable({"A": parse("A + amount")}, times, {"amount": (10.0,) * len(times)})


def test_a_cycle_reaches_the_trough_of_fast_and_slow_drugs_and_fails_without_one(engine):
    periods = (Period(STEADY_STATE, start=-12, timetable=dose(-12.0), cycle=12), Period(3))
    problem, rates = problem_of(periods, [0, 3]), np.array([[0.5], [0.05], [0.003]])
    known = 10 / np.expm1(12 * rates) * np.exp(-rates * [0, 3])
    np.testing.assert_allclose(problem.predict(rates, engine).expected, known, rtol=2e-4)
    assert problem.log_likelihood([0.0], engine)[0] == -np.inf
    alone, together = (problem.log_likelihood(points, engine)[0] for points in (rates[:1], rates))
    assert alone == together


def test_the_gradient_passes_through_a_cycle(engine):
    periods = (Period(STEADY_STATE, start=-12, timetable=dose(-12.0), cycle=12), Period(0))
    trough = 10 / np.expm1(0.6)
    slope = (trough - 1) * 12 * trough / -np.expm1(-0.6)
    found = problem_of(periods, [0]).log_likelihood_and_gradient([0.05], engine)[1]
    assert found[0, 0] == pytest.approx(slope, rel=1e-3)


def test_rows_of_one_time_follow_each_other_between_the_readings_before_and_after(engine):
    table = Timetable({"A": parse("a * A + b")}, (1.0, 1.0), {"a": (1.0, 3.0), "b": (2.0, 1.0)})
    problem = problem_of((Period(2, timetable=table),), [1, 1, 2], after=np.array([0.0, 1, 0]))
    np.testing.assert_allclose(problem.predict([1.0], engine).expected[0], [0, 7, 7 / np.e], rtol=1e-4)


@pytest.mark.parametrize("level", [-30, 0.5, 1.5, 30])
def test_a_measurement_between_two_limits(engine, level):
    limits = {"sides": np.array([-1.0, 1, -1, 0]), "far_limits": np.array([1.0, 2, 2, 1])}
    problem = problem_of((Period(0, {"A": number(level)}),), [0] * 4, [2, 1, 2, 1], **limits)
    near, far = sorted(abs(np.array([1, 2]) - level))
    inside = norm.cdf(2 - level) - norm.cdf(1 - level) if abs(level) < 2 else norm.sf(near) - norm.sf(far)
    known = 2 * np.log(inside) + norm.logcdf(2 - level) + norm.logpdf(1 - level)
    assert problem.log_likelihood([1.0], engine)[0] == pytest.approx(known, rel=1e-6)
