"""Join every problem's rows into the shared tables."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from chainwright.analysis.diagnostics.columns import columns_of
from chainwright.analysis.diagnostics.rows import ess_ratios
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Job, run


def _joined(name: str, paths: Iterable[Path]) -> pd.DataFrame:
    parts = [part for part in map(read_table, paths) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns_of(name))


def main(job: Job) -> None:
    tables = {name: _joined(name, paths) for name, paths in job.inputs.items()}
    tables["table_S1"] = ess_ratios(tables["diagnostics"], job.spec["published_ess"])
    for name, table in tables.items():
        write_table(table, job.output(name))


if __name__ == "__main__":
    run(main)
