"""A command line's Snakemake arguments: what they mean for the config, and the command that they make."""

import argparse
import json
import re
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import chdir
from pathlib import Path
from typing import Any

from chainwright.campaign.config.entries import IMPORTED_SUFFIXES
from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.campaign.config.schema import SHARED_FOLDERS
from chainwright.campaign.config.validate import with_includes
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.inputs.config.layers import layers_of, merge, merged
from chainwright.inputs.plan import Campaign
from chainwright.inputs.readers.text import read_text
from chainwright.locations import bundled_root
from chainwright.workflow.rules.internals import parse_config
from chainwright.workflow.rules.session import default_config

_CONFIG = ("--config", "-C")
_CONFIG_FILES = ("--configfile", "--configfiles")
_PETAB_KEY = re.compile(r"""\bparameter_files?["']?\s*:""")


class Invocation:
    def __init__(self, arguments: Sequence[str]) -> None:
        self.arguments = list(arguments)
        first = self.arguments[0] if self.arguments else ""
        takes_path = not first.startswith("-") and Path(first).suffix.lower() in IMPORTED_SUFFIXES
        path = Path(self.arguments.pop(0)) if takes_path else None
        self.directory = Path(self.options.directory or ".").resolve()
        if path:
            self._take_path(path)

    @property
    def options(self) -> argparse.Namespace:
        return _parser().parse_known_args(self.arguments)[0]

    def command(self, *extra: str) -> list[str]:
        return [sys.executable, "-P", "-m", "snakemake", *self.snakemake_arguments(*extra)]

    def snakemake_arguments(self, *extra: str) -> list[str]:
        """A project's own Snakefile is used if there is one; `chainwright new` and `init` write one."""
        own = self.options.snakefile or (Path("Snakefile").is_file() and Path("config/config.yaml").is_file())
        snakefile = [] if own else [f"--snakefile={bundled_root() / 'Snakefile'}"]
        options = self.options
        cores = (
            [] if options.cores or options.jobs or options.profile or options.executor else ["--cores=all"]
        )
        return [*snakefile, *cores, *self._with(extra)]

    def campaign(self) -> Campaign:
        """The campaign that Snakemake will plan from the same arguments."""
        files = self._config_files()
        return plan_campaign(merge(read_config(*files), self._overrides()), self.directory, files=files)

    def pending_outputs(self) -> dict[Path, str]:
        """The files that a run would make or remake, each with its rule."""
        result = subprocess.run(self.command("--summary"), capture_output=True, text=True)
        if result.returncode:
            raise ChainwrightError(f"Snakemake cannot plan this run:\n{result.stderr}{result.stdout}".strip())
        rows = (line.split("\t") for line in result.stdout.splitlines())
        return {self.directory / row[0]: row[2] for row in rows if row[-1] == "update pending"}

    def _overrides(self) -> dict[str, Any]:
        try:
            return parse_config(self.options.config)
        except ValueError as error:
            raise InputError(str(error), "--config") from error

    def _config_files(self) -> list[Path]:
        if not self.directory.is_dir():
            raise InputError("no such folder", self.directory)
        with chdir(self.directory):
            default = Path(default_config()).resolve()
        return [default, *map(Path, self.options.configfile)]

    def _take_path(self, path: Path) -> None:
        if not path.is_file():
            raise InputError("no such file", path)
        kind = IMPORTED_SUFFIXES[path.suffix.lower()]
        if kind == "petab" and not _PETAB_KEY.search(read_text(path)):
            self._prepend_values(_CONFIG_FILES, [str(path)])
            return
        name = self._name_for(path, kind)
        config = {"models": {name: {kind: str(path.absolute())}}, "problems": [name]}
        self._prepend_values(
            _CONFIG, [f"{key}={json.dumps(config[key], ensure_ascii=False)}" for key in config]
        )

    def _name_for(self, path: Path, kind: str) -> str:
        """The file's own name, unless its results would replace those of a problem in the config."""
        files = self._config_files()
        config = merged(
            with_includes(layers_of(read_config(*files), files), (self.directory, bundled_root()))
        )
        taken = (*SHARED_FOLDERS, *(config.get("models") or ()), *(config.get("regions") or ()))
        return name_after(path, kind, taken)

    def _prepend_values(self, flags: Sequence[str], values: Sequence[str]) -> None:
        """Snakemake keeps only the last use of a flag, so ours join the user's, which win."""
        for at in reversed(range(len(self.arguments))):
            flag, equals, value = self.arguments[at].partition("=")
            if flag in flags:
                self.arguments[at : at + 1] = [flag, *values, *([value] if equals else [])]
                return
        self.arguments = self._with([flags[0], *values])

    def _with(self, flags: Sequence[str]) -> list[str]:
        """Flags go after the user's targets, which they would otherwise swallow, and before any `--`."""
        end = self.arguments.index("--") if "--" in self.arguments else len(self.arguments)
        return [*self.arguments[:end], *flags, *self.arguments[end:]]


def by_entry(campaign: Campaign) -> dict[str, list[str]]:
    """The locations that are fitted many to a job, by their entry in the config."""
    entries: dict[str, list[str]] = {}
    for name, plan in campaign.batched.items():
        entries.setdefault(plan.forecasting["entry"], []).append(name)
    return entries


def name_after(path: Path, kind: str, taken: Iterable[object]) -> str:
    """A name for a problem, made from the name of its file."""
    name = re.sub(r"[^\w-]+", "_", path.stem).strip("_-")[:50] or kind
    return f"{name}_{kind}" if name.casefold() in {str(other).casefold() for other in taken} else name


def _parser() -> argparse.ArgumentParser:
    """The parser knows only those of Snakemake's flags that matter to chainwright."""
    parser = argparse.ArgumentParser(prog="chainwright", add_help=False, allow_abbrev=False)
    parser.add_argument(*_CONFIG, nargs="*", default=[])
    parser.add_argument(*_CONFIG_FILES, nargs="+", default=[])
    for flags in (("--directory", "-d"), ("--snakefile", "-s"), ("--profile",), ("--executor", "-e")):
        parser.add_argument(*flags)
    for spellings in (("--cores", "-c"), ("--jobs", "-j")):
        parser.add_argument(*spellings, nargs="?", const=True)
    return parser
