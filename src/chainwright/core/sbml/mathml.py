"""SBML's mathematics to and from `Expr`. Like the expression graph, nothing here recurses."""

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise

import libsbml
from libsbml import ASTNode

from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, apply, number, substitute, symbol, symbols_in, walk
from chainwright.core.expressions.operators import TESTS

Build = Callable[..., Expr]
Functions = Mapping[str, tuple[list[str], Expr]]
"""Each function definition's arguments and body."""

HISTORY = symbol("<history>")
"""This symbol stands for `delay`, which no formula of the present values can give."""
RATE_PREFIX = "<rate> "
"""Before a name, this stands for that name's `rateOf` until the model's rates are known."""

_SAME = ("exp", "ln", "abs", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_TAGS = {op: op for op in (*_SAME, "min", "max", "and", "or", "not", "lt", "eq")}
_TAGS |= {"add": "plus", "sub": "minus", "neg": "minus", "mul": "times", "div": "divide", "pow": "power"}
_TAGS |= {"le": "leq", "ceil": "ceiling", "sqrt": "root"}
_TAGS |= {f"a{op}": f"arc{op}" for op in _SAME[4:]}
_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}


def rate_of(name: Expr) -> Expr:
    if name.args:
        raise InputError("rateOf takes a name, not a formula")
    return symbol(RATE_PREFIX + name.name) if name.name else number(0)


def bind(body: Expr, values: Mapping[str, Expr]) -> Expr:
    """Substitute values for names, under `rateOf` too."""
    used = symbols_in(body)
    rates = {RATE_PREFIX + name: rate_of(x) for name, x in values.items() if RATE_PREFIX + name in used}
    return substitute(body, {**values, **rates})


def _folded(op: str, empty: float) -> Build:
    return lambda *args: reduce(partial(apply, op), args) if args else number(empty)


def _chained(test: Build) -> Build:
    return lambda *args: _folded("and", 1)(*(test(a, b) for a, b in pairwise(args)))


def _differ(a: Expr, b: Expr) -> Expr:
    return apply("not", apply("eq", a, b))


def _piecewise(*args: Expr) -> Expr:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        result = apply("if", test, value, result)
    return result


def _quotient(a: Expr, b: Expr) -> Expr:
    return apply("if", apply("lt", a / b, 0), apply("ceil", a / b), apply("floor", a / b))


def _root(*args: Expr) -> Expr:
    return apply("sqrt", args[-1]) if len(args) == 1 or args[0].equals(2) else args[1] ** (1 / args[0])


def _of_reciprocal(op: str, x: Expr) -> Expr:
    return apply(op, 1 / x)


def _reciprocal_of(op: str, x: Expr) -> Expr:
    return 1 / apply(op, x)


_BY_NAME: dict[str, Build] = {
    **{
        f"FUNCTION_{tag.upper()}": partial(apply, op)
        for op, tag in _TAGS.items()
        if op in _SAME or tag.startswith(("arc", "ceil"))
    },
    **{f"FUNCTION_{name.upper()}": partial(_reciprocal_of, op) for name, op in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{name.upper()}": partial(_of_reciprocal, f"a{op}") for name, op in _RECIPROCALS.items()},
    "PLUS": _folded("add", 0),
    "TIMES": _folded("mul", 1),
    "MINUS": lambda a, b=None: -a if b is None else a - b,
    "DIVIDE": lambda a, b: a / b,
    "POWER": lambda a, b: a**b,
    "FUNCTION_POWER": lambda a, b: a**b,
    "FUNCTION_ROOT": _root,
    "FUNCTION_LOG": lambda *args: apply("ln", args[-1]) / apply("ln", args[0] if len(args) > 1 else 10),
    "FUNCTION_FACTORIAL": lambda n: apply("rint", apply("exp", apply("lgamma", n + 1))),
    "FUNCTION_MIN": _folded("min", math.inf),
    "FUNCTION_MAX": _folded("max", -math.inf),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: a - b * _quotient(a, b),
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_DELAY": lambda *args: HISTORY,
    "FUNCTION_RATE_OF": rate_of,
    "LOGICAL_AND": _folded("and", 1),
    "LOGICAL_OR": _folded("or", 0),
    "LOGICAL_NOT": partial(apply, "not"),
    "LOGICAL_XOR": lambda *args: reduce(
        lambda a, b: _differ(apply("not", a), apply("not", b)), args, number(0)
    ),
    "LOGICAL_IMPLIES": lambda a, b: apply("or", apply("not", a), b),
    "RELATIONAL_EQ": _chained(partial(apply, "eq")),
    "RELATIONAL_NEQ": _differ,
    "RELATIONAL_LT": _chained(partial(apply, "lt")),
    "RELATIONAL_LEQ": _chained(partial(apply, "le")),
    "RELATIONAL_GT": _chained(lambda a, b: apply("lt", b, a)),
    "RELATIONAL_GEQ": _chained(lambda a, b: apply("le", b, a)),
    "NAME_TIME": lambda: TIME,
    "NAME_AVOGADRO": lambda: number(6.02214179e23),  # the value that SBML fixes
    "CONSTANT_E": lambda: number(math.e),
    "CONSTANT_PI": lambda: number(math.pi),
    "CONSTANT_TRUE": lambda: number(1),
    "CONSTANT_FALSE": lambda: number(0),
}
_BUILDERS = {getattr(libsbml, f"AST_{name}"): build for name, build in _BY_NAME.items()}


def mathml_function(name: str, args: list[Expr]) -> Expr | None:
    """Resolve for `parse` the functions that go by their MathML names, such as piecewise and arcsin."""
    if name == "piecewise" and args:
        return _piecewise(*args)
    if len(args) == 1 and (name.startswith("arc") or name in _RECIPROCALS):
        return _BY_NAME.get(f"FUNCTION_{name.upper()}", lambda x: None)(*args)
    return None


def from_ast(root: ASTNode, functions: Functions) -> Expr:
    values: list[Expr] = []
    pending = [(root, False)]
    while pending:
        node, expanded = pending.pop()
        count = node.getNumChildren()
        if count and not expanded:
            pending.append((node, True))
            pending.extend((node.getChild(i), False) for i in reversed(range(count)))
        else:
            first = len(values) - count
            values[first:] = [_from_node(node, values[first:], functions)]
    return values[0]


def _from_node(node: ASTNode, args: list[Expr], functions: Functions) -> Expr:
    kind, name = node.getType(), node.getName() or node.getOperatorName()
    if node.isNumber():
        return number(node.getValue())
    if kind == libsbml.AST_NAME:
        return symbol(name)
    if kind == libsbml.AST_FUNCTION and name in functions:
        arguments, body = functions[name]
        if len(arguments) == len(args):
            return bind(body, dict(zip(arguments, args, strict=True)))
    elif kind not in _BUILDERS:
        raise InputError(f"the function '{name}' is not defined, or not supported")
    elif node.hasCorrectNumberArguments():
        return _BUILDERS[kind](*args)
    raise InputError(f"'{name}' cannot take {len(args)} argument(s)")


def to_ast(root: Expr, as_test: bool = False) -> ASTNode:
    written: dict[Expr, str] = {}
    nodes = walk([root])
    factorials = {node.args[0].args[0] for node in nodes if node.op == "rint" and node.args[0].op == "exp"}
    for node in nodes:
        if node.op == "lgamma" and node in factorials:
            less_one = _applied("minus", _as_number(node.args[0], written), "<cn>1</cn>")
            written[node] = _applied("ln", _applied("factorial", less_one))
        else:
            written[node] = _element(node, written) if node.args else _leaf(node)
    body = (_as_test if as_test else _as_number)(root, written)
    return libsbml.readMathMLFromString(f'<math xmlns="http://www.w3.org/1998/Math/MathML">{body}</math>')


def _leaf(node: Expr) -> str:
    if node is TIME:
        return '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/time">time</csymbol>'
    if node.name.startswith(RATE_PREFIX):
        function = '<csymbol definitionURL="http://www.sbml.org/sbml/symbols/rateOf">rateOf</csymbol>'
        return f"<apply>{function}<ci>{node.name.removeprefix(RATE_PREFIX)}</ci></apply>"
    if node.name:
        return f"<ci>{node.name}</ci>"
    if math.isinf(node.value):
        return "<infinity/>" if node.value > 0 else _applied("minus", "<infinity/>")
    return "<notanumber/>" if math.isnan(node.value) else f"<cn>{node.value!r}</cn>"


def _applied(tag: str, *args: str) -> str:
    return f"<apply><{tag}/>{''.join(args)}</apply>"


def _as_number(node: Expr, written: Mapping[Expr, str]) -> str:
    if node.op not in TESTS:
        return written[node]
    return f"<piecewise><piece><cn>1</cn>{written[node]}</piece><otherwise><cn>0</cn></otherwise></piecewise>"


def _as_test(node: Expr, written: Mapping[Expr, str]) -> str:
    return written[node] if node.op in TESTS else _applied("neq", written[node], "<cn>0</cn>")


def _element(node: Expr, written: Mapping[Expr, str]) -> str:
    if node.op == "if":
        test, value, other = node.args
        piece = f"<piece>{_as_number(value, written)}{_as_test(test, written)}</piece>"
        if other.op == "if":  # one flat list: XML parsers limit nesting
            return f"<piecewise>{piece}{written[other].removeprefix('<piecewise>')}"
        return f"<piecewise>{piece}<otherwise>{_as_number(other, written)}</otherwise></piecewise>"
    convert = _as_test if node.op in ("and", "or", "not") else _as_number
    args = [convert(arg, written) for arg in node.args]
    if node.op == "add" and node.args[0].op == "add":
        return f"{args[0].removesuffix('</apply>')}{args[1]}</apply>"
    if node.op == "rint":
        return _applied("floor", _applied("plus", *args, "<cn>0.5</cn>"))
    if node.op not in _TAGS:
        raise InputError(f"SBML has no '{node.op}', so a model cannot use it")
    return _applied(_TAGS[node.op], *args)
