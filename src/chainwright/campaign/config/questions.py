"""What is asked of a problem. No draw depends on any of it."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from chainwright.core.expressions.functionals import parse_derived
from chainwright.inputs.config.base import Count, KeyedError, Number, Positive, Section, as_list
from chainwright.inputs.own.schema import RESERVED_NAMES, PeriodSpec
from chainwright.inputs.own.table_specs import Formula, Identifier

MAX_TIMES = 10_000

AnswerKind = Literal["prior", "fit", "profiles", "identifiability", "recover"]


def _parses(text: str) -> str:
    parse_derived(text)
    return text


class DerivedSpec(Section):
    formula: Annotated[
        str, BeforeValidator(lambda given: given, json_schema_input_type=str | float), AfterValidator(_parses)
    ]
    """A formula of parameters, constants, other derived quantities, and peak(x), time_of_peak(x),
    trough(x), time_of_trough(x), area(x) and value_at(x, time) of a trajectory."""
    experiment: str | None = None
    """The experiment, or the scenario of `predict`, that it is taken in; needed only if they differ in it."""


def _spelt_out(given: Any) -> Any:
    return given if isinstance(given, dict) else {"formula": given}


class TimeGrid(Section):
    start: Number | None = Field(default=None, alias="from")
    """The first time; by default, the start of the experiment."""
    to: Number | None = None
    """The last time; by default, the end of the experiment or its last measurement."""
    points: Annotated[Count, Field(ge=2, le=MAX_TIMES)] = 201

    @model_validator(mode="after")
    def _runs_forwards(self) -> Self:
        if self.start is not None and self.to is not None and self.to <= self.start:
            raise KeyedError("this must be later than `from`", "to")
        return self


_Time = Annotated[
    Annotated[Number, Tag("<time>")] | Annotated[Literal["steady_state"], Tag("<word>")],
    Discriminator(lambda given: "<word>" if str(given)[:1].isalpha() else "<time>"),
]


_Times = Annotated[
    Annotated[list[_Time], Field(min_length=1, max_length=MAX_TIMES), Tag("<list>")]
    | Annotated[TimeGrid, Tag("<grid>")],
    Discriminator(lambda given: "<grid>" if isinstance(given, dict | TimeGrid) else "<list>"),
]


class ScenarioSpec(Section):
    experiment: str | None = None
    """The fitted experiment to change; needed only if there are several."""
    set: dict[Identifier, Formula] = Field(default={})
    """Values to replace: where the experiment sets them, or else from its start."""
    period: Annotated[Count, Field(ge=1)] | None = None
    """The period, counted from 1, at whose start those values are set."""
    periods: Annotated[list[PeriodSpec], Field(min_length=1)] | None = None
    """A new experiment, written like those under `experiments`."""

    @model_validator(mode="after")
    def _check_durations(self) -> Self:
        for index, period in enumerate((self.periods or [])[:-1]):
            if period.duration is None:
                raise KeyedError("only the last period may lack a duration", "periods", index)
        return self


class Predict(Section):
    outputs: (
        Annotated[
            Annotated[list[str], Field(min_length=1), BeforeValidator(as_list), Tag("<list>")]
            | Annotated[dict[str, Formula], Field(min_length=1), Tag("<named>")],
            Discriminator(lambda given: "<named>" if isinstance(given, dict) else "<list>"),
        ]
        | None
    ) = None
    """Species, observations or formulas, as a list or each under a name. By default, the observations."""
    times: _Times = TimeGrid()
    scenarios: dict[str, Annotated[ScenarioSpec, BeforeValidator(lambda given: given or {})]] = Field(
        default={}
    )
    """What to simulate; by default, the fitted experiments."""
    differences: list[Annotated[list[str], Field(min_length=2, max_length=2)]] = Field(default=[])
    """Pairs of scenarios or fitted experiments: the first less the second, draw by draw."""


class CandidateSpec(ScenarioSpec):
    times: _Times | None = None
    """When to measure; by default, as in the experiment."""
    observations: Annotated[list[str], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """What to measure at each time; by default, all that the experiment measures."""
    replicates: Annotated[Count, Field(ge=1, le=1_000)] = 1
    samples: Annotated[Count, Field(ge=1, le=100)] | None = None
    """Choose that many of the times, the most informative together."""
    ranges: dict[Identifier, Annotated[list[Number], Field(min_length=2, max_length=2)]] = Field(
        default={}, max_length=2
    )
    """Values to `set`, each from its least to its most. Seven of each are tried."""


class Design(Section):
    candidates: Annotated[
        dict[str, Annotated[CandidateSpec, BeforeValidator(lambda given: given or {})]],
        Field(min_length=1, max_length=1_000),
    ]
    about: str | None = None
    """A parameter or a derived quantity to learn about; by default, all the parameters."""
    rivals: Annotated[list[str], BeforeValidator(as_list)] = Field(default=[])
    """Other entries on the same data. The gain is then about which model is right."""


class FitSettings(Section):
    effort: Annotated[Positive, Field(ge=0.25, le=100)] = 1.0
    """A factor on the work of the search. Raise it if only one climb reaches the best fit."""


class RecoverSettings(Section):
    replicates: Annotated[Count, Field(ge=2, le=10_000)] = 20
    """How many sets of data to simulate and refit."""
    truth: Literal["prior", "posterior"] = "prior"
    """Where the true values are drawn from."""


class Answers(Section):
    """Keys that are the same for any problem, and so may stand under `overrides`."""

    answers: Annotated[list[AnswerKind], BeforeValidator(as_list)] | None = None
    """The targets whose answers the default target gives too. By default, identifiability."""
    fit: FitSettings = FitSettings()
    recover: RecoverSettings = RecoverSettings()


class Questions(Answers):
    derived: dict[
        Identifier,
        Annotated[DerivedSpec, BeforeValidator(_spelt_out, json_schema_input_type=str | DerivedSpec)],
    ] = Field(default={})
    """Quantities to summarise and export like parameters."""
    predict: Predict | None = None
    design: Design | None = None
    profiles: Annotated[list[str], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """The parameters that the target `profiles` scans. By default, all."""

    @model_validator(mode="after")
    def _check_derived_names(self) -> Self:
        for name in self.derived:
            if name in RESERVED_NAMES:
                raise KeyedError(f"'{name}' is a column of the draws; choose another name", "derived", name)
        return self

    def questions(self) -> dict[str, Any]:
        """The questions as plain data."""
        return self.model_dump(mode="json", by_alias=True, include=set(Questions.model_fields))
