"""Putting a question to its module, from a job of the workflow or from Python."""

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
from chainwright.core.arrays import Array
from chainwright.engines.problem import Problem
from chainwright.inference.base import Seed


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
    """Samples a copy of the problem, given its number."""

    @property
    def run(self) -> Judged:
        return next(iter(self.runs.values()))

    def generator(self) -> np.random.Generator:
        return Seed(self.seed, self.problem.name, self.kind).generator(0, "answer")

    def answer(self) -> Answer:
        """With the verdict of its draws."""
        found: Answer = _module(self.kind).answer(self)
        if self.runs:
            found.verdict = Verdict(self.runs)
            found.warnings = found.verdict.warnings
        return found


def check_questions(problem: Problem, questions: Mapping[str, Any]) -> None:
    """Refuse what is wrong with an entry's questions, before there are any draws."""
    Derived(problem, questions)
    for kind in KINDS:
        is_asked = questions.get(kind) or kind in questions.get("answers", ())
        if is_asked and (check := getattr(_module(kind), "check", None)):
            check(problem, questions)


def _module(kind: str) -> ModuleType:
    return import_module(f"{__package__}.{KINDS[kind].module}")
