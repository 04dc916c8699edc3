"""What every job shares: its arguments, its log, and errors without a traceback.

A job reads one JSON object from standard input, and takes the path of its log as its only argument.
"""

import errno
import gc
import json
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chainwright.core.errors import ChainwrightError
from chainwright.core.progress import Watcher, progress, watched_by
from chainwright.workflow.jobs.bulletin import FOLDER_VARIABLE, BulletinHandler, bulletin_path

FAILURE_MARK = "Error: "
"""Starts the line of a log that says why its job failed."""

_FAILURE = {"kind": "failure"}
"""The run reads it from the log, and says it once."""
_UNLOGGED = {"kind": "unlogged"}
"""No file may have room for it, so it goes to the terminal whatever else is shown there."""


@dataclass(frozen=True)
class Job:
    spec: dict[str, Any] = field(default_factory=dict)
    """The rule's slice of the config."""
    inputs: dict[str, list[Path]] = field(default_factory=dict)
    outputs: dict[str, list[Path]] = field(default_factory=dict)
    wildcards: dict[str, str] = field(default_factory=dict)
    threads: int = 1

    def input(self, name: str) -> Path:
        (path,) = self.inputs[name]
        return path

    def output(self, name: str) -> Path:
        (path,) = self.outputs[name]
        return path


def parse_job(text: str | bytes) -> Job:
    fields = json.loads(text)
    for key in ("inputs", "outputs"):
        fields[key] = {name: [Path(path) for path in paths] for name, paths in fields.get(key, {}).items()}
    return Job(**fields)


def run(main: Callable[[Job], object]) -> None:
    """The entry point of a job module."""
    log = logging.getLogger("chainwright")
    gc.freeze()  # what has been imported stays, so no collection need look at it
    gc.enable()
    try:
        with watched_by(_start_logging(Path(sys.argv[1]) if sys.argv[1:] else None)):
            main(parse_job(sys.stdin.buffer.read()))
    except ChainwrightError as error:
        log.error("%s%s", FAILURE_MARK, error, extra=_FAILURE)
    except KeyboardInterrupt:
        log.error("%sinterrupted", FAILURE_MARK, extra=_FAILURE)
    except Exception as error:
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            advice = "Free some space; the same command then goes on from the last checkpoint."
            cause = f"the disk is full ({os.strerror(error.errno)})"
            log.error("%s%s. %s", FAILURE_MARK, cause, advice, extra=_UNLOGGED)
        else:
            log.exception("%s%s: %s", FAILURE_MARK, type(error).__name__, error, extra=_FAILURE)
    else:
        gc.freeze()  # nor need the last one, as the interpreter ends
        return
    sys.exit(1)


def _start_logging(log_file: Path | None) -> Watcher | None:
    """The log gets everything, native libraries' output included; the terminal only what needs attention."""
    logging.raiseExceptions = False  # a full disk must not bury its own message
    logger = logging.getLogger("chainwright")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logging.getLogger("__main__").parent = logger  # the name of the job module's own logger
    logger.addHandler(logging.StreamHandler(sys.stderr))
    if log_file is None:
        return None
    watcher = None
    with suppress(OSError):
        log_file.parent.mkdir(parents=True, exist_ok=True)
        with log_file.open("wb") as file:
            terminal = logging.StreamHandler(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
        logger.addHandler(terminal)
        if folder := os.environ.get(FOLDER_VARIABLE):
            bulletin = BulletinHandler(bulletin_path(Path(folder), log_file))
            bulletin.addFilter(_is_news)
            logger.addHandler(bulletin)
            watcher = bulletin.watch
        terminal.addFilter(lambda record: _is_of(record, _UNLOGGED) or (not folder and _is_news(record)))
    return watcher


def _is_news(record: logging.LogRecord) -> bool:
    if _is_of(record, _FAILURE) or _is_of(record, _UNLOGGED):
        return False
    return record.levelno >= logging.WARNING or record.name == progress.name


def _is_of(record: logging.LogRecord, extra: dict[str, str]) -> bool:
    return getattr(record, "kind", None) == extra["kind"]
