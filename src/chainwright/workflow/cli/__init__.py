"""The `chainwright` command."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from chainwright.core.errors import ChainwrightError
from chainwright.core.version import __version__
from chainwright.workflow.cli import project
from chainwright.workflow.jobs.job import FAILURE_MARK

_PATH_HELP = "PATH is a PyBNF job (.conf), a PEtab problem or a config file (.yaml)."
_TEMPLATES = {
    "starter": "a small ODE model (the default)",
    "population": "patients with doses and a hierarchical prior",
    "blots": "Western blots, and two mechanisms to compare",
    "forecast": "a region's weekly counts",
}
_COMMANDS = {
    "run": "Run the workflow. --verbose shows Snakemake's own log; other arguments go to Snakemake.",
    "check": "Validate the config, data and models, and say what would run.",
    "status": "Show each problem's stage, progress and verdict.",
}


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    parser = _parser()
    arguments, unknown = parser.parse_known_args(argv)
    if arguments.command not in _COMMANDS and unknown:
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    try:
        if arguments.command in _COMMANDS:
            module = import_module(f"chainwright.workflow.cli.{arguments.command}")
            return module.main(argv[argv.index(arguments.command) + 1 :])
        if arguments.command == "init":
            project.for_the_paper(arguments.directory)
        elif arguments.sources:
            from chainwright.workflow.cli.drafting import draft_project

            draft_project(arguments.directory, arguments.sources)
        else:
            project.from_template(arguments.directory, arguments.template)
        return 0
    except ChainwrightError as error:
        print(f"{FAILURE_MARK}{error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chainwright", description="Bayesian inference campaigns, run by Snakemake.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"chainwright {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    purpose = "Start a project, from a template or from your own model and data."
    usage = "chainwright new DIR [--template NAME | --from FILE [FILE]]"
    new = commands.add_parser("new", help=purpose, description=purpose, usage=usage)
    new.add_argument("directory", metavar="DIR", type=Path)
    source = new.add_mutually_exclusive_group()
    templates = "; ".join(f"{name}: {what}" for name, what in _TEMPLATES.items())
    source.add_argument("--template", choices=_TEMPLATES, default="starter", metavar="NAME", help=templates)
    files = "a model (SBML, Antimony or BNGL) and a table, or a PEtab YAML file, or a PyBNF .conf"
    source.add_argument("--from", dest="sources", nargs="+", type=Path, metavar="FILE", help=files)
    for name, purpose in _COMMANDS.items():
        usage = f"chainwright {name} [PATH] [TARGET ...] [--configfile FILE] [--config KEY=VALUE ...] [...]"
        commands.add_parser(
            name, help=purpose, description=f"{purpose} {_PATH_HELP}", usage=usage, allow_abbrev=False
        )
    purpose = "Lay out a project that reproduces the paper's 20 problems."
    init = commands.add_parser("init", help=purpose, description=purpose)
    init.add_argument("directory", metavar="DIR", type=Path)
    return parser
