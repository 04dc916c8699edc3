"""Errors that a user can act on. Commands print them without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from pathlib import Path


class ChainwrightError(Exception):
    """A failure whose message says what to change."""


class InputError(ChainwrightError, ValueError):
    """Bad input, reported as `file, place: cause`."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, place: str | None = None) -> None:
        self.cause, self.file, self.place = cause, file, place
        where = ", ".join(str(part) for part in (file, place) if part)
        super().__init__(f"{where}: {cause}" if where else cause)


class ConvergenceWarning(UserWarning):
    """Draws have not converged, and must not be quoted."""


class VerdictWarning(UserWarning):
    """Draws have failed a check other than those of convergence, and are to be quoted with care."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a message about a misspelt name, or nothing."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


@contextmanager
def in_file(path: Path, line: int | None = None) -> Iterator[None]:
    """Give this file, and line, to an `InputError` that names none."""
    try:
        yield
    except InputError as error:
        if error.file is not None:
            raise
        raise InputError(error.cause, path, f"line {line}" if line else error.place) from None
