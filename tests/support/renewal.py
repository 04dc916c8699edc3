"""Epidemics simulated by the renewal equation, and regions of the renewal model made from arrays."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np
from scipy import stats

from chainwright.analysis.predictive.draws import spread_points
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.data import RegionData
from chainwright.epidemic.renewal.schema import RenewalKeys
from chainwright.inputs.config.tempered import TemperedSettings

MONDAY = date(2024, 1, 1)


def epidemic(reproduction, mean, sd, seeds=100.0):
    """The expected infections on each day, from R on each."""
    lags = np.arange(1, 40)
    weights = stats.gamma.pdf(lags, (mean / sd) ** 2, scale=sd**2 / mean)
    infections = [seeds] * len(lags)
    for today in reproduction:
        infections.append(today * weights @ infections[: -len(lags) - 1 : -1] / weights.sum())
    return np.array(infections[len(lags) :])


def region(values, step=1, **counts):
    """`values` are by day from a Monday, or by week."""
    days = np.full(step * len(values), np.nan)
    days[step - 1 :: step] = values
    return RegionData(DailyCounts(MONDAY, days, step=step, **counts), 10**7, "counts.csv")


def locations(table, own=0, last=None, **counts):
    """One of the rows of a table of weekly counts, with the others. The last week ends on `last`."""
    origin = last - timedelta(days=7 * len(table[0]) - 1) if last else MONDAY
    every = {}
    for code, row in enumerate(table):
        one = region(row, 7, **counts)
        every[f"{code:02}"] = replace(one, counts=replace(one.counts, origin=origin), location=f"{code:02}")
    return replace(every.pop(f"{own:02}"), others=every)


def definition(priors=None, start=None, weekly=False, **keys):
    return {"renewal": RenewalKeys(**keys).renewal_definition(weekly), "priors": priors or {}, "start": start}


def posterior(problem, **settings):
    plan = TemperedSettings(effort=0.25).plan(None)
    run = run_to_verdict(problem, "tempered", replace(plan, settings=plan.settings | settings), seed=1)
    assert run.verdict["converged"]
    return spread_points(run.draws, problem.parameter_names)
