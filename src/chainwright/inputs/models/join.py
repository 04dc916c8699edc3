"""Several SBML models as one, in which an experiment runs only the part that it observes."""

from collections.abc import Mapping

import libsbml

from chainwright.core.errors import InputError
from chainwright.core.sbml.document import all_ids, rename
from chainwright.core.sbml.rewriting import switch_off_unless

_LISTS = (
    *("UnitDefinitions", "FunctionDefinitions", "Compartments", "Species", "Parameters"),
    *("InitialAssignments", "Rules", "Reactions", "Events"),
)


def prefixes(count: int) -> list[str]:
    """What the ids of each of so many models begin with. A model that is alone keeps its own."""
    return [f"m{index}_" for index in range(1, count + 1)] if count > 1 else [""]


def switch_of(prefix: str) -> str | None:
    """The parameter that an experiment sets to 1 to let the model with this prefix move."""
    return f"_runs_{prefix}" if prefix else None


def prefix_ids(document: libsbml.SBMLDocument, prefix: str, exceptions: Mapping[str, str]) -> dict[str, str]:
    """Give each id the prefix, or else the new id that `exceptions` has for it. Returns every new id."""
    new_ids = {name: prefix + name for name in all_ids(document.getModel())} | dict(exceptions)
    rename(document, {old: new for old, new in new_ids.items() if old != new})
    return new_ids


def join_models(documents: Mapping[str, libsbml.SBMLDocument]) -> libsbml.SBMLDocument:
    """Join documents, which are given by their prefixes and have been through `prefix_ids`."""
    if len(documents) == 1:
        return documents[""]
    joint = libsbml.SBMLDocument(3, 2)
    whole = joint.createModel()
    for prefix, document in documents.items():
        part = document.getModel()
        switch_off_unless(part, str(switch_of(prefix)))
        _make_portable(part)
        for kind in _LISTS:
            for element in getattr(part, f"getListOf{kind}")():
                if kind == "UnitDefinitions" and whole.getUnitDefinition(element.getId()) is not None:
                    continue
                if getattr(whole, f"getListOf{kind}")().append(element) != libsbml.LIBSBML_OPERATION_SUCCESS:
                    raise InputError(f"libSBML cannot join the models at '{element.getId()}'")
    return joint


def _make_portable(model: libsbml.Model) -> None:
    for element in model.getListOfAllElements():
        element.unsetAnnotation()
        element.unsetMetaId()
    for species in model.getListOfSpecies():
        if model.isSetConversionFactor() and not species.isSetConversionFactor():
            species.setConversionFactor(model.getConversionFactor())
