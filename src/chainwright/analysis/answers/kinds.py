"""The table of answers. The rules, the pages and the Python interface ask it, and name no answer's code.

Rules import this, so it imports nothing heavy.
"""

from typing import NamedTuple


class AnswerKind(NamedTuple):
    question: str
    module: str
    """The module's `answer` turns an `Asked` into an `Answer`. It may also have a `check` of the settings."""
    tables: tuple[str, ...]
    figures: tuple[str, ...]
    needs_draws: bool = False
    settings: tuple[str, ...] = ()
    """The keys of an entry's questions that it depends on."""
    by_key: bool = False
    """Whether an entry asks for it by a key of its name, and cannot have it otherwise."""


_OF_SCENARIOS = ("shorthands", "starting_values")

KINDS = {
    "prior": AnswerKind("Is the prior sensible?", "prior_check", ("prior_check", "prior_bands"), ("prior",)),
    "fit": AnswerKind(
        "What fits best?",
        "fit",
        ("fit", "waterfall", "residuals"),
        ("fit", "waterfall", "residuals"),
        settings=("fit",),
    ),
    "profiles": AnswerKind(
        "How far can each parameter move?",
        "profiles",
        ("profile_intervals", "profiles"),
        ("profiles",),
        settings=("profiles",),
    ),
    "identifiability": AnswerKind(
        "What do the data determine?",
        "identifiability",
        ("identifiability", "combinations"),
        ("identifiability",),
        needs_draws=True,
    ),
    "predict": AnswerKind(
        "What would happen if?",
        "predict",
        ("predictions",),
        ("predictions",),
        needs_draws=True,
        settings=("predict", *_OF_SCENARIOS),
        by_key=True,
    ),
    "design": AnswerKind(
        "Which experiment next?",
        "design",
        ("design",),
        ("design",),
        needs_draws=True,
        settings=("design", "derived", "predict", *_OF_SCENARIOS),
        by_key=True,
    ),
    "recover": AnswerKind(
        "Would it work if the model were true?",
        "recovery",
        ("recovery", "recovery_ranks"),
        ("recovery",),
        settings=("recover",),
    ),
    "compare": AnswerKind(
        "Which model is better?",
        "comparison",
        ("comparison", "pointwise_loo"),
        ("comparison",),
        needs_draws=True,
    ),
}

FINDINGS = "_findings.json"
"""This file lies in an answer's folder beside its tables, and is written last."""
