"""What every job shares: its command line, its log, and errors without a traceback."""

import errno
import gc
import inspect
import json
import logging
import os
import re
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, get_args, get_origin

from chainwright.core.errors import ChainwrightError
from chainwright.core.progress import Watcher, progress, watched_by
from chainwright.workflow.jobs.bulletin import FOLDER_VARIABLE, BulletinHandler, bulletin_path

Settings = dict[str, Any]
"""A rule's slice of the config. It comes as JSON on standard input, which has no limit on its size."""

FAILURE_MARK = "Error: "
"""This starts the line of a log that says why its job failed."""

EXEC_VARIABLE = "CHAINWRIGHT_EXEC"
"""Every command starts with this variable. A run sets it to `exec`, so that signals reach the job and not its
shell. It is unset where a user pastes the command, since `exec` would close their terminal."""
QUIET_VARIABLE = "CHAINWRIGHT_QUIET"
"""A run under `--quiet` sets this variable, and its jobs then show only warnings."""

_FAILURE = {"kind": "failure"}
"""The run reads such a line from the log, and says it once."""
_UNLOGGED = {"kind": "unlogged"}
"""No file may have room for such a line, so it goes to the terminal whatever else is shown there."""


def run(words: Sequence[str]) -> None:
    """Call the job that the first word names, with the options that follow."""
    job = _job(words[0] if words else "")
    arguments = _arguments(job, words[1:])
    log = logging.getLogger("chainwright")
    gc.freeze()  # what has been imported stays, so no collection need look at it
    gc.enable()
    try:
        with watched_by(_start_logging(arguments.pop("log", None))):
            job(**arguments)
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


def _job(name: str) -> Callable[..., None]:
    module, _, function = name.partition(".")
    if module.isidentifier() and Path(__file__).with_name(f"{module}.py").is_file():
        if module in ("answers", "charts", "figures"):
            _import_seaborn_without_scipy()
        with suppress(KeyError):
            return vars(import_module(f"{__package__}.{module}"))[function]
    sys.exit(f"{FAILURE_MARK}'{name}' is no job. `snakemake --printshellcmds` shows the command of each.")


def _import_seaborn_without_scipy() -> None:
    """SciPy is optional to seaborn, and our plots need none of it, but it takes most of a second to load."""
    hidden = [name for name in ("scipy.stats", "scipy.cluster") if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("seaborn")
    finally:
        for name in hidden:
            del sys.modules[name]


def _arguments(job: Callable[..., None], words: Sequence[str]) -> dict[str, Any]:
    """Only the job's own options count as options, so a file's name may start with a dash."""
    kinds = {name: one.annotation for name, one in inspect.signature(job).parameters.items()} | {"log": Path}
    options = {f"--{name.replace('_', '-')}": name for name in kinds if name != "settings"}
    usage = f"{inspect.getdoc(job)}\nIts options are {', '.join(options)}."
    if not words or words[0] not in options:
        sys.exit(usage)
    given: dict[str, list[str]] = {}
    for word in words:
        if word in options:
            values = given[options[word]] = []
        else:
            values.append(word)
    arguments: dict[str, Any] = {}
    for option, name in options.items():
        if get_origin(kinds[name]) is list:
            arguments[name] = list(map(get_args(kinds[name])[0], given.get(name, ())))
        elif name in given or name != "log":
            try:
                (arguments[name],) = map(kinds[name], given.get(name, ()))
            except ValueError:
                sys.exit(f"{FAILURE_MARK}{option} takes one {kinds[name].__name__.lower()}.\n{usage}")
    if "settings" in kinds:
        try:
            arguments["settings"] = json.loads(b"" if sys.stdin.isatty() else sys.stdin.buffer.read())
        except ValueError as error:
            sys.exit(f"{FAILURE_MARK}the job takes its settings as JSON on standard input ({error}).")
    return arguments


def _start_logging(log_file: Path | None) -> Watcher | None:
    """The log gets everything, native libraries' output included; the terminal only what needs attention.

    The result passes positions on to a display, if there is one.
    """
    logging.raiseExceptions = False  # a full disk must not bury its own message
    logger = logging.getLogger("chainwright")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(logging.StreamHandler(sys.stderr))
    if log_file is None:
        return None
    try:
        log_file.parent.mkdir(parents=True, exist_ok=True)
        with log_file.open("wb") as file:
            terminal = logging.StreamHandler(os.fdopen(os.dup(2), "w", errors="backslashreplace"))
            os.dup2(file.fileno(), 1)
            os.dup2(file.fileno(), 2)
    except OSError:
        return None
    terminal.addFilter(_is_for_the_terminal)
    logger.addHandler(terminal)
    if not (folder := os.environ.get(FOLDER_VARIABLE)):
        return None
    bulletin = BulletinHandler(bulletin_path(Path(folder), log_file))
    bulletin.addFilter(_is_news)
    logger.addHandler(bulletin)
    return bulletin.watch


def _is_for_the_terminal(record: logging.LogRecord) -> bool:
    if _is_of(record, _UNLOGGED) or (_is_of(record, _FAILURE) and EXEC_VARIABLE not in os.environ):
        return True
    is_wanted = record.levelno >= logging.WARNING or QUIET_VARIABLE not in os.environ
    return _is_news(record) and is_wanted and FOLDER_VARIABLE not in os.environ


def _is_news(record: logging.LogRecord) -> bool:
    if _is_of(record, _FAILURE) or _is_of(record, _UNLOGGED):
        return False
    return record.levelno >= logging.WARNING or record.name == progress.name


def _is_of(record: logging.LogRecord, extra: dict[str, str]) -> bool:
    return getattr(record, "kind", None) == extra["kind"]


def error_line(problem: str, message: str) -> str:
    """The line names the problem, unless the message's opening words do."""
    is_named = re.search(rf"(?<![\w-]){re.escape(problem)}(?![\w-])", message.partition(": ")[0])
    return f"{FAILURE_MARK}{message}" if is_named or not problem else f"{FAILURE_MARK}{problem}: {message}"


def logged_failure(log: Path, problem: str = "") -> str | None:
    """Why a job failed, or None if its log does not say. The log is named only if it holds more."""
    try:
        text = log.read_text(errors="replace")
    except OSError:
        return None
    _, mark, rest = f"\n{text}".rpartition(f"\n{FAILURE_MARK}")
    message, traceback, _ = rest.partition("\nTraceback (most recent call last)")
    if not mark:
        return None
    return error_line(problem, message.strip()) + (f"\n  (the traceback is in {log})" if traceback else "")
