"""Which experiment next? Candidates, ranked by the information that they are expected to give."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chainwright.analysis.answers import information
from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.answers.comparison import matching_rows
from chainwright.analysis.answers.information import Planned
from chainwright.analysis.answers.predict import times_of
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.predictive.draws import spread_points
from chainwright.analysis.predictive.scenarios import Scenarios, located
from chainwright.analysis.words import listed, number
from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError, InputError, suggest
from chainwright.core.problem import Observation
from chainwright.core.progress import Position, report
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Scenario

MAX_ROWS = 20_000
"""The limit on times × observations over all candidates, and on one candidate's measurements."""

_VALUES_OF_A_RANGE, _LOG_SPAN = 7, 30
_LEAST_DRAWS = 100
_NOTHING = 0.001  # nats
_SAME_GEL = (
    "The gains assume that the new samples share a scale with the old ones. On a new gel or plate, load "
    "some old samples beside them."
)


class _Candidate(NamedTuple):
    name: str
    spec: Mapping[str, Any]
    times: Array
    series: list[Observation]
    courses: list[CurveRequest]
    notes: list[str]
    """Sentences that the answer adds if this candidate is the best."""


def check(problem: Problem, questions: Mapping[str, Any]) -> None:
    _candidates(problem, questions)
    _quantity(problem, questions, bool(questions["design"]["rivals"]))


def answer(asked: Asked) -> Answer:
    runs, rng, about = list(asked.runs.values()), asked.generator(), asked.questions["design"]["about"]
    matching_rows({name: run.problem for name, run in asked.runs.items()})
    own, derived = (
        _candidates(asked.problem, asked.questions),
        _quantity(asked.problem, asked.questions, len(runs) > 1),
    )
    # A rival measures the same things at the same times, and shares nothing else of this entry.
    shared = {"design": asked.questions["design"]}
    by_model = [own, *(_candidates(run.problem, shared, own) for run in runs[1:])]
    count = information.affordable_draws([one for model in by_model for each in model for one in each.series])
    points = [spread_points(run.draws, run.problem.parameter_names, count) for run in runs]
    values = None
    if about:
        named = dict(zip(asked.problem.parameter_names, points[0].T, strict=True))
        values = named[about] if derived is None else derived.of(named)[about]
    probabilities = _probabilities([run.evidence[0] for run in runs])
    rows, alone = [], {}
    for candidate, *read in zip(
        own, *map(_read, (run.problem for run in runs), by_model, points), strict=True
    ):
        kept = [_usable(candidate, plan, values) for plan in read]
        plans = [_of_draws(plan, usable) for plan, usable in zip(read, kept, strict=True)]
        quantity = None if values is None else values[kept[0]]
        chosen, alone[candidate.name] = _choose(candidate, plans, quantity)
        plans = [
            _at_times(plan, candidate, chosen, run.problem, theta[usable])
            for plan, run, theta, usable in zip(plans, runs, points, kept, strict=True)
        ]
        if plans[1:]:
            gain = information.about_the_model(plans, probabilities, rng)
        elif quantity is None:
            gain = information.about_parameters(plans[0], rng)
        else:
            gain = information.about_a_quantity(plans[0], quantity, rng)
        now = math.nan if quantity is None else np.ptp(np.quantile(quantity, [0.025, 0.975]))
        failed = 1 - min(usable.mean() for usable in kept)
        rows.append(_row(candidate, chosen) | gain._asdict() | {"width_now": now, "failed_share": failed})
        report(Position("design", share=len(rows) / len(own)))
    columns = ["candidate", *information.Gain._fields[:3], "width_now", "width_after"]
    table = pd.DataFrame(rows).sort_values("information", ascending=False, kind="stable", ignore_index=True)
    table = table[[*columns, *table.columns.drop(columns)]]
    subject = "which model is right" if runs[1:] else about or "the parameters"

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.answers import design_figure

        curves = {one.name: (one.times, alone[one.name]) for one in own}
        return {"design": design_figure(asked.problem, table, curves, subject, asked.look)}

    unit = asked.look.get("time_unit") or asked.problem.units.get("time")
    best = next(one for one in own if one.name == table["candidate"][0])
    notes = best.notes if table["information"][0] >= _NOTHING else []
    findings = [*_findings(table, subject, unit), *_on_models(asked, probabilities), *notes]
    return Answer(findings, {"design": table}, draw)


def _candidates(
    problem: Problem, questions: Mapping[str, Any], like: Sequence[_Candidate] = ()
) -> list[_Candidate]:
    specs = dict(one for item in questions["design"]["candidates"].items() for one in _over_ranges(*item))
    if like:  # a rival need not use every covariate of the data
        columns = {name for one in like for series in one.series for name in series.columns}
        unused = columns - {
            *problem.model.names,
            *(name for one in problem.observations for name in one.columns),
        }
        specs = {
            name: {**spec, "set": {k: v for k, v in spec["set"].items() if k not in unused}}
            for name, spec in specs.items()
        }
    scenarios, found = (
        Scenarios(problem, {**questions, "predict": {"scenarios": specs}}, "design.candidates"),
        [],
    )
    for index, (name, spec) in enumerate(specs.items()):
        scenario = scenarios[name]
        with located(problem, "design", "candidates", name):
            known = scenario.observation_names
            wanted = [one.name for one in like[index].series] if like else spec["observations"]
            usual = [one.name for one in scenario.series] or known
            usual = [one for one in usual if scenario.series_of(one).log_density is None] or usual
            wanted = list(dict.fromkeys(wanted or usual))
            for unknown in (one for one in wanted if one not in known):
                raise InputError(f"'{unknown}' is not an observation.{suggest(unknown, known)}")
            for own in (one for one in wanted if scenario.series_of(one).log_density is not None):
                raise InputError(f"'{own}' has a `log_density` of its own, which cannot be drawn from")
            times = like[index].times if like else _times(spec, scenario)
            if times.min() < scenario.start:
                raise InputError(
                    f"time {times.min():g} is before the experiment starts, at {scenario.start:g}"
                )
            if (spec["samples"] or len(times)) * len(wanted) * spec["replicates"] > MAX_ROWS:
                raise InputError(f"this is past the limit of {MAX_ROWS:,} measurements")
            courses = [CurveRequest(scenario, scenario.measured(one), times) for one in wanted]
        notes = [one for one in scenarios.timings if one.startswith(f"In {name}, ")]
        if any(map(scenarios.conditions.first_gel, wanted)):
            notes.append(_SAME_GEL)
        found.append(_Candidate(name, spec, times, list(map(scenario.series_of, wanted)), courses, notes))
    if (rows := sum(len(one.times) * len(one.series) for one in found)) > MAX_ROWS:
        cause = f"candidates × observations × times make {rows:,}; the limit is {MAX_ROWS:,}"
        raise InputError(cause, problem.name, "design")
    return found


def _times(spec: Mapping[str, Any], scenario: Scenario) -> Array:
    """A time that is listed twice is measured twice."""
    if isinstance(spec["times"], list):
        return np.sort([math.inf if time == "steady_state" else time for time in spec["times"]])
    return scenario.measured_times() if spec["times"] is None else times_of(spec["times"], [scenario])


def _over_ranges(name: str, spec: Mapping[str, Any]) -> Iterator[tuple[str, Mapping[str, Any]]]:
    """Make a candidate for each of some values, which are spaced by ratios if their range is wide."""
    tried = []
    for low, high in map(sorted, spec["ranges"].values()):
        spaced = np.geomspace if 0 < _LOG_SPAN * low < high else np.linspace
        tried.append(dict.fromkeys(f"{value:.3g}" for value in spaced(low, high, _VALUES_OF_A_RANGE)))
    for values in product(*tried):
        settings = dict(zip(spec["ranges"], values, strict=True))
        yield ", ".join([name, *map("=".join, settings.items())]), {**spec, "set": spec["set"] | settings}


def _quantity(problem: Problem, questions: Mapping[str, Any], has_rivals: bool) -> Derived | None:
    """The derived quantities if the gain is about one of them, and otherwise None."""
    about = questions["design"]["about"]
    if about and has_rivals:
        raise InputError("give `about` or `rivals`, and not both", problem.name, "design")
    if not about or about in problem.parameter_names:
        return None
    if about not in (derived := Derived(problem, questions)).names:
        hint = suggest(about, [*problem.parameter_names, *derived.names])
        raise InputError(
            f"'{about}' is not a parameter or a derived quantity.{hint}", problem.name, "design.about"
        )
    return derived


def _read(problem: Problem, candidates: Sequence[_Candidate], theta: Array) -> Iterator[list[Planned]]:
    """Simulate a few candidates at a time, so that memory does not grow with their number."""
    size = max(1, MAX_ROWS // 10 // max(len(one.times) * len(one.series) for one in candidates))
    for first in range(0, len(candidates), size):
        group = candidates[first : first + size]
        read = iter(CourseReader(problem, [course for one in group for course in one.courses]).predict(theta))
        for candidate in group:
            plan = []
            for series, (expected, scale) in zip(candidate.series, read, strict=False):
                df = np.broadcast_to(problem.df_at(series, theta), (len(theta), 1))
                plan.append(Planned(series, expected, scale, df, np.zeros_like(df)))
            yield plan


def _usable(candidate: _Candidate, plan: list[Planned], values: Array | None) -> Array:
    """Which draws can simulate the candidate."""
    usable = np.ones(len(plan[0].expected), bool) if values is None else np.isfinite(values)
    for series, expected, scale, *_ in plan:
        if series.family in noise.LOG_FAMILIES:  # nothing, as before a dose, is measured as nothing by all
            np.maximum(expected, 1e-100, out=expected)
        usable &= (np.isfinite(expected) & np.isfinite(scale) & (scale > 0)).all(axis=1)
    if usable.sum() < _LEAST_DRAWS:
        cause = f"only {usable.sum()} draws can simulate it and its noise, and it needs {_LEAST_DRAWS}"
        raise ChainwrightError(f"the candidate '{candidate.name}' cannot be judged: {cause}")
    return usable


def _of_draws(plan: list[Planned], usable: Array) -> list[Planned]:
    return [Planned(one.series, *(part[usable] for part in one[1:])) for one in plan]


def _at_times(
    plan: list[Planned], candidate: _Candidate, chosen: Array, problem: Problem, theta: Array
) -> list[Planned]:
    """Each replicate is a series of its own, and so is a time that is measured again."""
    columns, found = np.tile(chosen, candidate.spec["replicates"]), []
    with np.errstate(invalid="ignore"):
        gaps = np.diff(candidate.times[columns], prepend=np.inf)
    for one in plan:
        kept = np.zeros((len(theta), len(columns)))
        if one.series.correlation_time is not None:
            kept += np.exp(
                -np.where(gaps > 0, gaps, np.inf) / problem.noise_at(one.series.correlation_time, theta)
            )
        found.append(one._replace(expected=one.expected[:, columns], scale=one.scale[:, columns], kept=kept))
    return found


def _choose(candidate: _Candidate, plans: list[list[Planned]], quantity: Array | None) -> tuple[Array, Array]:
    """The indices of the times to measure, and the rough gain of each time alone."""
    pooled = [
        Planned(same[0].series, *(np.vstack([one[part] for one in same]) for part in range(1, len(same[0]))))
        for same in zip(*plans, strict=True)
    ]
    signal = np.stack(list(map(information.signals, pooled)), axis=-1) * math.sqrt(
        candidate.spec["replicates"]
    )
    target = None if quantity is None else quantity.argsort().argsort()[:, None].astype(float)
    if plans[1:]:
        target = np.repeat(np.eye(len(plans)), [len(plan[0].expected) for plan in plans], axis=0)
    chosen, alone = information.choose_times(signal, target, candidate.spec["samples"] or 1)
    return np.array(chosen) if candidate.spec["samples"] else np.arange(len(candidate.times)), alone


def _probabilities(evidence: Sequence[float]) -> Array:
    """The models' probabilities by their evidence. They are equal if some model has none."""
    weights = (
        np.exp(np.array(evidence) - max(evidence)) if np.isfinite(evidence).all() else np.ones(len(evidence))
    )
    return np.asarray(weights / weights.sum())


def _row(candidate: _Candidate, chosen: Array) -> dict[str, Any]:
    times, counts = np.unique(candidate.times[chosen], return_counts=True)
    words = ("steady state" if math.isinf(time) else number(time) for time in times)
    return {
        "candidate": candidate.name,
        "condition": _condition(candidate.spec),
        "observations": listed([one.name for one in candidate.series], 100),
        "times": listed(
            [f"{one} (×{count})" if count > 1 else one for one, count in zip(words, counts, strict=True)], 100
        ),
        "replicates": candidate.spec["replicates"],
        "measurements": len(chosen) * len(candidate.series) * candidate.spec["replicates"],
    }


def _condition(spec: Mapping[str, Any]) -> str:
    """The candidate's experiment and changes in words, such as `control with EGF = 0.2`."""
    changes = listed([f"{name} = {value}" for name, value in spec["set"].items()])
    base = "its own periods" if spec["periods"] else spec["experiment"]
    return " with ".join(filter(None, [base, changes]))


def _findings(table: pd.DataFrame, subject: str, unit: str | None) -> Iterator[str]:
    best, *others = table.to_dict("records")
    if best["information"] < _NOTHING:
        yield f"No candidate would teach anything about {subject}: each gives under {_NOTHING} nats."
        return
    repeated = f", in {best['replicates']} replicates" * (best["replicates"] > 1)
    gain = f"{best['information']:.2f} ± {number(best['standard_error'], 1)} nats about {subject}"
    when = f"{best['times']} {unit}" if unit and "steady" not in best["times"] else f"time {best['times']}"
    under = f" under {best['condition']}" * bool(best["condition"])
    what = f"{best['observations']} at {when.replace('time steady', 'steady')}{under}{repeated}"
    yield f"Measure {what} ({best['candidate']}): that should give {gain}."
    if math.isfinite(best["width_now"]):
        now, after = (number(best[key], 2) for key in ("width_now", "width_after"))
        yield f"The 95% interval of {subject} is {now} wide, and should then be about {after}."
    margins = [
        best["information"] - 2 * math.hypot(best["standard_error"], one["standard_error"]) for one in others
    ]
    close = [one["candidate"] for one, low in zip(others, margins, strict=True) if one["information"] >= low]
    biased = [
        one["candidate"]
        for one, low in zip(others, margins, strict=True)
        if one["information"] < low <= one["upper_bound"]
    ]
    if close:
        yield f"Within Monte Carlo error, {listed(close, 4)} would give as much."
    if biased:
        yield f"The estimator's bias could change the order: {listed(biased, 4)} may give as much or more."
    if best["upper_bound"] > best["information"] + max(0.1, 2 * best["standard_error"]):
        yield "Few draws agree with any one outcome of the best candidate, so its gain may be higher."
    if failing := list(table.loc[table["failed_share"] > 0, "candidate"]):
        most = table["failed_share"].max()
        yield f"Up to {most:.1%} of the draws cannot simulate {listed(failing, 4)}, and are left out."


def _on_models(asked: Asked, probabilities: Array) -> Iterator[str]:
    if len(probabilities) > 1:
        odds = listed([f"{name} {share:.2g}" for name, share in zip(asked.runs, probabilities, strict=True)])
        most = -sum(share * math.log(share) for share in probabilities if share)
        known = all(math.isfinite(run.evidence[0]) for run in asked.runs.values())
        source = "By the evidence" if known else "Since a run has no evidence"
        yield f"{source}, the models' probabilities are {odds}; certainty would give {most:.2f} nats."
