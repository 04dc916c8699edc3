"""Small regions for tests, planned through the real config."""

import os
import subprocess
import sys
from datetime import date, timedelta

import numpy as np
import yaml

from chainwright.campaign.config.resolve import plan_campaign
from chainwright.core import noise
from chainwright.epidemic.regions.counts import DailyCounts
from chainwright.epidemic.regions.data import RegionData
from chainwright.epidemic.regions.problem import region_problem
from chainwright.locations import bundled_root

ORIGIN = date(2020, 1, 21)
POPULATION = 2_000_000
ONE_PERIOD = {"t0": 10, "t_delta": 30, "beta": 0.65, "lambda0": 0.5, "p0": 0.5, "fD": 0.4, "r": 20}


def write_counts(path, values, first_day=0, header="date,cases"):
    days = (ORIGIN + timedelta(first_day + day) for day in range(len(values)))
    lines = (f"{day},{value:.0f}" for day, value in zip(days, values, strict=True))
    path.write_text("\n".join([header, *lines]) + "\n")
    return path


def campaign(folder, entry, **settings):
    return plan_campaign({"regions": {"town": entry}, "offline": True, **settings}, folder)


def definition(folder, **entry):
    return campaign(folder, entry).problems["town"].definition


def _region(counts, n):
    model = bundled_root() / "resources/models/covid19.ant"
    settings = {"start": None, "end": None, "priors": {}, "model": model}
    return region_problem("town", settings, RegionData(counts, POPULATION, ""), n)


def simulated_counts(truth, days, seed=0):
    n = sum(name.startswith("lambda") for name in truth) - 1
    problem = _region(DailyCounts(ORIGIN, np.ones(days)), n)
    expected, scale = problem.predict([truth[name] for name in problem.parameter_names])
    return noise.draw("negative_binomial", expected[0], scale[0], np.random.default_rng(seed))


def snakemake(folder, config, *arguments):
    """Run the workflow in `folder`, offline, and return what it printed."""
    (folder / "config").mkdir(exist_ok=True)
    (folder / "config" / "config.yaml").write_text(yaml.safe_dump({"offline": True, **config}))
    command = [sys.executable, "-m", "snakemake", *arguments, "--cores", "1"]
    command += ["--snakefile", str(bundled_root() / "workflow" / "Snakefile")]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, env=os.environ, check=False)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout + done.stderr


def small_town(days):
    """A region with that many days of made-up counts, and those counts."""
    counts = DailyCounts(ORIGIN, np.resize([3.0, 1.0], days))
    return _region(counts, 0), counts
