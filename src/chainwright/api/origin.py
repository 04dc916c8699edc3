"""Where a loaded problem came from, so that the other functions can follow its entry's settings."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

import numpy as np

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.asking import Asked
from chainwright.campaign.config.resolve import plan_campaign
from chainwright.campaign.stages.prepare import check_problem
from chainwright.core.errors import InputError
from chainwright.engines.accuracy import with_measured_accuracy
from chainwright.engines.problem import Problem
from chainwright.inputs.config.layers import merge
from chainwright.inputs.plan import Campaign, ProblemPlan, Source
from chainwright.inputs.retrieve import local_copies, retrieve
from chainwright.store.problem_file import problem_from_json, problem_to_json

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Origin:
    key: str
    """The name of the problem's entry in `config`."""
    config: dict[str, Any]
    base_dir: Path
    files: tuple[Path, ...] = ()
    """The files that `config` was merged from. There are none if the entry was given in Python."""
    in_project: bool = False

    @contextmanager
    def campaign(self, changes: Mapping[str, Any] | None = None) -> Iterator[Campaign]:
        """The campaign with `changes` laid over the entry. Outside a project, retrieved files are dropped."""
        with TemporaryDirectory(prefix="chainwright-") as scratch:
            config: dict[str, Any] = self.config | {"problems": [self.key], "skip_missing_data": False}
            if not self.in_project:
                config |= {"retrieved_dir": scratch, "results_dir": scratch}
            campaign = self._planned(config)
            if self.key not in campaign.problems:
                one = next(iter(campaign.batched))
                raise InputError(
                    f"{self.key} has several locations; set `location`, or load one, such as {one}"
                )
            if changes:
                plan = campaign.problems[self.key]
                section = "regions" if plan.definition["kind"] == "region" else "models"
                key = plan.forecasting.get("entry", self.key)
                entry = config.get(section, {}).get(key)
                if isinstance(entry, str):  # a one-line entry
                    changes = {plan.definition["kind"]: entry, **changes}
                shared = {
                    key: changes[key] for key in changes.keys() & (config.get("overrides") or {}).keys()
                }
                campaign = self._planned(merge(config, plain({section: {key: changes}, "overrides": shared})))
            yield campaign

    def _planned(self, config: dict[str, Any]) -> Campaign:
        try:
            return plan_campaign(config, self.base_dir, self.files)
        except InputError as error:
            place = error.place or ""
            if self.files and place.endswith("problems"):
                raise InputError(error.cause, self.files[-1]) from None
            if error.file in ("the config", "the command line"):
                within = re.sub(rf"^(models|regions)\.{re.escape(self.key)}\.?", "", place)
                raise InputError(error.cause, place=within) from None
            raise


class LoadedProblem(Problem):
    """What `load_problem` returns. Its tolerances are measured when it is first evaluated."""

    origin: Origin | None = None

    @classmethod
    def of(cls, problem: Problem, origin: Origin) -> "LoadedProblem":
        loaded = cls(**_parts(problem))
        loaded.origin = origin
        return loaded

    def timeline(self) -> "Figure":
        """A figure of each subject's doses and samples, as they were read."""
        from chainwright.analysis.figures.style import drawn_apart
        from chainwright.analysis.figures.timeline import timeline_figure

        return drawn_apart(lambda: {"timeline": timeline_figure(self)})["timeline"]

    def __reduce__(self) -> tuple[Any, ...]:
        """Formulas and engines do not pickle, so a problem goes to another process in its stored form."""
        measured = problem_to_json(self._measured) if "_measured" in vars(self) else None
        return _revived, (problem_to_json(self), self.origin, measured)

    @cached_property
    def checked(self) -> Problem:
        """The problem as the workflow would prepare it."""
        return check_problem(self._measured)

    @cached_property
    def _measured(self) -> Problem:
        problem = with_measured_accuracy(Problem(**_parts(self)))
        if problem.accuracy and problem.accuracy.objection:
            logger.warning("%s: %s", self.name, problem.accuracy.objection)
        return problem


def _revived(text: str, origin: Origin, measured: str | None) -> LoadedProblem:
    problem = LoadedProblem.of(problem_from_json(text), origin)
    if measured is not None:
        vars(problem)["_measured"] = problem_from_json(measured)
    return problem


def _parts(problem: Problem) -> dict[str, Any]:
    return {field.name: getattr(problem, field.name) for field in fields(problem)}


@dataclass(frozen=True)
class Request:
    """A checked problem, with its entry's settings and whatever a call lays over them."""

    problem: Problem
    plan: ProblemPlan
    campaign: Campaign

    @property
    def seed(self) -> int:
        return self.campaign.seed

    def ask(self, kind: str, **more: Any) -> Answer:
        """`more` are the other fields of `Asked`."""
        return Asked(
            kind, self.problem, self.plan.questions, self.plan.presentation, self.seed, **more
        ).answer()


@contextmanager
def request_for(
    problem: Problem, seed: int | None, changes: Mapping[str, Any] | None = None
) -> Iterator[Request]:
    if not isinstance(problem, LoadedProblem) or problem.origin is None:
        raise InputError(f"this needs a problem from load_problem, not a {type(problem).__name__}")
    origin = problem.origin
    if seed is not None:
        origin = replace(origin, config=origin.config | {"seed": plain(seed)})
    with origin.campaign(changes) as campaign:
        yield Request(problem.checked, campaign.problems[origin.key], campaign)


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def plain(value: Any) -> Any:
    """A copy with paths, tuples and NumPy's types as a YAML file would give them. A DataFrame stays."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return list(map(plain, value))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return fspath(value) if isinstance(value, PathLike) else value


def retrieve_files(campaign: Campaign, needed: Iterable[Path]) -> None:
    """Fetch those of the needed files that belong to third parties."""
    retrieval, needed = campaign.options["retrieval"], set(needed)
    for source in campaign.sources.values():
        destination = campaign.retrieved_dir / source.path
        if destination in needed and not _is_current(source, destination, retrieval["folders"]):
            retrieve(source, destination, **retrieval)


def _is_current(source: Source, destination: Path, folders: list[str]) -> bool:
    """A file with no pinned checksum may have been updated in its data folder."""
    originals = [] if source.sha256 else local_copies(source, folders)[:1]
    return destination.is_file() and all(
        path.stat().st_mtime <= destination.stat().st_mtime for path in originals
    )
