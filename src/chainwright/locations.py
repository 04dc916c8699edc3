"""Where the files that ship with the package are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def bundled_root() -> Path:
    """The folder that holds the Snakefile, config/, profiles/, resources/ and workflow/.

    A wheel carries them inside the package; in a checkout they lie beside src/.
    """
    in_wheel = PACKAGE / "bundled"
    return in_wheel if in_wheel.is_dir() else PACKAGE.parents[1]
