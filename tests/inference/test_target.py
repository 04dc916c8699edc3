"""Threads that share a batch."""

import numpy as np
from support.stages import hiv

from chainwright.inference import target


def test_threads_give_the_same_bits_as_one_engine(monkeypatch):
    monkeypatch.setattr(target, "_LEAST_SECONDS", 1e-12)
    sizes, attempt = [], target.CompiledEngine.log_likelihood
    monkeypatch.setattr(
        target.CompiledEngine, "log_likelihood", lambda one, x: sizes.append(len(x)) or attempt(one, x)
    )
    problem = hiv()
    theta = problem.prior.to_natural(problem.prior.draw(np.random.default_rng(0), 99))
    alone, shared = (target.target_for(problem, cores) for cores in (1, 3))
    sizes.clear()
    for _ in ("timed", "split"):
        np.testing.assert_array_equal(shared.log_likelihood(theta), alone.log_likelihood(theta))
        for ours, usual in zip(shared.derivatives[:2], alone.derivatives[:2], strict=True):
            for found, expected in zip(ours(theta, 10.0), usual(theta, 10.0), strict=True):
                np.testing.assert_array_equal(found, expected)
    assert sizes == [99, 99, 33, 33, 33, 99]
