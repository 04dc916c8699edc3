"""The lines of a .conf file."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from chainwright.core.errors import InputError, suggest
from chainwright.inputs.pybnf import keys
from chainwright.inputs.readers.text import read_text

MAX_BYTES = 2_000_000

_LINE = re.compile(r"(\w+)(?: ([\w.]+))? ?([=:]) ?(.*)", re.ASCII)
_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|inf)", re.ASCII | re.IGNORECASE)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


@dataclass(frozen=True)
class ConfLine:
    key: str
    subject: str
    """The word between the key and the equals sign, as in `noise_model y = ...`."""
    value: str
    path: Path
    line: int

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.path, f"line {self.line}")

    def number(self, text: str | None = None, infinite: bool = False) -> float:
        text = self.value if text is None else text
        if not is_number(text) or (math.isinf(float(text)) and not infinite):
            raise self.error(f"'{self.key}' needs a finite number, not {text[:40]!r}")
        return float(text)

    def positive(self, text: str | None = None) -> float:
        if (value := self.number(text)) <= 0:
            raise self.error(f"'{self.key}' needs a positive number, not {value:g}")
        return value

    def numbers(self) -> list[float]:
        return [self.number(word) for word in self.value.split()]

    def fields(self, known: Collection[str], named: bool = False) -> dict[str, str]:
        """Read `label: value, label: value`, where a value may hold commas. The leading name is under ''."""
        parts = re.split(r"(?:^|, ?)(\w+) ?: ?", self.value)
        if bool(parts[0].strip()) != named:
            raise self.error(f"write this as {'name, ' * named}label: value, label: value")
        fields = {"": parts[0].strip()} if named else {}
        for label, value in zip(map(str.lower, parts[1::2]), map(str.strip, parts[2::2]), strict=True):
            if label not in known:
                raise self.error(f"'{label}' is not supported in '{self.key}'.{suggest(label, known)}")
            if label in fields or not value:
                raise self.error(f"'{label}' needs exactly one value")
            fields[label] = value
        return fields

    def require(self, fields: Collection[str], *labels: str) -> None:
        if missing := [label for label in labels if label not in fields]:
            raise self.error(f"'{self.key}' needs {', '.join(missing)} here")

    def file(self, text: str) -> Path:
        """PyBNF reads paths from where it is started: the job's folder, or one above if they lead back."""
        folder, relative = self.path.absolute().parent, Path(text.strip().replace("\\", "/"))
        candidates = [above / relative for above in folder.parents]
        try:
            for path in (folder / relative, *(path for path in candidates if path.is_relative_to(folder))):
                if path.is_file():
                    return path
            wanted = folder / relative
            beside = [path.name for path in wanted.parent.iterdir()] if wanted.parent.is_dir() else []
        except OSError as error:
            raise self.error(f"cannot look for {text[:80]!r}: {error.strerror}") from None
        raise self.error(f"there is no file {wanted}.{suggest(wanted.name, beside)}")


@dataclass(frozen=True)
class Conf:
    path: Path
    entries: list[ConfLine]
    ignored: list[str]

    def all(self, *wanted: str) -> list[ConfLine]:
        return [entry for entry in self.entries if entry.key in wanted]

    def get(self, *wanted: str) -> ConfLine | None:
        """The line with one of these keys, which exclude each other."""
        found = self.all(*wanted)
        if len(found) > 1:
            raise found[1].error(f"'{found[1].key}' contradicts '{found[0].key}' on line {found[0].line}")
        return found[0] if found else None

    def text(self, key: str, default: str = "") -> str:
        return entry.value if (entry := self.get(key)) else default

    def count(self, key: str, default: int | None = None, most: int = 1_000_000_000) -> int:
        if (entry := self.get(key)) is None:
            if default is None:
                raise InputError(f"the job needs '{key}'", self.path)
            return default
        if not (entry.number().is_integer() and 0 <= entry.number() <= most):
            raise entry.error(f"'{key}' needs a whole number from 0 to {most:,}")
        return int(entry.number())


def read_conf(path: Path) -> Conf:
    return parse_conf(read_text(path, max_bytes=MAX_BYTES), path)


def parse_conf(text: str, path: Path) -> Conf:
    conf = Conf(path, [], [])
    single: dict[str, ConfLine] = {}
    for number, raw in enumerate(text.split("\n"), start=1):
        if not (code := " ".join(raw.partition("#")[0].split())):
            continue
        if (match := _LINE.fullmatch(code)) is None or not match[4]:
            raise InputError(f"expected `key = value`, found {code[:60]!r}", path, f"line {number}")
        entry = ConfLine(match[1].lower() + match[3].strip("="), match[2] or "", match[4], path, number)
        if not _is_read(entry):
            conf.ignored.append(match[1])
        elif entry.key in keys.REPEATABLE or is_prior(entry) or single.setdefault(entry.key, entry) is entry:
            conf.entries.append(entry)
        elif single[entry.key].value != entry.value:
            raise entry.error(f"'{entry.key}' has another value on line {single[entry.key].line}")
    return conf


def is_prior(entry: ConfLine) -> bool:
    return entry.key.endswith("_var") or entry.key in ("var", "logvar", "parameter:")


def _is_read(entry: ConfLine) -> bool:
    key = entry.key
    if entry.subject and key not in ("noise_model", "normalization"):
        raise entry.error(f"expected `key = value`, found '{key} {entry.subject}'")
    if key in keys.READ or is_prior(entry):
        return True
    if key in keys.REFUSED:
        raise entry.error(f"'{key}' is not supported: {keys.REFUSED[key]}")
    if key in keys.ONLY_VALUE:
        if entry.value.lower() != keys.ONLY_VALUE[key][0]:
            raise entry.error(f"'{key} = {entry.value}' is not supported: {keys.ONLY_VALUE[key][1]}")
    elif key not in keys.IGNORED and not key.startswith(keys.IGNORED_PREFIXES):
        known = [*keys.READ, *keys.IGNORED, "uniform_var", "loguniform_var", "normal_var", "lognormal_var"]
        raise entry.error(f"'{key}' is not a key of PyBNF.{suggest(key, sorted(known))}")
    return False
