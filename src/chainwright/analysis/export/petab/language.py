"""Names, formulas and the SBML model, as PEtab writes them."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import libsbml
import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, symbol, walk
from chainwright.core.problem import ProblemSpec
from chainwright.core.sbml import document as sbml

_CIRCULAR = [name + ending for name in ("sin", "cos", "tan", "cot", "sec", "csc") for ending in ("", "h")]
_CALLS = {op: op for op in ("exp", "ln", "sqrt", "abs", "min", "max", *_CIRCULAR)}
_CALLS |= {f"a{op}": f"arc{op}" for op in _CIRCULAR}
_RESERVED = {*_CALLS.values(), "pow", "log", "log2", "log10", "piecewise", "sign"}
_RESERVED |= {"true", "false", "inf", "nan", "time"}

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_ARITHMETIC = {"add": ("+", _SUM), "sub": ("-", _SUM), "mul": ("*", _PRODUCT), "div": ("/", _PRODUCT)}
_ARITHMETIC["pow"] = "^", _POWER
_TESTS = {"lt": "<", "le": "<=", "eq": "==", "and": "&&", "or": "||", "not": "!"}


def cannot_express(what: str) -> InputError:
    return InputError(f"PEtab v2 cannot express {what}")


def is_reserved(name: str) -> bool:
    return name.lower() in _RESERVED


class Ids:
    """A source of ids that are valid, and unique in the whole problem."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def new(self, wanted: str, ending: str = "") -> str:
        """`ending` is tried before any number, if the plain name is taken."""
        plain = re.sub(r"\W+", "_", wanted, flags=re.ASCII).rstrip("_")
        name = plain = plain if re.match("[A-Za-z_]", plain) else f"_{plain}"
        count = 0 if ending else 1
        while name in self._taken or is_reserved(name):
            count += 1
            name = f"{plain}{ending}" + (f"_{count}" if count > 1 else "")
        self._taken.add(name)
        return name


def number_text(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def formula_text(root: Expr, ids: Mapping[str, str]) -> str:
    """Tests and numbers are never mixed: the specification allows that, but the `petab` library does not."""
    numbers: dict[Expr, tuple[str, int]] = {}
    tests: dict[Expr, str] = {}

    def bound(node: Expr, at_least: int = _SUM) -> str:
        text, level = numbers[node]
        return text if level >= at_least else f"({text})"

    def test(node: Expr) -> str:
        return tests[node] if node in tests else f"{bound(node)} != 0"

    for node in walk([root]):
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node.name:
            numbers[node] = ids.get(node.name, node.name), _ATOM
        elif node.is_number and not math.isnan(node.value):
            numbers[node] = number_text(node.value), _SUM if node.value < 0 else _ATOM
        elif node.op == "neg":
            numbers[node] = f"-{bound(first, _ATOM)}", _SUM
        elif node.op in _ARITHMETIC:
            sign, level = _ARITHMETIC[node.op]
            numbers[node] = f"{bound(first, level + (sign == '^'))} {sign} {bound(last, level + 1)}", level
        elif node.op in _TESTS:
            sides = [f"({test(x)})" if node.op in ("and", "or", "not") else bound(x) for x in node.args]
            tests[node] = f"!{sides[0]}" if node.op == "not" else f" {_TESTS[node.op]} ".join(sides)
            numbers[node] = f"piecewise(1, {tests[node]}, 0)", _ATOM
        elif node.op == "if":
            numbers[node] = f"piecewise({bound(node.args[1])}, {test(first)}, {bound(last)})", _ATOM
        elif node.op in _CALLS:
            numbers[node] = f"{_CALLS[node.op]}({', '.join(map(bound, node.args))})", _ATOM
        else:
            raise cannot_express("an undefined value" if node.is_number else f"the function '{node.op}'")
    return bound(root)


def estimated(name: str) -> str:
    """A name for a free parameter's own value, apart from the model's quantity that starts at that value."""
    return f"<free> {name}"


class ExportedModel(NamedTuple):
    sbml: str
    ids: dict[str, str]
    """The id of each name in the formulas, and of each `estimated` one."""
    spare_ids: Ids


def export_model(problem: ProblemSpec) -> ExportedModel:
    """PEtab estimates only constant parameters. Anything else that is free starts from a new one."""
    model, prior = problem.model, problem.prior
    document = libsbml.readSBMLFromString(model.sbml) if model.sbml else sbml.document_from_equations(model)
    content = document.getModel()
    present = sbml.all_ids(content)
    spare = Ids(present)
    changing = {*model.rates, *(name for event in model.events for name in event.assignments)}
    for period in (period for periods in problem.experiments.values() for period in periods):
        changing.update(period.changes, period.timetable.changes if period.timetable else ())
    moved = [n for n in prior.names if n in present and (n in changing or content.getParameter(n) is None)]
    ids = {
        name: spare.new(name, "_state" if name in moved else "_value")
        for name in present
        if name in moved or is_reserved(name)
    }
    sbml.rename(document, ids)
    medians = prior.to_natural(prior.quantile(np.full(len(prior.names), 0.5)))
    for name, median in zip(prior.names, medians.tolist(), strict=True):
        if name in moved:
            own = spare.new(name, "_value") if is_reserved(name) else name
            content.removeInitialAssignment(ids[name])
            sbml.set_initial(content, ids[name], symbol(own))
        else:
            own = ids[name] = ids.get(name, name) if name in present else spare.new(name, "_value")
            content.removeInitialAssignment(own)
        ids[estimated(name)] = own
        parameter = content.getParameter(own) or sbml.add_parameter(content, own)
        parameter.setValue(problem.nominal.get(name, median))
    return ExportedModel(libsbml.writeSBMLToString(document), ids, spare)
