"""The YAML file that lists a PEtab problem's files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from chainwright.core.errors import InputError, suggest
from chainwright.inputs.readers.text import read_text

MAX_BYTES = 100_000
OPTIONAL_TABLES = ("condition", "experiment", "mapping")
"""A problem of v2 may lack these tables."""

_LANGUAGES = ("sbml", "bngl", "antimony")


class ModelFile(NamedTuple):
    path: Path
    language: str


@dataclass(frozen=True)
class Index:
    path: Path
    version: int
    models: dict[str, ModelFile]
    tables: dict[str, list[Path]]
    """The files of each kind of table, such as parameter or measurement."""
    notes: tuple[str, ...] = ()

    @property
    def files(self) -> list[Path]:
        tables = (path for paths in self.tables.values() for path in paths)
        return [*(model.path for model in self.models.values()), *tables]


def read_index(path: Path) -> Index:
    content = _load(path)
    if not isinstance(content, dict) or "format_version" not in content:
        raise InputError("this is not a PEtab problem: it has no format_version", path)
    version = content["format_version"]
    major = str(version).split(".")[0] if isinstance(version, str | int | float) else ""
    if major not in ("1", "2"):
        raise InputError("only format_version 1 and 2 of PEtab are supported", path)
    return _version_1(path, content) if major == "1" else _version_2(path, content)


def _version_1(path: Path, content: dict[Any, Any]) -> Index:
    if content.get("extensions"):
        raise InputError("PEtab extensions are not supported", path)
    problems = content.get("problems")
    if not isinstance(problems, list) or len(problems) != 1 or not isinstance(problems[0], dict):
        raise InputError("`problems` must list exactly one problem", path)
    model, *others = _files(path, problems[0], "sbml_files")
    if others:
        raise InputError("a v1 problem with several SBML files is not supported", path)
    tables = {
        kind: _files(path, problems[0], f"{kind}_files")
        for kind in ("condition", "observable", "measurement")
    }
    tables = {"parameter": _files(path, content, "parameter_file"), **tables}
    return Index(path, 1, {"model": ModelFile(model, "sbml")}, tables)


def _version_2(path: Path, content: dict[Any, Any]) -> Index:
    keys = {f"{kind}_files": kind for kind in ("parameter", "observable", "measurement", *OPTIONAL_TABLES)}
    known = ["format_version", "id", "model_files", "extensions", *keys]
    for key in content:
        if key not in known:
            raise InputError(f"'{key}' is not a key of PEtab v2.{suggest(str(key), known)}", path)
    tables = {
        kind: _files(path, content, key) if content.get(key) or kind not in OPTIONAL_TABLES else []
        for key, kind in keys.items()
    }
    if not (models := _sections(path, content, "model_files")):
        raise InputError("`model_files` must name at least one model", path)
    notes = []
    for name, extension in _sections(path, content, "extensions").items():
        if extension.get("required") is not False:
            raise InputError(f"the PEtab extension '{name}' is not supported", path)
        notes.append(f"the optional PEtab extension '{name}' is not read")
    return Index(path, 2, {name: _model(path, model) for name, model in models.items()}, tables, tuple(notes))


def _sections(path: Path, content: dict[Any, Any], key: str) -> dict[str, dict[Any, Any]]:
    given = content.get(key) or {}
    if not isinstance(given, dict) or not all(isinstance(section, dict) for section in given.values()):
        raise InputError(f"`{key}` must map each id to its own keys", path)
    return {str(name): section for name, section in given.items()}


def _model(path: Path, section: dict[Any, Any]) -> ModelFile:
    language = section.get("language")
    if not isinstance(language, str) or language.lower() not in _LANGUAGES:
        named = f", not '{language[:40]}'" if isinstance(language, str) else ""
        raise InputError(f"a model's `language` must be one of {', '.join(_LANGUAGES)}{named}", path)
    location, *others = _files(path, section, "location")
    if others:
        raise InputError("a model has one `location`", path)
    return ModelFile(location, language.lower())


def _load(path: Path) -> Any:
    try:
        return yaml.safe_load(read_text(path, max_bytes=MAX_BYTES))
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}" if error.problem_mark else None
        raise InputError(f"not valid YAML: {error.problem}", path, line) from None
    except InputError:
        raise
    except (yaml.YAMLError, RecursionError, ValueError):
        raise InputError("not valid YAML", path) from None


def _files(path: Path, section: dict[Any, Any], key: str) -> list[Path]:
    given = section.get(key)
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"`{key}` must name at least one file", path)
    for name in names:
        if "://" in name:
            raise InputError(f"{name} is an address; download the file, and give its path", path, key)
        if not (file := path.absolute().parent / name).is_file():
            beside = [other.name for other in file.parent.iterdir()] if file.parent.is_dir() else []
            raise InputError(f"there is no file {file}.{suggest(file.name, beside)}", path, key)
    return [path.absolute().parent / name for name in names]
