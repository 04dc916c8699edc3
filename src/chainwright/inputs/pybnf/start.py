"""Where a job's chains start. A start cannot change the posterior, so a stale one is mended, with a note."""

from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import InputError, suggest
from chainwright.core.priors import JointPrior
from chainwright.inputs.pybnf.adaptive_files import (
    MATRIX,
    POINT,
    STEP,
    has_step,
    read_adaptive_files,
    read_point,
)
from chainwright.inputs.pybnf.conf import Conf, ConfLine
from chainwright.inputs.pybnf.parameters import declared_start

# The share of the prior left between a bound and a start that was beyond it. On the bound itself, a rate of 0
# can fail the simulation and half of all proposals are lost.
_MARGIN = 1e-3


def read_start(conf: Conf, prior: JointPrior, samples: bool, notes: list[str]) -> dict[str, Any]:
    """Keys of a config entry's `sampling`. What was ignored or changed is added to `notes`."""
    listed = conf.get("starting_params")
    if samples and conf.count("continue_run", 0, most=1):
        if listed is not None:
            notes.append("starting_params is ignored under continue_run = 1, as it is by PyBNF")
        return _continued(_adaptive_folder(conf), prior, notes)
    start = _named_start(conf, prior)
    if listed is not None:
        return {"start": _inside(_listed_start(listed, prior, notes), prior, listed.key, notes)}
    if start and len(start) < len(prior.names):
        notes.append("only some parameters have a starting value, so every chain starts at a prior draw")
    return {"start": start} if len(start) == len(prior.names) else {}


def start_files(conf: Conf, samples: bool) -> tuple[Path, ...]:
    """The files of an earlier run, from which the job goes on."""
    if not (samples and conf.count("continue_run", 0, most=1)):
        return ()
    folder = _adaptive_folder(conf)
    return tuple(folder / name for name in (POINT, MATRIX, STEP) if (folder / name).is_file())


def _named_start(conf: Conf, prior: JointPrior) -> dict[str, float]:
    start: dict[str, float] = {}
    entries = conf.all("parameter:", "var", "logvar", "start_point")
    for entry in entries:
        name, _, value = entry.value.partition(" ")
        if entry.key == "start_point" and name not in prior.names:
            raise entry.error(f"'{name}' is not a free parameter.{suggest(name, prior.names)}")
        start |= {name: entry.number(value)} if entry.key == "start_point" else declared_start(entry)
    if len(start) == len(prior.names) and (
        cause := prior.violation(np.array([start[name] for name in prior.names]))
    ):
        raise entries[-1].error(f"the start cannot be used: {cause}")
    return start


def _listed_start(entry: ConfLine, prior: JointPrior, notes: list[str]) -> Array:
    values, size = entry.numbers(), len(prior.names)
    counts = f"starting_params has {len(values)} values for {size} parameters"
    if len(values) < size:
        raise entry.error(counts)
    if len(values) > size:
        notes.append(f"{counts}; the first {size} are used, as they are by PyBNF")
    return np.array(values[:size])


def _inside(theta: Array, prior: JointPrior, source: str, notes: list[str]) -> dict[str, float]:
    """The point, with each value that its prior excludes moved to just inside it."""
    start = dict(zip(prior.names, theta.tolist(), strict=True))
    for name, marginal in prior.marginals.items():
        alone = JointPrior({name: marginal})
        if cause := alone.violation(np.array([start[name]])):
            low, high = alone.to_natural(alone.quantile(np.array([[_MARGIN], [1 - _MARGIN]])))[:, 0]
            start[name] = float(np.clip(start[name], low, high))
            notes.append(f"in {source}, {cause}; it starts at {start[name]:g} instead")
    return start


def _continued(folder: Path, prior: JointPrior, notes: list[str]) -> dict[str, Any]:
    stored = read_point(folder, prior.names)
    start = _inside(stored, prior, POINT, notes)
    try:
        warm = read_adaptive_files(folder, prior.names)
    except InputError as error:
        notes.append(f"the stored proposal is not used, and step_size stands in for it. {error}")
        return {"start": start}
    if not has_step(folder):
        notes.append(f"{STEP} holds no size for the proposal, so λ starts at the usual 2.38/√d")
    if list(start.values()) == stored.tolist():
        return {"warm_start": str(folder)}
    return {"start": start, "covariance": warm.covariance.tolist(), "scale": warm.scale}


def _adaptive_folder(conf: Conf) -> Path:
    beside = conf.path.absolute().parent
    folders = [
        place / "adaptive_files" for place in (beside / conf.text("output_dir", "pybnf_output"), beside)
    ]
    for folder in folders:
        if (folder / POINT).is_file():
            return folder
    raise conf.all("continue_run")[0].error(
        f"continue_run = 1 needs {folders[0] / POINT}, or {folders[1] / POINT}"
    )
