"""How the doses into one species arrive.

Where the table alone says when, a timetable's rows give them. Where the model has a say, as with a fitted
lag, a row only books a dose, and events with delays deliver it. Either way the doses themselves are data.
The compiled engine knows these events by their form, in `lockstep/deliveries.py`.
"""

import math
import re
from collections.abc import Collection, Mapping
from functools import reduce
from typing import NamedTuple

from chainwright.core.expressions import Expr, apply, evaluate, number, parse, substitute, symbol, symbols_in
from chainwright.core.model import Model
from chainwright.inputs.config.base import KeyedError, require_known
from chainwright.inputs.own.doses import MODELLED_DURATION, MODELLED_RATE, Dose, DoseTable
from chainwright.inputs.own.driven_model import DrivenModel
from chainwright.inputs.own.table_specs import DOSE_FORMULAS, Doses
from chainwright.inputs.own.vocabulary import Kind

_BOLUS, _INFUSION = 1, 2
_SIZE = Kind(r"bsa|[ab]?wg?t|bw|mw", "weight mass")
_VOLUME = re.compile(r"(?i)v.{0,3}|vol.*|v_.*")
_SHARES = (0.01, 10)
"""A number outside these is a change of units rather than a bioavailability."""


class Arrival(NamedTuple):
    """A dose's amount, lag and duration as numbers, or else what the model needs to compute them."""

    amount: float
    lag: float
    duration: float
    cells: dict[str, float]


def dose_formulas(spec: Doses, table: DoseTable, model: Model) -> dict[str, dict[str, Expr]]:
    """Each species' formulas, as far as some dose uses them."""
    found: dict[str, dict[str, Expr]] = {target: {} for target in table.targets}
    codes = {(dose.target, dose.rate) for dose in table.doses.values() if dose.rate < 0}
    for setting, neutral in zip(DOSE_FORMULAS, "11000", strict=True):
        given = getattr(spec, setting) or neutral
        if isinstance(given, dict):
            require_known(given, table.species, "a species that receives doses", "doses", setting)
        code = {"rate": MODELLED_RATE, "duration": MODELLED_DURATION}.get(setting)
        for target, formulas in found.items():
            text = given if isinstance(given, str) else given.get(target, neutral)
            formulas[setting] = parse(text if code is None or (target, code) in codes else neutral)
        if code and given != neutral and all(code != used for _, used in codes):
            table.whole.note(f"no dose has RATE {code}, so the formula for its {setting} is not used")
    for target in sorted({dose.target for dose in table.doses.values() if dose.rate not in (0, -2)}):
        formulas = found[target]
        if spec.scale is None:
            formulas["factor"], formulas["scale"] = _split(formulas["factor"], model)
        if not formulas["factor"].equals(1):
            how = "changes the duration of an infusion at a given rate, and not the rate"
            table.whole.note(f"the bioavailability {formulas['factor']} {how}")
    return found


def _split(factor: Expr, model: Model) -> tuple[Expr, Expr]:
    """The bioavailability in a `factor` such as F / V, and the change of units, which scales rates too."""
    parts, pending = ([number(1)], [number(1)]), [(factor, False)]
    while pending:
        node, divides = pending.pop()
        if node.op in ("mul", "div"):
            pending += [(node.args[1], divides != (node.op == "div")), (node.args[0], divides)]
            continue
        converts = node.name in _SIZE or (node.is_number and not _SHARES[0] < node.value < _SHARES[1])
        converts |= divides and bool(
            _VOLUME.fullmatch(node.name) or f'compartment id="{node.name}"' in model.sbml
        )
        if (divides and node.name and not converts) or (node.is_number and node.value == 100):
            cause = (
                f"'{node}' may belong to a bioavailability, which shortens an infusion at a given rate, or"
            )
            advice = "to a change of units, which does not. Put the latter under `scale`, or set `scale: 1`"
            raise KeyedError(f"{cause} {advice}", "doses", "factor")
        parts[converts].append(1 / node if divides else node)
    share, scale = (reduce(Expr.__mul__, part) for part in parts)
    return (factor, scale) if scale.equals(1) else (share, scale)


class DoseRoute:
    def __init__(
        self,
        target: str,
        doses: Collection[Dose],
        formulas: dict[str, Expr],
        data: Collection[str],
        dosewise: Collection[str],
    ) -> None:
        """`data` are the names that have a number for each dose. The model cannot supply the `dosewise`."""
        self.target, self.formulas = target, formulas
        self.has_boluses = any(not dose.infused for dose in doses)
        self._has_infusions = any(dose.infused for dose in doses)
        self._at_rates = any(dose.rate > 0 or dose.rate == MODELLED_RATE for dose in doses)
        named = {setting: set(symbols_in(formula)) for setting, formula in formulas.items()}
        known = {setting for setting, names in named.items() if names <= set(data)}
        varies = not named["factor"].isdisjoint(dosewise)
        self.booked = not known >= {"lag", "rate", "duration"}
        self.booked |= "factor" not in known and (self._at_rates or (varies and self._has_infusions))
        # Otherwise the factor stays a formula, so that a scenario can set what it names.
        self._folded = not self.booked and "factor" in known and (self._at_rates or varies)
        settings = ["factor", "lag", "rate", "duration"] if self.booked else ["factor"] * (not self._folded)
        self._columns = sorted({name for one in settings for name in named[one] if name in dosewise})
        self.inflow = ""
        self.filler: dict[str, float] = {}
        """Rows without such a dose get these numbers, at which the formulas are defined."""

    def column(self, name: str) -> str:
        return f"{name}[{self.target}]"

    @property
    def adds_up(self) -> bool:
        """Whether two doses of one time can share a row."""
        return not (self.booked or self._columns)

    def drive(self, driven: DrivenModel, before: Expr, resized: Mapping[str, Expr]) -> dict[str, Expr]:
        """A row's changes. `before` is the target just before a bolus, and `resized` what else is new."""
        own = {name: symbol(self.column(f"of {name}")) for name in self._columns}
        formulas = {setting: substitute(formula, own) for setting, formula in self.formulas.items()}
        factor, scale = number(1) if self._folded else formulas["factor"], self.formulas["scale"]
        if self._has_infusions:
            self.inflow = driven.add_inflow(self.target, scale if self.booked else factor * scale)
        if self.booked:
            return self._book(driven, formulas)
        changes = {self.inflow: symbol(self.column("rate"))} if self.inflow else {}
        if self.has_boluses:
            added = factor * substitute(scale, resized) * symbol(self.column("bolus"))
            changes = {
                self.target: before + added / substitute(driven.size_of(self.target), resized)
            } | changes
        return changes

    def _book(self, driven: DrivenModel, formulas: dict[str, Expr]) -> dict[str, Expr]:
        due, amount, lag, arrived = (self._variable(driven, x) for x in ("due", "amount", "lag", "arrived"))
        dose, code = symbol(self.column("bolus")), symbol(self.column("code"))
        kind, available = apply("if", dose, _BOLUS, 0), formulas["factor"] * dose
        changes = {amount.name: available, lag.name: formulas["lag"]}
        added = self.formulas["scale"] * arrived / driven.size_of(self.target)
        settled = {self.target: symbol(self.target) + added, due.name: number(0), arrived.name: number(0)}
        pending = apply("or", *(apply("not", apply("eq", signal, 0)) for signal in (due, arrived)))
        driven.add_event(apply("eq", due, _BOLUS), {arrived.name: amount}, lag)
        if self._has_infusions:
            span, step = self._variable(driven, "duration"), self._variable(driven, "step")
            modelled = apply("eq", code, MODELLED_RATE)
            length = symbol(self.column("duration")) * apply(
                "if", apply("lt", 0, code), formulas["factor"], 1
            )
            length = apply("if", modelled, available / apply("if", modelled, formulas["rate"], 1), length)
            length = apply("if", apply("eq", code, MODELLED_DURATION), formulas["duration"], length)
            kind = apply("if", dose, apply("if", length, _INFUSION, _BOLUS), 0)
            # A negative delay fails the simulation, which a negative duration must too.
            changes |= {span.name: length, lag.name: apply("if", apply("lt", length, 0), -1, formulas["lag"])}
            for sign, delay in ((1, lag), (-1, lag + span)):
                driven.add_event(apply("eq", due, _INFUSION), {step.name: sign * amount / span}, delay)
            settled |= {self.inflow: symbol(self.inflow) + step, step.name: number(0)}
            pending = apply("or", pending, apply("not", apply("eq", step, 0)))
        driven.add_event(pending, settled)
        return changes | {due.name: kind}

    def _variable(self, driven: DrivenModel, what: str) -> Expr:
        return symbol(driven.add_variable(f"_{self.target}_{what}"))

    def arrival(self, dose: Dose, values: Mapping[str, float]) -> Arrival:
        """Raises a ValueError if the numbers make no dose."""
        cells = {self.column(f"of {name}"): values[name] for name in self._columns}
        if not self.filler:
            self.filler.update(cells)
        if self.booked:
            cells |= {self.column("code"): dose.rate, self.column("duration"): dose.duration}
            return Arrival(dose.amount, 0, 0, cells)
        share = self.number("factor", values) if self._folded else 1
        duration = dose.duration * (share if dose.rate > 0 else 1)
        if dose.rate == MODELLED_RATE:
            if not (rate := self.number("rate", values)):
                raise ValueError(f"the dose's rate, {self.formulas['rate']}, is 0")
            duration = share * dose.amount / rate
        elif dose.rate == MODELLED_DURATION and not (duration := self.number("duration", values)):
            raise ValueError(f"the dose's duration, {self.formulas['duration']}, is 0")
        return Arrival(share * dose.amount, self.number("lag", values), duration, cells)

    def number(self, setting: str, values: Mapping[str, float]) -> float:
        formula = self.formulas[setting]
        found = formula.value if formula.is_number else float(evaluate(formula, values))
        if not 0 <= found < math.inf:
            raise ValueError(f"the dose's {setting}, {formula}, is {found:g}, and must be 0 or more")
        return found
