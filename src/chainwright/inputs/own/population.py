"""Parameters that have one value for each subject, plate or batch."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from chainwright.core.expressions import Expr, substitute, symbol, symbols_in
from chainwright.core.priors import JointPrior, Prior
from chainwright.inputs.config.base import KeyedError, alphabetical, require_known
from chainwright.inputs.own.rows import DataRows
from chainwright.inputs.own.schema import OwnProblem
from chainwright.inputs.own.tables import label_of, labels_in, listed
from chainwright.inputs.readers.headings import key

MAX_PARAMETERS = 10_000

Labels = Mapping[str, str]
"""A subject's label in each column."""


class Population:
    def __init__(self, spec: OwnProblem) -> None:
        spellings: dict[str, str] = {}
        self.per = {
            n: spellings.setdefault(key(one.per), one.per) for n, one in spec.parameters.items() if one.per
        }
        """The column of each parameter that has one."""
        self._new = [
            {spellings.get(key(c), c): label_of(v) for c, v in new.items()} for new in spec.new_subjects
        ]
        self._order = spec.order
        self._seen: dict[tuple[tuple[str, str], ...], None] = {}
        self._models: dict[tuple[str, str], str] = {}

    def columns_of(self, names: Iterable[str]) -> list[str]:
        return list(dict.fromkeys(self.per[name] for name in names if name in self.per))

    def copies(self, names: Iterable[str], labels: Labels) -> dict[str, Expr]:
        """What stands for each of these parameters in one subject."""
        return {n: symbol(_copy_name(n, labels[self.per[n]])) for n in names if n in self.per}

    def like(self, labels: Labels) -> Labels:
        """A new subject follows the design of the first one."""
        return {column: self._models.get((column, label), label) for column, label in labels.items()}

    def label(self, rows: DataRows, needed: list[str]) -> DataRows:
        """The rows with their labels in every column of `per` that the table has, and in the `needed`."""
        table = rows.table
        if table is None:
            if needed:
                raise KeyedError(f"simulated data have no column '{needed[0]}'", "parameters")
            return rows
        columns = dict.fromkeys([*needed, *filter(table.has, self.per.values())])
        rows = replace(rows, labels={c: np.array(labels_in(table, c), dtype=object) for c in columns})
        complete = np.ones(len(table), dtype=bool)
        for column, labels in rows.labels.items():
            rows.refuse(rows.measured & (labels == ""), f"the measurement needs a label in '{column}'")
            complete &= labels != ""
        return rows.select(np.flatnonzero(complete))

    def with_new_subjects(self, observed: dict[str, DataRows]) -> dict[str, DataRows]:
        for name, column in self.per.items():
            if not any(column in rows.labels for rows in observed.values()):
                raise KeyedError(
                    f"no table of measurements has a column '{column}'", "parameters", name, "per"
                )
        for index, new in enumerate(self._new):
            require_known(new, dict.fromkeys(self.per.values()), "a column of `per`", "new_subjects", index)
            known = {c: [x for rows in observed.values() for x in rows.labels.get(c, ())] for c in new}
            if not (fresh := [column for column in new if new[column] not in known[column]]):
                raise KeyedError("this needs a label that the data do not have", "new_subjects", index)
            finest = max(fresh, key=lambda column: len(set(known[column])))
            self._models[finest, new[finest]] = known[finest][0]
            observed = {n: _with_copy(rows, finest, known[finest][0], new) for n, rows in observed.items()}
        for rows in observed.values():
            for labels in dict.fromkeys(zip(*rows.labels.values(), strict=True)):
                self._seen[tuple(zip(rows.labels, labels, strict=True))] = None
        return observed

    def _combinations(self, columns: list[str]) -> list[Labels]:
        """The combinations of these columns' labels that share a row."""
        seen = (dict(pairs) for pairs in self._seen)
        found = dict.fromkeys(tuple(one[c] for c in columns) for one in seen if one.keys() >= set(columns))
        return [dict(zip(columns, labels, strict=True)) for labels in found]

    def expand(self, prior: JointPrior) -> JointPrior:
        """The prior of every copy. It needs `with_new_subjects` to have seen the rows."""
        if not self.per:
            return prior
        marginals: dict[str, Prior] = {}
        shared_first = sorted(prior.names, key=self.per.__contains__)
        for name in prior.names if self._order else shared_first:
            marginals |= self.priors_of(name, prior.marginals[name])
        constraints = []
        for index, constraint in enumerate(prior.constraints):
            columns = self.columns_of(names := symbols_in(constraint))
            if not (combinations := self._combinations(columns)):
                raise KeyedError(f"no table has all of {', '.join(columns)}", "constraints", index)
            constraints += [substitute(constraint, self.copies(names, labels)) for labels in combinations]
        return JointPrior(marginals, tuple(constraints))

    def priors_of(self, name: str, marginal: Prior) -> dict[str, Prior]:
        """The priors of the parameter's copies, or its own if it has none."""
        if name in self.per:
            return self._copies_of(name, marginal)
        if parents := [parent for parent in marginal.parents if parent in self.per]:
            cause = f"'{parents[0]}' has a value for each {self.per[parents[0]]}, so this needs `per` too"
            raise KeyedError(cause, "parameters", name)
        return {name: marginal}

    def _copies_of(self, name: str, marginal: Prior) -> dict[str, Prior]:
        column, columns = self.per[name], self.columns_of([name, *marginal.parents])
        labels = alphabetical(one[column] for one in self._combinations([column]))
        if len(labels) * len(self.per) > MAX_PARAMETERS:
            cause = f"{len(labels):,} labels in '{column}' pass the limit of {MAX_PARAMETERS:,} parameters"
            raise KeyedError(cause, "parameters", name, "per")
        within: dict[str, list[Labels]] = {label: [] for label in labels}
        for one in self._combinations(columns):
            within[one[column]].append(one)
        for label, groups in within.items():
            if len(groups) != 1:
                others = " and ".join(columns[1:])
                found = listed([" ".join(one[c] for c in columns[1:]) for one in groups]) or "none"
                cause = f"this prior needs each {column} to be in one {others}, and '{label}' is in {found}"
                raise KeyedError(cause, "parameters", name)
        return {
            _copy_name(name, label): marginal.substitute(self.copies(marginal.parents, groups[0]))
            for label, groups in within.items()
        }


def _copy_name(name: str, label: str) -> str:
    """NetCDF takes a / in a name for a path, so a division slash stands in for it."""
    return f"{name}[{label}]".replace("/", "\N{DIVISION SLASH}")


def _with_copy(rows: DataRows, column: str, model: str, new: Labels) -> DataRows:
    """The rows of subject `model` once more, unmeasured and with new labels."""
    if column not in rows.labels:
        return rows
    count = len(rows.values)
    longer = rows.select(np.concatenate([np.arange(count), np.flatnonzero(rows.labels[column] == model)]))
    longer.values[count:], longer.sides[count:] = np.nan, 0
    for name in new.keys() & longer.labels.keys():
        longer.labels[name][count:] = new[name]
    return longer
