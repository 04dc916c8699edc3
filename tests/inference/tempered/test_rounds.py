"""The loop of rounds: what it learns, what it shares, and that it goes on from stored work."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from support import toys
from support.tempered import assert_mean, run_tempered

import chainwright
from chainwright.campaign.stages import loop
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.inference.base import Seed
from chainwright.inference.tempered import build, plain, stopping
from chainwright.inference.tempered.pool import Pool
from chainwright.inference.tempered.relearn import remembered
from chainwright.inference.tempered.route import is_plain
from chainwright.inputs.config.tempered import TemperedSettings

TWO_MODES = toys.gaussian_modes([0.7, 0.3], [[-4, 0, 1], [4, 2, 0]], [0.3, 0.6])


def fail_first_round(monkeypatch):
    """As if the first check had found the chains far short."""
    judge = stopping.StoppingRule.judge

    def failing(rule, theta, states, names):
        shifted = theta + 10 * theta.std(axis=(0, 1)) * np.arange(4)[:, None, None] * (states[0].round == 0)
        return judge(rule, shifted, states, names)

    monkeypatch.setattr(stopping.StoppingRule, "judge", failing)


@pytest.mark.parametrize("first", ["plain chains", "one rung", "a ladder"])
def test_a_second_round_has_the_exact_posterior(first, monkeypatch):
    fail_first_round(monkeypatch)
    monkeypatch.setattr(
        "chainwright.inference.tempered.sampler.suits_plain_chains", lambda _: first == "plain chains"
    )
    if first == "a ladder":
        monkeypatch.setattr("chainwright.inference.tempered.learn._LONE_EFFICIENCY", 2)
    run = run_tempered(TWO_MODES, effort=0.25)
    assert run.verdict["converged"] and run.verdict["attempts"] == 2 and not is_plain(run.states[0])
    assert_mean(run.theta[..., 0] < 0, 0.7)


def test_a_chain_learns_from_its_own_half_alone():
    target = toys.hierarchy()
    run, sampler = run_tempered(target), build(target, Seed(1, "target", "hmc"), {}, only_plain=True)
    theta = run.theta.copy()
    theta[1] = theta[1, ::-1]
    before, after = (sampler.next_round(run.states, one, [1.01, 400, 0]) for one in (run.theta, theta))
    same = [
        np.array_equal(*(one.arrays["walker0_metric_root"] for one in pair))
        for pair in zip(before, after, strict=True)
    ]
    assert same == [False, False, True, True]


def test_a_ladder_learns_from_its_half_and_not_from_draws_after_the_rounds_end(monkeypatch):
    monkeypatch.setattr("chainwright.inference.tempered.learn._LONE_EFFICIENCY", 2)
    run = run_tempered(TWO_MODES, effort=0.25)
    sampler = build(TWO_MODES, Seed(1, "target", "tempered"), {"effort": 0.25})

    def pools(states):
        return [
            Pool.load(one.arrays, "pool") for one in sampler.next_round(states, run.theta, [1.01, 400, 0])
        ]

    def same_as_usual(states):
        return [
            np.array_equal(a.point, b.point) for a, b in zip(pools(run.states), pools(states), strict=True)
        ]

    assert all(same_as_usual(sampler.advance(run.states, 256)[0]))
    moved = replace(
        run.states[1], arrays=run.states[1].arrays | {"seen_point": -run.states[1].arrays["seen_point"]}
    )
    assert same_as_usual([run.states[0], moved, *run.states[2:]]) == [False, False, True, True]


def test_a_chain_remembers_few_scans_and_every_round_finds_evenly_spaced_ones():
    scans = np.arange(100_000)
    kept = scans[remembered(scans, rungs=8, room=800)]
    assert len(kept) < 1_000
    for length, stride in [(100, 1), (101, 2), (5_000, 64), (100_000, 1_024)]:
        assert np.isin(np.arange(0, length, stride), kept).all()


@pytest.mark.parametrize("weight", [1e-9, 0.3])
def test_a_chain_that_found_only_a_lesser_mode_takes_its_partners(weight, monkeypatch):
    target = toys.gaussian_modes([1 - weight, weight], [[-4, 0, 1], [4, 2, 0]], [0.3, 0.6])
    separate, calls = plain._separate, count()

    def first_chain_astray(posterior, peaks):
        return (
            separate(posterior, peaks)
            if next(calls)
            else posterior.space.from_natural(np.array([[4.0, 2, 0]]))
        )

    monkeypatch.setattr(plain, "_separate", first_chain_astray)
    run = run_tempered(target, method="hmc", effort=0.25)
    assert run.verdict["converged"] and run.verdict["attempts"] == 2
    assert_mean(run.theta[..., 0], -4 + 8 * weight)


@pytest.fixture(scope="module")
def problem():
    data = {"y": [1.0, 2.0, 2.5], "z": [0.2, 0.1, 0.4]}
    observations = {
        "y": {"formula": "a", "noise": {"normal": 1}},
        "z": {"formula": "a + b", "noise": {"normal": 1}},
    }
    entry = {"data": data, "parameters": {"a": [-9, 9], "b": [-9, 9]}, "observations": observations}
    return chainwright.load_problem(entry)


def stored(problem, folder, **settings):
    """A tight warm-up that no cap changes."""
    plan = TemperedSettings(**settings).plan(None)
    plan = replace(plan, settings=plan.settings | {"warm_up_evaluations": 20_000})
    return run_to_verdict(problem, "hmc", plan, 1, folder)


def test_rounds_do_not_depend_on_interruptions_or_on_an_earlier_cap(problem, tmp_path, monkeypatch):
    fail_first_round(monkeypatch)
    whole = stored(problem, tmp_path / "whole")
    capped = stored(problem, tmp_path / "raised", max_evaluations=200_000)
    assert (whole.verdict["attempts"], capped.verdict["attempts"]) == (2, 1)
    renew, calls = loop.Loop.renew, []

    def interrupted(self, states):
        renew(self, states)
        calls.append(states[0].round)
        raise loop.StoppedError

    with monkeypatch.context() as patch:
        patch.setattr(loop.Loop, "renew", interrupted)
        for _ in ("before the learning", "before the second round's draws"):
            with pytest.raises(loop.StoppedError):
                stored(problem, tmp_path / "raised")
    raised = stored(problem, tmp_path / "raised")
    assert calls == [1, 1] and raised.verdict == whole.verdict
    np.testing.assert_array_equal(raised.theta, whole.theta)
    lowered = stored(problem, tmp_path / "whole", max_evaluations=200_000)
    np.testing.assert_array_equal(lowered.theta, capped.theta)


def test_a_higher_ess_goes_on_with_the_last_round(problem, tmp_path, monkeypatch):
    fail_first_round(monkeypatch)
    short = stored(problem, tmp_path)
    monkeypatch.setattr(loop.Loop, "renew", None)
    longer = stored(problem, tmp_path, ess=2 * round(short.verdict["ess_tail"]))
    assert longer.theta.shape[1] > short.theta.shape[1]
    np.testing.assert_array_equal(longer.theta[:, : short.theta.shape[1]], short.theta)
