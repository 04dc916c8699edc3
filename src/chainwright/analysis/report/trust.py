"""A problem's verdict on the page: that of its main draws, and what other methods' draws add to it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from chainwright.analysis.verdict.checks import Check, Checks, Level
from chainwright.analysis.verdict.words import HEADLINES, LABELS, Words, advice, words_of

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Trust:
    checks: Checks

    @property
    def doubts(self) -> list[Words]:
        return list(map(words_of, self.checks.failed))

    @property
    def passed(self) -> list[Words]:
        return list(map(words_of, self.checks.at("good")))

    @property
    def level(self) -> Level:
        return self.checks.level

    @property
    def label(self) -> str:
        return LABELS[self.level]

    @property
    def headline(self) -> str:
        return HEADLINES[self.level]

    @property
    def advice(self) -> str:
        return advice(self.checks)


def least_ess(run: Row) -> float:
    return float(pd.Series([run["min_ess_bulk"], run["min_ess_tail"]], dtype=float).min(skipna=False))


def comparison_checks(method: str, rows: pd.DataFrame | None, mode_checks: Sequence[Row]) -> Iterator[Check]:
    """`rows` of `agreement`. A comparison says nothing if it has not converged or is in a minor mode."""
    minor = {row["method"]: row["message"] for row in mode_checks if row["minor"]}
    if method in minor:
        yield Check("minor_mode", False, {"message": minor[method]})
    if rows is None or not len(own := rows[(rows["method"] == method) | (rows["versus"] == method)]):
        return
    (other,) = {own["method"].iloc[0], own["versus"].iloc[0]} - {method}
    names = list(own.loc[own["verdict"] == "disagree", "parameter"])
    if minor.keys().isdisjoint([method, other]) and (names or (own["verdict"] == "agree").all()):
        yield Check("agreement", not names, {"versus": other, "parameters": names})
