"""How far a stage is: its work so far, R-hat and ESS, and the time left where that can be known."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.progress import PASSING, Position, duration, is_watched, progress, report
from chainwright.inference.base import ChainState
from chainwright.inference.convergence import measure

_SECONDS_BETWEEN_LINES = 10.0
_WINDOW_SECONDS, _LEAST_SECONDS = 60.0, 2.0
"""The rate is taken over this span. More is steadier, and slower to follow a change of the machine's load."""
_MOST_CHANGE = 1.25
"""The window's halves may differ so much in rate. More gives a time left sooner, and more often wrong."""
_SECONDS_BETWEEN_MEASURES, _SHARE_FOR_MEASURES = 5.0, 0.03
_MOST_MEASURED_VALUES = 4_000_000
"""Caps the memory that measuring a running stage takes."""

log = logging.getLogger(__name__)


class Pace:
    """The recent rate of iterations."""

    def __init__(self) -> None:
        self.computed, self.seconds = 0, 0.0
        self._marks = deque([(self.seconds, self.computed)])

    def add(self, computed: int, seconds: float) -> None:
        self.computed += computed
        self.seconds += seconds
        self._marks.append((self.seconds, self.computed))
        while len(self._marks) > 3 and self.seconds - self._marks[1][0] >= _WINDOW_SECONDS:
            self._marks.popleft()

    @property
    def steady_rate(self) -> float | None:
        """The rate per second, or None while it is too early to tell or the rate is changing."""
        first, *between, last = self._marks
        if not between or last[0] - first[0] < _LEAST_SECONDS:
            return None
        middle = min(between, key=lambda mark: abs(2 * mark[0] - first[0] - last[0]))
        early, late = ((b[1] - a[1]) / max(b[0] - a[0], 1e-9) for a, b in ((first, middle), (middle, last)))
        return late if max(early, late) < _MOST_CHANGE * min(early, late) else None


class Progress:
    """Iterations are counted over all the job's chains; the rate is of those that this job computed."""

    def __init__(self, label: str, paced: bool = True) -> None:
        """Unless it is `paced`, the sampler decides what work the stage needs, and iterations say nothing."""
        self.label, self._paced = label, paced
        self._round = 0
        """Under a stopping rule, counted from 1. An update's `length` is then that of the next check."""
        self._pace = Pace()
        self._measures: tuple[float | None, float | None] = None, None
        self._rows: Callable[[int], Array] | None = None
        self._last_line = self._next_measure = time.monotonic()
        self._width = 0

    def begin_round(self, states: Sequence[ChainState], is_learning: bool) -> None:
        self._round, self._paced, self._pace = states[0].round + 1, not is_learning, Pace()

    def judged(self, rhat: float | None, *sizes: float | None) -> None:
        known = [size for size in sizes if size is not None]
        self._measures = rhat, min(known) if len(known) == len(sizes) else None

    def keep_measuring(self, rows: Callable[[int], Array], width: int) -> None:
        """`rows` gives each chain's first draws of `width` parameters, for a live display's R-hat and ESS."""
        self._rows, self._width = rows, width
        self._next_measure = time.monotonic() + _SECONDS_BETWEEN_MEASURES

    def update(self, states: Sequence[ChainState], length: int, computed: int, seconds: float) -> None:
        self._pace.add(computed, seconds)
        if is_watched():
            self._measure(states)
            report(self.position(states, length))
        if time.monotonic() - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            progress.info(self.line(states, length), extra=PASSING)

    def position(self, states: Sequence[ChainState], length: int) -> Position:
        if not self._paced:
            work = f"{sum(state.evaluations for state in states):,} evaluations"
            learning = f"learning for round {self._round}, " if self._round else ""
            return Position(self.label, learning + work, None, "", *self._measures)
        done, total = _done(states, length), length * len(states)
        if self._round:  # nobody knows which check will be the last, so there is no time left to give
            return Position(self.label, f"round {self._round}, {done:,} draws", None, "", *self._measures)
        rate = self._pace.steady_rate
        left = duration(math.ceil((total - done) / rate)) if rate else ""
        return Position(self.label, f"{done:,} of {total:,} iterations", done / total, left, *self._measures)

    def line(self, states: Sequence[ChainState], length: int) -> str:
        now = self.position(states, length)
        rates = (f"{self._pace.computed / self._pace.seconds:,.0f}/s", *_rates(states)) if self._paced else ()
        left = [f"{now.time_left} left"] if now.time_left else []
        rhat, ess = self._measures
        checked = [f"last R-hat {rhat:.3f} and ESS {ess:,.0f}"] if self._round and rhat and ess else []
        return f"{self.label}: {', '.join((now.detail, *rates, *checked, *left))}"

    def finish(self, states: Sequence[ChainState]) -> None:
        total = sum(state.iteration for state in states)
        work = f"computed {self._pace.computed:,} of {total:,} iterations in {self._pace.seconds:.2f} s"
        log.info("%s: %s", self.label, ", ".join((work, *_rates(states))))
        report(Position(self.label, "", 1.0, "", *self._measures))

    def _measure(self, states: Sequence[ChainState]) -> None:
        began, length = time.monotonic(), min(state.iteration for state in states)
        if self._rows is None or began < self._next_measure:
            return
        self._measures = None, None
        if 0 < length * len(states) * self._width <= _MOST_MEASURED_VALUES:
            rhat, bulk, tail = measure(self._rows(length))
            worst = (float(value) for value in (np.max(rhat), np.min(bulk), np.min(tail)))
            self.judged(*(value if math.isfinite(value) else None for value in worst))
        now = time.monotonic()
        self._next_measure = now + max(_SECONDS_BETWEEN_MEASURES, (now - began) / _SHARE_FOR_MEASURES)


def _done(states: Sequence[ChainState], length: int) -> int:
    return sum(min(state.iteration, length) for state in states)


def _rates(states: Sequence[ChainState]) -> list[str]:
    iterations, failures = sum(state.iteration for state in states), sum(state.failures for state in states)
    accepted = f"{sum(state.accepted for state in states) / max(iterations, 1):.0%} accepted"
    return [accepted, f"failed simulations: {failures:,}"] if failures else [accepted]
