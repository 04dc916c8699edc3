"""The files of a stage folder.

Only finished draws end in `.parquet`. All else starts with `_` or `.`, which Parquet readers pass over.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chainwright.core.errors import InputError
from chainwright.files import write_atomically

FORMAT_VERSION = 1
"""Draws, states and records all have this version."""

INDEX_COLUMNS = ("chain", "iteration")
VALUE_COLUMNS = ("log_likelihood", "log_prior", "accepted")

SUMMARY = "_stage.json"
"""This file is written last, and says that the stage is whole."""

VERDICT = "_verdict.json"
"""The last stage gets this file once its draws have been judged."""

STATE_FOLDER = "_state"

_CHAIN = re.compile(r"chain_(\d+)\.")


class DamagedFileError(InputError):
    """A stored file is cut short or altered."""


def draws_path(stage_dir: Path, chain: int) -> Path:
    return stage_dir / f"chain_{chain:03d}.parquet"


def state_path(stage_dir: Path, chain: int) -> Path:
    return stage_dir / STATE_FOLDER / f"chain_{chain:03d}.npz"


def journal_path(stage_dir: Path, chain: int) -> Path:
    return state_path(stage_dir, chain).with_suffix(".rows")


def receipt_name(batch: int | str) -> str:
    """What the job of one batch of chains writes last, relative to the stage folder."""
    return f"{STATE_FOLDER}/batch_{batch}.json"


def head_start_name(batch: int | str) -> str:
    """The receipt of a batch that has gone ahead of the job that judges all chains."""
    return f"{STATE_FOLDER}/head_start_{batch}.json"


def chain_number(path: Path) -> int | None:
    match = _CHAIN.match(path.name)
    return int(match[1]) if match else None


def chain_files(folder: Path, suffix: str) -> dict[int, Path]:
    """A folder's files of this suffix by chain number, in order."""
    numbered = ((chain_number(path), path) for path in folder.glob(f"chain_*{suffix}"))
    return dict(sorted((chain, path) for chain, path in numbered if chain is not None))


def check_version(stored: Mapping[str, Any], path: Path) -> None:
    if stored["format_version"] > FORMAT_VERSION:
        version = stored["format_version"]
        raise InputError(f"has format version {version}; upgrade chainwright to read it", path)


def write_record(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1) + "\n")


def read_record(path: Path) -> dict[str, Any]:
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        check_version(record, path)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DamagedFileError(f"cannot be read ({error})", path) from error
    return record


def read_summary(stage_dir: Path) -> dict[str, Any]:
    """`iterations` of each chain, `chains` with each one's counts, and a stopping rule's `stopping`."""
    return read_record(stage_dir / SUMMARY)
