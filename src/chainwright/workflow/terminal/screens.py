"""A board on a terminal, redrawn in place, or as plain lines in a file or a pipe."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Protocol, TextIO

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from chainwright.workflow.terminal.board import SHARED, BoardRow

_BAR_WIDTH, _NAME_WIDTH, _STAGE_WIDTH = 10, 24, 19
_WIDTH_FOR_DETAIL = 110
_LINES_AROUND = 4
"""The header, the footer and the prompt take this many lines."""
_STYLES = {"converged": "green", "not converged": "yellow", "waiting": "dim"}
_LEAST_SECONDS, _MOST_SECONDS, _SHARE_OF_ELAPSED = 5.0, 600.0, 0.3
"""These space the plain lines, which thin out so that a log of days stays short."""
_MOST_LINES_AT_ONCE = 8


class Screen(Protocol):
    def say(self, text: str, style: str = "") -> None:
        """Print a line that stays."""

    def show(self, rows: Sequence[BoardRow], elapsed: float) -> None: ...

    def close(self) -> None: ...


def screen_for(stream: TextIO) -> Screen:
    console = Console(file=stream, highlight=False)
    return LiveScreen(console) if stream.isatty() and not console.is_dumb_terminal else PlainScreen(stream)


class LiveScreen:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False, redirect_stderr=False
        )

    def say(self, text: str, style: str = "") -> None:
        self._console.print(Text(text, style), soft_wrap=True)

    def show(self, rows: Sequence[BoardRow], elapsed: float) -> None:
        if not self._live.is_started:
            self._live.start()
            self._console.show_cursor()  # or a run that is killed or suspended would leave it hidden
        self._live.update(board_view(rows, elapsed, *self._console.size), refresh=True)

    def close(self) -> None:
        with suppress(OSError):  # the terminal may have gone
            self._live.stop()


def board_view(rows: Sequence[BoardRow], elapsed: float, width: int, height: int) -> Group:
    """With more problems than lines, the view keeps those that have failed or are at work."""
    first = sorted(rows, key=lambda row: ("failed", "running", "waiting", "done").index(row.state))
    kept = {row.problem for row in first[: max(1, height - _LINES_AROUND)]}
    wide = width >= _WIDTH_FOR_DETAIL
    table = Table(box=None, pad_edge=False, header_style="dim")
    table.add_column("problem", no_wrap=True, max_width=min(_NAME_WIDTH, max(8, width - 64)))
    table.add_column("", width=_BAR_WIDTH)
    table.add_column("stage", no_wrap=True, width=_STAGE_WIDTH)
    table.add_column("R-hat", no_wrap=True, justify="right")
    table.add_column("ESS", no_wrap=True, justify="right", min_width=6)
    table.add_column("stage ends in", no_wrap=True)
    if wide:
        table.add_column("", no_wrap=True, style="dim")
    for row in rows:
        if row.problem in kept:
            bar = ProgressBar(1, row.share, _BAR_WIDTH, complete_style="cyan", finished_style="cyan")
            stage = Text(row.activity, "red" if row.state == "failed" else _STYLES.get(row.activity, ""))
            texts = (*_measures(row), row.time_left, *[row.detail] * wide)
            table.add_row(Text(row.problem), bar if row.problem != SHARED else "", stage, *map(Text, texts))
    states = Counter(row.state for row in rows if row.problem != SHARED)
    tally = [f"{count} {state}" for state, count in sorted(states.items())] if len(kept) < len(rows) else []
    details = [row.detail for row in rows if row.detail and not wide]
    footer = ", ".join([f"{clock(elapsed)} elapsed", *tally, *details[: len(details) == 1]])
    return Group(table, Text(footer, "dim", no_wrap=True))


class PlainScreen:
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._due = stream, _LEAST_SECONDS
        self._last: dict[str, str] = {}

    def say(self, text: str, style: str = "") -> None:
        print(text, file=self._stream, flush=True)

    def show(self, rows: Sequence[BoardRow], elapsed: float) -> None:
        """A problem's end is told at once, and what is at work from time to time."""
        told = [row for row in rows if row.state == "done"]
        if elapsed >= self._due:
            self._due = elapsed + min(max(_LEAST_SECONDS, _SHARE_OF_ELAPSED * elapsed), _MOST_SECONDS)
            told += [row for row in rows if row.state == "running"][:_MOST_LINES_AT_ONCE]
        for row in told:
            if (line := plain_line(row)) != self._last.get(row.problem):
                self._last[row.problem] = line
                self.say(f"[{clock(elapsed)}] {line}")

    def close(self) -> None:
        """There is nothing to take away."""


def plain_line(row: BoardRow) -> str:
    rhat, ess = _measures(row)
    left = row.time_left and f"stage ends in {row.time_left}"
    parts = (row.activity, row.detail, rhat and f"R-hat {rhat}", ess and f"ESS {ess}", left)
    return ": ".join(filter(None, [row.problem, ", ".join(filter(None, parts))]))


def clock(seconds: float) -> str:
    minutes, seconds = divmod(int(seconds), 60)
    return f"{minutes}:{seconds:02}" if minutes < 60 else f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def _measures(row: BoardRow) -> tuple[str, str]:
    return "" if row.rhat is None else f"{row.rhat:.3f}", "" if row.ess is None else f"{row.ess:,.0f}"
