"""Running BioNetGen. It gets a model's blocks and actions that we write, never a user's own."""

import math
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from chainwright.core.errors import ChainwrightError, InputError, in_file, suggest
from chainwright.inputs.models.bngl.actions import Action
from chainwright.inputs.models.bngl.source import Block, BnglSource, Line

TIME_LIMIT_SECONDS = 300

# Perl shuffles its hashes, which could reorder the network and so change the last digits of every draw.
_FIXED_ORDER = {"PERL_HASH_SEED": "0", "PERL_PERTURB_KEYS": "0"}
_NAME = re.compile(r"[A-Za-z_]\w*", re.ASCII)
_LIMITS = ("max_iter", "max_agg", "check_iso")
_OUTPUT_OPTIONS = ("overwrite", "print_iter", "verbose", "prefix", "suffix", "TextSpecies", "TextReaction")
_COUNTING = ("CountAll", "CountUnique")
_CHOICES = {"MoleculesObservables": _COUNTING, "SpeciesObservables": _COUNTING}
_CHOICES |= {"SpeciesLabel": ("Auto", "HNauty")}


def generate_network(source: BnglSource, declared: Mapping[str, float], observables: Sequence[Line]) -> str:
    """The text of the .net file, with these parameters and observables added to the model."""
    script = [Line(0, text) for text in _written(source, "setOption")]
    parameters = Block("parameters", 0, [Line(0, f"{name} {value!r}") for name, value in declared.items()])
    for block in (parameters, *source.blocks, Block("observables", 0, list(observables))):
        script += [Line(block.start, f"begin {block.name}"), *block.lines, Line(0, f"end {block.name}")]
    script.append(Line(0, (_written(source, "generate_network") or ["generate_network({})"])[0]))
    with in_file(source.path):
        network, log = _run("".join(f"{line.text}\n" for line in script))
        if network is None:
            raise _complaint(log, script)
    return network


def _written(source: BnglSource, name: str) -> list[str]:
    texts = []
    for action in (action for action in source.actions if action.name == name):
        with in_file(action.path, action.line):
            texts.append(_set_option(action) if name == "setOption" else _generate(action))
            if name == "generate_network" and texts[-1] != texts[0]:
                raise InputError("a second generate_network with other limits is not supported")
    return texts


def _set_option(action: Action) -> str:
    if len(action.arguments) != 2:
        raise InputError("setOption takes a name and a value")
    name, value = action.arguments
    if name == "NumberPerQuantityUnit":
        return f"setOption('NumberPerQuantityUnit',{_number(name, value)!r})"
    if isinstance(name, str) and value in _CHOICES.get(name, ()):
        return f"setOption('{name}','{value}')"
    raise InputError(f"setOption({name!r}, {value!r}) is not supported")


def _generate(action: Action) -> str:
    options = []
    for key, value in action.options.items():
        if key in _LIMITS:
            options.append(f"{key}=>{int(_number(key, value))}")
        elif key == "max_stoich":
            if not isinstance(value, dict) or not all(map(_NAME.fullmatch, value)):
                raise InputError("max_stoich must be {molecule=>number, ...}")
            limits = (f"'{name}'=>{int(_number(key, n))}" for name, n in value.items() if n != "unlimited")
            options.append(f"max_stoich=>{{{','.join(limits)}}}")
        elif key not in _OUTPUT_OPTIONS:
            known = (*_LIMITS, "max_stoich", *_OUTPUT_OPTIONS)
            raise InputError(f"generate_network has no option '{key}'.{suggest(key, known)}")
    return f"generate_network({{{','.join(options)}}})"


def _number(key: str, value: Any) -> float:
    try:
        if math.isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{key} must be a number, not {value!r}")


def bng2_path() -> Path:
    """Found without importing `bionetgen`, which takes seconds and has side effects."""
    package = find_spec("bionetgen")
    folder = {"darwin": "bng-mac", "win32": "bng-win"}.get(sys.platform, "bng-linux")
    if package and package.origin and (script := Path(package.origin).parent / folder / "BNG2.pl").is_file():
        return script
    raise ChainwrightError("BNGL models need BioNetGen; install it with `pip install bionetgen`")


@lru_cache(maxsize=8)
def _run(text: str) -> tuple[str | None, str]:
    """The network, if one was written, and the log."""
    perl = shutil.which("perl")
    if perl is None:
        raise ChainwrightError(
            "BNGL models are expanded by BioNetGen, which needs Perl, and there is no `perl` on the PATH. "
            "Install it, for example with `apt install perl` or `conda install -c conda-forge perl`."
        )
    with TemporaryDirectory(prefix="chainwright-") as folder:
        Path(folder, "model.bngl").write_text(text, encoding="ascii")
        try:
            finished = subprocess.run(
                [perl, str(bng2_path()), "model.bngl"],
                cwd=folder,
                env=os.environ | _FIXED_ORDER,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIME_LIMIT_SECONDS,
                check=False,
            )
        except subprocess.TimeoutExpired:
            raise InputError(
                f"BioNetGen did not finish the network in {TIME_LIMIT_SECONDS} s. If the rules make ever "
                "larger complexes, bound them with generate_network({max_stoich=>{...}})"
            ) from None
        network = Path(folder, "model.net")
        log = (finished.stdout + finished.stderr).decode(errors="replace")
        return network.read_text() if finished.returncode == 0 and network.is_file() else None, log


def _complaint(log: str, script: list[Line]) -> InputError:
    if "Can't locate" in log:
        missing = log[log.index("Can't locate") :].split(" in @INC")[0]
        return InputError(f"BioNetGen needs a complete Perl, not only perl-base ({missing})")
    found = re.search(r"(?:ERROR|ABORT): (.*?)(?:\s+at line (\d+)|\Z)", log, re.DOTALL)
    message = " ".join((found[1] if found else log.strip().rpartition("\n")[2]).split())[:400]
    index = int(found[2]) - 1 if found and found[2] else len(script)
    line = script[index].number if 0 <= index < len(script) else 0
    return InputError(f"BioNetGen says: {message}", place=f"line {line}" if line else None)
