import numpy as np
import pytest
from scipy import stats
from support.handmade import problem, series

from chainwright.core.priors import Prior
from chainwright.engines.accuracy import probe_edges

MEAN, SD = 1.0, 0.1


def draws(below=np.inf, others=0):
    """Of the posterior of `gaussian`, as a sampler that cannot pass `below` would have them."""
    rng = np.random.default_rng(0)
    k = stats.truncnorm(-np.inf, (below - MEAN) / SD, MEAN, SD).rvs(2000, random_state=rng)
    return np.column_stack([k, rng.normal(size=(len(k), others))])


def gaussian(rate="k - x + time * k", others=0, **solver):
    """x = k t."""
    free = {"k": Prior("uniform", 0, 5)} | {f"z{i}": Prior("normal") for i in range(others)}
    measured = series("x", [1.0], values=[MEAN], scale=str(SD))
    return problem([measured], free, initial={"x": 0, "k": 1}, rates={"x": rate}, **solver)


def failing_above(limit, **options):
    return gaussian(f"k - x + time * k + 1e-9 * sqrt({limit} - k)", **options)


def test_a_sound_posterior_has_no_edge():
    found = probe_edges(gaussian(), draws())
    assert found.probes > 500
    assert (found.failed, found.cut_by_failures, found.failure_at) == (0, 0, {})
    assert found.cut_by_error < 1e-3


@pytest.mark.parametrize(("others", "engine"), [(0, "compiled"), (0, "roadrunner"), (20, "compiled")])
def test_failures_that_cut_the_posterior_are_found_and_placed(others, engine):
    found = probe_edges(failing_above(1.05, others=others, engine=engine), draws(1.05, others))
    assert found.bounded_by_failures
    assert not found.bounded_by_error
    assert next(iter(found.failure_at.items())) == ("k", pytest.approx(1.05, abs=0.01))


def test_failures_far_in_the_tail_do_not_count():
    found = probe_edges(failing_above(1.35), draws(1.35))
    assert found.failed
    assert not found.bounded_by_failures


def test_a_density_that_falls_to_nothing_of_itself_has_no_edge():
    counted = series("1.05 - k", [1.0], values=[3], family="poisson")
    k = 1.05 - np.random.default_rng(0).gamma(4, size=(2000, 1))
    found = probe_edges(problem([counted], {"k": Prior("uniform", -50, 50)}), k)
    assert found.failed > 20
    assert not found.bounded_by_failures


@pytest.mark.parametrize(
    ("pulse", "solver"),
    [("0", {"max_steps": 200}), ("1", {"rtol": 1e-2, "atol": 1})],
    ids=["the solver gives up", "the solver is wrong"],
)
def test_solver_error_that_cuts_the_posterior_is_found_and_its_settings_cure_it(pulse, solver):
    # Above 1.05 a fast wave is added, whose integral is 0.
    wave = f"if(k > 1.05, {pulse} * 3000 * y + (1 - {pulse}) * y, 0)"
    initial = {"x": 0, "k": 1, "y": 0, "v": 1}
    rates = {"x": f"k + {wave}", "y": "w * v", "v": "-w * y"}
    measured = series("x", [1.0], values=[MEAN], scale=str(SD))

    def built(**solver):
        speed = {"w": "if(k > 1.05, 60 * 3.141592653589793, 0)"}
        return problem(
            [measured], initial=initial, rates=rates, assignments=speed, method="nonstiff", **solver
        )

    found = probe_edges(built(**solver), draws(1.05))
    assert found.bounded_by_error
    assert found.error_at["k"] > 1.05
    assert not probe_edges(built(**found.settings), draws()).bounded_by_error
