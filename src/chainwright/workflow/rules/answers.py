"""Which answers a run gives, and the files and settings of each."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from chainwright.analysis.answers.kinds import FINDINGS, KINDS
from chainwright.analysis.report.scope import ReportScope, captions
from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import ProblemPlan
from chainwright.locations import PACKAGE
from chainwright.store.fingerprint import source_files
from chainwright.store.layout import SUMMARY
from chainwright.workflow.jobs.job import FAILURE_MARK

_COMPARISONS = "_comparisons"  # no problem's name starts with an underscore


def answer_folder(kind: str, owner: str) -> str:
    """The folder of an answer, within the results."""
    return f"{_COMPARISONS}/{owner}" if kind == "compare" else f"{owner}/answers/{kind}"


def code_of(kind: str) -> list[str]:
    """The files that an answer's job imports only by name, as `job_params` takes them."""
    return [str(path.relative_to(PACKAGE)) for path in source_files(f"analysis.answers.{KINDS[kind].module}")]


def answering_method(plan: ProblemPlan) -> str:
    """The answers rest on the default method if the problem runs that, and else on its main method."""
    chosen = plan.default_methods
    return chosen[0] if chosen and DEFAULT_METHOD not in chosen else DEFAULT_METHOD


class AnswerJobs:
    """An answer's owner is a problem, or for `compare` a comparison."""

    def __init__(self, scope: ReportScope) -> None:
        self.scope, self.campaign = scope, scope.campaign

    def file(self, kind: str, owner: str, name: str = FINDINGS) -> str:
        return f"{self.scope.results}/{answer_folder(kind, owner)}/{name}"

    def possible(self, kind: str) -> list[str]:
        if kind == "compare":
            return list(self.campaign.comparisons)
        plans = self.campaign.problems.values()
        if KINDS[kind].by_key:
            return [plan.name for plan in plans if plan.questions.get(kind)]
        return [plan.name for plan in plans if plan.methods or kind in ("prior", "fit", "profiles")]

    def owners(self, kind: str, targets: Collection[str]) -> list[str]:
        """A target asks all who can have the answer. Otherwise only those whose entries ask get it."""
        if kind in targets or any(Path(target).stem in (kind, *KINDS[kind].tables) for target in targets):
            return self.possible(kind)
        # `converged` runs one method, and must not start another for an answer's sake.
        sampled = {
            (group.problem, method) for group in self.scope.groups(targets) for method in group.methods
        }
        return [
            owner
            for owner in self.possible(kind)
            if (
                kind == "compare"
                or KINDS[kind].by_key
                or kind in self.campaign.problems[owner].questions.get("answers", ())
            )
            and all(
                one in sampled or not self.campaign.problems[one[0]].default_methods
                for one in self._runs(kind, owner)
            )
        ]

    def joined(self, kind: str, targets: Collection[str]) -> list[str]:
        """The owners in the shared tables, which keep what an earlier run asked for."""
        asked = self.owners(kind, targets)
        return [one for one in self.possible(kind) if one in asked or Path(self.file(kind, one)).is_file()]

    def inputs(self, kind: str, owner: str) -> dict[str, list[str]]:
        results = self.scope.results
        inputs = {
            "problems": [f"{results}/{name}/problem.json" for name in self._problems(kind, owner)],
            "draws": [
                f"{results}/{name}/{method}/stationary/{SUMMARY}" for name, method in self._runs(kind, owner)
            ],
            "best_fit": [self.file("fit", owner, "fit.tsv")] if kind == "profiles" else [],
        }
        if kind == "compare":
            inputs["same_data"] = [self.file(kind, owner, "_same_data.json")]
        return inputs

    def settings(self, kind: str, owner: str) -> dict[str, Any]:
        settings: dict[str, Any] = {"kind": kind, "seed": self.campaign.seed}
        if kind == "compare":
            return settings
        plan = self.campaign.problems[owner]
        settings["questions"] = {
            key: plan.questions[key] for key in KINDS[kind].settings if key in plan.questions
        }
        return settings | {
            "look": self.scope.look(owner),
            "plan": plan.methods[DEFAULT_METHOD] if kind == "recover" else None,
        }

    def page_settings(self, kind: str) -> dict[str, Any]:
        return {"kind": kind, "captions": captions(), "seed": self.campaign.seed}

    def results(self, kind: str, targets: Collection[str]) -> list[str]:
        """Every file of the answers is listed, so that Snakemake remakes one that was deleted."""
        owners, names = self.owners(kind, targets), KINDS[kind]
        if not owners:
            return []
        figures = [
            f"<results>/figures/{one}_{name}.{suffix}"
            for one in owners
            for name in names.figures
            for suffix in ("png", "pdf")
        ]
        tables = [f"<results>/tables/{name}.tsv" for name in names.tables]
        return [*(self.file(kind, owner) for owner in owners), *figures, *tables, f"<results>/{kind}.html"]

    def as_target(self, kind: str) -> list[str]:
        if not self.possible(kind):
            lacking = {
                **{name: f"no problem has `{name}`" for name, one in KINDS.items() if one.by_key},
                "compare": "`compare` names no selected problems",
            }
            raise SystemExit(
                f"{FAILURE_MARK}{lacking.get(kind, 'no problem can be sampled')}; see docs/answers.md."
            )
        return self.results(kind, [kind])

    def for_page(self, targets: Collection[str]) -> list[str]:
        return [file for kind in KINDS for file in self.results(kind, targets)]

    def on_page(self, targets: Collection[str]) -> list[dict[str, Any]]:
        """The run's own answers, and earlier runs', which the page shows if they are still current."""
        asked = {kind: self.owners(kind, targets) for kind in KINDS}
        return [
            {
                "place": {"kind": kind, "folder": answer_folder(kind, owner)},
                "findings": (path := self.file(kind, owner)),
                "sources": []
                if owner in asked[kind]
                else [f for files in self.inputs(kind, owner).values() for f in files],
                # Only so that the page is written again when the answer has been.
                "made": None if owner in asked[kind] else Path(path).stat().st_mtime,
            }
            for kind in KINDS
            for owner in self.joined(kind, targets)
        ]

    def _problems(self, kind: str, owner: str) -> tuple[str, ...]:
        if kind == "compare":
            return self.campaign.comparisons[owner]
        asked = self.campaign.problems[owner].questions.get(kind) if KINDS[kind].by_key else None
        rivals = [name for name in dict.fromkeys((asked or {}).get("rivals", ())) if name != owner]
        for name in rivals:
            if name not in self.campaign.problems or not self.campaign.problems[name].methods:
                cause = f"'{name}' is not among the problems that this run samples"
                raise SystemExit(f"{FAILURE_MARK}{owner}, {kind}.rivals: {cause}.")
        return (owner, *rivals)

    def _runs(self, kind: str, owner: str) -> list[tuple[str, str]]:
        """The problems and methods whose draws the answer needs."""
        plans = [self.campaign.problems[name] for name in self._problems(kind, owner)]
        from_posterior = kind == "recover" and plans[0].questions["recover"]["truth"] == "posterior"
        return [
            (plan.name, answering_method(plan)) for plan in plans if KINDS[kind].needs_draws or from_posterior
        ]
