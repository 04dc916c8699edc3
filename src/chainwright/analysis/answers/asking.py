"""Putting a question to its module, from a job of the workflow or from Python."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from chainwright.analysis.answers.answer import Answer
from chainwright.analysis.answers.kinds import KINDS
from chainwright.analysis.answers.verdict import Judged, Verdict
from chainwright.analysis.predictive.derived import Derived
from chainwright.analysis.verdict.words import warnings_of
from chainwright.analysis.words import listed
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.base import Seed

_CLEARLY_LOST = 7.0
"""Nats of evidence: odds of a thousand to one. The sampler asks for more, as it goes by a rough estimate."""


@dataclass(frozen=True)
class Asked:
    kind: str
    problem: Problem
    questions: Mapping[str, Any]
    look: Mapping[str, Any]
    seed: int
    runs: Mapping[str, Judged] = field(default_factory=dict)
    """The draws that it rests on, by name: the problem's own, and then those of its rivals."""
    best: Array | None = None
    """The best fit, for an answer that starts from it."""
    refit: Callable[[Problem, int], Any] | None = None
    """A function that samples a copy of the problem, given the copy and its number."""

    @property
    def run(self) -> Judged:
        return next(iter(self.runs.values()))

    def generator(self) -> np.random.Generator:
        return Seed(self.seed, self.problem.name, self.kind).generator(0, "answer")

    def answer(self) -> Answer:
        """Run the answer's module, and attach the verdict of the draws that it rests on."""
        found: Answer = _module(self.kind).answer(self)
        if self.runs:
            found.verdict = Verdict(self.runs)
            excused = _clear_losers(self.runs)
            found.warnings = [
                text
                for name, run in self.runs.items()
                if name not in excused
                for text in warnings_of(name, run.checks)
            ]
            if stopped := [name for name in excused if not self.runs[name].checks.converged]:
                cause = "stopped early, after a clear loss"
                found.findings.append(f"Sampling of {listed(stopped)} {cause}; quote only the evidence.")
        return found


def check_questions(problem: Problem, questions: Mapping[str, Any]) -> None:
    """Refuse what is wrong with an entry's questions, before there are any draws."""
    Derived(problem, questions)
    for kind in KINDS:
        is_asked = questions.get(kind) or kind in questions.get("answers", ())
        if is_asked and (check := getattr(_module(kind), "check", None)):
            check(problem, questions)


def _clear_losers(runs: Mapping[str, Judged]) -> list[str]:
    """The models so far behind another that their misfit, or their early stop, cannot change the answer."""
    best = max((run.evidence[0] for run in runs.values() if math.isfinite(run.evidence[0])), default=math.nan)
    return [
        name
        for name, run in runs.items()
        if run.evidence[0] < best - _CLEARLY_LOST
        and all(check.facts.get("stopped_at") == "lost" for check in run.checks.at("bad"))
    ]


def _module(kind: str) -> ModuleType:
    return import_module(f"{__package__}.{KINDS[kind].module}")
