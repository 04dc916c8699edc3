"""Seeing every SLURM job to its end. Like `internals`, this uses what Snakemake's plugin does not document.

The plugin forgets all running jobs when its polls fail, and waits for ever for a job that was preempted or
that SLURM no longer lists. So after each of its polls we ask `squeue` about the jobs that it left unsettled.
"""

import asyncio
import os
import subprocess
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any, NamedTuple

from snakemake_interface_common.exceptions import WorkflowError

from chainwright.core.errors import InputError
from chainwright.core.progress import duration

PATIENCE_VARIABLE = "CHAINWRIGHT_SLURM_PATIENCE"
"""This variable of the environment gives the minutes for which a run waits for a silent controller."""

# More outlasts a longer restart of the controller, and is slower to say that the cluster is down.
_PATIENCE_MINUTES = 60
# With so many, a finished job is still seen after a poll that fails or comes late.
_POLLS_PER_JOB_AGE = 3
_QUERY_SECONDS = 120
_ENDED = (
    *("BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"),
    *("OUT_OF_MEMORY", "PREEMPTED", "SPECIAL_EXIT", "TIMEOUT"),
)
# A job that is pending for such a reason starts only if somebody steps in.
_STUCK = ("held", "partitionconfig", "partitionnodelimit", "partitiontimelimit", "perjob", "badconstraints")


class QueueRow(NamedTuple):
    state: str
    reason: str


class QueueWatch:
    """It takes the place of some methods of `executor`, the plugin's, and calls them in turn."""

    def __init__(self, executor: Any, job_age: int | None, latency: float) -> None:
        """SLURM lists a finished job for `job_age` seconds, and its files may take `latency` to show."""
        self._executor, self._job_age, self._latency = executor, job_age, latency
        self._patience = _patience_seconds()
        self._poll, self._sleep = executor.check_active_jobs, executor.sleep
        self._settled: set[str | None] = set()
        self._ended_at: dict[str, float] = {}
        self._stuck: set[str] = set()
        self._silent_since: float | None = None
        executor.check_active_jobs, executor.sleep = self._check, self._pause
        executor.report_job_success = self._noting(executor.report_job_success)
        executor.report_job_error = self._noting(executor.report_job_error)

    def _noting(self, report: Callable[..., None]) -> Callable[..., None]:
        def noted(job: Any, *arguments: Any, **options: Any) -> None:
            self._settled.add(job.external_jobid)
            report(job, *arguments, **options)

        return noted

    async def _pause(self) -> None:
        """While no job ends, the plugin lengthens its pause between polls up to 180 s, whatever is set."""
        executor = self._executor
        if self._job_age:  # 0 keeps jobs for good
            longest = self._job_age / _POLLS_PER_JOB_AGE
            executor.next_seconds_between_status_checks = min(
                executor.next_seconds_between_status_checks, longest
            )
        await self._sleep()

    async def _check(self, jobs: list[Any]) -> AsyncIterator[Any]:
        """Settle the jobs that have ended, and yield all others."""
        async for _ in self._poll(jobs):
            pass
        waiting = [job for job in jobs if job.external_jobid not in self._settled]
        queue = await asyncio.to_thread(self._queue) if waiting else None
        for job in waiting:
            if queue is not None:
                self._judge(job, queue.get(job.external_jobid))
            if job.external_jobid not in self._settled:
                yield job

    def _queue(self) -> dict[str, QueueRow] | None:
        """The run's jobs by their ids, or None if the controller does not answer."""
        executor = self._executor
        command = ["squeue", "--noheader", "--all", "--array", "--states=all", "--format=%i|%T|%r"]
        command += [f"--name={executor.run_uuid}"]
        if clusters := executor._submitted_job_clusters:
            command += [f"--clusters={','.join(sorted(clusters))}"]
        try:
            answer = subprocess.run(
                command, capture_output=True, text=True, timeout=_QUERY_SECONDS, check=True
            )
        except (OSError, subprocess.SubprocessError) as error:
            said = error.stderr if isinstance(error, subprocess.CalledProcessError) else str(error)
            self._unanswered(" ".join(said.split()))
            return None
        if self._silent_since is not None:
            silence = duration(time.monotonic() - self._silent_since)
            executor.logger.warning(f"SLURM answers again, after {silence}.")
        self._silent_since = None
        rows = (line.strip().split("|", 2) for line in answer.stdout.splitlines())
        return {row[0]: QueueRow(*row[1:]) for row in rows if len(row) == 3}

    def _unanswered(self, cause: str) -> None:
        patience = duration(self._patience)
        if self._silent_since is None:
            self._silent_since = time.monotonic()
            self._executor.logger.warning(f"SLURM does not answer ({cause}). The run waits up to {patience}.")
        elif time.monotonic() - self._silent_since >= self._patience:
            raise WorkflowError(
                f"SLURM has not answered for {patience} ({cause}). "
                "Jobs may still be running. Repeat the command once `squeue` works and lists none of them."
            )

    def _judge(self, job: Any, listing: QueueRow | None) -> None:
        executor, number = self._executor, job.external_jobid
        if listing and listing.state not in _ENDED:
            self._ended_at.pop(number, None)  # it may have been requeued
            if number not in self._stuck and any(word in listing.reason.lower() for word in _STUCK):
                self._stuck.add(number)
                cause = f"SLURM job {number} cannot start as things stand ({listing.reason})"
                executor.logger.warning(f"{cause}. The run waits; see `scontrol show job {number}`.")
            return
        # The plugin gets one more poll to settle it, SLURM the time to requeue it, and its files to show.
        if number not in self._ended_at:
            self._ended_at[number] = time.monotonic()
        elif listing.state == "COMPLETED" if listing else _has_its_outputs(job.job):
            executor.report_job_success(job)
        elif time.monotonic() - self._ended_at[number] >= self._latency:
            fate = f"ended as {listing.state}" if listing else "left the queue without making its files"
            executor.logger.warning(cause := f"SLURM job {number} {fate}.")
            executor.report_job_error(job, msg=f"{cause} ", aux_logs=[str(job.aux.get("slurm_logfile"))])


def _has_its_outputs(job: Any) -> bool:
    """A failed job's files are deleted, and a folder is stamped only once its job has succeeded."""
    paths = [Path(file) for file in job.output]
    return bool(paths) and all(path.is_file() or (path / ".snakemake_timestamp").exists() for path in paths)


def _patience_seconds() -> float:
    text = os.environ.get(PATIENCE_VARIABLE) or str(_PATIENCE_MINUTES)
    if not text.replace(".", "", 1).isdecimal():
        raise InputError(f"'{text}' is not a number of minutes", PATIENCE_VARIABLE)
    return 60 * float(text)
