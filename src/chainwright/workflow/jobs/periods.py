"""The job that chooses a region's n. It stands alone, since its rerun leads to that of the region's fit."""

from pathlib import Path

from chainwright.core.progress import progress
from chainwright.epidemic.regions.data import read_region
from chainwright.epidemic.regions.periods import chosen, compare_periods
from chainwright.store.tables import write_table
from chainwright.workflow.jobs.job import Settings


def choose_n(region: str, output: Path, settings: Settings) -> None:
    """Compare the numbers of distancing periods of one region."""
    definition = settings["definition"]
    table = compare_periods(region, definition, read_region(definition), settings["seed"])
    write_table(table, output)
    n = chosen(table)
    limit = ", the largest that `max_n` allows" if n == definition["max_n"] else ""
    progress.info("%s: AIC and BIC choose n = %d%s", region, n, limit)
