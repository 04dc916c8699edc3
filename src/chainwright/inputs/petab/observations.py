"""PEtab's observables and measurements, as observations."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from chainwright.core.errors import in_file, suggest
from chainwright.core.expressions import Expr, resolve, substitute, symbol, symbols_in
from chainwright.core.noise import NoiseFamily
from chainwright.core.problem import Observation
from chainwright.inputs.petab.tables import PetabRow, as_number

_KINDS = ("observable", "noise")
_FAMILIES: dict[tuple[str, bool], NoiseFamily] = {
    ("normal", False): "normal",
    ("normal", True): "lognormal",
    ("laplace", False): "laplace",
    ("laplace", True): "loglaplace",
}


@dataclass(frozen=True)
class Observable:
    record: PetabRow
    formula: Expr
    scale: Expr
    family: NoiseFamily
    placeholders: dict[str, list[str]]
    """The names that a measurement's overrides of each kind replace, in order."""

    def __post_init__(self) -> None:
        if self.scale.is_number and not 0 < self.scale.value < math.inf:
            name = self.record.text("observableId")
            raise self.record.error(f"the noise of '{name}' must be positive, not {self.scale.value:g}")

    @property
    def own_names(self) -> list[str]:
        return [name for names in self.placeholders.values() for name in names]


def read_observables(records: Mapping[str, PetabRow]) -> dict[str, Observable]:
    """Read the observables of a v1 table."""
    formulas = {name: record.formula("observableFormula") for name, record in records.items()}
    with in_file(next(iter(records.values())).path):
        formulas = resolve(formulas)
    return {name: _observable(name, record, formulas) for name, record in records.items()}


def _observable(name: str, record: PetabRow, formulas: Mapping[str, Expr]) -> Observable:
    scale = substitute(record.formula("noiseFormula"), formulas)
    transformation = record.choice("observableTransformation", ("lin", "log", "log10"), "lin")
    family = _FAMILIES[
        record.choice("noiseDistribution", ("normal", "laplace"), "normal"), transformation != "lin"
    ]
    placeholders = {}
    for kind in _KINDS:
        used = [
            n for n in symbols_in(formulas[name], scale) if re.fullmatch(rf"{kind}Parameter\d+_{name}", n)
        ]
        placeholders[kind] = [f"{kind}Parameter{index}_{name}" for index in range(1, len(used) + 1)]
        if set(used) != set(placeholders[kind]):
            raise record.error(f"the {kind}Parameters of '{name}' must be numbered 1, 2 and so on")
    # Our log families have the deviation of ln y.
    scale = scale * math.log(10) if transformation == "log10" else scale
    return Observable(record, formulas[name], scale, family, placeholders)


def check_names(observables: Mapping[str, Observable], known: Collection[str]) -> None:
    for observable in observables.values():
        own = {"time", *observable.own_names}
        for name in symbols_in(observable.formula, observable.scale):
            if name not in own and name not in known:
                cause = f"'{name}' is not in the model, the parameter table or the condition table"
                raise observable.record.error(f"{cause}.{suggest(name, known)}")


def observations_of(
    measurements: Mapping[str, list[PetabRow]],
    observables: Mapping[str, Observable],
    parameters: Collection[str],
) -> list[Observation]:
    """`measurements` are by experiment. Rows that name the same parameters as overrides make one series."""
    groups: dict[tuple[str, str, tuple[tuple[str, str], ...]], list[tuple[PetabRow, dict[str, float]]]] = {}
    for experiment, records in measurements.items():
        for record in records:
            if (name := record.text("observableId")) not in observables:
                raise record.error(f"there is no observable '{name}'.{suggest(name, observables)}")
            named, numeric = _overrides(record, observables[name], parameters)
            groups.setdefault((name, experiment, tuple(named.items())), []).append((record, numeric))
    return [
        _series(name, experiment, observables[name], dict(named), rows)
        for (name, experiment, named), rows in groups.items()
    ]


def _overrides(
    record: PetabRow, observable: Observable, parameters: Collection[str]
) -> tuple[dict[str, str], dict[str, float]]:
    named, numeric = {}, {}
    for kind, placeholders in observable.placeholders.items():
        if len(given := record.parts(f"{kind}Parameters")) != len(placeholders):
            raise record.error(f"the observable needs {len(placeholders)} {kind}Parameters, not {len(given)}")
        for placeholder, text in zip(placeholders, given, strict=True):
            if (value := as_number(text)) is not None:
                numeric[placeholder] = value
            elif text in parameters:
                named[placeholder] = text
            else:
                raise record.error(f"'{text}' is not in the parameter table.{suggest(text, parameters)}")
    if numeric.get(observable.scale.name, 1) <= 0:
        raise record.error(f"the noise must be positive, not {numeric[observable.scale.name]:g}")
    return named, numeric


def _series(
    name: str,
    experiment: str,
    observable: Observable,
    named: dict[str, str],
    rows: list[tuple[PetabRow, dict[str, float]]],
) -> Observation:
    times, values = [], []
    for record, _ in rows:
        times.append(record.number("time"))
        values.append(record.number("measurement"))
        if math.isinf(values[-1]) or (observable.family.startswith("log") and values[-1] <= 0):
            raise record.error(f"a measurement cannot be {values[-1]:g} under {observable.family} noise")
    replacements = {placeholder: symbol(parameter) for placeholder, parameter in named.items()}
    formula, scale = (substitute(part, replacements) for part in (observable.formula, observable.scale))
    columns = {
        placeholder: np.array([numeric[placeholder] for _, numeric in rows]) for placeholder in rows[0][1]
    }
    return Observation(
        name, experiment, formula, np.array(times), np.array(values), observable.family, scale, columns
    )
