"""The whole config. `python -m chainwright.campaign.config.schema` prints its JSON schema."""

import json
import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from chainwright.campaign.config.entries import ModelEntry, ProblemEntry, RegionEntry, RunKeys
from chainwright.epidemic.forecast.schema import Backtest, Forecast
from chainwright.inputs.config.base import (
    Count,
    KeyedError,
    Positive,
    PositiveCount,
    Section,
    as_list,
    require_known,
)
from chainwright.inputs.plan import Source

# These folders of the results are shared by all problems.
SHARED_FOLDERS = ("tables", "figures", "logs", "forecasts")


def _safe_name(name: str) -> str:
    if not re.fullmatch(r"[^\W_][\w-]{0,59}", name):
        rule = "use up to 60 letters, digits, _ and -, starting with a letter or digit"
        raise ValueError(f"'{name}' cannot name a file or folder; {rule}")
    if name.casefold() in SHARED_FOLDERS:
        raise ValueError(f"'{name}' is a folder that all problems share; choose another name")
    return name


def _inside(path: str) -> str:
    if not path or PurePosixPath(path).is_absolute() or ".." in PurePosixPath(path).parts:
        raise ValueError("this must be a relative path without '..'")
    return path


def _web_address(url: str) -> str:
    if not re.match(r"https?://\S+$", url):
        raise ValueError("this must be an address that starts with https:// or http://")
    return url


def _digest(text: str) -> str:
    if not re.fullmatch(r"[0-9a-fA-F]{64}", text):
        raise ValueError("a SHA-256 is 64 hexadecimal digits")
    return text.lower()


Name = Annotated[str, AfterValidator(_safe_name)]
InnerPath = Annotated[str, AfterValidator(_inside)]
Folder = Annotated[str, Field(min_length=1)]
Texts = Annotated[list[str], BeforeValidator(as_list)]
Compared = Annotated[list[str], Field(min_length=2)]


def _named(given: Any) -> Any:
    return {"models": given} if isinstance(given, list) else given


class SourceFolder(Section):
    """Third-party files. An entry names one as `<this folder>/<file>`."""

    url: Annotated[str, AfterValidator(_web_address)] | None = None
    """The address of the folder."""
    files: dict[InnerPath, Annotated[str, AfterValidator(_digest)] | None]
    """Each file's SHA-256, or null to accept any content."""


class Config(Section):
    """The settings of a chainwright campaign."""

    include: Texts = Field(default=[])
    """More config files, which lie beneath this one."""
    results_dir: Folder = "results"
    seed: Count = 1
    problems: Annotated[Texts, Field(min_length=1)] | None = None
    """The problems to run. By default, every entry of `models` and `regions`."""
    models: dict[Name, ModelEntry] = Field(default={})
    regions: dict[Name, RegionEntry] = Field(default={})
    overrides: RunKeys = RunKeys()
    """Settings that replace those of every problem."""
    compare: Annotated[
        dict[Name, Compared], BeforeValidator(_named, json_schema_input_type=Compared | dict[Name, Compared])
    ] = Field(default={})
    """Problems on the same data to set side by side: a list, or several lists by name."""
    forecast: Forecast = Forecast.model_validate({})
    backtest: Backtest = Backtest.model_validate({})
    chains_per_job: PositiveCount | None = None
    """Spread a problem's chains over jobs of this many. By default, one job runs them all."""
    sources: dict[InnerPath, SourceFolder] = Field(default={})
    data_folders: Texts = Field(default=["data"])
    """Where third-party files are looked for before they are downloaded."""
    retrieved_dir: Folder = "resources/retrieved"
    offline: bool = False
    """Never download."""
    download_timeout: Positive = 120
    """Seconds that one download may take."""
    skip_missing_data: bool = False
    """Leave out, with a notice, a problem whose third-party files are in no data folder."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        # Some file systems ignore letter case.
        names: dict[str, str] = {}
        labels: dict[str, str] = {}
        for section, entries in (("models", self.models), ("regions", self.regions)):
            for name, entry in entries.items():
                if name.casefold() in names:
                    raise KeyedError(
                        f"this would share a folder with {names[name.casefold()]}", section, name
                    )
                names[name.casefold()] = f"{section}.{name}"
                label = entry.figures.label or name
                try:
                    _safe_name(label)
                except ValueError as error:
                    raise KeyedError(str(error), section, name, "figures", "label") from None
                if labels.setdefault(label.casefold(), name) != name:
                    cause = f"its figures would overwrite those of {labels[label.casefold()]}, named {label}"
                    raise KeyedError(cause, section, name, "figures", "label")
        named = [name for name in self.problems or () if self.entry_of(name) is None]
        require_known(named, self.entries(), "an entry of `models` or `regions`", "problems")
        for name, compared in self.compare.items():
            require_known(compared, self.entries(), "an entry of `models` or `regions`", "compare", name)
            if len(set(compared)) < len(compared):
                raise KeyedError("this names a problem twice", "compare", name)
        return self

    def entries(self) -> dict[str, ProblemEntry]:
        return {**self.models, **self.regions}

    def entry_of(self, problem: str) -> str | None:
        """The entry of that name, or the one with `locations` that the problem would be one of."""
        owners = [
            name for name, entry in self.regions.items() if entry.locations and problem.startswith(f"{name}_")
        ]
        return problem if problem in self.entries() else max(owners, key=len, default=None)

    def selected(self) -> list[str]:
        if self.problems:
            return list(dict.fromkeys(self.problems))
        entries = self.entries()
        wanted = (name for name, entry in entries.items() if not entry.on_request)
        return sorted(wanted, key=lambda name: entries[name].figures.label or name)

    def declared_sources(self) -> dict[str, Source]:
        declared = {}
        for folder, listing in self.sources.items():
            for file, digest in listing.files.items():
                path = str(PurePosixPath(folder, file))
                declared[path] = Source(path, listing.url and f"{listing.url.rstrip('/')}/{file}", digest)
        return declared


def json_schema() -> dict[str, Any]:
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **Config.model_json_schema()}


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
