"""A period that is run again and again, until it ends as it began."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.problem import MAX_CYCLES
from chainwright.engines.roadrunner.events import EventMemory
from chainwright.engines.roadrunner.instance import SETTLED_TOLERANCES
from chainwright.engines.roadrunner.simulator import EVENT_MEMORY, Simulator, Values


def run_cycles(
    simulator: Simulator,
    run: Callable[[Values, Sequence[str], Array], tuple[Values, Values]],
    values: Values,
    wanted: Sequence[str],
    failed: Array,
) -> tuple[Values, Values]:
    """Repeat `run` until it settles. Each point stops by itself, so its batch does not affect it."""
    names, count = simulator.watched, len(failed)
    earlier = values.get(EVENT_MEMORY, np.full(count, None))
    values = values | {EVENT_MEMORY: _objects([one and one._replace(waiting=[]) for one in earlier])}
    readings: Values = {}
    going = ~failed
    for cycle in range(1, MAX_CYCLES + 1):
        idle = ~going
        read, ends = run(values, wanted, idle)
        failed |= going & idle
        before, now = (np.reshape([one[name] for name in names], (-1, count)).T for one in (values, ends))
        allowed = SETTLED_TOLERANCES * simulator.instance.tolerances(names, now)
        calm = (cycle * np.abs(now - before) <= allowed).all(axis=1) & (cycle > 1)
        calm &= _queue_lengths(values) == _queue_lengths(ends)
        readings = {n: np.where(going[:, None], x, readings.get(n, x)) for n, x in read.items()}
        values = values | {n: np.where(going, x, values.get(n, x)) for n, x in ends.items()}
        if not (going := going & ~failed & ~calm).any():
            break
    failed |= going
    joined = [_resumed(*pair) for pair in zip(earlier, values[EVENT_MEMORY], strict=True)]
    return readings, values | {EVENT_MEMORY: _objects(joined)}


def _queue_lengths(values: Values) -> Array:
    return np.array([len(memory.waiting) if memory else 0 for memory in values[EVENT_MEMORY]])


def _resumed(earlier: EventMemory | None, now: EventMemory | None) -> EventMemory | None:
    """What waited before the cycles has as long to wait as it had then."""
    if earlier is None or now is None:
        return now
    held = [replace(item, due=item.due + (now.clock - earlier.clock)) for item in earlier.waiting]
    return now._replace(waiting=[*held, *now.waiting])


def _objects(memories: list[EventMemory | None]) -> Array:
    return np.fromiter(memories, dtype=object, count=len(memories))
