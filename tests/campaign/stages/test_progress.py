import logging
from dataclasses import replace

import numpy as np
import pytest
from support.stages import SEED, am_plan, hiv

from chainwright.campaign.stages import progress
from chainwright.campaign.stages.progress import Progress
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.core.progress import watched_by
from chainwright.inference.base import ChainState
from chainwright.inference.convergence import measure


def after(slices, length=91_000, **options):
    """Two chains, advanced by slices of (iterations of each, seconds)."""
    in_round = options.pop("in_round", None)
    stage, done = Progress("toy am mixing", **options), 0
    if in_round:
        number, is_learning = in_round
        stage.begin_round([ChainState(0, "stationary", {"round": np.array(number - 1)})], is_learning)
        stage.judged(1.03, 120.0, 90.0)
    for count, seconds in slices:
        done += count
        states = [
            ChainState(chain, "mixing", {}, done, done // 4, evaluations=7 * done, failures=chain)
            for chain in (0, 1)
        ]
        stage.update(states, length, 2 * count, seconds)
    return stage.position(states, length)


def test_a_progress_line_gives_iterations_rate_acceptance_and_time_left(caplog, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    with caplog.at_level(logging.INFO, "chainwright"):
        after([(500, 1.0)] * 2)
    line = (
        "toy am mixing: 2,000 of 182,000 iterations, 1,000/s, 25% accepted, failed simulations: 1, 3 min left"
    )
    assert caplog.messages[-1] == line


@pytest.mark.parametrize(
    "slices",
    [[(500, 5.0)], [(500, 0.5)] * 3, [(1, 3.0), *[(500, 0.5)] * 6], [(500, 0.5)] * 8 + [(100, 0.5)] * 8],
    ids=["one slice", "too early", "after compiling", "slowing down"],
)
def test_there_is_no_time_left_without_a_steady_rate(slices):
    assert after(slices).time_left == ""


def test_a_slow_start_is_forgotten():
    assert after([(1, 50.0), *[(500, 1.0)] * 100]).time_left == "82 s"


def test_a_warm_up_that_sets_its_own_length_gives_only_its_work():
    assert after([(10, 1.0)] * 6, 100, paced=False)[1:] == ("840 evaluations", None, "", None, None)


def test_under_a_stopping_rule_the_round_and_the_last_check_stand_for_the_time_left():
    assert after([(500, 1.0)] * 4, 8000, in_round=(2, False))[1:] == (
        "round 2, 4,000 draws",
        None,
        "",
        1.03,
        90,
    )
    assert after([(10, 1.0)] * 6, 100, in_round=(3, True)).detail == "learning for round 3, 840 evaluations"


def test_a_watched_stage_of_fixed_length_reports_the_measures_of_its_draws(monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_MEASURES", 0)
    monkeypatch.setattr(progress, "_SHARE_FOR_MEASURES", np.inf)
    seen, plan = [], am_plan()
    with watched_by(seen.append):
        run = run_to_verdict(hiv(), "am", replace(plan, lengths=plan.lengths | {"stationary": 2000}), SEED)
    assert all(one.rhat is None for one in seen if not one.label.endswith("stationary"))
    rhat, bulk, tail = measure(run.theta)
    assert (seen[-1].rhat, seen[-1].ess) == (rhat.max(), min(bulk.min(), tail.min()))
