"""Which stored draws a run would keep, and why it would replace the others. Nothing is written."""

from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from chainwright.campaign.stages.provenance import Provenance
from chainwright.campaign.stages.task import stage_task
from chainwright.engines.problem import Problem
from chainwright.inference.methods import METHODS
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import DamagedFileError, draws_path, journal_path, state_path
from chainwright.store.state import Checkpoint, read_checkpoint


class Standing(NamedTuple):
    """Whether one chain's stored draws of one stage can be kept."""

    stage: str
    chain: int
    status: Literal["current", "unfinished", "stale"]
    reason: str = ""
    """Why it is stale. A stage that only follows a stale one gives that one's reason."""


def standings(problem: Problem, method: str, plan: MethodPlan, seed: int, folder: Path) -> list[Standing]:
    """The standing of every stage and chain of a method whose stages lie in `folder`."""
    tasks = {stage: stage_task(method, plan, stage, seed, range(plan.chains)) for stage in plan.lengths}
    provenances = {stage: Provenance(problem, task) for stage, task in tasks.items()}

    def of_chain(chain: int) -> Iterator[Standing]:
        last: Checkpoint | None = None
        upstream = ""
        for stage, length in plan.lengths.items():
            stage_dir, reason = folder / stage, upstream
            try:
                stored = _stored(stage_dir, chain)
            except DamagedFileError as error:
                stored, reason = None, f"{stage}'s {Path(str(error.file)).name} {error.cause}"
            if stored and (upstream or not provenances[stage].vouches_for(stored, chain, last)):
                reason = provenances[stage].reason(stored, last, upstream)
            done = stored.state.iteration if stored else 0
            if not reason and done > length:
                reason = f"{stage} was shortened from {done:,} to {length:,}"
            whole = stored and not journal_path(stage_dir, chain).exists()
            if reason and state_path(stage_dir, chain).exists():
                yield Standing(stage, chain, "stale", reason)
            elif whole and (done == length or METHODS[method].stops(stage)):
                yield Standing(stage, chain, "current")
            else:
                yield Standing(stage, chain, "unfinished")
                reason = reason or f"{stage} goes on from {done:,} to {length:,}"
            last, upstream = stored, reason

    return [standing for chain in range(plan.chains) for standing in of_chain(chain)]


def _stored(stage_dir: Path, chain: int) -> Checkpoint | None:
    if not state_path(stage_dir, chain).exists():
        return None
    if not draws_path(stage_dir, chain).exists() and not journal_path(stage_dir, chain).exists():
        raise DamagedFileError("is missing", draws_path(stage_dir, chain))
    return read_checkpoint(state_path(stage_dir, chain))
