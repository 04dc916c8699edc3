"""What every part of the config schema is built from."""

import re
from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from chainwright.core.errors import suggest
from chainwright.core.expressions import parse


class KeyedError(ValueError):
    """A validator raises this to name the key at fault, relative to the section that it checks."""

    def __init__(self, cause: str, *keys: str | int) -> None:
        super().__init__(cause)
        self.keys = keys


class Section(BaseModel):
    """A mapping of the config. A field's docstring is its description in the JSON schema."""

    model_config = ConfigDict(
        extra="forbid", coerce_numbers_to_str=True, use_attribute_docstrings=True, allow_inf_nan=False
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given if isinstance(given, dict) else ():
            if key not in known:
                hint = suggest(str(key), known) or f" The keys here are: {', '.join(known)}."
                raise KeyedError(f"unknown key '{key}'.{hint}", key)
        return given


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("this must be a number, not true or false")
    return value


def _whole(value: Any) -> Any:
    # Snakemake's own readers leave 1e5 as text.
    if isinstance(value, str) and "e" in value.lower():
        try:
            return float(value)
        except ValueError:
            return value
    return _not_boolean(value)


Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=0), BeforeValidator(_whole)]
PositiveCount = Annotated[int, Field(ge=1), BeforeValidator(_whole)]


def as_list(given: Any) -> Any:
    """A key that takes a list also takes one name or date alone."""
    return [given] if isinstance(given, str | date) else given


def parses(text: str) -> str:
    """A validator that refuses text which is no formula."""
    parse(text)
    return text


def require_known(names: Iterable[str], known: Iterable[str], what: str, *keys: str | int) -> None:
    known = list(known)
    for name in names:
        if name not in known:
            hint = suggest(name, known) or (
                f" Choose from: {', '.join(known)}." if 0 < len(known) <= 40 else ""
            )
            raise KeyedError(f"'{name}' is not {what}.{hint}", *keys)


def alphabetical(names: Iterable[str]) -> list[str]:
    """Sorted with w2 before w10, so that the order of keys in the config never changes a result."""
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name))


def _encoding(name: str) -> str:
    try:
        b"date".decode(name, errors="replace")
    except (LookupError, ValueError):
        raise ValueError(f"'{name}' is not a text encoding, such as cp1251, cp932 or gbk") from None
    return name


class TableOptions(Section):
    """What a table's own content cannot always settle."""

    sheet: str | None = None
    """The sheet of a workbook; needed only if several hold data."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark; needed only if a number such as 1,234 could be read in two ways."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year; needed only if a date such as 01/02/2020 is ambiguous."""
    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    """A text file's code page, such as cp932; needed only if it is neither Unicode nor Windows-1252."""
