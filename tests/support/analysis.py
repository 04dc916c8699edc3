"""Chains of known law, and small problems with their results, for the tests of tables and figures."""

import numpy as np
from scipy.signal import lfilter

from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES
from chainwright.analysis.diagnostics.sample import PosteriorSample
from chainwright.analysis.figures.scene import Result, Scene
from chainwright.analysis.predictive.bands import predictive_bands
from chainwright.core.expressions import parse
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.problem import Observation, Period
from chainwright.engines.problem import Problem
from chainwright.store.problem_file import write_problem
from chainwright.workflow.jobs import diagnostics
from support.stores import write_stage


def autoregressive(rng, chains, draws, correlation):
    """Stationary chains with N(0, 1) marginals, and (1 + c)/(1 - c) draws to an independent one."""
    shocks = rng.normal(size=(chains, draws))
    shocks[:, 1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks)


def series(name, formula, times, values=None, experiment="main", scale="0.1", **options):
    times = np.asarray(times, dtype=float)
    values = np.ones(len(times)) if values is None else np.asarray(values, dtype=float)
    columns = {key: np.asarray(column, dtype=float) for key, column in options.pop("columns", {}).items()}
    return Observation(
        name, experiment, parse(formula), times, values, scale=parse(scale), columns=columns, **options
    )


def formula_problem(*observations, names=("a", "b"), model=None, experiments=None):
    ends = {one.experiment: (Period(float(one.times.max())),) for one in observations}
    prior = JointPrior({name: Prior("uniform", -50, 50) for name in names})
    return Problem("toy", model or Model(), experiments or ends, observations, prior)


def line_problem(rng, points=40):
    """y = 1 + 2 time, with noise of SD 0.5. Also gives its exact posterior's mean and covariance."""
    times = np.linspace(0, 4, points)
    values = 1 + 2 * times + rng.normal(0, 0.5, points)
    design = np.column_stack([np.ones(points), times])
    mean, covariance = np.linalg.lstsq(design, values)[0], 0.25 * np.linalg.inv(design.T @ design)
    return formula_problem(series("y", "a + b * time", times, values, scale="0.5")), mean, covariance


def subject_of(problem, theta, methods=("am",), **look):
    """Every method gets the draws `theta`, of shape (chains, draws, d)."""
    columns = dict(zip(problem.parameter_names, np.moveaxis(theta, -1, 0), strict=True))
    columns["log_likelihood"] = -(theta**2).sum(axis=-1)
    points = theta.reshape(-1, theta.shape[-1])
    bands = predictive_bands(problem, points, points[:1], np.random.default_rng(0))
    samples = [PosteriorSample(method, problem.prior, columns, theta.shape[1]) for method in methods]
    results = [Result(sample, True, points[0], bands, sample is samples[0]) for sample in samples]
    return Scene(problem, tuple(results), look)


def analysed(results, problem, draws, stopping=None, **spec):
    """Store each method's draws and run the analysis job on them. Gives the folder of its tables."""
    folder = results / problem.name
    write_problem(problem, folder / "problem.json")
    for method, theta in draws.items():
        stage = folder / method / "stationary"
        fit = problem.log_likelihood(theta.reshape(-1, theta.shape[-1])).reshape(theta.shape[:2])
        write_stage(stage, theta, problem.parameter_names, fit, problem.name, method, stopping)
    target = folder / "analysis" / "_vs_".join(draws)
    stages = [folder / method / "stationary" / "_stage.json" for method in draws]
    outputs = [*(target / f"{name}.tsv" for name in ANALYSIS_TABLES), target / "predictive.parquet"]
    settings = {"methods": list(draws), "seed": 1, **spec}
    diagnostics.analyse(folder / "problem.json", folder / "derived.json", stages, outputs, settings)
    return target
