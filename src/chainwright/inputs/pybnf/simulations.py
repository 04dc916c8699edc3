"""Running a list of BNGL actions on paper, to find what each simulation's rows of output mean."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from chainwright.core.errors import InputError, in_file, suggest
from chainwright.core.expressions import Expr, apply, number, parse, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import STEADY_STATE, Period
from chainwright.inputs.models.bngl.actions import Action
from chainwright.inputs.models.bngl.network import parse_formula
from chainwright.inputs.pybnf.declarations import Mutation
from chainwright.inputs.pybnf.job_models import JobModel
from chainwright.inputs.pybnf.programs import MUTATE
from chainwright.inputs.pybnf.timeline import Concentrations, Timeline

MAX_OUTPUT_ROWS = 1_000_000
MAX_SCAN_POINTS = 10_000
CLOSE = 1e-5
"""Within this relative tolerance, PyBNF takes a row of output to be at a given value."""

_TIMING = ("t_start", "t_end", "n_steps", "n_output_steps", "sample_times", "continue", "steady_state")
# These choose files and messages, or how the same answer is found.
_HARMLESS = (
    *("prefix", "verbose", "sparse", "seed", "get_final_state", "save_progress", "ss_method"),
    *("print_functions", "print_CDAT", "print_end", "print_net", "print_n_species_active"),
)
_SIMULATE = ("method", "suffix", "atol", "rtol", *_TIMING, *_HARMLESS)
_SCAN = (
    *_SIMULATE,
    *("parameter", "par_min", "par_max", "n_scan_pts", "par_scan_vals", "log_scale"),
    *("reset_conc", "parallel", "num_cores"),
)
_NETWORK_FREE = ("nf", "nfsim", "nf_reject", "nf_exact", "rm", "rulemonkey")
_STOCHASTIC = ("ssa", "pla", "psa", *_NETWORK_FREE)
_WITHOUT_EFFECT = ("generate_network", "setOption", "version", "setModelName", "substanceUnits", "visualize")
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_DEFAULT_LABEL = "DEFAULT"


class OutputRow(NamedTuple):
    periods: tuple[Period, ...]
    time: float
    position: float
    """What a data file calls the row: its time, or the scanned value."""


@dataclass(frozen=True, eq=False)
class Simulation:
    abscissa: str
    rows: list[OutputRow]


def refuse_stochastic(actions: Iterable[Action], network_free_only: bool = False) -> None:
    """This comes before a network is generated, since a model for NFsim may have one without end."""
    for action in takewhile(lambda action: action.name != "quit", actions):
        if action.name.startswith("simulate") or action.name == "parameter_scan":
            with in_file(action.path, action.line):
                method = action.options.get("method", action.name.removeprefix("simulate_"))
                if method in _NETWORK_FREE or (method in _STOCHASTIC and not network_free_only):
                    needs = "; it needs a network-free simulator such as NFsim" * (method in _NETWORK_FREE)
                    raise InputError(f"stochastic simulation (method '{method}') is not supported{needs}")


class Interpreter:
    def __init__(self, joint: Model, model: JobModel, free: list[str]) -> None:
        self.simulations: dict[str, Simulation] = {}
        self.tolerances: list[tuple[str, float]] = []
        self._model, self._free = model, free
        self._timeline = Timeline(joint, model, free)
        self._saved = {_DEFAULT_LABEL: Concentrations()}
        self._saved_parameters: dict[str, dict[str, Expr]] = {}

    def run(self, actions: list[Action]) -> None:
        handlers: dict[str, Callable[[Action], None]] = {
            MUTATE: self._mutate,
            **dict.fromkeys(("simulate", "simulate_ode"), self._simulate),
            "parameter_scan": self._scan,
            **dict.fromkeys(("setParameter", "setConcentration", "addConcentration"), self._set),
            **dict.fromkeys(("saveConcentrations", "resetConcentrations"), self._remember),
            **dict.fromkeys(("saveParameters", "resetParameters"), self._remember),
        }
        for action in actions:
            with in_file(action.path, action.line):
                if action.name in handlers:
                    handlers[action.name](action)
                elif action.name == "quit":
                    return
                elif action.name not in _WITHOUT_EFFECT and not action.name.startswith("write"):
                    raise InputError(
                        f"the action '{action.name}' is not supported.{suggest(action.name, handlers)}"
                    )

    def _formula(self, given: Any) -> Expr:
        if not isinstance(given, str | float | int):
            raise InputError(f"expected a number or a formula, found {str(given)[:40]}")
        return self._model.translate(parse_formula(given)) if isinstance(given, str) else number(given)

    def _number(self, options: dict[str, Any], key: str, default: float | None = None) -> float:
        if key not in options and default is None:
            raise InputError(f"the action needs '{key}'")
        value = self._timeline.value(self._formula(options.get(key, default)))
        if not (value.is_number and math.isfinite(value.value)):
            raise InputError(f"'{key}' must be a finite number that no free parameter changes")
        return value.value

    def _numbers(self, options: dict[str, Any], key: str) -> list[float]:
        if not isinstance(options[key], list) or not options[key]:
            raise InputError(f"'{key}' must be a list such as [1,2,3]")
        return [self._number({key: item}, key) for item in options[key]]

    def _count(self, options: dict[str, Any], key: str, most: int, default: int | None = None) -> int:
        count = self._number(options, key, default)
        if not (count.is_integer() and 1 <= count <= most):
            raise InputError(f"'{key}' must be a whole number from 1 to {most:,}, not {count:g}")
        return int(count)

    def _mutate(self, action: Action) -> None:
        mutation: Mutation = action.arguments[0]
        target, value = self._model.id_of(mutation.target), parse(mutation.value)
        if not set(symbols_in(value)) <= set(self._free):
            value = self._model.translate(value)
        if mutation.operator != "=":
            value = apply(_OPERATORS[mutation.operator], self._model.output(mutation.target), value)
        self._timeline.set(target, value * self._model.sizes.get(target, 1.0))

    def _set(self, action: Action) -> None:
        if len(action.arguments) != 2:
            raise InputError(f"{action.name} takes a name and a value")
        target, value = self._model.id_of(str(action.arguments[0])), self._formula(action.arguments[1])
        if self._timeline.is_state(target) == (action.name == "setParameter"):
            raise InputError(f"{action.name} cannot set '{action.arguments[0]}'")
        if action.name == "addConcentration":
            self._timeline.add(target, value)
        else:
            self._timeline.set(target, value)

    def _remember(self, action: Action) -> None:
        label = str(action.arguments[0]) if action.arguments else _DEFAULT_LABEL
        timeline = self._timeline
        if action.name == "saveConcentrations":
            self._saved[label] = timeline.concentrations
        elif action.name == "saveParameters":
            self._saved_parameters[label] = timeline.parameters
        elif action.name == "resetConcentrations" and label in self._saved:
            timeline.concentrations = self._saved[label]
        elif action.name == "resetParameters" and label in self._saved_parameters:
            timeline.parameters = self._saved_parameters[label]
        else:
            raise InputError(f"{action.name} finds nothing saved under '{label}'")

    def _options(self, action: Action, known: Collection[str]) -> dict[str, Any]:
        options = action.options
        method = options.get("method", "ode" if action.name == "simulate_ode" else None)
        if method not in ("ode", "cvode"):
            raise InputError(f'{action.name} needs method=>"ode"' + (f", not '{method}'" if method else ""))
        for key in (key for key in options if key not in known):
            raise InputError(f"the option '{key}' of {action.name} is not supported.{suggest(key, known)}")
        self.tolerances += [(key, self._number(options, key)) for key in ("atol", "rtol") if key in options]
        return options

    def _times(self, options: dict[str, Any]) -> list[float]:
        """The output times. The first is the start."""
        start = self._number(
            options, "t_start", self._timeline.time if self._number(options, "continue", 0) else 0.0
        )
        key = "n_output_steps" if "n_output_steps" in options else "n_steps"
        if "sample_times" in options and key not in options:
            end = self._number(options, "t_end", max(listed := self._numbers(options, "sample_times")))
            return sorted({start, *(time for time in (*listed, end) if start < time <= end)})
        if (end := self._number(options, "t_end")) <= start:
            raise InputError(f"the simulation must end after its start at {start:g}, not at {end:g}")
        steps = self._count(options, key, MAX_OUTPUT_ROWS, default=1)
        return [*(start + (end - start) * np.arange(steps) / steps).tolist(), end]

    def _advance(self, options: dict[str, Any], times: list[float]) -> tuple[Period, ...]:
        end = STEADY_STATE if self._number(options, "steady_state", 0) else times[-1]
        periods = self._timeline.run(times[0], end)
        self._timeline.time = times[-1]
        return periods

    def _simulate(self, action: Action) -> None:
        options = self._options(action, _SIMULATE)
        times = self._times(options)
        periods = self._advance(options, times)
        rows = [OutputRow(periods, time, time) for time in dict.fromkeys([*times, periods[-1].end])]
        suffix = _suffix(options)
        # BioNetGen appends a continued simulation to the file of the same suffix.
        if self._number(options, "continue", 0) and suffix in self.simulations:
            rows = self.simulations[suffix].rows + rows[1:]
        self.simulations[suffix] = Simulation("time", rows)

    def _scan(self, action: Action) -> None:
        options, timeline = self._options(action, _SCAN), self._timeline
        name = str(options.get("parameter", ""))
        target, times = self._model.id_of(name), self._times(options)
        before, parameters = timeline.concentrations, timeline.parameters
        rows = []
        for value in self._scanned(options):
            timeline.set(target, number(value) * self._model.sizes.get(target, 1.0))
            periods = self._advance(options, times)
            rows.append(OutputRow(periods, periods[-1].end, value))
            if self._number(options, "reset_conc", 1):
                timeline.concentrations = before
        # BioNetGen leaves the parameter at its last value. A scan that the .conf file asks for stands alone.
        if action.path != self._model.path:
            timeline.parameters = parameters
        self.simulations[_suffix(options)] = Simulation(name + "_0" * timeline.is_state(target), rows)

    def _scanned(self, options: dict[str, Any]) -> list[float]:
        if "par_scan_vals" in options and not {"par_min", "par_max", "n_scan_pts"} <= options.keys():
            if len(values := self._numbers(options, "par_scan_vals")) > MAX_SCAN_POINTS:
                raise InputError(f"a scan may have at most {MAX_SCAN_POINTS:,} points")
            return values
        low, high = self._number(options, "par_min"), self._number(options, "par_max")
        count = self._count(options, "n_scan_pts", MAX_SCAN_POINTS)
        if not self._number(options, "log_scale", 0):
            return list(np.linspace(low, high, count).tolist())
        if min(low, high) <= 0:
            raise InputError("a scan on a log scale needs positive limits")
        return list(np.geomspace(low, high, count).tolist())


def _suffix(options: dict[str, Any]) -> str:
    suffix = options.get("suffix", "")
    return f"{suffix:g}" if isinstance(suffix, float) else str(suffix)
