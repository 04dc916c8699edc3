"""`chainwright new` and `chainwright init`: laying out a project's folder."""

import shlex
from collections.abc import Mapping
from pathlib import Path

from chainwright.core.errors import InputError
from chainwright.locations import PACKAGE, bundled_root

CONFIG = "config/config.yaml"
TEMPLATES = PACKAGE / "workflow" / "templates"

_PROFILES = ("profiles/default/config.yaml", "profiles/slurm/config.yaml")
_SNAKEFILE = """\
# The rules come from the installed chainwright. Rules of your own can follow them.
from chainwright.locations import bundled_root


include: bundled_root() / "workflow" / "Snakefile"


workflow.default_target = "all"
"""
_IGNORED = ".snakemake/\nresults/\nresources/retrieved/\n"


def _bundled(*names: str) -> dict[str, bytes]:
    return {name: (bundled_root() / name).read_bytes() for name in names}


def lay_out(directory: Path, own: Mapping[str, bytes]) -> None:
    """Write a project's own files, by their paths within it, and those of every project. None is replaced."""
    files = {**own, **_bundled(*_PROFILES), "Snakefile": _SNAKEFILE.encode()}
    # Snakemake looks for `--profile slurm` in the working directory, not in profiles/.
    link = directory / "slurm"
    try:
        paths = {name: directory / name for name in (*files, link.name)}
        if taken := [name for name, path in paths.items() if path.exists() or path.is_symlink()]:
            raise InputError(f"already has {', '.join(taken)}; nothing was written", directory)
        if not (directory / ".gitignore").exists():
            files[".gitignore"] = _IGNORED.encode()
        for name, content in files.items():
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).write_bytes(content)
        link.symlink_to("profiles/slurm", target_is_directory=True)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", error.filename) from error


def commands_in(directory: Path, *commands: str) -> str:
    move = [] if directory.resolve() == Path.cwd() else [f"cd {shlex.quote(str(directory))}"]
    return "\n".join(["", *(f"  {command}" for command in (*move, *commands))])


def from_template(directory: Path, template: str) -> None:
    files = {path.name: path.read_bytes() for path in sorted((TEMPLATES / template).iterdir())}
    files[CONFIG] = files.pop(Path(CONFIG).name)
    lay_out(directory, files)
    print(f"Made {directory}, with {', '.join(files)}. The data are simulated.")
    print(commands_in(directory, "chainwright run"))


def for_the_paper(directory: Path) -> None:
    lay_out(directory, _bundled("config/config.yaml", "config/quick.yaml", "config/README.md"))
    print(
        f"Laid out {directory}, a project that reproduces the paper: config/config.yaml plans its 20 problems"
    )
    print("at their published lengths. For a problem of your own, start with `chainwright new` instead.")
    commands = (
        "chainwright run --configfile config/quick.yaml   # a few of them, shortened",
        "chainwright run                                  # the whole paper",
    )
    print(commands_in(directory, *commands))
