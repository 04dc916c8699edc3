"""Running a job's stage, or a whole method in this process. Either way `Stage.run` does the work."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from chainwright.campaign.stages.loop import CHECKPOINT_SECONDS
from chainwright.campaign.stages.methods import Subject
from chainwright.campaign.stages.stage import Chains, Stage
from chainwright.campaign.stages.stored import stored_chains
from chainwright.campaign.stages.task import StageTask, stage_task
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.base import ChainState
from chainwright.inputs.plan import MethodPlan
from chainwright.store.chain import MemoryChain
from chainwright.store.draws import read_draws
from chainwright.store.layout import SUMMARY, VALUE_COLUMNS, read_summary, receipt_name, write_record
from chainwright.store.locks import chains_locked
from chainwright.store.state import read_states
from chainwright.store.summary import summarise


class Run(NamedTuple):
    draws: dict[str, Array]
    """The last stage's parameters and `VALUE_COLUMNS`, each of shape (chains, draws)."""
    states: list[ChainState]
    summaries: dict[str, dict[str, Any]]
    """By stage, as in its `_stage.json`."""

    @property
    def verdict(self) -> dict[str, Any] | None:
        """The stopping rule's, if the method has one."""
        return list(self.summaries.values())[-1]["stopping"]

    @property
    def theta(self) -> Array:
        """The draws in natural units, of shape (chains, draws, parameters)."""
        return np.stack([values for name, values in self.draws.items() if name not in VALUE_COLUMNS], axis=2)


def run_to_verdict(
    problem: Subject,
    method: str,
    plan: MethodPlan,
    seed: int,
    folder: Path | None = None,
    cores: int = 1,
) -> Run:
    """Every stage of every chain. With a `folder` it stores them there, and goes on from what is there."""
    columns = [*problem.prior.names, *VALUE_COLUMNS]
    if folder is not None:
        assert isinstance(problem, Problem), "a bare target has no fingerprint to store"
        last = run_method(problem, method, plan, seed, folder, cores)
        stored = {name: read_summary(folder / name) for name in plan.lengths}
        return Run(read_draws(last, columns), read_states(last), stored)
    states: list[ChainState] = []
    summaries = {}
    for name in plan.lengths:
        task = stage_task(method, plan, name, seed, range(plan.chains))
        chains = Chains([MemoryChain(chain) for chain in task.chains], dict(enumerate(states)))
        stage = Stage(problem, task, chains, cores=cores)
        summaries[name], states = stage.run(), stage.loop.states
    draws = dict(zip(columns, np.moveaxis(stage.first_rows(states[0].iteration), 2, 0), strict=True))
    return Run(draws | {"accepted": draws["accepted"].astype(bool)}, states, summaries)


def run_method(
    problem: Problem,
    method: str,
    plan: MethodPlan,
    seed: int,
    folder: Path,
    cores: int = 1,
) -> Path:
    """Run every stage of a method, without reading the draws back. Returns the last stage's folder."""
    for stage in plan.lengths:
        receipt = folder / stage / receipt_name(0)
        run_stage(
            problem,
            stage_task(method, plan, stage, seed, range(plan.chains)),
            receipt,
            cores=cores,
        )
        summarise(folder / stage, [receipt])
    return folder / stage


def warm_up_evidence(stage_dir: Path) -> float:
    """A rough log evidence from the last stage of a warm-up, for the `evidence_to_beat` of a rival."""
    from chainwright.inference.tempered.stopping import rough_evidence

    return rough_evidence(read_states(stage_dir))


def run_stage(
    problem: Problem,
    task: StageTask,
    receipt: Path,
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    cores: int = 1,
    ahead_of: int | None = None,
) -> None:
    """Write the chains' draws and states, and last `receipt`, which is `<stage folder>/<receipt_name>`.

    With `ahead_of`, the number of chains in all, they only get their head start and leave checkpoints.
    """
    stage_dir = receipt.parents[1]
    with chains_locked(stage_dir, task.chains):
        for path in (stage_dir / SUMMARY, receipt):
            path.unlink(missing_ok=True)
        chains = stored_chains(problem, task, stage_dir)
        stage = Stage(problem, task, chains, checkpoint_seconds, cores)
        write_record(receipt, stage.run_ahead(ahead_of) if ahead_of else stage.run())
