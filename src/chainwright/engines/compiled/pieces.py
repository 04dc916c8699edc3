"""Long straight code as many short functions: the time to compile one grows faster than its length."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TypeVar

from llvmlite import ir

from chainwright.core.expressions import Expr, walk
from chainwright.engines.compiled.frame import ModelKernel, Routine

PIECE_OPERATIONS = 600
"""Shorter pieces compile faster, and repeat more of what their formulas share."""

Key = TypeVar("Key")
Store = Callable[[Key, Expr], None]


def define_in_pieces(
    kernel: ModelKernel,
    name: str,
    arguments: Sequence[ir.Type],
    formulas: Mapping[Key, Expr],
    prepare: Callable[[Routine], Store[Key]],
    given: Collection[Expr] = (),
) -> None:
    """A function that stores each formula, in the way that `prepare` returns. `given` ones cost nothing."""
    pieces = _split(formulas, set(given))
    names = [name] if len(pieces) == 1 else [f"{name}.{i}" for i in range(len(pieces))]
    for piece_name, piece in zip(names, pieces, strict=True):
        code = Routine(kernel, piece_name, arguments)
        store = prepare(code)
        for key in piece:
            store(key, formulas[key])
        code.finish()
    if len(pieces) > 1:
        code = Routine(kernel, name, arguments)
        for piece_name in names:
            code.run(piece_name, *code.arguments)
        code.finish()


def _split(formulas: Mapping[Key, Expr], given: set[Expr]) -> list[list[Key]]:
    pieces: list[list[Key]] = [[]]
    seen: set[Expr] = set()
    for key, formula in formulas.items():
        if len(seen) + 2 * len(pieces[-1]) > PIECE_OPERATIONS:
            pieces.append([])
            seen.clear()
        pieces[-1].append(key)
        seen.update(walk([formula], lambda node: node in seen or node in given))
    return pieces
