"""The package as users install it: from a wheel and from a git URL, outside the checkout."""

import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pandas as pd
import pytest
from support.projects import AWKWARD_NAME, Project, assert_converged, copy_checkout

pytestmark = pytest.mark.xdist_group("installed")


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(requirement, folder):
    """A new environment that borrows the dependencies of this one, but not its chainwright."""
    venv.create(folder)
    packages = Path(sysconfig.get_path("purelib", vars={"base": folder}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"), encoding="utf-8")
    offline = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
    run(folder / "bin" / "python", "-m", "pip", "install", "--ignore-installed", *offline, requirement)
    return packages / "chainwright"


def contents(package):
    files = (path for path in package.rglob("*") if path.is_file() and "__pycache__" not in path.parts)
    return {path.relative_to(package): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return copy_checkout(tmp_path_factory.mktemp("source") / "checkout")


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source)  # by way of the sdist
    (path,) = folder.glob("*.whl")
    return path


@pytest.fixture(scope="module")
def git_url(source):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message=Snapshot"]):
        run(*git, *step)
    return f"git+{source.as_uri()}"


@pytest.fixture(scope="module")
def from_wheel(wheel):
    return install(wheel, wheel.parent / AWKWARD_NAME)


@pytest.fixture(scope="module", params=["wheel", "git_url"])
def command_alone(request, tmp_path_factory):
    """In an empty environment, with the dependencies that the registry resolves today and not our pins."""
    folder, uv = tmp_path_factory.mktemp("empty"), (sys.executable, "-m", "uv")
    run(*uv, "venv", "--python", sys.executable, "environment", cwd=folder)
    run(*uv, "pip", "install", "--python", "environment", request.getfixturevalue(request.param), cwd=folder)
    return folder / "environment" / "bin" / "chainwright"


def outside_the_checkout(folder):
    project = Project(folder)
    del project.environment["PYTHONPATH"]
    return project


def test_a_git_url_installs_the_same_files_as_the_wheel(git_url, from_wheel, tmp_path):
    assert contents(install(git_url, tmp_path / "environment")) == contents(from_wheel)


@pytest.mark.slow
@pytest.mark.parametrize("template", ["starter", "population"])
def test_an_empty_environment_takes_a_template_to_its_report(command_alone, template, tmp_path):
    project = outside_the_checkout(tmp_path)
    project.run(command_alone, "new", ".", "--template", template)
    assert_converged(project, project.run(command_alone, "run"))


@pytest.mark.slow
def test_an_empty_environment_takes_a_petab_benchmark_to_its_report(command_alone, shared_data, tmp_path):
    project = outside_the_checkout(tmp_path)
    (problem,) = shared_data.glob("petab-benchmarks/Boehm*/Boehm*.yaml")
    assert_converged(project, project.run(command_alone, "run", problem))
    best = pd.read_csv(project.results / "tables" / "best_fit.tsv", sep="\t")["log_likelihood"].max()
    assert best == pytest.approx(-138.22, abs=0.05)  # the collection's own


def test_init_check_run_and_status_from_the_wheel(from_wheel, tmp_path):
    scripts = from_wheel.parents[3] / "bin"
    command, folder = scripts / "chainwright", tmp_path / AWKWARD_NAME
    run(command, "init", folder, cwd=tmp_path)
    project = outside_the_checkout(folder)
    assert project.run(
        scripts / "python", "-c", "import chainwright; print(chainwright.__file__)"
    ).startswith(str(from_wheel))
    assert (folder / "slurm" / "config.yaml").is_file()

    lengths = "chains: 2, burn_in: 2000, mixing: 2000, adaptation: 2000, stationary: 100"
    short = f"overrides={{sampling: {{{lengths}}}, methods: [am]}}"
    settings = ("--configfile", "config/quick.yaml", "--config", "problems=[hiv_303]", short)
    report = project.run(command, "check", *settings)
    assert "hiv_303: ok; 5 parameters, 9 data rows" in report
    assert "hiv_303 am, 2 × (burn_in 2,000, mixing 2,000, adaptation 2,000, stationary 100)" in report
    assert not project.results.exists()

    output = project.run(command, "run", *settings)
    assert "not converged" in output.lower()
    for path in (
        "index.html",
        "figures/S02_A.png",
        "tables/diagnostics.tsv",
        "hiv_303/am/stationary/chain_001.parquet",
    ):
        assert (project.results / "quick" / path).is_file()
    assert "finished, 2 × 100 draws  not converged" in project.run(command, "status", *settings)
