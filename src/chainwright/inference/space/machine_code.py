"""The map from z to parameters as machine code. In NumPy it would cost more than a fast model does.

Each plate of the prior is one loop, so the code does not grow with a population. The forward pass records its
partial derivatives, and one reverse pass then gives any gradient.
"""

from collections.abc import Callable
from ctypes import c_int64, c_void_p
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from chainwright.core.arrays import Array
from chainwright.core.expressions import Expr, number, symbol, walk
from chainwright.core.expressions.calculus import gradients, independent_parts
from chainwright.core.priors import JointPrior, Prior
from chainwright.core.priors.plates import OWN, Plate, parent_symbol
from chainwright.engines.native.cache import load_library, source_digest
from chainwright.engines.native.formulas import Emitter
from chainwright.engines.native.functions import Function
from chainwright.engines.native.layout import Layout, Memory
from chainwright.engines.native.values import FLOAT, INT, POINTER, Pointer, Value, gather
from chainwright.inference.space.centring import PRECISION, PULL, Centring, Groups

_LARGEST = 1e100  # a derivative beyond this says nothing, and its square must stay finite
_LANES = 4
"""The members that a long loop takes at once. It is the same on every CPU, and so are the values."""
_KEPT = ("c", "u", "non_centred", "location", "width")
"""A point's tape starts with these of every parameter. Three partial derivatives by each input follow."""
_LAYOUT = Layout()
_LAYOUT.add("dimension", "cells", "order", "first_input", "inputs", integer=True)
_LAYOUT.add("precision", "pull", "first_neighbour", "neighbours", "coupling", "adjoints", integer=True)


class Node(NamedTuple):
    """One parameter's formulas, of its own coordinate, its centring and its parents."""

    theta: Expr
    c: Expr
    log_prior: Expr
    u: Expr
    non_centred: Expr
    location: Expr
    width: Expr


class Located(NamedTuple):
    """Points in natural units, with the prior as a density in z. See `centring` for c."""

    theta: Array
    log_prior: Array
    c: Array
    u: Array
    non_centred: Array
    location: Array
    width: Array
    tape: Array


class _Loop(NamedTuple):
    node: Node
    varies: tuple[bool, ...]
    """Whether each parent differs among the members."""
    width: int


class CompiledMap:
    def __init__(self, prior: JointPrior, groups: Groups, node_of: Callable[[Prior, bool], Node]) -> None:
        self._groups, self._dimension = groups, len(prior.names)
        parents = {
            i: row for plate in prior.plates for i, row in zip(plate.members, plate.parents, strict=True)
        }
        # The shared parameters come first, then the first member of every group, and so on. So no member
        # of a loop depends on another.
        turn, runs = np.zeros(self._dimension, int), []
        for table in groups.by_size:
            turn[table] = np.arange(1, table.shape[1] + 1)
        for current in np.unique(turn).tolist():
            for plate in prior.plates:
                if (rows := turn[plate.members] == current).any():
                    varies = tuple((np.ptp(plate.parents[rows], axis=0) > 0).tolist())
                    loop = _Loop(
                        node_of(plate.prior, current > 0), varies, _LANES if rows.sum() >= _LANES else 1
                    )
                    runs.append((loop, plate.members[rows]))
        self._order = np.concatenate([members for _, members in runs])
        inputs = [
            [i, i, *parents[i]] for i in range(self._dimension)
        ]  # its coordinate, its pull, its parents
        self._first_input, self._inputs = np.cumsum([0, *map(len, inputs)]), np.concatenate(inputs)
        self.cells = len(_KEPT) * self._dimension + 3 * len(self._inputs)
        """The length of a point's tape."""
        loops = list(dict.fromkeys(loop for loop, _ in runs))
        calls = [(loops.index(loop), len(members)) for loop, members in runs]
        constraints = prior.constraints
        roots = [*(formula for loop in loops for formula in loop.node), *constraints]
        order = {node: i for i, node in enumerate(walk(roots))}
        graph = [(node.op, node.name, node.value, [order[arg] for arg in node.args]) for node in order]
        named = {symbol(name): i for i, name in enumerate(prior.names) if symbol(name) in order}
        shape = [order[root] for root in roots], [loop[1:] for loop in loops], calls, list(named.values())
        self._library = load_library(
            f"space {source_digest(__file__)} {graph} {shape}",
            lambda: _generate(loops, calls, constraints, named),
        )
        self._locate_all, self._pull_back_all = (
            self._library.function(f"{name}_all", None, c_void_p, c_int64, *[c_void_p] * 4)
            for name in ("locate", "pull_back")
        )
        self.addresses = {name: self._library.address(name) for name in ("locate", "pull_back")}
        """The addresses of `double locate(memory*, z*, theta*, tape*)`, which returns the log prior, and of
        `void pull_back(memory*, tape*, by_theta*, gradient*)`."""

    def memory(self, centring: Centring) -> Memory:
        memory, local, used = Memory(_LAYOUT), self._groups.local, centring.coupling != 0
        memory.set(dimension=self._dimension, cells=self.cells)
        memory.link(order=self._order, first_input=self._first_input, inputs=self._inputs)
        by_parameter, counts = np.zeros((2, self._dimension)), np.zeros(self._dimension + 1, np.int64)
        by_parameter[:, local], counts[local + 1] = (centring.precision, centring.pull), used.sum(axis=1)
        memory.link(**dict(zip(("precision", "pull"), by_parameter, strict=True)))
        rows = np.argsort(local)
        memory.link(first_neighbour=np.cumsum(counts), adjoints=np.zeros(2 * self._dimension))
        memory.link(
            neighbours=self._groups.neighbours[rows][used[rows]], coupling=centring.coupling[rows][used[rows]]
        )
        return memory

    def locate(self, memory: Memory, z: Array) -> Located:
        z = np.ascontiguousarray(z, dtype=float)
        theta, tape, log_prior = np.empty(z.shape), np.empty((len(z), self.cells)), np.empty(len(z))
        self._locate_all(memory.address, len(z), *(one.ctypes.data for one in (z, theta, tape, log_prior)))
        kept = tape[:, : len(_KEPT) * self._dimension].reshape(len(z), len(_KEPT), self._dimension)
        c, u, non_centred, location, width = kept.swapaxes(0, 1)
        return Located(theta, log_prior, c, u, non_centred, location, width, tape)

    def pull_back(self, memory: Memory, located: Located, by_theta: Array | None) -> Array:
        gradient = np.empty(located.theta.shape)
        by_theta = (
            np.zeros(gradient.shape) if by_theta is None else np.ascontiguousarray(by_theta, dtype=float)
        )
        places = (one.ctypes.data for one in (located.tape, by_theta, gradient))
        self._pull_back_all(memory.address, len(gradient), *places, None)
        return gradient

    def partials(self, located: Located, plate: Plate) -> list[Array]:
        """The derivatives of its members' natural values by their own coordinates, then by each parent."""
        first = len(_KEPT) * self._dimension + 3 * self._first_input[plate.members]
        return [located.tape[:, first + 3 * k] for k in (0, *range(2, 2 + plate.parents.shape[1]))]

    def by_c(self, located: Located) -> Array:
        """The derivative of each natural value by its own c, at fixed parents."""
        first = len(_KEPT) * self._dimension + 3 * self._first_input[:-1]
        return located.tape[:, first] / located.tape[:, first + 1]


class _Code(Function):
    """A function whose first argument is the map's memory."""

    def __init__(
        self, module: ir.Module, name: str, arguments: list[ir.Type], result: ir.Type, exported: bool = True
    ) -> None:
        super().__init__(module, name, [POINTER, *arguments], result, exported)
        self.memory = self.arguments.pop(0)
        fields = self.fields(_LAYOUT, self.memory)
        self.dimension, self.cells = fields.pop("dimension").value, fields.pop("cells").value
        self.at = {name: field.follow() for name, field in fields.items()}
        for name in ("order", "first_input", "inputs", "first_neighbour", "neighbours"):
            self.at[name] = self.at[name].view(INT)

    def partials(self, tape: Pointer, entry: Value) -> Pointer:
        return tape + (self.dimension * len(_KEPT) + entry * 3)


def _generate(
    loops: list[_Loop], calls: list[tuple[int, int]], constraints: tuple[Expr, ...], named: dict[Expr, int]
) -> ir.Module:
    module = ir.Module()
    for index, loop in enumerate(loops):
        _define_loop(_Code(module, f"loop{index}", [INT, INT, *[POINTER] * 3], FLOAT, exported=False), loop)
    code = _Code(module, "locate", [POINTER] * 3, FLOAT)
    total, theta = code.number(0), code.arguments[1]
    first = 0
    for index, members in calls:
        total += code.call(
            f"loop{index}", code.memory, code.integer(first), code.integer(members), *code.arguments
        )
        first += members
    emit, allowed = Emitter(code, lambda node: theta[named[node]] if node in named else None), total < np.inf
    for constraint in constraints:
        allowed &= ~emit(constraint).equals(0)
    code.finish(allowed.choose(total, -np.inf))
    _define_pull_back(_Code(module, "pull_back", [POINTER] * 3, ir.VoidType()))

    for name in ("locate", "pull_back"):
        code = _Code(module, f"{name}_all", [INT, *[POINTER] * 4], ir.VoidType())
        points, *arrays, values = code.arguments
        widths = [code.dimension, code.dimension]
        widths.insert(2 if name == "locate" else 0, code.cells)
        with code.each(points) as row:
            result = code.call(
                name, code.memory, *(one + row * n for one, n in zip(arrays, widths, strict=True))
            )
            if name == "locate":
                values[row] = result
        code.finish()
    return module


def _define_loop(code: _Code, loop: _Loop) -> None:
    (first, count, z, theta, tape), at, node = code.arguments, code.at, loop.node
    parents = [parent_symbol(place) for place in range(len(loop.varies))]
    by_symbol = gradients(node[:3], [OWN, PULL, *parents])
    partials = [gradient.get(by, number(0)) for by in (OWN, PULL, *parents) for gradient in by_symbol]
    known: dict[Expr, Value] = {}
    emit, total = Emitter(code, known.get, inline=True), code.variable(code.number(0))

    def parent(i: Value, place: int) -> Value:
        return theta[at["inputs"][at["first_input"][i] + (2 + place)]]

    def pull(i: Value) -> Value:
        total, start = code.variable(at["pull"][i]), at["first_neighbour"][i]
        with code.each(at["first_neighbour"][i + 1] - start) as k:
            total.value = at["coupling"][start + k].multiply_add(
                tape[at["neighbours"][start + k]], total.value
            )
        return total.value

    varying = {one: place for place, one in enumerate(parents) if loop.varies[place]}
    known |= {
        one: parent(at["order"][first], place) for place, one in enumerate(parents) if one not in varying
    }
    for shared in independent_parts([*node, *partials], {OWN, PULL, PRECISION, *varying}):
        emit(shared)
    with code.each((count + (loop.width - 1)) >> (loop.width.bit_length() - 1)) as group:
        # Spare lanes repeat the last member.
        turns = [group * loop.width + lane for lane in range(loop.width)]
        members = [at["order"][first + turn.at_most(count - 1)] for turn in turns]
        known |= {one: gather([parent(i, place) for i in members]) for one, place in varying.items()}
        known |= {OWN: gather([z[i] for i in members]), PULL: gather([pull(i) for i in members])}
        known[PRECISION] = gather([at["precision"][i] for i in members])
        values = {formula: emit(formula) for formula in (*node, *partials)}
        for lane, (turn, i) in enumerate(zip(turns, members, strict=True)):
            theta[i] = values[node.theta].lane(lane)
            total.value += (turn < count).choose(values[node.log_prior].lane(lane), 0.0)
            for place, name in enumerate(_KEPT):
                tape[code.dimension * place + i] = values[getattr(node, name)].lane(lane)
            places = code.partials(tape, at["first_input"][i])
            for place, partial in enumerate(partials):
                places[place] = values[partial].lane(lane)
    code.finish(total.value)


def _define_pull_back(code: _Code) -> None:
    (tape, given, gradient), at = code.arguments, code.at
    by_theta, by_c = at["adjoints"], at["adjoints"] + code.dimension

    def usable(value: Value) -> Value:
        return (abs(value) < _LARGEST).choose(value, 0.0)

    with code.each(code.dimension) as i:
        by_theta[i], by_c[i] = given[i], 0.0
    with code.each(code.dimension) as back:
        i = at["order"][code.dimension - 1 - back]
        first, of_theta, of_c = at["first_input"][i], by_theta[i], by_c[i]

        def by_input(entry: Value) -> Value:
            partials = code.partials(tape, entry)
            return usable(partials[0] * of_theta) + usable(partials[1].multiply_add(of_c, partials[2]))

        gradient[i], by_pull, start = by_input(first), by_input(first + 1), at["first_neighbour"][i]
        with code.each(at["first_neighbour"][i + 1] - start) as k:
            neighbour = at["neighbours"][start + k]
            by_c[neighbour] = at["coupling"][start + k].multiply_add(by_pull, by_c[neighbour])
        with code.each(at["first_input"][i + 1] - first - 2) as k:
            by_theta[at["inputs"][first + 2 + k]] += by_input(first + 2 + k)
    code.finish()
