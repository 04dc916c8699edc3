"""`am` iterations per second on two cores, beside PyBNF on the published jobs."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.iterations import shortened
from benchmarks.measuring import ROOT, Table, rounded, seconds
from benchmarks.subjects import SEED, campaign, load_problem, method_plan
from chainwright.campaign.stages.run import run_stage
from chainwright.campaign.stages.task import stage_task
from chainwright.inputs.models.bngl.bionetgen import bng2_path
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import receipt_name

JOBS = {
    "new_york": "COVID19forecasting_aMCMC/BigApple/m1.conf",
    "degranulation": "Degranulation_aMCMC/mcmc.conf",
    "hiv_303": "HIVdynamics_aMCMC/pt303/pt303.conf",
}
BACKENDS = ("bngsim", "bionetgen")
PYBNF = ROOT / ".venv-peers" / "bin" / "pybnf"
WATCH_SECONDS = 8
_SHORTER = {"new_york": 2, "degranulation": 15}
_NEVER = 10**9


def our_plan(name: str) -> MethodPlan:
    return shortened(name, method_plan(name, "am").chains, _SHORTER.get(name, 1))


def our_share(name: str, chains: range, folder: Path) -> float:
    problem, plan = load_problem(name), our_plan(name)
    problem.engine()
    return sum(
        seconds(
            lambda stage=stage: run_stage(
                problem, stage_task("am", plan, stage, SEED, chains), folder / stage / receipt_name(chains[0])
            )
        )
        for stage in plan.lengths
    )


def our_rate(name: str, folder: Path) -> float:
    """With the chains dealt out to two processes."""
    plan = our_plan(name)
    shares = [chains for first in (0, 1) if (chains := range(first, plan.chains, 2))]
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        times = [pool.submit(our_share, name, chains, folder / name / "two cores") for chains in shares]
        return plan.chains * sum(plan.lengths.values()) / max(time.result() for time in times)


def lean_copy(conf: Path, backend: str, folder: Path) -> Path:
    """The job from its published start, with its backups, diagnostics and trajectories off."""
    work = Path(tempfile.mkdtemp(dir=folder)) / "job"
    shutil.copytree(conf.parent, work, copy_function=shutil.copyfile)
    for path in (work, *filter(Path.is_dir, work.rglob("*"))):
        path.chmod(0o755)
    settings = {"bng_command": bng2_path(), "bngl_backend": backend, "output_dir": "timed"}
    settings |= {"continue_run": 0, "parallel_count": 2, "verbosity": 1}
    settings |= dict.fromkeys(
        ("backup_every", "diagnostics_every", "output_every", "output_hist_every"), _NEVER
    )
    dropped = "|".join([*settings, "output_trajectory", "output_noise_trajectory"])
    text = re.sub(rf"(?m)^({dropped})\s*=.*$", "", conf.read_text())
    if not re.search(r"(?m)^starting_params", text):
        settings["starting_params"] = " ".join(next(work.rglob("MLE_params.txt")).read_text().split())
    (work / conf.name).write_text("\n".join([text, *(f"{key} = {value}" for key, value in settings.items())]))
    return work / conf.name


def pybnf_generations_per_second(conf: Path) -> float:
    """From its progress lines, leaving out its start-up. Burn-in is its cheapest phase."""
    stamps, output = [], []
    with subprocess.Popen(
        [PYBNF, "-c", conf.name, "-o", "-L", "none"],
        cwd=conf.parent,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    ) as process:
        try:
            for line in process.stdout:
                output.append(line)
                stamps += [time.perf_counter()] * line.startswith("Completed iteration")
                if len(stamps) > 3 and stamps[-1] - stamps[1] > WATCH_SECONDS:
                    return (len(stamps) - 2) / (stamps[-1] - stamps[1])
        finally:
            os.killpg(process.pid, signal.SIGKILL)  # with its workers
    raise RuntimeError(f"PyBNF stopped early:\n{''.join(output[-20:])}")


def compare(name: str, folder: Path) -> list[object]:
    places = (Path(data, "pybnf-jobs", JOBS[name]) for data in campaign().options["retrieval"]["folders"])
    conf = next(filter(Path.is_file, places), None)
    if conf is None:
        raise FileNotFoundError(f"put the published job pybnf-jobs/{JOBS[name]} in one of the data folders")
    rates = {backend: pybnf_generations_per_second(lean_copy(conf, backend, folder)) for backend in BACKENDS}
    best = max(rates, key=rates.__getitem__)
    ours, theirs = our_rate(name, folder), method_plan(name, "am").chains * rates[best]
    return [name, rounded(ours), f"{rounded(theirs)} ({best})", f"**{rounded(ours / theirs)}×**"]


def measure(folder: Path) -> Table:
    return Table(["problem", "iterations/s", "PyBNF", "ratio"], [compare(n, folder) for n in JOBS])
