"""What was fitted, written out for a reviewer: equations, observations, experiments and priors."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from chainwright.analysis.words import plain
from chainwright.core.expressions import Expr, symbols_in, to_text
from chainwright.core.noise import LAWS
from chainwright.core.priors import Prior
from chainwright.core.priors.marginal import Argument
from chainwright.core.problem import Observation, Period, ProblemSpec
from chainwright.engines.scenarios import whole_experiments

_MOST_LINES, _MOST_EXPERIMENTS, _LONGEST_LINE = 150, 12, 400
"""The page stays readable; `problem.json` has everything."""
_NAMES = {
    "student_t": "Student's t",
    "inverse_gamma": "inverse gamma",
    **{family: family.title() for family in ("laplace", "gumbel", "cauchy", "weibull")},
}
_SHAPES = {"student_t": ("df",), "beta": ("α", "β")}
_HALF = (0, 0, math.inf)  # the centre and the bounds


class Listing(NamedTuple):
    title: str
    lines: list[str]
    left_out: int


def listings(problem: ProblemSpec) -> Iterator[Listing]:
    """The model as lists of lines. Names that start with an underscore are the library's, and get no line."""
    model, free, experiments = problem.model, set(problem.parameter_names), whole_experiments(problem)
    set_by_all = set.intersection(*({*periods[0].changes} for periods in problem.experiments.values()))
    given = {name: value for name, value in model.initial.items() if name not in free | set_by_all}
    equations = [*_each("d{}/dt", model.rates), *_each("{}", model.assignments)]
    for event in model.events:
        if changes := _each("{}", event.assignments):
            delay = "" if event.delay is None else f", after {to_text(event.delay)}"
            captured = [f"{name} = {to_text(value)} when it fires" for name, value in event.captured.items()]
            equations.append(f"when {to_text(event.trigger)}{delay}: {'; '.join([*changes, *captured])}")
    parts = {
        "Equations": equations,
        "Observations": list(_observations(problem)),
        "Fixed and initial values": _each("{}", given, {name: f"{name}(0)" for name in model.rates}),
    }
    for title, lines in parts.items():
        if lines:
            yield Listing(title, list(map(_shortened, lines[:_MOST_LINES])), max(0, len(lines) - _MOST_LINES))
    shown = [
        f"{name}: {'; then '.join(map(_period, problem.experiments[name]))}"
        for name in experiments[:_MOST_EXPERIMENTS]
    ]
    if model.rates:
        yield Listing("Experiments", list(map(_shortened, shown)), len(experiments) - len(shown))


def _each(form: str, formulas: Mapping[str, Expr], renamed: Mapping[str, str] | None = None) -> list[str]:
    own = {name: formula for name, formula in formulas.items() if not name.startswith("_")}
    return [f"{form.format((renamed or {}).get(name, name))} = {_text(one)}" for name, one in own.items()]


def _text(formula: Expr) -> str:
    return f"{formula.value:.12g}" if formula.is_number else to_text(formula)


def _observations(problem: ProblemSpec) -> Iterator[str]:
    """A line for each observation. One that differs by subject or by gel is given in its first form."""
    forms: dict[str, dict[tuple[Expr, Expr], Observation]] = {}
    for series in problem.observations:
        forms.setdefault(series.name, {}).setdefault((series.formula, series.scale), series)
    for name, own in forms.items():
        first, *others = own.values()
        has_scale = first.log_density is None and first.family != "poisson"
        details = {"scale": first.scale} if has_scale else {}
        noise = ", ".join([f"{LAWS[first.family].title} noise", *_each("{}", details | first.noise_formulas)])
        increase = "the increase of " * (first.windows is not None)
        columns = [column for column in symbols_in(first.formula, first.scale) if column in first.columns]
        notes = [f"{', '.join(columns)} from the data"] * bool(columns) + [
            f"{len(others):,} more forms"
        ] * bool(others)
        yield "; ".join([f"{name} = {increase}{_text(first.formula)}", noise, *notes])


def _period(period: Period) -> str:
    span = (
        "to steady state" if math.isinf(period.end) else f"from {plain(period.start)} to {plain(period.end)}"
    )
    table = period.timetable.within(period.start, period.last_time) if period.timetable else ()
    return ", ".join([*_each("{}", period.changes), span, *["with doses or inputs"] * bool(table)])


def _shortened(line: str) -> str:
    return line if len(line) <= _LONGEST_LINE else f"{line[:_LONGEST_LINE]} …"


def prior_words(prior: Prior) -> str:
    """A prior in words, in natural units."""
    name = ("log-" if prior.log_scale else "") + _NAMES.get(prior.family, prior.family)
    lower, upper = (_natural(prior, bound) for bound in (prior.lower, prior.upper))
    if prior.family == "uniform" and not prior.parents:
        return f"{name}, {lower} to {upper}"
    arguments = _arguments(prior)
    if not prior.is_cut:
        return ", ".join([name, *arguments])
    if prior.law.symmetric and not prior.log_scale and (prior.location, prior.lower, prior.upper) == _HALF:
        return ", ".join([f"half-{name}", *arguments[:-2], arguments[-1]])
    bounds = [f"above {lower}"] * math.isfinite(prior.lower) + [f"below {upper}"] * math.isfinite(prior.upper)
    return ", ".join([name, *arguments, " and ".join(bounds)])


def _arguments(prior: Prior) -> list[str]:
    """The shapes, the centre and the spread, less those that the family's usual form does not have."""
    labels = _SHAPES.get(prior.family, ("shape",))
    words = [f"{label} {_argument_text(shape)}" for label, shape in zip(labels, prior.shapes, strict=False)]
    if prior.law.symmetric or prior.location != 0:
        centre = "location" if prior.family != "normal" else "median" if prior.log_scale else "mean"
        words.append(f"{centre} {_natural(prior, prior.location)}")
    if prior.family != "beta" or prior.spread != 1:
        spread = {"normal": "SD", "uniform": "width"}.get(prior.family, "scale")
        words.append(f"{'log₁₀ ' * prior.log_scale}{spread} {_argument_text(prior.spread)}")
    return words


def _argument_text(argument: Argument) -> str:
    return to_text(argument) if isinstance(argument, Expr) else plain(argument)


def _natural(prior: Prior, argument: Argument) -> str:
    if not prior.log_scale:
        return _argument_text(argument)
    if not isinstance(argument, Expr):
        return plain(10.0**argument if argument < 308 else math.inf)
    logarithm = re.fullmatch(rf"ln\(([^()]*)\) / {math.log(10)}", text := to_text(argument))
    return logarithm[1] if logarithm else f"10^({text})"
