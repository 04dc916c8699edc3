"""Opening and editing SBML documents. An edit is made here so that both engines see it."""

import re
from collections.abc import Iterable, Mapping
from typing import NoReturn
from xml.parsers import expat

import libsbml

from chainwright.core.errors import InputError, suggest
from chainwright.core.expressions import Expr, symbols_in
from chainwright.core.model import Model
from chainwright.core.sbml.mathml import to_ast

MAX_XML_NESTING = 1_200

# Units and modelling advice cannot change a simulation, and many published models break them.
_UNCHECKED = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_GENERAL_CONSISTENCY,
    libsbml.LIBSBML_CAT_MATHML_CONSISTENCY,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
)
_HARMLESS_ERRORS = (libsbml.DanglingUnitReference,)
_HARMLESS_PACKAGES = ("comp", "l3v2extendedmath", "layout", "render", "groups")
_DIAGRAM_URI = r"http://[^\s\"']*/(?:layout|render|bcb/sbml)/[^\s\"']*"
_DIAGRAM_NAMESPACE = re.compile(rf"""xmlns:([\w.-]+)\s*=\s*["']{_DIAGRAM_URI}["']""")
_TAG = re.compile(rb"""<(?:[^>"']|"[^"]*"|'[^']*')*+>""")
_ATTRIBUTE = re.compile(rb"""(?<=\s)([^\s=]+)\s*=\s*(?:"[^"]*"|'[^']*')""")


def open_document(text: str) -> libsbml.SBMLDocument:
    """A checked, flat document of level 3 version 2, in which every edit below is valid."""
    body = text.lstrip()
    if body.startswith("<?xml"):  # the text is decoded already, whatever encoding it declares
        body = body.partition("?>")[2]
    _check_xml(body)
    try:
        return _opened(body)
    except InputError:
        if (plain := _without_markup(body)) == body:
            raise
        return _opened(plain)


def _opened(body: str) -> libsbml.SBMLDocument:
    document = libsbml.readSBMLFromString(f'<?xml version="1.0" encoding="UTF-8"?>{body}')
    _raise_first_error(document)
    if document.getModel() is None:
        raise InputError("the SBML holds no model")
    for category in _UNCHECKED:
        document.setConsistencyChecks(category, False)
    _flatten(document)
    document.checkConsistency()
    _raise_first_error(document)
    if any(reaction.getFast() for reaction in document.getModel().getListOfReactions()):
        raise InputError("fast reactions are not supported; give them explicit, large rate constants")
    if not document.setLevelAndVersion(3, 2, False, True):
        _raise_first_error(document)
        raise InputError("libSBML cannot convert the model to SBML level 3")
    if document.getModel().getElementBySId("time") is not None:
        rename(document, {"time": "time_"})
    return document


def _check_xml(text: str) -> None:
    """libSBML recurses without a limit, and would crash on what is refused here."""
    parser, depth = expat.ParserCreate(), 0

    def refuse(cause: str) -> NoReturn:
        raise InputError(cause, place=f"line {parser.CurrentLineNumber}")

    def nest(step: int) -> None:
        nonlocal depth
        if (depth := depth + step) > MAX_XML_NESTING:
            refuse(f"elements nest more than {MAX_XML_NESTING:,} deep")

    parser.StartElementHandler = lambda *_: nest(1)
    parser.EndElementHandler = lambda *_: nest(-1)
    parser.EntityDeclHandler = lambda *_: refuse("XML entity declarations are not supported in SBML")
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        refuse(f"not valid SBML: {expat.ErrorString(error.code)}")


def _without_markup(text: str) -> str:
    """Notes, annotations and diagrams cannot change a simulation, and editors often write them wrongly.

    Every line keeps its number.
    """
    data, parser = text.encode(), expat.ParserCreate()
    prefixes = {match[1] for match in _DIAGRAM_NAMESPACE.finditer(text)}
    spans: list[tuple[int, int]] = []
    opened: list[tuple[int, bool]] = []

    def begin(name: str, attributes: dict[str, str]) -> None:
        start, (prefix, _, local) = parser.CurrentByteIndex, name.rpartition(":")
        is_diagram = prefix in prefixes or bool(re.fullmatch(_DIAGRAM_URI, attributes.get("xmlns", "")))
        opened.append((start, is_diagram or local in ("notes", "annotation")))
        for match in _ATTRIBUTE.finditer(data, start, _tag_end(data, start)) if prefixes else ():
            owner, _, key = match[1].decode().rpartition(":")
            if (key if owner == "xmlns" else owner) in prefixes:
                spans.append(match.span())

    def end(_: str) -> None:
        start, is_markup = opened.pop()
        if is_markup:
            after = _tag_end(data, start)
            spans.append(
                (
                    start,
                    after if data[after - 2 : after] == b"/>" else _tag_end(data, parser.CurrentByteIndex),
                )
            )

    parser.StartElementHandler, parser.EndElementHandler = begin, end
    parser.Parse(data, True)
    kept, position = [], 0
    for start, stop in sorted(spans):
        if start >= position:
            kept += [data[position:start], b"\n" * data.count(b"\n", start, stop)]
            position = stop
    return b"".join([*kept, data[position:]]).decode()


def _tag_end(data: bytes, start: int) -> int:
    tag = _TAG.match(data, start)
    assert tag
    return tag.end()


def _raise_first_error(document: libsbml.SBMLDocument) -> None:
    for error in map(document.getError, range(document.getNumErrors())):
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and error.getErrorId() not in _HARMLESS_ERRORS:
            detail = error.getMessage().strip().splitlines()[-1].strip()
            cause = f"not valid SBML: {error.getShortMessage()}. {detail}"
            raise InputError(cause, place=f"line {error.getLine()}")


def _flatten(document: libsbml.SBMLDocument) -> None:
    for plugin in map(document.getPlugin, range(document.getNumPlugins())):
        if plugin.getPackageName() not in _HARMLESS_PACKAGES:
            raise InputError(f"the SBML package '{plugin.getPackageName()}' is not supported")
    if (composition := document.getPlugin("comp")) is not None:
        if composition.getNumExternalModelDefinitions():
            raise InputError("external model definitions are not supported; flatten the model into one file")
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            _raise_first_error(document)
            raise InputError("libSBML cannot flatten the hierarchical model")


def rename(document: libsbml.SBMLDocument, new_ids: Mapping[str, str]) -> None:
    # In two steps, as one element's new id may be another's old one.
    between = [f"_renamed_{index}_" for index in range(len(new_ids))]
    for old, new in ((new_ids, between), (between, new_ids.values())) if new_ids else ():
        options = libsbml.ConversionProperties()
        options.addOption("renameSIds", True)
        options.addOption("currentIds", ",".join(old))
        options.addOption("newIds", ",".join(new))
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise InputError("libSBML cannot rename the model's elements")


def all_ids(model: libsbml.Model) -> list[str]:
    """The ids that share one namespace, which those of units and of local parameters do not."""
    apart = (libsbml.SBML_LOCAL_PARAMETER, libsbml.SBML_UNIT_DEFINITION)
    return ids(
        item
        for item in model.getListOfAllElements()
        if item.isSetIdAttribute() and item.getTypeCode() not in apart
    )


def add_parameter(model: libsbml.Model, name: str, value: float | None = None) -> libsbml.Parameter:
    parameter = model.createParameter()
    if parameter.setId(name) != libsbml.LIBSBML_OPERATION_SUCCESS or name == "time":
        raise InputError(f"'{name}' cannot name a parameter; use letters, digits and underscores")
    parameter.setConstant(True)
    if value is not None:
        parameter.setValue(value)
    return parameter


def set_initial(model: libsbml.Model, name: str, formula: Expr) -> None:
    assignment = model.createInitialAssignment()
    assignment.setSymbol(name)
    assignment.setMath(to_ast(formula))


def set_rule(model: libsbml.Model, name: str, formula: Expr) -> None:
    model.removeInitialAssignment(name)
    model.removeRuleByVariable(name)
    model.getParameter(name).setConstant(False)
    rule = model.createAssignmentRule()
    rule.setVariable(name)
    rule.setMath(to_ast(formula))


def set_rate(model: libsbml.Model, name: str, formula: Expr) -> None:
    rule = model.createRateRule()
    rule.setVariable(name)
    rule.setMath(to_ast(formula))


def unused_id(model: libsbml.Model, wanted: str) -> str:
    while model.getElementBySId(wanted) is not None:
        wanted += "_"
    return wanted


def add_missing_parameters(model: libsbml.Model, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        if model.getElementBySId(name) is None:
            add_parameter(model, name, value)


def define_parameters(model: libsbml.Model, formulas: Mapping[str, Expr]) -> None:
    parameters = ids(model.getListOfParameters())
    known = {"time", *parameters, *ids(model.getListOfSpecies()), *ids(model.getListOfCompartments())}
    for name, formula in formulas.items():
        if name not in parameters:
            raise InputError(
                f"'{name}' is not a parameter, so it cannot be defined.{suggest(name, parameters)}"
            )
        for used in set(symbols_in(formula)) - known:
            raise InputError(f"the definition of '{name}' uses the unknown '{used}'.{suggest(used, known)}")
        set_rule(model, name, formula)


def ids(elements: Iterable[libsbml.SBase]) -> list[str]:
    return [element.getId() for element in elements]


def document_from_equations(model: Model) -> libsbml.SBMLDocument:
    """Write a document for a model that has no SBML of its own."""
    document = libsbml.SBMLDocument(3, 2)
    written = document.createModel()
    for name, formula in model.initial.items():
        add_parameter(written, name).setConstant(name not in model.rates)
        set_initial(written, name, formula)
    for name, formula in model.assignments.items():
        add_parameter(written, name)
        set_rule(written, name, formula)
    for name, formula in model.rates.items():
        set_rate(written, name, formula)
    return document
