"""`snakemake --profile slurm` on a real cluster on loopback."""

import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
import yaml
from support.projects import AWKWARD_NAME, Project, copy_checkout, patient
from support.slurm import ClusterRefused, loopback_cluster, refuse_existing_setup
from support.stages import assert_same_draws

from chainwright.inference.base import STAGES
from chainwright.store.layout import journal_path

LENGTH = 3_000_000
CONFIG = {
    "chains_per_job": 1,
    "sources": {"clinic": {"files": {"loads.csv": None}}},
    "models": {"patient": patient(chains=2, adaptation=LENGTH) | {"data": "clinic/loads.csv"}},
}


def test_an_existing_slurm_set_up_is_left_alone(tmp_path):
    (tmp_path / "slurm.conf").touch()
    with pytest.raises(ClusterRefused, match=r"slurm\.conf.*left alone"):
        refuse_existing_setup([tmp_path / "slurm.conf"])


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path / AWKWARD_NAME, copy_checkout(tmp_path / "checkout"))
    project.config_file.parent.rmdir()
    project.chainwright("init", ".")
    project.configure(CONFIG)
    project.add_patient_files()
    (project.folder / "data" / "clinic").mkdir(parents=True)
    (project.folder / "viral load.csv").rename(project.folder / "data" / "clinic" / "loads.csv")
    profile = project.folder / "profiles" / "slurm" / "config.yaml"
    settings = yaml.safe_load(profile.read_text())
    settings["default-resources"]["slurm_partition"] = "chosen"
    profile.write_text(yaml.safe_dump(settings))
    return project


def cancel_during_adaptation(project, cluster, run):
    """Cancel the job of chain 0 once it has drawn something, and return it."""
    journal = journal_path(project.results / "patient" / "am" / "adaptation", 0)
    while not (journal.exists() and journal.stat().st_size):
        assert run.poll() is None, (project.folder / "run.log").read_text()
        time.sleep(0.02)
    (job,) = [job for job in cluster.jobs("running") if job["id"] == job_writing_chain_0(project)]
    cluster.ask("scancel", job["id"])
    return job


def job_writing_chain_0(project):
    logs = (project.folder / ".snakemake" / "slurm_logs").glob("group_warm_up*/**/*.log")
    (log,) = [path for path in logs if "batch_0" in path.read_text()]
    return log.stem


@pytest.mark.slurm
def test_a_campaign_with_a_cancelled_job_gives_the_draws_of_a_local_run(project):
    with loopback_cluster() as cluster, (project.folder / "run.log").open("w") as log:
        assert cluster.listening_addresses() == {"127.0.0.1"}
        project.environment |= cluster.variables
        with project.start(
            Path(sys.executable).with_name("snakemake"), "--profile", "slurm", stdout=log
        ) as run:
            try:
                cancelled = cancel_during_adaptation(project, cluster, run)
                run.wait(1200)
            finally:
                run.kill()
        assert run.returncode == 0, (project.folder / "run.log").read_text()
        jobs, daemons = cluster.jobs(), list(cluster.daemons)
    assert all(daemon.poll() is not None for daemon in daemons) and not cluster.folder.exists()

    kinds = sorted(job["comment"].split("_")[1] for job in jobs)
    assert kinds == ["analysis", "identifiability", "prepare", *["stationary"] * 2, *["warm"] * 3]
    assert {job["partition"] for job in jobs} == {"chosen"}
    assert [job["id"] for job in jobs if job["state"] != "COMPLETED"] == [cancelled["id"]]
    retry = [job for job in jobs if "warm_up" in job["comment"]][-1]
    assert (retry["minutes"], retry["megabytes"]) == (2 * cancelled["minutes"], 2 * cancelled["megabytes"])
    assert 0 < project.computed("patient", "adaptation") < LENGTH
    assert (project.results / "index.html").is_file()

    project.configure(CONFIG | {"chains_per_job": None, "results_dir": "local"})
    project.chainwright("run", "draws")
    for stage in STAGES:
        assert_same_draws(
            project.results / "patient" / "am" / stage, project.folder / "local" / "patient" / "am" / stage
        )


NAP = """
rule nap:
    output: "nap"
    shell: "echo $SLURM_JOB_ID >> began; until test -e wake; do sleep 0.2; done; test ! -e fail; touch nap"
"""
QUICK_POLLS = ("--profile", "slurm", "--slurm-init-seconds-before-status-checks", 1)


@contextmanager
def napping(project, cluster, *options):
    """A run whose one job has begun, and ends once the file `wake` is there. It gives the run's output."""
    with (project.folder / "Snakefile").open("a") as file:
        file.write(NAP)
    project.environment |= cluster.variables
    command = (
        sys.executable,
        "-m",
        "chainwright.workflow.cli",
        "run",
        "nap",
        *QUICK_POLLS,
        "--latency-wait=2",
    )
    with project.start(*command, *options) as run:

        def ending(status=0):
            output, _ = run.communicate(timeout=150)
            assert run.returncode == status and "Traceback" not in output, output
            return output

        try:
            cluster.wait_until((project.folder / "began").exists)
            yield ending
        finally:
            run.kill()


def attempts(project):
    return len((project.folder / "began").read_text().split())


@pytest.mark.slurm
@pytest.mark.slow
def test_a_run_outlasts_a_stop_of_the_controller(project):
    with loopback_cluster() as cluster, napping(project, cluster) as ending:
        with cluster.controller_stopped():
            time.sleep(45)
            (project.folder / "wake").touch()
        output = ending()
    assert "SLURM does not answer" in output and attempts(project) == 1


@pytest.mark.slurm
@pytest.mark.slow
def test_a_run_ends_with_the_cause_if_the_controller_stays_down(project):
    project.environment["CHAINWRIGHT_SLURM_PATIENCE"] = "0.05"
    with loopback_cluster() as cluster, napping(project, cluster) as ending, cluster.controller_stopped():
        output = ending(status=1)
    assert "SLURM has not answered for 3 s" in output and "Unable to contact slurm controller" in output


@pytest.mark.slurm
@pytest.mark.slow
def test_a_preempted_job_is_tried_again(project):
    with loopback_cluster() as cluster, napping(project, cluster) as ending:
        cluster.ask("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wrap=true")
        cluster.wait_until(lambda: cluster.jobs("preempted"))
        (project.folder / "wake").touch()
        output = ending()
    assert "ended as PREEMPTED" in output and attempts(project) == 2


@pytest.mark.slurm
@pytest.mark.parametrize("fails", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_job_that_leaves_the_queue_unseen_is_judged_by_its_files(project, fails):
    with loopback_cluster(min_job_age=3) as cluster, napping(project, cluster, "--retries=0") as ending:
        (run,) = [child for child in psutil.Process().children() if "nap" in child.cmdline()]
        run.suspend()
        for name in ("fail",) * fails + ("wake",):
            (project.folder / name).touch()
        cluster.wait_until(lambda: not cluster.jobs(), seconds=150)
        run.resume()
        output = ending(status=int(fails))
    assert ("left the queue without making its files" in output) == fails and attempts(project) == 1


@pytest.mark.slurm
@pytest.mark.slow
@pytest.mark.parametrize("method", ["am", "tempered"])
def test_chains_on_two_nodes_give_the_draws_of_one_job(project, method):
    """A node has room for one job of one chain, so the job that judges all chains needs `max-threads`."""
    entry = patient() | {
        "methods": [method],
        "tempered": {"effort": 0.25, "max_evaluations": 20_000},
    }
    project.add_patient_files()
    project.configure({"chains_per_job": 1, "models": {"patient": entry}})
    with loopback_cluster(nodes=2, cpus=1) as cluster:
        project.environment |= cluster.variables
        project.chainwright("run", "draws", *QUICK_POLLS, "--max-threads=1", "--retries=0")
        warm_ups = [job for job in cluster.jobs() if "warm_up" in job["comment"]]
    assert {job["node"] for job in warm_ups} == set(cluster.nodes)
    project.configure({"results_dir": "local", "models": {"patient": entry}})
    project.chainwright("run", "draws")
    assert_same_draws(
        *(project.folder / top / "patient" / method / "stationary" for top in ("results", "local"))
    )


@pytest.mark.slurm
def test_the_display_hears_from_a_cluster_s_jobs(project):
    """A note, and then the error of one job of a group: at this step, mixing accepts no move."""
    (project.folder / "viral load.csv").write_text("day,load,remark\n0,78.6,a\n3,83,b\n8,75,c\n11,53,d\n")
    project.configure({"models": {"patient": patient(step=1e6)}})
    options = ("--profile", "slurm", "--retries", 0, "--slurm-init-seconds-before-status-checks", 1)
    with loopback_cluster() as cluster:
        project.environment |= cluster.variables
        output = project.chainwright("run", "draws", *options, status=1)
    (error,) = [line for line in output.splitlines() if line.startswith("Error")]
    assert "mixing" in error and "accepted" in error, output
    assert "columns not used: remark" in output and len(output.splitlines()) < 30, output
