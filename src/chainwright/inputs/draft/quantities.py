"""What a model offers to a draft: quantities that may have been measured, and constants to infer."""

import re
from collections.abc import Iterable
from functools import cached_property

import libsbml

from chainwright.core.expressions import Expr, symbol, symbols_in, walk
from chainwright.core.model import Model
from chainwright.core.sbml.document import ids
from chainwright.engines.settling import causes_of
from chainwright.inputs.readers.headings import key

_ASIDES = re.compile(r"\b(?:obs|observed|measured|data|conc|concentration|level|mean)\b")


def with_global_parameters(document: libsbml.SBMLDocument) -> str | None:
    """The SBML with each reaction's own parameters made global, so that they have names. None without any."""
    laws = (reaction.getKineticLaw() for reaction in document.getModel().getListOfReactions())
    if not any(law is not None and law.getNumLocalParameters() for law in laws):
        return None
    conversion = libsbml.ConversionProperties()
    conversion.addOption("promoteLocalParameters", True)
    converted = document.convert(conversion) == libsbml.LIBSBML_OPERATION_SUCCESS
    return libsbml.writeSBMLToString(document) if converted else None


class Quantities:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._document = libsbml.readSBMLFromString(model.sbml)
        sbml = self._document.getModel()
        assigned = [name for event in model.events for name in event.assignments]
        self.outputs = list(dict.fromkeys([*model.rates, *model.assignments, *assigned]))
        self.values = {name: value.value for name, value in model.initial.items() if value.is_number}
        """The constants and the starting values for which the model gives a number or nothing."""
        self.parameters = set(ids(sbml.getListOfParameters())).difference(self.outputs)
        titled = (*sbml.getListOfSpecies(), *sbml.getListOfParameters())
        self.titles = {one.getId(): one.getName() for one in titled if one.isSetName()}

    def output_called(self, text: str) -> str | None:
        """Find an output by its id, or by the only id or title that differs from the text in spelling."""
        if text in self.outputs:
            return text
        known = self._by_spelling
        found = known.get(_squeezed(text)) or known.get(_squeezed(text, bare=True)) or set()
        return next(iter(found)) if len(found) == 1 else None

    def influences(self, outputs: Iterable[str]) -> set[str]:
        """The names that the outputs depend on, themselves included."""
        model = self.model
        formulas = model.initial | model.assignments
        formulas |= {name: rate + model.initial[name] for name, rate in model.rates.items()}
        return causes_of(list(map(symbol, outputs)), formulas, model.events)

    @cached_property
    def exponents(self) -> set[str]:
        formulas: list[Expr] = [*self.model.rates.values(), *self.model.assignments.values()]
        return set(symbols_in(*(node.args[1] for node in walk(formulas) if node.op == "pow")))

    @cached_property
    def _by_spelling(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = {}
        for name in self.outputs:
            for spelling in filter(None, map(_squeezed, (name, self.titles.get(name, "")))):
                found.setdefault(spelling, set()).add(name)
        return found


def _squeezed(text: str, bare: bool = False) -> str:
    """`p-ERK` is pERK, and if `bare`, so is `pERK_obs`. A sign at the end, as in CD4+, is kept."""
    text = _ASIDES.sub("", key(text)) if bare else key(text)
    return re.sub(r"[\s.()\[\]]|-(?=\w)", "", text)
