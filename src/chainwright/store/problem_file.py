"""A `Problem` as one JSON file, so that sampling jobs need neither the model readers nor the data."""

import json
import math
import re
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.drift import Drift
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, parse, to_text
from chainwright.core.model import Event, Model
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.problem import Accuracy, Observation, Period, SolverOptions, Timetable
from chainwright.engines.problem import Problem
from chainwright.files import write_atomically

FORMAT_VERSION = 3
_STORED_AS = {"reference_solver": "yardstick"}
"""A field that was renamed keeps its key in the file."""

_RELEASED_PART = re.compile(r"(.*)(, period \d+| from -?\d[\d.e+-]*)", re.DOTALL)


def _plain(value: Any) -> Any:
    if isinstance(value, Expr):
        return to_text(value)
    if isinstance(value, Prior):
        return value.plain()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return {_STORED_AS.get(field.name, field.name): getattr(value, field.name) for field in fields(value)}


def problem_to_json(problem: Problem) -> str:
    return json.dumps({"format_version": FORMAT_VERSION, **_plain(problem)}, default=_plain)


def problem_from_json(text: str) -> Problem:
    return _problem(json.loads(text))


def write_problem(problem: Problem, path: Path) -> None:
    write_atomically(path, problem_to_json(problem))


def read_problem(path: Path) -> Problem:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
        if stored["format_version"] <= FORMAT_VERSION:
            return _problem(stored)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot be read as a prepared problem ({error})", path) from error
    raise InputError(f"has format version {stored['format_version']}; upgrade chainwright to read it", path)


def _formulas(texts: dict[str, str]) -> dict[str, Expr]:
    return {name: parse(text) for name, text in texts.items()}


def _event(stored: dict[str, Any]) -> Event:
    decoded: dict[str, Any] = {key: _formulas(stored[key]) for key in ("assignments", "captured")}
    decoded |= {
        key: parse(stored[key]) for key in ("trigger", "delay", "priority") if stored[key] is not None
    }
    return Event(**stored | decoded)


def _model(stored: dict[str, Any]) -> Model:
    decoded: dict[str, Any] = {key: _formulas(stored[key]) for key in ("initial", "rates", "assignments")}
    decoded["events"] = tuple(map(_event, stored.get("events", ())))
    return Model(**stored | decoded)


def _observation(stored: dict[str, Any]) -> Observation:
    decoded: dict[str, Any] = {key: parse(stored[key]) for key in ("formula", "scale")}
    decoded |= {
        key: parse(stored[key]) for key in ("fitted_df", "correlation_time", "log_density") if stored.get(key)
    }
    for key in ("times", "values", "windows", "sides", "after", "far_limits"):
        decoded[key] = None if stored.get(key) is None else np.array(stored[key], dtype=float)
    decoded["columns"] = {name: np.array(column, dtype=float) for name, column in stored["columns"].items()}
    return Observation(**stored | decoded)


def _period(stored: dict[str, Any]) -> Period:
    decoded: dict[str, Any] = {"changes": _formulas(stored["changes"])}
    if table := stored.get("timetable"):
        columns = {name: tuple(column) for name, column in table["columns"].items()}
        decoded["timetable"] = Timetable(_formulas(table["changes"]), tuple(table["times"]), columns)
    return Period(**stored | decoded)


def _experiment(name: str, stored: list[dict[str, Any]]) -> tuple[Period, ...]:
    if "part_of" not in stored[-1]:  # earlier files say these only through names and clock readings
        for before, period in pairwise(stored):
            period["restarts"] = not math.isclose(before["end"], period["start"])
        stored[-1]["part_of"] = part[1] if (part := _RELEASED_PART.fullmatch(name)) else ""
    return tuple(map(_period, stored))


def _accuracy(stored: dict[str, Any]) -> Accuracy:
    reference, solver = (
        SolverOptions(**stored[key]) if stored[key] else None for key in ("reference", "yardstick")
    )
    return Accuracy(reference, solver, stored["finding"], stored["objection"])


def _drift(stored: dict[str, Any]) -> Drift:
    steps = {label: Prior.from_plain(step) for label, step in stored["steps"].items()}
    decoded: dict[str, Any] = {"steps": steps}
    return Drift(**stored | decoded)


def _problem(stored: dict[str, Any]) -> Problem:
    prior = stored["prior"]
    return Problem(
        name=stored["name"],
        model=_model(stored["model"]),
        experiments={name: _experiment(name, periods) for name, periods in stored["experiments"].items()},
        observations=tuple(map(_observation, stored["observations"])),
        prior=JointPrior(
            {name: Prior.from_plain(marginal) for name, marginal in prior["marginals"].items()},
            tuple(map(parse, prior["constraints"])),
        ),
        solver=SolverOptions(**stored["solver"]),
        nominal=stored["nominal"],
        notes=tuple(stored["notes"]),
        units=stored.get("units", {}),
        sampled_as=stored.get("sampled_as", ""),
        accuracy=_accuracy(stored["accuracy"]) if stored.get("accuracy") else None,
        drifts=tuple(map(_drift, stored.get("drifts", ()))),
    )
