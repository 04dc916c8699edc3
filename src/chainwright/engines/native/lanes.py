"""The calling convention of a function that works on several points at once, each at its own pace."""

from collections.abc import Callable
from dataclasses import dataclass

from chainwright.core.arrays import Array


@dataclass(frozen=True)
class Lanes:
    """Addresses of machine code. A caller refills each lane as it finishes, so none waits for another."""

    width: int
    memory: int
    submit: int
    """`void (memory, lane, theta*)` starts a point, in place of whatever the lane was doing."""
    wait: int
    """`lane (memory)` works until some lane has finished."""
    collect: int
    """`double (memory, lane)` gives a finished lane's value and frees the lane. NaN calls for `retry`."""
    clear: Callable[[], None]
    """Frees every lane."""
    retry: Callable[[Array], Array]
    """The values of points that failed in a lane. It leaves the lanes as they are."""
