"""From layers to a checked `Config`, or to one message that names the file, the key and the cause."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from chainwright.campaign.config.entries import IMPORTED_SUFFIXES
from chainwright.campaign.config.schema import Config
from chainwright.core.errors import suggest
from chainwright.inputs.config.base import KeyedError, as_list
from chainwright.inputs.config.layers import located_error, merge, merged
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.config.yaml_file import Keys, Layer, read_layer

_PLAIN_WORDS = {
    "missing": "this key is required",
    "dict_type": "this must be `key: value` lines",
    "model_type": "this must be `key: value` lines",
    "list_type": "this must be a list, such as [a, b]",
    "tuple_type": "this must be a pair, [lower, upper]",
    "string_type": "this must be text",
    "float_parsing": "this must be a number",
    "float_type": "this must be a number",
    "int_parsing": "this must be a whole number",
    "int_type": "this must be a whole number",
    "int_from_float": "this must be a whole number",
    "bool_parsing": "this must be true or false",
}
_INCOMPLETE = ((2, "value_error"), (3, "missing"))


def with_includes(layers: Sequence[Layer], roots: tuple[Path, ...]) -> list[Layer]:
    """The files that any layer includes, then the layers themselves."""
    paths: dict[Path, None] = {}
    for layer in layers:
        listed = as_list(layer.data.get("include") or [])
        try:
            if not (isinstance(listed, list) and all(isinstance(text, str) for text in listed)):
                raise KeyedError("this must be a list of files", "include")
            paths |= {
                Locator(roots, Path(), {}).existing(text, "include", i): None for i, text in enumerate(listed)
            }
        except KeyedError as error:
            raise located_error(str(error), error.keys, [layer]) from None
    included = [read_layer(path) for path in paths]
    for layer in included:
        if "include" in layer.data:
            raise located_error("an included file cannot include others", ("include",), [layer])
    return [*included, *layers]


def validated(layers: Sequence[Layer]) -> Config:
    data = merged(_spelt_out(layer) for layer in layers)
    config = _validate(data, layers)
    if not data.get("overrides"):
        return config
    for section in ("models", "regions"):
        data[section] = {
            name: merge(entry, data["overrides"]) for name, entry in data.get(section, {}).items()
        }
    return _validate(data, layers)


def _spelt_out(layer: Layer) -> Layer:
    """A one-line entry as a mapping, so that a later layer can add to it."""
    models = layer.data.get("models")
    if not isinstance(models, dict):
        return layer
    kinds = {
        name: IMPORTED_SUFFIXES.get(Path(entry).suffix.lower())
        for name, entry in models.items()
        if isinstance(entry, str)
    }
    spelt = {name: {kind: models[name]} for name, kind in kinds.items() if kind}
    return Layer(layer.origin, layer.data | {"models": models | spelt}, layer.lines)


def _validate(data: dict[str, Any], layers: Sequence[Layer]) -> Config:
    try:
        return Config.model_validate(data)
    except ValidationError as failure:
        error = failure.errors()[0]
        cause, keys = _explain(error)
        # An entry that says nothing of what it is may be meant to change another, under a misspelt name.
        if keys[:1] in (("models",), ("regions",)) and (len(keys), error["type"]) in _INCOMPLETE:
            others = [str(name) for name in data[str(keys[0])] if name != keys[1]]
            if error["loc"][-1:] not in ((), ("[key]",)) and (hint := suggest(str(keys[1]), others)):
                cause += f". If '{keys[1]}' is not meant to be a new problem:{hint}"
        raise located_error(cause, keys, layers) from None


def _explain(error: Any) -> tuple[str, Keys]:
    # Pydantic's path includes the branches of unions, which we name in angle brackets.
    keys = tuple(key for key in error["loc"] if not re.fullmatch(r"<\w+>|\[key\]", str(key)))
    given, context = error["input"], error.get("ctx", {})
    if isinstance(raised := context.get("error"), ValueError):
        return str(raised), (*keys, *getattr(raised, "keys", ()))
    cause = _PLAIN_WORDS.get(error["type"]) or re.sub(r"^\w+ should", "this must", error["msg"])
    cause = cause.replace(" after validation", "")
    if error["type"] == "missing" and isinstance(keys[-1], int):
        return _PLAIN_WORDS["tuple_type"], keys[:-1]
    if given is None:
        return f"{cause}, and it is empty", keys
    if not isinstance(given, dict | list):
        cause += f", not {str(given)[:60]!r}"
    if error["type"] == "literal_error":
        cause += "." + suggest(str(given), re.findall(r"'([^']+)'", context["expected"]))
    return cause, keys
