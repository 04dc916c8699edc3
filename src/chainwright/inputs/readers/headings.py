"""What a column's heading says beside its name: a unit, or the number of a replicate."""

import re
import unicodedata
from functools import lru_cache, reduce
from typing import NamedTuple

_MAX_LENGTH = 200
_REPLICATE_WORD = r"(?:rep(?:l(?:icate)?)?|run|trial)\.?[ _#-]?"
# As pandas, R, Prism and people number columns of one name.
_REPLICATE = re.compile(
    rf"(.+?)(?:\.\d+|\.\.\.\d+|:\s*Y?\d+|\s*#\d+"
    rf"|[ _.-]+(?:{_REPLICATE_WORD}|r)\d+|\s*\((?:{_REPLICATE_WORD})?\d+\))",
    re.IGNORECASE,
)
_UNIT = re.compile(r"(.+?)(?:\s*\((.+)\)|\s*\[(.+)\]|\s+/\s+(.+)|,\s+(.+))")
_REPLICATE_LABEL = re.compile(rf"(?:{_REPLICATE_WORD}|[a-z]+[ _#-]|[#ry])?\d+|[IVX]+|[A-H]", re.IGNORECASE)
_STATISTICS = re.compile(
    r"sd|stdev[ps]?|std(?:dev|err(?:or)?)?|se|sem|cv|rsd|n|count|err(?:or)?|var(?:iance)?|iqr|range|max"
    r"|(?:st(?:andard)?)(?:dev(?:iation)?|err(?:or)?(?:ofthemean)?)|m(?:in|ax)imum|(?:95)?ci(?:95)?"
    r"|(?:lower|upper)(?:95)?(?:ci|limit)?"
)
_BRACKETS = str.maketrans("（）［］", "()[]")
_AVERAGES = frozenset({"mean", "average", "avg", "ave", "median", "geomean", "geometricmean", "mittelwert"})


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """What two spellings of one name have in common."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())


def _bare(word: str) -> str:
    """`± S.D.` is `SD`."""
    return re.sub(r"[\s_.±%]|\+/?-", "", word)


def is_statistic(word: str) -> bool:
    """Whether it names a spread or a count of replicates."""
    return word.strip() in ("±", "+/-") or bool(_STATISTICS.fullmatch(key(_bare(word))))


def is_average(word: str) -> bool:
    return key(_bare(word)) in _AVERAGES


class Heading(NamedTuple):
    text: str
    """The text is as it was written, and empty under a merged heading."""
    name: str
    """The name lacks the unit and the replicate's number."""
    unit: str = ""
    numbered: bool = False
    averaged: bool = False
    """Whether it is marked as a mean or a median."""
    doubtful: bool = False
    """Whether it has no text of its own, and could be either a replicate or their mean."""


def read_heading(text: str) -> Heading:
    name, unit, numbered = text.translate(_BRACKETS), "", False
    for _ in range(2 if len(text) <= _MAX_LENGTH else 0):  # the unit may come before the number, or after
        if not numbered and (found := _REPLICATE.fullmatch(name)):
            name, numbered = found[1], True
        elif not unit and (found := _UNIT.fullmatch(name)):
            name, unit = found[1], next(filter(None, found.groups()[1:])).strip()
    # There are two remarks in A (mg/L) (mean).
    return reduce(_qualified, re.split(r"\) *\(", unit), Heading(text, name, "", numbered))


def with_subheading(heading: Heading, text: str, merged: bool) -> Heading:
    """`text` stands in a row beneath the heading, which is `merged` if it spans several columns."""
    if not heading.name:
        return read_heading(text)
    word = read_heading(text)
    if is_average(word.name) or (merged and is_statistic(word.name)):
        return _qualified(heading._replace(unit=word.unit or heading.unit), word.name)
    if merged and _REPLICATE_LABEL.fullmatch(text) and text not in "gh":
        return heading._replace(averaged=False)
    return heading._replace(unit=text[1:-1] if text[0] + text[-1] in ("()", "[]") else text)


def _qualified(heading: Heading, word: str) -> Heading:
    """`A (SD)` is no replicate of A, and is known as `A SD`."""
    first, _, unit = (part.strip() for part in word.partition(","))
    if unit and (is_average(first) or is_statistic(first)):
        heading, word = heading._replace(unit=unit), first
    if is_statistic(word) and (word != "N" or not heading.text):  # N is also newtons
        return heading._replace(name=f"{heading.name} {_bare(word) or 'SD'}", averaged=False)
    if is_average(re.sub(r" of \w+.*", "", word)):
        return heading._replace(averaged=True)
    return heading._replace(unit=word or heading.unit)
