"""Locks that the system releases when their process dies, so that a kill never needs an unlock."""

import errno
import fcntl
import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from chainwright.store.layout import STATE_FOLDER

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)

log = logging.getLogger(__name__)


def lock(file: IO[bytes], byte: int = 0, wait: bool = False) -> bool:
    """Lock one byte until the file closes. False if another process holds it."""
    try:
        fcntl.lockf(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB), 1, byte)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        if error.errno not in _UNSUPPORTED:  # some cluster file systems have no locks
            raise
    return True


@contextmanager
def chains_locked(stage_dir: Path, chains: Sequence[int]) -> Iterator[None]:
    """A job can outlive a killed Snakemake; the next run's job then waits for it."""
    path = stage_dir / STATE_FOLDER / "lock"
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        for chain in sorted(chains):
            if not lock(file, chain):
                log.warning("Waiting for another process that is sampling chain %d in %s.", chain, stage_dir)
                lock(file, chain, wait=True)
        yield


@contextmanager
def exclusively(path: Path, waiting_for: str = "") -> Iterator[None]:
    """Wait for whoever holds this lock file. Unlike `lock`, it parts the threads of a process too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if waiting_for:
                log.warning("Waiting for %s in %s.", waiting_for, path.parent)
            fcntl.flock(file, fcntl.LOCK_EX)
        except OSError as error:
            if error.errno not in _UNSUPPORTED:
                raise
        try:
            yield
        finally:
            with suppress(OSError):  # a process that was forked meanwhile would otherwise keep it
                fcntl.flock(file, fcntl.LOCK_UN)
