"""A stage's draws as files for ArviZ and for PyBNF's tools, written a batch at a time."""

from pathlib import Path

import h5netcdf
import h5py
import numpy as np

from chainwright.analysis.export.contents import (
    STATISTICS,
    attributes,
    by_subject,
    draws_checksum,
    measurements,
    run_attributes,
)
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.verdict.judge import stored_checks
from chainwright.engines.problem import Problem
from chainwright.files import atomic_path
from chainwright.store.draws import iter_batches, read_metadata

_CHUNK_DRAWS = 8_192


def write_netcdf(problem: Problem, stage_dir: Path, path: Path, derived: Derived | None = None) -> None:
    metadata = read_metadata(stage_dir)
    sizes = {"chain": metadata["chains"], "draw": metadata["iterations"]}
    with atomic_path(path) as partial, h5netcdf.File(partial, "w") as file:
        posterior = _draws_group(
            file, "posterior", sizes, [*metadata["parameters"], *(derived.names if derived else ())]
        )
        statistics = _draws_group(file, "sample_stats", sizes, list(STATISTICS))
        copies = by_subject(problem, posterior)
        stacked = _subjects_group(file, sizes, copies) if copies else {}
        checksum = 0
        for batch in iter_batches(stage_dir):
            checksum = draws_checksum(batch, metadata["parameters"], checksum)
            place = batch["chain"][0], slice(batch["iteration"][0], batch["iteration"][-1] + 1)
            columns = batch | (derived.of(batch) if derived else {})
            for name, variable in posterior.items():
                variable[place] = columns[name]
            for name, variable in stacked.items():
                variable[place] = np.column_stack([columns[f"{name}[{one}]"] for one in copies[name][1]])
            for name, variable in statistics.items():
                variable[place] = STATISTICS[name](batch)
        _write_measurements(file.create_group("observed_data"), problem)
        for group in (file, *file.groups.values()):
            group.attrs.update(attributes(metadata))
        checks = stored_checks(problem, stage_dir)
        file["posterior"].attrs.update(run_attributes(problem, metadata, checks, checksum))


def _draws_group(
    file: h5netcdf.File, title: str, sizes: dict[str, int], names: list[str]
) -> dict[str, h5netcdf.Variable]:
    group = file.create_group(title)
    group.dimensions = sizes
    for axis, size in sizes.items():
        group.create_variable(axis, (axis,), data=np.arange(size))
    storage = {"chunks": (1, min(sizes["draw"], _CHUNK_DRAWS)), "compression": "gzip", "compression_opts": 1}
    return {
        name: group.create_variable(name, tuple(sizes), np.int8 if name == "accepted" else float, **storage)
        for name in names
    }


def _subjects_group(
    file: h5netcdf.File, sizes: dict[str, int], copies: dict[str, tuple[str, list[str]]]
) -> dict[str, h5netcdf.Variable]:
    _draws_group(file, "by_subject", sizes, [])
    group = file["by_subject"]
    for axis, labels in dict(copies.values()).items():
        group.dimensions[axis] = len(labels)
        group.create_variable(axis, (axis,), h5py.string_dtype())[:] = np.array(labels, dtype=object)
    return {name: group.create_variable(name, (*sizes, axis), float) for name, (axis, _) in copies.items()}


def _write_measurements(group: h5netcdf.Group, problem: Problem) -> None:
    columns = measurements(problem)
    group.dimensions = {"row": len(columns["y"])}
    group.create_variable("row", ("row",), data=np.arange(len(columns["y"])))
    for name, values in columns.items():
        kind = h5py.string_dtype() if values.dtype == object else float
        group.create_variable(name, ("row",), kind)[:] = values
    group["y"].attrs["coordinates"] = " ".join(name for name in columns if name != "y")


def write_combined_params(stage_dir: Path, path: Path) -> None:
    """As in PyBNF, tabs part the names and spaces the numbers. Chain follows chain, one draw a line."""
    names = read_metadata(stage_dir)["parameters"]
    with atomic_path(path) as partial, partial.open("w", encoding="utf-8") as file:
        file.write("\t".join(names) + "\n")
        for batch in iter_batches(stage_dir, names):
            np.savetxt(file, np.column_stack([batch[name] for name in names]))
