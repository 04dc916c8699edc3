"""The config as a `Campaign`. This runs at every start of Snakemake, so it reads no model, and of the data
only the locations of a hub's file.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from chainwright.campaign.config.entries import ProblemEntry, RegionEntry
from chainwright.campaign.config.problem_plan import plan_problem
from chainwright.campaign.config.region_plan import RegionPlanner
from chainwright.campaign.config.schema import Config
from chainwright.campaign.config.validate import validated, with_includes
from chainwright.core.errors import InputError
from chainwright.inputs.config.base import KeyedError, require_known
from chainwright.inputs.config.layers import layers_of, located_error, merged
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.config.yaml_file import read_layer
from chainwright.inputs.plan import Campaign, ProblemPlan, Source
from chainwright.inputs.retrieve import advice, local_copies
from chainwright.locations import bundled_root


def read_config(*paths: str | PathLike[str]) -> dict[str, Any]:
    """Config files merged as Snakemake would: a later one wins, key by key."""
    return merged(read_layer(Path(path)) for path in paths)


def plan_campaign(raw: dict[str, Any], base_dir: Path, files: Iterable[str | PathLike[str]] = ()) -> Campaign:
    """`files` are those that `raw` was merged from, lowest first, for messages to name a file and a line."""
    base_dir = Path(base_dir).absolute()
    roots = tuple(dict.fromkeys([base_dir, bundled_root()]))
    layers = with_includes(layers_of(raw, [Path(file) for file in files]), roots)
    try:
        return _plan(validated(layers), roots)
    except KeyedError as error:
        raise located_error(str(error), error.keys, layers) from None


def _plan(config: Config, roots: tuple[Path, ...]) -> Campaign:
    results_dir = _folder(roots[0], config.results_dir, "results_dir")
    retrieved_dir = _folder(roots[0], config.retrieved_dir, "retrieved_dir")
    listed = (_folder(root, text, "data_folders") for root in roots for text in config.data_folders)
    folders = list(dict.fromkeys(map(str, listed)))
    options = {
        "retrieval": {"folders": folders, "offline": config.offline, "timeout": config.download_timeout},
        **config.model_dump(mode="json", include={"chains_per_job", "forecast", "backtest"}),
    }
    campaign = Campaign(results_dir, retrieved_dir, config.seed, {}, options=options)
    locator, selected = Locator(roots, retrieved_dir, config.declared_sources()), set(config.selected())
    regions = RegionPlanner(config, locator, folders)
    for plan, sources in _problems(config, locator, results_dir, regions):
        missing = _missing(plan, sources, campaign) if config.skip_missing_data else []
        if missing:
            how = advice(missing[0], folders, retrieved_dir / missing[0].path)
            notice = f"{plan.name} is left out, as its data are not here. {how}"
            campaign = replace(campaign, notices=(*campaign.notices, notice))
        else:
            alone = plan.name in selected or plan.definition["model_kind"] == "seir"
            (campaign.problems if alone else campaign.batched)[plan.name] = plan
            campaign.sources.update(sources)
    campaign = replace(campaign, notices=(*campaign.notices, *regions.notices))
    compared_files = locator.fresh()
    options["backtest"]["compare"] = [
        compared_files.folder(text)
        if _is_folder(text, roots)
        else compared_files.file(text, "backtest", "compare")
        for text in config.backtest.compare
    ]
    campaign.sources.update(compared_files.sources)
    if not (campaign.problems or campaign.batched):
        raise InputError(" ".join(campaign.notices) or "the config has no entry under `models` or `regions`")
    for name, compared in config.compare.items():
        if not campaign.problems.keys() >= set(compared):
            continue
        if unsampled := [one for one in compared if not campaign.problems[one].methods]:
            raise KeyedError(
                f"{unsampled[0]} has no priors, so it cannot be sampled and compared", "compare", name
            )
        campaign.comparisons[name] = tuple(compared)
    return campaign


def _folder(root: Path, text: str, key: str) -> Path:
    try:
        path = (root / Path(text).expanduser()).resolve()
        if not path.is_file():
            return path
    except (OSError, RuntimeError) as error:
        raise KeyedError(f"this path cannot be used: {getattr(error, 'strerror', error)}", key) from None
    raise KeyedError(f"{path} is a file, and a folder is needed", key)


def _is_folder(text: str, roots: tuple[Path, ...]) -> bool:
    return any((root / Path(text).expanduser()).is_dir() for root in roots)


def _problems(
    config: Config, locator: Locator, results: Path, regions: RegionPlanner
) -> Iterator[tuple[ProblemPlan, dict[str, Source]]]:
    for entry_name in dict.fromkeys(str(config.entry_of(name)) for name in config.selected()):
        for name, entry in _selected_of(entry_name, config, regions).items():
            own = locator.fresh()
            with _within(entry_name, config):
                plan = plan_problem(name, entry, own, results / name, config.seed)
                if isinstance(entry, RegionEntry):
                    plan = regions.completed(plan, entry_name, entry, own)
            yield plan, own.sources


def _selected_of(name: str, config: Config, regions: RegionPlanner) -> dict[str, ProblemEntry]:
    """The entry itself, or its selected locations."""
    entry = config.entries()[name]
    if not (isinstance(entry, RegionEntry) and entry.locations):
        return {name: entry}
    with _within(name, config):
        members: dict[str, ProblemEntry] = dict(regions.members(name, entry))
    taken = {other.casefold(): other for other in config.entries()}
    for member in members:
        if member.casefold() in taken or config.entry_of(member) != name:
            other = taken.get(member.casefold()) or config.entry_of(member)
            raise KeyedError(f"its problem {member} could share a folder with {other}", "regions", name)
    asked = [one for one in config.selected() if config.entry_of(one) == name]
    require_known(asked, [name, *members], f"a location of {name}", "problems")
    return members if name in asked else {one: members[one] for one in asked}


@contextmanager
def _within(name: str, config: Config) -> Iterator[None]:
    try:
        yield
    except KeyedError as error:
        section = "regions" if name in config.regions else "models"
        raise KeyedError(str(error), section, name, *error.keys) from None


def _missing(plan: ProblemPlan, sources: dict[str, Source], campaign: Campaign) -> list[Source]:
    """The files that the default target needs and that would have to be downloaded."""
    needed = {*plan.files, *(file for method in plan.default_methods for file in plan.methods[method].files)}
    folders = [*campaign.options["retrieval"]["folders"], campaign.retrieved_dir]
    wanted = (source for source in sources.values() if campaign.retrieved_dir / source.path in needed)
    return [source for source in wanted if not local_copies(source, folders)]
