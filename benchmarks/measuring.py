"""Timing, and the tables that the docs show."""

import re
import resource
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_SHORTEST_TIMING = 0.02


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    followed_by: "Table | None" = None

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        own = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
        return f"{own}\n\n{self.followed_by.markdown()}" if self.followed_by else own

    def write_into(self, page: Path, name: str) -> None:
        """Replace what stands between the page's `<!-- name -->` and `<!-- end -->`."""
        block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
        text, found = block.subn(lambda m: f"{m[1]}{self.markdown()}\n{m[2]}", page.read_text())
        if not found:
            raise LookupError(f"{page} has no place for the table '{name}'")
        page.write_text(text)


def seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def best_times(*actions: Callable[[], object], rounds: int = 5) -> list[float]:
    """Each action's shortest time. They take turns, so that a busy moment does not fall on one alone."""
    times = [[seconds(action) for action in actions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def cpu_seconds() -> float:
    """So far, of this process and of its children that have ended."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def cpu_times(*actions: Callable[[], object], rounds: int = 5) -> list[float]:
    """As `best_times`, in CPU time. A short action is repeated, so that the clock's steps do not count."""

    def once(action: Callable[[], object]) -> float:
        began, calls = time.process_time(), 0
        while (elapsed := time.process_time() - began) < _SHORTEST_TIMING:
            action()
            calls += 1
        return elapsed / calls

    times = [[once(action) for action in actions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def run(command: Sequence[object], log: Path, stdin: str = "") -> float:
    """The seconds that a command takes."""
    began = time.perf_counter()
    with log.open("w") as output:
        ended = subprocess.run(list(map(str, command)), input=stdin, stdout=output, stderr=output, text=True)
    if ended.returncode:
        raise RuntimeError(f"{command} failed:\n{log.read_text()[-3000:]}")
    return time.perf_counter() - began


def rounded(value: float) -> str:
    """Three significant digits, without an exponent."""
    value = float(f"{value:.3g}")
    return f"{value:,.0f}" if value >= 100 else f"{value:g}"


def duration(value: float) -> str:
    for unit, size in (("h", 7200), ("min", 120), ("s", 1), ("ms", 1e-3)):
        if value >= size:
            return f"{rounded(value / {'h': 3600, 'min': 60}.get(unit, size))} {unit}"
    return f"{rounded(value * 1e6)} µs"
