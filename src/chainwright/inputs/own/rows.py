"""One observation's rows, read from its table and checked against its noise."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from chainwright.core import noise
from chainwright.core.arrays import Array
from chainwright.core.errors import InputError
from chainwright.core.expressions import Expr, evaluate, symbols_in
from chainwright.core.noise import NoiseFamily
from chainwright.core.problem import read_at
from chainwright.inputs.config.base import KeyedError, alphabetical
from chainwright.inputs.own.censoring import Measurements
from chainwright.inputs.own.observation_spec import SimulatedData
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.selection import Selection
from chainwright.inputs.own.tables import ONLY_EXPERIMENT, Tables, distinct_texts, listed, refuse
from chainwright.inputs.readers.lab_table import LabTable


@dataclass(frozen=True)
class DataRows:
    """There is a row for each measurement, so a table's row of replicates is here several times."""

    times: Array
    values: Array
    sides: Array
    experiments: Array
    columns: dict[str, Array]
    table: LabTable | None = None
    """The table has the same rows. It is None for simulated data."""
    unit: str = ""
    labels: dict[str, Array] = field(default_factory=dict)
    """The labels in each column, such as the subject or the plate."""
    conditions: dict[str, Array] = field(default_factory=dict)
    """The values that columns give to names in the model."""
    far_limits: Array | None = None
    runs: Array | None = None
    """Under doses, this has each row's `SubjectRun`."""
    after: Array | None = None
    """Under doses, this has the meaning of `Observation.after`."""

    @property
    def measured(self) -> Array:
        return np.asarray(~np.isnan(self.values))

    @property
    def read_times(self) -> Array:
        return read_at(self.times, self.after)

    def refuse(self, faulty: Array, cause: str) -> None:
        if self.table is not None:
            refuse(self.table, faulty, cause)
        elif faulty.any():
            raise InputError(cause)

    def select(self, rows: Array) -> Self:
        arrays: dict[str, Any] = {n: x[rows] for n, x in vars(self).items() if isinstance(x, np.ndarray)}
        for name in ("columns", "labels", "conditions"):
            arrays[name] = {column: values[rows] for column, values in getattr(self, name).items()}
        return replace(self, table=self.table and self.table.select(rows), **arrays)


def read_rows(
    selection: Selection, name: str, columns: list[str], timed: bool, taken: Collection[str]
) -> DataRows:
    """`columns` are those that the formulas name, and `taken` the names that cannot be a replicate's."""
    tables, spec = selection.tables, selection.spec
    observation, table = spec.observations[name], tables.take(selection.rows(name))
    measured = selection.columns[name]
    indices = list(dict.fromkeys(i for column in measured for i in table.replicates(column, taken)))
    if len(indices) > 1:
        table.note(f"the replicates of {name} are {listed([table.title(index) for index in indices])}")
    alone = selection.is_alone(name)
    reader = Measurements(table, name, observation, alone)
    values, sides, far_limits = np.stack([reader.read(index) for index in indices], axis=-1)
    times = tables.times(table, observation.time) if timed else np.zeros(len(table))
    # A row with no measurement is still predicted, once.
    kept = ~np.isnan(values)
    kept[:, 0] |= ~kept.any(axis=1)
    kept |= "correlation_time" in observation.noise_formulas  # replicates are then known by their order
    rows = np.nonzero(kept)[0]
    return DataRows(
        times=times[rows],
        values=values[kept],
        sides=sides[kept],
        experiments=np.array(_experiments(tables, table, spec, name), dtype=object)[rows],
        columns={column: table.quantities(column)[rows] for column in columns},
        table=table.select(rows),
        unit=table.headings[indices[0]].unit or _unit_of_rows(table, alone),
        far_limits=far_limits[kept],
    )


def _unit_of_rows(table: LabTable, alone: bool) -> str:
    """A long table has a column of units."""
    column = table.first_of(("unit", "units")) if alone else None
    units = distinct_texts(table, table.index(column)) if column else []
    if any(unit.isdigit() for unit in units):  # these are wards or devices
        return ""
    if len({unit.casefold() for unit in units}) > 1:
        cause = f"the rows of one observation are in different units: {listed(units)}"
        raise table.header_error(f"{cause}; give each unit an observation, with `where: {{{column}: ...}}`")
    return units[0] if units else ""


def _experiments(tables: Tables, table: LabTable, spec: OwnProblem, name: str) -> list[str]:
    if (given := spec.observations[name].experiment) is not None:
        return [given] * len(table)
    if (named := tables.experiments(table)) is not None:
        return named
    if len(spec.experiments) > 1:
        raise table.error(0, "with several experiments, the table needs a column `experiment`")
    return [next(iter(spec.experiments), ONLY_EXPERIMENT)] * len(table)


def check_values(rows: DataRows, family: NoiseFamily, scale: Expr) -> None:
    measured, values = rows.measured, rows.values
    rows.refuse(np.full(len(values), not measured.any()), "the column of measurements is empty")
    rows.refuse(np.isinf(values), "a measurement must be finite")
    if family in noise.POSITIVE_FAMILIES:
        advice = "leave the cell empty to skip one, or write a limit such as <0.5"
        rows.refuse(values <= 0, f"{family} noise needs measurements above 0; {advice}")
    if family in noise.COUNT_FAMILIES:
        uncountable = measured & ((values < 0) | (values != np.round(values)))
        rows.refuse(
            uncountable, f"{family} noise needs whole counts of 0 or more; leave the cell empty to skip one"
        )
        rows.refuse((rows.sides == noise.BELOW) & (values == 0), "no count is below 0")
    for name, column in rows.columns.items():
        rows.refuse(measured & ~np.isfinite(column), f"the measurement needs a number in column '{name}'")
    if scale.name in rows.columns:
        rows.refuse(
            measured & (rows.columns[scale.name] <= 0), f"the noise's scale, '{scale}', must be above 0"
        )
    if family == "binomial" and rows.columns.keys() >= set(symbols_in(scale)):
        trials = evaluate(scale, rows.columns)
        rows.refuse(measured & (trials != np.round(trials)), "the number of trials must be whole")
        rows.refuse(values + (rows.sides == noise.ABOVE) > trials, "there are more successes than trials")


def simulate_rows(
    spec: SimulatedData,
    formula: Expr,
    family: noise.NoiseFamily,
    scale: Expr,
    df: float,
    rng: np.random.Generator,
) -> tuple[dict[str, Array], Array]:
    """The covariates, and the measurements at the true parameters."""
    names = alphabetical(spec.covariates)
    columns = {name: rng.normal(0, np.sqrt(spec.covariates[name]), spec.rows) for name in names}
    values = {"time": 0.0, **spec.truth, **columns}
    expected, spread = (np.broadcast_to(evaluate(part, values), spec.rows) for part in (formula, scale))
    if not (np.isfinite(expected).all() and (spread > 0).all()):
        raise KeyedError("at these values the formula is not finite, or the noise's scale is not positive")
    return columns, noise.draw(family, expected, spread, rng, df)
