"""A region's earlier forecasts and fits, a folder for each origin date. Snakemake never deletes them."""

from pathlib import Path
from typing import Any, NamedTuple

from chainwright.engines.problem import Problem
from chainwright.files import write_atomically
from chainwright.store.layout import STATE_FOLDER, SUMMARY, chain_files, read_record, write_record
from chainwright.store.state import copy_states

HISTORY = "history"
FORECAST = "forecast.tsv"

_RECORD = "record.json"


class ArchivedFit(NamedTuple):
    folder: Path
    record: dict[str, Any]

    @property
    def last_day(self) -> int:
        return int(self.record["last_day"])


def describe(problem: Problem, origin: str) -> dict[str, Any]:
    """A description that tells whether two fits are of the same place and on the same parameters."""
    ((period,),) = problem.experiments.values()
    return {
        "last_day": len(problem.observations[0].times) - 1,
        "place": {"population": period.changes["S0"].value, "origin": origin},
        "priors": {
            name: list(map(str, prior.plain().values())) for name, prior in problem.prior.marginals.items()
        },
    }


def entries(history: Path, place: dict[str, Any] | None = None) -> list[ArchivedFit]:
    """The archived fits, oldest first. `place` leaves out those from when the name meant another."""
    found = (ArchivedFit(path.parent, read_record(path)) for path in sorted(history.glob(f"*/{_RECORD}")))
    return [entry for entry in found if place in (None, entry.record["place"])]


def archive(folder: Path, description: dict[str, Any], forecast: Path, stage_dir: Path | None) -> None:
    """The record goes first and comes back last, so that a half-written entry is never read."""
    (folder / _RECORD).unlink(missing_ok=True)
    write_atomically(folder / FORECAST, forecast.read_bytes())
    copy_fit(stage_dir, folder)
    write_record(folder / _RECORD, description)


def earlier_fit(history: Path, description: dict[str, Any]) -> ArchivedFit | None:
    """The last fit to fewer days. One that saw as many would make a rerun depend on the run before it."""
    usable = [
        entry
        for entry in entries(history, description["place"])
        if entry.last_day < description["last_day"] and entry.record["priors"] == description["priors"]
    ]
    return usable[-1] if usable else None


def copy_fit(stage_dir: Path | None, destination: Path) -> None:
    """Leave in `destination` what a warm start needs of a finished stage, or nothing of the kind."""
    copy_states(chain_files(stage_dir / STATE_FOLDER, ".npz").values() if stage_dir else (), destination)
    if stage_dir is not None:
        write_atomically(destination / SUMMARY, (stage_dir / SUMMARY).read_bytes())
