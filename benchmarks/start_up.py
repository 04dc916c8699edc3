"""A stage job that has one iteration to do, with its machine code cached."""

import json
import sys
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from benchmarks.measuring import Table, best_times, duration, rounded, run
from benchmarks.subjects import SEED, load_problem, method_plan
from chainwright.campaign.stages.task import StageTask, stage_task
from chainwright.store.layout import receipt_name
from chainwright.store.problem_file import write_problem


def stage_job(task: StageTask, problem_file: Path, method_folder: Path) -> float:
    """The command that the workflow runs."""
    command = [sys.executable, "-m", "chainwright.workflow.jobs", "sampling.sample", "--threads", 1]
    files = ["--problem", problem_file, "--receipt", method_folder / task.stage / receipt_name(0)]
    return run([*command, *files], method_folder / "log", json.dumps({"task": asdict(task)}))


def compare(name: str, folder: Path) -> list[object]:
    write_problem(load_problem(name), folder / "problem.json")
    plan = method_plan(name, "am")
    task = replace(stage_task("am", plan, "burn_in", SEED, range(plan.chains)), length=1)
    ours, bare = best_times(
        lambda: stage_job(task, folder / "problem.json", Path(tempfile.mkdtemp(dir=folder))),
        lambda: run([sys.executable, "-c", "import numpy, pyarrow.parquet"], folder / "log"),
        rounds=7,
    )
    return [name, duration(ours), duration(bare), f"**{rounded(ours / bare)}×**"]


def measure(folder: Path) -> Table:
    rows = [compare(name, folder) for name in ("new_york", "degranulation", "hiv_303")]
    return Table(["problem", "a stage job", "importing NumPy and PyArrow", "ratio"], rows)
