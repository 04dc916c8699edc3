"""Captions are plain sentences, which serve both the page and `snakemake --report`. Rules import this."""

from pathlib import Path

from chainwright.locations import bundled_root


def caption_file(name: str) -> str:
    return str(bundled_root() / "workflow" / "report" / f"{name}.rst")


def captions() -> dict[str, str]:
    files = Path(caption_file("workflow")).parent.glob("*.rst")
    return {path.stem: " ".join(path.read_text(encoding="utf-8").split()) for path in files}
