"""A region's definition as a `Problem`: one model for every place and any number of distancing periods."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, apply, number, symbol
from chainwright.core.priors import Prior
from chainwright.core.problem import Observation, Period
from chainwright.engines.problem import Problem
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.data import RegionData, date_in, known_data, reading_notes
from chainwright.epidemic.regions.parameters import delay_names, region_prior
from chainwright.inputs.models.load import load_model

MIN_DAYS_WITH_CASES = 5

_MAX_DAYS_TO_FIRST_CASE = 120


def fitted_counts(definition: Mapping[str, Any], data: RegionData) -> DailyCounts:
    start = date_in(definition, "start")
    counts = known_data(definition, data).counts.between(start, None)
    if (days := int((counts.usable > 0).sum())) < MIN_DAYS_WITH_CASES:
        span = f"from {start or counts.origin} to {counts.date_of(counts.last_day)}"
        raise InputError(f"has {days} days with cases {span}; a fit needs {MIN_DAYS_WITH_CASES}", data.path)
    assert data.population, "reading refuses a region of this model without one"
    if np.nansum(counts.values) > data.population:
        cause = f"has more cases ({np.nansum(counts.values):,.0f}) than people ({data.population:,})"
        raise InputError(f"{cause}; check `population` and `counts`", data.path)
    first = int(np.argmax(data.counts.usable > 0))
    if first > _MAX_DAYS_TO_FIRST_CASE and "t0" not in definition["priors"]:
        cause = f"has its first case on {counts.date_of(first)}, {first} days after the origin"
        raise InputError(f"{cause}; set `origin` to about a month before the outbreak", data.path)
    return counts


def region_problem(name: str, definition: Mapping[str, Any], data: RegionData, n: int) -> Problem:
    counts = fitted_counts(definition, data)
    prior = region_prior(n, {key: Prior.from_plain(fields) for key, fields in definition["priors"].items()})
    model = load_model(Path(definition["model"]), define=_distancing(n), extra_parameters=prior.names)
    period = Period(end=len(counts.values), changes={"S0": number(data.population or 0)})
    return Problem(
        name, model, {"epidemic": (period,)}, (_cases(counts),), prior, notes=reading_notes(counts)
    )


def extended(problem: Problem, days: int, step: int = 1) -> Problem:
    """The same problem with `days` more rows. Each row only predicts the `step` days that end with it."""
    (cases,), ((period,),) = problem.observations, problem.experiments.values()
    values = np.full(len(cases.values) + days, np.nan)
    return replace(
        problem,
        experiments={cases.experiment: (replace(period, end=len(values)),)},
        observations=(_cases(DailyCounts(date.min, values, step=step)),),
    )


def _cases(counts: DailyCounts) -> Observation:
    days = np.arange(len(counts.values), dtype=float)
    spans = np.minimum(counts.spans, days + 1)
    sums = bool((spans > 1).any())
    return Observation(
        name="cases",
        experiment="epidemic",
        formula=symbol("detected"),
        times=days,
        values=counts.usable,
        family="negative_binomial",
        # Independent counts of one mean and size add up to a count of their summed size.
        scale=symbol("r") * symbol("days_summed") if sums else symbol("r"),
        columns={"days_summed": spans} if sums else {},
        windows=np.column_stack([days + 1 - spans, days + 1]),
    )


def _distancing(n: int) -> dict[str, Expr]:
    """The rate and the level of distancing as step functions of time."""
    steps = {"Lambda": number(0), "P": number(0)}
    begin = symbol("t0")
    for period, delay in enumerate(delay_names(n)):
        begin += symbol(delay)
        for name, value in (("Lambda", f"lambda{period}"), ("P", f"p{period}")):
            steps[name] = apply("if", apply("lt", TIME, begin), steps[name], symbol(value))
    return steps
