"""A PEtab v1 problem as a `Problem`."""

import math
from collections.abc import Collection, Mapping

import libsbml

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.experiments import starting_values
from chainwright.core.expressions import Expr, number, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.core.priors import JointPrior
from chainwright.core.problem import STEADY_STATE, Period
from chainwright.core.sbml.document import add_parameter, ids, open_document
from chainwright.core.sbml.equations import read_equations
from chainwright.engines.problem import Problem
from chainwright.inputs.imported_formulas import require_values
from chainwright.inputs.models.load import MAX_MODEL_BYTES
from chainwright.inputs.petab.index import Index
from chainwright.inputs.petab.observations import (
    Observable,
    check_names,
    observations_of,
    read_observables,
)
from chainwright.inputs.petab.priors import nominal_point, prior_of
from chainwright.inputs.petab.tables import PetabRow, as_number, by_id, read_records
from chainwright.inputs.petab.v1_checks import check_with_petab
from chainwright.inputs.readers.text import read_text

_LABELS = ("conditionId", "conditionName")


def problem_of(index: Index, name: str) -> Problem:
    files, model_path = index.tables, index.models["model"].path
    tables = {kind: read_records(kind, paths) for kind, paths in files.items()}
    parameters, conditions = (
        by_id(tables["parameter"], "parameterId"),
        by_id(tables["condition"], "conditionId"),
    )
    observables = read_observables(by_id(tables["observable"], "observableId"))
    free = {key: record for key, record in parameters.items() if _is_estimated(record)}
    if not free:
        raise InputError("no parameter is estimated, so there is nothing to sample", files["parameter"][0])
    prior = JointPrior({key: prior_of(record) for key, record in free.items()})
    with in_file(model_path):
        document = open_document(read_text(model_path, max_bytes=MAX_MODEL_BYTES))
        _apply_parameters(document.getModel(), parameters, free)
        _add_targets(document.getModel(), conditions, parameters, observables)
        model = read_equations(document)
    check_names(observables, model.names)
    protocol = _Protocol(model, ids(document.getModel().getListOfSpecies()), free, conditions)
    measurements: dict[str, list[PetabRow]] = {}
    for record in tables["measurement"]:
        if record.number("time") < 0:
            raise record.error("a measurement cannot come before time 0")
        measurements.setdefault(_experiment(record, conditions), []).append(record)
    observations = tuple(observations_of(measurements, observables, parameters))
    experiments = {key: protocol.periods(records) for key, records in measurements.items()}
    check_with_petab(tables)
    problem = Problem(name, model, experiments, observations, prior, nominal=nominal_point(free))
    with in_file(model_path):
        require_values(problem)
    return problem


def _is_estimated(record: PetabRow) -> bool:
    if record.number("estimate") not in (0, 1):
        raise record.error("'estimate' must be 0 or 1")
    return record.number("estimate") == 1


def _apply_parameters(
    model: libsbml.Model, parameters: Mapping[str, PetabRow], free: Collection[str]
) -> None:
    for name, record in parameters.items():
        if model.getRuleByVariable(name) is not None:
            raise record.error(
                f"'{name}' is set by a rule of the model, so it cannot be in the parameter table"
            )
        if model.getElementBySId(name) is not None and model.getParameter(name) is None:
            raise record.error(f"'{name}' is not a parameter; set it in the condition table instead")
        with in_file(record.path, record.line):
            parameter = model.getParameter(name) or add_parameter(model, name)
        model.removeInitialAssignment(name)
        if name not in free or "nominalValue" in record.cells:
            parameter.setValue(record.number("nominalValue"))


def _add_targets(
    model: libsbml.Model,
    conditions: Mapping[str, PetabRow],
    parameters: Collection[str],
    observables: Mapping[str, Observable],
) -> None:
    """A condition may also set a name that only the observables use."""
    observed = symbols_in(*(part for item in observables.values() for part in (item.formula, item.scale)))
    settable = [
        *ids(model.getListOfParameters()),
        *ids(model.getListOfSpecies()),
        *ids(model.getListOfCompartments()),
    ]
    for name, item in observables.items():
        if name in settable:
            raise item.record.error(f"the observable '{name}' has the id of a part of the model")
    for record in conditions.values():
        for name in (name for name in record.cells if name not in _LABELS):
            if name in parameters:
                raise record.error(f"'{name}' is in the parameter table, so a condition cannot set it")
            if model.getAssignmentRuleByVariable(name) is not None:
                raise record.error(f"'{name}' follows a rule of the model, so a condition cannot set it")
            if name not in settable and name not in observed:
                raise record.error(
                    f"the column '{name}' names nothing in the model.{suggest(name, settable)}"
                )
            if name not in settable:
                with in_file(record.path, record.line):
                    settable.append(add_parameter(model, name).getId())


def _experiment(record: PetabRow, conditions: Collection[str]) -> str:
    names = [
        *filter(None, [record.text("preequilibrationConditionId", "")]),
        record.text("simulationConditionId"),
    ]
    for name in names:
        if name not in conditions:
            raise record.error(f"there is no condition '{name}'.{suggest(name, conditions)}")
    return "+".join(names)


class _Protocol:
    def __init__(
        self, model: Model, species: list[str], free: Collection[str], conditions: Mapping[str, PetabRow]
    ) -> None:
        self._free = {name: symbol(name) for name in free}
        self._model, self._states = model, {*species, *model.rates}
        self._changes = {name: self._changes_of(record) for name, record in conditions.items()}

    def _changes_of(self, record: PetabRow) -> dict[str, Expr]:
        changes = {}
        for name, text in record.cells.items():
            if name in _LABELS:
                continue
            if (value := as_number(text)) is not None and math.isfinite(value):
                changes[name] = number(value)
            elif text in self._model.initial and text not in self._states and text != name:
                changes[name] = symbol(text)
            else:
                cause = f"'{text}' under '{name}' is neither a finite number nor a parameter"
                raise record.error(f"{cause}.{suggest(text, self._model.initial)}")
        return changes

    def _start(self, changes: dict[str, Expr]) -> dict[str, Expr]:
        return starting_values(self._model, Period(0.0, changes), self._free)

    def periods(self, records: list[PetabRow]) -> tuple[Period, ...]:
        end = max(record.number("time") for record in records)
        changes = self._changes[records[0].text("simulationConditionId")]
        if not (name := records[0].text("preequilibrationConditionId", "")):
            return (Period(end, changes),)
        # States carry over unless the condition sets them. Nothing else recalls the first condition.
        before, after = self._start(self._changes[name]), self._start(changes)
        differing = [
            key for key in self._model.initial if key not in self._states and before[key] is not after[key]
        ]
        return Period(STEADY_STATE, self._changes[name]), Period(
            end, {key: after[key] for key in (*differing, *changes)}
        )
