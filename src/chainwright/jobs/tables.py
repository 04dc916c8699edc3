"""Join every problem's analysis into the shared tables, and weigh the other methods by tempered's modes."""

import logging
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from chainwright.diagnostics.columns import ANALYSIS_TABLES, MODE_TABLES, columns_of
from chainwright.diagnostics.ess_ratios import ess_ratios
from chainwright.jobs.job import Job, run
from chainwright.problem_file import read_problem
from chainwright.tables import read_table, write_table

logger = logging.getLogger(__name__)


def _joined(name: str, paths: Iterable[Path]) -> pd.DataFrame:
    parts = [part for part in map(read_table, paths) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns_of(name))


def _mode_tables(job: Job) -> dict[str, pd.DataFrame]:
    rows: dict[str, list[dict[str, object]]] = {name: [] for name in MODE_TABLES}
    for path in job.inputs["problems"]:
        folders = [summary.parent for summary in job.inputs["draws"] if summary.parents[2] == path.parent]
        stages = {folder.parent.name: folder for folder in folders}
        if "tempered" in stages:
            from chainwright.diagnostics.mode_rows import mode_rows

            problem = read_problem(path)
            for table, row in mode_rows(problem.prior, stages):
                rows[table].append({"problem": problem.name, **row})
    for row in rows["mode_check"]:
        if row["minor"]:
            logger.warning("%s, %s: %s", row["problem"], row["method"], row["message"])
    return {name: pd.DataFrame(table, columns=columns_of(name)) for name, table in rows.items()}


def main(job: Job) -> None:
    tables = {name: _joined(name, job.inputs[name]) for name in ANALYSIS_TABLES}
    tables["table_S1"] = ess_ratios(tables["diagnostics"], job.spec["published_ess"])
    for name, table in (tables | _mode_tables(job)).items():
        write_table(table, job.output(name))


if __name__ == "__main__":
    run(main)
