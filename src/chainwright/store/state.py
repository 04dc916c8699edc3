"""A chain's state as an `.npz` file: a checkpoint while a stage runs, and the next stage's start after."""

import json
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from chainwright.core.errors import InputError
from chainwright.files import atomic_path, write_atomically
from chainwright.inference.base import ChainState
from chainwright.store.layout import (
    FORMAT_VERSION,
    STATE_FOLDER,
    SUMMARY,
    DamagedFileError,
    chain_files,
    check_version,
)

_COUNTS = ("chain", "stage", "iteration", "accepted", "evaluations", "failures")
_PREFIX = "sampler."


@dataclass(frozen=True)
class Checkpoint:
    state: ChainState
    fingerprint: str
    """This digests all that the chain's draws in this stage depend on, but not the stage's length."""
    checksum: int
    """CRC-32 of the rows drawn so far."""
    log_scale: dict[str, bool]
    """The sampling coordinates in order: whether each is its parameter's log10."""
    provenance: dict[str, str] = field(default_factory=dict)
    """The parts of the fingerprint, by name. Version 0.1.0 stored none."""

    @property
    def identity(self) -> str:
        """Changes whenever the state does."""
        return f"{self.fingerprint}/{self.state.iteration}/{self.checksum}"


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    state = checkpoint.state
    header = {"format_version": FORMAT_VERSION, **vars(checkpoint)}
    header["state"] = {name: getattr(state, name) for name in _COUNTS}
    header["arrays"] = list(state.arrays)  # a zip file's own listing has no checksum
    arrays = {_PREFIX + name: values for name, values in state.arrays.items()}
    text = json.dumps(header, default=lambda number: number.item())
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            header = json.loads(stored["header"].tobytes())
            check_version(header, path)
            arrays = {name: stored[_PREFIX + name] for name in header["arrays"]}
        state = ChainState(arrays=arrays, **header["state"])
        provenance = header.get("provenance", {})
        return Checkpoint(state, header["fingerprint"], header["checksum"], header["log_scale"], provenance)
    except InputError:
        raise
    except (OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, BadZipFile) as error:
        raise DamagedFileError(f"cannot be read as a sampler state ({error})", path) from error


def read_checkpoints(stage_dir: Path) -> list[Checkpoint]:
    files = chain_files(stage_dir / STATE_FOLDER, ".npz")
    if not files:
        raise InputError("holds no sampler states; it should be a stage folder of a finished run", stage_dir)
    return [read_checkpoint(path) for path in files.values()]


def read_states(stage_dir: Path) -> list[ChainState]:
    """Each chain's last state, with the stage's counts of accepted moves, evaluations and failures."""
    return [checkpoint.state for checkpoint in read_checkpoints(stage_dir)]


def copy_states(states: Iterable[Path], destination: Path) -> None:
    """Leave in a stage folder just these state files, and no summary: the caller writes that last."""
    (destination / SUMMARY).unlink(missing_ok=True)
    shutil.rmtree(destination / STATE_FOLDER, ignore_errors=True)
    for path in states:
        write_atomically(destination / STATE_FOLDER / path.name, path.read_bytes())
