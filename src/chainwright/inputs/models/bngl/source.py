"""A BNGL file, split into the blocks of its model and its actions."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.inputs.models.bngl.actions import Action, parse_action
from chainwright.inputs.readers.text import read_text

MAX_BYTES = 10_000_000
MODEL_BLOCKS = (
    *("parameters", "compartments", "molecule types", "species", "seed species", "observables"),
    *("functions", "energy patterns", "reaction rules"),
)


class Line(NamedTuple):
    number: int
    text: str


class Block(NamedTuple):
    name: str
    start: int
    lines: list[Line]


@dataclass(frozen=True)
class BnglSource:
    path: Path
    blocks: list[Block] = field(default_factory=list)
    actions: list[Action] = field(default_factory=list)

    @property
    def words(self) -> set[str]:
        """Every word in the blocks of the model."""
        lines = (line for block in self.blocks for line in block.lines)
        return {word for line in lines for word in re.findall(r"\w+", line.text)}

    def lines_of(self, name: str) -> list[Line]:
        return [line for block in self.blocks if block.name == name for line in block.lines]


def read_source(path: Path) -> BnglSource:
    return parse_source(read_text(path, max_bytes=MAX_BYTES), path)


def parse_source(text: str, path: Path) -> BnglSource:
    source = BnglSource(path)
    block: Block | None = None
    for line in _logical_lines(text):
        with in_file(path, line.number):
            block = _take(source, block, line)
    if block is not None:
        raise InputError(f"'begin {block.name}' has no 'end {block.name}'", path, f"line {block.start}")
    return source


def _logical_lines(text: str) -> Iterator[Line]:
    """Lines without comments, joined where one ends in a backslash."""
    parts: list[str] = []
    for number, raw in enumerate([*text.split("\n"), ""], start=1):
        code = raw.partition("#")[0].rstrip()
        parts.append(code.removesuffix("\\"))
        if not code.endswith("\\"):
            if joined := " ".join("".join(parts).split()):
                yield Line(number - len(parts) + 1, joined)
            parts = []


def _take(source: BnglSource, block: Block | None, line: Line) -> Block | None:
    """Put a line where it belongs. Returns the block that is open after it."""
    keyword, _, name = line.text.partition(" ")
    if block is None and keyword in ("begin", "end") and name == "model":
        return None
    if keyword == "end":
        if block is None or name != block.name:
            raise InputError(f"'end {name}' closes no 'begin {name}'")
        return None
    if keyword == "begin":
        return _open(source, block, Block(name, line.number, []))
    if block is None or block.name == "actions":
        source.actions.append(parse_action(line.text, source.path, line.number))
    else:
        # A backslash would join this line to the next in BioNetGen, which would then see other blocks.
        for odd in (character for character in line.text if not " " <= character <= "~" or character == "\\"):
            raise InputError(f"the character {odd!r} is allowed only in a comment")
        block.lines.append(line)
    return block


def _open(source: BnglSource, current: Block | None, block: Block) -> Block:
    if current is not None:
        raise InputError(f"'begin {block.name}' comes before 'end {current.name}'")
    if block.name in MODEL_BLOCKS:
        source.blocks.append(block)
    elif block.name != "actions":
        raise InputError(f"the block '{block.name}' is not supported.{suggest(block.name, MODEL_BLOCKS)}")
    return block
