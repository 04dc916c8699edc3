"""What a user sees while waiting: lines that stay, and positions that replace each other.

Any code that takes long calls `report`. Whoever shows its progress, be it a bar in Python or the display of
a run, listens with `watched_by`.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

progress = logging.getLogger("chainwright.progress")
"""The lines of this logger, like all warnings, reach the terminal as well as the log."""

# As the `extra` of a line, these keep a display from saying the same thing twice.
PASSING = {"kind": "passing"}
"""The line says what a position also says."""
VERDICT = {"kind": "verdict"}
"""The line says what the report also says."""


class Position(NamedTuple):
    """How far a piece of work has come."""

    label: str
    detail: str = ""
    share: float | None = None
    """The share of the work that is done, if its amount is known."""
    time_left: str = ""
    rhat: float | None = None
    ess: float | None = None
    """The lesser of the bulk and tail ESS. Like R-hat, it is the worst parameter's."""


Watcher = Callable[[Position], None]

_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_is_quiet = ContextVar("is_quiet", default=False)
_log = logging.getLogger(__name__)


def report(position: Position) -> None:
    if watcher := _watcher.get():
        watcher(position)


def is_watched() -> bool:
    return _watcher.get() is not None


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    """Within the block, `watcher` alone hears each position."""
    before = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(before)


@contextmanager
def quietly() -> Iterator[None]:
    """Silence one of many fits: nobody hears its positions, and only its warnings go beyond the log."""
    before = _is_quiet.set(True)
    try:
        with watched_by(None):
            yield
    finally:
        _is_quiet.reset(before)


def _is_shown(record: logging.LogRecord) -> bool:
    if record.levelno >= logging.WARNING or not _is_quiet.get():
        return True
    _log.info("%s", record.getMessage())
    return False


progress.addFilter(_is_shown)


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
