import arviz
import numpy as np
import pytest
from scipy import stats
from support.configs import build_decay
from support.stores import write_stage

import chainwright
from chainwright.analysis.export import groups
from chainwright.analysis.export.files import write_combined_params, write_netcdf
from chainwright.core.errors import InputError
from chainwright.store.problem_file import read_problem, write_problem

Y = np.array([1.2, 0.4, 2.1, 1.6, 0.9])
TABLE = "time,y\n0,1.2\n1,0.4\n2,\n3,2.1\n4,1.6\n5,0.9\n"


def constant_problem(folder, sd=1):
    observations = {"y": {"formula": "mu + 0 * b", "time": "time", "noise": {"normal": f"{sd} + 1e-30 * b"}}}
    return build_decay(
        folder,
        TABLE,
        model=None,
        parameters={"mu": [-9, 9], "b": [0, 1]},
        order=["mu", "b"],
        observations=observations,
    )


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """Exact draws of the mean of five measurements with unit SD."""
    folder, rng = tmp_path_factory.mktemp("résultats [1]"), np.random.default_rng(0)
    theta = np.stack([rng.normal(Y.mean(), 5**-0.5, (3, 4000)), rng.random((3, 4000))], axis=-1)
    problem = constant_problem(folder)
    write_problem(problem, folder / "mean" / "problem.json")
    total = stats.norm(theta[..., :1]).logpdf(Y).sum(axis=-1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("chainwright.store.chain._BLOCK_BYTES", 60_000)  # several batches to a chain
        stage = write_stage(
            folder / "mean" / "am" / "stationary", theta, ["mu", "b"], total, prior=problem.prior
        )
    return folder, stage, theta, total


def test_the_posterior_holds_every_draw_by_chain(results):
    folder, _, theta, total = results
    data = chainwright.load_posterior(str(folder), "mean", "am")
    assert np.array_equal(data.posterior["mu"], theta[..., 0])
    assert np.allclose(data.sample_stats["lp"], total - np.log(18), rtol=1e-14)
    assert data.observed_data["y"].values.tolist() == Y.tolist()
    assert data.observed_data["time"].values.tolist() == [0, 1, 3, 4, 5]
    assert list(arviz.summary(data).index) == ["mu", "b"]


def test_thinning_keeps_the_iteration_numbers(results):
    folder, _, theta, _ = results
    thinned = chainwright.load_posterior(folder, "mean", "am", max_draws=100).posterior
    assert np.array_equal(thinned["b"], theta[:, thinned["draw"], 1])
    assert thinned.sizes["draw"] == 100


def test_loo_gives_the_exact_leave_one_out_density(results, monkeypatch):
    monkeypatch.setattr(groups, "_BATCH_VALUES", 25_000)
    folder, _, theta, _ = results
    data = chainwright.load_posterior(folder, "mean", "am", log_likelihood=True)
    terms = stats.norm(theta[..., :1]).logpdf(Y)
    np.testing.assert_allclose(data.log_likelihood["y"], terms)
    exact = stats.norm((Y.sum() - Y) / 4, np.sqrt(1 + 1 / 4)).logpdf(Y)
    weights = np.exp(-terms).reshape(-1, 5)
    error = weights.std(axis=0) / weights.mean(axis=0) / np.sqrt(len(weights))
    loo = arviz.loo(data, pointwise=True)
    pointwise = loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i  # ArviZ 1 and 0
    assert (np.abs(pointwise.values - exact) < 4 * error).all()


def test_draws_of_an_earlier_version_of_the_problem_are_refused(results, tmp_path):
    _, _, theta, total = results
    changed = constant_problem(tmp_path, sd=2)
    write_stage(tmp_path / "mean" / "am" / "stationary", theta, ["mu", "b"], total, prior=changed.prior)
    write_problem(changed, tmp_path / "mean" / "problem.json")
    with pytest.raises(InputError, match="earlier version"):
        chainwright.load_posterior(tmp_path, "mean", "am")


def test_too_many_pointwise_values_are_refused_with_a_size_that_fits(results, monkeypatch):
    monkeypatch.setattr(groups, "MAX_POINTWISE_VALUES", 1500)
    with pytest.raises(InputError, match="max_draws of at most 100"):
        chainwright.load_posterior(results[0], "mean", "am", log_likelihood=True)


@pytest.mark.parametrize(
    ("names", "message"), [(("meen", "am"), "Did you mean 'mean'"), (("mean", "tempered"), "It has: am")]
)
def test_a_wrong_name_is_explained(results, names, message):
    with pytest.raises(InputError, match=message):
        chainwright.load_posterior(results[0], *names)


def test_the_netcdf_file_opens_as_the_loaded_posterior(results, tmp_path):
    folder, stage, _, _ = results
    write_netcdf(read_problem(folder / "mean" / "problem.json"), stage, tmp_path / "posterior.nc")
    stored, loaded = (
        arviz.from_netcdf(tmp_path / "posterior.nc"),
        chainwright.load_posterior(folder, "mean", "am"),
    )
    assert set(stored) == set(loaded) == {"posterior", "sample_stats", "observed_data"}
    for group in loaded:
        assert stored[group].identical(loaded[group]), group
    assert stored.posterior.attrs["format_version"] == 1


def test_combined_params_reads_as_pybnfs_does(results, tmp_path):
    _, stage, theta, _ = results
    path = tmp_path / "combined_params.txt"
    write_combined_params(stage, path)
    assert path.read_text().startswith("mu\tb\n")
    assert np.array_equal(np.loadtxt(path, skiprows=1, delimiter=" "), theta.reshape(-1, 2))
