"""A job's bulletin: a small file through which a live display hears from it, here or on a cluster."""

import hashlib
import json
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from chainwright.core.progress import Position

FOLDER_VARIABLE = "CHAINWRIGHT_BULLETINS"
"""A display sets this variable of the environment to the folder that it reads, which lasts for one run."""

_SECONDS_BETWEEN_WRITES = 0.25


class Bulletin(NamedTuple):
    lines: list[tuple[str, str]]
    """All that the job has said, each as its kind (`note`, `warning` or `verdict`) and its text."""
    position: Position | None


def bulletin_path(folder: Path, log: Path) -> Path:
    """A job is known by the path of its log, as the rule spells it."""
    return folder / f"{hashlib.sha256(os.fsencode(log)).hexdigest()[:24]}.json"


def read_bulletin(path: Path) -> Bulletin | None:
    """The result is None until the job has begun."""
    try:
        lines, position = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return Bulletin([(kind, text) for kind, text in lines], Position(*position) if position else None)


class BulletinHandler(logging.Handler):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path, self._bulletin, self._written = path, Bulletin([], None), 0.0
        self._write()

    def watch(self, position: Position) -> None:
        self._bulletin = self._bulletin._replace(position=position)
        if position.share == 1 or time.monotonic() - self._written >= _SECONDS_BETWEEN_WRITES:
            self._write()

    def emit(self, record: logging.LogRecord) -> None:
        is_warning = record.levelno >= logging.WARNING
        kind = getattr(record, "kind", "warning" if is_warning else "note")
        if kind == "note" or is_warning:
            self._bulletin.lines.append((kind, record.getMessage()))
            self._write()

    def _write(self) -> None:
        """The file is replaced whole, but with no wait for the disk: nothing depends on a bulletin."""
        self._written, partial = time.monotonic(), self._path.with_suffix(f".{os.getpid()}")
        with suppress(OSError):
            partial.write_text(json.dumps(self._bulletin))
            partial.replace(self._path)
