"""Run the benchmarks, and rewrite their tables in docs/performance.md."""

import argparse
import os
import tempfile
import traceback
from importlib import import_module
from pathlib import Path

from benchmarks.measuring import ROOT

BENCHMARKS = (
    *("likelihood", "iterations", "pybnf_rate", "effective_rate"),
    *("start_up", "campaign", "scaling", "population_gradients", "beside_stan", "model_size"),
    *("gradients", "events_and_size", "tempering_rate", "best_fits", "fit_time", "loading"),
)


def run_one(name: str, folder: Path) -> bool:
    """A failure is shown, and does not cost the later benchmarks their turn."""
    try:
        table = import_module(f"benchmarks.{name}").measure(folder)
    except Exception:
        traceback.print_exc()
        return False
    print(f"\n{name}\n{table.markdown()}\n", flush=True)
    if not os.environ.get("CHAINWRIGHT_BENCH_PROBLEMS"):  # or the page would lose rows
        table.write_into(ROOT / "docs" / "performance.md", name)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"some of: {', '.join(BENCHMARKS)}")
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the runs' results")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(BENCHMARKS):
        parser.error(f"unknown benchmark {unknown.pop()}")
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")  # before NumPy loads
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every job would compile its imports anew
    with tempfile.TemporaryDirectory(prefix="chainwright-bench-") as scratch:
        folder = (arguments.keep or Path(scratch) / "runs").absolute()
        folder.mkdir(parents=True)
        failed = [name for name in arguments.names or BENCHMARKS if not run_one(name, folder)]
    if failed:
        raise SystemExit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
