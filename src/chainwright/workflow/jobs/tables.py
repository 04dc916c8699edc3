"""Jobs that join the rows of every problem into the shared tables."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from chainwright.analysis.diagnostics.columns import ANALYSIS_TABLES, columns_of
from chainwright.analysis.diagnostics.rows import ess_ratios
from chainwright.core.progress import progress
from chainwright.store.tables import read_table, write_table
from chainwright.workflow.jobs.job import Settings


def join(analyses: list[Path], mode_checks: list[Path], outputs: list[Path], settings: Settings) -> None:
    """Join the analyses' tables of each name, and compare their ESS with the paper's."""
    tables = {name: _joined(name, (one for one in analyses if one.stem == name)) for name in ANALYSIS_TABLES}
    tables["mode_check"] = _joined("mode_check", mode_checks)
    tables["table_S1"] = ess_ratios(tables["diagnostics"], settings["published_ess"])
    for path in outputs:
        write_table(tables[path.stem], path)


def _joined(name: str, paths: Iterable[Path]) -> pd.DataFrame:
    parts = [part for part in map(read_table, paths) if len(part)]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns_of(name))


def periods(tables: list[Path], output: Path, settings: Settings) -> None:
    """Join the regions' comparisons of n."""
    table = pd.concat(map(read_table, tables)).drop(columns="inputs")
    write_table(table.assign(configured_n=table["problem"].map(settings["n"])), output)
    progress.info("The comparison of n: %s", output)
