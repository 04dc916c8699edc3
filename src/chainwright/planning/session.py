"""One run of Snakemake: reading the config, locking the results, and the closing words."""

import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

from chainwright.config.campaign import plan_campaign
from chainwright.errors import ChainwrightError
from chainwright.jobs.job import FAILURE_MARK
from chainwright.locations import bundled_root
from chainwright.store.locks import lock
from chainwright.store.summary import is_intact, withdraw

CONFIG = Path("config/config.yaml")


def default_config() -> str:
    return str(CONFIG if CONFIG.is_file() else bundled_root() / CONFIG)


def local(path: Path | str) -> str:
    """Relative to the working directory if it is inside, so that targets can be typed and projects moved."""
    path = Path(path)
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


class Session:
    """`announce` is false in the copies of Snakemake that run single jobs on a cluster."""

    def __init__(self, config: dict[str, Any], files: Sequence[str | Path], announce: bool) -> None:
        try:
            self.campaign = plan_campaign(config, Path.cwd(), files=files)
        except ChainwrightError as error:
            raise SystemExit(f"{FAILURE_MARK}{error}") from None
        self._began = time.time()
        self._lock_file: IO[bytes] | None = None
        if announce:
            _say(self.campaign.notices)
            self._withdraw_broken_stages()

    def start(self) -> None:
        results = self.campaign.results_dir
        results.mkdir(parents=True, exist_ok=True)
        self._lock_file = (results / ".lock").open("ab")
        if not lock(self._lock_file):
            raise SystemExit(f"{FAILURE_MARK}another run is writing to {results}; wait for it, or stop it.")

    def succeed(self) -> None:
        from chainwright.report.closing import closing_lines

        _say(["", *closing_lines(Path(local(self.campaign.results_dir)))])

    def fail(self) -> None:
        """Repeat each failed job's message, which Snakemake's own output has pushed out of sight."""
        for path in sorted((self.campaign.results_dir / "logs").rglob("*.log")):
            if path.stat().st_mtime >= self._began:
                lines = path.read_text(errors="replace").splitlines()
                _say(
                    [f"{line}\n  (log: {local(path)})" for line in lines if line.startswith(FAILURE_MARK)][:1]
                )

    def _withdraw_broken_stages(self) -> None:
        """Snakemake knows only the receipts, so it would not miss draws that were deleted or cut short."""
        for name, plan in self.campaign.problems.items():
            for method, method_plan in plan.methods.items():
                for stage in method_plan.lengths:
                    folder = self.campaign.results_dir / name / method / stage
                    if not is_intact(folder) and not self._is_running():
                        _say(
                            [f"Files in {local(folder)} are missing or damaged; their chains will be redone."]
                        )
                        withdraw(folder)

    def _is_running(self) -> bool:
        with (self.campaign.results_dir / ".lock").open("ab") as file:
            return not lock(file)


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        print(line, file=sys.stderr)
