"""A stage's summary, made from the receipts of the jobs that shared its chains."""

from collections.abc import Sequence
from pathlib import Path

from chainwright.store.layout import (
    STATE_FOLDER,
    SUMMARY,
    DamagedFileError,
    chain_number,
    draws_path,
    read_record,
    receipt_name,
    state_path,
    write_record,
)


def summarise(stage_dir: Path, receipts: Sequence[Path]) -> None:
    """Write the summary, and remove what an earlier run with more chains or more jobs left."""
    records = [read_record(path) for path in receipts]
    chains = [chain for record in records for chain in record["chains"]]
    for path in (*stage_dir.glob("chain_*"), *(stage_dir / STATE_FOLDER).glob("chain_*")):
        if (chain_number(path) or 0) >= len(chains):
            path.unlink()
    for path in stage_dir.glob(receipt_name("*")):
        if path.name not in {receipt.name for receipt in receipts}:
            path.unlink()
    for path in stage_dir.rglob(".*.partial"):  # of killed jobs
        path.unlink()
    write_record(stage_dir / SUMMARY, records[0] | {"chains": chains})


def is_intact(stage_dir: Path) -> bool:
    """Whether each file that a receipt lists is there at its size. Quick enough for every start."""
    try:
        return all(
            draws_path(stage_dir, chain["chain"]).stat().st_size == chain["draws_bytes"]
            and state_path(stage_dir, chain["chain"]).stat().st_size == chain["state_bytes"]
            for receipt in stage_dir.glob(receipt_name("*"))
            for chain in read_record(receipt)["chains"]
        )
    except (FileNotFoundError, DamagedFileError):
        return False


def withdraw(stage_dir: Path) -> None:
    """Have the workflow plan the stage again. Its jobs then keep every chain that is whole."""
    for path in (stage_dir / SUMMARY, *stage_dir.glob(receipt_name("*"))):
        path.unlink(missing_ok=True)
