"""Running the `tempered` method in memory."""

from typing import NamedTuple

import numpy as np

from chainwright.config.tempered import TemperedSettings
from chainwright.samplers.base import STAGES, Seed
from chainwright.samplers.tempered import build
from chainwright.samplers.tempered.stopping import StoppingRule


class Run(NamedTuple):
    theta: np.ndarray
    states: list
    verdict: object
    warm_up: dict
    """The evaluations of each stage, by chain."""


def run_tempered(target, seed=1, earlier=None, **settings):
    plan = TemperedSettings(**settings).plan(None)
    sampler = build(target, Seed(seed, "test", "tempered"), plan.settings, earlier)
    states, warm_up = [sampler.start(chain) for chain in range(plan.chains)], {}
    for stage, following in zip(STAGES, STAGES[1:], strict=False):
        states, _ = sampler.advance(states, plan.lengths[stage])
        warm_up[stage] = [state.evaluations for state in states]
        states = [sampler.begin(following, state) for state in states]
    rule = StoppingRule(**plan.stage_settings["stationary"])
    theta = np.empty((plan.chains, 0, len(target.prior.names)))
    for length in rule.lengths(states):
        states, draws = sampler.advance(states, length - theta.shape[1])
        theta = np.concatenate([theta, [chain.theta for chain in draws]], axis=1)
        if (verdict := rule.judge(theta, states)).stop:
            break
    return Run(theta, states, verdict, warm_up)
