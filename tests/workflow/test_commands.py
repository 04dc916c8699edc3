"""The commands of the rules: a user can run them by hand, and rewording one reruns nothing."""

import inspect
import json
import re
import subprocess
import sys
from importlib import import_module
from typing import get_origin

import pytest
from support.projects import AWKWARD_NAME, ROOT, Project, patient
from support.stages import assert_same_draws

from chainwright.inference.base import STAGES

JOB = (sys.executable, "-m", "chainwright.workflow.jobs")
BRIEF = dict.fromkeys(STAGES, 1000)


def printed_commands(project, *targets):
    printed = project.snakemake(*targets, "--dry-run", "--printshellcmds")
    return re.findall(r"^Shell command: *\n((?:.*\\\n)*.*)", printed, re.MULTILINE)


def test_the_printed_commands_run_by_hand_and_give_the_draws_of_a_run(tmp_path):
    project, results = Project(tmp_path / AWKWARD_NAME), "-out $(touch ran) 'of' `it`; #"
    project.add_patient_files()
    project.configure({"results_dir": results, "models": {"mine": patient(**BRIEF)}})
    commands = printed_commands(project, "draws")
    assert sum(" sampling.sample " in command for command in commands) == len(STAGES)
    # One shell takes them all, as a terminal would, so none may end it.
    project.run("bash", "-euc", "\n".join([*commands, "touch went_on"]))
    assert (project.folder / "went_on").exists() and not (project.folder / "ran").exists()

    project.configure({"models": {"mine": patient(**BRIEF)}})
    assert "mine" not in project.snakemake("draws", "--quiet")
    assert_same_draws(*(project.folder / top / "mine/am/stationary" for top in (results, "results")))


def test_local_jobs_share_all_the_cores_among_the_chains(tmp_path):
    project = Project(tmp_path)
    project.add_patient_files()
    project.configure({"chains_per_job": 1, "models": {"mine": patient() | {"methods": ["tempered"]}}})
    commands = "\n".join(printed_commands(project, "draws", "--cores=16"))
    threads = re.findall(r"--receipt \S+/(\w+)/_state/batch_0.json \\\s+--threads (\d+)", commands)
    assert dict(threads) == {"burn_in": "4", "mixing": "4", "adaptation": "4", "stationary": "16"}


def test_a_command_that_fails_by_hand_says_why(tmp_path):
    files = ("--problem", "absent.json", "--output", "petab", "--log", "petab.log")
    failed = subprocess.run([*JOB, "exports.petab", *files], cwd=tmp_path, capture_output=True, text=True)
    assert failed.returncode == 1 and "absent.json" in failed.stderr and "Traceback" not in failed.stderr


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ([], "is no job"),
        (["exports.nothing"], "'exports.nothing' is no job"),
        (["exports.petab", "--help"], "Its options are --problem, --output, --log"),
        (["exports.petab", "--problem", "a", "b", "--output", "c"], "--problem takes one path"),
        (["bookkeeping.derived", "--output", "a"], "its settings as JSON on standard input"),
    ],
)
def test_a_mistyped_command_is_explained(tmp_path, words, said):
    failed = subprocess.run([*JOB, *words], cwd=tmp_path, input="", capture_output=True, text=True)
    assert failed.returncode == 1 and said in failed.stderr and "Traceback" not in failed.stderr


def test_every_rule_quotes_its_files_and_names_the_module_that_reruns_it():
    rules = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").glob("*.smk"))
    assert not re.findall(r"\{(?:input|output|log|wildcards)[.\w]*\}", rules)
    found = re.findall(r'job_params\(\s*(?:None|"(\w+)").*?\{params.chainwright\} (\w+)\.', rules, re.DOTALL)
    assert len(found) == rules.count("shell:")
    assert all(code == run or (not code and run in ("bookkeeping", "sampling")) for code, run in found)


def test_every_command_gives_its_job_what_that_takes():
    rules = "".join(path.read_text() for path in (ROOT / "workflow" / "rules").glob("*.smk"))
    commands = re.findall(r'\{params.chainwright\} (\w+)\.(\w+)(.*?)"""', rules, re.DOTALL)
    assert len(commands) == rules.count("shell:")
    for module, name, rest in commands:
        job = getattr(import_module(f"chainwright.workflow.jobs.{module}"), name)
        given = {option.replace("-", "_") for option in re.findall(r"--([\w-]+)", rest)} - {"log"}
        given |= {"settings"} if "<<<" in rest else set()
        takes = inspect.signature(job).parameters
        needed = {key for key, one in takes.items() if get_origin(one.annotation) is not list}
        assert needed <= given <= set(takes), name


def test_the_manual_draws_only_rules_that_exist_and_the_guide_names_every_config():
    rules = "".join(path.read_text() for path in (ROOT / "workflow").glob("**/*") if path.is_file())
    drawn = set(re.findall(r">(\w+)</text>", (ROOT / "docs" / "images" / "rules.svg").read_text()))
    written = set(re.findall(r"^rule (\w+):", rules, re.MULTILINE))
    assert set(STAGES) <= drawn <= written | {"identifiability_of_one", "identifiability_page"}
    guide = (ROOT / "config" / "README.md").read_text()
    assert [path.name for path in (ROOT / "config").glob("*.yaml") if f"`{path.name}`" not in guide] == []


def test_a_file_that_an_earlier_release_retrieved_is_not_retrieved_again(tmp_path):
    project, target = Project(tmp_path), "resources/retrieved/clinic/loads.csv"
    (tmp_path / "data" / "clinic").mkdir(parents=True)
    project.add_patient_files()
    (tmp_path / "viral load.csv").rename(tmp_path / "data" / "clinic" / "loads.csv")
    entry = patient() | {"data": "clinic/loads.csv"}
    project.configure({"sources": {"clinic": {"files": {"loads.csv": None}}}, "models": {"mine": entry}})
    project.snakemake(target)
    (path,) = (tmp_path / ".snakemake" / "metadata").iterdir()
    for command, rules in (("{params.command} {log:q}", []), ("a user's own command", ["retrieve"])):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"code": command}))
        assert [job.rule for job in project.planned(target)] == rules
