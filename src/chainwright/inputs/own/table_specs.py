"""How the config writes names, formulas and tables, and what it says of doses and of measured inputs."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from chainwright.inputs.config.base import Section, parses
from chainwright.inputs.readers.frames import is_frame, plain_cell, rows_of, rows_of_columns


def _is_identifier(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise ValueError(f"'{name}' cannot stand in a formula; use the letters A to Z, digits and _")
    return name


Identifier = Annotated[str, AfterValidator(_is_identifier)]
Formula = Annotated[
    str, BeforeValidator(lambda given: given, json_schema_input_type=str | float), AfterValidator(parses)
]


def _as_rows(given: Any) -> Any:
    if is_frame(given):
        return rows_of(given)
    if isinstance(given, Mapping):
        return rows_of_columns(given)
    if isinstance(given, list) and all(isinstance(row, list | tuple) for row in given):
        return [[plain_cell(cell) for cell in row] for row in given]
    return given


TableSource = Annotated[
    Annotated[str, Tag("<file>")] | Annotated[list[list[Any]], Field(min_length=2), Tag("<rows>")],
    Discriminator(lambda given: "<rows>" if isinstance(given, list) else "<file>"),
    BeforeValidator(_as_rows, json_schema_input_type=str | list[list[Any]] | dict[str, list[Any]]),
]
"""A file, the rows under their header, or a list under each heading. From Python, also a DataFrame."""


def _one_or_many(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def one_or_many(item: Any) -> Any:
    return BeforeValidator(_one_or_many, json_schema_input_type=item | list[item])


Names = Annotated[list[str], one_or_many(str)]
Labels = Annotated[list[str], Field(min_length=1), one_or_many(str | float)]
Columns = Annotated[
    Annotated[str, Tag("<one>")] | Annotated[list[str], Field(min_length=1), Tag("<several>")],
    Discriminator(lambda given: "<several>" if isinstance(given, list | tuple) else "<one>"),
]


def _is_moment(text: str) -> str:
    from chainwright.inputs.readers.times import origin_date, read_moment

    if (moment := read_moment(text)) is None:
        raise ValueError('write a date or a clock time, such as 2021-03-01, 2021-03-01 08:00 or "08:00"')
    origin_date(moment)
    return text


Origin = Annotated[
    str,
    BeforeValidator(lambda given: given.isoformat() if hasattr(given, "isoformat") else given),
    AfterValidator(_is_moment),
]


def _shape(given: Any) -> str:
    return "<each>" if isinstance(given, dict) else "<all>"


BySpecies = Annotated[
    Annotated[Formula, Tag("<all>")] | Annotated[dict[str, Formula], Tag("<each>")], Discriminator(_shape)
]
DOSE_FORMULAS = ("factor", "scale", "lag", "rate", "duration")
Role = Literal["event", "into", "rate", "duration", "end", "interval", "additional", "count", "steady_state"]


class Doses(Section):
    """A row for each dose, with the columns `time` and `amount`, or NONMEM's."""

    data: TableSource | None = None
    """The table, if the doses are not among the entry's `data`."""
    into: (
        Annotated[
            Annotated[str, Tag("<all>")] | Annotated[dict[str, str], Tag("<each>")], Discriminator(_shape)
        ]
        | None
    ) = None
    """The species that receives them, or one for each value of the column `CMT` or `ADM`."""
    factor: BySpecies = "1"
    """The bioavailability, for all species or for each. An infusion at a given rate is shortened by it."""
    scale: BySpecies | None = None
    """Multiplies amounts and rates alike, as 1 / V or a change of units does."""
    lag: BySpecies | None = None
    """The time from a dose's record until it begins to arrive."""
    rate: BySpecies | None = None
    """The rate of an infusion whose RATE is -1."""
    duration: BySpecies | None = None
    """The duration of an infusion whose RATE is -2."""
    unit: str | None = None
    """The model's unit of amounts, such as mg, to which those of the table are converted."""
    columns: dict[Role, str] = Field(default={})
    """The columns that have other names than the usual ones, by what they hold."""
    untreated: Annotated[list[str], one_or_many(str | float)] = Field(default=[])
    """Subjects that are known to have had no dose."""
    time: str | None = None
    """The column of times. By default, `time`."""
    amount: str | None = None
    """The column of amounts. By default, `amount`, `AMT` or `dose`."""

    def formulas(self, *keys: str) -> list[str]:
        given = [getattr(self, key) for key in keys or DOSE_FORMULAS]
        return [text for one in given if one for text in ([one] if isinstance(one, str) else one.values())]


class Input(Section):
    """A quantity of the model that follows measurements."""

    data: TableSource | None = None
    """The table, if it is not the entry's `data`."""
    column: str | None = None
    """The column of values. By default, the quantity's name."""
    time: str | None = None
    """The column of times. By default, `time`."""
    interpolation: Literal["linear", "step"] = "linear"
    """With step, a value is carried as `carry` says. The first and last values hold beyond the table."""
