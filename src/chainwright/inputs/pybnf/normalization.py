"""PyBNF's `normalization`, which rescales a simulated column by statistics of all its rows."""

import re
from collections.abc import Sequence

from chainwright.core.errors import suggest
from chainwright.core.expressions import Expr, apply
from chainwright.inputs.pybnf.conf import Conf, ConfLine
from chainwright.inputs.pybnf.declarations import DataSet
from chainwright.inputs.pybnf.simulations import Simulation
from chainwright.inputs.pybnf.survey import Survey

_KINDS = ("init", "peak", "unit", "zero")
_TARGET = re.compile(r"\(([^:()]+)(?::([^()]+))?\)|([^,()]+)")


def requests(conf: Conf, data_set: DataSet, columns: Sequence[str]) -> dict[str, ConfLine]:
    """The line that normalises each of a data set's columns. A more specific line wins."""
    chosen: dict[str, ConfLine] = {}
    for entry in sorted(conf.all("normalization"), key=lambda e: (bool(e.subject), "." in e.subject)):
        if kind_of(entry) not in _KINDS:
            raise entry.error(
                f"the normalization '{kind_of(entry)}' is not supported; use {', '.join(_KINDS)}"
            )
        if entry.subject:
            named = [column for column in columns if entry.subject in (column, f"{data_set.name}.{column}")]
        else:
            named = _listed(entry, data_set, columns) if ":" in entry.value else list(columns)
        chosen |= dict.fromkeys(named, entry)
    return chosen


def kind_of(entry: ConfLine) -> str:
    return entry.value.partition(":")[0].strip().lower()


def listed_files(entry: ConfLine) -> list[tuple[str, str]]:
    """Each file that a line names, with its list of columns if it has one."""
    targets = _TARGET.findall(entry.value.partition(":")[2].replace(" ", ""))
    return [(inner or whole, listed) for inner, listed, whole in targets]


def _listed(entry: ConfLine, data_set: DataSet, columns: Sequence[str]) -> list[str]:
    named: list[str] = []
    for file, listed in listed_files(entry):
        if entry.file(file) in data_set.files:
            for item in listed.split(",") if listed else columns:
                named += _columns(entry, item, columns)
    return named


def _columns(entry: ConfLine, item: str, columns: Sequence[str]) -> Sequence[str]:
    """A name, a number or a range; the first column after the time is 1."""
    if span := re.fullmatch(r"(\d{1,6})(?:-(\d{1,6}))?", item):
        if 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(columns):
            return columns[int(span[1]) - 1 : int(span[2] or span[1])]
    elif item in columns:
        return [item]
    raise entry.error(f"the data have no column '{item}' to normalise.{suggest(item, columns)}")


def normalized(value: Expr, column: Expr, kind: str, simulation: Simulation, survey: Survey) -> Expr:
    """`value` on the scale that the statistics of `column` set."""
    rows = range(len(simulation.rows))
    first = survey.fold(simulation, rows[:1], column)
    if kind in ("init", "peak"):
        return value / (first if kind == "init" else survey.fold(simulation, rows, column, "max"))
    if kind == "unit":
        highest, lowest = (survey.fold(simulation, rows, column, op) for op in ("max", "min"))
        return (value - first) / apply("if", highest - first, highest - first, first - lowest)
    # Sums about the first value lose fewer digits.
    total, squares = (survey.fold(simulation, rows[1:], (column - first) ** power) for power in (1, 2))
    shift = total / len(rows)
    deviation = apply("sqrt", (squares - shift * total) / (len(rows) - 1))
    return (value - first - shift) / apply("if", deviation, deviation, 1)
