import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.tempered import assert_law

import chainwright
from chainwright.core.errors import InputError
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.priors.correlated import correlated, correlation_name

NORMALS = {
    "a": Prior("normal", location=1, spread=2),
    "b": Prior("normal", location=-1, spread=0.3, log_scale=True),
    "c": Prior("normal", spread=0.5),
    "d": Prior("normal", location=2, log_scale=True),
}
ETA = 1.5


def test_the_density_is_lkj_times_a_multivariate_normal():
    joint = JointPrior(correlated(NORMALS, ETA))
    u, rest = joint.draw(np.random.default_rng(0), 20), []
    means, spreads = np.array([[one.location, one.spread] for one in NORMALS.values()]).T
    for point, density in zip(u, joint.log_density(u), strict=True):
        given, matrix = dict(zip(joint.names, point, strict=True)), np.eye(4)
        for i, j in zip(*np.triu_indices(4, 1), strict=True):
            matrix[i, j] = matrix[j, i] = given[correlation_name("abcd"[i], "abcd"[j])]
        normal = stats.multivariate_normal(means, matrix * np.outer(spreads, spreads))
        rest.append(
            density - normal.logpdf([given[x] for x in NORMALS]) - (ETA - 1) * np.log(np.linalg.det(matrix))
        )
    np.testing.assert_allclose(rest, rest[0])


def test_every_correlation_has_the_marginal_law_of_lkj():
    joint = JointPrior(correlated(NORMALS, ETA))
    u, law = joint.draw(np.random.default_rng(1), 3000), stats.beta(ETA + 1, ETA + 1, -1, 2)
    for name, values in zip(joint.names, u.T, strict=True):
        assert name in NORMALS or stats.kstest(values, law.cdf).pvalue > 1e-3, name


def entry(**changes):
    rng = np.random.default_rng(2)
    x, y = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 30).T
    standard = {"normal": {"mean": 0, "sd": 1}, "per": "ID"}
    return {
        "data": pd.DataFrame({"ID": range(30), "x": x, "y": y}),
        "parameters": {"a": standard, "b": standard},
        "correlated": {"parameters": ["a", "b"]},
        "observations": {name: {"formula": own, "noise": {"normal": 0.4}} for name, own in ("xa", "yb")},
    } | changes


def test_a_correlation_has_its_exact_posterior():
    points, grid = entry()["data"][["x", "y"]].to_numpy(), np.linspace(-0.999, 0.999, 1000)
    laws = (stats.multivariate_normal(cov=[[1.16, r], [r, 1.16]]) for r in grid)
    density = np.exp([law.logpdf(points).sum() for law in laws]) * (1 - grid**2)
    cumulative = (np.cumsum(density) - density / 2) / density.sum()
    posterior = chainwright.sample(chainwright.load_problem(entry()), seed=1).posterior
    assert_law(posterior["corr_a_b"].values, lambda level: np.interp(level, cumulative, grid))


@pytest.mark.parametrize(
    ("names", "words"),
    [(["a", "B"], "not a parameter"), (["a", "a"], "only once"), (["a", "k"], "normal or lognormal")],
)
def test_what_cannot_be_correlated_is_refused(names, words):
    with pytest.raises(InputError, match=words):
        parameters = entry()["parameters"] | {"k": [0, 1]}
        chainwright.load_problem(entry(parameters=parameters, correlated={"parameters": names}))
