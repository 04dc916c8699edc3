"""A problem's models as one `Model`, and where each PEtab id is in it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

import libsbml

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr, substitute, symbol, symbols_in
from chainwright.core.sbml import document as sbml
from chainwright.inputs.models.bngl.network import expand, sbml_id
from chainwright.inputs.models.bngl.source import Line, read_source
from chainwright.inputs.models.bngl.to_sbml import network_to_sbml
from chainwright.inputs.models.join import join_models, prefix_ids, prefixes, switch_of
from chainwright.inputs.models.load import MAX_MODEL_BYTES, placeholder_values, read_document
from chainwright.inputs.petab.index import ModelFile
from chainwright.inputs.petab.tables import PetabRow
from chainwright.inputs.readers.text import read_text


@dataclass
class Namespace:
    """What the tables' ids mean for one model. Those of the parameter table are the same for all."""

    path: Path
    ids: dict[str, str]
    switch: str | None = None
    """Among several models, this parameter lets this one move."""

    def translate(self, formula: Expr, record: PetabRow, own: Collection[str] = ()) -> Expr:
        names = [name for name in symbols_in(formula) if name != "time" and name not in own]
        for name in names:
            if name not in self.ids:
                cause = f"'{name}' is not in {self.path.name}, the parameter table or the condition table"
                raise record.error(f"{cause}.{suggest(name, self.ids)}")
        return substitute(formula, {name: symbol(self.ids[name]) for name in names})


@dataclass(frozen=True)
class Demands:
    """What the tables ask of the models."""

    parameters: Mapping[str, PetabRow]
    mapping: Mapping[str, PetabRow]
    """The rows that name a model's entity."""
    targets: Collection[str]
    read: Collection[str]
    """The ids in any formula, or in place of a placeholder."""


def read_models(
    files: Mapping[str, ModelFile], demands: Demands
) -> tuple[libsbml.SBMLDocument, dict[str, Namespace]]:
    """The parameter table's parameters are in the result, without values."""
    documents, spaces = {}, {}
    for prefix, (name, file) in zip(prefixes(len(files)), files.items(), strict=True):
        with in_file(file.path):
            documents[prefix], aliases = _open(file, demands)
            spaces[name] = _place(file.path, documents[prefix], aliases, prefix, demands)
    for alias, record in demands.mapping.items():
        if not any(alias in space.ids for space in spaces.values()):
            raise record.error(f"no model has '{record.text('modelEntityId')}', or it is several species")
    known = {*demands.read, *(name for space in spaces.values() for name in space.ids)}
    for name, record in demands.parameters.items():
        if name not in known:  # a misspelt one would be sampled from its prior, and the real one stay fixed
            raise record.error(f"no model, formula or measurement uses '{name}'.{suggest(name, known)}")
    joint = join_models(documents)
    for name, record in demands.parameters.items():
        with in_file(record.path, record.line):
            sbml.add_parameter(joint.getModel(), name)
    # A condition may also set an id that only formulas of the tables read.
    outputs = [name for name in demands.targets if name in demands.read and name not in demands.parameters]
    for space in spaces.values():
        own = {name: name for name in outputs if name not in space.ids}
        space.ids |= own | {name: name for name in demands.parameters}
        for name in own:
            if joint.getModel().getParameter(name) is None:
                sbml.add_parameter(joint.getModel(), name)
    return joint, spaces


def _open(file: ModelFile, demands: Demands) -> tuple[libsbml.SBMLDocument, dict[str, str]]:
    """The document, and its id for each alias of the mapping table that it has."""
    entities = {alias: sbml_id(record.text("modelEntityId")) for alias, record in demands.mapping.items()}
    if file.language == "bngl":
        return _open_bngl(file.path, entities, demands)
    if file.language == "antimony":
        document = read_document(file.path, {})
    else:
        document = sbml.open_document(read_text(file.path, max_bytes=MAX_MODEL_BYTES))
    model = document.getModel()
    return document, {alias: _made_global(model, entity, alias) for alias, entity in entities.items()}


def _made_global(model: libsbml.Model, entity: str, alias: str) -> str:
    """The id of `entity`. A local parameter, `reaction.parameter`, becomes a global one."""
    reaction, _, local = entity.partition(".")
    law = model.getReaction(reaction).getKineticLaw() if model.getReaction(reaction) else None
    if law is None or law.getLocalParameter(local) is None:
        return entity
    if alias in sbml.all_ids(model) or (alias != local and law.getLocalParameter(alias)):
        raise InputError(f"the mapping table calls '{entity}' '{alias}', which the model uses already")
    sbml.add_parameter(model, alias, law.removeLocalParameter(local).getValue())
    law.renameSIdRefs(local, alias)
    return alias


def _open_bngl(
    path: Path, entities: dict[str, str], demands: Demands
) -> tuple[libsbml.SBMLDocument, dict[str, str]]:
    source = read_source(path)
    words = source.words
    # With several models, a species may be made of molecules that only another has.
    species = [e for e in entities.values() if "(" in e and words.issuperset(re.findall(r"(\w+)\(", e))]
    given = [entities.get(name, name) for name in (*demands.parameters, *demands.targets)]
    network = expand(source, placeholder_values(demands.parameters), [Line(0, text) for text in species])
    found = {text: names[0] for text, names in network.matches.items() if len(names) == 1}
    found |= {item.pattern: name for name, item in network.species.items()}
    aliases = {alias: found.get(entity, entity) for alias, entity in entities.items()}
    return network_to_sbml(network, settable=set(given)), aliases


def _place(
    path: Path, document: libsbml.SBMLDocument, aliases: dict[str, str], prefix: str, demands: Demands
) -> Namespace:
    """Give the model's entities their ids in the joint model, and take out those that all models share."""
    model = document.getModel()
    present = set(sbml.all_ids(model))
    ids = {name: name for name in sbml.all_ids(model)}
    for alias, entity in aliases.items():
        if alias in present and alias != entity and entity in present:
            raise demands.mapping[alias].error(f"'{alias}' already names something else in {path.name}")
        ids |= {alias: entity} if entity in present else {}
    shared = {ids[name]: name for name in demands.parameters if name in ids}
    for entity, name in shared.items():
        if model.getRuleByVariable(entity) is not None or model.getParameter(entity) is None:
            cause = f"'{name}' is not a constant parameter of {path.name}"
            raise demands.parameters[name].error(f"{cause}, so it cannot be in the parameter table")
        model.removeInitialAssignment(entity)
    new_ids = prefix_ids(document, prefix, shared)
    for name in shared.values():
        model.removeParameter(name)
    return Namespace(path, {name: new_ids[entity] for name, entity in ids.items()}, switch_of(prefix))
