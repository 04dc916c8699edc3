"""What can be checked of a problem's questions before it has draws."""

from collections.abc import Mapping
from typing import Any

from chainwright.analysis.answers.predict import Predictor
from chainwright.analysis.predictive.derived import Derived
from chainwright.engines.problem import Problem


def check_questions(problem: Problem, questions: Mapping[str, Any]) -> None:
    Derived(problem, questions)
    if questions.get("predict"):
        Predictor(problem, questions)
    if questions.get("design"):
        from chainwright.analysis.answers.design import check_design

        check_design(problem, questions)
    if questions.get("profiles") or "profiles" in questions.get("answers", ()):
        from chainwright.analysis.answers.profiles import profiled_indices

        profiled_indices(problem, questions["profiles"])
