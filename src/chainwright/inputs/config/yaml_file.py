"""Reading one YAML file without the traps of YAML 1.1, and remembering the line of each key."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from chainwright.core.errors import InputError
from chainwright.inputs.readers.text import read_text

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_NESTING = 40

Keys = tuple[str | int, ...]

_MERGE = "tag:yaml.org,2002:merge"
# Unlike YAML 1.1: 1e-3 is a number, and NO (a species), 06037 (a county) and dates stay text.
_SCALARS = (
    (re.compile(r"~|null|Null|NULL|"), lambda text: None),
    (re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text.lower() == "true"),
    (re.compile(r"[-+]?(0|[1-9](_?[0-9]){0,30})"), int),
    (re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)"), float),
)


@dataclass(frozen=True)
class Layer:
    """One source of settings."""

    origin: str
    data: dict[str, Any]
    lines: dict[Keys, int] = field(default_factory=dict)


def read_layer(path: Path) -> Layer:
    text = read_text(path, max_bytes=MAX_BYTES)
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        place = f"line {error.problem_mark.line + 1}" if error.problem_mark else None
        hint = " (indent with spaces, not tabs)" if "'\\t'" in str(error.problem) else ""
        if "\xa0" in text:
            hint = " (the file has no-break spaces, which YAML does not take for spaces)"
        raise InputError(f"this is not valid YAML: {error.problem}{hint}", path, place) from None
    except yaml.YAMLError as error:
        raise InputError(f"this is not valid YAML: {str(error).splitlines()[0]}", path) from None
    except RecursionError:
        raise InputError(f"the config nests more than {MAX_NESTING} deep", path) from None
    reader = _YamlReader(path)
    data = None if root is None else reader.value(root, ())
    if not isinstance(data, dict | None):
        raise InputError("a config is a list of `key: value` lines", path)
    return Layer(str(path), data or {}, reader.lines)


class _YamlReader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[Keys, int] = {}
        self.count = 0

    def fail(self, cause: str, node: yaml.Node) -> InputError:
        return InputError(cause, self.path, f"line {node.start_mark.line + 1}")

    def value(self, node: yaml.Node, keys: Keys, depth: int = 0) -> Any:
        self.count += 1
        if depth > MAX_NESTING:
            raise self.fail(f"the config nests more than {MAX_NESTING} deep", node)
        if self.count > MAX_VALUES:
            raise self.fail(f"the config holds more than {MAX_VALUES:,} values", node)
        if isinstance(node, yaml.MappingNode):
            return self.mapping(node, keys, depth + 1)
        if isinstance(node, yaml.SequenceNode):
            self.lines |= {(*keys, i): item.start_mark.line + 1 for i, item in enumerate(node.value)}
            return [self.value(item, (*keys, i), depth + 1) for i, item in enumerate(node.value)]
        if isinstance(node, yaml.ScalarNode) and not node.style:
            for pattern, convert in _SCALARS:
                if pattern.fullmatch(node.value):
                    return convert(node.value)
        return node.value

    def mapping(self, node: yaml.MappingNode, keys: Keys, depth: int) -> dict[str, Any]:
        inherited: dict[str, Any] = {}
        for bases in (value for key, value in node.value if key.tag == _MERGE):
            for base in bases.value if isinstance(bases, yaml.SequenceNode) else [bases]:
                if not isinstance(base, yaml.MappingNode):
                    raise self.fail("only `key: value` lines can be merged with <<", base)
                inherited = self.value(base, keys, depth) | inherited
        own: dict[str, Any] = {}
        for key, value in (pair for pair in node.value if pair[0].tag != _MERGE):
            if not isinstance(key, yaml.ScalarNode):
                raise self.fail("a key must be a name", key)
            path = (*keys, key.value)
            if key.value in own:
                raise self.fail(
                    f"'{key.value}' is already given on line {self.lines[path]}; join the two", key
                )
            self.lines[path] = key.start_mark.line + 1
            own[key.value] = self.value(value, path, depth)
        return inherited | own
