"""The reaction network of a BNGL model, read from BioNetGen's .net file.

Formulas are taken from that file too: it brackets every operation, and so settles BNGL's own precedence.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import add, mul
from typing import NamedTuple

from chainwright.core.errors import InputError
from chainwright.core.expressions import TIME, Expr, apply, number, parse, resolve, substitute, symbol
from chainwright.inputs.models.bngl.bionetgen import generate_network
from chainwright.inputs.models.bngl.source import BnglSource, Line

_PROBE = "_probe_"
_TOTAL_RATE = "_total_rate_"
_CLOCK = symbol("time()")
_CONSTANTS = {"_pi": number(math.pi), "_e": number(math.e), _CLOCK.name: TIME}


class Species(NamedTuple):
    pattern: str
    initial: Expr
    clamped: bool


class Reaction(NamedTuple):
    reactants: list[str]
    products: list[str]
    flux: Expr


class _Step(NamedTuple):
    """A line of the .net file's reactions."""

    reactants: list[str]
    products: list[str]
    factor: Expr
    law: str
    total_rule: str
    """The rule that made it, if that has a `TotalRate`."""


@dataclass
class Network:
    """A species that an observable counts alone and once takes that observable's name."""

    parameters: dict[str, Expr] = field(default_factory=dict)
    functions: dict[str, Expr] = field(default_factory=dict)
    observables: dict[str, Expr] = field(default_factory=dict)
    species: dict[str, Species] = field(default_factory=dict)
    reactions: list[Reaction] = field(default_factory=list)
    matches: dict[str, list[str]] = field(default_factory=dict)
    """The species that each of `expand`'s patterns matches."""


def expand(source: BnglSource, extra: Mapping[str, float], patterns: Sequence[Line] = ()) -> Network:
    """`extra` gives values to the names that the file uses as parameters and does not declare."""
    undeclared = source.words - _declared_names(source)
    declared = {name: float(value) for name, value in extra.items() if name in undeclared}
    for line in patterns:
        if not re.fullmatch(r"[\w@:$().,~!]+", line.text, re.ASCII):
            raise InputError(f"{line.text!r} is not a species", source.path, f"line {line.number}")
    probes = [
        Line(line.number, f"Species {_PROBE}{index} {line.text.replace('$', '')}")
        for index, line in enumerate(patterns)
    ]
    network = parse_network(generate_network(_mark_total_rates(source), declared, probes))
    network.matches = {line.text: network.matches[f"{_PROBE}{i}"] for i, line in enumerate(patterns)}
    return network


def _mark_total_rates(source: BnglSource) -> BnglSource:
    """The .net file drops `TotalRate`, but names each reaction's rule. So such rules get a telling label."""

    def marked(line: Line) -> Line:
        if "TotalRate" not in line.text.split():
            return line
        unlabelled = re.sub(r"^(?:\w+ ?: ?|(?!0 ?(?:\+|<?->))\d+ )", "", line.text)
        return Line(line.number, f"{_TOTAL_RATE}{line.number}: {unlabelled}")

    blocks = [
        block._replace(lines=list(map(marked, block.lines))) if block.name == "reaction rules" else block
        for block in source.blocks
    ]
    return replace(source, blocks=blocks)


def _declared_names(source: BnglSource) -> set[str]:
    before_name = {"parameters": "", "functions": "", "observables": r"(?:(?:Molecules|Species) )?"}
    found = (
        re.match(rf"(?:\d+ |\w+ ?: ?)?{prefix}(\w+)", line.text)
        for block, prefix in before_name.items()
        for line in source.lines_of(block)
    )
    return {match[1] for match in found if match}


def sbml_id(name: str) -> str:
    return "time_" if name == "time" else name


def _call(name: str, args: list[Expr]) -> Expr | None:
    if not args:
        return _CLOCK if name == "time" else symbol(name)
    if name in ("sum", "avg"):
        return reduce(add, args) / (len(args) if name == "avg" else 1)
    if name == "rint" and len(args) == 1:
        return apply("floor", args[0] + 0.5)
    if name in ("mratio", "TFUN", "tfun"):
        raise InputError(f"the BNGL function '{name}' is not supported")
    return None


def parse_formula(text: str) -> Expr:
    """In BNGL the clock is `time()`, and a plain `time` is one of the model's own names."""
    formula = parse(re.sub("~(?!=)", "!", text), _call)
    return substitute(formula, _CONSTANTS | {"time": symbol(sbml_id("time"))})


def parse_network(text: str) -> Network:
    rows = _rows(text)
    network = Network()
    for code, _ in rows["parameters"]:
        name, formula = _split(code, 2)
        network.parameters[sbml_id(name)] = parse_formula(formula)
    for code, _ in rows["functions"]:
        head, formula = _split(code, 2)
        if head.endswith("()"):  # one with arguments is a local function, which BioNetGen has applied
            network.functions[sbml_id(head[:-2])] = parse_formula(formula)
    groups = dict(_group(code) for code, _ in rows["groups"])
    names = _species_names(len(rows["species"]), groups)
    for name, (code, _) in zip(names.values(), rows["species"], strict=True):
        pattern, initial = _split(code, 2)
        network.species[name] = Species(pattern, parse_formula(initial), "$" in pattern)
    for name, weights in groups.items():
        if name.startswith(_PROBE):
            network.matches[name] = [names[index] for index in weights]
        else:
            terms = (weight * symbol(names[index]) for index, weight in weights.items())
            network.observables[name] = reduce(add, terms, number(0))
    values = resolve(network.parameters)
    network.reactions = _reactions(
        [_step(code, comment, names, values) for code, comment in rows["reactions"]]
    )
    return network


def _split(code: str, count: int) -> list[str]:
    parts = code.split(maxsplit=count - 1)
    if len(parts) != count:
        raise InputError(f"cannot read the line {code[:60]!r} of BioNetGen's network")
    return parts


def _rows(text: str) -> dict[str, list[tuple[str, str]]]:
    """Each block's lines without their index, as code and comment."""
    rows: dict[str, list[tuple[str, str]]] = {
        name: [] for name in ("parameters", "functions", "species", "reactions", "groups")
    }
    block = None
    for line in text.splitlines():
        code, _, comment = line.partition("#")
        if code.startswith(("begin ", "end ")):
            block = rows.get(code.removeprefix("begin ").strip())
        elif block is not None and code.strip():
            block.append((_split(code, 2)[1].strip(), comment))
    return rows


def _group(code: str) -> tuple[str, dict[str, int]]:
    name = code.split()[0]
    terms = re.findall(r"(?:(\d+)\*)?(\d+)", code.removeprefix(name))
    return sbml_id(name), {index: int(weight or 1) for weight, index in terms}


def _species_names(count: int, groups: Mapping[str, dict[str, int]]) -> dict[str, str]:
    names = {str(index): f"_species_{index}" for index in range(1, count + 1)}
    for name, weights in reversed(list(groups.items())):
        if list(weights.values()) == [1] and not name.startswith(_PROBE):
            names[next(iter(weights))] = name
    return names


def _step(code: str, comment: str, names: Mapping[str, str], values: Mapping[str, Expr]) -> _Step:
    *sides, law = _split(code, 3)
    reactants, products = ([names[index] for index in side.split(",") if index != "0"] for side in sides)
    factor = number(1)
    if scaled := re.fullmatch(r"([\d.]+(?:e[-+]?\d+)?)\*(.*)", law):
        factor, law = number(float(scaled[1])), scaled[2]
    if "unit_conversion=" in comment:
        # The factor holds the compartments' sizes as a rounded number; a size may be a free parameter.
        conversion = parse_formula(comment.partition("unit_conversion=")[2])
        symmetry = (factor / substitute(conversion, values)).value
        factor = float(f"{symmetry:.6g}") * conversion
    totals = set(re.findall(rf"\w*{_TOTAL_RATE}\d+", comment))
    if len(totals) > 1:
        lines = " and ".join(sorted(rule.rpartition("_")[2] for rule in totals))
        raise InputError(
            f"the TotalRate rules of lines {lines} make one reaction; give each its own function"
        )
    return _Step(reactants, products, factor, law, totals.pop() if totals else "")


def _reactions(steps: list[_Step]) -> list[Reaction]:
    """A `TotalRate` is shared among a rule's reactions by mass action, and stops when none has reactants."""

    def weight(step: _Step) -> Expr:
        return reduce(mul, (apply("max", symbol(name), 0) for name in step.reactants), step.factor)

    totals: dict[str, Expr] = {}
    for step in (step for step in steps if step.total_rule):
        totals[step.total_rule] = totals.get(step.total_rule, number(0)) + weight(step)

    def flux(step: _Step) -> Expr:
        if not step.total_rule:
            return _flux(step.law, step.factor, list(map(symbol, step.reactants)))
        total = totals[step.total_rule]
        return parse_formula(step.law) * apply("if", apply("lt", 0, total), weight(step) / total, 0)

    return [Reaction(step.reactants, step.products, flux(step)) for step in steps]


def _flux(law: str, factor: Expr, reactants: list[Expr]) -> Expr:
    kind, *words = law.split()
    if not words:
        return reduce(mul, reactants, factor * parse_formula(law))
    rate, *constants = map(parse_formula, words)
    if kind == "Sat" and len(constants) <= len(reactants):
        saturated = [x / (half + x) for half, x in zip(constants, reactants, strict=False)]
        return reduce(mul, [*saturated, *reactants[len(constants) :]] if constants else [], factor * rate)
    if kind == "Hill" and len(constants) == 2 and reactants:
        half, power = constants
        bound = reactants[0] ** power
        return reduce(mul, reactants[1:], factor * rate * bound / (half**power + bound))
    if kind == "MM" and len(constants) == 1 and len(reactants) == 2:
        (substrate, enzyme), half = reactants, constants[0]
        excess = substrate - half - enzyme
        free = 0.5 * (excess + apply("sqrt", excess * excess + 4 * half * substrate))
        return factor * rate * enzyme * free / (half + free)
    raise InputError(f"the rate law '{law}' is not supported for {len(reactants)} reactant(s)")
