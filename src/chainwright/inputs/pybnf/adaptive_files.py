"""The `adaptive_files` folder from which PyBNF's `am` continues a run."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.inputs.pybnf.conf import is_number
from chainwright.inputs.readers.text import read_text

POINT, MATRIX, STEP = "MLE_params.txt", "diffMatrix.txt", "diff.txt"


class AdaptiveState(NamedTuple):
    start: Array
    """The point is in natural units."""
    covariance: Array
    """The matrix is in sampling coordinates."""
    scale: float
    """The factor on the covariance: the square of the file's λ."""


def read_adaptive_files(folder: str | Path, names: Sequence[str]) -> AdaptiveState:
    """The files hold no names: their order is that of the declarations in the job that wrote them."""
    folder, size = Path(folder), len(names)
    start = read_point(folder, names)
    matrix = _numbers(folder / MATRIX, size * size, f"{size} rows of {size}").reshape(size, size)
    step = _numbers(folder / STEP, 1, "the proposal's size")[0] if has_step(folder) else 2.38 / size**0.5
    if not 0 < step < 1e100:
        raise InputError(f"the proposal's size must be positive, not {step:g}", folder / STEP)
    if not _is_covariance(matrix):
        raise InputError("this is not a symmetric, positive-definite matrix", folder / MATRIX)
    return AdaptiveState(start, (matrix + matrix.T) / 2, float(step**2))


def read_point(folder: Path, names: Sequence[str]) -> Array:
    return _numbers(folder / POINT, len(names), f"one for each of {', '.join(names)}")


def has_step(folder: Path) -> bool:
    """Some published jobs lack the file, or have an empty one."""
    return (folder / STEP).is_file() and bool(read_text(folder / STEP).strip())


def _is_covariance(matrix: Array) -> bool:
    if np.any(np.diag(matrix) <= 0):
        return False
    deviations = np.sqrt(np.diag(matrix))
    with np.errstate(over="ignore"):
        correlation = matrix / deviations / deviations[:, None]
    symmetric = np.isfinite(correlation).all() and np.allclose(correlation, correlation.T, atol=1e-6)
    return bool(symmetric and np.linalg.eigvalsh(correlation)[0] > 0)


def _numbers(path: Path, count: int, meaning: str) -> Array:
    values = []
    for line, text in enumerate(read_text(path).split("\n"), start=1):
        for word in text.partition("#")[0].split():
            if not is_number(word) or np.isinf(float(word)):
                raise InputError(f"{word[:40]!r} is not a finite number", path, f"line {line}")
            values.append(float(word))
    if len(values) != count:
        raise InputError(f"holds {len(values)} numbers, and needs {count}: {meaning}", path)
    return np.array(values)
