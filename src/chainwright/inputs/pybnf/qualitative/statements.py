"""The lines of a `.prop` file, in PyBNF's property language."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, NoReturn

from chainwright.core.errors import InputError, in_file
from chainwright.inputs.pybnf.conf import MAX_BYTES, is_number
from chainwright.inputs.readers.text import read_text

MAX_STATEMENTS = 1_000

_TOKEN = re.compile(r"[A-Za-z][\w.]*|[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[<>]=?|\S", re.ASCII)
_SIGNS = ("<", "<=", ">", ">=")


class Crossing(NamedTuple):
    """When a column of output passes a value."""

    column: str | None
    """The column is None for the time, or the scanned parameter, of the file's own simulation."""
    value: float
    before: bool = False


class Doubt(NamedTuple):
    """How the probability of the statement rises from `floor` to `ceiling` with its margin."""

    link: Literal["probit", "logit", "hinge"]
    scale: float
    """For a hinge, which is only a penalty, this is its weight."""
    floor: float = 0.0
    ceiling: float = 1.0


@dataclass(frozen=True)
class Statement:
    """`smaller` < `larger`, each a number or a column of output."""

    smaller: str | float
    larger: str | float
    or_equal: bool
    when: Literal["at", "everytime", "split", "always", "once"]
    moments: tuple[Crossing, ...]
    """`split` has a moment for each side. `always` and `once` have none, or the ends of an interval."""
    doubt: Doubt
    line: int = 0


def read_statements(path: Path) -> list[Statement]:
    lines = enumerate(read_text(path, max_bytes=MAX_BYTES).split("\n"), start=1)
    codes = {line: code for line, text in lines if (code := text.partition("#")[0].strip())}
    if len(codes) > MAX_STATEMENTS:
        raise InputError(
            f"holds {len(codes):,} constraints; the limit for one file is {MAX_STATEMENTS:,}", path
        )
    statements = []
    for line, code in codes.items():
        with in_file(path, line):
            statements.append(replace(_StatementParser(code).statement(), line=line))
    return statements


class _StatementParser:
    def __init__(self, code: str) -> None:
        self._tokens = _TOKEN.findall(" ".join(code.split()))[::-1]

    def _next(self) -> str:
        return self._tokens[-1] if self._tokens else ""

    def _fail(self, wanted: str) -> NoReturn:
        found = repr(self._next()[:40]) if self._tokens else "the end of the line"
        raise InputError(f"expected {wanted}, found {found}")

    def _take(self, *words: str) -> str:
        """The next token if it is one of these, and otherwise nothing."""
        return self._tokens.pop().lower() if self._next().lower() in words else ""

    def _need(self, *words: str) -> str:
        return self._take(*words) or self._fail(" or ".join(f"`{word}`" for word in words))

    def _number(self, after: str = "") -> float:
        if after:
            self._need(after)
        if not (is_number(self._next()) and math.isfinite(float(self._next()))):
            self._fail("a finite number")
        return float(self._tokens.pop())

    def _quantity(self) -> str | float:
        return self._tokens.pop() if self._next()[:1].isalpha() else self._number()

    def _moment(self) -> Crossing:
        given = self._quantity()
        return Crossing(given, self._number("=")) if isinstance(given, str) else Crossing(None, given)

    def _at(self) -> tuple[Crossing, bool]:
        moment, repeats = self._moment(), self._take("everytime", "first") == "everytime"
        return moment._replace(before=bool(self._take("before"))), repeats

    def statement(self) -> Statement:
        left = self._quantity()
        own = self._at() if self._take("at") else None
        sign, right = self._need(*_SIGNS), self._quantity()
        if not (isinstance(left, str) or isinstance(right, str)):
            raise InputError("this compares two numbers; one side must be an output of a model")
        found = Statement(left, right, "=" in sign, "split", (), Doubt("hinge", 1.0))
        found = self._split(found, *own) if own else self._enforced(found)
        if self._tokens:
            found = replace(found, doubt=self._doubt())
        if self._tokens:
            self._fail("the end of the line")
        if "<" in sign:
            return found
        return replace(found, smaller=right, larger=left, moments=found.moments[:: -1 if own else 1])

    def _split(self, found: Statement, first: Crossing, repeats: bool) -> Statement:
        self._need("at")
        second, also_repeats = self._at()
        if repeats or also_repeats:
            raise InputError("`everytime` has no meaning where each side has its own `at`")
        return replace(found, moments=(first, second))

    def _enforced(self, found: Statement) -> Statement:
        word = self._need("at", "always", "once", "between")
        if word == "at":
            moment, repeats = self._at()
            return replace(found, when="everytime" if repeats else "at", moments=(moment,))
        if word == "between" or (word == "once" and self._take("between")):
            start, _, end = self._moment(), self._need(","), self._moment()
            found = replace(found, moments=(start, end))
        return replace(found, when="once" if word == "once" else "always")

    def _doubt(self) -> Doubt:
        word = self._need("confidence", "pmin", "logit", "weight")
        if word == "weight":
            weight = self._number()
            if self._take("altpenalty"):  # these two shape only the penalty
                self._quantity(), self._need(*_SIGNS), self._quantity()
            if self._take("min"):
                self._number()
            return Doubt("hinge", weight)
        if word == "logit":
            if (scale := self._number("scale")) <= 0:
                raise InputError("the scale of a logit must be positive")
            return Doubt("logit", scale, *(self._limits() if self._take("pmin") else ()))
        if word == "pmin":
            limits = self._limits()
        elif 0 <= (confidence := self._number()) <= 1:
            limits = (1 - confidence) / 2, (1 + confidence) / 2
        else:
            raise InputError(f"the confidence is a probability from 0 to 1, not {confidence:g}")
        if (tolerance := self._number() if self._take("tolerance") else 0.0) < 0:
            raise InputError("the tolerance cannot be negative")
        return Doubt("probit", tolerance, *limits)

    def _limits(self) -> tuple[float, float]:
        floor, ceiling = self._number(), self._number("pmax")
        if not (0 <= floor <= ceiling <= 1 and ceiling):
            raise InputError("pmin and pmax are probabilities, and pmin is the smaller")
        return floor, ceiling
