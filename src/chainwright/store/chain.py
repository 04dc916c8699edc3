"""One chain of one stage on disk, safe to interrupt at any moment.

Rows are appended to a journal. A checkpoint holds a state and vouches, by a checksum, for as many rows as
that state has iterations. When the stage ends the journal becomes the Parquet file, and when a finished stage
is made longer the Parquet file becomes the journal again.
"""

import logging
import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.files import atomic_path
from chainwright.inference.base import ChainState, Draws
from chainwright.store.layout import VALUE_COLUMNS, DamagedFileError, draws_path, journal_path, state_path
from chainwright.store.parquet import read_chain, write_chain
from chainwright.store.state import Checkpoint, read_checkpoint, write_checkpoint

_BLOCK_BYTES = 4 << 20
_ROW_TYPE = np.dtype("<f8")

log = logging.getLogger(__name__)


class ChainStore:
    state: ChainState
    """`resume` or `restart` sets the state."""

    def __init__(
        self,
        stage_dir: Path,
        chain: int,
        fingerprint: str,
        log_scale: dict[str, bool],
        provenance: dict[str, str] | None = None,
    ) -> None:
        self._provenance = provenance or {}
        self.chain, self.fingerprint, self.log_scale = chain, fingerprint, log_scale
        self.draws_file = draws_path(stage_dir, chain)
        self.state_file = state_path(stage_dir, chain)
        self.journal = journal_path(stage_dir, chain)
        self._columns = [*log_scale, *VALUE_COLUMNS]
        self._row_bytes = len(self._columns) * _ROW_TYPE.itemsize
        self._checksum = 0
        self._finished = False
        self._unsaved = False

    def resume(self) -> bool:
        """Take up the stored checkpoint, if it is whole and of the same settings."""
        self._remove_partial_files()
        if not self.state_file.exists():
            return False
        try:
            checkpoint = read_checkpoint(self.state_file)
            if checkpoint.fingerprint != self.fingerprint:
                log.info("Chain %d has a checkpoint of other settings, and starts afresh.", self.chain)
                return False
            self.state, self._checksum = checkpoint.state, checkpoint.checksum
            self._finished = not self.journal.exists()
            self._verify_rows()
        except DamagedFileError as error:
            log.warning("A checkpoint is damaged, so chain %d redoes this stage: %s", self.chain, error)
            return False
        if not self._finished:
            os.truncate(self.journal, self.state.iteration * self._row_bytes)
        return True

    def restart(self, state: ChainState) -> None:
        """Discard what is stored, and begin at `state`."""
        for path in (self.state_file, self.draws_file):
            path.unlink(missing_ok=True)
        self.journal.parent.mkdir(parents=True, exist_ok=True)
        self.journal.write_bytes(b"")
        self.state, self._checksum, self._finished = state, 0, False
        self._unsaved = True

    def append(self, state: ChainState, draws: Draws) -> None:
        if self._finished:
            self._reopen()
        rows = np.empty((len(draws.accepted), len(self._columns)), _ROW_TYPE)
        rows[:, :-3], rows[:, -3], rows[:, -2], rows[:, -1] = draws
        with self.journal.open("ab") as journal:
            journal.write(rows.data)
        self.state, self._checksum = state, zlib.crc32(rows.data, self._checksum)
        self._unsaved = True

    def checkpoint(self) -> None:
        if self._unsaved:
            with self.journal.open("rb") as journal:
                os.fsync(journal.fileno())
            self._write_state()

    def finish(self, metadata: Mapping[str, Any]) -> None:
        """In this order, a kill between any two steps leaves a checkpoint with its rows."""
        if not self._finished:
            write_chain(self.draws_file, self.chain, self.blocks(), metadata)
            self._write_state()
            self.journal.unlink()
            self._finished = True

    def describe(self) -> dict[str, int]:
        """A finished chain's entry in a receipt."""
        sizes = {"draws_bytes": self.draws_file.stat().st_size, "state_bytes": self.state_file.stat().st_size}
        return {"chain": self.chain, **_counts(self.state), "checksum": self._checksum, **sizes}

    def blocks(self) -> Iterator[Array]:
        """The rows so far; the columns are the parameters and then `VALUE_COLUMNS`."""
        if self._finished:
            for batch in read_chain(self.draws_file, self._columns):
                yield np.stack(list(batch.values()), axis=1, dtype=_ROW_TYPE)
            return
        size = max(1, _BLOCK_BYTES // self._row_bytes)
        with self.journal.open("rb") as journal:
            for first in range(0, self.state.iteration, size):
                count = min(size, self.state.iteration - first)
                data = journal.read(count * self._row_bytes)
                if len(data) < count * self._row_bytes:
                    raise DamagedFileError("is cut short", self.journal)
                yield np.frombuffer(data, _ROW_TYPE).reshape(count, -1)

    def _verify_rows(self) -> None:
        if _checksum(self.blocks()) != self._checksum:
            path = self.draws_file if self._finished else self.journal
            raise DamagedFileError("its rows are not those that were written", path)

    def _reopen(self) -> None:
        with atomic_path(self.journal) as partial, partial.open("wb") as journal:
            for block in self.blocks():
                journal.write(np.ascontiguousarray(block).data)
        self._finished = False

    def _write_state(self) -> None:
        write_checkpoint(
            self.state_file,
            Checkpoint(self.state, self.fingerprint, self._checksum, self.log_scale, self._provenance),
        )
        self._unsaved = False

    def _remove_partial_files(self) -> None:
        for path in (self.draws_file, self.state_file, self.journal):
            for partial in path.parent.glob(f".{path.name}.*.partial"):
                partial.unlink()


def _checksum(blocks: Iterable[Array]) -> int:
    checksum = 0
    for block in blocks:
        checksum = zlib.crc32(np.ascontiguousarray(block).data, checksum)
    return checksum


class MemoryChain:
    """A chain that is kept in memory, for a run with no folder. It answers the calls of a `ChainStore`."""

    state: ChainState

    def __init__(self, chain: int) -> None:
        self.chain = chain
        self._blocks: list[Array] = []

    def resume(self) -> bool:
        return False

    def restart(self, state: ChainState) -> None:
        self.state, self._blocks = state, []

    def append(self, state: ChainState, draws: Draws) -> None:
        self.state = state
        self._blocks.append(np.column_stack(draws))

    def checkpoint(self) -> None:
        """There is nowhere to write one."""

    def finish(self, metadata: Mapping[str, Any]) -> None:
        """There is no file to close."""

    def describe(self) -> dict[str, int]:
        return {"chain": self.chain, **_counts(self.state)}

    def blocks(self) -> Iterator[Array]:
        return iter(self._blocks)


def _counts(state: ChainState) -> dict[str, int]:
    return {name: int(getattr(state, name)) for name in ("accepted", "evaluations", "failures")}
