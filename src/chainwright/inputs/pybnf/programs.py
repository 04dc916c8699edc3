"""Every way in which a job can ask for a simulation, as a list of BNGL actions."""

from dataclasses import replace
from typing import Any

import numpy as np

from chainwright.inputs.models.bngl.actions import Action
from chainwright.inputs.pybnf.conf import Conf, ConfLine
from chainwright.inputs.pybnf.data_files import Data
from chainwright.inputs.pybnf.declarations import DataSet, Declarations, Mutation

_COMMON = ("time", "step", "model", "suffix", "method", "subdivisions", "steady_state")
_FIELDS = {
    "time_course": (*_COMMON, "t_start"),
    "param_scan": (*_COMMON, "t_end", "param", "min", "max", "logspace"),
}
_TYPES = {"timecourse": False, "steadystate": False, "parameterscan": True, "paramscan": True}

# Not a name that a BNGL file can spell. Its argument is a `Mutation`.
MUTATE = "<mutate>"


def program_of(
    conf: Conf, declared: Declarations, data_set: DataSet, data: Data | None, own: list[Action]
) -> list[Action]:
    """The actions that lead to the data set's simulation. `own` are those of the model's file."""
    if data_set.fields is not None:
        return _experiment(data_set, data_set.fields, data, own)
    program = [*_mutate(data_set.mutations), _action(data_set.entry, "saveConcentrations"), *own]
    for entry in (*conf.all("time_course"), *conf.all("param_scan")):
        fields = entry.fields(_FIELDS[entry.key])
        if "model" not in fields or declared.model_named(entry, fields["model"]) == data_set.model:
            program += [_action(entry, "resetConcentrations"), _requested(entry, fields)]
    return program


def _action(entry: ConfLine, name: str, *arguments: Any) -> Action:
    return Action(name, list(arguments), entry.path, entry.line)


def _mutate(mutations: list[Mutation]) -> list[Action]:
    return [_action(mutation.entry, MUTATE, mutation) for mutation in mutations]


def _requested(entry: ConfLine, fields: dict[str, str]) -> Action:
    steady = entry.number(fields.get("steady_state", "0"))
    if "t_end" in fields:
        fields["time"] = fields["t_end"]
    if not steady:
        entry.require(fields, "time")
    start, end = entry.number(fields.get("t_start", "0")), entry.number(fields.get("time", "1e6"))
    options = {"suffix": fields.get("suffix", entry.key), "method": fields.get("method", "ode")}
    timing = {"t_start": start, "t_end": end, "steady_state": steady}
    if entry.key == "time_course":
        steps = 1 if steady else np.round((end - start) / entry.positive(fields.get("step", "1")))
        return _action(entry, "simulate", options | timing | {"n_steps": steps})
    entry.require(fields, "param", "min", "max", "step")
    low, high = entry.number(fields["min"]), entry.number(fields["max"])
    scan = {"parameter": fields["param"], "par_min": low, "par_max": high}
    scan["n_scan_pts"] = np.round(abs(high - low) / abs(entry.positive(fields["step"].lstrip("-")))) + 1
    scan["log_scale"] = entry.number(fields.get("logspace", "0"))
    return _action(entry, "parameter_scan", options | timing | scan)


def _experiment(
    data_set: DataSet, fields: dict[str, str], data: Data | None, own: list[Action]
) -> list[Action]:
    entry = data_set.entry
    options = {"suffix": data_set.suffix, "method": fields.get("method", "ode")}
    measure = _time_course(entry, fields) if data is None else _measurement(entry, fields, data)
    measure = replace(measure, arguments=[options | measure.options])
    reset, save = (_action(entry, name) for name in ("resetConcentrations", "saveConcentrations"))
    if data_set.equilibration is None:
        return [*_mutate(data_set.mutations), save, *own, reset, measure]
    settle = _action(
        entry, "simulate", {"method": options["method"], **_until(entry, fields.get("equil_t_end"))}
    )
    return [*own, reset, *_mutate(data_set.equilibration), settle, *_mutate(data_set.mutations), measure]


def _until(entry: ConfLine, end: str | None) -> dict[str, float]:
    return {"steady_state": 1, "t_end": 1} if end is None else {"t_end": entry.positive(end)}


def _time_course(entry: ConfLine, fields: dict[str, str]) -> Action:
    """The time course of an experiment that has only constraints."""
    entry.require(fields, "t_end")
    if fields.get("type", "timecourse").lower().replace("_", "") != "timecourse":
        raise entry.error("an experiment without an .exp file must be a time course")
    start, end = entry.number(fields.get("t_start", "0")), entry.number(fields["t_end"])
    steps = entry.number(fields["n_steps"]) if "n_steps" in fields else np.round(end - start)
    return _action(entry, "simulate", {"t_start": start, "t_end": end, "n_steps": steps})


def _measurement(entry: ConfLine, fields: dict[str, str], data: Data) -> Action:
    kind = fields.get("type", "timecourse" if data.abscissa == "time" else "paramscan")
    if (is_scan := _TYPES.get(kind.lower().replace("_", ""))) is None:
        raise entry.error(f"the type must be time_course, steady_state or parameter_scan, not '{kind}'")
    points = np.unique(data.positions)
    if is_scan:
        scan = {"parameter": data.abscissa, "par_scan_vals": points.tolist()}
        return _action(entry, "parameter_scan", scan | _until(entry, fields.get("t_end")))
    if points[0] < 0:
        raise data.error("an experiment starts at time 0", int(data.positions.argmin()))
    times = {"sample_times": [0.0, *points[np.isfinite(points)].tolist()]}
    return _action(entry, "simulate", times | {"steady_state": float(np.isinf(points[-1]))})
