from dataclasses import replace

import numpy as np
import pytest
from support.stages import LENGTHS, SEED, am_plan, hiv, reference_plan, tempered_plan

from chainwright.campaign.stages.run import run_to_verdict
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.progress import watched_by
from chainwright.inference.base import Target
from chainwright.inference.convergence import mean_ess


@pytest.mark.parametrize(
    ("method", "plan"),
    [("am", am_plan), ("reference", reference_plan), ("tempered", lambda: tempered_plan(max_evaluations=1))],
)
def test_a_run_in_memory_is_the_run_on_disk(method, plan, tmp_path):
    kept, stored = (run_to_verdict(hiv(), method, plan(), SEED, folder) for folder in (None, tmp_path))
    assert list(kept.draws) == list(stored.draws)
    for name, values in stored.draws.items():
        np.testing.assert_array_equal(kept.draws[name], values, strict=True)
    assert (kept.verdict is None) == (method != "tempered")
    assert (kept.verdict or {}).get("message") == (stored.verdict or {}).get("message")


def test_a_bare_target_runs_and_is_watched():
    target = Target(JointPrior({"x": Prior("uniform", -9, 9)}), lambda theta: -((theta[:, 0] - 2) ** 2) / 2)
    plan, seen = replace(am_plan(), settings={"step": 1.0}), {}
    with watched_by(lambda now: now.detail and seen.update({now.label: now.detail})):
        run = run_to_verdict(target, "am", plan, SEED)
    assert abs(run.theta.mean() - 2) < 4 / np.sqrt(mean_ess(run.theta)[0])
    assert seen == {
        f"target am {stage}": f"{2 * n:,} of {2 * n:,} iterations" for stage, n in LENGTHS.items()
    }
