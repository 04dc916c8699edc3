"""Simulation-based calibration (Talts et al. 2018): the truth's rank among the draws must be uniform."""

from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import stats
from support.handmade import problem, series

import chainwright
from chainwright.core import noise
from chainwright.core.priors import Prior
from chainwright.engines.problem import Problem
from chainwright.inference.base import STAGES, Seed
from chainwright.inference.target import target_for
from chainwright.inference.tempered import build
from chainwright.inference.tempered.schedule import WARM_UP_ITERATIONS

DRAWS, THINNING = 49, 10
FALSE_ALARM_RATE = 0.001


def oscillator():
    """Damped and sparsely observed, so that several frequencies often fit."""
    free = {
        "omega": Prior("uniform", 0.5, 5),
        "damping": Prior("normal", location=-0.7, spread=0.3, log_scale=True),
        "x": Prior("uniform", 0.5, 2),
        "sigma": Prior("uniform", -1.3, -0.3, log_scale=True),
    }
    measured = series("x", [0.7, 2, 3.1, 4.5, 6, 7], scale="sigma")
    rates = {"x": "v", "v": "-omega * omega * x - damping * v"}
    return problem([measured], free, initial={"x": 1, "v": 0}, rates=rates)


def population():
    """Six subjects with three samples each of a decay, whose start and rate correlate."""
    parameters = {"sigma": {"lognormal": {"median": 0.15, "log10_sd": 0.2}}}
    for name in ("start", "k"):
        parameters[f"{name}_typical"] = {"lognormal": {"median": 1, "log10_sd": 0.2}}
        parameters[f"{name}_spread"] = {"half_normal": {"sd": 0.15}}
        parameters[name] = {
            "lognormal": {"median": f"{name}_typical", "log10_sd": f"{name}_spread"},
            "per": "ID",
        }
    entry = {
        "data": {"ID": np.repeat(range(6), 3), "time": [0.2, 1, 2] * 6, "y": np.ones(18)},
        "observations": {"y": {"formula": "start * exp(-k * time)", "noise": {"normal": "sigma"}}},
    }
    loaded = chainwright.load_problem(
        entry | {"parameters": parameters, "correlated": {"parameters": ["start", "k"]}}
    )
    return Problem(**{field.name: getattr(loaded, field.name) for field in fields(Problem) if field.init})


def ranks_of_truth(model, replicate):
    """Of each parameter, and of the log-likelihood, which notices a sampler that ignores the data."""
    rng = np.random.default_rng(replicate)
    truth = model.prior.to_natural(model.prior.draw(rng, 1))
    data = noise.draw("normal", *model.predict(truth), rng)[0]
    observations = (
        replace(one, values=data[rows])
        for one, rows in zip(model.observations, model.row_slices, strict=True)
    )
    target = target_for(replace(model, observations=tuple(observations)))
    sampler = build(target, Seed(replicate, "oscillator", "tempered"), {"effort": 0.25})
    state = sampler.start(0)
    for following in STAGES[1:]:
        state = sampler.begin(following, sampler.advance([state], WARM_UP_ITERATIONS)[0][0])
    (draws,) = sampler.advance([state], DRAWS * THINNING)[1]
    kept = np.column_stack([draws.theta, draws.log_likelihood])[THINNING - 1 :: THINNING]
    return (kept < np.append(truth, target.log_likelihood(truth))).sum(axis=0)


@pytest.mark.parametrize(
    "replicates", [range(50), pytest.param(range(50, 300), marks=pytest.mark.slow)], ids=len
)
@pytest.mark.parametrize("build_model", [oscillator, population])
def test_ranks_are_uniform(build_model, replicates):
    model = build_model()
    ranks = np.array([ranks_of_truth(model, replicate) for replicate in replicates])
    counts = [np.bincount(column * 10 // (DRAWS + 1), minlength=10) for column in ranks.T]
    p_values = stats.chisquare(counts, axis=1).pvalue
    print("p-values:", p_values.round(3))
    assert p_values.min() > FALSE_ALARM_RATE / len(p_values), counts
