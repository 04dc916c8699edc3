"""The condition and experiment tables, as periods."""

import math
from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from chainwright.core.errors import suggest
from chainwright.core.expressions import Expr, number, substitute, symbols_in
from chainwright.core.model import Model
from chainwright.core.problem import STEADY_STATE, Period
from chainwright.inputs.petab.tables import PetabRow
from chainwright.inputs.petab.v2.models import Namespace


class Change(NamedTuple):
    value: Expr
    record: PetabRow


Changes = dict[str, Change]
"""The change to each target."""
Timetable = dict[float, Changes]
"""The changes by the time at which a period starts, in order. At -inf is a run to steady state."""


def read_conditions(records: list[PetabRow]) -> dict[str, Changes]:
    conditions: dict[str, Changes] = {}
    for record in records:
        change = Change(record.formula("targetValue"), record)
        _add(
            conditions.setdefault(record.identifier("conditionId"), {}), record.identifier("targetId"), change
        )
    return conditions


def _add(changes: Changes, target: str, change: Change) -> None:
    if (other := changes.setdefault(target, change)) is not change:
        place = f"line {other.record.line} of {other.record.path.name}"
        raise change.record.error(f"'{target}' is set at the same time by {place} too")


def read_timetables(records: list[PetabRow], conditions: Mapping[str, Changes]) -> dict[str, Timetable]:
    timetables: dict[str, Timetable] = {}
    for record in sorted(records, key=lambda record: record.number("time")):
        if record.number("time") == math.inf:
            raise record.error("a period starts at a finite time, or at -inf to run to steady state first")
        timetable = timetables.setdefault(record.identifier("experimentId"), {})
        changes = timetable.setdefault(record.number("time"), {})
        if (name := record.text("conditionId", "")) and name not in conditions:
            raise record.error(f"there is no condition '{name}'.{suggest(name, conditions)}")
        for target, change in conditions.get(name, {}).items():
            _add(changes, target, change)
    return timetables


@dataclass(frozen=True)
class ModelExperiment:
    """One experiment on one model."""

    timetable: Timetable
    space: Namespace
    model: Model
    parameters: Collection[str]

    def period_of(self, measurement: PetabRow) -> int:
        """A measurement at the moment of a change is taken after it."""
        starts, time = list(self.timetable), measurement.number("time")
        index = bisect_right(starts, time) - 1
        if index < 0 or (starts[index] == -math.inf and time != math.inf):
            first = next(filter(math.isfinite, starts), math.inf)
            raise measurement.error(f"this measurement comes before its experiment's start, time {first:g}")
        return index

    def periods(self) -> list[Period]:
        """The last runs on without end."""
        periods: list[Period] = []
        for (start, changes), end in zip(
            self.timetable.items(), [*self.timetable, math.inf][1:], strict=True
        ):
            start, end = (0.0, STEADY_STATE) if start == -math.inf else (start, end)
            if self.model.events and math.isfinite(end):
                end = math.nextafter(end, start)  # an event that is due at a change comes after it
            values = {
                self._target(name, c): self._value(c, start, not periods) for name, c in changes.items()
            }
            periods.append(Period(end, values, start))
        if self.space.switch:
            periods[0] = replace(periods[0], changes=periods[0].changes | {self.space.switch: number(1)})
        return periods

    def _target(self, name: str, change: Change) -> str:
        if name not in self.space.ids:
            cause = f"the target '{name}' names nothing in {self.space.path.name}"
            raise change.record.error(f"{cause}.{suggest(name, self.space.ids)}")
        if (target := self.space.ids[name]) in self.parameters:
            raise change.record.error(f"'{name}' is in the parameter table, so a condition cannot set it")
        if target not in self.model.initial:
            raise change.record.error(f"'{name}' follows a rule of the model, so a condition cannot set it")
        return target

    def _value(self, change: Change, start: float, is_first: bool) -> Expr:
        value = substitute(self.space.translate(change.value, change.record), {"time": number(start)})
        if value.is_number and not math.isfinite(value.value):
            raise change.record.error(f"the targetValue must be finite, not {value.value:g}")
        for name in symbols_in(change.value) if is_first else ():
            if name != "time" and self.space.ids[name] not in self.parameters:
                cause = f"this begins an experiment, when '{name}' has no value yet"
                raise change.record.error(f"{cause}; it may name only parameters of the parameter table")
        return value
