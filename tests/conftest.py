import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parents[1]

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure():
    """The workflow finds third-party data through this link, also when pytest is run without `make`."""
    if not (ROOT / "data").exists() and shutil.which("make"):
        subprocess.run(["make", "--silent", "data-link"], cwd=ROOT, check=False)


def pytest_collection():
    """On a day's first run, workers that `import arviz` together would race for the file that it writes."""
    from chainwright.analysis.export.groups import load_arviz  # after the threads are set above

    load_arviz()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of third-party data, which the repository does not hold."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the third-party data are not in {folder}")
    return folder
