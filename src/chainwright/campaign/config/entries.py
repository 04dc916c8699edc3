"""One problem in the config: what it is, and how to sample and draw it."""

from pathlib import PurePath
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag

from chainwright.campaign.config.questions import Answers, Questions
from chainwright.epidemic.entry import ModelledRegion
from chainwright.inference.methods import METHODS
from chainwright.inputs.config.base import as_list
from chainwright.inputs.config.figures import Figures
from chainwright.inputs.config.reference import Reference
from chainwright.inputs.config.sampling import Sampling
from chainwright.inputs.config.tempered import TemperedSettings
from chainwright.inputs.own.schema import OwnProblem, Solver

if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[tuple(METHODS)]
IMPORTED_SUFFIXES = {".conf": "pybnf", ".yaml": "petab", ".yml": "petab"}


class RunKeys(Answers):
    """The keys that every kind of problem has."""

    methods: Annotated[list[Method], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """What to run, the main result first. By default, tempered, or a PyBNF job's own method."""
    sampling: Sampling = Sampling()
    tempered: TemperedSettings = TemperedSettings()
    hmc: TemperedSettings = TemperedSettings()
    figures: Figures = Figures()


class ProblemEntry(RunKeys, Questions):
    reference: Reference | None = None
    on_request: bool = False
    """Run this problem only when `problems` names it."""


class OwnEntry(ProblemEntry, OwnProblem):
    """A problem in chainwright's own format."""


class GivenEntry(ProblemEntry):
    """A problem whose model is not described in the entry."""

    solver: Solver = Solver()


class RegionEntry(GivenEntry, ModelledRegion):
    """A place whose counts of cases or admissions are fitted."""


class PybnfEntry(GivenEntry):
    pybnf: str
    """A PyBNF .conf file. Keys under `sampling` replace the job's own settings."""


class PetabEntry(GivenEntry):
    petab: str
    """The YAML file of a PEtab problem."""


def _from_path(given: Any) -> Any:
    if not isinstance(given, str):
        return given
    if kind := IMPORTED_SUFFIXES.get(PurePath(given).suffix.lower()):
        return {kind: given}
    raise ValueError("a one-line entry is a PyBNF .conf or a PEtab .yaml; a model file goes under `model:`")


def _kind(given: Any) -> str:
    return next(
        (f"<{kind}>" for kind in ("pybnf", "petab") if isinstance(given, dict) and kind in given), "<own>"
    )


ModelEntry = Annotated[
    Annotated[OwnEntry, Tag("<own>")]
    | Annotated[PybnfEntry, Tag("<pybnf>")]
    | Annotated[PetabEntry, Tag("<petab>")],
    Discriminator(_kind),
    BeforeValidator(_from_path, json_schema_input_type=str | OwnEntry | PybnfEntry | PetabEntry),
]
