"""Every family against SciPy, with numbers and with parameters for arguments, in both sets of coordinates."""

import json
import math

import numpy as np
import pytest
from pydantic import TypeAdapter, ValidationError
from scipy import stats

from chainwright.core.errors import InputError
from chainwright.core.expressions import evaluate, parse
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.priors.non_centred import non_centred
from chainwright.core.priors.plates import OWN
from chainwright.inference.space import Space
from chainwright.inference.space.centring import NORMAL_PRECISION
from chainwright.inputs.config.base import KeyedError
from chainwright.inputs.config.priors import PriorSpec, check_hierarchy

LEVELS = np.array([0.001, 0.1, 0.5, 0.8, 0.999])
A, B = 1.5, 2.0
# What each means when the parameters a and b are A and B.
FAMILIES = {
    "normal": ({"mean": "a", "sd": "b"}, stats.norm(A, B)),
    "half_normal": ({"sd": "b"}, stats.halfnorm(0, B)),
    "exponential": ({"rate": "b"}, stats.expon(0, 1 / B)),
    "gamma": ({"shape": "a / 3", "scale": "b"}, stats.gamma(A / 3, 0, B)),
    "inverse_gamma": ({"shape": "a", "scale": "b"}, stats.invgamma(A, 0, B)),
    "beta": ({"alpha": "a / 3", "beta": "b"}, stats.beta(A / 3, B)),
    "cauchy": ({"location": "a", "scale": "b"}, stats.cauchy(A, B)),
    "half_cauchy": ({"scale": "b"}, stats.halfcauchy(0, B)),
    "student_t": ({"df": "2 * a", "location": "a", "scale": "b"}, stats.t(2 * A, A, B)),
    "laplace": ({"location": "a", "scale": "b"}, stats.laplace(A, B)),
}
BOUNDS = [{}, {"lower": 0.2}, {"upper": 0.7}, {"lower": 0.2, "upper": 0.7}]
NO_FORMULA_FOR_THE_CUT = ("gamma", "inverse_gamma", "beta", "student_t")


def written(spec):
    return TypeAdapter(PriorSpec).validate_python(spec).build()


def below_parents(prior):
    """The child comes first, and one parent is on a log scale. Their medians are A and B."""
    return JointPrior({"x": prior, "a": written([1, 2]), "b": written({"loguniform": [1, 4]})})


def check_against(joint, known, lower=-math.inf, upper=math.inf):
    low, high = known.cdf([lower, upper])
    u = joint.quantile(np.column_stack([LEVELS, np.full((len(LEVELS), 2), 0.5)]))
    np.testing.assert_allclose(u[:, 0], known.ppf(low + LEVELS * (high - low)), rtol=1e-8)
    parents = -math.log(math.log10(4))
    np.testing.assert_allclose(joint.log_density(u), known.logpdf(u[:, 0]) - math.log(high - low) + parents)
    check_non_centred(joint, u)


def check_non_centred(joint, u):
    space = Space(joint)
    z = space.from_sampling(u)
    assert ((space.lower <= z) & (z <= space.upper)).all()
    np.testing.assert_allclose(space.to_sampling(z), u, rtol=1e-7)
    z = z + 1e-4  # off the Laplace density's kink
    located, steps = space.locate(z), 1e-6 * np.eye(len(joint.names))
    # The longer steps are for a u that is within 1e-6 of a bound.
    jacobian = (
        np.stack([space.to_sampling(z + 50 * h) - space.to_sampling(z - 50 * h) for h in steps], 1) / 1e-4
    )
    expected = joint.log_density(located.u) + np.log(np.linalg.det(jacobian))
    np.testing.assert_allclose(located.log_prior, expected, atol=1e-5)
    changes = [(space.locate(z + h).log_prior - space.locate(z - h).log_prior) / 2e-6 for h in steps]
    np.testing.assert_allclose(space.gradient(located).T, changes, atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("bounds", BOUNDS, ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_with_numbers_for_arguments(family, bounds):
    arguments, known = FAMILIES[family]
    numbers = {key: float(evaluate(parse(text), {"a": A, "b": B})) for key, text in arguments.items()}
    check_against(below_parents(written({family: numbers | bounds})), known, **bounds)


@pytest.mark.parametrize("bounds", BOUNDS, ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_family_with_parameters_for_arguments(family, bounds):
    arguments, known = FAMILIES[family]
    if bounds and family in NO_FORMULA_FOR_THE_CUT:
        with pytest.raises(ValidationError, match="drop the bounds"):
            written({family: arguments | bounds})
        return
    prior = written({family: arguments | bounds})
    assert Prior.from_plain(json.loads(json.dumps(prior.plain()))) == prior
    check_against(below_parents(prior), known, **bounds)


@pytest.mark.parametrize(
    ("prior", "known"),
    [
        (Prior("logistic", location=parse("a"), spread=B), stats.logistic(A, B)),
        (Prior("gumbel", location=A, spread=parse("b")), stats.gumbel_r(A, B)),
        (Prior("weibull", spread=B, shapes=(parse("a"),)), stats.weibull_min(A, 0, B)),
        (written(["a", "3 * b"]), stats.uniform(A, 3 * B - A)),
        (Prior("normal", 20, math.inf), stats.truncnorm(20, math.inf)),
    ],
)
def test_other_laws(prior, known):
    check_against(below_parents(prior), known)


def test_a_cut_far_in_the_tail_of_a_normal_with_parameters_keeps_its_digits():
    prior = written({"normal": {"mean": "a", "sd": "b / 100", "lower": 2, "upper": 3}})
    check_against(below_parents(prior), stats.truncnorm(25, 75, A, B / 100))


def test_a_lognormal_population_is_standard_normal_in_non_centred_coordinates():
    joint = below_parents(written({"lognormal": {"median": "b", "log10_sd": "a"}}))
    u = joint.draw(np.random.default_rng(1), 5_000)
    assert stats.kstest(Space(joint).from_sampling(u)[:, 0] * NORMAL_PRECISION**0.5, "norm").pvalue > 1e-3
    assert stats.kstest((u[:, 0] - u[:, 2]) / u[:, 1], "norm").pvalue > 1e-3
    check_non_centred(joint, u[:5])


def test_light_tailed_priors_with_numbers_keep_their_coordinates():
    prior = written({"half_normal": {"sd": 2}})
    coordinate = non_centred(prior)
    assert (coordinate.u, coordinate.v, coordinate.box) == (OWN, OWN, (prior.lower, prior.upper))


def test_the_mass_that_rounds_to_a_singular_end_is_kept():
    joint = JointPrior({"p": written({"beta": {"alpha": 0.01, "beta": 0.01}})})
    space, z = Space(joint), np.linspace(-40, 40, 20_001)[:, None]
    assert np.exp(space.locate(z).log_prior).sum() * 0.004 == pytest.approx(1)
    assert np.isfinite(joint.log_density(space.to_sampling(z))).all()
    assert "no prior density" in joint.violation(np.array([0.0]))


def test_parents_that_make_no_distribution_have_no_density():
    joint = below_parents(written({"normal": {"mean": 0, "sd": "a - b"}}))
    point = np.array([[0.0, 1.5, math.log10(2)]])
    space = Space(joint)
    assert (
        joint.log_density(point)
        == space.locate(np.nan_to_num(space.from_sampling(point))).log_prior
        == -math.inf
    )
    assert "a = 1.5, b = 2" in joint.violation(joint.to_natural(point[0]))
    theta = joint.to_natural(joint.draw(np.random.default_rng(0), 100))
    assert (theta[:, 1] > theta[:, 2]).all()


@pytest.mark.parametrize(
    ("parent", "message"),
    [
        ({"tua": [0, 1]}, "'tau' is not a parameter. Did you mean 'tua'"),
        ({"tau": {"cauchy": {"location": 0, "scale": 1}}}, "allows negative values"),
        ({"tau": {"exponential": {"scale": "x^2"}}}, "depend on each other"),
    ],
)
def test_a_bad_hierarchy_is_refused(parent, message):
    specs = {"x": {"normal": {"mean": 0, "sd": "tau"}}} | parent
    with pytest.raises(KeyedError, match=message):
        check_hierarchy({name: written(spec) for name, spec in specs.items()})


def test_bounds_outside_the_support_are_refused():
    with pytest.raises(InputError, match="no probability"):
        Prior("beta", 2, 3, shapes=(1, 1))
