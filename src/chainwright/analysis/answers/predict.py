"""What would happen if? Bands of any output in any scenario, and of the difference between two."""

import math
import warnings
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.analysis.predictive.bands import QUANTILE_COLUMNS, quantiles_of
from chainwright.analysis.predictive.conditions import times_on
from chainwright.analysis.predictive.draws import PREDICTIVE_DRAWS, spread_points
from chainwright.analysis.predictive.scenarios import Scenarios, located
from chainwright.analysis.words import number
from chainwright.core import expressions
from chainwright.core.arrays import Array
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.core.expressions import Expr, parse, substitute, symbols_in
from chainwright.core.problem import Observation
from chainwright.engines.courses import CourseReader, CurveRequest
from chainwright.engines.problem import Problem
from chainwright.engines.scenarios import Output, Scenario

MAX_ROWS = 200_000
_VALUES = 40_000_000
"""The most draws × rows that are held at once. A prediction of very many rows gets fewer draws."""
_SENTENCES = 8
_MEASUREMENT_COLUMNS = ("label", "output", "time", "value", "side", "rescaled")


def check(problem: Problem, questions: Mapping[str, Any]) -> None:
    Predictor(problem, questions)


def answer(asked: Asked) -> Answer:
    return predictions(asked.problem, asked.run.draws, asked.questions, asked.look)


class Predictor:
    """The curves that `predict` asks for. Building it checks all that can be checked without draws."""

    def __init__(self, problem: Problem, questions: Mapping[str, Any]) -> None:
        self.problem, self._spec = problem, questions["predict"]
        self._scenarios = Scenarios(problem, questions)
        self.pairs = [tuple(pair) for pair in self._spec["differences"]]
        compared = [name for pair in self.pairs for name in pair]
        with located(problem, "predict", "differences"):
            asked = self._spec["scenarios"] or self._scenarios.conditions.experiments
            self.shown = list(dict.fromkeys([*asked, *compared]))
            # By default the table also has each gel's own curve, which the figure leaves out.
            by_gel = [] if self._spec["scenarios"] else self._scenarios.fitted
            chosen = {name: self._scenarios[name] for name in (*self.shown, *by_gel)}
        with located(problem, "predict", "outputs"):
            self._wanted = outputs = {
                name: dict(self._outputs(scenario)) for name, scenario in chosen.items()
            }
        with located(problem, "predict", "times"):
            self.times = times_of(self._spec["times"], list(chosen.values()))
            self._courses = {
                (name, label): CurveRequest(chosen[name], output, self.times)
                for name in chosen
                for label, output in outputs[name].items()
            }
            if (rows := len(self._courses) * len(self.times)) > MAX_ROWS:
                raise InputError(f"scenarios × outputs × times make {rows:,}; the limit is {MAX_ROWS:,}")
            self._reader = CourseReader(self._scenarios.problem, list(self._courses.values()))

    def curves(self, draws: Mapping[str, Array]) -> dict[tuple[str, str], Array]:
        """Each scenario's and output's curves, of shape (draws, times). Every scenario has the same draws."""
        count = min(PREDICTIVE_DRAWS, _VALUES // (len(self._courses) * len(self.times)))
        read = self._reader.read(spread_points(draws, self.problem.parameter_names, count))
        if not any(np.isfinite(values).any() for values in read):
            raise ChainwrightError(f"{self.problem.name}: the scenarios' simulation failed at every draw")
        return {
            key: np.where(np.isfinite(one), one, np.nan) for key, one in zip(self._courses, read, strict=True)
        }

    def measurements(self, draws: Mapping[str, Array], most: int) -> pd.DataFrame:
        """The data behind the first `most` scenarios, in the units of each output that they measure."""
        point = {name: float(np.median(draws[name])) for name in self.problem.parameter_names}
        conditions, parts, done = self._scenarios.conditions, [], set()
        # An unchanged scenario comes first, and lends the data its name.
        for name in sorted(self.shown[:most], key=lambda name: self._scenarios.source_of(name)[1]):
            source, is_changed = self._scenarios.source_of(name)
            if source is None or source in done:
                continue
            done.add(source)
            experiment = conditions.experiments.get(source, [source])[0]
            for series, (label, output) in product(conditions.series(source), self._wanted[name].items()):
                is_other = label != series.name and label in self._scenarios[name].observation_names
                if is_other or (series.windows is None) != (output.window is None):
                    continue
                if change := conditions.rescaling(_with_constant_columns(series), output.formula, point):
                    found = {
                        "label": f"{source}, unchanged" if is_changed else name,
                        "output": label,
                        "time": times_on(self.problem, self.problem.experiments[experiment], series),
                        "value": change[0] * series.values + change[1],
                        "side": 0 if series.sides is None else series.sides,
                        "rescaled": not np.allclose(change, (1, 0)),
                    }
                    parts.append(pd.DataFrame(found).dropna())
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=_MEASUREMENT_COLUMNS)

    def notes(self) -> list[str]:
        """Sentences that say when each change takes effect, and on which gel's scale the curves are."""
        sources = (self._scenarios.source_of(name)[0] for name in self.shown)
        conditions, notes = self._scenarios.conditions, self._scenarios.timings[:_SENTENCES]
        if not any(source and conditions.has_gels(source) for source in sources):
            return notes
        scaled = {
            label: ", ".join(map("=".join, conditions.first_gel(label).items()))
            for own in self._wanted.values()
            for label, output in own.items()
            if conditions.first_gel(label) and conditions.scales.intersection(symbols_in(output.formula))
        }
        return (
            notes
            + [f"{label} is on the scale of {gel} in every condition." for label, gel in scaled.items()][
                :_SENTENCES
            ]
        )

    def _outputs(self, scenario: Scenario) -> Iterator[tuple[str, Output]]:
        wanted = self._spec["outputs"]
        if wanted is None:
            # Another experiment's observation may have a scale factor that means nothing in this one.
            names = dict.fromkeys(series.name for series in scenario.series) or scenario.observation_names
            yield from ((name, scenario.observed(name)) for name in names)
            return
        for label, text in wanted.items() if isinstance(wanted, dict) else zip(wanted, wanted, strict=True):
            named = text in scenario.observation_names
            yield (
                label,
                scenario.output(text) if named else scenario.output_of(self._scenarios.expanded(parse(text))),
            )


def _with_constant_columns(series: Observation) -> Expr:
    constant = {
        name: expressions.number(column[0]) for name, column in series.columns.items() if np.ptp(column) == 0
    }
    return substitute(series.formula, constant)


def times_of(spec: Any, scenarios: list[Scenario]) -> Array:
    if isinstance(spec, list):
        return np.unique([math.inf if time == "steady_state" else time for time in spec])
    start = max(one.start for one in scenarios) if spec["from"] is None else spec["from"]
    end = max(one.end for one in scenarios) if spec["to"] is None else spec["to"]
    if end <= start and spec["from"] is spec["to"] is None:  # steady states, or formulas with no time
        return np.unique(np.concatenate([one.measured_times() for one in scenarios]))
    if end <= start:
        raise InputError(f"they would run from {start:g} to {end:g}; give both `from` and `to`")
    changes = [time for one in scenarios for time in one.breaks(start, end)]
    grid = np.linspace(start, end, spec["points"])
    return np.union1d([float(f"{time:.12g}") for time in grid], changes)


def predictions(
    problem: Problem, draws: Mapping[str, Array], questions: Mapping[str, Any], look: Mapping[str, Any]
) -> Answer:
    predictor = Predictor(problem, questions)
    curves, times = predictor.curves(draws), predictor.times
    parts = [_rows(name, None, output, times, values) for (name, output), values in curves.items()]
    parts += [
        _rows(first, second, output, times, values - curves[second, output])
        for first, second in predictor.pairs
        for (name, output), values in curves.items()
        if name == first and (second, output) in curves
    ]
    table = pd.concat(parts, ignore_index=True)
    shown = table[table["scenario"].isin(predictor.shown)]

    def draw() -> dict[str, Any]:
        from chainwright.analysis.figures.scenarios import scenarios_figure
        from chainwright.analysis.figures.scene import Scene
        from chainwright.analysis.figures.style import SERIES

        return {
            "predictions": scenarios_figure(
                Scene(problem, (), dict(look)), shown, predictor.measurements(draws, len(SERIES))
            )
        }

    total = len(next(iter(curves.values())))
    findings = [*_failures(table, total), *_findings(shown), *predictor.notes()]
    return Answer(findings, {"predictions": table}, draw)


def _rows(scenario: str, versus: str | None, output: str, times: Array, values: Array) -> pd.DataFrame:
    counts = np.isfinite(values).sum(axis=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a time with no prediction has no moments
        moments = {"mean": np.nanmean(values, axis=0), "sd": np.nanstd(values, axis=0)}
        positive = (values > 0).sum(axis=0) / counts
    quantiles = dict(zip(QUANTILE_COLUMNS, quantiles_of(values), strict=True))
    labels = {"scenario": scenario, "versus": versus, "output": output, "time": times}
    return pd.DataFrame(labels | moments | {"share_positive": positive, "draws": counts} | quantiles)


def _failures(table: pd.DataFrame, total: int) -> Iterator[str]:
    # A ratio is often undefined at the start, for every draw.
    fewest = table.loc[table["draws"] > 0, "draws"].min()
    if fewest < total:
        yield f"Up to {total - fewest:,} of {total:,} draws could not be simulated; the bands leave them out."


def _findings(table: pd.DataFrame) -> Iterator[str]:
    """Say where each difference is largest, or with no differences where each curve ends."""
    table = table[table["draws"] > 0]
    differences = table[table["versus"].notna()]
    shown = differences if len(differences) else table
    for _, rows in list(shown.groupby(["scenario", "versus", "output"], sort=False, dropna=False))[
        :_SENTENCES
    ]:
        row = rows.loc[rows["q50"].abs().idxmax()] if len(differences) else rows.iloc[-1]
        when = "steady state" if math.isinf(row["time"]) else f"time {number(row['time'])}"
        value = f"{number(row['q50'], 3)} (95%: {number(row['q2.5'], 3)} to {number(row['q97.5'], 3)})"
        if len(differences):
            pair = f"{row['scenario']} less {row['versus']}"
            yield f"{row['output']}, {pair}: the difference is largest at {when}, where it is {value}."
        else:
            yield f"{row['output']} in {row['scenario']} is {value} at {when}."
