"""One entry of the config as a `ProblemPlan`."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chainwright.campaign.config.entries import (
    GivenEntry,
    OwnEntry,
    PetabEntry,
    ProblemEntry,
    PybnfEntry,
    RegionEntry,
)
from chainwright.core.errors import InputError
from chainwright.core.priors import JointPrior
from chainwright.epidemic.regions.parameters import PUBLISHED_STEP
from chainwright.inference.methods import DEFAULT_METHOD, METHODS, Method
from chainwright.inputs.config.base import KeyedError, require_known
from chainwright.inputs.config.layers import merge
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.config.sampling import Sampling
from chainwright.inputs.plan import MethodPlan, ProblemPlan


@dataclass(frozen=True)
class _Described:
    """What an entry's own kind says about it."""

    definition: dict[str, Any]
    sampling: Sampling
    prior: JointPrior | None = None
    """The prior, or None where only building the problem would tell it."""
    method: str | None = DEFAULT_METHOD
    """The default method, or None for a job that was written for an optimiser and is only fitted."""
    presentation: dict[str, Any] = field(default_factory=dict)
    has_priors: bool = True


def plan_problem(name: str, entry: ProblemEntry, locator: Locator, folder: Path, seed: int) -> ProblemPlan:
    """`locator` is left holding the third-party files that the problem and its methods need."""
    described = _describe(entry, locator, folder, seed)
    files = tuple(dict.fromkeys(locator.files))
    chosen = tuple(dict.fromkeys(entry.methods or filter(None, [described.method])))
    if chosen and not described.has_priors:
        raise KeyedError(
            "some of this job's parameters have a start and no prior, so it cannot be sampled", "methods"
        )
    if described.prior is not None:
        described.sampling.check(described.prior)
        entry.figures.check([*described.prior.names, *entry.derived])
        if _learns_covariance(chosen):
            described.sampling.check_mixing(len(described.prior.names))
    plans = {key: _plan_method(method, entry, described, locator, folder) for key, method in METHODS.items()}
    methods = {key: plan for key, plan in plans.items() if plan is not None and described.has_priors}
    for key in chosen:
        if key not in methods:
            needed = f"`{METHODS[key].section}: {{equations: hiv}}` or `covid19`"
            raise KeyedError(f"the {key} method needs {needed}", "methods")
    presentation = merge(described.presentation, entry.figures.presentation())
    label, questions = entry.figures.label or name, _questions(entry, bool(chosen), bool(methods))
    solver = entry.solver.model_dump(exclude_unset=True) if isinstance(entry, GivenEntry) else {}
    definition = described.definition | ({"solver": solver} if solver else {})
    return ProblemPlan(name, label, definition, files, methods, chosen, presentation, questions)


def _questions(entry: ProblemEntry, is_sampled: bool, can_be_sampled: bool) -> dict[str, Any]:
    questions = entry.questions()
    if entry.answers is None:
        questions["answers"] = ["identifiability" if is_sampled else "fit"]
    if not can_be_sampled and (entry.predict or {"identifiability", "recover"} & set(questions["answers"])):
        cause = "this needs draws, and some of this job's parameters have a start and no prior"
        raise KeyedError(cause, "predict" if entry.predict else "answers")
    if isinstance(entry, RegionEntry):
        built_in = {
            name: {"formula": text, "experiment": None} for name, text in entry.built_in_formulas().items()
        }
        questions["derived"] = built_in | questions["derived"]
    if isinstance(entry, OwnEntry):
        for name in entry.derived.keys() & entry.parameters.keys():
            raise KeyedError(f"'{name}' is a parameter; choose another name", "derived", name)
        # With no model, `set` and `define` only name parts of formulas.
        questions |= (
            {"starting_values": entry.set} if entry.model else {"shorthands": entry.set | entry.define}
        )
    return questions


def _plan_method(
    method: Method, entry: ProblemEntry, described: _Described, locator: Locator, folder: Path
) -> MethodPlan | None:
    """The method's plan, or None if the entry leaves out a section that has no default."""
    section = getattr(entry, method.section)
    if section is None:
        return None
    if isinstance(section, Sampling):
        return _sampling_of(method, entry, described.sampling).plan(method, locator)
    if method.needs == "problem":
        return section.plan(described.sampling.start, described.prior)
    try:
        plan = section.plan(locator)
    except KeyedError as error:
        raise KeyedError(str(error), method.section, *error.keys) from None
    if isinstance(entry, RegionEntry) and method.name == DEFAULT_METHOD:
        return entry.refit_plan(plan, folder)
    return plan


def _sampling_of(method: Method, entry: ProblemEntry, sampling: Sampling) -> Sampling:
    """At the usual step, a region's chains accept too few moves for `am` to learn a covariance from."""
    has_proposal = "step" in sampling.model_fields_set or sampling.covariance or sampling.stabilizer
    # The four parameters of a joint fit move well enough.
    is_alone = isinstance(entry, RegionEntry) and not (entry.location and entry.may_be_joint)
    if is_alone and _learns_covariance([method.name]) and not (has_proposal or sampling.warm_start):
        return sampling.model_copy(update={"step": PUBLISHED_STEP})
    return sampling


def _learns_covariance(methods: Iterable[str]) -> bool:
    return any("covariance" in METHODS[name].settings for name in methods)


def _describe(entry: ProblemEntry, locator: Locator, folder: Path, seed: int) -> _Described:
    if isinstance(entry, RegionEntry):
        if entry.model_kind == "seir" and entry.n == "auto" and entry.sampling.names_parameters:
            raise KeyedError("values by parameter need a fixed `n`, which sets the parameters", "sampling")
        definition = entry.definition(locator, folder)
        return _Described(definition, entry.sampling, entry.prior(), presentation=entry.presentation())
    if isinstance(entry, PybnfEntry):
        return _pybnf(entry, locator)
    if isinstance(entry, PetabEntry):
        return _petab(entry, locator)
    assert isinstance(entry, OwnEntry)
    return _own(entry, locator, seed)


def _own(entry: OwnEntry, locator: Locator, seed: int) -> _Described:
    if entry.order is None:
        warm_start = entry.sampling.warm_start and locator.fresh().folder(
            entry.sampling.warm_start, "sampling", "warm_start"
        )
        # These list numbers without names, and the order that the user has in mind may not be alphabetical.
        if entry.sampling.covariance is not None:
            raise KeyedError("a covariance needs the entry's `order` of parameters", "sampling", "covariance")
        if warm_start and Path(warm_start, "diffMatrix.txt").is_file():
            raise KeyedError("PyBNF's files need the entry's `order` of parameters", "sampling", "warm_start")
    require_known(
        entry.figures.observables or (), entry.observations, "an observation", "figures", "observables"
    )
    require_known(
        entry.figures.experiments or (), entry.experiments, "an experiment", "figures", "experiments"
    )
    return _Described(entry.definition(locator, seed), entry.sampling, entry.prior())


def _pybnf(entry: PybnfEntry, locator: Locator) -> _Described:
    from chainwright.inputs.pybnf import job_settings

    path = locator.file(entry.pybnf, "pybnf")
    job = job_settings(path)
    locator.files += job.files
    given = entry.sampling.model_dump(exclude_unset=True)
    settings = dict(job.sampling)
    if job.method == "mh" and _learns_covariance(entry.methods or ()):
        # Such a job has no mixing and no adaptation, and `am` needs both.
        del settings["mixing"], settings["adaptation"]
    for chosen, replaced in (("start", ["warm_start"]), ("warm_start", ["start", "covariance", "scale"])):
        if given.get(chosen):
            settings = {key: value for key, value in settings.items() if key not in replaced}
    try:
        sampling = Sampling.model_validate(settings | given)
    except ValidationError as failure:
        error = failure.errors()[0]
        raise InputError(f"its {error['loc'][0]} cannot be used: {error['msg']}", path) from None
    return _Described(
        {"kind": "pybnf", "path": path}, sampling, job.prior, job.method, job.presentation, job.has_priors
    )


def _petab(entry: PetabEntry, locator: Locator) -> _Described:
    from chainwright.inputs.petab import petab_files, read_petab

    path = locator.file(entry.petab, "petab")
    locator.files += petab_files(path)
    # Reading the problem takes seconds, so it is done only if there is something to check against it.
    prior = read_petab(path).prior if entry.sampling.names_parameters else None
    return _Described({"kind": "petab", "path": path}, entry.sampling, prior)
