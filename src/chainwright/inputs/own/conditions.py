"""Columns that set a value of the model, such as a dose or a body weight."""

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from chainwright.core.arrays import Array
from chainwright.core.expressions import symbols_in
from chainwright.core.model import Model
from chainwright.inputs.config.base import KeyedError, alphabetical, require_known
from chainwright.inputs.own.histories import Histories
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.subjects import Key, Subjects, keys_of
from chainwright.inputs.own.tables import Tables, listed
from chainwright.inputs.readers import numbers
from chainwright.inputs.readers.headings import key
from chainwright.inputs.readers.lab_table import LabTable


class ConditionColumns:
    """Every other use of a column must have been made. `covariates` have no value but a column's."""

    def __init__(
        self,
        tables: Tables,
        spec: OwnProblem,
        subjects: Subjects,
        model: Model,
        covariates: Collection[str],
        histories: Histories | None,
    ) -> None:
        self._tables, self._spec, self._subjects, self._model = tables, spec, subjects, model
        self._covariates, self._histories = covariates, histories
        settable = {*model.initial, *covariates} - {*spec.parameters, *spec.inputs}
        what = "a value of the model that can be set"
        require_known(spec.conditions or (), alphabetical(settable), what, "conditions")
        self.carried: list[str] = []
        """These columns change with a subject's time, and the histories give the rows their values."""
        self._sources: dict[str, list[LabTable]] = {}
        self._known: dict[tuple[str, int, Key], dict[Key, set[float]]] = {}

    def read(self, observed: dict[str, DataRows]) -> dict[str, DataRows]:
        spec, histories = self._spec, self._histories
        named = {*self._covariates, *(spec.conditions or ())}
        labels = {key(column) for rows in observed.values() for column in rows.labels}
        labels.update(map(key, histories.matching.occasions if histories else ()))
        constants = self._constants() if spec.conditions is None else []
        # Reading a column uses it, so all are chosen before any is read.
        for name in alphabetical({*named, *constants}):
            having = (table for table in self._tables if table.has(name))
            if found := [table for table in having if name in named or self._sets(table, name, labels)]:
                self._sources[name] = found
        for name in alphabetical(named.difference(self._sources)):
            raise KeyedError(f"no table has a column '{name}'", "conditions")
        for name, sources in self._sources.items():
            for source in sources:
                source.index(name)
        self.carried = [name for name in self._sources if histories and histories.carries(name, observed)]
        return {name: self._completed(rows) for name, rows in observed.items()}

    def _constants(self) -> list[str]:
        """A column named like a species holds measurements of it, and experiments keep what they set."""
        spec, model = self._spec, self._model
        dosed = self._histories.table.species if self._histories else []
        others = {*model.rates, *spec.parameters, *spec.inputs, *spec.set_by_experiments, *dosed}
        grouping = {key(one.per) for one in spec.parameters.values() if one.per}
        return [name for name in model.initial if name not in others and key(name) not in grouping]

    def _sets(self, table: LabTable, name: str, labels: Collection[str]) -> bool:
        """A column that matches rows with their doses may also set a value. One with another use may not."""
        model = self._model
        for index in set(table.find(name)) - (set() if key(name) in labels else table.used):
            heading = table.headings[index].name
            # K is seldom k, though Dose is dose. Where there are doses, wt is WT and no wild type.
            if heading == name or (
                len(name) > (1 if self._histories else 2) and heading not in model.initial | model.assignments
            ):
                cells = table.column(index)
                return any(numbers.readings(cell) and not numbers.is_missing(cell) for cell in cells)
        return False

    def _completed(self, rows: DataRows) -> DataRows:
        conditions, complete = {}, np.ones(len(rows.values), dtype=bool)
        for name in self._sources.keys() - self.carried if rows.table else ():
            values = self._values(rows, name)
            is_own = any(rows.table and rows.table.header is table.header for table in self._sources[name])
            if is_own or name in self._covariates or not np.isnan(values).all():
                cause = f"the measurement needs a number in column '{name}'"
                rows.refuse(rows.measured & ~np.isfinite(values), cause)
                conditions[name], complete = values, complete & np.isfinite(values)
        conditions = {name: conditions[name] for name in alphabetical(conditions)}
        rows = replace(rows, conditions=conditions).select(np.flatnonzero(complete))
        for name in rows.conditions:
            assert rows.table is not None
            if name not in (self._spec.conditions or ()) and _follows_time(rows, name):
                raise rows.table.header_error(
                    f"'{name}' changes with the time. List it under `inputs` if it changed during one run, "
                    "or under `conditions` if each value had a run of its own; `ignore` leaves it unused"
                )
        return rows

    def _values(self, rows: DataRows, name: str) -> Array:
        """A subject's value need be written only once, in any row of any table."""
        table, sources = rows.table, self._sources[name]
        assert table is not None
        is_own = any(table.header is source.header for source in sources)
        values = table.quantities(name) if is_own else np.full(len(table), np.nan)
        for source in sources:
            wanted = [*rows.labels, *self._subjects.of(table), "experiment"]
            columns = tuple(c for c in dict.fromkeys(wanted) if table.has(c) and source.has(c))
            is_for_all = source is self._tables.doses and self._histories and not self._histories.columns
            gaps = np.flatnonzero(np.isnan(values))
            if len(gaps) and (set(columns) - {"experiment"} or is_for_all):
                known = self._by_subject(source, name, columns)
                for row, subject in zip(gaps, keys_of(table.select(gaps), columns), strict=True):
                    if len(known.get(subject, ())) == 1:
                        (values[row],) = known[subject]
        return values

    def _by_subject(self, source: LabTable, name: str, columns: Key) -> dict[Key, set[float]]:
        if (place := (name, id(source), columns)) not in self._known:
            known = self._known[place] = {}
            for subject, value in zip(
                keys_of(source, columns), source.quantities(name).tolist(), strict=True
            ):
                known.setdefault(subject, set()).update([] if np.isnan(value) else [value])
        return self._known[place]

    def notes(self, observed: dict[str, DataRows], followed: Collection[str]) -> Iterator[str]:
        """The model has to follow some of the carried columns during a run."""
        for name, sources in self._sources.items():
            file = sources[0].path.name
            if name in self.carried and name not in followed:
                yield f"{file}: column '{name}' has a value for each dose or run"
                continue
            if name in self.carried:
                forward = "from its row on (`carry: backward` is NONMEM's way)"
                how = forward if self._spec.carry == "forward" else "since the row before, as in NONMEM"
                yield f"{file}: column '{name}' changes within a subject, and a value holds {how}"
                continue
            values = np.unique(
                np.concatenate([[], *(rows.conditions.get(name, []) for rows in observed.values())])
            )
            what = f"sets the model's {name} to" if name in self._model.initial else "holds"
            yield f"{file}: column '{name}' {what} {listed([f'{value:g}' for value in values])}"


def late_conditions(
    spec: OwnProblem, model: Model, covariates: Collection[str], observed: dict[str, DataRows]
) -> tuple[dict[str, list[str]], list[str]]:
    """Each experiment's columns that take effect only as its steady state is left, and notes that say so."""
    names = alphabetical(
        {name for rows in observed.values() for name in rows.conditions if name in model.initial}
    )
    chosen = spec.conditions if isinstance(spec.conditions, dict) else {}
    late: dict[str, list[str]] = {}
    notes = []
    for experiment, periods in spec.experiments.items():
        if periods[0].duration != "steady_state" or periods[-1].duration == "steady_state" or not names:
            continue
        late[experiment] = [name for name in names if chosen.get(name) == "after_steady_state"]
        # If nothing else disturbs the steady state, the curves would be flat.
        flat = not (any(one.set for one in periods[1:]) or spec.doses or spec.inputs or _moves_itself(model))
        times = np.concatenate([rows.times[rows.experiments == experiment] for rows in observed.values()])
        if flat and not chosen and (np.isfinite(times) & (times > (spec.start or 0))).any():
            if len(names) > 1 or names[0] in covariates:
                example = ", ".join(
                    f"{name}: {'start' if i else 'after_steady_state'}" for i, name in enumerate(names)
                )
                cause = f"nothing disturbs the steady state of '{experiment}', so its curves would be flat"
                raise KeyedError(
                    f"{cause}; say when each column takes effect, as in {{{example}}}", "conditions"
                )
            late[experiment] = names
        for name in names:
            other = "start" if name in late[experiment] else "after_steady_state"
            when = "after" if name in late[experiment] else "during"
            notes.append(
                f"Column '{name}' takes effect {when} the run to steady state; "
                f"`conditions: {{{name}: {other}}}` changes that."
            )
    for name, when in chosen.items():
        if when == "after_steady_state" and not any(name in found for found in late.values()):
            raise KeyedError(
                "no experiment begins with a steady state and goes on after it", "conditions", name
            )
    return late, notes


def _moves_itself(model: Model) -> bool:
    return bool(model.events) or "time" in symbols_in(*model.rates.values(), *model.assignments.values())


def _follows_time(rows: DataRows, name: str) -> bool:
    """Whether some subject has several values, and no subject two at one time."""
    subjects = list(zip(rows.experiments, *rows.labels.values(), strict=True))
    moments = set(zip(subjects, rows.times, strict=True))
    values = set(zip(subjects, rows.conditions[name], strict=True))
    both = set(zip(subjects, rows.times, rows.conditions[name], strict=True))
    return len(values) > len(set(subjects)) and len(both) == len(moments)
