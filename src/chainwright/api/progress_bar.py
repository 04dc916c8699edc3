"""Rich's progress bar, for the positions that a call from Python reports."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from chainwright.core.progress import Position, watched_by

_SECONDS_BETWEEN_DRAWS = 0.1


@contextmanager
def progress_bar(wanted: bool | None) -> Iterator[None]:
    """If `wanted` is None, the bar shows only in a terminal or a notebook."""
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    is_shown = (in_notebook or sys.stderr.isatty()) if wanted is None else wanted
    with ExitStack() as stack:
        if is_shown:
            stack.enter_context(watched_by(_Bar(stack, in_notebook).show))
        yield


class _Bar:
    def __init__(self, stack: ExitStack, in_notebook: bool) -> None:
        """The bar is wiped when `stack` closes."""
        words = TextColumn("{task.description}", markup=False)
        self._progress = Progress(
            *(BarColumn(24), TaskProgressColumn(), TimeElapsedColumn(), words),
            console=Console(stderr=True, force_terminal=True, force_jupyter=False, force_interactive=True),
            auto_refresh=False,  # a thread must not hold a lock while the chains' workers are forked
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._progress.add_task("", total=None)
        self._drawn, self._cell = -float("inf"), None
        if in_notebook:  # Rich's own way to redraw a cell needs ipywidgets
            from IPython.display import display

            self._cell = display({"text/plain": ""}, raw=True, display_id=True)
            stack.callback(self._cell.update, {"text/plain": ""}, raw=True)
        else:
            stack.enter_context(self._progress)

    def show(self, position: Position) -> None:
        if time.monotonic() - self._drawn < _SECONDS_BETWEEN_DRAWS:
            return
        (task,) = self._progress.tasks
        task.description = ": ".join(filter(None, [position.label, position.detail]))
        task.total, task.completed = (None, 0) if position.share is None else (1, position.share)
        if self._cell:
            self._cell.update(self._progress.make_tasks_table([task]))
        else:
            self._progress.refresh()
        self._drawn = time.monotonic()
