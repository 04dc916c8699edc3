"""One run's display. Snakemake tells it of jobs, and the jobs tell it of themselves through bulletins."""

import os
import shutil
import tempfile
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from chainwright.analysis.report.closing import verdicts
from chainwright.inputs.plan import Campaign
from chainwright.workflow.jobs.bulletin import FOLDER_VARIABLE, bulletin_path, read_bulletin
from chainwright.workflow.jobs.job import FAILURE_MARK, error_line, logged_failure
from chainwright.workflow.terminal.board import Board, PlannedJob, TrackedJob, at_work
from chainwright.workflow.terminal.screens import Screen

_BULLETINS = ".bulletins"
_SECONDS_BETWEEN_FRAMES = 0.5


class Display:
    """A display says nothing twice. Its methods are called from several threads."""

    def __init__(self, screen: Screen) -> None:
        self.held_verdicts: list[str] = []
        """Warnings that the report would repeat, for a run that ends without one."""
        self._screen, self._board = screen, Board(None, ())
        self._folder: Path | None = None
        self._said: set[str] = set()
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._began = time.monotonic()

    def begin(self, campaign: Campaign, jobs: Iterable[PlannedJob]) -> None:
        """Call it before any job starts, while holding the lock on the results."""
        results = campaign.results_dir
        self._board = Board(
            campaign, jobs, lambda problem, method: verdicts(results, problem).get((problem, method))
        )
        parent = results / "logs" / _BULLETINS
        shutil.rmtree(parent, ignore_errors=True)  # of a run that was killed
        with suppress(OSError):  # the jobs then speak for themselves
            parent.mkdir(parents=True)
            self._folder = Path(tempfile.mkdtemp(dir=parent))
            os.environ[FOLDER_VARIABLE] = str(self._folder)
        threading.Thread(target=self._keep_drawing, daemon=True).start()

    def started(self, job: PlannedJob) -> None:
        with self._lock:
            task = self._board.task(job)
            if task.state == "failed":
                self.say(f"Trying again: {' '.join(filter(None, [task.problem, task.activity]))}.")
            task.state, task.has_begun, task.position = "running", False, None
            task.since = time.monotonic()

    def finished(self, number: int) -> None:
        with self._lock:
            if task := self._board.tasks.get(number):
                self._listen(task)
                task.state = "done"

    def failed(self, numbers: Sequence[int], cause: str) -> None:
        """A job has failed, or a group of them on a cluster. `cause` matters if no log says why."""
        with self._lock:
            tasks = [self._board.tasks[number] for number in numbers]
            for task in tasks:
                self._listen(task)
                if path := self._bulletin(task):
                    path.unlink(missing_ok=True)
                task.state = "waiting"
            logged = [
                (task, said)
                for task in tasks
                if task.job.log and (said := logged_failure(task.job.log, task.problem))
            ]
            for task, said in logged or [(at_work(tasks), _unexplained(at_work(tasks), cause))]:
                task.state = "failed"
                self.say(said, "red")

    def error(self, message: str) -> None:
        self.say(f"{FAILURE_MARK}{message.strip()}", "red")

    def say(self, text: str, style: str = "") -> None:
        with self._lock:
            if text not in self._said:
                self._said.add(text)
                self._screen.say(text, style)

    def draw(self) -> None:
        with self._lock:
            for task in self._board.tasks.values():
                if task.state == "running":
                    self._listen(task)
            if self._board.tasks and not self._closed.is_set():
                self._screen.show(self._board.rows(), time.monotonic() - self._began)

    def close(self) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            # A cluster's file system may have shown a job's last words only after its end.
            for task in self._board.tasks.values():
                self._listen(task)
            self._closed.set()
            self._screen.close()
            if self._folder:
                os.environ.pop(FOLDER_VARIABLE, None)
                shutil.rmtree(self._folder.parent, ignore_errors=True)

    def _keep_drawing(self) -> None:
        with suppress(OSError):  # the run goes on without its terminal
            while not self._closed.wait(_SECONDS_BETWEEN_FRAMES):
                self.draw()

    def _bulletin(self, task: TrackedJob) -> Path | None:
        return bulletin_path(self._folder, task.job.log) if self._folder and task.job.log else None

    def _listen(self, task: TrackedJob) -> None:
        path = self._bulletin(task)
        if path and (bulletin := read_bulletin(path)):
            task.has_begun, task.position = True, bulletin.position
            for kind, text in bulletin.lines:
                if kind != "verdict":
                    self.say(text, "yellow" if kind == "warning" else "")
                elif text not in self.held_verdicts:
                    self.held_verdicts.append(text)


def _unexplained(task: TrackedJob, cause: str) -> str:
    cause = cause.strip().rstrip(".")
    sentences = (
        f"the job `{task.job.rule}` failed{f' ({cause})' * bool(cause)}.",
        "The system does that to a job that runs out of memory." * ("SIGKILL" in cause),
        f"Its log is {task.job.log}." * bool(task.job.log),
    )
    return error_line(task.problem, " ".join(filter(None, sentences)))
