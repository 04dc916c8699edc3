"""One data set and its simulation, as experiments and observations."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.errors import in_file, suggest
from chainwright.core.expressions import Expr, apply, number, substitute, symbol, symbols_in
from chainwright.core.noise import LOG_FAMILIES
from chainwright.core.problem import Observation, Period
from chainwright.inputs.imported_formulas import parse_petab_formula
from chainwright.inputs.pybnf.data_files import Data
from chainwright.inputs.pybnf.job_models import JobModel
from chainwright.inputs.pybnf.objective import NoiseModel
from chainwright.inputs.pybnf.simulations import CLOSE, Simulation

_SCALE_COLUMN = "_scale"


def formula_in(model: JobModel, text: str, free: list[str]) -> Expr:
    formula = parse_petab_formula(text)
    names = [
        name for name in symbols_in(formula) if name != "time" and (name in model.ids or name not in free)
    ]
    return substitute(formula, {name: model.output(name) for name in names})


def matching_rows(data: Data, simulation: Simulation, nearest: bool) -> Array:
    """The row of output that each row of data is compared with."""
    if data.abscissa not in (simulation.abscissa, simulation.abscissa.removesuffix("_0")):
        raise data.error(f"the first column must be '{simulation.abscissa}', not '{data.abscissa}'")
    positions, first_rows = np.unique([row.position for row in simulation.rows], return_index=True)
    above = np.minimum(np.searchsorted(positions, data.positions), len(positions) - 1)
    below = np.maximum(above - 1, 0)
    is_last = data.positions == np.inf
    wanted = np.where(is_last, 0.0, data.positions)
    closest = np.where(np.abs(positions[below] - wanted) <= np.abs(positions[above] - wanted), below, above)
    far = np.abs(positions[closest] - wanted) > CLOSE * np.abs(wanted)
    for row in np.flatnonzero(np.isinf(wanted) | (far & ~is_last & (not nearest))).tolist():
        raise data.error(
            f"the simulation has no output at {data.abscissa} = {wanted[row]:g}; the nearest is at "
            f"{positions[closest[row]]:g}. Change its steps, or set ind_var_rounding = 1",
            row,
        )
    return np.where(is_last, len(simulation.rows) - 1, first_rows[closest])


@dataclass
class Comparison:
    name: str
    data: Data
    simulation: Simulation
    model: JobModel
    rows: Array
    """The row of the simulation that goes with each row of data."""
    free: list[str]
    experiments: dict[str, tuple[Period, ...]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _names: dict[int, str] = field(default_factory=dict)

    @property
    def _dose(self) -> str:
        """The column of a scan's values. Formulas would see it in place of the parameter of the same name."""
        return f"scanned_{self.simulation.abscissa}"

    def observations(self, column: str, formula: Expr, noise: NoiseModel, whole: bool) -> list[Observation]:
        """With `whole`, the rows of output that have no measurement are predicted too."""
        values = self._values(column, noise)
        scale, per_row = self._scale(column, noise, values)
        if noise.about_mean and noise.family in LOG_FAMILIES:
            formula = formula * apply("exp", -0.5 * scale * scale)
        extra = np.setdiff1d(np.arange(len(self.simulation.rows) if whole else 0), self.rows)
        rows = np.concatenate([self.rows, extra])
        values, *padded = (
            np.append(part, np.full(len(extra), np.nan)) for part in (values, *per_row.values())
        )
        columns = dict(zip(per_row, padded, strict=True))
        if self.simulation.abscissa != "time":
            columns[self._dose] = np.array([self.simulation.rows[i].position for i in rows])
        template = Observation(column, "", formula, np.empty(0), values, noise.family, scale, columns)
        groups: dict[int, list[int]] = {}
        for index in np.argsort(rows, kind="stable").tolist():
            groups.setdefault(id(self.simulation.rows[rows[index]].periods), []).append(index)
        return [self._part(template, rows, chosen, noise) for chosen in groups.values()]

    def _part(self, template: Observation, rows: Array, chosen: list[int], noise: NoiseModel) -> Observation:
        """The rows that one experiment gives."""
        output = [self.simulation.rows[row] for row in rows[chosen]]
        times = np.array([row.time for row in output])
        part = replace(
            template,
            experiment=self._experiment(output[0].periods, output[0].position),
            times=times,
            values=template.values[chosen],
            columns={name: column[chosen] for name, column in template.columns.items()},
        )
        if self.simulation.abscissa != "time":
            if noise.cumulative:
                raise self.data.error(
                    f"'{template.name}' is cumulative, which a parameter scan does not support"
                )
            return replace(part, abscissa=self._dose)
        if not noise.cumulative:
            return part
        opened = np.array([self.simulation.rows[row - 1].time if row else np.nan for row in rows[chosen]])
        if np.any((opened < output[0].periods[-1].start) | (opened > times)):
            raise self.data.error(f"'{template.name}' is cumulative across simulations that do not join")
        return replace(part, windows=np.column_stack([opened, times]))

    def _experiment(self, periods: tuple[Period, ...], position: float) -> str:
        if id(periods) in self._names:
            return self._names[id(periods)]
        name, own = self.name, periods
        if self.simulation.abscissa != "time":
            name += f"[{position:g}]"
        elif self.simulation.rows[0].periods is not self.simulation.rows[-1].periods:
            name += f" from {periods[-1].start:g}"
            own = (*periods[:-1], replace(periods[-1], part_of=self.name))
        while name in self.experiments:
            name += "'"
        self.experiments[name], self._names[id(periods)] = own, name
        return name

    def _values(self, column: str, noise: NoiseModel) -> Array:
        values = self.data.columns.get(column, np.full(len(self.rows), np.nan))
        for row in np.flatnonzero(
            np.isinf(values) | ((values <= 0) & (noise.family in LOG_FAMILIES))
        ).tolist():
            raise self.data.error(f"'{column}' cannot be {values[row]:g} under {noise.family} noise", row)
        if noise.family != "negative_binomial" or not (negative := values < 0).any():
            return values
        where = ", ".join(f"{position:g}" for position in self.data.positions[negative])
        self.notes.append(
            f"{self.name}: negative counts of '{column}' add nothing, at {self.data.abscissa} {where}"
        )
        return np.where(negative, np.nan, values)

    def _scale(self, column: str, noise: NoiseModel, values: Array) -> tuple[Expr, Mapping[str, Array]]:
        entry, measured = noise.entry, ~np.isnan(values)
        if noise.verb == "fix_at":
            return number(noise.factor * entry.positive(noise.argument)), {}
        if noise.verb == "fit" and noise.argument not in self.free:
            cause = f"the objective needs a prior for '{noise.argument}'"
            raise entry.error(f"{cause}.{suggest(noise.argument, self.free)}")
        if noise.verb == "fit":
            return noise.factor * symbol(noise.argument), {}
        if noise.verb.endswith("formula"):
            with in_file(entry.path, entry.line):
                return noise.factor * formula_in(self.model, noise.argument, self.free), {}
        scales, origin = self._scales_from_data(column, noise, values)
        for row in np.flatnonzero(measured & ~((scales > 0) & np.isfinite(scales))).tolist():
            raise self.data.error(f"the noise of '{column}' is {origin}, which is {scales[row]:g} here", row)
        return symbol(_SCALE_COLUMN), {_SCALE_COLUMN: noise.factor * np.where(scales > 0, scales, np.nan)}

    def _scales_from_data(self, column: str, noise: NoiseModel, values: Array) -> tuple[Array, str]:
        if np.isnan(values).all():
            return values, "unknown"
        if noise.verb == "relative":
            return noise.entry.positive(noise.argument) * np.abs(values), "in proportion to the measurement"
        if noise.verb == "column_mean":
            return np.full(len(values), abs(np.nanmean(values))), "its mean"
        if (name := column + noise.argument) not in self.data.columns:
            raise self.data.error(f"the objective needs the column '{name}'")
        return self.data.columns[name], f"the column '{name}'"
