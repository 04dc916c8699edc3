"""Running stages without Snakemake, and reading back what they wrote."""

import json
import subprocess
import sys
from dataclasses import asdict, replace
from functools import cache

import numpy as np

from chainwright.campaign.build import build_problem
from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.inputs.plan import MethodPlan
from chainwright.locations import bundled_root
from chainwright.store.draws import read_draws
from chainwright.store.layout import receipt_name

SEED = 7
LENGTHS = {"burn_in": 300, "mixing": 700, "adaptation": 900, "stationary": 1100}


@cache
def _hiv_plan():
    config = read_config(bundled_root() / "config" / "config.yaml") | {"problems": ["hiv_303"]}
    return plan_campaign(config, bundled_root()).problems["hiv_303"]


@cache
def hiv():
    """A real problem whose likelihood costs next to nothing."""
    return build_problem("hiv_303", _hiv_plan().definition)


def am_plan(chains=2, settings=None, **lengths) -> MethodPlan:
    plan = _hiv_plan().methods["am"]
    return replace(plan, chains=chains, lengths=LENGTHS | lengths, settings=plan.settings | (settings or {}))


def tempered_plan(**settings) -> MethodPlan:
    """With a short warm-up."""
    plan = _hiv_plan().methods["tempered"]
    rule = {"stationary": plan.stage_settings["stationary"] | settings}
    return replace(plan, settings=plan.settings | {"warm_up_evaluations": 8000}, stage_settings=rule)


def reference_plan() -> MethodPlan:
    plan = _hiv_plan().methods["reference"]
    return replace(
        plan, chains=1, lengths={"stationary": 40}, settings=plan.settings | {"walkers": 16, "warm_up": 20}
    )


def start_job(problem_file, task, folder, checkpoint_seconds=30, **options):
    """The stage job as the workflow runs it, under `folder`."""
    job = {"task": asdict(task), "checkpoint_seconds": checkpoint_seconds}
    command = [
        sys.executable,
        *options.pop("flags", ()),
        "-m",
        "chainwright.workflow.jobs",
        "sampling.sample",
    ]
    command += [
        "--problem",
        problem_file,
        "--receipt",
        folder / task.stage / receipt_name(0),
        "--threads",
        "1",
    ]
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
    process.stdin.write(json.dumps(job))
    process.stdin.close()
    return process


def ending(process):
    """The exit status and the messages."""
    with process:
        messages = process.stderr.read()
    return process.returncode, messages


def assert_same_draws(stage_dir, expected_dir):
    found, expected = read_draws(stage_dir), read_draws(expected_dir)
    assert list(found) == list(expected)
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], err_msg=name)
    assert len(list(stage_dir.glob("*.parquet"))) == len(expected["chain"])
