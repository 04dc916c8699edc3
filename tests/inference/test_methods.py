"""A sampler is one module and one entry in the table."""

import subprocess
import sys

INDEPENDENCE_SAMPLER = """
from dataclasses import replace
import numpy as np
from chainwright.inference.base import STAGES, ChainState, Draws

class FromPrior:
    def __init__(self, target, seed, settings, earlier):
        self.target, self.seed = target, seed

    def start(self, chain):
        position = self.target.prior.draw(self.seed.generator(chain, "start"), 1)[0]
        return ChainState(chain, STAGES[0], {"position": position})

    def begin(self, stage, state):
        return ChainState(state.chain, stage, state.arrays)

    def advance(self, states, count):
        return tuple(map(list, zip(*(self._advance(state, count) for state in states))))

    def _advance(self, state, count):
        points, accepted = [state.arrays["position"]], []
        for iteration in range(state.iteration, state.iteration + count):
            rng = self.seed.generator(state.chain, state.stage, iteration)
            pair = np.stack([points[-1], self.target.prior.draw(rng, 1)[0]])
            accepted.append(np.log(rng.random()) < np.diff(self.target.evaluate(pair)[0])[0])
            points.append(pair[int(accepted[-1])])
        u = np.array(points[1:])
        after = replace(state, arrays={"position": u[-1]}, iteration=state.iteration + count)
        return after, Draws(self.target.prior.to_natural(u), *self.target.evaluate(u), np.array(accepted))
"""

ITS_USE = """
import sys
import chainwright.inference
from chainwright.inference.methods import METHODS, Method

chainwright.inference.__path__.append(sys.argv[1])
METHODS["from_prior"] = Method("from_prior", "Independence sampler", "from_prior:FromPrior", behaviour=1)

import numpy as np
from chainwright.campaign.build import build_problem
from chainwright.campaign.config.resolve import plan_campaign
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.analysis.report.scope import ReportScope
from chainwright.inference.convergence import mean_ess
from pathlib import Path

entry = {"data": "y.csv", "parameters": {"mu": [-4, 8]}, "methods": ["from_prior"]}
entry["observations"] = {"y": {"formula": "mu", "noise": {"normal": 1}}}
entry["sampling"] = {"chains": 2, "burn_in": 20, "mixing": 0, "adaptation": 0, "stationary": 500}
campaign = plan_campaign({"models": {"mean": entry}}, Path(sys.argv[1]))
plan = campaign.problems["mean"]
problem = build_problem("mean", plan.definition)
theta = run_to_verdict(problem, "from_prior", plan.methods["from_prior"], 1, Path(sys.argv[1], "run")).theta
assert abs(theta.mean() - 2) < 4 / np.sqrt(mean_ess(theta)[0])
assert [group.methods for group in ReportScope(campaign, "results").groups(["all"])] == [("from_prior",)]
"""


def test_a_new_sampler_is_configured_planned_run_and_reported(tmp_path):
    """In a process of its own, since the config's schema reads the table once."""
    (tmp_path / "from_prior.py").write_text(INDEPENDENCE_SAMPLER)
    (tmp_path / "y.csv").write_text("time,y\n0,2\n")
    ended = subprocess.run([sys.executable, "-c", ITS_USE, tmp_path], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
