"""One run of Snakemake: reading the config, locking the results, and the closing words."""

import atexit
import hashlib
import os
import re
import shutil
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.core.errors import ChainwrightError
from chainwright.locations import bundled_root
from chainwright.store.locks import lock
from chainwright.store.summary import is_intact, withdraw
from chainwright.workflow.jobs.job import EXEC_VARIABLE, FAILURE_MARK, QUIET_VARIABLE, logged_failure
from chainwright.workflow.rules.internals import Snakemake

CONFIG = Path("config/config.yaml")
_LINKS = Path(".snakemake/links")
_PATTERN = re.compile(r"\{|<\w+>")
_LOCK = ".lock"
_WIDTH = 110
_STOPPED = "The run has stopped. Finished work is kept, and the same command goes on from there."


def default_config() -> str:
    """The config is read here first, since Snakemake's own message names neither line nor cause."""
    path = CONFIG if CONFIG.is_file() else bundled_root() / CONFIG
    with _exit_on_error():
        read_config(path)
    return str(path)


def _unread_config(files: list[Path]) -> Iterator[str]:
    """A config in the wrong place would otherwise start the whole paper without a word."""
    stray = Path(CONFIG.name)
    if stray.is_file() and not CONFIG.is_file() and len(files) == 1:
        yield (
            f"{stray} is not read, and without {CONFIG} the problems are the paper's. "
            f"To use it, move it there or add `--configfile {stray}`."
        )


def is_running(results_dir: Path) -> bool:
    try:
        with (results_dir / _LOCK).open("r+b") as file:
            return not lock(file)
    except OSError:
        return False


def local(path: Path | str) -> str:
    """A path inside the project becomes relative, so that targets can be typed and projects moved."""
    path = Path(path)
    text = str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)
    return _linked(path.absolute()) if _PATTERN.search(text) and path.is_file() else text


def _linked(file: Path) -> str:
    """Snakemake takes {this} or <this> in a file's name for a pattern, with no escape. It follows links."""
    target = os.path.relpath(file, _LINKS.absolute()) if file.is_relative_to(Path.cwd()) else str(file)
    link = _LINKS / hashlib.sha256(os.fsencode(target)).hexdigest()[:16]
    _LINKS.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(target)
        os.utime(link, (0, 0), follow_symlinks=False)  # only the file's own time should rerun a job
    return str(link)


class Session:
    """A session begins as Snakemake reads the rules. `workflow` is Snakemake's object of that name."""

    def __init__(self, workflow: Any) -> None:
        self.snakemake = snakemake = Snakemake(workflow)
        with _exit_on_error():
            self.campaign = plan_campaign(snakemake.config, Path.cwd(), files=snakemake.config_files)
        self.succeeded: bool | None = None
        self._began = time.time()
        self._display = snakemake.display
        self._lock_file: IO[bytes] | None = None
        os.environ[EXEC_VARIABLE] = "exec"
        snakemake.ignore_rewording_of_commands()
        if snakemake.is_main_process:
            _say([*_unread_config(snakemake.config_files), *self.campaign.notices])
            self._withdraw_broken_stages()
            atexit.register(self._close)

    @property
    def always_forecasts(self) -> bool:
        """Whether `all` and `converged` include `forecast`, as they do where regions serve no other end."""
        kinds = {plan.definition.get("model_kind") for plan in self.campaign.problems.values()} - {None}
        return bool(self.campaign.batched) or kinds == {"renewal"}

    @property
    def targets(self) -> list[str]:
        """The targets with those that they include. They are known only once every rule has been read."""
        given = set(self.snakemake.targets)
        is_whole = not given or not given.isdisjoint(("all", "converged"))
        return sorted(given | ({"forecast"} if is_whole and self.always_forecasts else set()))

    def start(self) -> None:
        self.snakemake.lift_default_rate_limit()
        with _exit_on_error():
            self.snakemake.watch_slurm_jobs()
        if self.snakemake.is_quiet:
            os.environ[QUIET_VARIABLE] = "1"
        results = self.campaign.results_dir
        try:
            results.mkdir(parents=True, exist_ok=True)
            self._lock_file = (results / _LOCK).open("ab")
        except OSError as error:
            raise SystemExit(f"{FAILURE_MARK}cannot write to {results} ({error.strerror}).") from None
        if not lock(self._lock_file):
            raise SystemExit(f"{FAILURE_MARK}another run is writing to {results}; wait for it, or stop it.")
        self.succeeded = False  # Snakemake skips `onerror` when it fails itself, as on a full disk
        if self._display:
            jobs = self.snakemake.planned_jobs
            self._display.say(f"Running {len(jobs):,} job{'s' * (len(jobs) > 1)}, into {local(results)}.")
            self._display.begin(self.campaign, jobs)

    def _close(self) -> None:
        """This runs at exit, so it comes after Snakemake's last words, even if there was nothing to do."""
        if not self.snakemake.was_to_run:
            return
        if self.succeeded is False:
            _say([_STOPPED] if self._display else ["", *self._failures()])
        elif self.succeeded or not self.snakemake.has_work:
            _say(["" if self.snakemake.has_work else "All is up to date.", *self._whereabouts()])

    def _whereabouts(self) -> list[str]:
        from chainwright.analysis.report.closing import PAGE, answer_lines, closing_lines

        results = Path(local(self.campaign.results_dir))
        made = self.snakemake.outputs
        if any(file.name == PAGE for file in made):
            # The verdict includes what the data determine, and Snakemake's log has pushed the notices away.
            answers = answer_lines(made, without={"identifiability"}.difference(self.snakemake.targets))
            notices = () if self._display else self.campaign.notices
            width = min(shutil.get_terminal_size((_WIDTH, 0)).columns, _WIDTH)
            return [*notices, *answers, *[""] * bool(answers), *closing_lines(results, width)]
        answers = answer_lines(made)
        doubts = self._display.held_verdicts if self._display else []
        pages = [f"Report: {results / file.name}" for file in made if file.suffix == ".html"]
        tables = [f"Table: {results / 'tables' / file.name}" for file in made if file.parent.name == "tables"]
        return [*doubts, *answers, *sorted(tables), *sorted(pages), f"Results: {results}"]

    def _failures(self) -> Iterator[str]:
        """Each failed job's message comes last, where Snakemake's log cannot push it out of sight."""
        logs = self.campaign.results_dir / "logs"
        for path in sorted(logs.rglob("*.log")):
            if path.stat().st_mtime >= self._began:
                owner = path.relative_to(logs).parts[0]
                if said := logged_failure(Path(local(path)), owner * (owner in self.campaign.problems)):
                    yield said

    def _withdraw_broken_stages(self) -> None:
        """Snakemake knows only the receipts, so it would not miss draws that were deleted or cut short."""
        for name, plan in self.campaign.problems.items():
            for method, method_plan in plan.methods.items():
                for stage in method_plan.lengths:
                    folder = self.campaign.results_dir / name / method / stage
                    if not is_intact(folder) and not is_running(self.campaign.results_dir):
                        _say(
                            [f"Files in {local(folder)} are missing or damaged; their chains will be redone."]
                        )
                        withdraw(folder)


@contextmanager
def _exit_on_error() -> Iterator[None]:
    """Snakemake would wrap any other exception in a traceback."""
    try:
        yield
    except ChainwrightError as error:
        raise SystemExit(f"{FAILURE_MARK}{error}") from None


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr)
