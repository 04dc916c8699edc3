"""Every use of what Snakemake and its SLURM plugin do not document.

`tests/workflow/test_internals.py` tries each, and pyproject.toml admits only releases that it has passed on.
"""

import gc
import io
import logging
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from chainwright.workflow.terminal.board import PlannedJob

if TYPE_CHECKING:
    from chainwright.workflow.terminal.display import Display

_DEFAULT_RATE_LIMIT = (100, 1)
"""This is Snakemake's default limit, in jobs and seconds."""
_OUR_COMMANDS = ("{params.chainwright} ", "{params.command} {log:q}")
"""Our rules' commands start so, today and in version 0.1.0."""
_LOGGER = "chainwright"
_ABOUT_THE_LOG = ("dryrun", "verbose", "printshellcmds", "show_failed_logs", "debug_dag", "debug", "logger")
_PROFILE_NOTICE = re.compile(r"^Using .* for setting default command line arguments\.\n", re.MULTILINE)
_SAID_BY_JOBS = ("Exiting because a job execution failed", "At least one job did not complete successfully")
_INTERRUPTED = "Terminating processes on user request"
_EXPLAIN_A_WAIT = (_INTERRUPTED, "Will exit after", "Creating conda environment")
_SHELL_FAILURE = re.compile(r"' (?:died with <Signals\.(\w+): \d+>|returned non-zero (exit status \d+))\.")


def parse_config(entries: Sequence[str]) -> dict[str, Any]:
    """The values of `--config` as Snakemake reads them. A malformed one raises a ValueError."""
    from snakemake.cli import parse_config

    return parse_config(entries)


def run_snakemake(arguments: Sequence[str], display: "Display | None") -> int:
    """Run Snakemake's command line in this process.

    A `display` takes the place of its log, as a logger plugin, unless an option is about that log.
    """
    gc.disable()  # as in a job: imports make no garbage
    from snakemake.cli import args_to_api, parse_args
    from snakemake.exceptions import print_exception

    gc.freeze()
    gc.enable()
    printed, relay = io.StringIO(), None
    try:
        try:
            with redirect_stderr(printed):  # it names its profiles before there is a logger
                parser, options = parse_args(list(arguments))
            if display and options.quiet is None and not any(getattr(options, one) for one in _ABOUT_THE_LOG):
                _register_logger(relay := Relay(display))
                options.logger = [_LOGGER]
        finally:
            sys.stderr.write(_PROFILE_NOTICE.sub("", printed.getvalue()) if relay else printed.getvalue())
        succeeded = args_to_api(options, parser)
    except Exception as error:
        print_exception(error)
        return 1
    finally:
        if relay:
            relay.display.close()
    if succeeded and relay and relay.unshown:
        relay.display.say("\n".join(relay.unshown))
    return 0 if succeeded else 1


def _register_logger(relay: "Relay") -> None:
    from snakemake_interface_logger_plugins.base import LogHandlerBase
    from snakemake_interface_logger_plugins.registry import LoggerPluginRegistry

    class LogHandler(LogHandlerBase):
        writes_to_stream = has_filter = has_formatter = True
        writes_to_file = needs_rulegraph = False
        display = relay.display

        def emit(self, record: logging.LogRecord) -> None:
            try:
                relay.take(record)
            except Exception:  # it would end the thread that passes on every later record
                self.handleError(record)

    registry, plugin = LoggerPluginRegistry(), ModuleType(_LOGGER)
    plugin.__dict__["LogHandler"] = LogHandler
    registry.register_plugin(registry.module_prefix + _LOGGER, plugin)


class Relay:
    """A relay turns Snakemake's log records into calls of a display."""

    def __init__(self, display: "Display") -> None:
        self.display = display
        self.unshown: list[str] | None = []
        """The lines of a call that runs no jobs, such as `--report`. A run has None."""
        self._cause, self._interrupted = "", False

    def take(self, record: logging.LogRecord) -> None:
        fields, text, display = record.__dict__, record.getMessage(), self.display
        event = fields.get("event")
        self._interrupted |= text.startswith(_INTERRUPTED)
        if self._interrupted and event in ("job_error", "group_error"):
            return  # every running job then fails, which is no news
        if event == "workflow_started":
            self.unshown = None
        elif event == "job_info":
            display.started(_planned(*(fields[key] for key in ("jobid", "rule_name", "wildcards", "log"))))
        elif event == "job_finished":
            display.finished(fields["job_id"])
        elif event == "error" and "CalledProcessError" in text and (ended := _SHELL_FAILURE.search(text)):
            self._cause = f"killed by {ended[1]}" if ended[1] else ended[2]  # the job's own record is next
        elif event == "group_error":
            logs = ", ".join(map(str, fields["aux_logs"]))
            display.failed([job["jobid"] for job in fields["job_error_info"]], logs and f"see {logs}")
        elif event == "job_error":
            if not fields["indent"]:  # or it is one of a group
                display.failed([fields["jobid"]], fields["rule_msg"] or self._cause)
            self._cause = ""
        elif record.levelno >= logging.ERROR:
            if not any(phrase in text for phrase in _SAID_BY_JOBS):
                display.error(text)
        elif record.levelno >= logging.WARNING or text.startswith(_EXPLAIN_A_WAIT):
            display.say(text, "yellow")
        elif self.unshown is not None and record.levelno == logging.INFO:
            self.unshown.append(text)


def _planned(number: int, rule: str, wildcards: Any, logs: Sequence[Any]) -> PlannedJob:
    return PlannedJob(number, rule, dict(wildcards), Path(logs[0]) if logs else None)


class Snakemake:
    """What chainwright asks of the `workflow` object of a Snakefile."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow

    @property
    def config(self) -> dict[str, Any]:
        return self._workflow.config

    @property
    def config_files(self) -> list[Path]:
        """The config files, lowest first. Snakemake itself lists the command line's before the default."""
        given = list(self._workflow.overwrite_configfiles)
        return [Path(file) for file in (*self._workflow.configfiles[len(given) :], *given)]

    @property
    def is_main_process(self) -> bool:
        """Whether this is the user's Snakemake, and not a copy that runs one job on a cluster."""
        return bool(self._workflow.is_main_process)

    @property
    def shared_cores(self) -> int | None:
        """The cores that all jobs share, or None on a cluster, where each job gets its own."""
        return self._workflow.resource_settings.cores if self.is_main_process else None

    @property
    def is_quiet(self) -> bool:
        """Whether `--quiet` covers progress."""
        return any(one.name in ("PROGRESS", "ALL") for one in self._workflow.output_settings.quiet or ())

    @property
    def targets(self) -> list[str]:
        """The run's targets, which are known only once every rule has been read."""
        return sorted(map(str, self._workflow.dag_settings.targets))

    @property
    def was_to_run(self) -> bool:
        """Whether Snakemake set out to run jobs, unlike a dry run, a summary or a lint."""
        return self._workflow.scheduler is not None and not self._workflow.dryrun

    @property
    def has_work(self) -> bool:
        return len(self._workflow.dag) > 0

    @property
    def outputs(self) -> list[Path]:
        """The outputs of every job that the targets need, made now or before."""
        return [Path(file) for job in self._workflow.dag.jobs for file in job.output]

    @property
    def planned_jobs(self) -> list[PlannedJob]:
        dag = self._workflow.dag
        return [_planned(dag.jobid(job), job.name, job.wildcards_dict, job.log) for job in dag.needrun_jobs()]

    @property
    def display(self) -> "Display | None":
        """The display that `run_snakemake` was given."""
        handlers = self._workflow.logger_manager.get_log_handlers()
        return next((one.display for one in handlers if hasattr(one, "display")), None)

    def ignore_rewording_of_commands(self) -> None:
        """Snakemake reruns a job whose command is reworded, and would download its data again.

        Our rules say in `depends_on` what reruns them, so the stored text of their commands does not count.
        """
        from snakemake.persistence import PersistenceBase

        stored = PersistenceBase.code

        def unless_ours(persistence: Any, path: Any) -> str | None:
            command = stored(persistence, path)
            return None if command and command.lstrip().startswith(_OUR_COMMANDS) else command

        PersistenceBase.code = unless_ours

    def lift_default_rate_limit(self) -> None:
        """Under a rate limit each finished job starts a timer that then wakes the scheduler every second.

        After a few hundred jobs that takes a whole core, and no campaign comes near the default limit.
        """
        limit = self._workflow.scheduling_settings.max_jobs_per_timespan
        if limit is not None and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT:
            self._workflow.scheduler.job_rate_limiter = None

    def watch_slurm_jobs(self) -> None:
        """On a SLURM cluster, see to it that every job is followed to its end."""
        if self._workflow.executor_plugin.name != "slurm":
            return
        from snakemake_executor_plugin_slurm.job_status_query import get_min_job_age

        from chainwright.workflow.rules.slurm import QueueWatch

        latency = self._workflow.execution_settings.latency_wait
        QueueWatch(self._workflow.scheduler._executor, get_min_job_age(), latency)
