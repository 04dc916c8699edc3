"""Events, timetables and switches on the compiled engine, with their gradients."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.optimize import brentq
from support.derivatives import assert_gradient_is_right, differences, sensitivities
from support.handmade import formulas, period, problem, series

from chainwright.core.expressions import parse
from chainwright.core.model import Event
from chainwright.core.problem import Timetable
from chainwright.engines.compiled.build import build_program

K = np.array([[0.37], [1.13], [2.21]])


def event(trigger, captured=None, delay=None, priority=None, initially_true=True, persistent=True, **changes):
    delay, priority = (None if text is None else parse(str(text)) for text in (delay, priority))
    return Event(
        parse(trigger), formulas(changes), formulas(captured), delay, priority, initially_true, persistent
    )


def with_events(events, observations, initial, rates=None, method="nonstiff", **options):
    built = problem(
        observations, initial=initial, rates=rates, method=method, rtol=1e-9, atol=1e-12, **options
    )
    return replace(
        built, model=replace(built.model, events=tuple(events), beyond_equations="events" * bool(events))
    )


def predicted(built, theta=K):
    return built.predict(theta, engine="compiled").expected


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, np.broadcast_to(expected, actual.shape), rtol=1e-6, atol=1e-9)


def test_a_reading_at_the_time_of_an_event_follows_the_trigger_as_written():
    events = [
        event("time >= 0", initially_true=False, x="x + 1"),
        event("time >= 0", x="x + 1000"),
        event("time >= 1", x="x + 2"),
        event("time > 1", x="x + 4"),
        event("time == 2", x="x + 8"),
        event("time - 3 * floor(time / 3) < 0.5", x="x + 16"),
    ]
    built = with_events(events, [series("x", [0, 1, 1.5, 2, 3, 9])], {"x": 0})
    assert_close(predicted(built), [1, 3, 7, 15, 31, 63])


def test_priorities_persistence_and_values_from_the_time_of_firing():
    events = [
        event("time >= 1 && x < 2", priority=1, persistent=False, x=-100),
        event("time >= 1", priority=2, captured={"old": "x"}, z="old + 10 * x"),
        event("time >= 1", priority="3 * x", x=5),
        event("x > 4", delay=1, captured={"old": "time"}, x="x + old"),
    ]
    built = with_events(events, [series("x", [1, 2]), series("z", [1])], {"x": 1, "z": 0})
    assert_close(predicted(built), [5, 6, 51])


def test_a_period_sets_an_event_off_and_its_delay_outlasts_the_period():
    experiments = {"only": (period(1), period(0.25, signal=1), period(3))}
    events = [event("signal > 0", delay="k", x="x + 1")]
    built = with_events(
        events, [series("x", [3])], {"x": 0, "signal": 0}, {"x": "-x"}, experiments=experiments
    )
    assert_close(predicted(built), np.exp(K - 3.25))
    assert_gradient_is_right(built, K)


@pytest.mark.parametrize("method", ["nonstiff", "stiff"])
def test_a_ball_bounces_although_one_step_could_hold_a_whole_flight(method):
    events = [event("height < 0", speed="-speed")]
    rates = {"height": "speed", "speed": "-2 * k"}
    built = with_events(events, [series("height", [2.5, 7.3])], {"height": 1, "speed": 0}, rates, method)
    assert_close(predicted(built), 1 - ((np.sqrt(K) * [2.5, 7.3] + 1) % 2 - 1) ** 2)
    assert_gradient_is_right(built, K)
    together = built.log_likelihood_and_gradient(K)
    assert together[0].tolist() == [built.log_likelihood(point)[0] for point in K]
    assert together[1].tolist() == [built.log_likelihood_and_gradient(point)[1][0].tolist() for point in K]


def test_a_state_that_barely_passes_its_threshold_is_noticed():
    events = [event("x > 0.9999", count="count + 1"), event("abs(slow - 5) < 1e-6", count="count + 100")]
    initial, rates = {"x": 0, "v": 1, "slow": 1, "count": 0}, {"x": "v", "v": "-x", "slow": "slow / 10"}
    built = with_events(events, [series("count", [30])], initial, rates)
    built.engine().retune(replace(built.engine().options, rtol=1e-6))
    assert_close(predicted(built), 105)


def test_an_endless_cascade_fails():
    events = [event("x > 0.5", initially_true=False, x=0), event("x < 0.5", x=1)]
    built = with_events(events, [series("x", [1])], {"x": "k"})
    assert np.isfinite(built.log_likelihood_and_gradient(K)[0]).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("rate", "known"),
    [
        ("if(time - k * floor(time / k) < 1e-4, 1e4, 0)", np.floor(10 / K) + 1),
        ("if(sin(3 * time) > cos(k / 1000), 750, 0)", 2.5 * K),
        ("if(abs(ln(time + 1) - k) < 1e-6, 5e5, 0)", np.exp(K)),
        ("exp(-((time - 4 * k) / 0.001)^2) * k * 1000", K * np.sqrt(np.pi)),
        ("if(x < k, k, 0.5)", K + 4.5),
    ],
)
def test_no_window_is_too_short_and_its_edges_have_derivatives(rate, known):
    built = with_events([], [series("x", [10])], {"x": 0}, {"x": rate})
    assert_close(predicted(built), known)
    slopes = [differences(lambda theta: predicted(built, theta), point, step=2e-4) for point in K]
    np.testing.assert_allclose(sensitivities(built.engine(), K).expected, slopes, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    "ramp",
    [
        "if(time < k, 0, if(time < k + 0.01, #, 1))",
        "(time >= k + 0.01) + # * (3 * (time >= k) - 3 * (time >= k + 0.01)) / 3",
    ],
)
def test_a_fast_wave_costs_nothing_while_it_is_shut_out(ramp):
    ramp = ramp.replace("#", f"sin({50 * np.pi} * (time - k))")
    built = with_events([], [series("x", [9000])], {"x": 0}, {"x": ramp}, max_steps=500)
    assert_close(predicted(built) - 9000, -K - 0.01 + 1 / (50 * np.pi))


def dosed(times, amounts):
    doses = Timetable(formulas({"x": "x + k * amount"}), tuple(times), {"amount": tuple(amounts)})
    experiments = {
        name: (replace(period(end), timetable=doses),) for name, end in (("short", 2), ("long", 5))
    }
    rows = [series("x", [0, 2], "short"), series("x", [1, 2, 5], "long")]
    return with_events([], rows, {"x": 0}, {"x": "-k * x"}, experiments=experiments)


def test_doses_from_a_timetable_come_after_a_reading_and_are_only_data():
    times, amounts = np.array([0.0, 2, 3.5, 5]), np.array([1.0, 2, 3, 4])
    ages = np.array([0, 2, 1, 2, 5])[:, None] - times
    built = dosed(times, amounts)
    assert_close(predicted(built), K * ((ages > 0) * amounts * np.exp(-K[..., None] * ages)).sum(axis=-1))
    assert_gradient_is_right(built, K)
    assert build_program(built)[0].fingerprint() == build_program(dosed([1, 4], [7, 9]))[0].fingerprint()


def exact_network(edges, theta, times):
    """A dose at a fitted time; and once the sink holds `level`, after a delay, half of a species is lost."""
    *constants, dose_time, level, delay = theta
    matrix = np.zeros((4, 4))
    for (source, target), constant in zip(edges, constants, strict=True):
        matrix[[source, target], source] += -constant, constant

    def course(time, jumps):
        y, now = np.array([1.0, 0.5, 0.2, 0]), 0.0
        for moment, jump in sorted((pair for pair in jumps if pair[0] <= time), key=lambda pair: pair[0]):
            y, now = jump(expm(matrix * (moment - now)) @ y), moment
        return expm(matrix * (time - now)) @ y

    jumps = [(dose_time, lambda y: y + np.array([y[1], 0, 0, 0]))]
    if course(max(times), jumps)[3] > level / 4:
        fired = brentq(lambda time: course(time, jumps)[3] - level / 4, 0, max(times), xtol=1e-14)
        lost = course(fired, jumps)[1] / 2
        jumps.append((fired + delay, lambda y: y - np.array([0, lost, 0, 0])))
    return np.array([course(time, jumps) @ [1, 2, 3, 4] for time in times])


@settings(max_examples=4)
@given(
    st.lists(
        st.tuples(st.integers(0, 2), st.integers(0, 3)).filter(lambda x: x[0] != x[1]), min_size=2, max_size=5
    ),
    st.sampled_from(["nonstiff", "stiff"]),
    st.integers(0, 99),
)
def test_random_networks_with_events_against_the_matrix_exponential(edges, method, seed):
    edges, times = [(0, 3), *edges], [0.7, 1.9, 3.1, 4.3]
    rates = dict.fromkeys((f"x{i}" for i in range(4)), "0")
    for i, (source, target) in enumerate(edges):
        rates[f"x{source}"] += f" - k{i} * x{source}"
        rates[f"x{target}"] += f" + k{i} * x{source}"
    events = [
        event("time >= dose_time", x0="x0 + x1"),
        event("x3 > level / 4", captured={"lost": "x1 / 2"}, delay="lag", x1="x1 - lost"),
    ]
    names = (*(f"k{i}" for i in range(len(edges))), "dose_time", "level", "lag")
    initial = dict(zip(rates, (1, 0.5, 0.2, 0), strict=True))
    built = with_events(
        events, [series("x0 + 2 * x1 + 3 * x2 + 4 * x3", times)], initial, rates, method, free=names
    )
    theta = np.random.default_rng(seed).uniform(0.3, 2, (3, len(names)))

    def exact(points):
        return np.array([exact_network(edges, point, times) for point in points])

    assert_close(predicted(built, theta), exact(theta))
    known = [
        differences(lambda points: -0.5 * ((exact(points) - 1) ** 2).sum(axis=1), point) for point in theta
    ]
    np.testing.assert_allclose(built.log_likelihood_and_gradient(theta)[1], known, rtol=1e-4, atol=1e-5)
