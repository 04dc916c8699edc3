"""The `petab` library's own reading and checks of v1 tables."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import petab.v1 as petab
from petab.v1 import lint

from chainwright.core.errors import InputError
from chainwright.inputs.petab.tables import REQUIRED, PetabRow

_READERS: dict[str, Callable[[Any], pd.DataFrame]] = {
    "parameter": petab.get_parameter_df,
    "condition": petab.get_condition_df,
    "observable": petab.get_observable_df,
    "measurement": petab.get_measurement_df,
}


def check_with_petab(tables: dict[str, list[PetabRow]]) -> None:
    """The library's own checks. They come last, because they cannot name a line."""
    frames = {}
    for kind, records in tables.items():
        with _reported(records[0].path):
            frame = pd.DataFrame([record.cells for record in records])
            missing = [name for name in REQUIRED[1][kind] if name not in frame]
            text = frame.assign(**dict.fromkeys(missing, math.nan)).to_csv(sep="\t", index=False)
            text = text.replace("**", "^")  # v1 allows both, and the library now parses only one
            frames[kind] = _READERS[kind](pd.read_csv(io.StringIO(text), sep="\t"))
    checks = {
        "parameter": lambda: lint.check_parameter_df(frames["parameter"]),
        "condition": lambda: lint.check_condition_df(frames["condition"]),
        "observable": lambda: lint.check_observable_df(frames["observable"]),
        "measurement": lambda: lint.check_measurement_df(frames["measurement"], frames["observable"]),
    }
    for kind, check in checks.items():
        with _reported(tables[kind][0].path):
            check()


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except (AssertionError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"not valid PEtab: {' '.join(str(error).split())[:400]}", path) from None
