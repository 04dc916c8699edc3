"""One entry under `regions:`, and the settings of forecasts and backtests."""

from dataclasses import replace
from datetime import date, timedelta
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from chainwright.core.errors import suggest
from chainwright.core.priors import JointPrior, Prior
from chainwright.epidemic.regions import sources
from chainwright.epidemic.regions.parameters import MAX_N, delay_names, published_priors, region_prior
from chainwright.inputs.config.base import KeyedError, PositiveCount, TableOptions
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.config.priors import PriorSpec
from chainwright.inputs.plan import MethodPlan

PERIODS_TABLE = "periods.tsv"


def _code(value: Any) -> Any:
    # YAML reads 06037 as an octal number, which would name another county.
    if isinstance(value, int) and value < 10_000:
        raise ValueError("write a code that starts with 0 in quotes and with all five digits, as '06037'")
    if not (str(value).isascii() and str(value).isdigit() and len(str(value)) == 5):
        raise ValueError(f"'{value}' is not a code of five digits")
    return str(value)


def _date(value: Any) -> Any:
    if isinstance(value, date):
        return value
    try:
        return date.fromisoformat(value)
    except (TypeError, ValueError):
        raise ValueError(f"'{value}' is not a date written as 2020-07-09") from None


def _n(value: Any) -> Any:
    if value == "auto" or str(value) in map(str, range(MAX_N + 1)):
        return value if value == "auto" else int(value)
    raise ValueError(f"this must be auto or a whole number from 0 to {MAX_N}")


Code = Annotated[str, BeforeValidator(_code, json_schema_input_type=int | str)]
Date = Annotated[date, BeforeValidator(_date)]


def _locations(value: Any) -> Any:
    if value == "all" or (isinstance(value, list) and value):
        return value if value == "all" else _codes(value)
    raise ValueError("this must be all, or a list of codes such as ['01', 'US']")


def _codes(values: Any) -> Any:
    if isinstance(values, list) and any(isinstance(value, bool | dict | list | None) for value in values):
        raise ValueError("write each code in quotes, as in ['01', 'NO']")
    return [str(value) for value in values] if isinstance(values, list) else values


_READING_KEYS = ("counts", "values", "date_column", "count_column", *TableOptions.model_fields)
_HUB_KEYS = ("location_column", "target", "as_of")
_FILE_KEYS = (*_READING_KEYS, *_HUB_KEYS, "locations", "without_locations", "populations", "vintages")


def locate_table(locator: Locator, text: str, key: str) -> str:
    """The path of a file, or of a folder of counts, whose files are noted in its place."""
    if key == "populations" or str(Path(text)) in locator.declared:
        return locator.file(text, key)
    from chainwright.epidemic.regions.partitions import table_files

    path = locator.existing(text, key)
    locator.files += table_files(path)
    return str(path)


class Region(TableOptions):
    """A place whose counts of cases or admissions are fitted."""

    cbsa: Code | None = None
    """The Census code of a US metropolitan or micropolitan area."""
    counties: list[Code] = Field(default_factory=list)
    """FIPS codes of US counties, alone or in addition to those of `cbsa`."""
    without_counties: list[Code] = Field(default_factory=list)
    """FIPS codes of counties to leave out of `cbsa`."""
    state: str | None = None
    """The name or FIPS code of a US state."""
    source: Literal["nyt", "jhu"] = "nyt"
    """Whose reports to use for `cbsa`, `counties` or `state`: the New York Times' or Johns Hopkins'."""
    file: str | None = None
    """Your own counts, or a hub's target file: CSV, TSV, xlsx, Parquet, .exp, or a partitioned folder."""
    counts: Literal["daily", "weekly", "cumulative"] = "daily"
    """What `file` holds. A week is dated by its last day."""
    values: Literal["counts", "rates"] | None = None
    """Rates include percentages. By default, weekly values are rates if many are fractions."""
    gaps: Literal["auto", "summed", "missing"] = "auto"
    """Whether a day without a report is part of the next report, or missing. By default the counts decide."""
    date_column: str | None = None
    """The column of `file` with dates or day numbers; needed only if its name does not say so."""
    count_column: str | None = None
    """The column of `file` with the counts; needed only if several could be."""
    location: str | None = None
    """The code or name of the one location of `file` to fit. It is the region's code in a submission too."""
    locations: Annotated[Literal["all"] | list[str], BeforeValidator(_locations)] | None = None
    """Fit all of the file's locations, or those listed, each as the problem `<entry>_<code>`."""
    without_locations: Annotated[list[str], BeforeValidator(_codes)] = Field(default_factory=list)
    """The locations to leave out of `locations`."""
    location_column: str | None = None
    """The column of `file` with the locations; needed only if its name does not say so."""
    target: str | None = None
    """Which rows to read, if the file has a column `target` with several."""
    vintages: str | None = None
    """The counts as they were known on each date of a column `as_of`, unless `file` has that column."""
    as_of: Date | None = None
    """Fit the counts as they were known on this date."""
    population: PositiveCount | None = None
    """Daily counts in `file` need this or `populations`. For a US area it is the 2019 Census estimate."""
    populations: str | None = None
    """A table with the columns `location` and `population`, such as a hub's locations.csv."""
    model: Literal["seir", "renewal"] | None = None
    """The paper's model, or the one whose growth drifts. By default renewal for weekly counts, else seir."""
    origin: Date | None = None
    """The date of day 0. For seir it is 2020-01-21 by default, and the outbreak begins within 60 days."""
    start: Date | None = None
    """The first day whose count is fitted."""
    end: Date | None = None
    """The last day whose count is fitted; forecasts begin on the next."""
    n: Annotated[int | Literal["auto"], BeforeValidator(_n)] = "auto"
    """The number of distancing periods after the first, or auto to choose it by AIC and BIC."""
    max_n: int = Field(3, ge=0, le=MAX_N)
    """The largest n that auto tries."""
    priors: dict[str, PriorSpec] = Field(default_factory=dict)
    """Priors that replace the published ones."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        given = [key for key in ("cbsa", "counties", "state", "file") if getattr(self, key)]
        if not given:
            raise KeyedError("say where the counts come from: give cbsa, counties, state or file")
        if len(given) > 1 and given != ["cbsa", "counties"]:
            raise KeyedError(f"give either {given[0]} or {given[-1]}, not both", given[-1])
        if self.without_counties and not self.cbsa:
            raise KeyedError("this applies only with cbsa", "without_counties")
        if self.file and self.needs_population and not (self.population or self.location or self.locations):
            raise KeyedError("a region with its own file needs a population", "population")
        for key in ("source",) if self.file else _FILE_KEYS:
            if getattr(self, key) != type(self).model_fields[key].get_default(call_default_factory=True):
                raise KeyedError(f"this does not apply to a region given by {given[0]}", key)
        return self

    @model_validator(mode="after")
    def _one_or_many_locations(self) -> Self:
        if self.locations and self.location:
            raise KeyedError("give either location or locations, not both", "locations")
        if self.locations and self.population:
            raise KeyedError("each location has its own; name their table with `populations`", "population")
        if self.without_locations and not self.locations:
            raise KeyedError("this applies only with locations", "without_locations")
        return self

    @model_validator(mode="after")
    def _dates_in_order(self) -> Self:
        given = {"origin": self.day_zero, "start": self.start, "end": self.end, "as_of": self.as_of}
        for earlier, later in combinations(given, 2):
            first, second = given[earlier], given[later]
            if first and second and second < first:
                raise KeyedError(f"{second} is before the {earlier}, {first}", later)
        last = sources.LAST_REPORT[self.source]
        for key, day in given.items():
            if day and day > last and not self.file:
                advice = "for later counts, give a hub's target file as `file`, with `counts: weekly`"
                raise KeyedError(f"the reports of {self.source} stopped on {last}; {advice}", key)
        return self

    @model_validator(mode="after")
    def _known_parameters(self) -> Self:
        if self.model_kind != "seir":
            for key in self.model_fields_set & {"n", "max_n"}:
                raise KeyedError("this applies only with `model: seir`", key)
            return self
        known = published_priors(self._largest_n)
        for name, prior in self._overrides().items():
            if name not in known:
                cause = f"a region with n up to {self._largest_n} has no such parameter."
                raise KeyedError(cause + suggest(name, known), "priors", name)
            if prior.parents:
                raise KeyedError("the arguments of a region's priors must be numbers", "priors", name)
            if prior.lower < 0 and not prior.log_scale:
                raise KeyedError("this prior allows negative values; bound it below by 0", "priors", name)
        return self

    @property
    def model_kind(self) -> str:
        return self.model or ("renewal" if self.counts == "weekly" else "seir")

    @property
    def needs_population(self) -> bool:
        return self.model_kind == "seir" or self.counts != "weekly"

    @property
    def counted(self) -> str:
        """The label of an axis."""
        return "Weekly count" if self.counts == "weekly" else "Daily cases"

    @property
    def day_zero(self) -> date | None:
        """The date of day 0, or None where it is the first day that the counts cover."""
        return self.origin or (sources.PUBLISHED_ORIGIN if self.model_kind == "seir" else None)

    @property
    def _largest_n(self) -> int:
        return self.max_n if self.n == "auto" else self.n

    def _overrides(self) -> dict[str, Prior]:
        return {name: spec.build() for name, spec in self.priors.items()}

    def prior(self) -> JointPrior | None:
        """The prior, or None until the data have chosen n."""
        return (
            None if self.n == "auto" or self.model_kind != "seir" else region_prior(self.n, self._overrides())
        )

    def definition(self, locator: Locator, folder: Path) -> dict[str, Any]:
        """The definition that `epidemic.build.build` takes. `folder` is the region's folder of results."""
        definition: dict[str, Any] = {"kind": "region", "model_kind": self.model_kind}
        if self.model_kind == "seir":
            definition |= {
                "model": locator.file("resources/models/covid19.ant"),
                "n": self.n,
                "max_n": self.max_n,
            }
        counts = self._own_counts(locator) if self.file else self._reported_counts(locator)
        definition |= {
            "counts": counts | {"gaps": self.gaps},
            "priors": {name: prior.plain() for name, prior in self._overrides().items()},
            "origin": self.day_zero and self.day_zero.isoformat(),
            **self.model_dump(mode="json", include={"population", "start", "end"}),
        }
        if definition.get("n") == "auto":
            locator.files.append(folder / PERIODS_TABLE)
            definition["periods_table"] = str(folder / PERIODS_TABLE)
        return definition

    def _own_counts(self, locator: Locator) -> dict[str, Any]:
        paths = self.model_dump(include={"file", "populations", "vintages"}, exclude_none=True)
        files = {key: locate_table(locator, path, key) for key, path in paths.items()}
        return files | self.model_dump(mode="json", include={*_READING_KEYS, *_HUB_KEYS, "location"})

    def _reported_counts(self, locator: Locator) -> dict[str, Any]:
        first, *later = self.reports(locator, self.end)
        return {
            **self.model_dump(include={"cbsa", "state", "source"}),
            "counties": sorted(set(self.counties)),
            "without_counties": sorted(set(self.without_counties)),
            "reports": first,
            "later_reports": later,
            "populations": locator.source(sources.POPULATIONS),
            "delineation": locator.source(sources.DELINEATION) if self.cbsa else None,
        }

    def reports(self, locator: Locator, until: date | None) -> list[str]:
        """The files of a US area's reports. The Times' counties have one a year; with no end, one is read."""
        if self.source == "jhu" or self.state:
            return [locator.source(sources.JHU if self.source == "jhu" else sources.NYT_STATES)]
        begin = self.day_zero or self.start or sources.PUBLISHED_ORIGIN
        # The count of a day comes from the next day's total.
        end = until + timedelta(days=1) if until else self.start or begin
        first = max(begin.year, sources.PUBLISHED_ORIGIN.year)
        years = range(first, min(max(end.year, first), max(sources.NYT_COUNTIES)) + 1)
        return [locator.source(sources.NYT_COUNTIES[year]) for year in years]

    def refit_plan(self, plan: MethodPlan, folder: Path) -> MethodPlan:
        """Let `tempered` start from the last forecast's fit, unless the entry names a warm start itself."""
        if plan.settings["warm_start"] or self.model_kind != "seir":
            return plan
        earlier = folder / "earlier_fit"
        settings = plan.settings | {"warm_start": str(earlier), "cold_if_empty": True}
        return replace(plan, settings=settings, files=(*plan.files, earlier / "choice.json"))

    def presentation(self) -> dict[str, Any]:
        n = self._largest_n
        rates = ["beta", *(f"lambda{period}" for period in range(n + 1))]
        return {
            "time_unit": "d",
            "time_origin": str(self.day_zero),
            "units": dict.fromkeys(["t0", *delay_names(n)], "d") | dict.fromkeys(rates, "1/d"),
            "observables": {"cases": {"label": self.counted, "log_axis": False}},
            "panel_a": "bands",
            "with_noise": True,
        }
