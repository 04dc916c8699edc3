"""The watch over SLURM's jobs, on the plugin's own polling, with a script in place of SLURM's commands."""

import asyncio
import os
from types import SimpleNamespace
from unittest.mock import AsyncMock, Mock

import pytest
from snakemake_executor_plugin_slurm import Executor
from snakemake_interface_common.exceptions import WorkflowError

from chainwright.core.errors import InputError
from chainwright.workflow.rules.slurm import PATIENCE_VARIABLE, QueueWatch

SILENT = None


@pytest.fixture
def polls(tmp_path, monkeypatch):
    """Gives how job 7 stands after a poll for each of these listings, and all that the user was told."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    for name, body in {"squeue": "cat queue", "scontrol": "echo MinJobAge = 300 sec"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)

    async def after(listings, latency):
        executor = plugin()
        succeeded, failed = executor.report_job_success, executor.report_job_error
        QueueWatch(executor, 300, latency)
        jobs = [SimpleNamespace(external_jobid="7", aux={}, job=SimpleNamespace(output=["made"]))]
        for listing in listings:
            (tmp_path / "queue").unlink(missing_ok=True)
            if listing is not SILENT:
                (tmp_path / "queue").write_text(listing and f"7|{listing}|{'None' * ('|' not in listing)}")
            jobs = [job async for job in executor.check_active_jobs(jobs)]
        (fate,) = ["watched"] * len(jobs) + ["done"] * succeeded.call_count + ["failed"] * failed.call_count
        return fate, " ".join(call.args[0] for call in executor.logger.warning.call_args_list)

    return lambda *listings, latency=0: asyncio.run(after(listings, latency))


def plugin():
    executor = Executor.__new__(Executor)
    settings = {"init_seconds_before_status_checks": 10, "status_attempts": 2, "keep_successful_logs": True}
    executor.workflow = SimpleNamespace(executor_settings=SimpleNamespace(**settings))
    executor.workflow.remote_execution_settings = SimpleNamespace(seconds_between_status_checks=10)
    counters = ("calls", "failures", "total_seconds", "min_seconds", "max_seconds")
    vars(executor).update({f"_status_query_{name}": 0 for name in counters}, _status_query_cycle_rows=[])
    vars(executor).update(run_uuid="run", _submitted_job_clusters=set(), _preemption_warning=True)
    vars(executor).update(logger=Mock(), report_job_success=Mock(), report_job_error=Mock())
    vars(executor).update(status_rate_limiter=AsyncMock(), get_status_command=lambda: "squeue")
    executor._next_seconds_between_status_checks = None
    return executor


@pytest.mark.parametrize(
    ("listings", "fate", "said"),
    [
        (["RUNNING", SILENT, SILENT], "watched", "SLURM does not answer"),
        ([SILENT, "RUNNING", "COMPLETED"], "done", "SLURM answers again"),
        (["RUNNING", "FAILED", "FAILED"], "failed", ""),
        (["PREEMPTED", "PREEMPTED"], "failed", "job 7 ended as PREEMPTED"),
        (["PREEMPTED", "PENDING", "PREEMPTED", "RUNNING"], "watched", ""),
        (["RUNNING", "", ""], "failed", "job 7 left the queue without making its files"),
        (["PENDING|PartitionTimeLimit"], "watched", "job 7 cannot start"),
    ],
)
def test_no_job_is_forgotten_or_watched_for_ever(polls, listings, fate, said):
    found, told = polls(*listings)
    assert found == fate and said in told and bool(told) == bool(said)


def test_a_job_that_left_the_queue_is_judged_by_its_files_once_they_have_had_time_to_show(polls, tmp_path):
    (tmp_path / "made").mkdir()
    assert polls("", "", latency=60) == ("watched", "")
    (tmp_path / "made" / ".snakemake_timestamp").touch()
    assert polls("", "", latency=60) == ("done", "")


@pytest.mark.parametrize(("minutes", "said"), [("0", "has not answered for 0 s"), ("1h", "not a number of")])
def test_patience_with_a_silent_controller_ends(polls, monkeypatch, minutes, said):
    monkeypatch.setenv(PATIENCE_VARIABLE, minutes)
    with pytest.raises((WorkflowError, InputError), match=said):
        polls(SILENT, SILENT)


def test_the_plugin_polls_before_slurm_forgets(monkeypatch):
    monkeypatch.setattr(asyncio, "sleep", pause := AsyncMock())
    QueueWatch(executor := plugin(), 60, 0)
    for executor.next_seconds_between_status_checks in (10, 180):
        asyncio.run(executor.sleep())
    assert [call.args[0] for call in pause.call_args_list] == [10, 20]
