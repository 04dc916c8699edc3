"""The files of an exported problem."""

import csv
import io
import math
from collections import defaultdict
from pathlib import Path

import numpy as np
import yaml

from chainwright.analysis.export.petab.language import (
    cannot_express,
    estimated,
    export_model,
    formula_text,
    number_text,
)
from chainwright.analysis.export.petab.protocol import changes_of, dose_times
from chainwright.core.errors import InputError
from chainwright.core.expressions import symbols_in
from chainwright.core.priors import Prior
from chainwright.core.problem import Observation, ProblemSpec
from chainwright.files import write_atomically

INDEX = "problem.yaml"

_MODEL = "model.xml"
_NOISE = {"normal": "normal", "lognormal": "log-normal", "laplace": "laplace", "loglaplace": "log-laplace"}

Row = dict[str, str]


def write_petab(problem: ProblemSpec, folder: Path) -> Path:
    """Write the problem's files. Returns the path of the YAML file, which is written last."""
    try:
        tables = _PetabTables(problem)
    except InputError as error:
        raise InputError(error.cause, place=problem.name) from None
    write_atomically(folder / _MODEL, tables.sbml)
    index: dict[str, object] = {"format_version": "2.0.0"}
    index["model_files"] = {tables.spare.new("model"): {"location": _MODEL, "language": "sbml"}}
    for kind, rows in tables.rows.items():
        text = io.StringIO()
        writer = csv.DictWriter(text, list(rows[0]), delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        write_atomically(folder / f"{kind}s.tsv", text.getvalue())
        index[f"{kind}_files"] = [f"{kind}s.tsv"]
    write_atomically(folder / INDEX, yaml.safe_dump(index, sort_keys=False))
    return folder / INDEX


class _PetabTables:
    def __init__(self, problem: ProblemSpec) -> None:
        if problem.prior.constraints:
            raise cannot_express("`constraints` between parameters")
        self.problem = problem
        self.sbml, self.ids, self.spare = export_model(problem)
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self._observables: dict[object, str] = {}
        self._experiments: dict[tuple[str, float], str] = {}
        self._conditions: dict[object, str] = {}
        self.rows["parameter"] = [self._parameter(*item) for item in problem.prior.marginals.items()]
        for series in problem.observations:
            if not np.isnan(series.values).all():
                self._measure(series)

    def _parameter(self, name: str, prior: Prior) -> Row:
        if prior.parents:
            raise cannot_express(f"the prior of '{name}', whose arguments are parameters")
        lower, upper = (10**bound if prior.log_scale else bound for bound in (prior.lower, prior.upper))
        location, spread, *shapes = (float(one) for one in prior.arguments if isinstance(one, float | int))
        unit = math.log(10) if prior.log_scale else 1
        distribution = "log-" * prior.log_scale + prior.family
        arguments = {
            **dict.fromkeys(("uniform", "log-uniform"), (lower, upper)),
            **dict.fromkeys(
                ("normal", "laplace", "cauchy", "log-normal", "log-laplace"), (location * unit, spread * unit)
            ),
            **dict.fromkeys(("exponential", "gamma"), (*shapes, spread)),
        }
        if distribution == "weibull" and shapes == [2]:
            distribution, arguments = "rayleigh", {"rayleigh": (spread / math.sqrt(2),)}
        if distribution not in arguments:
            raise cannot_express(f"the {distribution} prior of '{name}'")
        return {
            "parameterId": self.ids[estimated(name)],
            "parameterName": " ".join(name.split()),
            "lowerBound": _rounded(lower),
            "upperBound": _rounded(upper),
            "nominalValue": number_text(self.problem.nominal[name]) if name in self.problem.nominal else "",
            "estimate": "true",
            "priorDistribution": distribution,
            "priorParameters": ";".join(map(_rounded, arguments[distribution])),
        }

    def _measure(self, series: Observation) -> None:
        if series.family not in _NOISE:
            raise cannot_express(f"the {series.family} noise of '{series.name}'")
        if series.correlation_time is not None:
            raise cannot_express(f"the correlated residuals of '{series.name}'")
        if series.windows is not None:
            raise cannot_express(f"'{series.name}', which is measured over intervals")
        if series.sides is not None and series.sides.any():
            raise cannot_express(f"the detection limits of '{series.name}'")
        in_formula = [name for name in symbols_in(series.formula) if name in series.columns]
        in_noise = [n for n in symbols_in(series.scale) if n in series.columns and n not in in_formula]
        columns = {"observable": in_formula, "noise": in_noise}
        observable = self._observable(series, columns)
        doses = set(dose_times(self.problem.experiments[series.experiment][-1]))
        for row in np.flatnonzero(~np.isnan(series.values)):
            time = float(series.read_times[row])
            # A sample at the time of a dose comes before it, so its experiment must end without that dose.
            experiment = self._experiment(series.experiment, time if time in doses else math.inf)
            cells = {"observableId": observable, "experimentId": experiment, "time": number_text(time)}
            cells["measurement"] = number_text(series.values[row])
            for kind, names in columns.items():
                cells[f"{kind}Parameters"] = ";".join(
                    number_text(series.columns[name][row]) for name in names
                )
            self.rows["measurement"].append(cells)

    def _observable(self, series: Observation, columns: dict[str, list[str]]) -> str:
        key = (series.name, series.formula, series.scale, series.family, *map(tuple, columns.values()))
        if key not in self._observables:
            name = self._observables[key] = self.spare.new(series.name, "_observed")
            own = {n: self.spare.new(f"{n}_of_{name}") for names in columns.values() for n in names}
            cells = {
                "observableId": name,
                "observableFormula": formula_text(series.formula, self.ids | own),
                "noiseFormula": formula_text(series.scale, self.ids | own),
                "noiseDistribution": _NOISE[series.family],
            }
            placeholders = {
                f"{kind}Placeholders": ";".join(own[n] for n in names) for kind, names in columns.items()
            }
            self.rows["observable"].append(cells | placeholders)
        return self._observables[key]

    def _experiment(self, name: str, until: float) -> str:
        if (name, until) not in self._experiments:
            own = self.spare.new(name if math.isinf(until) else f"{name} before {until:g}", "_experiment")
            self._experiments[name, until] = own
            for time, values in changes_of(self.problem, name, until):
                texts = {self.ids.get(n, n): formula_text(value, self.ids) for n, value in values.items()}
                cells = {"experimentId": own, "time": number_text(time)}
                self.rows["experiment"].append(cells | {"conditionId": self._condition(texts)})
        return self._experiments[name, until]

    def _condition(self, values: dict[str, str]) -> str:
        key = frozenset(values.items())
        if values and key not in self._conditions:
            name = self._conditions[key] = self.spare.new(f"condition_{len(self._conditions) + 1}")
            self.rows["condition"] += [
                {"conditionId": name, "targetId": target, "targetValue": value}
                for target, value in values.items()
            ]
        return self._conditions.get(key, "")


def _rounded(value: float) -> str:
    """The number without its last digits, which a bound gains on its way through a logarithm."""
    return f"{value:.14g}"
