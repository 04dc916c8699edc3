"""`chainwright new DIR --from FILE...`: a project around a user's own files."""

import os
from collections.abc import Sequence
from pathlib import Path

from chainwright.campaign.build import build_problem
from chainwright.campaign.config.entries import IMPORTED_SUFFIXES
from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.campaign.config.schema import SHARED_FOLDERS
from chainwright.core.data_summary import data_summary
from chainwright.core.errors import ChainwrightError, InputError
from chainwright.core.sbml.document import open_document
from chainwright.core.sbml.equations import read_equations
from chainwright.inputs.config.base import KeyedError
from chainwright.inputs.draft.entry import Draft, scalar
from chainwright.inputs.draft.quantities import with_global_parameters
from chainwright.inputs.models.load import ANTIMONY_SUFFIXES, SBML_SUFFIXES, load_model
from chainwright.inputs.own.tables import label_of, listed
from chainwright.workflow.cli.invocation import name_after
from chainwright.workflow.cli.project import CONFIG, commands_in, lay_out

_MODEL_SUFFIXES = (*SBML_SUFFIXES, ".bngl", *ANTIMONY_SUFFIXES)
"""They are tried in this order, since the last, .txt, may also be a table's."""
_USAGE = "give a model (SBML, Antimony or BNGL) and one table, or one PEtab YAML file, or one PyBNF .conf"


def draft_project(directory: Path, sources: Sequence[Path]) -> None:
    for path in sources:
        if not path.is_file():
            raise InputError("no such file", path)
    kind = IMPORTED_SUFFIXES.get(sources[0].suffix.lower())
    models = [path for suffix in _MODEL_SUFFIXES for path in sources if path.suffix.lower() == suffix]
    if kind and len(sources) == 1:
        main, (files, lines, notes) = sources[0], _imported(directory, sources[0], kind)
    elif models and not kind and len(set(sources)) == len(sources) == 2:
        (data,) = (path for path in sources if path != models[0])
        main, (files, lines, notes) = models[0], _own(directory, models[0], data)
    else:
        raise InputError(_USAGE, "--from")
    name = name_after(directory.resolve() if main.stem == "model" else main, "problem", SHARED_FOLDERS)
    entry = (f"    {line}".rstrip() for line in lines)
    origin = label_of(" and ".join(path.name for path in sources))
    header = f"# A draft from {origin}. Review it before you run it."
    text = "\n".join([header, "models:", f"  {scalar(name)}:", *entry, ""])
    lay_out(directory, files | {CONFIG: text.encode()})
    print(f"Drafted {directory / CONFIG}.", *(f"  {line}" for line in (*notes, *_trial(directory))), sep="\n")
    print(
        "Review that file, and then:",
        commands_in(directory, "chainwright check", "chainwright run"),
        sep="\n",
    )


def _own(directory: Path, model_file: Path, data: Path) -> tuple[dict[str, bytes], list[str], list[str]]:
    """The project's files, the entry's lines, and what to tell the user."""
    model, notes = load_model(model_file), []
    files, (model_place, data_place) = _placed(directory, [model_file, data], together=False)
    if promoted := with_global_parameters(open_document(model.sbml)):
        model, model_place = read_equations(open_document(promoted)), f"{model_file.stem}_global.xml"
        files[model_place] = promoted.encode()
        notes.append(
            f"{model_place} is the model with its reactions' own parameters made global, to infer them."
        )
    draft = Draft(model, data)
    if matches := [f"{title} is {output}" for title, output in draft.matches if title != output]:
        notes.append(f"In the model, {listed(matches)}.")
    notes.append("The priors are centred on the model's values, which may already be a fit to these data.")
    notes += [f"Review: {doubt}" for doubt in draft.doubts]
    return files, [f"model: {scalar(model_place)}", f"data: {scalar(data_place)}", *draft.lines], notes


def _imported(directory: Path, path: Path, kind: str) -> tuple[dict[str, bytes], list[str], list[str]]:
    if kind == "petab":
        from chainwright.inputs.petab import petab_files

        named = petab_files(path)
    else:
        from chainwright.inputs.pybnf import job_settings

        settings = job_settings(path)
        named = [*settings.files, *settings.start_files]
    files, (place, *_) = _placed(directory, [path, *named], together=True)
    lines = [f"{kind}: {scalar(place)}  # the priors, the data and the noise are its own"]
    if kind == "pybnf":
        lines.append("# methods: [tempered]  # in place of the job's own method; it runs until converged")
    return files, lines, []


def _placed(directory: Path, paths: Sequence[Path], together: bool) -> tuple[dict[str, bytes], list[str]]:
    """The copies to make, and each file's place in the project. Files that are in it already stay.

    Those that name each other are copied `together`: into one folder, keeping their layout.
    """
    root, paths = directory.resolve(), [Path(os.path.abspath(path)) for path in paths]  # noqa: PTH100
    inside = [path.resolve().is_relative_to(root) for path in paths]
    common = os.path.commonpath([path.parent for path in paths])
    copies, places = {}, []
    for path, stays in zip(paths, [inside[0]] * len(paths) if together else inside, strict=True):
        if stays:
            places.append(os.path.relpath(path.resolve(), root))
            continue
        places.append(str(Path("inputs", path.relative_to(common))) if together else path.name)
        try:
            copies[places[-1]] = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", path) from error
    return copies, [f"./{place}" if place.startswith("~") else place for place in places]


def _trial(directory: Path) -> list[str]:
    """What a run would read from the draft, or what stops it."""
    config = directory / CONFIG
    try:
        (plan,) = plan_campaign(read_config(config), directory, files=[config]).problems.values()
        problem = build_problem(plan.name, plan.definition)
    except (ChainwrightError, KeyedError) as error:
        return [f"It needs an edit before it runs: {error}"]
    names = problem.parameter_names
    return [f"{len(names)} to infer: {listed(names)}", *data_summary(problem), *problem.notes]
