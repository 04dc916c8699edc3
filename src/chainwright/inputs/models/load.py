"""A model file of any supported language, as a `Model`."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

import libsbml

from chainwright.core.errors import InputError, in_file
from chainwright.core.expressions import Expr
from chainwright.core.model import Model
from chainwright.core.sbml.document import add_missing_parameters, all_ids, define_parameters, open_document
from chainwright.core.sbml.equations import read_equations
from chainwright.inputs.models.bngl.network import expand
from chainwright.inputs.models.bngl.source import read_source
from chainwright.inputs.models.bngl.to_sbml import network_to_sbml
from chainwright.inputs.readers.text import read_text

MAX_MODEL_BYTES = 50_000_000
MAX_ANTIMONY_NESTING = 500
SBML_SUFFIXES = (".xml", ".sbml")
ANTIMONY_SUFFIXES = (".ant", ".antimony", ".txt")

# The value of a parameter that the file lacks, until a point replaces it. BioNetGen evaluates every formula
# once, and 0 or 1 would often divide by zero.
_PLACEHOLDER = 0.37


def load_model(
    path: str | Path, define: Mapping[str, Expr] | None = None, extra_parameters: Iterable[str] = ()
) -> Model:
    """Read SBML, Antimony or BNGL; of a BNGL file's actions, only the limits of `generate_network` count.

    `define` replaces parameters by formulas that hold at all times. `extra_parameters` are names that will
    be given values: one that the file lacks is added, and a derived BNGL parameter stops being derived.
    """
    path = Path(path)
    extra = placeholder_values(extra_parameters)
    with in_file(path):
        document = read_document(path, extra)
        if not all_ids(document.getModel()):
            raise InputError("the model is empty")
        add_missing_parameters(document.getModel(), extra)
        define_parameters(document.getModel(), define or {})
        return read_equations(document)


def placeholder_values(names: Iterable[str]) -> dict[str, float]:
    return {name: _PLACEHOLDER + index / 997 for index, name in enumerate(names)}


def read_document(path: Path, extra: Mapping[str, float]) -> libsbml.SBMLDocument:
    suffix = path.suffix.lower()
    if suffix == ".bngl":
        return network_to_sbml(expand(read_source(path), extra), settable=extra)
    if suffix in SBML_SUFFIXES:
        return open_document(read_text(path, max_bytes=MAX_MODEL_BYTES))
    if suffix in ANTIMONY_SUFFIXES:
        return open_document(_antimony_to_sbml(read_text(path, max_bytes=MAX_MODEL_BYTES)))
    raise InputError("a model file must be SBML (.xml, .sbml), Antimony (.ant) or BNGL (.bngl)")


def _antimony_to_sbml(text: str) -> str:
    import antimony

    if imported := re.search(r'^[ \t]*import\s+"', text, re.MULTILINE):
        line = text.count("\n", 0, imported.start()) + 1
        cause = "'import' is not supported, as a change to the other file would go unnoticed; paste it in"
        raise InputError(cause, place=f"line {line}")
    depth = 0
    for line, code in enumerate(text.split("\n"), start=1):
        for bracket in re.findall("[()]", re.split("//|#", code)[0]):
            if (depth := max(depth + (1 if bracket == "(" else -1), 0)) > MAX_ANTIMONY_NESTING:
                raise InputError(f"brackets nest more than {MAX_ANTIMONY_NESTING} deep", place=f"line {line}")
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(text + "\n") < 0:
        message = " ".join(antimony.getLastError().split())
        if located := re.search(r"line (\d+):\s*(.*)", message):
            raise InputError(located[2], place=f"line {located[1]}")
        raise InputError(message)
    return str(antimony.getSBMLString(antimony.getMainModuleName()))
