"""What a run ends by saying. The Snakefile imports this, so it imports nothing heavy."""

import csv
import math
import textwrap
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from pathlib import Path

from chainwright.analysis.answers.kinds import FINDINGS, KINDS
from chainwright.inference.methods import METHODS
from chainwright.store.layout import SUMMARY, read_record

PAGE = "index.html"
OVERVIEW = "overview.tsv"
ESTIMATES = "estimates.tsv"

Row = dict[str, str]
Cell = tuple[str, str, str]
"""A name, a value and its interval."""

# What a reader takes in at the end of a run. The report has the rest.
_MOST_FINDINGS = 40
_MOST_IN_FULL, _MOST_NAMED = 8, 60
"""A run describes up to the first number of problems in full, and names up to the second."""
_MOST_ESTIMATES = 16
"""A run shows up to this many estimates of one problem."""


def _rows(path: Path) -> list[Row]:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            return list(csv.DictReader(file, delimiter="\t"))
    except FileNotFoundError:
        return []


def _is_current(table: Path, method_dir: Path) -> bool:
    summary = method_dir / "stationary" / SUMMARY
    return summary.is_file() and summary.stat().st_mtime <= table.stat().st_mtime


def verdicts(results_dir: Path, problem: str = "*") -> dict[tuple[str, str], str]:
    """Each problem's and method's `converged` or `not converged`, for draws that have not changed since."""
    found = {}
    for path in results_dir.glob(f"{problem}/analysis/*/convergence.tsv"):
        for row in _rows(path):
            if _is_current(path, path.parents[2] / row["method"]):
                found[path.parents[2].name, row["method"]] = row["verdict"]
    return found


def answer_lines(made: Iterable[Path], without: Collection[str] = ()) -> list[str]:
    """The findings of the answers among these files, but for some kinds, unless they are too many."""
    records = [read_record(path) for path in sorted(set(made)) if path.name == FINDINGS and path.is_file()]
    lines = [
        line
        for record in records
        if record["kind"] not in without
        for line in (
            f"{record['owner']}: {KINDS[record['kind']].question}",
            *(f"  {finding}" for finding in (*record["warnings"], *record["findings"])),
        )
    ]
    return lines if len(lines) <= _MOST_FINDINGS else []


def closing_lines(results_dir: Path, width: int = 100) -> list[str]:
    """Each problem's estimates and verdict, and the report's path, if that is of the present draws."""
    overview = results_dir / "tables" / OVERVIEW
    rows = _rows(overview)
    if not overview.is_file() or not all(
        _is_current(overview, results_dir / row["problem"] / row["method"]) for row in rows
    ):
        return []
    main = [row for row in rows if row["role"] == "main"]
    table = overview.with_name(ESTIMATES)
    if len(main) > _MOST_IN_FULL:
        lines = [*_in_brief(main, width), f"Estimates: {table}"]
    else:
        estimates, lines = _rows(table), []
        for row in main:
            own = [one for one in estimates if one["problem"] == row["problem"]]
            others = [one for one in rows if one["problem"] == row["problem"] and one is not row]
            lines += _in_full(results_dir, row, own, others, width, packed=len(estimates) > _MOST_ESTIMATES)
    return [*lines, f"Report: {results_dir / PAGE}"]


def _in_full(
    results_dir: Path, main: Row, estimates: list[Row], others: list[Row], width: int, packed: bool
) -> Iterator[str]:
    """Figures that must not be quoted are not shown."""
    opening = f"{main['problem']}, by {main['method']}:"
    if main["trust"] == "bad":
        yield opening
    elif ahead := _forecast(results_dir / main["problem"], main["method"]):
        yield f"{opening} the forecast's medians and 95% intervals"
        yield from _in_columns(ahead, width * packed)
    else:
        yield f"{opening} medians and 95% intervals"
        shown = sorted(estimates, key=lambda one: "[" in one["parameter"])
        if len(shown) > _MOST_ESTIMATES:  # the first few subjects would say nothing of the others
            shown = ([one for one in shown if "[" not in one["parameter"]] or shown)[:_MOST_ESTIMATES]
        cells = [(one["parameter"], one["estimate"], f"({one['interval']}) {one['unit']}") for one in shown]
        yield from _in_columns(cells, width * packed)
        if len(shown) < len(estimates):
            yield f"  and {len(estimates) - len(shown):,} more in {results_dir / 'tables' / ESTIMATES}"
    for text in (f"{main['headline']} {main['advice']}", *map(_comparison, others)):
        yield from _wrapped(text, width, "  ")
    yield ""


def _forecast(folder: Path, method: str) -> list[Cell]:
    """A row for each week ahead and the last, if the problem has a forecast from its present draws."""
    path = folder / "forecast.tsv"
    rows = _rows(path) if path.is_file() and _is_current(path, folder / method) else []
    ahead = [row for row in rows if int(row["horizon"]) > 0]
    return [
        (row["date"], median, f"({lower} to {upper})")
        for row in ahead
        if int(row["horizon"]) % 7 == 0 or row is ahead[-1]
        for median, lower, upper in [(f"{float(row[f'q{level}']):,.0f}" for level in (0.5, 0.025, 0.975))]
    ]


def _in_columns(cells: list[Cell], width: int) -> Iterator[str]:
    """Lay the cells out in as many columns as fit the width."""
    for count in (3, 2, 1):
        height = max(1, math.ceil(len(cells) / count))
        columns = [_aligned(cells[first : first + height]) for first in range(0, len(cells), height)]
        lines = [f"  {'    '.join(row)}".rstrip() for row in zip_longest(*columns, fillvalue="")]
        if count == 1 or all(len(line) <= width for line in lines):
            yield from lines
            return


def _aligned(cells: list[Cell]) -> list[str]:
    name, value, rest = (max(map(len, column)) for column in zip(*cells, strict=True))
    return [f"{a:<{name}}  {b:>{value}} {c:<{rest}}" for a, b, c in cells]


def _comparison(row: Row) -> str:
    if "MINOR MODE" in row["warning"]:
        outcome = "sits in a minor mode"
    elif row["convergence"] != "converged":
        outcome = "has not converged at its length"
    else:
        outcome = {"agree": "agrees", "disagree": "disagrees"}.get(row["agreement"], "has converged")
    return f"For comparison only: {METHODS[row['method']].label} {outcome}."


def _in_brief(main: list[Row], width: int) -> Iterator[str]:
    """The problems of each verdict, the gravest last."""
    for level in ("good", "caution", "bad"):
        if rows := [row for row in main if row["trust"] == level]:
            names = ", ".join(row["problem"] for row in rows[:_MOST_NAMED])
            more = f" and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)
            yield f"{len(rows):,} of {len(main):,} problems. {rows[0]['headline']}"
            yield from _wrapped(names + more, width, "  ")
    if any(row["trust"] != "good" for row in main):
        yield "The report says why, and what to do."


def _wrapped(text: str, width: int, indent: str) -> list[str]:
    return textwrap.wrap(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )
