"""A comparison that samples its own problems."""

import numpy as np
import pytest
from support.known import Line, Y, line_entry

import chainwright
from chainwright import ConvergenceWarning

pytestmark = pytest.mark.filterwarnings("ignore::chainwright.VerdictWarning")

# A bar that is out of reach stands for parameters that mix slowly.
SLOW = {"effort": 0.25, "ess": 10**6, "max_evaluations": 150_000}


def compared(y):
    entries = {"flat": line_entry(False, y=y, tempered=SLOW), "line": line_entry(y=y)}
    return chainwright.compare({name: chainwright.load_problem(entry) for name, entry in entries.items()})


@pytest.mark.filterwarnings("error::chainwright.ConvergenceWarning")
def test_a_model_that_has_clearly_lost_is_not_sampled_to_its_cap():
    y = Y + np.linspace(-3, 3, len(Y))
    answer = compared(y)
    row = answer.table.set_index("problem").loc["flat"]
    exact = Line(False, y=y).log_evidence - Line(y=y).log_evidence
    assert exact < -15 and abs(row["log_bayes_factor"] - exact) < 4 * row["log_bayes_factor_error"]
    assert not any("flat" in warning for warning in answer.warnings)
    assert "Sampling of flat stopped" in answer.findings[-1]
    checks = answer.verdict.table.set_index(["problem", "check"])
    assert checks.loc[("line", "convergence"), "passed"] and not checks.loc[("flat", "convergence"), "passed"]
    assert "clearly lost" in checks.loc[("flat", "convergence"), "message"]


def test_a_model_that_is_only_a_little_behind_is_waited_for():
    assert -5 < Line(False).log_evidence - Line().log_evidence < 0
    with pytest.warns(ConvergenceWarning, match="flat"):
        answer = compared(Y)
    assert "flat have NOT CONVERGED" in answer.warnings[0] and "max_evaluations" in answer.warnings[0]
