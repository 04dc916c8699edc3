"""One point's way through one period, from stretch to stretch and from event to event."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.model import Event
from chainwright.engines.roadrunner.events import Queue
from chainwright.engines.roadrunner.instance import (
    SETTLED_TOLERANCES,
    SETTLING_TIMES,
    Instance,
    SimulationFailed,
)
from chainwright.engines.roadrunner.switches import STRETCH_END, Stretches
from chainwright.engines.settling import ROUNDING


class PeriodRun:
    def __init__(
        self,
        instance: Instance,
        switches: Sequence[str],
        stretches: Stretches,
        queue: Queue | None,
        replan: Callable[[Event], Stretches | None],
    ) -> None:
        """`replan` gives the stretches after an event, if it may have moved them."""
        self._instance, self._switches, self._stretches = instance, switches, stretches
        self._queue, self._replan = queue, replan
        self._written = np.full(len(switches), np.nan)
        self.clock = stretches.edges[0]

    def run(self, times: list[float], readings: Array, watched: Sequence[str]) -> None:
        """Fill in the readings at `times`. A run to steady state ends when the `watched` states rest."""
        self._times, self._readings = times, readings
        self._arrive()
        if math.isfinite(end := self._stretches.edges[-1]):
            self._advance(end)
            return
        self._advance(max(filter(math.isfinite, [*times, *self._stretches.edges])))
        with self._instance.without_step_limit():
            self._settle(watched)
        readings[bisect_left(times, math.inf) :] = self._instance.selected()

    def _settle(self, watched: Sequence[str]) -> None:
        """A steady state is where the values stop changing while the time run grows tenfold."""
        instance, start = self._instance, self.clock
        before, last_drift = np.full(len(watched), np.inf), np.zeros(len(watched))
        moving = np.ones(len(watched), dtype=bool)
        for time in (start + SETTLING_TIMES).tolist():
            try:
                self._advance(time)
            except SimulationFailed:
                break
            now = np.array(instance.read(watched))
            drift = np.abs(now - before) / instance.tolerances(watched, now)
            moving = drift > SETTLED_TOLERANCES
            if not moving.any() and (growing := drift > last_drift).any():  # as a slow pool's does
                rounding = ROUNDING * (1 + instance.fastest_rate() * (time - start))
                moving = growing & (drift > rounding / (instance.options.rtol or 1))
            calm = self._stretches.edges[-2] < time and not (self._queue and self._queue.next_due < math.inf)
            if calm and not moving.any():
                return
            before, last_drift = now, np.where(drift > SETTLED_TOLERANCES, 0, drift)
        raise SimulationFailed(*compress(watched, moving))

    def _advance(self, end: float) -> None:
        while self.clock < end:
            self._look(ahead=True)
            edges = self._stretches.edges
            target = min(edges[bisect_right(edges, self.clock)], end)
            if self._queue:
                target = min(target, self._queue.next_due)
            inside = slice(bisect_right(self._times, self.clock), bisect_left(self._times, target))
            self._instance.write([STRETCH_END], np.array([target]))
            self._readings[inside] = self._instance.run([self.clock, *self._times[inside], target])[1:-1]
            halted = self._queue.resume() if self._queue else None
            self.clock = target if halted is None else min(max(halted, self.clock), target)
            self._arrive()

    def _arrive(self) -> None:
        """At a switch, a reading is on neither side: it follows the condition as that is written."""
        self._look(ahead=False)
        now = slice(bisect_left(self._times, self.clock), bisect_right(self._times, self.clock))
        if now.start < now.stop:
            self._readings[now] = self._instance.selected()

    def _look(self, ahead: bool) -> None:
        """Set the switches for this moment or for just after it, and execute the events that follow."""

        def set_switches() -> None:
            edges, settings = self._stretches
            passed = bisect_right(edges, self.clock)
            on_edge = not ahead and edges[passed - 1] == self.clock
            wanted = settings[2 * passed - 1 - on_edge]
            new = wanted != self._written
            self._instance.write(list(compress(self._switches, new.tolist())), wanted[new])
            self._written = wanted

        def changed(event: Event) -> None:
            if moved := self._replan(event):
                self._stretches = moved
                set_switches()

        set_switches()
        if self._queue:
            self._queue.execute(self.clock, changed)
