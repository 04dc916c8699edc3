"""A long chain of conditions on the time, against its closed form."""

import numpy as np
import pytest
from support.handmade import formulas, period, problem, series

from chainwright.core.problem import Period, Timetable

KNOTS = 40
TIMES = np.array([0, 0.5, 7, 7.25, 22, 39, 45])


def chain():
    text = "k0"
    for i in range(1, KNOTS):
        text = f"if(time < {i}, {text}, k{i})"
    return text


def exposure(start, end):
    """The time spent under each knot."""
    edges = np.clip([-np.inf, *range(1, KNOTS), np.inf], start, np.asarray(end, dtype=float)[..., None])
    return np.diff(edges)


@pytest.mark.parametrize("method", ["nonstiff", "stiff"])
def test_knots_become_legs_with_the_same_values_and_gradients(method):
    dose = Timetable(formulas({"x": "x * factor"}), (7.0, 22.5), {"factor": (2.0, 3.0)})
    experiments = {
        "dosed": (Period(45, timetable=dose),),
        "short": (period(7.25),),
        "restarted": (period(22), period(45, 22, x=1)),
    }
    observations = [series("ln(x)", TIMES, "dosed"), series("ln(x)", TIMES[:4], "short")]
    observations.append(series("ln(x)", TIMES[4:], "restarted"))
    free, rates = [f"k{i}" for i in range(KNOTS)], {"x": f"-0.02 * {chain()} * x"}
    built = problem(observations, free, {"x": 1}, rates, experiments=experiments, method=method, rtol=1e-9)
    engine, k = built.engine(), np.random.default_rng(0).uniform(0.1, 5, (1, KNOTS))
    assert not engine.setup.program.switches
    slopes = -0.02 * np.vstack([exposure(0, TIMES), exposure(0, TIMES[:4]), exposure(22, TIMES[4:])])
    known = slopes @ k[0] + np.log([1, 1, 1, 2, 2, 6, 6, *[1] * 7])
    np.testing.assert_allclose(engine.predict(k).expected[0], known, atol=1e-7)
    np.testing.assert_allclose(engine.log_likelihood_and_gradient(k)[1][0], (1 - known) @ slopes, atol=1e-6)
