"""Processes that each advance a few chains. They are forks, so they inherit the sampler as it is."""

import multiprocessing
import signal
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

from chainwright.core.errors import ChainwrightError
from chainwright.inference.base import ChainState, Draws, Sampler

CAN_FORK = "fork" in multiprocessing.get_all_start_methods()


class Slice(NamedTuple):
    state: ChainState
    draws: Draws
    seconds: float


def advance_batch(sampler: Sampler, states: Sequence[ChainState], count: int) -> list[Slice]:
    began = time.monotonic()
    ends, draws = sampler.advance(states, count)
    return [Slice(state, rows, time.monotonic() - began) for state, rows in zip(ends, draws, strict=True)]


class Workers:
    def __init__(self, sampler: Sampler, count: int) -> None:
        context = multiprocessing.get_context("fork")
        self.idle: list[Connection] = []
        self._busy: list[Connection] = []
        self._processes = []
        for _ in range(count):
            ours, theirs = context.Pipe()
            self.idle.append(ours)
            process = context.Process(target=_serve, args=(sampler, theirs, self.idle), daemon=True)
            process.start()
            theirs.close()
            self._processes.append(process)

    def submit(self, states: Sequence[ChainState], count: int) -> None:
        self._busy.append(self.idle.pop())
        self._busy[-1].send((states, count))

    def finished(self, timeout: float) -> list[Slice]:
        """The slices that have ended, after waiting at most `timeout` seconds for one."""
        ready, slices = wait(self._busy, timeout), []
        for pipe in [pipe for pipe in self._busy if pipe in ready]:
            try:
                outcome = pipe.recv()
            except (EOFError, OSError):
                raise ChainwrightError("a sampling process was killed, perhaps for lack of memory") from None
            if isinstance(outcome, Exception):
                raise outcome
            self._busy.remove(pipe)
            self.idle.append(pipe)
            slices += outcome
        return slices

    def close(self) -> None:
        """Slices in progress are given up. A later run computes the same again."""
        for process in self._processes:
            process.kill()
            process.join()
        for pipe in (*self.idle, *self._busy):
            pipe.close()


def _serve(sampler: Sampler, pipe: Connection, parent_ends: list[Connection]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):  # the parent checkpoints, and then ends its workers
        signal.signal(number, signal.SIG_IGN)
    for end in parent_ends:  # or a parent that is killed would go unnoticed
        end.close()
    with suppress(EOFError, OSError):
        while True:
            states, count = pipe.recv()
            outcome: list[Slice] | Exception
            try:
                outcome = advance_batch(sampler, states, count)
            except Exception as error:
                outcome = error
            pipe.send(outcome)
