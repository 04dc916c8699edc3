"""A round of FluSight's 52 locations, charts and submission included, beside an earlier commit's.

python -m benchmarks.forecast_round ae83747
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import ROOT, Table, cpu_seconds, duration, rounded
from benchmarks.subjects import campaign


def round_seconds(commit: str, folder: Path) -> float:
    """The CPU time of `snakemake forecast`, in a copy of that commit, with an empty cache of machine code."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
    subprocess.run(["tar", "-x"], cwd=folder, input=archive, check=True)
    folders = folder / "folders.json"
    folders.write_text(json.dumps({"data_folders": campaign().options["retrieval"]["folders"]}))
    command = [sys.executable, "-m", "snakemake", "forecast", "--cores", "1", "--quiet", "all"]
    command += ["--configfile", "config/flusight_backtest.yaml", str(folders)]
    own = {"PYTHONPATH": str(folder / "src"), "CHAINWRIGHT_CACHE": str(folder / "cache")}
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    began = cpu_seconds()
    subprocess.run(command, cwd=folder, env=os.environ | own | threads, check=True)
    return cpu_seconds() - began


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.forecast_round", description=__doc__)
    parser.add_argument("commit", help="the one to compare HEAD with")
    earlier = parser.parse_args().commit
    with tempfile.TemporaryDirectory(prefix="chainwright-bench-") as scratch:
        now, then = round_seconds("HEAD", Path(scratch, "now")), round_seconds(earlier, Path(scratch, "then"))
    rows = [[earlier, duration(then), ""], ["HEAD", duration(now), f"{rounded(then / now)}×"]]
    print(Table(["commit", "CPU time", "ratio"], rows).markdown())


if __name__ == "__main__":
    main()
