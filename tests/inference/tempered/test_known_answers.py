"""The whole method, from a cold start, on targets whose posteriors and evidence are known."""

import numpy as np
import pytest
from scipy import stats
from support import toys
from support.known_answers import LOG_2PI, known
from support.tempered import assert_evidence, assert_law, assert_mean, run_tempered

from chainwright.core.expressions import apply, symbol
from chainwright.core.priors import JointPrior, Prior
from chainwright.inference.base import SamplingError
from chainwright.inference.tempered.fit import USUAL_COMPONENTS


def converged_draws(target, log_evidence=None, **settings):
    run = run_tempered(target, **settings)
    assert run.verdict["converged"], run.verdict["message"]
    if log_evidence is not None:
        assert_evidence(run.verdict, log_evidence)
    return np.moveaxis(run.theta, 2, 0)


def draws_with_known_laws(name):
    case = known()[name]
    x = converged_draws(case.target, case.log_evidence)
    for value, quantile in case.laws:
        assert_law(value(np.moveaxis(x, 0, 2)), quantile)
    return x


def test_separated_modes_get_their_weights_whatever_their_widths():
    x = draws_with_known_laws("unequal modes")
    nearest = np.linalg.norm(np.moveaxis(x, 0, 2)[:, :, None] - toys.UNEQUAL_CENTRES, axis=3).argmin(axis=2)
    for mode, weight in enumerate(toys.UNEQUAL_WEIGHTS):
        assert_mean(nearest == mode, weight)
    assert_mean((nearest == 0) * (x[0] + 5) ** 2, 0.6 * 0.2**2)


def test_more_modes_than_the_usual_number_of_components():
    centres = [[x, y] for x in np.linspace(-7.5, 7.5, 6) for y in np.linspace(-7.5, 7.5, 6)]
    run = run_tempered(toys.gaussian_modes([1] * 36, centres, [0.1] * 36))
    assert run.verdict["converged"], run.verdict["message"]
    assert (
        min(len(state.arrays["reference_order"]) for state in run.states) > USUAL_COMPONENTS + 1
    )  # one may just have split
    for centre in centres[::5]:
        assert_mean(np.linalg.norm(run.theta - centre, axis=2) < 1, 1 / 36)


def test_mirrored_modes():
    x = draws_with_known_laws("mirrored modes")
    for signs in np.ndindex(2, 2, 2):
        assert_mean((np.moveaxis(x > 0, 0, 2) == signs).all(axis=2), 1 / 8)


def test_a_thin_arm_has_its_weight():
    x = draws_with_known_laws("thin arm")
    assert_mean(x[0] > 5, toys.ARM_WEIGHT / 2)


def test_a_thin_banana():
    x, y = converged_draws(toys.banana(), LOG_2PI + np.log(0.05 / (16 * 75)))
    assert_law(x, stats.norm.ppf)
    assert_law(y - x**2, stats.norm(scale=0.05).ppf)


@pytest.mark.parametrize("name", ["funnel", "corner", pytest.param("sheet", marks=pytest.mark.slow)])
def test_a_funnel_a_corner_and_a_thin_curved_sheet(name):
    draws_with_known_laws(name)


def test_without_data_every_kind_of_prior_comes_back_and_the_evidence_is_1():
    marginals = {
        "log_uniform": Prior("uniform", -3, 2, log_scale=True),
        "log_normal": Prior("normal", location=-6, spread=2, log_scale=True),
        "above": Prior("normal", lower=0),
        "below": Prior("laplace", upper=3, location=3),
        "between": Prior("normal", -1, 2),
        "fast": Prior("uniform", 0, 1),
        "slow": Prior("uniform", 0, 1),
        "member": Prior("normal", location=symbol("between"), spread=symbol("above")),
    }
    prior = JointPrior(marginals, (apply("le", symbol("slow"), symbol("fast")),))
    x = converged_draws(toys.least_squares(prior, lambda theta: 0 * theta), log_evidence=0)
    assert_law(x[0], stats.loguniform(1e-3, 1e2).ppf)
    assert_law(np.log10(x[1]), stats.norm(-6, 2).ppf)
    assert_law(x[2], stats.halfnorm.ppf)
    assert_law(3 - x[3], stats.expon.ppf)
    assert_law(x[4], stats.truncnorm(-1, 2).ppf)
    assert_law(x[5], stats.beta(2, 1).ppf)
    assert (x[6] <= x[5]).all()
    assert_law((x[7] - x[4]) / x[2], stats.norm.ppf)


def test_scales_many_decades_apart_and_a_tight_correlation():
    def residuals(theta):
        x, y, z = theta.T
        return np.column_stack([(x - 3) / 1e-6, y, (z - y) / 1e-4])

    normal = Prior("normal", spread=1e3)
    prior = JointPrior({"x": Prior("uniform", 0, 10), "y": normal, "z": normal})
    x, y, z = converged_draws(toys.least_squares(prior, residuals))
    assert_law(x, stats.norm(3, 1e-6).ppf)
    assert_law(y, stats.norm.ppf)
    assert_law(z - y, stats.norm(0, 1e-4).ppf)


def failing_where(fails, failed):
    def log_likelihood(theta):
        return np.where(fails(theta[:, 0]), failed, -(theta[:, 0] ** 2) / 2)

    return toys.toy_target(toys.box([-10], [10]), log_likelihood, lambda x: (-x, np.ones((len(x), 1, 1))))


@pytest.mark.parametrize("failed", [-np.inf, np.nan])
def test_failed_simulations_are_rejected_and_counted(failed):
    run = run_tempered(failing_where(lambda x: x < 0, failed))
    assert_law(run.theta[:, :, 0], stats.halfnorm.ppf)
    assert all(0 < state.failures < state.evaluations for state in run.states)


def test_a_model_that_always_fails_is_an_error():
    with pytest.raises(SamplingError, match="finite likelihood"):
        run_tempered(failing_where(np.isfinite, -np.inf))
