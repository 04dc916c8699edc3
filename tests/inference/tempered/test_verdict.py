"""Each check of the verdict fails on its own fault, and names it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from support.tempered import run_tempered
from support.toys import gaussian_modes

from chainwright.inference.tempered.stopping import StoppingRule

NAMES = ["a", "b", "c"]


@pytest.fixture(scope="module")
def sound():
    return run_tempered(gaussian_modes([1], [[0, 0, 0]], [0.5]), effort=0.25)


def judged(run, theta=None, cap=1, **changes):
    """With the arrays of chain 2 changed. A cap of 1 has been met."""
    states, arrays = list(run.states), run.states[2].arrays
    states[2] = replace(states[2], arrays=arrays | {key: edit(arrays[key]) for key, edit in changes.items()})
    return StoppingRule(1.01, 400, cap).judge(run.theta if theta is None else theta, states, NAMES)


def test_sound_chains_stop_before_the_cap(sound):
    verdict = judged(sound, cap=10**9)
    assert verdict.stop and verdict.converged


@pytest.mark.parametrize("fault", ["another mode", "stuck", "sticky"])
def test_a_parameter_that_misses_the_bar_is_named(sound, fault):
    theta = sound.theta.copy()
    if fault == "another mode":
        theta[0, :, 1] += 1
    else:
        theta[:, :, 1] = 0 if fault == "stuck" else theta[:, np.arange(theta.shape[1]) // 32, 1]
    assert not judged(sound, theta, cap=10**9).stop
    verdict = judged(sound, theta)
    assert verdict.stop and not verdict.converged
    assert (
        "Short of the bar: b." in verdict.message and "tempered.max_evaluations to about" in verdict.message
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"log_ratios": lambda x: x - 0.2}, "log evidence differs.*different modes"),
        ({"warm_up_best": lambda x: x - 9, "tally_log_likelihood": lambda x: x - 9}, "chain 2 has found"),
        ({"tally_round_trips": np.zeros_like}, "Chain 2 made only 0 round trips"),
        ({"log_weights": np.sort}, "draws that the reference covers worst have an ESS of only"),
        ({"tally_divergences": np.ones_like}, "diverged.*sharp corner"),
    ],
)
def test_good_rhat_and_ess_are_not_enough(sound, changes, words):
    verdict = judged(sound, **changes)
    assert verdict.rhat <= 1.01 and not verdict.converged
    assert re.search(words, verdict.message)


def test_advice_starts_from_the_runs_own_settings(sound):
    theta = sound.theta.copy()
    theta[0, :, 1] += 10
    verdict = StoppingRule(1.01, 400, 1, effort=4).judge(theta, sound.states, NAMES)
    assert (verdict.failed, verdict.slowest, verdict.cause) == (["rhat", "ess"], ["b"], "ridges")
    assert verdict.advice["effort"] == 16 and "tempered.effort to about 16" in verdict.message


def test_cheap_chains_do_not_put_off_the_first_check_for_a_costly_one(sound):
    states = [
        replace(state, arrays=state.arrays | {"earlier_evaluations": np.array(10**6)})
        for state in sound.states
    ]
    ladder = replace(
        states[0],
        arrays=states[0].arrays
        | {"tuning_powers": np.linspace(0.5, 1, 8), "tuning_scans_per_flight": np.array(1)},
    )
    rule, mixed = StoppingRule(1.01, 400, None), [ladder, *states[1:]]
    assert rule.lengths(mixed)[0] < rule.lengths(states)[0] / 5
    assert all(rule.head_start([state], 4) <= rule.lengths(mixed)[0] for state in mixed)
