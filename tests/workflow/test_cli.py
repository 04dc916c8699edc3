import subprocess
from dataclasses import replace

import pytest
from snakemake.cli import parse_config
from support.projects import write_hub
from support.stages import SEED, am_plan, hiv

from chainwright.campaign.stages.run import run_method
from chainwright.store.layout import SUMMARY, receipt_name, state_path, write_record
from chainwright.store.summary import withdraw
from chainwright.workflow.cli import main
from chainwright.workflow.cli.invocation import Invocation
from chainwright.workflow.cli.status import _position


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_init_overwrites_nothing(tmp_path, capsys):
    (tmp_path / "config").mkdir()
    (tmp_path / "config" / "config.yaml").write_text("seed: 5\n")
    assert main(["init", "."]) == 1
    assert "already has config/config.yaml; nothing was written" in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["config", "config.yaml"]
    assert (tmp_path / "config" / "config.yaml").read_text() == "seed: 5\n"


def test_init_names_a_folder_that_cannot_be_made(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["init", "file/project"]) == 1
    assert "file/project/config: cannot be written" in capsys.readouterr().err


def test_snakemake_s_arguments_pass_through():
    arguments = ["converged", "-n", "--config", "seed=2", "--forcerun", "mixing"]
    assert Invocation(arguments).command()[-len(arguments) - 1 :] == ["--cores=all", *arguments]


@pytest.mark.parametrize(
    "arguments", [["-c1"], ["--cores", "1"], ["-j", "3"], ["--profile", "slurm"], ["--profile=slurm"]]
)
def test_all_cores_are_only_a_default(arguments):
    assert "--cores=all" not in Invocation(arguments).command()


def test_the_campaign_is_that_of_the_arguments(tmp_path):
    (tmp_path / "mine.yaml").write_text("seed: 5\nresults_dir: out\nproblems: [linear]\n")
    (tmp_path / "more.yaml").write_text("seed: 6\n")
    campaign = Invocation(
        ["mine.yaml", "--configfile", "more.yaml", "-C", "problems=[hiv_303,hiv_409]"]
    ).campaign()
    assert (campaign.seed, campaign.results_dir) == (6, tmp_path / "out")
    assert list(campaign.problems) == ["hiv_303", "hiv_409"]


@pytest.mark.parametrize(
    ("file", "name"),
    [("my fit (2).conf", "my_fit_2"), ("Linear.conf", "Linear_pybnf"), ("_0001.yaml", "0001")],
)
def test_a_job_or_petab_path_becomes_the_only_problem(tmp_path, file, name):
    (tmp_path / file).write_text("parameter_file: parameters.tsv\n")
    kind = "pybnf" if file.endswith(".conf") else "petab"
    given = parse_config(Invocation([file, "--config", "seed=3"]).options.config)
    assert given == {"models": {name: {kind: str(tmp_path / file)}}, "problems": [name], "seed": 3}


@pytest.mark.parametrize("command", ["run", "check", "status"])
def test_a_missing_path_is_named(command, capsys):
    assert main([command, "fit.conf"]) == 1
    assert capsys.readouterr().err == "Error: fit.conf: no such file\n"


def test_status_follows_a_run_through_its_checkpoints(tmp_path):
    plan, tmp_path = am_plan(), tmp_path / "am"
    assert _position(tmp_path, plan, ()) == ("burn_in", "not started", False)
    run_method(hiv(), "am", replace(plan, lengths={"burn_in": 300, "mixing": 175}), SEED, tmp_path)
    withdraw(tmp_path / "mixing")
    assert _position(tmp_path, plan, ()) == ("mixing", "350 of 1,400 iterations (25%)", False)
    state_path(tmp_path / "mixing", 0).write_bytes(b"")
    assert _position(tmp_path, plan, ()) == ("mixing", "damaged checkpoint", False)


def test_status_does_not_wait_for_the_summaries_of_earlier_stages(tmp_path):
    """Snakemake leaves those small jobs until a core is free, which may be after the last stage."""
    plan, folder = am_plan(), tmp_path / "am"
    run_method(hiv(), "am", plan, SEED, folder)
    summaries = [folder / stage / SUMMARY for stage in plan.lengths]
    for summary in summaries:
        summary.unlink()
    assert _position(folder, plan, summaries)[::2] == ("stationary", True)
    withdraw(folder / "stationary")
    assert _position(folder, plan, summaries)[::2] == ("stationary", False)
    assert _position(folder, plan, [folder / "mixing" / receipt_name(0)]) == ("mixing", "out of date", False)
    assert _position(folder, plan, summaries, chains_per_job=1)[0] == "burn_in"


def test_check_and_status_give_a_hub_s_locations_one_line(tmp_path, monkeypatch, capsys):
    write_hub(tmp_path)
    monkeypatch.setattr(Invocation, "pending_outputs", lambda self: {})
    assert main(["check"]) == 0
    assert capsys.readouterr().out.startswith("flu: ok; 2 locations\n")
    write_record(tmp_path / "results/flu_01/tempered/stationary" / SUMMARY, {"stopping": {"converged": True}})
    assert main(["status"]) == 0
    assert " ".join(capsys.readouterr().out.split()).endswith(
        "flu tempered - 1 of 2 locations fitted 1 converged"
    )


@pytest.mark.parametrize("arguments", [[], ["--configfile", "config.yaml"]])
def test_a_config_in_the_wrong_place_is_pointed_out(tmp_path, arguments):
    (tmp_path / "config.yaml").write_text("seed: 5\n")
    command = Invocation(["--dry-run", "--config", "problems=[linear]", *arguments]).command()
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert ("config.yaml is not read" in said) == (not arguments)
