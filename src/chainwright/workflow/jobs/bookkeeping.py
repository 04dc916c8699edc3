"""Jobs that only copy or record. An edit of their code reruns nothing."""

from pathlib import Path

from chainwright.core.progress import progress
from chainwright.store.derived_file import write_derived
from chainwright.store.layout import write_record
from chainwright.store.summary import summarise
from chainwright.workflow.jobs.job import Settings


def retrieve(output: Path, settings: Settings) -> None:
    """Copy a third-party file from a data folder, or else download it."""
    from chainwright.inputs.plan import Source
    from chainwright.inputs.retrieve import retrieve

    retrieve(Source(**settings["source"]), output, **settings["retrieval"])


def derived(output: Path, settings: Settings) -> None:
    """Store a problem's derived formulas beside its draws."""
    write_derived(settings, output)


def summarise_stage(receipts: list[Path], summary: Path) -> None:
    """Mark a stage as whole once all its batches of chains are."""
    summarise(summary.parent, receipts)


def earlier_fit(problem: Path, choice: Path, settings: Settings) -> None:
    """Fetch from a region's history the fit that its refit starts from, if there is one."""
    from chainwright.epidemic.forecast import history
    from chainwright.store.problem_file import read_problem

    region = read_problem(problem)
    description = history.describe(region, settings["origin"])
    entry = history.earlier_fit(problem.with_name(history.HISTORY), description)
    history.copy_fit(entry.folder if entry else None, choice.parent)
    write_record(choice, {"date": entry.folder.name if entry else None})
    if entry:
        progress.info("%s: starting from the fit of %s", region.name, entry.folder.name)
