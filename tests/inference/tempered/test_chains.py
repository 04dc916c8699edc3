"""What a chain's draws depend on, the cap, and warm starts."""

import io
from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from scipy import stats
from support.tempered import as_warm_start, assert_law, assert_mean, run_tempered
from support.toys import gaussian_modes

from chainwright.core.errors import InputError
from chainwright.inference.base import STAGES, ChainState, Derivatives, Seed
from chainwright.inference.tempered import build
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS, effective_settings
from chainwright.inputs.config.tempered import TemperedSettings

TARGET = gaussian_modes([0.7, 0.3], [[-4, 0, 1], [4, 2, 0]], [0.3, 0.6])
LENGTHS = dict.fromkeys(STAGES, WARM_UP_ITERATIONS) | {"stationary": 300}


def through_a_file(state):
    file = io.BytesIO()
    np.savez(file, **state.arrays)
    file.seek(0)
    return replace(state, arrays=dict(np.load(file)))


def history(chains, slices, seed=1):
    """The last chain's draws and counts, with a new sampler and a stored state for every slice."""

    def sampler():
        return build(TARGET, Seed(seed, "test", "tempered"), {"effort": 0.25})

    states, rows, counts = [sampler().start(chain) for chain in chains], [], []
    for stage, length in LENGTHS.items():
        if stage != "burn_in":
            states = [sampler().begin(stage, state) for state in states]
        for size in cycle(slices):
            states, draws = sampler().advance(states, min(size, length - states[0].iteration))
            states = [through_a_file(state) for state in states]
            rows.append(np.column_stack(draws[-1]))
            if states[0].iteration == length:
                break
        counts.append((states[-1].accepted, states[-1].evaluations, states[-1].failures))
    return np.concatenate(rows), counts


@pytest.mark.parametrize("ladder", [False, True])
def test_draws_depend_on_neither_slices_nor_companions(ladder, monkeypatch):
    if ladder:
        monkeypatch.setattr("chainwright.inference.tempered.tune.lowest_inverse_temperature", lambda *_: 0.1)
        monkeypatch.setattr("chainwright.inference.tempered.learn._LONE_EFFICIENCY", 2)
    whole, counts = history([2], [1000])
    sliced, sliced_counts = history([0, 2], [1, 2, 7, 1, 30, 215])
    np.testing.assert_array_equal(sliced, whole)
    assert sliced_counts == counts


def test_another_chain_or_seed_gives_other_draws():
    last_draws = [history([chain], [1000], seed)[0][-1, 0] for chain, seed in [(0, 1), (1, 1), (0, 2)]]
    assert len(set(last_draws)) == 3


def test_stored_densities_belong_to_the_draws():
    rows, _ = history([0], [1000])
    np.testing.assert_allclose(rows[:, 3], TARGET.log_likelihood(rows[:, :3]))
    np.testing.assert_allclose(rows[:, 4], TARGET.prior.log_density(rows[:, :3]))
    np.testing.assert_array_equal(rows[1:, 5], np.diff(rows[:, :3], axis=0).any(axis=1))


def test_the_plan_gives_each_warm_up_stage_the_length_that_the_schedule_assumes():
    lengths = TemperedSettings().plan(None).lengths
    assert [lengths[stage] for stage in STAGES[:3]] == [WARM_UP_ITERATIONS] * 3


def test_draws_do_not_depend_on_the_cores():
    one, three = (run_tempered(TARGET, cores=cores, effort=0.25) for cores in (1, 3))
    np.testing.assert_array_equal(one.theta, three.theta)
    assert one.verdict == three.verdict


def test_only_a_tight_cap_changes_the_warm_up():
    def effective(**settings):
        return effective_settings(TemperedSettings(**settings).plan(None).settings, dimension=20)

    assert effective(chains=8, max_evaluations=10**9, ess=5000) == effective()
    assert effective(max_evaluations=10**6) != effective()


@pytest.mark.parametrize("cap", [60_000, 1_500_000])
def test_the_cap_counts_all_work_and_is_reported(cap):
    work = []

    def counted(function, cost):
        return lambda theta, *more: work.append(cost * len(theta)) or function(theta, *more)

    gradient, information, cost = TARGET.derivatives
    derivatives = Derivatives(counted(gradient, cost), counted(information, 3 + 1), cost)
    target = replace(TARGET, log_likelihood=counted(TARGET.log_likelihood, 1), derivatives=derivatives)
    verdict = run_tempered(target, ess=10**6, max_evaluations=cap).verdict
    assert verdict["stop"] and not verdict["converged"]
    assert f"NOT converged at the cap of {cap:,}" in verdict["message"]
    assert 0.75 * cap < verdict["evaluations"] == sum(work) <= cap


def test_a_warm_start_gives_every_chain_what_one_earlier_chain_found(tmp_path):
    """No search finds the needle, so it can only be inherited."""
    needle = [6, 5, -5]
    wide, sharp = (
        run_tempered(gaussian_modes([1], [centre], [width]), effort=0.25)
        for centre, width in (([0] * 3, 1), (needle, 1e-3))
    )
    both = gaussian_modes([0.5, 0.5], [[0] * 3, needle], [1, 1e-3])
    warm = run_tempered(both, warm_start=as_warm_start([*wide.states[:3], sharp.states[3]], both, tmp_path))
    assert warm.verdict["converged"]
    assert_mean(np.linalg.norm(warm.theta - needle, axis=2) < 0.1, 0.5)


def test_a_warm_start_is_cheaper_and_follows_the_new_posterior(tmp_path):
    before = as_warm_start(run_tempered(TARGET).states, TARGET, tmp_path)
    moved = gaussian_modes([0.4, 0.6], [[-4.3, 0, 1], [4, 2.5, 0]], [0.25, 0.5])
    cold, warm = run_tempered(moved), run_tempered(moved, warm_start=before)
    assert warm.verdict["converged"]
    assert warm.verdict["evaluations"] < cold.verdict["evaluations"]
    assert_mean(warm.theta[:, :, 0] < 0, 0.4)


def test_a_warm_start_finds_a_mode_that_the_earlier_run_did_not_have(tmp_path):
    before = run_tempered(gaussian_modes([1], [[-4, 0, 1]], [0.3]), effort=0.25)
    moved = gaussian_modes([1], [[6, 5, -5]], [0.1])
    warm = run_tempered(moved, warm_start=as_warm_start(before.states, moved, tmp_path))
    assert_law(warm.theta[:, :, 0], stats.norm(6, 0.1).ppf)


def test_a_warm_start_from_another_method_is_refused():
    earlier = [ChainState(0, "stationary", {"position": np.zeros(3)})]
    with pytest.raises(InputError, match="`tempered` run"):
        build(TARGET, Seed(1, "test", "tempered"), {"warm_start": "results/x/am/stationary"}, earlier)
