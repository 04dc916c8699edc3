"""`chainwright status`"""

from collections.abc import Collection, Sequence
from pathlib import Path

from chainwright.analysis.report.closing import verdicts
from chainwright.campaign.stages.task import batches
from chainwright.inference.methods import DEFAULT_METHOD, METHODS
from chainwright.inputs.plan import MethodPlan
from chainwright.store.layout import SUMMARY, DamagedFileError, read_record, receipt_name, state_path
from chainwright.store.state import read_checkpoint
from chainwright.workflow.cli.invocation import Invocation, by_entry
from chainwright.workflow.rules.session import is_running, local


def main(arguments: Sequence[str]) -> int:
    invocation = Invocation(arguments)
    campaign = invocation.campaign()
    pending, judged = invocation.pending_outputs(), verdicts(campaign.results_dir)
    rows = [("problem", "method", "stage", "progress", "verdict")]
    for name, plan in campaign.problems.items():
        for method, method_plan in plan.methods.items():
            folder = campaign.results_dir / name / method
            if method in plan.default_methods or folder.is_dir():
                stage, progress, finished = _position(
                    folder, method_plan, pending, campaign.options["chains_per_job"]
                )
                verdict = judged.get((name, method), "not analysed yet") if finished else "-"
                rows.append((name, method, stage, progress, verdict))
    for entry, members in by_entry(campaign).items():
        rows.append((entry, DEFAULT_METHOD, *_of_locations(campaign.results_dir, members, pending)))
    running = " (a run is in progress)" if is_running(campaign.results_dir) else ""
    print(f"Results in {local(campaign.results_dir)}{running}")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
    return 0


def _of_locations(results: Path, names: Sequence[str], pending: Collection[Path]) -> tuple[str, str, str]:
    """The stage, progress and verdict of an entry whose locations are fitted many to a job."""
    stage = METHODS[DEFAULT_METHOD].stages[-1]
    summaries = [results / name / DEFAULT_METHOD / stage / SUMMARY for name in names]
    # A job that is under way has removed the old summaries, and its outputs are pending until its end.
    running = is_running(results)
    fitted = [path for path in summaries if path.is_file() and (running or path not in pending)]
    converged = sum(read_record(path)["stopping"]["converged"] for path in fitted)
    progress = f"{len(fitted):,} of {len(names):,} locations fitted"
    return (
        stage if len(fitted) == len(names) else "-",
        progress,
        f"{converged:,} converged" if fitted else "-",
    )


def _position(
    folder: Path, plan: MethodPlan, pending: Collection[Path], chains_per_job: int | None = None
) -> tuple[str, str, bool]:
    """The first stage with work left, how far it is, and whether there is no such stage.

    It goes by the receipts of a stage's jobs, since the summary may be written long after later stages began.
    """
    for stage in plan.lengths:
        jobs = range(len(batches(folder.name, stage, plan.chains, chains_per_job)))
        receipts = [folder / stage / receipt_name(job) for job in jobs]
        record = receipts[0] if all(map(Path.is_file, receipts)) else folder / stage / SUMMARY
        if not record.is_file():
            return stage, _progress(folder, stage, plan), False
        if any(receipt in pending for receipt in receipts):
            return stage, "out of date", False
    return stage, f"finished, {plan.chains} × {read_record(record)['iterations']:,} draws", True


def _progress(folder: Path, stage: str, plan: MethodPlan) -> str:
    """How far a stage had come at its last checkpoints."""
    files = [path for chain in range(plan.chains) if (path := state_path(folder / stage, chain)).is_file()]
    try:
        states = [read_checkpoint(path).state for path in files]
    except DamagedFileError:
        return "damaged checkpoint"
    if not files:
        return "started" if (folder / stage).is_dir() else "not started"
    method, done = METHODS[folder.name], sum(state.iteration for state in states)
    if method.stops(stage):
        return f"{done:,} draws"
    if method.stopping_rule or not (total := plan.chains * plan.lengths[stage]):  # no length is set for it
        return f"{sum(state.evaluations for state in states):,} evaluations"
    return f"{done:,} of {total:,} iterations ({done / total:.0%})"
