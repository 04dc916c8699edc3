"""Bayesian inference on systems-biology and epidemic models.

The names below are the whole public Python interface. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from chainwright.core.errors import ConvergenceWarning, InputError, VerdictWarning
from chainwright.core.version import __version__

if TYPE_CHECKING:
    from chainwright.analysis.answers.answer import Answer
    from chainwright.analysis.answers.fit import Fit
    from chainwright.analysis.answers.verdict import Verdict
    from chainwright.analysis.export.posterior import load_posterior
    from chainwright.api.answers import (
        best_fit,
        check_prior,
        compare,
        design,
        identifiability,
        predict,
        profile,
        recover,
    )
    from chainwright.api.loading import load_problem
    from chainwright.api.reporting import report, verdict
    from chainwright.api.sampling import sample
    from chainwright.engines.problem import Problem

__all__ = [
    "Answer",
    "ConvergenceWarning",
    "Fit",
    "InputError",
    "Problem",
    "Verdict",
    "VerdictWarning",
    "__version__",
    "best_fit",
    "check_prior",
    "compare",
    "design",
    "identifiability",
    "load_posterior",
    "load_problem",
    "predict",
    "profile",
    "recover",
    "report",
    "sample",
    "verdict",
]

# Every job imports this package, so the heavy parts load on first use.
_LAZY = {
    "analysis.answers.answer": ("Answer",),
    "analysis.answers.fit": ("Fit",),
    "analysis.answers.verdict": ("Verdict",),
    "analysis.export.posterior": ("load_posterior",),
    "api.answers": (
        "best_fit",
        "check_prior",
        "compare",
        "design",
        "identifiability",
        "predict",
        "profile",
        "recover",
    ),
    "api.loading": ("load_problem",),
    "api.reporting": ("report", "verdict"),
    "api.sampling": ("sample",),
    "engines.problem": ("Problem",),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"chainwright.{module}"), name)
    raise AttributeError(f"module 'chainwright' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
