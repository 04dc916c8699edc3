"""Numbers as people write them. What could be read in two ways is settled by its column, or refused."""

import math
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise

from chainwright.inputs.readers.cells import SPACES, Cell

MISSING = frozenset({"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "–", "—", "."})
MARKS = (".", ",")

_MAX_LENGTH = 400
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)


def _pattern(decimal: str) -> re.Pattern[str]:
    group = "[ ',]" if decimal == "." else "[ '.]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<group>{group})(?:\d{{3}}(?P=group))*\d{{3}}"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if decimal == "." else ""
    point = re.escape(decimal)
    return re.compile(rf"[-+]?(?:(?:{whole}{lakhs})(?:{point}\d*)?|{point}\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {mark: _pattern(mark) for mark in MARKS}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "．": ".", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in MISSING


@lru_cache(maxsize=4096)  # most columns repeat a few cells
def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it. The result is not to be changed."""
    if isinstance(cell, float):
        return dict.fromkeys(MARKS, cell)
    if not isinstance(cell, str) or len(cell) > _MAX_LENGTH:
        return {}
    if is_missing(cell):
        return dict.fromkeys(MARKS, math.nan)
    if _INFINITY.fullmatch(cell):
        return dict.fromkeys(MARKS, float(cell))
    text = "".join(str(unicodedata.decimal(c, c)) for c in cell) if not cell.isascii() else cell
    text = text.translate(_SPELLINGS)
    found = {}
    for mark, pattern in _PATTERNS.items():
        if pattern.fullmatch(text):
            value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
            if math.isfinite(value):
                found[mark] = value
    return found


def is_ambiguous(values: dict[str, float]) -> bool:
    return len(values) == 2 and values["."] != values[","] and not math.isnan(values["."])


def proven_marks(column: Iterable[dict[str, float]]) -> set[str]:
    """The decimal marks without which some cell is no number."""
    return {mark for values in column if len(values) == 1 for mark in values}


def mark_of_counts(column: list[dict[str, float]], separator: str | None) -> str | None:
    """The decimal mark that makes 1,234 or 1.234 a whole number, unless the column may hold averages."""
    known = [values for values in column if values and math.isfinite(values["."])]
    marks = [mark for mark in MARKS if all(values[mark].is_integer() for values in known)]
    if len(marks) != 1 or (marks[0] == "," and separator in (",", SPACES)):
        return None
    # Averages have the odd whole value, about as large as the fractions beside it.
    mixed = [(a, b) for a, b in pairwise(known) if is_ambiguous(a) != is_ambiguous(b)]
    alike = sum(min(b.values()) / 2 < min(a.values()) < min(b.values()) * 2 for a, b in mixed)
    if mixed:
        return None if 2 * alike > len(mixed) else marks[0]
    return marks[0] if marks[0] == ("," if separator == ";" else ".") else None
