"""Building a problem that is written in the config itself."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from chainwright.core import expressions
from chainwright.core.errors import InputError, suggest
from chainwright.core.expressions import Expr, parse, resolve, substitute, symbols_in
from chainwright.core.problem import Observation, Period, SolverOptions
from chainwright.engines.problem import Problem
from chainwright.inference.base import Seed
from chainwright.inputs.config.base import KeyedError, alphabetical, require_known
from chainwright.inputs.config.yaml_file import Keys
from chainwright.inputs.own import accounting
from chainwright.inputs.own.arms import Arms
from chainwright.inputs.own.censoring import refuse_unclaimed_flags
from chainwright.inputs.own.conditions import ConditionColumns, late_conditions
from chainwright.inputs.own.doses import DoseTable
from chainwright.inputs.own.drifts import with_drifts
from chainwright.inputs.own.further_noise import OWN_NAMES, noise_formulas, noise_notes
from chainwright.inputs.own.histories import Histories
from chainwright.inputs.own.inputs import Inputs
from chainwright.inputs.own.model_file import declared_units, formulas, read_model
from chainwright.inputs.own.population import Population
from chainwright.inputs.own.protocol import with_stopped_clocks
from chainwright.inputs.own.rows import DataRows, check_values, read_rows, simulate_rows
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.selection import Selection
from chainwright.inputs.own.subjects import Subjects
from chainwright.inputs.own.table_specs import DOSE_FORMULAS
from chainwright.inputs.own.tables import ONLY_EXPERIMENT, Tables, listed
from chainwright.inputs.own.timetables import Timetables
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.units import seconds_in


def build_own(name: str, definition: dict[str, Any]) -> Problem:
    try:
        spec = OwnProblem.model_validate(definition["problem"])
        return with_stopped_clocks(_EntryBuilder(name, spec, definition["seed"]).problem(), spec)
    except KeyedError as error:
        raise InputError(
            str(error), "the config", ".".join(map(str, ("models", name, *error.keys)))
        ) from None


class _EntryBuilder:
    def __init__(self, name: str, spec: OwnProblem, seed: int | None) -> None:
        self.name, self.spec, self.seed = name, spec, seed
        self.prior = spec.prior()
        self.tables = Tables(spec)
        self.subjects = Subjects(self.tables, spec)
        self.model, self.covariates = read_model(spec, self.prior.names, self.tables)
        self.notes: list[str] = []
        self.declared = declared_units(self.model, spec.model) if spec.model else {}
        self._set_time_unit()
        self.doses = DoseTable(self.tables, spec.doses, self.model) if spec.doses else None
        self.histories = Histories(self.tables, spec, self.subjects, self.doses) if self.doses else None
        self.inputs = Inputs(self.tables, spec, self.subjects)
        self.selection = Selection(self.tables, spec)
        # With no model, `set` and `define` only name parts of the formulas.
        self.shorthands = {} if spec.model else resolve(formulas(spec.set | spec.define))
        self.known = ["time", *self.prior.names, *self.model.names, *self.shorthands]
        self.steps = spec.steps()
        self.used: set[str] = set()
        self._taken = {*self.known, *spec.measured_columns}

    def _set_time_unit(self) -> None:
        given, declared = self.spec.time_unit, self.declared.get("time")
        self.tables.clock.unit = given or declared
        if given and declared and seconds_in(given) != seconds_in(declared):
            self.notes.append(
                f"The model declares its time in {declared}, and `time_unit` overrules that: {given}."
            )
        elif declared:
            self.notes.append(f"The model declares its time in {declared}.")
        if others := [
            f"{name} in {unit}" for name, unit in self.declared.items() if name in self.prior.names
        ]:
            self.notes.append(f"The model declares {listed(others)}.")

    def problem(self) -> Problem:
        self._check_changes()
        spec, population, in_model = self.spec, Population(self.spec), self._parameters_in_model()
        histories, per = self.histories, population.columns_of(in_model)
        matched = [*per, *self.inputs.columns, *(histories.columns if histories else [])]
        templates, observed = {}, {}
        for name in alphabetical(spec.observations):
            templates[name], rows = self._observe(name)
            own = population.columns_of(symbols_in(*templates[name].formulas))
            observed[name] = population.label(rows, [*matched, *own])
        conditions = ConditionColumns(
            self.tables, spec, self.subjects, self.model, self.covariates, histories
        )
        observed = population.with_new_subjects(conditions.read(observed))
        if histories:
            observed = histories.place(observed, population, per, conditions.carried)
        read = list(histories.notes()) if histories else []
        self._check_columns(templates, observed)
        arms = self._arms(population, in_model, observed, conditions.carried)
        self.notes += conditions.notes(observed, arms.timetables.covariates)
        prior = population.expand(self.prior)
        intervals = {name: one.interval for name, one in spec.observations.items()}
        observations = tuple(arms.place([(templates[n], rows, intervals[n]) for n, rows in observed.items()]))
        self.notes += noise_notes(observations)
        self.notes += [f"The experiment '{name}' has no rows." for name in arms.unmeasured()]
        self._check_parameters_matter(in_model)
        self._check_values_are_given(arms.experiments)
        constant = Problem(
            self.name,
            arms.timetables.model,
            arms.experiments,
            observations,
            prior,
            SolverOptions(**spec.solver.model_dump()),
            notes=tuple(dict.fromkeys([*read, *self.notes, *self.inputs.notes(), *self.tables.notes()])),
            units=self._units(observed),
        )
        steps = [population.priors_of(name, step) for name, step in self.steps.items()]
        return with_drifts(constant, spec, {copy: step for own in steps for copy, step in own.items()})

    def _arms(
        self, population: Population, in_model: list[str], observed: dict[str, DataRows], carried: list[str]
    ) -> Arms:
        spec, histories = self.spec, self.histories
        conditions = set.intersection(*(set(rows.conditions) for rows in observed.values()))
        runs = [run for own in histories.runs.values() for run in own] if histories else []
        changing = [name for name in carried if any(len(run.courses.get(name, ())) > 1 for run in runs)]
        timetables = Timetables(spec, self.model, self.doses, alphabetical(conditions), changing)
        if histories:
            accounting.check_fillers(histories, timetables.covariates)
        late, notes = late_conditions(spec, self.model, self.covariates, observed)
        self.notes += notes
        initial = formulas(spec.set) if spec.model else {}
        return Arms(spec, population, timetables, self.inputs, histories, late, initial, in_model)

    def _units(self, observed: dict[str, DataRows]) -> dict[str, str]:
        units = {"time": self.tables.clock.unit or self.tables.clock.found_unit}
        for rows in observed.values():
            if (table := rows.table) is not None:
                units |= {c: table.unit(c) for c in (*rows.columns, *rows.conditions) if table.has(c)}
        units |= {name: rows.unit for name, rows in observed.items()}
        return {name: unit for name, unit in units.items() if unit}

    def _changes(self) -> Iterator[tuple[dict[str, str], Keys]]:
        yield self.spec.set, ("set",)
        for experiment, periods in self.spec.experiments.items():
            for index, period in enumerate(periods):
                yield period.set, ("experiments", experiment, index, "set")

    def _check_values_are_given(self, experiments: dict[str, tuple[Period, ...]]) -> None:
        """In Antimony, a misspelt name is a new parameter with no value."""
        model = self.model
        starts = [set(periods[0].changes) for periods in experiments.values()]
        given = set.intersection(*starts) | set(self.prior.names)
        for name, value in model.initial.items():
            if value.is_number and math.isnan(value.value) and name not in given:
                cause = f"'{name}' has no value; give it one here, under `set` or under `parameters`."
                raise InputError(cause + suggest(name, set(model.names) - {name}), self.spec.model)

    def _parameters_in_model(self) -> list[str]:
        """The parameters on which a simulation depends. The changes must have been checked."""
        model = self.model
        equations = [*model.initial.values(), *model.rates.values(), *model.assignments.values()]
        used = self.used | {*model.rates, *symbols_in(*equations)}
        if model.beyond_equations:
            used.update(
                re.findall(r"<ci>\s*(\w+)\s*</ci>", model.sbml), re.findall(r'species="(\w+)"', model.sbml)
            )
        return [name for name in self.prior.names if name in used]

    def _check_parameters_matter(self, in_model: list[str]) -> None:
        """A misspelt parameter would otherwise be sampled from its prior, and the real one stay fixed."""
        of_steps = [parent for step in self.steps.values() for parent in step.parents]
        for name in self.prior.names:
            if name not in {*in_model, *self.used, *self.prior.parents, *of_steps}:
                hint = suggest(name, set(self.model.initial) - set(self.prior.names))
                raise KeyedError(
                    f"neither the model nor any formula uses '{name}'.{hint}", "parameters", name
                )

    def _check_changes(self) -> None:
        if self.spec.model is None:
            return
        for name in self.prior.names:
            if name in self.model.assignments:
                raise KeyedError(f"the model computes '{name}', so it cannot be inferred", "parameters", name)
        for setting in DOSE_FORMULAS if self.spec.doses else ():
            names = symbols_in(*map(parse, self.spec.doses.formulas(setting) if self.spec.doses else ()))
            what = "a parameter, a column or in the model"
            require_known(names, [*self.known, *self.covariates], what, "doses", setting)
            self.used.update(names)
        for texts, keys in self._changes():
            for target, formula in formulas(texts).items():
                require_known([target], self.model.names, "in the model", *keys, target)
                if target in self.model.assignments:
                    raise KeyedError(f"the model computes '{target}', so it cannot be set", *keys, target)
                require_known(symbols_in(formula), self.known, "a parameter or in the model", *keys, target)
                self.used.update(symbols_in(formula))

    def _observe(self, name: str) -> tuple[Observation, DataRows]:
        """The observation without its rows, and the rows."""
        spec = self.spec.observations[name]
        family, scale_text = spec.family_and_scale()
        formula, scale = (
            substitute(parse(text), self.shorthands) for text in (spec.formula or name, scale_text)
        )
        if scale.is_number and not scale.value > 0:
            raise KeyedError("the noise's scale must be above 0", "observations", name, "noise")
        self.used.update(symbols_in(formula, scale))
        moving = {"time", *self.steps}.intersection(symbols_in(formula, scale))
        timed = bool(self.spec.model or spec.time or spec.interval or moving)
        if family == "binomial" and not set(self.known).isdisjoint(symbols_in(scale)):
            cause = "the number of trials is a number, or a column with a name of its own"
            raise KeyedError(cause, "observations", name, "noise")
        expected = scale * formula if family == "binomial" else formula
        further = noise_formulas(name, spec, self.shorthands, self.prior.names, self.steps, self.model.names)
        named = [part for part in symbols_in(*further.values()) if part not in OWN_NAMES]
        self.used.update(named)
        timed |= "time" in named or "correlation_time" in further
        in_noise = sum((expressions.symbol(part) for part in named), scale)
        rows = (
            self._simulate(name, expected, scale)
            if spec.simulate
            else self._read(name, formula, in_noise, timed)
        )
        if rows.sides.any() and further.keys() - {"fitted_df"}:
            cause = "a detection limit needs a family of noise whose residuals are independent"
            rows.refuse(rows.sides != 0, cause)
        check_values(rows, family, scale)
        covariates = [column for column in symbols_in(formula) if column in rows.columns]
        template = Observation(name, "", expected, np.empty(0), np.empty(0), family, scale, df=spec.df)
        template = replace(template, **further)
        abscissa = covariates[0] if covariates and not timed else "time"
        return replace(template, abscissa=abscissa, sides=np.empty(0) if rows.sides.any() else None), rows

    def _columns_in(self, name: str, formula: Expr, scale: Expr, available: list[str]) -> list[str]:
        for part, used in (("formula", formula), ("noise", scale)):
            what = "a parameter, a name in the model or a column of the data"
            require_known(symbols_in(used), [*self.known, *available], what, "observations", name, part)
        return [symbol for symbol in symbols_in(formula, scale) if symbol not in self.known]

    def _read(self, name: str, formula: Expr, scale: Expr, timed: bool) -> DataRows:
        table, measured = self.tables.measurements[name], set(map(key, self.selection.columns[name]))
        # The measurements cannot predict themselves.
        named = [*table.names, *filter(table.has, symbols_in(formula, scale))]
        columns = self._columns_in(name, formula, scale, [n for n in named if key(n) not in measured])
        taken = self._taken.intersection(word for one in table.headings for word in (one.text, one.name))
        return read_rows(self.selection, name, columns, timed, {*taken, *columns})

    def _check_columns(self, templates: dict[str, Observation], observed: dict[str, DataRows]) -> None:
        """Account for the columns that are left, once every other has found its use."""
        for name, rows in observed.items():
            if (table := rows.table) is None:
                continue
            refuse_unclaimed_flags(table)
            unused = [table.headings[index].name for index in table.unused]
            for symbol in symbols_in(templates[name].formula, templates[name].scale):
                if symbol in self.known and symbol in unused and symbol not in ("time", *self.model.rates):
                    cause = f"'{symbol}' is both a column of the data and a name in the problem; rename one"
                    raise KeyedError(cause, "observations", name)
        self.selection.note_shared_cells({name: rows.table for name, rows in observed.items() if rows.table})
        accounting.check_names(self.tables, self.spec, self.model)
        accounting.check_amounts(self.tables, self.model, observed)
        clock = self.tables.clock
        clock.check()
        accounting.check_serial_dates(clock, self.spec, self.model)
        if self.histories:
            accounting.check_doses(self.histories)
        for name, rows in observed.items():
            if rows.table and self.histories:
                accounting.check_days(name, rows, clock.unit or clock.found_unit)
            if rows.table:
                accounting.check_samples(name, rows, self.subjects, self.model, self.spec)

    def _simulate(self, name: str, formula: Expr, scale: Expr) -> DataRows:
        spec = self.spec.observations[name]
        assert spec.simulate is not None and self.seed is not None
        self._columns_in(name, formula, scale, list(spec.simulate.covariates))
        rng, family = Seed(self.seed, self.name, "data").generator(0, name), spec.family_and_scale()[0]
        try:
            columns, values = simulate_rows(spec.simulate, formula, family, scale, spec.df, rng)
        except KeyedError as error:
            raise KeyedError(str(error), "observations", name, "simulate", "truth") from None
        self.notes.append(f"The measurements of {name} are simulated, with seed {self.seed}.")
        experiments = np.full(len(values), ONLY_EXPERIMENT, dtype=object)
        return DataRows(np.zeros(len(values)), values, np.zeros(len(values)), experiments, columns)
