"""The settings of forecasts, backtests and submissions."""

import re
from datetime import date
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from chainwright.epidemic.regions.parameters import MAX_N
from chainwright.epidemic.regions.schema import Date
from chainwright.inputs.config.base import PositiveCount, Section, as_list

MAX_HORIZON = 365
DEFAULT_HORIZON = {1: 7, 7: 28}
"""The default horizon, by the days that a count covers."""
DEFAULT_DATES = (date(2020, 5, 15), date(2020, 6, 8), date(2020, 7, 1))


def _model_id(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_]+-[A-Za-z0-9_]+", text):
        raise ValueError("a hub names a model as team-model, each part of letters, digits and _")
    return text


class Forecast(Section):
    """What `snakemake forecast` predicts."""

    horizon: Annotated[PositiveCount, Field(le=MAX_HORIZON)] | None = None
    """How many days after the last fitted one to forecast, in backtests too: 7, or 28 for weekly counts."""
    locations_per_job: PositiveCount = 27
    """The most locations of an entry in one job. Each job takes seconds to start, and repeats a joint fit."""


class Backtest(Section):
    """What `snakemake backtest` refits."""

    dates: Annotated[list[Date], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """For each refit, the last day that it knows of. By default every vintage, or three dates of 2020."""
    max_n: int = Field(2, ge=0, le=MAX_N)
    """The largest n that a refit tries. It always chooses n itself."""
    keep_priors: bool = False
    """Use each region's own `priors`. Set this only if they were chosen without the later counts."""
    compare: Annotated[list[str], BeforeValidator(as_list)] = Field(default=[])
    """Other models' quantiles to score beside ours: tables, or models' folders of a hub's model-output."""
    baseline: str | None = None
    """The compared model that scores are relative to; by default, the one named baseline."""


class Submission(Section):
    """Write the forecast as a hub asks for it."""

    tasks: str
    """The hub's tasks.json."""
    model: Annotated[str, AfterValidator(_model_id)] | None = None
    """Your name for the model at the hub, as team-model."""
    target: str | None = None
    """The hub's target; needed only if several suit the values."""
    round: Date | None = None
    """The round's date. By default, the first whose forecasters can know the last count."""
    calendar: str | None = None
    """A table of rounds, horizons and their target dates. By default, the hub's forecasting_weeks.csv."""
    horizon_zero: Annotated[int, Field(ge=-60, le=60)] | None = None
    """The days from a round's date to the end of its horizon 0, for a hub whose files do not tell."""
    columns: dict[str, str] = Field(default={})
    """A value for each further column of the hub's that allows several, such as an age group."""


def _from_path(given: Any) -> Any:
    return {"tasks": given} if isinstance(given, str) else given


SubmissionOrPath = Annotated[Submission, BeforeValidator(_from_path, json_schema_input_type=str | Submission)]
