import numpy as np
import pandas as pd
import pytest
from support.handmade import problem, series

import chainwright
from chainwright.core.errors import ConvergenceWarning
from chainwright.engines.accuracy import solver_error

TIMES = np.array([1.0, 2.0, 3.0])
NOISE, SD = 0.01, 1e-4
DRAWS = np.random.default_rng(0).normal(0.5, SD, (4, 500, 1))


def decay(rate="-k * x", **solver):
    measured = series("x", TIMES, values=100 * np.exp(-0.5 * TIMES), scale=str(NOISE))
    return problem([measured], initial={"x": 100, "k": 1}, rates={"x": rate}, **solver)


def exact(theta):
    residuals = 100 * (np.exp(-theta * TIMES) - np.exp(-0.5 * TIMES)) / NOISE
    return -0.5 * (residuals**2).sum(axis=-1) - 3 * np.log(NOISE * np.sqrt(2 * np.pi))


def test_the_spread_is_the_shift_in_standard_deviations_and_an_offset_does_not_count():
    assert solver_error(decay(), DRAWS, exact(DRAWS) + 7).spread < 1e-2
    for shift, passed in ((0.05, True), (0.3, False)):
        found = solver_error(decay(), DRAWS, exact(DRAWS) + shift * (DRAWS[..., 0] - 0.5) / SD)
        assert found.spread == pytest.approx(shift, rel=4 / np.sqrt(2 * found.draws))
        assert (found.passed, bool(found.message)) == (passed, not passed)


@pytest.mark.parametrize("engine", ["compiled", "roadrunner"])
def test_loose_tolerances_fail_and_stay_in_force(engine):
    assert solver_error(decay(engine=engine), DRAWS).passed
    loose = decay(engine=engine, rtol=0.05, atol=1, method="stiff")
    before = loose.log_likelihood([0.5])
    assert "`rtol: 1.0e-08`" in solver_error(loose, DRAWS).message
    assert loose.log_likelihood([0.5]) == before


def test_draws_that_cannot_be_simulated_again_do_not_pass():
    found = solver_error(decay("-k * x + sqrt(0.5 - k)"), DRAWS, exact(DRAWS))
    assert not found.passed
    assert "cannot be simulated" in found.message


def test_a_converged_run_on_loose_tolerances_is_not_called_converged(tmp_path):
    (tmp_path / "m.ant").write_text("x = 100; k = 1; x' = -k * x")
    entry = {
        "model": tmp_path / "m.ant",
        "data": pd.DataFrame({"time": TIMES, "x": 100 * np.exp(-0.5 * TIMES)}),
        "parameters": {"k": [0.1, 2]},
        "observations": {"x": {"noise": {"normal": NOISE}}},
        "solver": {"rtol": 0.05, "atol": 1, "method": "stiff"},
    }
    lengths = {"burn_in": 500, "mixing": 500, "adaptation": 1000, "stationary": 5000}
    with pytest.warns(ConvergenceWarning, match="NOT CONVERGED. Solver error may have moved"):
        chainwright.sample(chainwright.load_problem(entry), method="am", start={"k": 0.5}, step=SD, **lengths)
