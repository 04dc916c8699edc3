"""Advancing chains in slices short enough to checkpoint between, and to answer a signal."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

from threadpoolctl import threadpool_limits

from chainwright.campaign.stages.progress import Progress
from chainwright.campaign.stages.workers import CAN_FORK, Slice, Workers, advance_batch
from chainwright.core.errors import ChainwrightError
from chainwright.inference.base import ChainState, Parallel, Sampler
from chainwright.store.chain import ChainStore, MemoryChain

Chain = ChainStore | MemoryChain

CHECKPOINT_SECONDS = 30.0

_SLICE_SECONDS = 0.5
_SLICE_VALUES = 4_000_000
"""Caps the draws held in memory, however fast the sampler."""
_GROWTH_TOGETHER, _GROWTH_APART = 8, 2
"""The most that a slice may grow. A chain that runs alone has iterations whose cost can leap."""


class StoppedError(ChainwrightError):
    """A signal asked the job to stop, and it has checkpointed."""


class Loop:
    def __init__(
        self,
        sampler: Callable[[], Sampler],
        stores: Sequence[Chain],
        width: int,
        progress: Progress,
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        cores: int = 1,
    ) -> None:
        """`width` is the number of values in a draw."""
        self._sampler, self.stores, self.width, self.progress = sampler, stores, width, progress
        self._checkpoint_seconds = checkpoint_seconds
        self._last_checkpoint = time.monotonic()
        self._signal: int | None = None
        self._cores, self._counts = cores, {store.chain: 1 for store in stores}

    @property
    def states(self) -> list[ChainState]:
        return [store.state for store in self.stores]

    def advance_to(self, length: int) -> None:
        if not self._behind(length):
            return
        # Sums in BLAS can depend on its threads, and the cores are for the chains.
        with threadpool_limits(1):
            cores = min(self._cores, len(self._behind(length)))
            if cores > 1 and CAN_FORK and isinstance(self._sampler(), Parallel):
                with closing(Workers(self._sampler(), cores)) as workers:
                    self._advance_apart(length, workers, cores)
            else:
                self._advance_here(length)

    def renew(self, states: Sequence[ChainState]) -> None:
        """Discard the draws, and go on from these states."""
        for store, state in zip(self.stores, states, strict=True):
            store.restart(state)
        for store in self.stores:
            store.checkpoint()
        self._counts = dict.fromkeys(self._counts, 1)

    def _behind(self, length: int) -> list[Chain]:
        return [store for store in self.stores if store.state.iteration < length]

    def _advance_here(self, length: int) -> None:
        while active := self._behind(length):
            batch, count = self._next_batch(active, length, cores=1)
            slices = advance_batch(self._sampler(), [store.state for store in batch], count)
            for store, done in zip(batch, slices, strict=True):
                self._take(store, done)
            self.progress.update(self.states, length, count * len(batch), slices[0].seconds)
            self.pause()

    def _advance_apart(self, length: int, workers: Workers, cores: int) -> None:
        running: dict[int, Chain] = {}
        last = time.monotonic()
        while active := self._behind(length):
            while workers.idle and (waiting := [store for store in active if store.chain not in running]):
                batch, count = self._next_batch(waiting, length, cores)
                workers.submit([store.state for store in batch], count)
                running |= {store.chain: store for store in batch}
            if slices := workers.finished(timeout=_SLICE_SECONDS):
                for done in slices:
                    self._take(running.pop(done.state.chain), done)
                seconds, last = time.monotonic() - last, time.monotonic()
                self.progress.update(
                    self.states, length, sum(len(done.draws.theta) for done in slices), seconds
                )
            self.pause()

    def _next_batch(self, waiting: list[Chain], length: int, cores: int) -> tuple[list[Chain], int]:
        """The chains of the next call, and their iterations."""
        sampler, batch, block = self._sampler(), waiting, 1
        if isinstance(sampler, Parallel):
            last = min(waiting, key=lambda store: store.state.iteration).state
            size = -(-len(self.stores) // cores) if sampler.moves_in_lockstep(last) else 1
            batch = [store for store in waiting if store.state.iteration == last.iteration][:size]
            block = min(sampler.block_length(store.state) for store in batch)
        count = max(block, min(self._counts[store.chain] for store in batch))
        return batch, min(count, *(length - store.state.iteration for store in batch))

    def _take(self, store: Chain, done: Slice) -> None:
        """Store a slice, and size the chain's next."""
        store.append(done.state, done.draws)
        count = len(done.draws.theta)
        growth = _GROWTH_APART if isinstance(self._sampler(), Parallel) else _GROWTH_TOGETHER
        in_time = int(count * _SLICE_SECONDS / max(done.seconds, 1e-6))
        in_memory = _SLICE_VALUES // (len(self.stores) * self.width)
        self._counts[store.chain] = max(1, min(in_time, count * growth, in_memory))

    def pause(self) -> None:
        """Checkpoint if one is due, and stop if asked to."""
        stop = self._signal
        if stop or time.monotonic() - self._last_checkpoint >= self._checkpoint_seconds:
            for store in self.stores:
                store.checkpoint()
            self._last_checkpoint = time.monotonic()
        if stop:
            stored = isinstance(self.stores[0], ChainStore)
            advice = (
                "the same command goes on from the checkpoint just written"
                if stored
                else "nothing was stored"
            )
            raise StoppedError(f"{self.progress.label} was stopped by {signal.Signals(stop).name}; {advice}")

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        def note(number: int, frame: object) -> None:
            self._signal = number

        in_main_thread = threading.current_thread() is threading.main_thread()
        numbers = (signal.SIGTERM, signal.SIGINT) if in_main_thread else ()
        before = {number: signal.signal(number, note) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
