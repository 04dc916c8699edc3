"""A PEtab v2 problem as a `Problem`."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import substitute, symbols_in
from chainwright.core.model import Model
from chainwright.core.noise import NoiseFamily
from chainwright.core.priors import JointPrior
from chainwright.core.problem import Observation, Period
from chainwright.core.sbml.equations import read_equations
from chainwright.engines.problem import Problem
from chainwright.inputs.imported_formulas import require_values
from chainwright.inputs.petab.index import Index
from chainwright.inputs.petab.observations import Observable, observations_of
from chainwright.inputs.petab.priors import nominal_point, v2_prior_of
from chainwright.inputs.petab.tables import PetabRow, by_id, read_records
from chainwright.inputs.petab.v2.experiments import (
    ModelExperiment,
    Timetable,
    read_conditions,
    read_timetables,
)
from chainwright.inputs.petab.v2.models import Demands, Namespace, read_models

NOISE_FAMILIES: dict[str, NoiseFamily] = {"normal": "normal", "log-normal": "lognormal"}
NOISE_FAMILIES |= {"laplace": "laplace", "log-laplace": "loglaplace"}

# What the rows without an experimentId are called. No id has a space.
_MODEL_AS_IT_IS = "no experiment"
_WIDE_RATIO = 1e3


def problem_of(index: Index, name: str) -> Problem:
    tables = {kind: read_records(kind, paths, version=2) for kind, paths in index.tables.items()}
    parameters = by_id(tables["parameter"], "parameterId")
    free = {key: record for key, record in parameters.items() if _is_estimated(record)}
    if not free:
        raise InputError(
            "no parameter is estimated, so there is nothing to sample", tables["parameter"][0].path
        )
    prior = JointPrior({key: v2_prior_of(record) for key, record in free.items()})
    observables = {key: _observable(row) for key, row in by_id(tables["observable"], "observableId").items()}
    conditions = read_conditions(tables["condition"])
    timetables = read_timetables(tables["experiment"], conditions)
    timetables[_MODEL_AS_IT_IS] = {0.0: {}}
    formulas = [part for item in observables.values() for part in (item.formula, item.scale)]
    formulas += [change.value for changes in conditions.values() for change in changes.values()]
    columns = ("observableParameters", "noiseParameters")
    overrides = [part for row in tables["measurement"] for column in columns for part in row.parts(column)]
    mapping = by_id(tables["mapping"], "petabEntityId")
    demands = Demands(
        parameters,
        {alias: row for alias, row in mapping.items() if row.text("modelEntityId", alias) != alias},
        dict.fromkeys(target for changes in conditions.values() for target in changes),
        dict.fromkeys([*symbols_in(*formulas), *overrides]),
    )
    document, spaces = read_models(index.models, demands)
    for key, record in parameters.items():
        if key not in free or "nominalValue" in record.cells:
            document.getModel().getParameter(key).setValue(record.finite("nominalValue"))
    with in_file(next(iter(spaces.values())).path if len(spaces) == 1 else index.path):
        read = [space.ids[key] for space in spaces.values() for key in demands.read if key in space.ids]
        builder = _PetabBuilder(read_equations(document, read), parameters, observables, timetables)
        for model, records in _by_model(tables["measurement"], spaces).items():
            builder.add(spaces[model], records, f"{model}: " if len(spaces) > 1 else "")
        series, notes = tuple(builder.observations), (*index.notes, *_prior_notes(free))
        problem = Problem(
            name, builder.model, builder.experiments, series, prior, nominal=nominal_point(free), notes=notes
        )
        require_values(problem)
    return problem


def _is_estimated(record: PetabRow) -> bool:
    # Spreadsheets turn true into TRUE.
    if (text := record.text("estimate").lower()) not in ("true", "false"):
        raise record.error(f"'estimate' must be true or false in PEtab v2, not '{text}'")
    return text == "true"


def _prior_notes(free: Mapping[str, PetabRow]) -> list[str]:
    wide = [
        name
        for name, row in free.items()
        if "priorDistribution" not in row.cells
        and 0 < _WIDE_RATIO * row.number("lowerBound") <= row.number("upperBound")
    ]
    advice = "uniform on a linear scale, which all but excludes their lower decades; log-uniform would not"
    return [f"{', '.join(wide)}: with no priorDistribution, these are {advice}"] if wide else []


def _observable(record: PetabRow) -> Observable:
    name, formula = record.text("observableId"), record.formula("observableFormula")
    scale = substitute(record.formula("noiseFormula"), {name: formula})
    family = NOISE_FAMILIES[record.choice("noiseDistribution", NOISE_FAMILIES, "normal")]
    placeholders = {
        kind: [record.identifier(f"{kind}Placeholders", text) for text in record.parts(f"{kind}Placeholders")]
        for kind in ("observable", "noise")
    }
    observable = Observable(record, formula, scale, family, placeholders)
    if len(set(observable.own_names)) < len(observable.own_names):
        raise record.error(f"a placeholder of '{name}' is declared twice")
    return observable


def _by_model(measurements: Iterable[PetabRow], spaces: Mapping[str, Namespace]) -> dict[str, list[PetabRow]]:
    grouped = defaultdict(list)
    for record in measurements:
        grouped[record.choice("modelId", spaces, next(iter(spaces)) if len(spaces) == 1 else None)].append(
            record
        )
    return grouped


class _PetabBuilder:
    def __init__(
        self,
        model: Model,
        parameters: Mapping[str, PetabRow],
        observables: Mapping[str, Observable],
        timetables: Mapping[str, Timetable],
    ) -> None:
        self.model, self.parameters = model, parameters
        self.known = {"time", *model.names}
        self.observables, self.timetables = observables, timetables
        self.experiments: dict[str, tuple[Period, ...]] = {}
        self.observations: list[Observation] = []

    def add(self, space: Namespace, measurements: list[PetabRow], prefix: str) -> None:
        """One model's measurements. Only the observables and conditions that they use must suit it."""
        by_experiment, placed = defaultdict(list), dict[str, list[PetabRow]]()
        for record in measurements:
            if (name := record.text("experimentId", _MODEL_AS_IT_IS)) not in self.timetables:
                raise record.error(f"there is no experiment '{name}'.{suggest(name, self.timetables)}")
            by_experiment[name].append(record)
        for name, records in by_experiment.items():
            timetable = self.timetables[name]
            if list(timetable) == [-math.inf] and any(row.number("time") < math.inf for row in records):
                timetable = timetable | {0.0: {}}  # the clock starts at the steady state
            placed |= self._place(
                prefix + name, ModelExperiment(timetable, space, self.model, self.parameters), records
            )
        used = {record.text("observableId") for record in measurements}
        observables = {
            name: self._translated(item, space) if name in used else item
            for name, item in self.observables.items()
        }
        self.observations += observations_of(placed, observables, self.parameters)

    def _place(
        self, name: str, protocol: ModelExperiment, records: list[PetabRow]
    ) -> dict[str, list[PetabRow]]:
        """The rows of an earlier period get a copy of the experiment that ends there."""
        periods, by_period, placed = protocol.periods(), defaultdict(list), {}
        for record in records:
            by_period[protocol.period_of(record)].append(record)
        for index, rows in sorted(by_period.items()):
            label, last = f"{name}, period {index + 1}", replace(periods[index], part_of=name)
            if index == len(periods) - 1:
                label, last = name, replace(periods[index], end=max(row.number("time") for row in rows))
            self.experiments[label], placed[label] = (*periods[:index], last), rows
        return placed

    def _translated(self, item: Observable, space: Namespace) -> Observable:
        for name in item.own_names:
            if name in space.ids:
                raise item.record.error(
                    f"the placeholder '{name}' has the id of a parameter or of a part of the model"
                )
        formula, scale = (
            space.translate(part, item.record, item.own_names) for part in (item.formula, item.scale)
        )
        for name in symbols_in(formula, scale):
            if name not in self.known and name not in item.own_names:
                raise item.record.error(f"'{name}' has no value, so a formula cannot use it")
        return replace(item, formula=formula, scale=scale)
