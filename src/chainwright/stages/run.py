"""One stage of some chains, from wherever the last attempt left them."""

import logging
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from chainwright.arrays import Array
from chainwright.jobs.job import progress
from chainwright.plan import MethodPlan
from chainwright.planning.fingerprint import canonical, digest
from chainwright.problem import Problem
from chainwright.problem_file import problem_to_json
from chainwright.samplers.base import Sampler
from chainwright.stages.loop import CHECKPOINT_SECONDS, Loop
from chainwright.stages.methods import build_sampler
from chainwright.stages.progress import Progress
from chainwright.stages.task import StageTask, has_stopping_rule, sampling_code, stage_task
from chainwright.stages.warm_start import coordinates, warm_start_digest
from chainwright.store.chain import ChainStore
from chainwright.store.layout import SUMMARY, DamagedFileError, receipt_name, state_path, write_record
from chainwright.store.locks import chains_locked
from chainwright.store.state import Checkpoint, read_checkpoint
from chainwright.store.summary import summarise, withdraw

log = logging.getLogger(__name__)


def run_method(problem: Problem, method: str, plan: MethodPlan, seed: int, folder: Path) -> Path:
    """Every stage of every chain in this process, under `folder`. Returns the last stage's folder."""
    for stage in plan.lengths:
        receipt = folder / stage / receipt_name(0)
        run_stage(problem, stage_task(method, plan, stage, seed, range(plan.chains)), receipt)
        summarise(folder / stage, [receipt])
    return folder / stage


def run_stage(
    problem: Problem, task: StageTask, receipt: Path, checkpoint_seconds: float = CHECKPOINT_SECONDS
) -> None:
    """Write the chains' draws and states, and last `receipt`, which is `<stage folder>/<receipt_name>`."""
    stage_dir = receipt.parents[1]
    with chains_locked(stage_dir, task.chains):
        for path in (stage_dir / SUMMARY, receipt):
            path.unlink(missing_ok=True)
        write_record(receipt, _Stage(problem, task, stage_dir, checkpoint_seconds).run())


class _Stage:
    def __init__(self, problem: Problem, task: StageTask, folder: Path, checkpoint_seconds: float) -> None:
        self.problem, self.task = problem, task
        self.before = {chain: _last_checkpoint(folder, task, chain) for chain in task.chains}
        shared = _fingerprint(problem, task)
        self.stores = [
            ChainStore(
                folder,
                chain,
                digest(shared, str(chain), last.identity if last else ""),
                coordinates(problem.prior),
            )
            for chain, last in self.before.items()
        ]
        # A job whose chains are all finished never builds its sampler.
        self.sampler = cache(self._build_sampler)
        label = f"{problem.name} {task.method} {task.stage}"
        self.loop = Loop(self.sampler, self.stores, Progress(label), checkpoint_seconds)

    def run(self) -> dict[str, Any]:
        """Returns the receipt's content."""
        task, stopping = self.task, None
        with self.loop.catching_signals():
            for store in self.stores:
                if not store.resume():
                    self._restart(store)
                self.loop.pause()
            if has_stopping_rule(task.method, task.stage):
                length, stopping = self._advance_until_stopped()
            else:
                length = task.length
                self._bring_to(length)
            identity = {"problem": self.problem.name, "method": task.method, "stage": task.stage}
            settings = task.settings | _shaping_settings(task)
            metadata = {"seed": task.seed, "settings": settings, "parameters": self.problem.parameter_names}
            for store in self.stores:
                store.finish(identity | metadata)
                self.loop.pause()
        self.loop.progress.finish(self.loop.states)
        chains = [store.describe() for store in self.stores]
        return identity | {"iterations": length, "stopping": stopping, "chains": chains}

    def _build_sampler(self) -> Sampler:
        return build_sampler(self.problem, self.task)

    def _restart(self, store: ChainStore) -> None:
        last = self.before[store.chain]
        sampler = self.sampler()
        store.restart(sampler.begin(self.task.stage, last.state) if last else sampler.start(store.chain))

    def _bring_to(self, length: int) -> None:
        for store in self.stores:
            if store.state.iteration > length:  # no state is kept from the middle of a stage
                self._restart(store)
        self.loop.advance_to(length)

    def _advance_until_stopped(self) -> tuple[int, dict[str, Any]]:
        """A resumed job repeats the earlier checks on the same first rows, and so stops at the same one."""
        from chainwright.samplers.tempered.stopping import StoppingRule

        rule = StoppingRule(**self.task.stage_settings[self.task.stage])
        for length in rule.lengths(self.loop.states):
            self.loop.advance_to(length)
            verdict = rule.judge(self._first_draws(length), self.loop.states)
            if verdict.stop:
                break
            log.info(verdict.message)
        if any(state.iteration > length for state in self.loop.states):  # an earlier run went further
            self._bring_to(length)
            verdict = rule.judge(self._first_draws(length), self.loop.states)
        level = logging.INFO if verdict.converged else logging.WARNING
        progress.log(level, "%s: %s", self.loop.progress.label, verdict.message)
        return length, verdict._asdict()

    def _first_draws(self, length: int) -> Array:
        theta = np.empty((len(self.stores), length, len(self.problem.parameter_names)))
        for chain, store in zip(theta, self.stores, strict=True):
            filled = 0
            for block in store.blocks():
                rows = block[: length - filled, : chain.shape[1]]
                chain[filled : filled + len(rows)] = rows
                filled += len(rows)
        return theta


def _last_checkpoint(stage_dir: Path, task: StageTask, chain: int) -> Checkpoint | None:
    """Where the stage before left a chain."""
    if task.previous is None:
        return None
    folder = stage_dir.with_name(task.previous)
    try:
        return read_checkpoint(state_path(folder, chain))
    except DamagedFileError as error:
        withdraw(folder)
        advice = f"Run the same command again to redo {task.previous} for this chain."
        raise DamagedFileError(f"{error.cause}. {advice}", error.file) from error


def _shaping_settings(task: StageTask) -> dict[str, Any]:
    """The stages' own settings, but for a stopping rule's, which decides only how many draws there are."""
    stages = task.stage_settings
    return {stage: stages[stage] for stage in stages if not has_stopping_rule(task.method, stage)}


def _fingerprint(problem: Problem, task: StageTask) -> str:
    settings = dict(task.settings)
    if settings.get("warm_start"):
        settings["warm_start"] = warm_start_digest(settings["warm_start"])
    own = _shaping_settings(task)
    code = sampling_code(task.method)
    return digest(
        problem_to_json(problem), canonical([task.method, task.stage, task.seed, settings, own]), code
    )
