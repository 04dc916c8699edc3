"""Which data a job fits with which model, and under which changes to it."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from chainwright.core.errors import InputError, suggest
from chainwright.inputs.pybnf.conf import Conf, ConfLine, is_number

_MODEL_SUFFIXES = (".bngl", ".xml", ".ant")
_MODEL_AND_DATA = re.compile(r"(.*?\.\w+) ?: ?(.*)")
_MUTATION = re.compile(r'("[^"]+"|[A-Za-z_]\w*) ?([-+*/=]) ?("[^"]+"|[^\s,"]+)[ ,]*', re.ASCII)
_EXPERIMENT_FIELDS = (
    "data",
    "model",
    "condition",
    "preequilibrate",
    "type",
    "method",
    "t_end",
    "equil_t_end",
    "t_start",
    "n_steps",
)
_CONSTRAINT_SUFFIXES = (".prop", ".con")


class Mutation(NamedTuple):
    target: str
    """A name, or a BNGL species."""
    operator: str
    value: str
    entry: ConfLine


@dataclass(frozen=True)
class DataSet:
    """The files that one simulation is compared with."""

    name: str
    model: str
    files: list[Path]
    entry: ConfLine
    suffix: str
    """The simulation's own name."""
    mutations: list[Mutation] = field(default_factory=list)
    equilibration: list[Mutation] | None = None
    fields: dict[str, str] | None = None
    """The fields of an `experiment:` line, whose simulation follows from its data."""


@dataclass
class Declarations:
    models: dict[str, Path] = field(default_factory=dict)
    data_sets: list[DataSet] = field(default_factory=list)
    constraint_sets: list[DataSet] = field(default_factory=list)
    """Each has one .prop file."""
    variants: list[DataSet] = field(default_factory=list)
    """Each model, mutant or experiment that a constraint could name a simulation of. These have no files.

    Unless it is an experiment, its name is the ending that it gives to the model's own suffixes.
    """

    @property
    def files(self) -> list[Path]:
        listed = (path for data in (*self.data_sets, *self.constraint_sets) for path in data.files)
        return [*self.models.values(), *listed]

    def add(self, data_set: DataSet) -> None:
        if tables := [path for path in data_set.files if path.suffix not in _CONSTRAINT_SUFFIXES]:
            self.data_sets.append(replace(data_set, files=tables))
        self.constraint_sets += [
            replace(data_set, files=[path]) for path in data_set.files if path not in tables
        ]

    def model_named(self, entry: ConfLine, text: str | None) -> str:
        if text is None and len(self.models) > 1:
            raise entry.error(f"the job has several models, so '{entry.key}' must name one")
        name = next(iter(self.models)) if text is None else re.sub(r"^.*/|\.(bngl|xml|ant)$", "", text)
        if name not in self.models:
            raise entry.error(f"the job has no model '{name}'.{suggest(name, self.models)}")
        return name


def read_declarations(conf: Conf) -> Declarations:
    found = Declarations()
    for entry in conf.all("model:"):
        if re.search(r", ?(atol|rtol|species_atol) ?:", entry.value):
            raise entry.error("tolerances for one model are not supported; use sbml_rtol and sbml_atol")
        for text in _file_names(entry.value):
            _add_model(found, entry, text)
    for entry in conf.all("model"):
        if (match := _MODEL_AND_DATA.fullmatch(entry.value)) is None:
            raise entry.error("write this as `model = file.bngl : a.exp, b.exp`")
        model = _add_model(found, entry, match[1])
        for path in _data_files(entry, match[2]):
            found.add(DataSet(path.stem, model, [path], entry, path.stem))
    if not found.models:
        raise InputError("the job names no model, as in `model = file.bngl : data.exp`", conf.path)
    for entry in conf.all("mutant"):
        _add_mutant(found, entry)
    conditions = _conditions(conf)
    for entry in conf.all("experiment:"):
        found.add(experiment := _experiment(found, entry, conditions))
        found.variants.append(replace(experiment, files=[]))
    if not found.data_sets and not found.constraint_sets:
        raise InputError("the job has no .exp data and no .prop constraints to fit", conf.path)
    _check_data_sets(found.data_sets)
    _check_data_sets([replace(one, name=f"{one.name}: {one.files[0].name}") for one in found.constraint_sets])
    return found


def _check_data_sets(data_sets: list[DataSet]) -> None:
    seen: dict[tuple[str, str], DataSet] = {}
    for data in data_sets:
        if seen.setdefault((data.model, data.name), data) is not data:
            raise data.entry.error(f"the model '{data.model}' has data named '{data.name}' twice")


def _add_model(found: Declarations, entry: ConfLine, text: str) -> str:
    if not text.strip().endswith(_MODEL_SUFFIXES):
        raise entry.error(f"the model {text.strip()!r} is not supported; it must be .bngl, .xml or .ant")
    path = entry.file(text)
    if path.stem not in found.models and entry.key == "model":
        found.variants.append(DataSet("", path.stem, [], entry, ""))
    if found.models.setdefault(path.stem, path) != path:
        raise entry.error(f"two models are named '{path.stem}'")
    return path.stem


def _file_names(text: str) -> list[str]:
    """Only a comma after an extension parts two names: `Akron, OH.exp` is one."""
    return [name.strip() for name in re.split(r"(?<=\.exp|\.con|\.xml|\.ant) ?,|(?<=\.prop|\.bngl) ?,", text)]


def _data_files(entry: ConfLine, text: str) -> list[Path]:
    names = [] if text.strip().lower() == "none" else _file_names(text)
    for name in names:
        if not name.endswith((".exp", *_CONSTRAINT_SUFFIXES)):
            raise entry.error(f"expected an .exp or a .prop file, found {name[:60]!r}")
    return [entry.file(name) for name in names]


def _mutations(entry: ConfLine, text: str) -> list[Mutation]:
    mutations, position = [], 0
    while position < len(text):
        if (match := _MUTATION.match(text, position)) is None:
            raise entry.error(f"expected a change such as k=0 or k*2, found {text[position:][:40]!r}")
        mutations.append(Mutation(match[1].strip('"'), match[2], match[3].strip('"'), entry))
        position = match.end()
    return mutations


def _add_mutant(found: Declarations, entry: ConfLine) -> None:
    if (match := re.fullmatch(r"(\S+) (\S+) ([^:]+):(.*)", entry.value)) is None:
        raise entry.error("write this as `mutant = model name k1=0 k2*2 : suffixname.exp`")
    model, name, mutations = found.model_named(entry, match[1]), match[2], _mutations(entry, match[3])
    for mutation in mutations:
        if not is_number(mutation.value):
            raise entry.error(f"the change to '{mutation.target}' needs a number, not {mutation.value!r}")
    found.variants.append(DataSet(name, model, [], entry, "", mutations))
    for path in _data_files(entry, match[4]):
        if not path.stem.endswith(name):
            raise entry.error(
                f"'{path.name}' must be named for its simulation and mutant: <suffix>{name}.exp"
            )
        found.add(DataSet(path.stem, model, [path], entry, path.stem.removesuffix(name), mutations))


def _conditions(conf: Conf) -> dict[str, list[Mutation]]:
    conditions: dict[str, list[Mutation]] = {}
    for entry in conf.all("condition:"):
        fields = entry.fields(("model", "perturbations"), named=True)
        entry.require(fields, "perturbations")
        if fields[""] in conditions:
            raise entry.error(f"the condition '{fields['']}' is declared twice")
        conditions[fields[""]] = _mutations(entry, fields["perturbations"])
    return conditions


def _experiment(found: Declarations, entry: ConfLine, conditions: dict[str, list[Mutation]]) -> DataSet:
    fields = entry.fields(_EXPERIMENT_FIELDS, named=True)
    entry.require(fields, "data")
    chosen = [fields.get(label) for label in ("condition", "preequilibrate")]
    for name in chosen:
        if name is not None and name not in conditions:
            raise entry.error(f"the job has no condition '{name}'.{suggest(name, conditions)}")
    measured, before = (conditions.get(name or "") for name in chosen)
    model, files = found.model_named(entry, fields.get("model")), _data_files(entry, fields["data"])
    if not files:
        raise entry.error("an experiment needs an .exp or a .prop file")
    if fields.keys() & {"t_start", "n_steps"} and any(path.suffix == ".exp" for path in files):
        raise entry.error(
            "t_start and n_steps are for an experiment without an .exp file, which sets its times"
        )
    return DataSet(fields[""], model, files, entry, fields[""], measured or [], before, fields)
