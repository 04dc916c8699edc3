"""What the report says of each problem, taken from the shared tables and the problem's own files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from chainwright.analysis.answers.kinds import FINDINGS, KINDS
from chainwright.analysis.population import knots_of, subjects_parameters
from chainwright.analysis.report import estimates
from chainwright.analysis.report.methods import Methods, least_ess, methods_of
from chainwright.analysis.report.outlook import Outlook
from chainwright.analysis.report.scope import Group, main_method
from chainwright.analysis.verdict.checks import Check, Checks, Level
from chainwright.analysis.verdict.words import HEADLINES, LABELS, Words, advice, words_of
from chainwright.analysis.words import listed
from chainwright.core.problem import ProblemSpec
from chainwright.store.layout import read_record
from chainwright.store.plots import Plots
from chainwright.store.tables import read_table

_STOPS = {"bar": "met the bar", "cap": "hit its cap", "lost": "lost its comparison"}
_OVERVIEW_COLUMNS = "problem method convergence agreement panel_a warning role trust headline advice"
Row = Mapping[Any, Any]


class Part(NamedTuple):
    owner: str
    """A problem's name, or a comparison's."""
    kind: str
    folder: str
    """The answer's folder within the results."""
    question: str
    warnings: list[str]
    findings: list[str]
    tables: dict[str, pd.DataFrame]
    figures: tuple[str, ...]


def read_part(results: Path, kind: str, folder: str) -> Part:
    record = read_record(results / folder / FINDINGS)
    tables = {name: read_table(results / folder / f"{name}.tsv") for name in KINDS[kind].tables}
    words = (KINDS[kind].question, record["warnings"], record["findings"])
    return Part(record["owner"], kind, folder, *words, tables, KINDS[kind].figures)


def is_current(answer: Mapping[str, Any]) -> bool:
    """Whether it is no older than what it was made from. The page shows earlier runs' answers too."""
    made, *sources = (Path(file) for file in (answer["findings"], *answer["sources"]))
    return made.is_file() and all(
        path.is_file() and path.stat().st_mtime <= made.stat().st_mtime for path in sources
    )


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


def comparison_checks(method: str, rows: pd.DataFrame | None, mode_checks: Sequence[Row]) -> Iterator[Check]:
    """The checks that other methods add, from the `rows` of `agreement`. Only a converged method counts."""
    minor = {row["method"]: row["message"] for row in mode_checks if row["minor"]}
    if method in minor:
        yield Check("minor_mode", False, {"message": minor[method]})
    if rows is None or not len(own := rows[(rows["method"] == method) | (rows["versus"] == method)]):
        return
    (other,) = {own["method"].iloc[0], own["versus"].iloc[0]} - {method}
    names = list(own.loc[own["verdict"] == "disagree", "parameter"])
    if minor.keys().isdisjoint([method, other]) and (names or (own["verdict"] == "agree").all()):
        yield Check("agreement", not names, {"versus": other, "parameters": names})


class SamplerRow(NamedTuple):
    subject: str
    verdict: str
    detail: str = ""


@dataclass(frozen=True, eq=False)
class MainResult:
    """What is known of the main method besides its rows of the tables."""

    problem: ProblemSpec
    units: Mapping[str, str]
    formulas: Mapping[str, str]
    """The formulas of the derived quantities."""
    checks: Checks
    plots: Plots
    provenance: Mapping[str, Any] | None


@dataclass(frozen=True)
class ProblemSection:
    name: str
    title: str
    groups: Sequence[Group]
    tables: Mapping[str, pd.DataFrame]
    """This problem's rows of each table that has any."""
    notes: Sequence[str]
    """Notes on how the input was read."""
    files: Mapping[str, str]
    """Further results, by label, as paths within the results folder."""
    result: MainResult | None = None
    """The main result, or None if the problem was not sampled."""
    answers: Sequence[Part] = field(default_factory=list)
    outlook: Outlook | None = None

    @property
    def methods(self) -> list[str]:
        return [method for group in self.groups for method in group.methods]

    @property
    def main(self) -> str:
        return main_method(self.methods)

    def _rows(self, table: str, method: str | None = None) -> list[Any]:
        rows = self.tables[table].to_dict("records") if table in self.tables else []
        return [row for row in rows if method in (None, row.get("method", method))]

    @property
    def _run(self) -> Mapping[Any, Any]:
        return self._rows("convergence", self.main)[0]

    @cached_property
    def knots(self) -> set[str]:
        """The parameters that are a drift's values. They are meant to lean on each other."""
        return knots_of(self.result.problem) if self.result else set()

    @cached_property
    def subjects(self) -> set[str]:
        """The parameters that are drawn from a population."""
        return subjects_parameters(self.result.problem) if self.result else set()

    @cached_property
    def _identifiability(self) -> pd.DataFrame:
        """The rows of `identifiability`, or none if they rest on draws that have not converged."""
        parts = [part for part in self.answers if part.kind == "identifiability"]
        if not (parts and self.result and self.result.checks.converged):
            return pd.DataFrame(columns=["parameter", "verdict", "prior_influence"])
        rows = parts[0].tables["identifiability"]
        return rows[~rows["parameter"].isin(self.knots)]

    @cached_property
    def estimates(self) -> list[estimates.QuotedEstimate]:
        if self.result is None:
            return []
        summary, known = self.tables["summary"], self._identifiability
        return estimates.estimates_of(
            summary[summary["method"] == self.main],
            self.result.problem.prior,
            self.result.units,
            self.result.formulas,
            dict(zip(known["parameter"], known["verdict"], strict=True)),
        )

    @cached_property
    def trust(self) -> Trust:
        assert self.result is not None
        others = comparison_checks(self.main, self.tables.get("agreement"), self._rows("mode_check"))
        return Trust(Checks([*self.result.checks.every, *others]))

    @property
    def undetermined(self) -> str:
        """The parameters whose interval the prior ends, in words. That is worth knowing, and no fault."""
        rows = self._identifiability
        rows = rows[~rows["parameter"].isin(self.subjects)]
        loose = rows.loc[~rows["verdict"].isin(["determined", "weakly determined"]), "parameter"]
        return listed(list(loose), 4)

    @property
    def methods_text(self) -> Methods | None:
        if self.result is None or self.result.provenance is None:
            return None
        return methods_of(self.result.problem, self._run, self.result.provenance)

    @property
    def convergence(self) -> Iterator[SamplerRow]:
        for row in self._rows("convergence"):
            worst = least_ess(row)
            measures = (
                [] if pd.isna(worst + row["max_rhat"]) else [f"R-hat {row['max_rhat']:.3f}, ESS {worst:,.0f}"]
            )
            remarks = [_STOPS.get(row["stopped_at"]), "one chain" if row["chains"] == 1 else None]
            yield SamplerRow(row["method"], row["verdict"], ", ".join(filter(None, [*measures, *remarks])))

    @property
    def agreement(self) -> Iterator[SamplerRow]:
        for table in ("agreement", "exact"):
            if table in self.tables:
                rows = self.tables[table]
                rows = rows if table == "agreement" else rows.assign(versus="exact")
                for (method, versus), own in rows.groupby(["method", "versus"], sort=False):
                    yield _overall(f"{method} vs {versus}", own)

    def warnings(self, method: str) -> Iterator[str]:
        for row in self._rows("convergence", method):
            if row["verdict"] != "converged":
                yield f"{method} has NOT CONVERGED. {row['note']}"
        yield from self.minor_modes(method)

    def minor_modes(self, method: str) -> list[str]:
        rows = self._rows("mode_check", method)
        return [f"{method} sits in a MINOR MODE: {row['message']}." for row in rows if row["minor"]]


def _overall(subject: str, rows: pd.DataFrame) -> SamplerRow:
    """Parameters that converged and disagree are a finding, whatever became of the others."""
    counts = rows["verdict"].value_counts()
    present = [verdict for verdict in ("disagree", "not converged", "agree") if verdict in counts]
    tally = [f"{counts[verdict]} {verdict}" for verdict in present if len(present) > 1]
    return SamplerRow(
        subject, present[0], ", ".join([f"distance up to {rows['distance'].max():.2f}", *tally])
    )


def overview(sections: Sequence[ProblemSection]) -> pd.DataFrame:
    """One row for each problem and method."""
    rows = [
        {
            "problem": section.name,
            "method": method,
            "convergence": next(one.verdict for one in section.convergence if one.subject == method),
            "agreement": next(section.agreement).verdict if len(group.methods) == 2 else None,
            "panel_a": f"figures/{group.prefix}_A.png",
            "warning": " ".join(section.warnings(method)),
            **(_as_main(section.trust) if method == section.main else {"role": "comparison"}),
        }
        for section in sections
        for group in section.groups
        for method in group.methods
    ]
    return pd.DataFrame(rows, columns=_OVERVIEW_COLUMNS.split())


def _as_main(found: Trust) -> dict[str, str]:
    return {"role": "main", "trust": found.level, "headline": found.headline, "advice": found.advice}


def estimates_table(sections: Sequence[ProblemSection]) -> pd.DataFrame:
    rows = [{"problem": section.name, **one._asdict()} for section in sections for one in section.estimates]
    return pd.DataFrame(rows, columns=estimates.COLUMNS)
