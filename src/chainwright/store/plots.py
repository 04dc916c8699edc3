"""The record of the small plots with which a problem's part of the page opens. Rules import this."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from chainwright.store.layout import read_record

INDEX = "plots.json"


class Plot(NamedTuple):
    path: str
    """The path is relative to the results."""
    description: str


class Plots(NamedTuple):
    key: Sequence[str] = ()
    """The marks that the fits use, which the page explains."""
    population: Sequence[Plot] = ()
    """Visual predictive checks."""
    fits: Sequence[Plot] = ()
    conditions: Sequence[Plot] = ()
    """The conditions overlaid, if there are a few."""
    drifts: Sequence[Plot] = ()
    records: Sequence[Plot] = ()
    """The time line of doses and samples, if there are doses."""
    residuals: Sequence[Plot] = ()


def plots_folder(prefix: str) -> str:
    """The folder of a problem's plots, within the results. No problem's name starts with an underscore."""
    return f"_page/{prefix}_plots"


def read_plots(results: Path, prefix: str) -> Plots:
    folder = plots_folder(prefix)
    if not (results / folder / INDEX).is_file():
        return Plots()
    record = read_record(results / folder / INDEX)
    found = {
        kind: [Plot(f"{folder}/{file}", words) for file, words in record.get(kind, {}).items()]
        for kind in Plots._fields[1:]
    }
    return Plots(record["key"], **found)
