"""What the config says of one observation: its formula, its noise and where its measurements are."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from chainwright.core.noise import DEFAULT_DF, NoiseFamily
from chainwright.inputs.config.base import (
    Count,
    KeyedError,
    Number,
    Positive,
    Section,
)
from chainwright.inputs.own.table_specs import (
    Columns,
    Formula,
    Identifier,
    Labels,
    TableSource,
)

_OPTIONS = {"df", "correlation_time"}


class Noise(Section):
    """One family with its scale: a number, a parameter, a column of the data, or a formula of them."""

    normal: Formula | None = None
    """The SD."""
    lognormal: Formula | None = None
    """The SD of the natural logarithm."""
    negative_binomial: Formula | None = None
    """The size r."""
    laplace: Formula | None = None
    """The scale b, which is the mean absolute error."""
    student_t: Formula | None = None
    """The scale."""
    binomial: Formula | None = None
    """The number of trials: a number or a column. The observation's formula is the chance of a success."""
    gamma: Formula | None = None
    """The shape. The observation's formula is the mean, and the CV is 1 / sqrt(shape)."""
    log_density: Formula | None = None
    """Your own normalised log density: a formula of `value`, `expected`, parameters and columns."""
    df: Annotated[Positive | Formula, Field(union_mode="left_to_right")] | None = None
    """The degrees of freedom of student_t: a number, or a formula of parameters. By default, 4."""
    correlation_time: Formula | None = None
    """Normal or lognormal residuals of a series correlate as exp(-|t1 - t2| / this)."""

    @model_validator(mode="after")
    def _is_one_family(self) -> Self:
        scales = self.model_dump(exclude=_OPTIONS)
        if sum(scale is not None for scale in scales.values()) != 1:
            raise ValueError(f"give exactly one of {', '.join(scales)}, or the word poisson")
        if self.df is not None and self.student_t is None:
            raise KeyedError("only student_t has degrees of freedom", "df")
        if self.correlation_time is not None and self.normal is None and self.lognormal is None:
            raise KeyedError("only normal and lognormal noise can correlate", "correlation_time")
        return self


def _noise_form(given: Any) -> str:
    return "<poisson>" if isinstance(given, str) else "<scaled>"


def _needs_no_scale(given: Any) -> Any:
    if given != "poisson":
        raise ValueError("write poisson, or a family with its scale, such as {normal: sigma}")
    return given


class SimulatedData(Section):
    """Data drawn from the formula and its noise, with the campaign's seed."""

    rows: Annotated[Count, Field(ge=1, le=100_000)]
    covariates: Annotated[dict[Identifier, Positive], Field(min_length=1)]
    """The variance of each independent, zero-mean Gaussian column."""
    truth: dict[str, Number]
    """Every parameter's true value."""


class ObservationSpec(Section):
    formula: Formula | None = None
    """What was measured. By default, the model's quantity that has the observation's name."""
    noise: Annotated[
        Annotated[Noise, Tag("<scaled>")]
        | Annotated[Literal["poisson"], BeforeValidator(_needs_no_scale), Tag("<poisson>")],
        Discriminator(_noise_form),
    ]
    data: TableSource | None = None
    """The table of measurements, if it is not the entry's `data`."""
    column: Columns | None = None
    """The column of measurements, or several that are replicates. By default, the observation's name."""
    where: dict[str, Labels] | None = None
    """Only rows with these values in these columns count. By default, a long table's rows with its name."""
    lower_limit: Number | str | None = None
    """The limit, or its column, for cells such as BLQ. By default, a column LLOQ, LOQ or LOD."""
    upper_limit: Number | str | None = None
    """The limit, or its column, for cells such as >ULOQ."""
    censored: str | None = None
    """A column of flags: 1 below the limit, -1 above it, else 0. By default, a column CENS or BLQ."""
    time: str | None = None
    """The column of times. By default, `time`."""
    experiment: str | None = None
    """The experiment of every row. By default, the table's column `experiment`, or the only one."""
    interval: Positive | None = None
    """With this, a row at time t measures the formula's increase from t to t + interval."""
    simulate: SimulatedData | None = None

    def family_and_scale(self) -> tuple[NoiseFamily, str]:
        if isinstance(self.noise, str):
            return "poisson", "1"
        chosen: Any = self.noise.model_dump(exclude_none=True, exclude=_OPTIONS).popitem()
        return ("log_density", "1") if chosen[0] == "log_density" else chosen

    @property
    def columns(self) -> list[str]:
        return [self.column] if isinstance(self.column, str) else self.column or []

    @property
    def df(self) -> float:
        df = getattr(self.noise, "df", None)
        return df if isinstance(df, float | int) else DEFAULT_DF

    @property
    def noise_formulas(self) -> dict[str, str]:
        """The texts of the noise's formulas other than the scale, by their keys."""
        given = {key: getattr(self.noise, key, None) for key in ("df", "correlation_time", "log_density")}
        return {key: text for key, text in given.items() if isinstance(text, str)}
