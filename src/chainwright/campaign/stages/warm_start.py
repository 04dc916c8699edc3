"""Starting from where an earlier run ended: a finished stage folder, or PyBNF's `adaptive_files`."""

from pathlib import Path
from typing import Any

import numpy as np

from chainwright.core.errors import InputError
from chainwright.core.priors import JointPrior
from chainwright.inference.base import ChainState
from chainwright.store.fingerprint import digest
from chainwright.store.layout import SUMMARY, read_summary
from chainwright.store.state import read_checkpoints


def coordinates(prior: JointPrior) -> dict[str, bool]:
    return {name: marginal.log_scale for name, marginal in prior.marginals.items()}


def warm_start_files(folder: str | Path) -> list[Path]:
    """The files that change when the warm start does; a folder's own date need not."""
    folder = Path(folder)
    return [folder / SUMMARY] if (folder / SUMMARY).is_file() else sorted(folder.glob("*.txt"))


def warm_start_digest(folder: str | Path) -> str:
    """A digest of the folder's content, so that the folder may move and may not change unnoticed."""
    return digest(*(path.read_bytes() for path in warm_start_files(folder)))


def earlier_states(folder: str | Path, prior: JointPrior) -> list[ChainState]:
    folder = Path(folder)
    if not (folder / SUMMARY).is_file():
        advice = (
            "to warm-start from a run, name one of its stage folders, such as results/<problem>/am/stationary"
        )
        raise InputError(f"this is not a finished stage; {advice}", folder)
    checkpoints = read_checkpoints(folder)
    theirs, ours = _describe(checkpoints[0].log_scale), _describe(coordinates(prior))
    if theirs != ours:
        raise InputError(f"a warm start needs the same parameters; it has {theirs}, not {ours}", folder)
    return [checkpoint.state for checkpoint in checkpoints]


def metropolis_start(folder: str | Path, prior: JointPrior) -> dict[str, Any]:
    """`start`, `covariance` and `scale` for a Metropolis sampler."""
    folder = Path(folder)
    of_pybnf = any(path.name != SUMMARY for path in warm_start_files(folder))
    arguments = _from_pybnf(folder, prior) if of_pybnf else _from_run(folder, prior)
    for theta in np.atleast_2d(arguments["start"]):
        if cause := prior.violation(theta):
            raise InputError(f"the warm start cannot be used: {cause}", folder)
    return arguments


def _from_run(folder: Path, prior: JointPrior) -> dict[str, Any]:
    from chainwright.inference.metropolis import learned_proposal

    states = earlier_states(folder, prior)
    summary = read_summary(folder)
    arguments = {"start": prior.to_natural(np.stack([state.arrays["position"] for state in states]))}
    if summary["method"] == "am" and summary["stage"] in ("adaptation", "stationary"):
        covariances, scales = zip(*map(learned_proposal, states), strict=True)
        arguments |= {"covariance": np.array(covariances), "scale": np.array(scales)}
    return arguments


def _from_pybnf(folder: Path, prior: JointPrior) -> dict[str, Any]:
    from chainwright.inputs.pybnf import read_adaptive_files

    return read_adaptive_files(folder, prior.names)._asdict()


def _describe(log_scale: dict[str, bool]) -> str:
    return ", ".join(f"log10 {name}" if logarithmic else name for name, logarithmic in log_scale.items())
