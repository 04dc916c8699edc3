"""What was read of a problem's data, for the user to compare with the tables."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from chainwright.core.expressions import symbols_in
from chainwright.core.problem import Observation, ProblemSpec

_MOST_LISTED = 12
"""Observations, and the experiments of each. The rest are summed."""


def data_summary(problem: ProblemSpec) -> Iterator[str]:
    """A line for each observation in each experiment."""
    by_name: dict[str, dict[str, list[Observation]]] = {}
    for series in problem.observations:
        by_name.setdefault(series.name, {}).setdefault(series.experiment, []).append(series)
    for name, experiments in list(by_name.items())[: 2 * _MOST_LISTED]:
        label = f"{name} ({problem.units[name]})" if name in problem.units else name
        for experiment, parts in list(experiments.items())[:_MOST_LISTED]:
            where = f" in {experiment}" if len(problem.experiments) > 1 else ""
            yield f"{label}{where}: {_counts(parts)}"
        if rest := list(experiments.values())[_MOST_LISTED:]:
            parts = [series for parts in rest for series in parts]
            yield f"{label} in {_of(len(rest), 'more experiment')}: {_counts(parts)}"
    if others := list(by_name.values())[2 * _MOST_LISTED :]:
        parts = [series for experiments in others for parts in experiments.values() for series in parts]
        yield f"{_of(len(others), 'more observation')}: {_counts(parts)}"


def _of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _counts(parts: list[Observation]) -> str:
    """Replicates are measurements of which the model predicts the same."""
    replicates: Counter[tuple[object, ...]] = Counter()
    for one in parts:
        covariates = [one.columns[name] for name in symbols_in(one.formula) if name in one.columns]
        points = np.column_stack([one.times, *covariates])[~np.isnan(one.values)]
        replicates.update((one.experiment, one.formula, *point) for point in points.tolist())
    words = [_of(replicates.total(), "measurement")]
    if replicates and (most := max(replicates.values())) > 1:
        least = min(replicates.values())
        spread = f"{least} to {most}" if least < most else most
        words.append(f"{spread} replicates at {_of(len(replicates), 'point')}")
    sides = np.concatenate([[], *(one.sides for one in parts if one.sides is not None)])
    beyond = {"below a limit": (sides < 0).sum(), "above a limit": (sides > 0).sum()}
    words += [f"{count:,} {what}" for what, count in beyond.items() if count]
    if empty := sum(int(np.isnan(one.values).sum()) for one in parts):
        words.append(f"{_of(empty, 'row')} only predicted")
    return ", ".join(words)
