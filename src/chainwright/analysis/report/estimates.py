"""A problem's estimates, as the page and the end of a run give them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from chainwright.analysis.report.model import prior_words
from chainwright.analysis.words import rounded
from chainwright.core.priors import JointPrior

COLUMNS = ("problem", "parameter", "kind", "median", "lower_95", "upper_95", "unit", "estimate", "interval")

_LOG_SPAN = 30  # the ratio of a family's ends from which its bars share a logarithmic scale


class QuotedEstimate(NamedTuple):
    parameter: str
    kind: str
    """This is `parameter` or `derived`."""
    median: float
    lower_95: float
    upper_95: float
    unit: str
    estimate: str
    interval: str
    origin: str
    """The parameter's prior, or the derived quantity's formula."""
    determined: str
    """The verdict of `identifiability`, if there is one."""

    @property
    def stem(self) -> str:
        """The name without its label: `effect` for `effect[Leeds]`."""
        return self.parameter.partition("[")[0]


@dataclass(frozen=True)
class Family:
    """The copies of one quantity, such as each patient's."""

    name: str
    members: Sequence[QuotedEstimate]

    @property
    def origin(self) -> str:
        """The members' shared prior or formula, or those of the first and the last if they differ."""
        first, *_, last = self.members
        if all(one.origin == first.origin for one in self.members):
            return first.origin
        return "; ".join(f"for {one.parameter}, {one.origin}" for one in (first, last))

    @property
    def _ends(self) -> tuple[float, float]:
        known = [one for one in self.members if math.isfinite(one.median)]
        return min(one.lower_95 for one in known), max(one.upper_95 for one in known)

    @property
    def is_logarithmic(self) -> bool:
        return any(math.isfinite(one.median) for one in self.members) and (
            0 < _LOG_SPAN * self._ends[0] < self._ends[1]
        )

    def bars(self) -> list[tuple[float, ...] | None]:
        """Each member's lower end, median and upper end, in percent of the family's whole range."""
        if not any(math.isfinite(one.median) for one in self.members):
            return [None] * len(self.members)
        scaled = math.log if self.is_logarithmic else float
        low, high = map(scaled, self._ends)
        return [
            tuple(100 * (scaled(x) - low) / (high - low) for x in (one.lower_95, one.median, one.upper_95))
            if high > low and math.isfinite(one.median)
            else None
            for one in self.members
        ]


def estimates_of(
    summary: pd.DataFrame,
    prior: JointPrior,
    units: Mapping[str, str],
    formulas: Mapping[str, str],
    determined: Mapping[str, str],
) -> list[QuotedEstimate]:
    """`summary` holds one method's rows."""

    def estimate(row: Mapping[Any, Any]) -> QuotedEstimate:
        name, ends = row["parameter"], (row["q50"], row["q2.5"], row["q97.5"])
        stem, marginal = name.partition("[")[0], prior.marginals.get(name)
        kind, origin = ("parameter", prior_words(marginal)) if marginal else ("derived", formulas.get(stem))
        unit = units.get(name) or units.get(stem, "")
        return QuotedEstimate(
            name, kind, *ends, unit, *rounded(*ends), origin or "", determined.get(name, "")
        )

    return list(map(estimate, summary.to_dict("records")))


def arranged(estimates: Sequence[QuotedEstimate], kind: str) -> tuple[list[QuotedEstimate], list[Family]]:
    """The estimates of one kind that stand alone, and the families of the others."""
    by_stem: dict[str, list[QuotedEstimate]] = {}
    for one in estimates:
        if one.kind == kind:
            by_stem.setdefault(one.stem, []).append(one)
    alone = [members[0] for members in by_stem.values() if len(members) == 1]
    return alone, [Family(stem, members) for stem, members in by_stem.items() if len(members) > 1]


def filled_columns(estimates: Sequence[QuotedEstimate]) -> dict[str, bool]:
    return {
        "unit": any(one.unit for one in estimates),
        "determined": any(one.determined for one in estimates),
    }
