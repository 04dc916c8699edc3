"""What we take from inside Snakemake. Run these, and `make test-slurm`, before admitting a release."""

import json
import re
import subprocess
import sys

import pytest
from support.projects import ROOT

from chainwright.workflow.rules.internals import parse_config

SNAKEFILE = """
import atexit, json
from chainwright.workflow.rules.internals import Snakemake

configfile: "default.yaml"

inside = Snakemake(workflow)
seen = {"config": inside.config, "files": [path.name for path in inside.config_files]}
seen.update(main=inside.is_main_process, cores=inside.shared_cores)

@atexit.register
def report():
    seen.update(ran=inside.was_to_run, work=inside.has_work, targets=inside.targets)
    print("SEEN", json.dumps(seen | {"outputs": sorted(map(str, inside.outputs))}))

onstart:
    before = workflow.scheduler.job_rate_limiter
    inside.lift_default_rate_limit()
    inside.watch_slurm_jobs()
    seen["limited"] = [limiter is not None for limiter in (before, workflow.scheduler.job_rate_limiter)]
    seen["executor"] = [workflow.executor_plugin.name, type(workflow.scheduler._executor).__name__]

rule first:
    output: touch("first")

rule second:
    input: "first"
    output: touch("second")

workflow.default_target = "second"  # as a project's own Snakefile does
"""


def test_what_is_read_of_a_run(tmp_path):
    def seen(*arguments):
        command = [sys.executable, "-m", "snakemake", "--cores=1", *arguments]
        printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        return json.loads(printed.partition("SEEN")[2])

    files = {"Snakefile": SNAKEFILE, "default.yaml": "aa: 1\nbb: 1\ncc: 1\n", "given.yaml": "bb: 2\ncc: 2\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert seen("--dry-run", "first").items() >= {"ran": False, "work": True, "targets": ["first"]}.items()
    real = seen("--configfile", "given.yaml", "--config", "cc=3")
    assert real.pop("config") == {"aa": 1, "bb": 2, "cc": 3}
    assert real.pop("files") == ["default.yaml", "given.yaml"]
    assert real.pop("outputs") == ["first", "second"]
    assert real.items() >= {"main": True, "cores": 1, "ran": True, "limited": [True, False]}.items()
    assert real["executor"] == ["local", "Executor"]
    assert seen().items() >= {"ran": True, "work": False, "outputs": ["first", "second"]}.items()


def test_config_values_are_read_as_snakemake_reads_them():
    assert parse_config(["seed=3", "problems=[a, b]"]) == {"seed": 3, "problems": ["a", "b"]}
    with pytest.raises(ValueError):
        parse_config(["seed"])


def test_no_other_file_reaches_inside():
    inside = re.compile(
        r"""(?<![\w./"'`])_?workflow\.(?!default_target\b)\w|(from|import) snakemake(?!\.utils)"""
    )
    files = [*ROOT.glob("src/**/*.py"), *ROOT.glob("workflow/**/*.smk"), *ROOT.glob("workflow/Snakefile")]
    assert {path.name for path in files if inside.search(path.read_text())} == {"internals.py", "slurm.py"}


DISPLAYED = """
from chainwright.workflow.rules.internals import Snakemake

onstart:
    Snakemake(workflow).display.begin(Snakemake(workflow).planned_jobs)

rule all:
    input: "good.txt", "exits", "killed"

rule good:
    output: "{problem}.txt"
    log: "{problem}.log"
    shell: "touch {output}"

rule exits:
    output: "exits"
    shell: "exit 3"

rule killed:
    output: "killed"
    shell: "kill -KILL $$"
"""
RECORDER = """
import json, sys
from unittest.mock import Mock
from chainwright.workflow.rules.internals import run_snakemake

display = Mock()
status = run_snakemake(sys.argv[1:], display)
print(json.dumps([status, [(name, arguments) for name, arguments, _ in display.mock_calls]], default=str))
"""


def test_what_a_display_is_told_of_a_run(tmp_path):
    (tmp_path / "Snakefile").write_text(DISPLAYED)
    (tmp_path / "profiles" / "default").mkdir(parents=True)
    (tmp_path / "profiles" / "default" / "config.yaml").write_text("keep-going: true\n")
    command = [sys.executable, "-c", RECORDER, "--cores=1", "--scheduler=greedy"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    status, calls = json.loads(result.stdout)
    assert status == 1 and result.stderr == ""
    assert calls[0][0] == "begin" and calls[-1][0] == "close"
    jobs = {job[1]: job for job in calls[0][1][0]}
    assert jobs["good"][2:] == [{"problem": "good"}, "good.log"]
    expected = [
        *(["started", [jobs[rule]]] for rule in ("good", "exits", "killed")),
        ["finished", [jobs["good"][0]]],
        ["failed", [[jobs["exits"][0]], "exit status 3"]],
        ["failed", [[jobs["killed"][0]], "killed by SIGKILL"]],
    ]
    assert sorted(calls[1:-1], key=str) == sorted(expected, key=str)


@pytest.mark.parametrize(("option", "said"), [("-kn", "rule good:"), ("--list-target-rules", "killed")])
def test_what_a_call_that_runs_no_job_has_to_say_is_said(tmp_path, option, said):
    (tmp_path / "Snakefile").write_text(DISPLAYED)
    command = [sys.executable, "-c", RECORDER, "--cores=1", option]
    assert said in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
