import numpy as np
import pytest
import seaborn as sns
from matplotlib.figure import Figure
from scipy.stats import gaussian_kde

from chainwright.analysis.figures.density import density_1d, density_2d


def shapes():
    x, y = np.random.default_rng(1).normal(size=(2, 3_000))
    return {
        "round": (x, y),
        "narrow ridge": (1e-6 * x, 1e5 * (x + 0.002 * y)),
        "banana": (x, x**2 + 0.5 * y),
        "two modes": (x + 9 * (y > 1), y),
    }


@pytest.mark.parametrize("shape", shapes())
def test_binned_densities_equal_scipys_with_scotts_rule(shape):
    x, y = shapes()[shape]
    one = density_1d(y)
    assert np.abs(one.values - gaussian_kde(y)(*one.coordinates)).max() < 0.005 * one.values.max()
    two = density_2d(x, y)
    nodes = np.array([axis.ravel()[::7] for axis in two.coordinates])
    assert np.abs(two.values.ravel()[::7] - gaussian_kde([x, y])(nodes)).max() < 0.005 * two.values.max()


@pytest.mark.parametrize("shape", ["round", "banana", "two modes"])
def test_curves_and_contours_are_those_that_seaborn_draws(shape):
    x, y = shapes()[shape][0][:1_000], shapes()[shape][1][:1_000]
    one, both = Figure().subplots(2)
    places, heights = sns.kdeplot(x=x, ax=one).lines[0].get_xydata().T
    ours = density_1d(x)
    assert np.abs(np.interp(ours.coordinates[0], places, heights) - ours.values).max() < 0.01 * heights.max()
    masses = (0.95, 0.8, 0.5, 0.2)
    sns.kdeplot(x=x, y=y, levels=1 - np.array(masses), gridsize=100, ax=both)
    assert density_2d(x, y).levels(masses) == pytest.approx(both.collections[0].levels, rel=0.03)


def test_contours_enclose_their_share_of_a_gaussian():
    count = 40_000
    density = density_2d(*np.random.default_rng(2).normal(size=(2, count)))
    masses = (0.95, 0.8, 0.5)
    smoothed_variance = 1 + count ** (-1 / 3)
    exact = (1 - np.array(masses)) / (2 * np.pi * smoothed_variance)
    assert density.levels(masses) == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize("outlier", [1e9, -1e9])
def test_a_far_outlier_does_not_enlarge_the_grid(outlier):
    x, y = np.random.default_rng(3).normal(size=(2, 20_000))
    x[0] = outlier
    assert max(density_2d(x, y).values.shape) < 300


def test_draws_with_no_spread_have_no_density():
    x = np.arange(50.0)
    assert density_1d(np.ones(50)) is None
    assert density_2d(x, np.ones(50)) is None
    assert density_2d(x, 3 * x + 1) is None
