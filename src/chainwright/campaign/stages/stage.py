"""One stage of some chains, from wherever the last job left them."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np
from threadpoolctl import threadpool_limits

from chainwright.campaign.stages.loop import CHECKPOINT_SECONDS, Chain, Loop
from chainwright.campaign.stages.methods import Subject, build_sampler, name_of
from chainwright.campaign.stages.progress import Progress
from chainwright.campaign.stages.provenance import portable_settings
from chainwright.campaign.stages.solver_check import with_solver_checked
from chainwright.campaign.stages.task import StageTask
from chainwright.core.arrays import Array
from chainwright.core.progress import VERDICT, progress
from chainwright.inference.base import ChainState, Decision, Learning, Stopping
from chainwright.inference.methods import METHODS
from chainwright.store.layout import VALUE_COLUMNS

log = logging.getLogger(__name__)


class Chains(NamedTuple):
    """Where a stage's chains are kept, and the states in which the stage before left them."""

    stores: Sequence[Chain]
    before: dict[int, ChainState]


class Stage:
    def __init__(
        self,
        problem: Subject,
        task: StageTask,
        chains: Chains,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        cores: int = 1,
    ) -> None:
        self.problem, self.task = problem, task
        self.stores, self._before = chains
        # A job whose chains are all finished never builds its sampler.
        self.sampler = cache(lambda: build_sampler(problem, task, max(1, cores // len(self.stores))))
        label = f"{name_of(problem)} {task.method} {task.stage}"
        width = len(problem.prior.names) + len(VALUE_COLUMNS)
        method = METHODS[task.method]
        paced = method.stopping_rule is None or method.stops(task.stage)
        self.loop = Loop(self.sampler, self.stores, width, Progress(label, paced), checkpoint_seconds, cores)

    def run(self) -> dict[str, Any]:
        """Run to the stage's length, or to its stopping rule's verdict. Returns the receipt's content."""
        task, method = self.task, METHODS[self.task.method]
        with self.running():
            if method.stops(task.stage):
                return self.finish(self.until_stopped(method.rule(task.stage_settings[task.stage])))
            if task.stage == method.stages[-1]:
                count = len(self.problem.prior.names)
                self.loop.progress.keep_measuring(lambda rows: self.first_rows(rows)[..., :count], count)
            self.bring_to(task.length)
            return self.finish(None)

    def run_ahead(self, chains: int) -> dict[str, Any]:
        """Some of the `chains` that a stopping rule judges together, as far as they can go alone."""
        rule = METHODS[self.task.method].rule(self.task.stage_settings[self.task.stage])
        with self.running():
            self.loop.advance_to(rule.head_start(self.loop.states, chains))
            for store in self.stores:
                store.checkpoint()
        return {"iterations": self.loop.states[0].iteration}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Take up each chain's checkpoint, and answer signals with a new one."""
        with self.loop.catching_signals():
            for store in self.stores:
                if not store.resume():
                    self._restart(store)
                self.loop.pause()
            yield

    def bring_to(self, length: int) -> None:
        for store in self.stores:
            if store.state.iteration > length:  # no state is kept from the middle of a stage
                self._restart(store)
        self.loop.advance_to(length)

    def until_stopped(self, rule: Stopping) -> dict[str, Any]:
        """A resumed job repeats the earlier checks on the same first rows, and so stops at the same one."""
        loop = self.loop
        if not rule.can_resume(loop.states):
            self._restart_all()
        verdict, length = self._rounds(rule)
        if any(state.iteration > length for state in loop.states):  # an earlier run went further
            self._restart_all()
            verdict, length = self._rounds(rule)
        stopping = with_solver_checked(verdict._asdict(), self.problem, self.first_rows(length))
        level = logging.INFO if stopping["converged"] else logging.WARNING
        progress.log(level, "%s: %s", loop.progress.label, stopping["message"], extra=VERDICT)
        return stopping

    def _rounds(self, rule: Stopping) -> tuple[Decision, int]:
        """Run, judge, and if that falls short learn from the draws and run again. Also the last length."""
        loop = self.loop
        while True:
            if learning := rule.learning_length(loop.states):
                loop.progress.begin_round(loop.states, is_learning=True)
                loop.advance_to(learning)
                loop.renew([self.sampler().begin(self.task.stage, state) for state in loop.states])
            loop.progress.begin_round(loop.states, is_learning=False)
            for length in rule.lengths(loop.states):
                loop.advance_to(length)
                theta = self.first_rows(length)[..., : -len(VALUE_COLUMNS)]
                verdict = rule.judge(theta, loop.states, self.problem.prior.names)
                loop.progress.judged(*map(verdict._asdict().get, ("rhat", "ess_bulk", "ess_tail")))
                if verdict.stop:
                    return verdict, length
                log.info(verdict.message)
                if verdict.ends_round:
                    break
            with threadpool_limits(1):
                sampler = cast(Learning, self.sampler())
                loop.renew(sampler.next_round(loop.states, theta, rule.conditions(loop.states, length)))

    def _restart_all(self) -> None:
        for store in self.stores:
            self._restart(store)

    def first_rows(self, length: int) -> Array:
        """The draws by chain, iteration and column: the parameters, and then `VALUE_COLUMNS`."""
        found = np.empty((len(self.stores), length, self.loop.width))
        for chain, store in zip(found, self.stores, strict=True):
            filled = 0
            for block in store.blocks():
                rows = block[: length - filled]
                chain[filled : filled + len(rows)] = rows
                filled += len(rows)
        return found

    def finish(self, stopping: dict[str, Any] | None) -> dict[str, Any]:
        """Write the draws. Returns the receipt's content."""
        task = self.task
        identity = {"problem": name_of(self.problem), "method": task.method, "stage": task.stage}
        settings = portable_settings(task) | task.shaping_settings
        metadata = {"seed": task.seed, "settings": settings, "parameters": self.problem.prior.names}
        for store in self.stores:
            store.finish(identity | metadata)
            self.loop.pause()
        self.loop.progress.finish(self.loop.states)
        length, chains = self.loop.states[0].iteration, [store.describe() for store in self.stores]
        return identity | {"iterations": length, "stopping": stopping, "chains": chains}

    def _restart(self, store: Chain) -> None:
        last, sampler = self._before.get(store.chain), self.sampler()
        store.restart(sampler.begin(self.task.stage, last) if last else sampler.start(store.chain))
