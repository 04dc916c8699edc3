"""A problem written in the config itself."""

from functools import reduce
from operator import getitem
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from chainwright.core.drift import PREVIOUS
from chainwright.core.expressions import number, parse, symbols_in
from chainwright.core.priors import JointPrior, Prior
from chainwright.inputs.config.base import (
    KeyedError,
    Number,
    Positive,
    PositiveCount,
    Section,
    TableOptions,
    alphabetical,
    require_known,
)
from chainwright.inputs.config.locator import Locator
from chainwright.inputs.config.priors import (
    Correlated,
    PriorChoice,
    check_hierarchy,
    from_bounds,
    with_correlations,
)
from chainwright.inputs.own.drift_spec import DriftSpec
from chainwright.inputs.own.observation_spec import ObservationSpec
from chainwright.inputs.own.table_specs import (
    Doses,
    Formula,
    Identifier,
    Input,
    Names,
    Origin,
    TableSource,
    one_or_many,
)

RESERVED_NAMES = ("time", "chain", "draw", "iteration", "log_likelihood", "log_prior", "accepted")


def _is_free(name: str) -> str:
    if name in RESERVED_NAMES:
        raise ValueError(f"'{name}' is taken by the clock or by a column of the draws; choose another name")
    return name


Duration = Annotated[
    Annotated[Positive, Tag("<time>")] | Annotated[Literal["steady_state"], Tag("<word>")],
    Discriminator(lambda given: "<word>" if str(given)[:1].isalpha() else "<time>"),
]


_Codes = Annotated[list[Number], one_or_many(float)]
Missing = Annotated[
    Annotated[_Codes, Tag("<all>")] | Annotated[dict[str, _Codes], Tag("<each>")],
    Discriminator(lambda given: "<each>" if isinstance(given, dict) else "<all>"),
]
Conditions = Annotated[
    Annotated[Names, Tag("<names>")]
    | Annotated[dict[str, Literal["start", "after_steady_state"]], Tag("<when>")],
    Discriminator(lambda given: "<when>" if isinstance(given, dict) else "<names>"),
]


JOINER = "+"
"""Several columns under `per` are known as one, such as gel+antibody."""


def _joined(given: Any) -> Any:
    is_list = isinstance(given, list | tuple) and given and all(isinstance(one, str) for one in given)
    return JOINER.join(given) if is_list else given


class Parameter(PriorChoice):
    per: Annotated[str, BeforeValidator(_joined, json_schema_input_type=str | list[str])] | None = None
    """A column of the data, such as patient, or several. The parameter has one value for each label there."""
    drift: DriftSpec | None = None
    """Let it change with time, by random steps. The prior is then that of its first value."""


ParameterSpec = Annotated[
    Parameter,
    BeforeValidator(from_bounds, json_schema_input_type=tuple[float | str, float | str] | Parameter),
]


class PeriodSpec(Section):
    set: dict[Identifier, Formula] = Field(default={})
    """Parameters and species to change as the period begins."""
    duration: Duration | None = None
    """A time, or steady_state. The last period may leave it out, and then runs to the last measurement."""


class Solver(Section):
    engine: Literal["auto", "compiled", "roadrunner"] = "auto"
    method: Literal["auto", "nonstiff", "stiff"] = "auto"
    rtol: Annotated[Positive, Field(lt=1)] | None = None
    atol: Positive | None = None
    max_steps: PositiveCount = 20_000
    """A simulation that needs more steps is a counted rejection."""
    longest_step: Positive | None = None


class OwnProblem(TableOptions):
    model: str | None = None
    """An SBML, Antimony or BNGL file. Without one, the observations are plain formulas."""
    set: dict[Identifier, Formula] = Field(default={})
    """Starting values of parameters and species, in every experiment."""
    define: dict[Identifier, Formula] = Field(default={})
    """Parameters of the model to replace by formulas that hold at all times."""
    parameters: Annotated[
        dict[Annotated[Identifier, AfterValidator(_is_free)], ParameterSpec], Field(min_length=1)
    ]
    """The prior of each parameter to infer."""
    correlated: Annotated[list[Correlated], one_or_many(Correlated)] = Field(default=[])
    """Sets of parameters that correlate within a subject, such as {parameters: [CL, V]}."""
    order: list[str] | None = None
    """The order of the parameters. By default, alphabetical."""
    constraints: list[Formula] = Field(default=[])
    """Conditions on the parameters, such as d1 >= d2."""
    experiments: dict[str, Annotated[list[PeriodSpec], Field(min_length=1)]] = Field(default={})
    """Each experiment's periods. By default there is one experiment, which runs the model from time 0."""
    start: Number | None = None
    """The time at which the model has its initial values. By default, 0."""
    data: TableSource | None = None
    """The table of measurements."""
    origin: Origin | None = None
    """The date or clock time of time 0, for tables whose times are dates or clock times."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "wk", "mo", "yr"] | None = None
    """The model's unit of time, to which all times are converted. By default, the one that it declares."""
    units: dict[str, str] = Field(default={})
    """The units of columns whose headings give none, or none that is known."""
    subject: Names = Field(default=[])
    """The columns that together name a subject. By default, one such as ID."""
    ignore: Names = Field(default=[])
    """Columns that do not matter."""
    missing: Missing | None = None
    """Numbers that stand for a missing measurement or covariate, such as -99: in all columns, or in each."""
    time_runs_back: Literal["reset", "sort"] | None = None
    """What it means if a subject's records go back in time: a fresh start, or only an unsorted table."""
    carry: Literal["forward", "backward"] = "forward"
    """A covariate's value holds from its row on or, as in NONMEM, since the row before."""
    conditions: Conditions | None = None
    """The columns that set the model's value of their name, or when each does. By default, all so named."""
    doses: Doses | None = None
    inputs: dict[Identifier, Input] = Field(default={})
    """Parameters of the model that follow a table, such as a temperature."""
    new_subjects: Annotated[list[dict[str, str]], one_or_many(dict[str, str | float])] = Field(default=[])
    """Labels with no measurements to predict from the population, such as {patient: next}."""
    observations: Annotated[dict[str, ObservationSpec], Field(min_length=1)]
    solver: Solver = Solver()

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        check_hierarchy({name: spec.build() for name, spec in self.parameters.items()}, "parameters")
        if self.order is not None:
            require_known(self.order, self.parameters, "a parameter", "order")
            if sorted(self.order) != sorted(self.parameters):
                raise KeyedError("this must list every parameter once", "order")
        for index, constraint in enumerate(map(parse, self.constraints)):
            require_known(symbols_in(constraint), self.parameters, "a parameter", "constraints", index)
            if constraint.op not in ("lt", "le", "and", "or", "not"):
                raise KeyedError("a constraint is an inequality, such as d1 >= d2", "constraints", index)
            if any(side.op in ("lt", "le") for side in constraint.args) and constraint.op in ("lt", "le"):
                raise KeyedError("write a < b < c as two constraints", "constraints", index)
        for key, fixed in (("set", self.set), ("define", self.define)):
            for name in fixed:
                if name in self.parameters or (key == "set" and name in self.define):
                    raise KeyedError(f"'{name}' may be in only one of parameters, set and define", key, name)
        return self

    @model_validator(mode="after")
    def _check_experiments(self) -> Self:
        for name, periods in self.experiments.items():
            for index, period in enumerate(periods[:-1]):
                if period.duration is None:
                    raise KeyedError("only the last period may lack a duration", "experiments", name, index)
        for key in ("experiments", "doses", "inputs", "conditions"):
            if getattr(self, key) and self.model is None:
                raise KeyedError(f"{key} need a `model`", key)
        for name in self.inputs.keys() & {*self.parameters, *self.set, *self.define}:
            raise KeyedError(
                f"'{name}' may be in only one of inputs, parameters, set and define", "inputs", name
            )
        return self

    @model_validator(mode="after")
    def _check_observations(self) -> Self:
        for name, spec in self.observations.items():
            keys = ("observations", name)
            if spec.experiment is not None:
                require_known([spec.experiment], self.experiments, "an experiment", *keys, "experiment")
            if spec.simulate is None:
                if not (spec.data or self.data):
                    raise KeyedError("this needs `data`, a table of measurements", *keys)
            elif self.model or spec.data:
                raise KeyedError(
                    "this is for plain formulas, with no `model` and no `data`", *keys, "simulate"
                )
            elif spec.simulate.truth.keys() != self.parameters.keys():
                raise KeyedError(
                    f"this needs exactly {', '.join(self.parameters)}", *keys, "simulate", "truth"
                )
        return self

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        driving = {("inputs", name): spec for name, spec in self.inputs.items()}
        for keys, spec in (*driving.items(), (("doses",), self.doses)):
            if spec is not None and not (spec.data or self.data):
                raise KeyedError("this needs `data`, a table", *keys)
        return self

    @model_validator(mode="after")
    def _check_drifts(self) -> Self:
        priors = {name: spec.build() for name, spec in self.parameters.items()}
        steps = {name: step.substitute({PREVIOUS.name: number(1)}) for name, step in self.steps().items()}
        check_hierarchy(priors | steps, "parameters")
        named = [("parameters", name, one.parents) for name, one in (*priors.items(), *steps.items())]
        named += [("constraints", str(i), symbols_in(parse(text))) for i, text in enumerate(self.constraints)]
        for section, key, names in named:
            for name in self.drifts.keys() & names:
                raise KeyedError(f"'{name}' drifts, so it has no one value to use here", section, key)
        for experiment, periods in self.experiments.items():
            for index, period in enumerate(periods):
                for name in self.drifts.keys() & period.set.keys():
                    cause = f"'{name}' drifts, so it cannot be set; multiply it by a factor, and set that"
                    raise KeyedError(cause, "experiments", experiment, index, "set", name)
        if self.drifts and any(spec.simulate for spec in self.observations.values()):
            raise KeyedError("simulated data have no times to drift over", "parameters", min(self.drifts))
        return self

    @property
    def measured_columns(self) -> list[str]:
        return [column for name, one in self.observations.items() for column in one.columns or [name]]

    @property
    def period_changes(self) -> list[dict[str, str]]:
        """The `set` of every period of every experiment."""
        return [period.set for periods in self.experiments.values() for period in periods]

    @property
    def set_by_experiments(self) -> frozenset[str]:
        return frozenset(name for changes in self.period_changes for name in changes)

    @property
    def drifts(self) -> dict[str, DriftSpec]:
        return {name: spec for name in alphabetical(self.parameters) if (spec := self.parameters[name].drift)}

    def steps(self) -> dict[str, Prior]:
        """The prior of a knot given the one before, for each parameter that drifts."""
        steps = {}
        for name, drift in self.drifts.items():
            try:
                steps[name] = drift.step(self.parameters[name].build())
            except KeyedError as error:
                raise KeyedError(str(error), "parameters", name, "drift", *error.keys) from None
        return steps

    def prior(self) -> JointPrior:
        names = self.order or alphabetical(self.parameters)
        marginals = {name: self.parameters[name].build() for name in names}
        per = {name: spec.per for name, spec in self.parameters.items()}
        return JointPrior(
            with_correlations(marginals, per, self.correlated), tuple(map(parse, self.constraints))
        )

    def definition(self, locator: Locator, seed: int) -> dict[str, Any]:
        problem = self.model_dump(include=set(OwnProblem.model_fields), mode="json", exclude_defaults=True)
        if "model" in problem:
            problem["model"] = locator.file(problem["model"], "model")
        named = [
            (key, name) for key in ("observations", "inputs") for name in alphabetical(getattr(self, key))
        ]
        for keys in ((), *named, *([("doses",)] if self.doses else [])):
            spec = reduce(getitem, keys, problem)
            if isinstance(spec.get("data"), str):
                spec["data"] = locator.file(spec["data"], *keys, "data")
        simulated = any(spec.simulate for spec in self.observations.values())
        return {"kind": "own", "problem": problem, "seed": seed if simulated else None}
