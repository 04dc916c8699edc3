"""A job's models as one `Model`, in which everything that its actions change can be set."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import libsbml

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr, substitute, symbol, symbols_in
from chainwright.core.sbml import document as sbml
from chainwright.core.sbml.equations import is_concentration
from chainwright.inputs.models.bngl.actions import Action, parse_action
from chainwright.inputs.models.bngl.network import Network, expand, sbml_id
from chainwright.inputs.models.bngl.overlay import overlay
from chainwright.inputs.models.bngl.source import BnglSource, Line, read_source
from chainwright.inputs.models.bngl.to_sbml import network_to_sbml
from chainwright.inputs.models.join import join_models, prefix_ids, prefixes, switch_of
from chainwright.inputs.models.load import read_document
from chainwright.inputs.pybnf.conf import Conf
from chainwright.inputs.pybnf.programs import MUTATE


@dataclass
class JobModel:
    """One model of the job, and where its names are in the joint one."""

    path: Path
    ids: dict[str, str] = field(default_factory=dict)
    species: set[str] = field(default_factory=set)
    matches: dict[str, list[str]] = field(default_factory=dict)
    """The species that each pattern in a BNGL action matches."""
    sizes: dict[str, Expr] = field(default_factory=dict)
    """The compartment of each SBML species that is an amount: PyBNF reads and sets concentrations."""
    settable: list[str] = field(default_factory=list)
    switch: str | None = None
    """Among several models, this parameter lets this one move."""

    def id_of(self, name: str) -> str:
        if name in self.matches:
            if len(self.matches[name]) != 1:
                raise InputError(
                    f"'{name}' must be one species of the network; it matches {len(self.matches[name])}"
                )
            name = self.matches[name][0]
        if sbml_id(name) not in self.ids:
            raise InputError(f"the model {self.path.name} has no '{name}'.{suggest(name, self.ids)}")
        return self.ids[sbml_id(name)]

    def translate(self, formula: Expr) -> Expr:
        names = [name for name in symbols_in(formula) if name != "time"]
        return substitute(formula, {name: symbol(self.id_of(name)) for name in names})

    def output(self, name: str) -> Expr:
        found = self.id_of(name)
        return symbol(found) / self.sizes[found] if found in self.sizes else symbol(found)


def read_sources(conf: Conf, paths: Mapping[str, Path]) -> dict[str, BnglSource]:
    """The BNGL models. The job's own limits on a network count where the file has none."""
    sources = {name: read_source(path) for name, path in paths.items() if path.suffix == ".bngl"}
    if (entry := conf.get("generate_network")) is not None:
        with in_file(conf.path, entry.line):
            limits = parse_action(f"generate_network({{{entry.value}}})", conf.path, entry.line)
        for source in sources.values():
            if not any(action.name == limits.name for action in source.actions):
                source.actions.append(limits)
    return sources


def read_job_models(
    paths: Mapping[str, Path],
    sources: Mapping[str, BnglSource],
    actions: Mapping[str, list[Action]],
    free: Mapping[str, float],
) -> tuple[libsbml.SBMLDocument, dict[str, JobModel]]:
    """`free` holds a plausible value of each free parameter."""
    if len(sources) == len(paths) > 1:
        return _overlaid(sources, actions, free)
    documents, models = {}, {}
    for prefix, (name, path) in zip(prefixes(len(paths)), paths.items(), strict=True):
        models[name] = JobModel(path, switch=switch_of(prefix))
        targets = _targets(actions[name])
        with in_file(path):
            documents[prefix] = _document(models[name], sources.get(name), targets, free)
            _place(models[name], documents[prefix], prefix, targets, free)
    joint = join_models(documents)
    sbml.add_missing_parameters(joint.getModel(), free)
    return joint, models


def _overlaid(
    sources: Mapping[str, BnglSource], actions: Mapping[str, list[Action]], free: Mapping[str, float]
) -> tuple[libsbml.SBMLDocument, dict[str, JobModel]]:
    models, networks, targets = {}, {}, {name: _targets(actions[name]) for name in sources}
    for prefix, (name, source) in zip(prefixes(len(sources)), sources.items(), strict=True):
        switch = str(switch_of(prefix))
        models[name] = JobModel(source.path, switch=switch)
        with in_file(source.path):
            networks[switch] = _network(models[name], source, targets[name], free)
    joint, ids = overlay(networks, free)
    for (name, model), (switch, network) in zip(models.items(), networks.items(), strict=True):
        model.ids, model.species = ids[switch], set(joint.species)
        model.settable = [model.ids[n] for n in targets[name] if n in model.ids and n not in network.species]
    document = network_to_sbml(joint, settable={name for model in models.values() for name in model.settable})
    sbml.add_missing_parameters(document.getModel(), free)
    return document, models


def _targets(actions: list[Action]) -> dict[str, Action]:
    """The names and species that the actions set, each with an action that does."""
    targets: dict[str, Action] = {}
    for action in actions:
        with in_file(action.path, action.line):
            if action.name == MUTATE:
                targets[action.arguments[0].target] = action
            elif action.name == "parameter_scan" and "parameter" in action.options:
                targets[str(action.options["parameter"])] = action
            elif action.name in ("setParameter", "setConcentration", "addConcentration") and action.arguments:
                targets[str(action.arguments[0])] = action
    return targets


def _document(
    model: JobModel, source: BnglSource | None, targets: Mapping[str, Action], free: Mapping[str, float]
) -> libsbml.SBMLDocument:
    if source is None:
        return read_document(model.path, {})
    return network_to_sbml(_network(model, source, targets, free), settable={*targets, *free})


def _network(
    model: JobModel, source: BnglSource, targets: Mapping[str, Action], free: Mapping[str, float]
) -> Network:
    for line in (line for block in source.blocks for line in block.lines):
        for name in re.findall(r"\b\w+__FREE\b", line.text):
            if name not in free:
                cause = f"'{name}' has no prior in the .conf file.{suggest(name, free)}"
                raise InputError(cause, place=f"line {line.number}")
    patterns = [
        Line(action.line if action.path == source.path else 0, text)
        for text, action in targets.items()
        if action.name.endswith("Concentration") or "(" in text
    ]
    network = expand(source, free, patterns)
    model.matches = network.matches
    return network


def _place(
    model: JobModel,
    document: libsbml.SBMLDocument,
    prefix: str,
    targets: Collection[str],
    free: Collection[str],
) -> None:
    """Give the model's names their ids. One that is free and also changes only starts at the free value."""
    content = document.getModel()
    species = {item.getId(): item for item in content.getListOfSpecies()}
    names = [*species, *sbml.ids(content.getListOfParameters()), *sbml.ids(content.getListOfCompartments())]
    amounts = {n: item.getCompartment() for n, item in species.items() if not is_concentration(item)}
    apart = [
        n for n in names if n in free and (prefix or n in targets or n in species or content.getRateRule(n))
    ]
    new_ids = prefix_ids(document, prefix, {name: f"_value_of_{prefix}{name}" for name in apart})
    model.ids = {name: new_ids.get(name, name) for name in names}
    model.species = {model.ids[name] for name in species}
    if model.path.suffix != ".bngl":
        model.sizes = {model.ids[name]: symbol(model.ids[size]) for name, size in amounts.items()}
    for name in apart:
        content.removeInitialAssignment(model.ids[name])
        sbml.set_initial(content, model.ids[name], symbol(name) * model.sizes.get(model.ids[name], 1.0))
    model.settable = [model.ids[name] for name in targets if name in model.ids and name not in species]
