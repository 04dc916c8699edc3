"""A PyBNF job as a `Problem`."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr, symbols_in
from chainwright.core.problem import Observation, Period, SolverOptions
from chainwright.core.sbml.document import add_missing_parameters
from chainwright.core.sbml.equations import read_equations
from chainwright.engines.problem import Problem
from chainwright.inputs.imported_formulas import require_values
from chainwright.inputs.models.bngl.actions import Action
from chainwright.inputs.pybnf import normalization
from chainwright.inputs.pybnf.adaptive_files import read_point
from chainwright.inputs.pybnf.conf import Conf, is_number, is_prior
from chainwright.inputs.pybnf.data_files import Data, read_data, read_observables
from chainwright.inputs.pybnf.declarations import DataSet, read_declarations
from chainwright.inputs.pybnf.job_models import JobModel, read_job_models, read_sources
from chainwright.inputs.pybnf.objective import Objective
from chainwright.inputs.pybnf.observations import Comparison, formula_in, matching_rows
from chainwright.inputs.pybnf.programs import program_of
from chainwright.inputs.pybnf.qualitative.likelihood import EXPERIMENT, Likelihood
from chainwright.inputs.pybnf.qualitative.outputs import Outputs
from chainwright.inputs.pybnf.settings import JobSettings
from chainwright.inputs.pybnf.simulations import Interpreter, Simulation, refuse_stochastic
from chainwright.inputs.pybnf.survey import Survey

# BioNetGen's default. Only a tighter tolerance says that the model needs care.
_USUAL_TOLERANCE = 1e-8


def problem_of(conf: Conf, settings: JobSettings, name: str) -> Problem:
    with in_file(conf.path):
        problem = _JobBuilder(conf, settings).build(name)
        require_values(problem)
    return problem


class _JobBuilder:
    def __init__(self, conf: Conf, settings: JobSettings) -> None:
        self.conf, self.settings, self.free = conf, settings, settings.prior.names
        self.declared = read_declarations(conf)
        self.objective = Objective(conf)
        self.aliases, self.formulas = read_observables(conf)
        self.trajectories = list(dict.fromkeys(n for names in settings.presentation.values() for n in names))
        self.experiments: dict[str, tuple[Period, ...]] = {}
        self.observations: list[Observation] = []
        self.outputs = Outputs(self._output)
        self.statistics: list[str] = []
        self.notes = list(settings.notes)
        self.tolerances = [
            (entry.key.removeprefix("sbml_"), entry.positive())
            for entry in conf.all("sbml_rtol", "sbml_atol")
            if is_number(entry.value)
        ]

    def build(self, name: str) -> Problem:
        data_sets, prior = self.declared.data_sets, self.settings.prior
        likelihood = Likelihood(self.conf, self.free, self.declared.constraint_sets)
        sources = read_sources(self.conf, self.declared.models)
        tables = {(one.model, one.name): read_data(one.files, self.aliases) for one in data_sets}
        runs = [*data_sets, *(self.declared.variants if self.declared.constraint_sets else ())]
        programs, actions = [], {model: list[Action]() for model in self.declared.models}
        for run in runs:
            own = sources[run.model].actions if run.model in sources else []
            programs.append(program_of(self.conf, self.declared, run, tables.get((run.model, run.name)), own))
            actions[run.model] += programs[-1]
        for model, program in actions.items():
            refuse_stochastic(program)
            refuse_stochastic(sources[model].actions if model in sources else [], network_free_only=True)
        nominal = self._nominal()
        # Not the medians, which are often equal or zero: BioNetGen stops at a division by zero.
        inside = prior.to_natural(prior.quantile(np.linspace(0.53, 0.59, len(self.free))))
        plausible = dict(zip(self.free, inside.tolist(), strict=True)) | nominal
        document, self.models = read_job_models(self.declared.models, sources, actions, plausible)
        with in_file(self._only_model() or self.conf.path):
            self.joint = read_equations(document)
        for run, program in zip(runs, programs, strict=True):
            simulations = self._simulations(run, program)
            if run.files:
                self._add(run, tables[run.model, run.name], self._own_simulation(run, simulations))
            else:
                self.outputs.add(run, simulations)
        self._add_constraints(likelihood)
        self._check_names(list(self.models.values()))
        if self.statistics:
            add_missing_parameters(document.getModel(), dict.fromkeys(self.statistics, 0.0))
            self.joint = read_equations(document)
        observations, notes = tuple(self.observations), tuple(self.notes)
        return Problem(
            name, self.joint, self.experiments, observations, prior, self._solver(), nominal, notes
        )

    def _only_model(self) -> Path | None:
        return next(iter(self.declared.models.values())) if len(self.declared.models) == 1 else None

    def _nominal(self) -> dict[str, float]:
        if folder := self.settings.sampling.get("warm_start"):
            return dict(zip(self.free, read_point(Path(folder), self.free).tolist(), strict=True))
        return dict(self.settings.sampling.get("start", {}))

    def _solver(self) -> SolverOptions:
        tight = {
            key: value for key, value in sorted(self.tolerances, reverse=True) if 0 < value < _USUAL_TOLERANCE
        }
        return SolverOptions(rtol=tight.get("rtol"), atol=tight.get("atol"))

    def _simulations(self, run: DataSet, program: list[Action]) -> dict[str, Simulation]:
        interpreter = Interpreter(self.joint, self.models[run.model], self.free)
        interpreter.run(program)
        self.tolerances += interpreter.tolerances
        return interpreter.simulations

    def _own_simulation(self, data_set: DataSet, simulations: dict[str, Simulation]) -> Simulation:
        if data_set.suffix not in simulations:
            raise data_set.entry.error(
                f"{self.models[data_set.model].path.name} has no simulation with the suffix "
                f"'{data_set.suffix}', which {data_set.files[0].name} belongs to."
                + suggest(data_set.suffix, simulations)
            )
        return simulations[data_set.suffix]

    def _add_constraints(self, likelihood: Likelihood) -> None:
        survey = Survey("prop")
        added = likelihood.observations(self.outputs, survey)
        fitted = {(one.model, one.name) for one in self.declared.data_sets}
        for key, one in {(one.model, one.name): one for one in self.declared.constraint_sets}.items():
            if key not in fitted and (simulation := self.outputs.simulations.get(key)):
                self._add(one, Data(simulation.abscissa, np.empty(0), {}, []), simulation)  # its trajectories
        if formulas := [series.formula for series in added]:
            self.experiments[EXPERIMENT] = survey.lead_to(None, formulas, self.joint, self.free)
        self.statistics += survey.needed(formulas)
        self.observations += added
        self.notes += likelihood.notes

    def _add(self, data_set: DataSet, data: Data, simulation: Simulation) -> None:
        model = self.models[data_set.model]
        listed = (*self.declared.data_sets, *self.declared.constraint_sets)
        shared = len({other.model for other in listed if other.name == data_set.name}) > 1
        name = f"{data_set.model}.{data_set.name}" if shared else data_set.name
        rows = matching_rows(data, simulation, nearest=bool(self.conf.count("ind_var_rounding", 0, most=1)))
        comparison = Comparison(name, data, simulation, model, rows, self.free)
        survey, formulas = Survey(str(len(self.observations))), []
        unmeasured = [
            n for n in self.trajectories if n not in data.columns and (n in model.ids or n in self.formulas)
        ]
        requested = normalization.requests(self.conf, data_set, [*data.columns, *unmeasured])
        kinds = {column: normalization.kind_of(entry) for column, entry in requested.items()}
        self.outputs.normalizations[data_set.model, data_set.name] = {
            c: k for c, k in kinds.items() if c in data.columns
        }
        for column in (*self._measured(data, model), *unmeasured):
            formula, noise = self._formula(column, data, data_set.model), self.objective.noise_of(column)
            if column in kinds:
                formulas.append(
                    formula := normalization.normalized(formula, formula, kinds[column], simulation, survey)
                )
            if column in unmeasured and "_Cum" in column:
                noise = replace(noise, cumulative=True)
            self.observations += comparison.observations(column, formula, noise, column in self.trajectories)
        for experiment, periods in comparison.experiments.items():
            with in_file(self.conf.path, next((entry.line for entry in requested.values()), None)):
                self.experiments[experiment] = survey.lead_to(periods, formulas, self.joint, self.free)
        self.statistics += survey.needed(formulas)
        self.notes += [*data.notes, *comparison.notes]

    def _measured(self, data: Data, model: JobModel) -> list[str]:
        """The columns that are compared with the model, and not with another's noise."""
        noises = {column: self.objective.noise_of(column) for column in data.columns}
        used = {column + noise.argument for column, noise in noises.items() if noise.verb == "read_exp_file"}
        spare = [
            n for n in data.columns if n.endswith("_SD") and n[:-3] in data.columns and n not in model.ids
        ]
        if unused := [column for column in spare if column not in used]:
            self.notes.append(f"the objective does not use the columns {', '.join(unused)}")
        return [column for column in data.columns if column not in used and column not in spare]

    def _output(self, model: str, name: str) -> Expr:
        if name not in self.formulas:
            return self.models[model].output(name)
        text, line = self.formulas[name]
        with in_file(self.conf.path, line):
            return formula_in(self.models[model], text, self.free)

    def _formula(self, column: str, data: Data, model: str) -> Expr:
        if column in self.formulas:
            return self._output(model, column)
        try:
            return self._output(model, column)
        except InputError as error:
            raise data.error(f"a column cannot be fitted: {error.cause}") from None

    def _check_names(self, models: list[JobModel]) -> None:
        """A name that matches nothing is a typing mistake, and would otherwise change the fit unseen."""
        observed = {series.name for series in self.observations}
        known = sorted({*observed, *(name for model in models for name in model.ids)})
        for name in (name for name in self.trajectories if name not in observed):
            self.notes.append(f"there is no '{name}' to write a trajectory of.{suggest(name, known)}")
        for entry in self.conf.all("noise_model", "normalization"):
            if (name := entry.subject.rpartition(".")[2]) and name not in observed:
                raise entry.error(f"'{name}' is not a column of the data.{suggest(name, observed)}")
        for entry in self.conf.all("normalization"):
            experiment = entry.subject.rpartition(".")[0]
            if experiment and experiment not in (data_set.name for data_set in self.declared.data_sets):
                raise entry.error(f"the job has no experiment '{experiment}'")
            for file, _ in normalization.listed_files(entry):
                if entry.file(file) not in self.declared.files:
                    raise entry.error(f"'{file}' is not one of the job's data files")
        self._check_free(models)

    def _check_free(self, models: list[JobModel]) -> None:
        formulas = [part for series in self.observations for part in (series.formula, series.scale)]
        formulas += [f for periods in self.experiments.values() for p in periods for f in p.changes.values()]
        known = {*symbols_in(*formulas), *(name for model in models for name in model.ids)}
        for entry, name in zip(filter(is_prior, self.conf.entries), self.free, strict=True):
            if name not in known:
                raise entry.error(f"no model and no noise uses '{name}'.{suggest(name, known)}")
            if name in self.joint.assignments:
                raise entry.error(f"'{name}' follows a formula of the model, so it cannot be free")
        if all(np.isnan(series.values).all() for series in self.observations):
            raise InputError("the data hold no measurement")
